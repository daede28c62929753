//! The parts that requests and responses have in common.

use core::fmt;

use super::AbortCode;
use crate::{
    Address, DecodeError,
    payload::{self, Fields, Hex},
};

pub(super) const TOGGLE: u8 = 0x10;
pub(super) const ABORT: u8 = 0x80;

impl Fields {
    #[inline(always)]
    pub fn address(self) -> Result<Address, DecodeError> {
        Ok(Address::from_payload(self.need(4)?.word))
    }

    /// Bytes 4 to 7, if the command has `bit` set.
    #[inline(always)]
    pub fn size(self, bit: u8) -> Result<Option<u32>, DecodeError> {
        if self.flag(bit) {
            self.number().map(Some)
        } else {
            Ok(None)
        }
    }

    #[inline(always)]
    pub fn abort_code(self) -> Result<AbortCode, DecodeError> {
        self.number().map(AbortCode::from_raw)
    }
}

/// A payload of a command, an address and four bytes.
#[inline(always)]
pub(super) const fn addressed(command: u8, address: Address, number: u32) -> u64 {
    command as u64 | address.to_payload() | (number as u64) << 32
}

/// The flag bit if `set`.
#[inline(always)]
pub(super) const fn flag(set: bool, bit: u8) -> u8 {
    if set { bit } else { 0 }
}

/// One to four bytes that travel in the frame that initiates their transfer.
#[derive(Debug, Clone, Copy)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
// Aligned, the data moves as one word.
#[repr(C, align(4))]
pub struct Expedited {
    bytes: [u8; 4],
    len: u8,
    sized: bool,
}

impl Expedited {
    /// Data with its size indicated; `None` unless it has one to four bytes.
    #[inline]
    pub const fn new(data: &[u8]) -> Option<Self> {
        match data.len() {
            len @ 1..=4 => Some(Self {
                bytes: (payload::word(data) as u32).to_le_bytes(),
                len: len as u8,
                sized: true,
            }),
            _ => None,
        }
    }

    /// For `canopen-stack`: the low `len` bytes of `word`, where `len` is 1 to 4.
    #[doc(hidden)]
    #[inline(always)]
    pub const fn from_word(word: u32, len: usize) -> Self {
        Self {
            bytes: word.to_le_bytes(),
            len: (len.wrapping_sub(1) & 3) as u8 + 1,
            sized: true,
        }
    }

    /// Four bytes, of which the receiver takes as many as the object has.
    #[inline]
    pub const fn without_size(bytes: [u8; 4]) -> Self {
        Self {
            bytes,
            len: 4,
            sized: false,
        }
    }

    /// The data; without a size, every byte that the frame had.
    #[inline]
    pub const fn data(&self) -> &[u8] {
        payload::prefix(&self.bytes, self.len as usize)
    }

    /// For `canopen-stack`: the first `len` bytes as a little-endian number, where `len` is 1 to 4.
    #[doc(hidden)]
    #[inline(always)]
    pub const fn low_bytes(self, len: usize) -> u32 {
        let above = 32_u32.wrapping_sub(8 * len as u32);
        u32::from_le_bytes(self.bytes) & u32::MAX.wrapping_shr(above)
    }

    /// Whether the sender indicated the size.
    #[inline]
    pub const fn has_size(&self) -> bool {
        self.sized
    }
}

/// Padding does not count.
impl PartialEq for Expedited {
    fn eq(&self, other: &Self) -> bool {
        self.sized == other.sized && self.data() == other.data()
    }
}

impl Eq for Expedited {}

/// How the sender of a value opens its transfer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum Initiate {
    /// The value is in this frame.
    Expedited(Expedited),
    /// The value follows in segments.
    Segmented {
        /// Its length in bytes, if the sender knows it.
        size: Option<u32>,
    },
}

impl Initiate {
    /// The shortest way to send `data`: expedited if it has one to four bytes.
    #[inline]
    pub fn for_data(data: &[u8]) -> Self {
        match Expedited::new(data) {
            Some(expedited) => Self::Expedited(expedited),
            None => Self::Segmented {
                size: data.len().try_into().ok(),
            },
        }
    }

    #[inline(always)]
    pub(super) fn decode(fields: Fields) -> Result<Self, DecodeError> {
        if !fields.flag(0x02) {
            return Ok(Self::Segmented {
                size: fields.size(0x01)?,
            });
        }
        let sized: bool = fields.flag(0x01);
        let len: u8 = if sized {
            4 - (fields.command() >> 2 & 3)
        } else {
            fields.len.max(5) - 4
        };
        let bytes: [u8; 4] = ((fields.need(4 + len)?.word >> 32) as u32).to_le_bytes();
        Ok(Self::Expedited(Expedited { bytes, len, sized }))
    }

    #[inline(always)]
    pub(super) fn encode(self, command: u8, address: Address) -> u64 {
        let (flags, number): (u8, u32) = match self {
            Self::Expedited(Expedited { bytes, len, sized }) => {
                let unused: u8 = 4 - len;
                (
                    0x02 | flag(sized, unused << 2 | 0x01),
                    u32::from_le_bytes(bytes) & u32::MAX >> (8 * unused),
                )
            }
            Self::Segmented { size } => (flag(size.is_some(), 0x01), size.unwrap_or(0)),
        };
        addressed(command | flags, address, number)
    }
}

impl fmt::Display for Initiate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Expedited(value) if value.sized => write!(f, "[{}]", Hex(value.data())),
            Self::Expedited(value) => write!(f, "[{}], no size", Hex(value.data())),
            Self::Segmented { size } => write!(f, "in segments, {}", Size(*size)),
        }
    }
}

/// Displays an announced size.
pub(super) struct Size(pub Option<u32>);

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Some(size) => write!(f, "{size} bytes"),
            None => f.write_str("no size"),
        }
    }
}

/// Up to seven bytes of a segmented transfer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[repr(align(4))]
pub struct Segment {
    /// The payload, with the command specifier and the padding zero.
    bytes: [u8; 8],
}

impl Segment {
    /// `None` if `data` has more than seven bytes.
    #[inline]
    pub const fn new(data: &[u8], toggle: bool, last: bool) -> Option<Self> {
        if data.len() > 7 {
            return None;
        }
        Some(Self::from_word(
            payload::word(data),
            data.len(),
            toggle,
            last,
        ))
    }

    /// For `canopen-stack`: `len` bytes, at most seven, of a `word` that is zero from there to its eighth.
    #[doc(hidden)]
    #[inline(always)]
    pub const fn from_word(word: u64, len: usize, toggle: bool, last: bool) -> Self {
        let command: u8 = flag(toggle, TOGGLE) | (!len as u8 & 7) << 1 | last as u8;
        Self {
            bytes: (word << 8 | command as u64).to_le_bytes(),
        }
    }

    /// For `canopen-stack`: the data as a little-endian number.
    #[doc(hidden)]
    #[inline(always)]
    pub const fn word(self) -> u64 {
        u64::from_le_bytes(self.bytes) >> 8
    }

    /// The data.
    #[inline]
    pub const fn data(&self) -> &[u8] {
        let [command, data @ ..] = &self.bytes;
        payload::prefix(data, 7 - (*command as usize >> 1 & 7))
    }

    /// Clear in the first segment, and alternating from there.
    #[inline]
    pub const fn toggle(&self) -> bool {
        self.bytes[0] & TOGGLE != 0
    }

    /// Whether the transfer ends with this segment.
    #[inline]
    pub const fn is_last(&self) -> bool {
        self.bytes[0] & 1 != 0
    }

    #[inline(always)]
    pub(super) fn decode(fields: Fields) -> Result<Self, DecodeError> {
        let unused: u8 = fields.command() >> 1 & 7;
        Ok(Self {
            bytes: (fields.need(8 - unused)?.word & u64::MAX >> (8 * unused)).to_le_bytes(),
        })
    }

    #[inline(always)]
    pub(super) fn encode(self) -> u64 {
        u64::from_le_bytes(self.bytes)
    }
}

impl fmt::Display for Segment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let last: &str = if self.is_last() { "last " } else { "" };
        write!(
            f,
            "{last}segment [{}], toggle {}",
            Hex(self.data()),
            u8::from(self.toggle())
        )
    }
}
