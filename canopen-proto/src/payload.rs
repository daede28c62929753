//! Bounds-checked access to payloads, shared by the codecs.

use core::fmt;

use crate::{DecodeError, Frame};

#[inline]
pub(crate) const fn too_short(needed: u8, data: &[u8]) -> DecodeError {
    DecodeError::TooShort {
        needed,
        found: data.len() as u8,
    }
}

/// The first `N` bytes; what follows is padding.
#[inline]
pub(crate) fn head<const N: usize>(data: &[u8]) -> Result<[u8; N], DecodeError> {
    data.first_chunk().copied().ok_or(too_short(N as u8, data))
}

/// Up to eight bytes as a little-endian number.
#[inline]
pub const fn word(data: &[u8]) -> u64 {
    if let Some(bytes) = data.first_chunk() {
        return u64::from_le_bytes(*bytes);
    }
    let mut word: u64 = 0;
    let mut rest: &[u8] = data;
    while let [front @ .., last] = rest {
        word = word << 8 | *last as u64;
        rest = front;
    }
    word
}

/// The first `len` bytes, or all that there are.
#[inline]
pub(crate) const fn prefix(data: &[u8], len: usize) -> &[u8] {
    match data.split_at_checked(len) {
        Some((front, _)) => front,
        None => data,
    }
}

/// A received payload. Each accessor refuses bytes that were not sent.
#[derive(Clone, Copy)]
pub(crate) struct Fields {
    pub word: u64,
    pub len: u8,
}

impl Fields {
    #[inline(always)]
    pub fn new(data: &[u8]) -> Result<Self, DecodeError> {
        Self {
            word: word(data),
            len: data.len().min(8) as u8,
        }
        .need(1)
    }

    #[inline(always)]
    pub fn of(frame: &Frame) -> Result<Self, DecodeError> {
        Self {
            word: frame.word(),
            len: frame.dlc() as u8,
        }
        .need(1)
    }

    #[inline(always)]
    pub fn need(self, needed: u8) -> Result<Self, DecodeError> {
        if self.len < needed {
            Err(DecodeError::TooShort {
                needed,
                found: self.len,
            })
        } else {
            Ok(self)
        }
    }

    #[inline(always)]
    pub fn command(self) -> u8 {
        self.word as u8
    }

    #[inline(always)]
    pub fn flag(self, bit: u8) -> bool {
        self.command() & bit != 0
    }

    #[inline(always)]
    pub fn byte(self, position: u8) -> Result<u8, DecodeError> {
        Ok((self.need(position + 1)?.word >> (8 * position)) as u8)
    }

    /// The `len` bytes after the command, at most four. The bits above them are padding.
    #[inline(always)]
    pub fn parameter(self, len: u8) -> Result<u32, DecodeError> {
        Ok((self.need(1 + len)?.word >> 8) as u32)
    }

    /// Bytes 4 to 7.
    #[inline(always)]
    pub fn number(self) -> Result<u32, DecodeError> {
        Ok((self.need(8)?.word >> 32) as u32)
    }
}

/// The hex digit of the low four bits.
#[inline]
pub(crate) const fn hex_digit(bits: u8) -> u8 {
    match bits & 15 {
        nibble @ 0..10 => b'0' + nibble,
        nibble => b'A' - 10 + nibble,
    }
}

/// Displays bytes as hex pairs with spaces between.
pub(crate) struct Hex<'a>(pub &'a [u8]);

impl fmt::Display for Hex<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // One write for eight bytes: `{:02X}` on each byte would dominate the cost of a log line.
        for (position, chunk) in self.0.chunks(8).enumerate() {
            let mut text: [[u8; 3]; 8] = [[b' '; 3]; 8];
            for (cell, byte) in text.iter_mut().zip(chunk) {
                *cell = [b' ', hex_digit(byte >> 4), hex_digit(*byte)];
            }
            let used = text
                .as_flattened()
                .get(usize::from(position == 0)..chunk.len() * 3);
            f.write_str(str::from_utf8(used.unwrap_or_default()).unwrap_or_default())?;
        }
        Ok(())
    }
}
