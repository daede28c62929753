//! A classic CAN frame.

use core::{fmt, str::FromStr};

use embedded_can::{ExtendedId, Id, StandardId};

use crate::{
    CobId, ParseError,
    id::EXTENDED,
    payload::{self, hex_digit},
};

/// A classic CAN frame in 16 bytes. It displays and parses as candump writes it: `601#4018`, `701#R`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[repr(C)]
pub struct Frame {
    /// The identifier, with `EXTENDED` and `REMOTE`.
    head: u32,
    len: Len,
    /// Zero from `len` on, and throughout in a remote frame.
    data: [u8; 8],
}

const REMOTE: u32 = 1 << 30;

/// As an enum, a length needs no bounds check and leaves room for `Option`'s tag. It is a whole
/// word, so that a frame has no padding and copies as two.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[repr(u32)]
enum Len {
    L0,
    L1,
    L2,
    L3,
    L4,
    L5,
    L6,
    L7,
    L8,
}

impl Len {
    #[inline(always)]
    const fn at_most_8(len: usize) -> Self {
        match len {
            0 => Self::L0,
            1 => Self::L1,
            2 => Self::L2,
            3 => Self::L3,
            4 => Self::L4,
            5 => Self::L5,
            6 => Self::L6,
            7 => Self::L7,
            _ => Self::L8,
        }
    }
}

impl Frame {
    /// A data frame; `None` if `data` is too long.
    #[inline(always)]
    pub fn new(id: impl Into<Id>, data: &[u8]) -> Option<Self> {
        if data.len() > 8 {
            return None;
        }
        Some(Self {
            head: CobId::new(id).raw(),
            len: Len::at_most_8(data.len()),
            data: payload::word(data).to_le_bytes(),
        })
    }

    /// A remote frame that asks for `len` bytes; `None` if that is too many.
    #[inline(always)]
    pub fn new_remote(id: impl Into<Id>, len: usize) -> Option<Self> {
        (len <= 8).then(|| Self {
            head: CobId::new(id).raw() | REMOTE,
            len: Len::at_most_8(len),
            data: [0; 8],
        })
    }

    /// A data frame of a length that the compiler checks. The COB-ID's flags are ignored.
    #[inline]
    pub const fn from_array<const N: usize>(cob_id: CobId, data: [u8; N]) -> Self {
        const { assert!(N <= 8, "a classic CAN frame holds 8 bytes") };
        Self {
            head: cob_id.without_flags().raw(),
            len: Len::at_most_8(N),
            data: payload::word(&data).to_le_bytes(),
        }
    }

    /// A data frame of the low `len` bytes of `word`, least significant first; at most eight.
    #[inline]
    pub const fn from_word(cob_id: CobId, word: u64, len: u8) -> Self {
        let kept: u64 = if len < 8 {
            word & !(u64::MAX << (8 * len))
        } else {
            word
        };
        Self::from_clean_parts(cob_id.without_flags(), kept, len as usize)
    }

    /// For `canopen-stack`: as `from_word`, for a COB-ID without flags and a `word` that is zero beyond
    /// the length.
    #[doc(hidden)]
    #[inline(always)]
    pub const fn from_clean_parts(cob_id: CobId, word: u64, len: usize) -> Self {
        Self {
            head: cob_id.raw(),
            len: Len::at_most_8(len),
            data: word.to_le_bytes(),
        }
    }

    /// For `canopen-stack`, which refills frames: `word` must be zero beyond the length.
    #[doc(hidden)]
    #[inline]
    pub const fn set_word(&mut self, word: u64) {
        self.data = word.to_le_bytes();
    }

    /// Copies a driver's frame; `None` for a data frame whose length or length code is above 8.
    #[inline(always)]
    pub fn from_frame(frame: &impl embedded_can::Frame) -> Option<Self> {
        if frame.is_remote_frame() {
            // Classic CAN reads the length codes 9 to 15 as 8.
            Self::new_remote(frame.id(), frame.dlc().min(8))
        } else if frame.dlc() <= 8 {
            Self::new(frame.id(), frame.data())
        } else {
            // Several drivers slice their eight bytes by the length code, so `data` would panic.
            None
        }
    }

    /// Copies into a driver's frame type; `None` if that type refuses.
    #[inline(always)]
    pub fn to_frame<F: embedded_can::Frame>(&self) -> Option<F> {
        if self.is_remote() {
            F::new_remote(self.id(), self.dlc())
        } else if self.dlc() == 8 {
            // Most frames are full, and a constant length spares the driver a call of `memcpy`.
            F::new(self.id(), &self.data)
        } else {
            F::new(self.id(), self.data())
        }
    }

    /// The identifier.
    #[inline(always)]
    pub fn id(&self) -> Id {
        self.cob_id().id()
    }

    /// The identifier as a COB-ID with bits 30 and 31 clear.
    #[inline]
    pub const fn cob_id(&self) -> CobId {
        CobId::from_raw(self.head & !REMOTE)
    }

    /// Whether this is a remote frame.
    #[inline]
    pub const fn is_remote(&self) -> bool {
        self.head & REMOTE != 0
    }

    /// The number of bytes carried or, by a remote frame, asked for.
    #[inline]
    pub const fn dlc(&self) -> usize {
        self.len as usize
    }

    /// The payload; empty in a remote frame.
    #[inline]
    pub const fn data(&self) -> &[u8] {
        payload::prefix(&self.data, if self.is_remote() { 0 } else { self.dlc() })
    }

    /// The payload's first eight bytes as a little-endian number. Check [`dlc`](Self::dlc): the
    /// bits beyond it read as zero.
    #[inline]
    pub const fn word(&self) -> u64 {
        u64::from_le_bytes(self.data)
    }
}

impl embedded_can::Frame for Frame {
    #[inline]
    fn new(id: impl Into<Id>, data: &[u8]) -> Option<Self> {
        Self::new(id, data)
    }

    #[inline]
    fn new_remote(id: impl Into<Id>, dlc: usize) -> Option<Self> {
        Self::new_remote(id, dlc)
    }

    #[inline]
    fn is_extended(&self) -> bool {
        self.head & EXTENDED != 0
    }

    #[inline]
    fn is_remote_frame(&self) -> bool {
        self.is_remote()
    }

    #[inline]
    fn id(&self) -> Id {
        self.id()
    }

    #[inline]
    fn dlc(&self) -> usize {
        self.dlc()
    }

    #[inline]
    fn data(&self) -> &[u8] {
        self.data()
    }
}

/// Honours a width, so that frames line up in a log.
impl fmt::Display for Frame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let id_digits: usize = if self.cob_id().is_extended() { 8 } else { 3 };
        let mut text: [u8; 25] = [b'#'; 25];
        let (id, rest) = text.split_at_mut(9);
        for (cell, position) in id.iter_mut().rev().skip(1).zip(0..id_digits) {
            *cell = hex_digit((self.cob_id().number() >> (4 * position)) as u8);
        }
        let (pairs, _) = rest.as_chunks_mut::<2>();
        for (pair, byte) in pairs.iter_mut().zip(self.data) {
            *pair = [hex_digit(byte >> 4), hex_digit(byte)];
        }
        let mut len: usize = 2 * self.dlc();
        if let (true, [first, ..]) = (self.is_remote(), pairs) {
            *first = [b'R', hex_digit(self.len as u8)];
            len = len.clamp(1, 2);
        }
        let used: &[u8] = text.get(8 - id_digits..9 + len).unwrap_or_default();
        f.pad(str::from_utf8(used).unwrap_or_default())
    }
}

impl fmt::Debug for Frame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for Frame {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let (id, data) = text.split_once('#').ok_or(ParseError::FrameId)?;
        let id: Id = parse_id(id.as_bytes()).ok_or(ParseError::FrameId)?;
        parse_data(id, data.as_bytes()).ok_or(ParseError::FrameData)
    }
}

fn parse_id(digits: &[u8]) -> Option<Id> {
    match digits.len() {
        3 => StandardId::new(hex(digits)? as u16).map(Id::from),
        8 => ExtendedId::new(hex(digits)?).map(Id::from),
        _ => None,
    }
}

fn parse_data(id: Id, text: &[u8]) -> Option<Frame> {
    if let [b'R' | b'r', len @ ..] = text {
        return Frame::new_remote(id, hex(len).filter(|_| len.len() <= 1)? as usize);
    }
    let (pairs, []) = text.as_chunks::<2>() else {
        return None;
    };
    let mut data: [u8; 8] = [0; 8];
    for (byte, pair) in data.iter_mut().zip(pairs) {
        *byte = hex(pair)? as u8;
    }
    Frame::new(id, data.get(..pairs.len())?)
}

fn hex(digits: &[u8]) -> Option<u32> {
    digits.iter().try_fold(0, |sum: u32, &digit| {
        Some(sum << 4 | char::from(digit).to_digit(16)?)
    })
}
