//! The frames and the checksum of a block transfer.

use core::fmt;

use super::parts::ABORT;
use crate::{
    DecodeError,
    payload::{self, Fields, Hex},
};

/// Seven bytes of a block transfer. Only [`BlockEnd`] tells how many of the last seven count.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct BlockSegment {
    bytes: [u8; 8],
}

impl BlockSegment {
    /// Pads `data` with zeros. `None` unless `sequence` is 1 to 127 and `data` has seven bytes, or
    /// fewer in the `last` segment of the transfer.
    #[inline]
    pub const fn new(sequence: u8, data: &[u8], last: bool) -> Option<Self> {
        if sequence == 0 || sequence > 127 || data.len() > 7 || (data.len() < 7 && !last) {
            return None;
        }
        Some(Self::from_word(sequence, payload::word(data), last))
    }

    /// For `canopen-stack`: the low seven bytes of `word`, where `sequence` is 1 to 127.
    #[doc(hidden)]
    #[inline(always)]
    pub const fn from_word(sequence: u8, word: u64, last: bool) -> Self {
        let command: u8 = sequence | (last as u8) << 7;
        Self {
            bytes: (word << 8 | command as u64).to_le_bytes(),
        }
    }

    /// For `canopen-stack`: the seven bytes as a little-endian number.
    #[doc(hidden)]
    #[inline(always)]
    pub const fn word(self) -> u64 {
        u64::from_le_bytes(self.bytes) >> 8
    }

    /// Whether a payload sent in place of a segment is an abort. No segment starts with 80h.
    #[inline]
    pub const fn is_abort(data: &[u8]) -> bool {
        matches!(data, [ABORT, ..])
    }

    /// Reads a payload of eight bytes. Rule out [`is_abort`](Self::is_abort) first.
    #[inline]
    pub fn decode(data: &[u8]) -> Result<Self, DecodeError> {
        let segment = Self {
            bytes: payload::head(data)?,
        };
        if segment.sequence() == 0 {
            Err(DecodeError::Sequence)
        } else {
            Ok(segment)
        }
    }

    /// The payload.
    #[inline]
    pub const fn encode(self) -> [u8; 8] {
        self.bytes
    }

    /// The position within the block, from 1.
    #[inline]
    pub const fn sequence(&self) -> u8 {
        self.bytes[0] & 0x7F
    }

    /// Whether the transfer's data ends with this segment.
    #[inline]
    pub const fn is_last(&self) -> bool {
        self.bytes[0] & 0x80 != 0
    }

    /// The seven bytes, with any padding.
    #[inline]
    pub const fn data(&self) -> &[u8; 7] {
        let [_, data @ ..] = &self.bytes;
        data
    }
}

impl fmt::Display for BlockSegment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let last: &str = if self.is_last() { "last " } else { "" };
        write!(
            f,
            "{last}block segment {} [{}]",
            self.sequence(),
            Hex(self.data())
        )
    }
}

/// The receiver's answer to a block.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct BlockAck {
    /// The last segment received in order; 0 if the first was lost.
    pub sequence: u8,
    /// The segments wanted in the next block; 1 to 127 are valid.
    pub block_size: u8,
}

impl BlockAck {
    /// Confirms segments up to `sequence`.
    #[inline]
    pub const fn new(sequence: u8, block_size: u8) -> Self {
        Self {
            sequence,
            block_size,
        }
    }

    #[inline(always)]
    pub(super) fn decode(fields: Fields) -> Result<Self, DecodeError> {
        Ok(Self::new(fields.need(3)?.byte(1)?, fields.byte(2)?))
    }

    #[inline(always)]
    pub(super) fn encode(self) -> u64 {
        0xA2 | u64::from(self.sequence) << 8 | u64::from(self.block_size) << 16
    }
}

impl fmt::Display for BlockAck {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "received up to segment {}, next block of {}",
            self.sequence, self.block_size
        )
    }
}

/// The sender's last frame of a block transfer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct BlockEnd {
    last_len: u8,
    crc: u16,
}

impl BlockEnd {
    /// The end of a transfer of `size` bytes. `crc` is 0 unless both sides offered it.
    #[inline]
    pub const fn new(size: u32, crc: u16) -> Self {
        Self {
            last_len: if size == 0 {
                0
            } else {
                ((size - 1) % 7) as u8 + 1
            },
            crc,
        }
    }

    /// How many bytes of the last segment are data: 0 to 7.
    #[inline]
    pub const fn last_len(self) -> usize {
        self.last_len as usize & 7
    }

    /// The sender's [`Crc`] of the data.
    #[inline]
    pub const fn crc(self) -> u16 {
        self.crc
    }

    #[inline(always)]
    pub(super) fn decode(fields: Fields) -> Result<Self, DecodeError> {
        let crc: u16 = u16::from_le_bytes([fields.need(3)?.byte(1)?, fields.byte(2)?]);
        Ok(Self {
            last_len: 7 - (fields.command() >> 2 & 7),
            crc,
        })
    }

    #[inline(always)]
    pub(super) fn encode(self) -> u64 {
        0xC1 | u64::from(7 - self.last_len) << 2 | u64::from(self.crc) << 8
    }
}

impl fmt::Display for BlockEnd {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} bytes in the last segment, CRC {:04X}h",
            self.last_len, self.crc
        )
    }
}

/// The running checksum of a block transfer's data, padding excluded: polynomial 1021h, start 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Crc {
    /// With its bytes swapped, the register takes little-endian data a word at a time.
    swapped: u16,
}

/// What a byte contributes to the swapped register.
static STEPS: [u16; 256] = {
    let mut steps: [u16; 256] = [0; 256];
    let (mut rest, mut byte): (&mut [u16], u16) = (&mut steps, 0);
    while let [step, later @ ..] = rest {
        // The quotient of one byte by x^16 + x^12 + x^5 + 1, and from it the remainder.
        let quotient: u16 = byte ^ byte >> 4;
        *step = (quotient << 12 ^ quotient << 5 ^ quotient).swap_bytes();
        (rest, byte) = (later, byte + 1);
    }
    steps
};

impl Crc {
    /// The checksum of no data.
    pub const fn new() -> Self {
        Self { swapped: 0 }
    }

    /// Takes in further data.
    #[inline]
    pub fn update(&mut self, data: &[u8]) {
        data.iter().for_each(|&byte| self.absorb(byte.into(), 1));
    }

    /// Takes in all seven bytes of a segment, faster than [`update`](Self::update).
    #[inline(always)]
    pub fn update_segment(&mut self, segment: BlockSegment) {
        self.absorb(segment.word(), 7);
    }

    #[inline(always)]
    fn absorb(&mut self, word: u64, bytes: usize) {
        let step = |register: u64, _| {
            register >> 8
                ^ STEPS
                    .get(register as usize & 0xFF)
                    .map_or(0, |&step| u64::from(step))
        };
        self.swapped = (0..bytes).fold(word ^ u64::from(self.swapped), step) as u16;
    }

    /// The checksum so far.
    #[inline]
    pub const fn get(self) -> u16 {
        self.swapped.swap_bytes()
    }
}
