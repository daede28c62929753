//! The identifiers that services send and listen on.

use canopen_proto::{CobId, Frame, Service};

use super::memory::Zeroed;

/// An identifier without flags, for data frames or for remote ones. Zero, which is NMT's and which
/// files give for "none", means that the service is off.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) struct Route(u32);

const REMOTE: u32 = 1 << 30;

impl Route {
    pub const OFF: Self = Self(0);

    #[inline(never)]
    pub const fn new(id: CobId) -> Self {
        Self(if id.is_enabled() {
            id.without_flags().raw()
        } else {
            0
        })
    }

    #[inline(always)]
    pub const fn predefined(service: Service) -> Self {
        Self(service.cob_id().raw())
    }

    #[inline(always)]
    pub fn of(frame: &Frame) -> Self {
        Self(frame.cob_id().raw() | if frame.is_remote() { REMOTE } else { 0 })
    }

    #[inline(always)]
    pub fn when(self, is_on: bool) -> Self {
        if is_on { self } else { Self::OFF }
    }

    /// That of the remote frames which ask for this route's.
    #[inline(always)]
    pub const fn remote(self) -> Self {
        Self(self.0 | REMOTE)
    }

    /// One that is off carries NMT commands, which no other service gets to see.
    #[inline(always)]
    pub fn carries(self, frame: &Frame) -> bool {
        self == Self::of(frame)
    }

    #[inline(always)]
    pub fn is_on(self) -> bool {
        self.0 != 0
    }

    #[inline(always)]
    pub const fn cob_id(self) -> CobId {
        CobId::from_raw(self.0 & !REMOTE)
    }

    /// A data frame of `len` bytes. `word` must be zero beyond them.
    #[inline(always)]
    pub const fn frame(self, word: u64, len: usize) -> Frame {
        Frame::from_clean_parts(CobId::from_raw(self.0), word, len)
    }
}

/// A bit for each value of an identifier's low 11 bits: a frame for another node ends here, however
/// many PDOs there are. The bit of an identifier that is given up stays set, which does no harm.
pub(super) struct Filter([u32; 64]);

impl Zeroed for Filter {
    const ZERO: Self = Self([0; 64]);
}

impl Filter {
    #[inline(never)]
    pub fn admit(&mut self, Route(id): Route) {
        if let Some(word) = self.0.get_mut(id as usize >> 5 & 63) {
            *word |= 1 << (id & 31);
        }
    }

    #[inline(always)]
    pub fn passes(&self, frame: &Frame) -> bool {
        let id = frame.cob_id().raw();
        (self.0.get(id as usize >> 5 & 63)).is_some_and(|word| word >> (id & 31) & 1 != 0)
    }
}
