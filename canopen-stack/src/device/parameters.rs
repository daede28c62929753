//! Reading the communication objects, and the rules that their values share.

use canopen_od::{Dictionary, Entry};
use canopen_proto::{Address, CobId, sdo::AbortCode};

/// Access to communication objects, any of which a dictionary may lack.
pub(super) trait Parameters: Dictionary {
    #[inline(never)]
    fn entry(&self, index: u16, sub: u8) -> Option<&Entry> {
        self.entries()
            .get(self.position(Address::new(index, sub)).ok()?)
    }

    #[inline(never)]
    fn parameter(&self, index: u16, sub: u8) -> Option<u32> {
        self.get(*self.entry(index, sub)?)
            .ok()
            .map(|raw| raw as u32)
    }

    /// A time, count or COB-ID; zero, which switches it off, if the dictionary lacks it.
    #[inline(never)]
    fn setting(&self, index: u16, sub: u8) -> u32 {
        self.parameter(index, sub).unwrap_or(0)
    }

    /// As [`setting`](Self::setting) for an UNSIGNED16, which some files declare wider.
    #[inline(never)]
    fn short_setting(&self, index: u16, sub: u8) -> u16 {
        self.setting(index, sub).min(0xFFFF) as u16
    }

    #[inline(always)]
    fn cob_id(&self, index: u16, sub: u8) -> CobId {
        CobId::from_raw(self.setting(index, sub))
    }

    fn is_writable(&self, index: u16, sub: u8) -> bool {
        self.entry(index, sub)
            .is_some_and(|entry| entry.access().is_writable())
    }

    /// The index of the next record after `index`: the next object that has a sub-index 1.
    #[inline(never)]
    fn record_after(&self, index: u16) -> u16 {
        let mut addresses = self.entries().iter().map(|entry| entry.address());
        let next = addresses.find(|address| address.index() > index && address.sub() == 1);
        next.map_or(0, Address::index)
    }

    /// Sets an object that is the stack's to keep up to date.
    fn maintain(&mut self, index: u16, sub: u8, value: u32) {
        if let Some(&entry) = self.entry(index, sub) {
            let _ = self.put(entry, value.into());
        }
    }
}

impl<D: Dictionary> Parameters for D {}

/// A write to a communication object that has yet to be accepted.
#[derive(Clone, Copy)]
pub(super) struct Proposal {
    pub index: u16,
    pub sub: u8,
    pub old: u32,
    pub new: u32,
}

impl Proposal {
    #[inline(always)]
    pub fn cob_ids(&self) -> (CobId, CobId) {
        (CobId::from_raw(self.old), CobId::from_raw(self.new))
    }

    /// Vets a COB-ID whose bit 31 switches its service off.
    #[inline(always)]
    pub fn vet_cob_id(&self) -> Result<(), AbortCode> {
        let (old, new) = self.cob_ids();
        vet_cob_id(old, new)
    }
}

/// The rules that all COB-IDs share: an identifier in use is not restricted, and does not change
/// while it stays in use. One that is enabled counts as in use.
#[inline(never)]
pub(super) fn vet_cob_id(old: CobId, new: CobId) -> Result<(), AbortCode> {
    let moves = (old.raw() ^ new.raw()) << 2 != 0;
    let is_barred = new.is_restricted() || (old.is_enabled() && moves);
    require(new.is_well_formed() && !(new.is_enabled() && is_barred))
}

#[inline(always)]
pub(super) fn require(is_valid: bool) -> Result<(), AbortCode> {
    if is_valid {
        Ok(())
    } else {
        Err(AbortCode::INVALID_VALUE)
    }
}

/// The communication objects that have new values.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Changed(u16);

impl Changed {
    /// No object has index 0.
    pub const ALL: Self = Self(0);

    #[inline(always)]
    pub const fn object(index: u16) -> Self {
        Self(index)
    }

    /// Whether any object that `is_own` picks by its index is among them.
    #[inline(always)]
    pub fn includes(self, is_own: impl FnOnce(u16) -> bool) -> bool {
        self == Self::ALL || is_own(self.0)
    }
}
