//! Values laid end to end, least significant bit first.

use crate::value::{low_bits, sign_extend};

/// Why values and a payload do not fit each other.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum PackError {
    /// The values take more bits than the payload has.
    #[error("the mapping needs {needed} bits and the PDO has {available}")]
    Overrun {
        /// The bits up to the end of the value.
        needed: usize,
        /// The bits of the payload.
        available: usize,
    },
    /// One value is wider than any number.
    #[error("a value of {0} bits is wider than 64")]
    TooWide(u8),
    /// A number does not fit its field.
    #[error("the value does not fit in {0} bits")]
    OutOfRange(u8),
}

/// The bit position after a field, if the field lies within `len` bytes.
fn field_end(position: usize, bits: u8, len: usize) -> Result<usize, PackError> {
    let (needed, available) = (position.saturating_add(bits.into()), len.saturating_mul(8));
    match bits {
        65.. => Err(PackError::TooWide(bits)),
        _ if needed > available => Err(PackError::Overrun { needed, available }),
        _ => Ok(needed),
    }
}

/// For `canopen-stack`: a value's place in a payload of up to 64 bits, as [`Frame::word`] gives it.
///
/// [`Frame::word`]: crate::Frame::word
#[doc(hidden)]
#[derive(Debug, Clone, Copy)]
pub struct Field {
    offset: u8,
    bits: u8,
}

impl Field {
    /// No bits, before the first value.
    pub const START: Self = Self { offset: 0, bits: 0 };

    /// The field of `bits` bits that follows this one, if the payload has room for it.
    #[inline]
    pub fn next(self, bits: u8) -> Option<Self> {
        let offset: u8 = self.offset.wrapping_add(self.bits);
        let fits = field_end(offset.into(), bits, 8).is_ok();
        fits.then_some(Self { offset, bits })
    }

    #[inline(always)]
    pub const fn bits(self) -> u8 {
        self.bits
    }

    /// The bytes of a payload that ends with this field.
    #[inline]
    pub const fn payload_len(self) -> usize {
        (self.offset as usize + self.bits as usize).div_ceil(8)
    }

    /// The payload's share of `value`, which has no bits beyond the field's.
    #[inline(always)]
    pub const fn pack(self, value: u64) -> u64 {
        value.wrapping_shl(self.offset as u32)
    }

    /// The bits of a field that has any.
    #[inline(always)]
    pub const fn unpack(self, payload: u64) -> u64 {
        let above: u32 = 64_u32.wrapping_sub(self.bits as u32);
        payload.wrapping_shr(self.offset as u32) & u64::MAX.wrapping_shr(above)
    }
}

/// Reads a PDO's values in the order of its mapping.
#[derive(Debug, Clone)]
pub struct Unpacker<'a> {
    data: &'a [u8],
    position: usize,
}

impl<'a> Unpacker<'a> {
    /// Starts at the first bit of `data`.
    pub const fn new(data: &'a [u8]) -> Self {
        Self { data, position: 0 }
    }

    /// The next `bits` bits as they are.
    pub fn unsigned(&mut self, bits: u8) -> Result<u64, PackError> {
        let end: usize = field_end(self.position, bits, self.data.len())?;
        let bytes: &[u8] = self
            .data
            .get(self.position / 8..end.div_ceil(8))
            .unwrap_or_default();
        let window: u128 = bytes
            .iter()
            .rev()
            .fold(0, |window, &byte| window << 8 | u128::from(byte));
        let value: u64 = low_bits((window >> (self.position % 8)) as u64, bits);
        self.position = end;
        Ok(value)
    }

    /// The next `bits` bits as a two's complement number.
    pub fn signed(&mut self, bits: u8) -> Result<i64, PackError> {
        Ok(sign_extend(self.unsigned(bits)?, bits))
    }
}

/// Writes a PDO's values in the order of its mapping. A refused value leaves it as it was.
#[derive(Debug)]
pub struct Packer<'a> {
    data: &'a mut [u8],
    position: usize,
}

impl<'a> Packer<'a> {
    /// Clears `buffer` and starts at its first bit.
    pub fn new(buffer: &'a mut [u8]) -> Self {
        buffer.fill(0);
        Self {
            data: buffer,
            position: 0,
        }
    }

    /// Appends `value` in `bits` bits.
    pub fn unsigned(&mut self, value: u64, bits: u8) -> Result<(), PackError> {
        let end: usize = field_end(self.position, bits, self.data.len())?;
        if low_bits(value, bits) != value {
            return Err(PackError::OutOfRange(bits));
        }
        let window: u128 = u128::from(value) << (self.position % 8);
        for (byte, part) in self
            .data
            .iter_mut()
            .skip(self.position / 8)
            .zip(window.to_le_bytes())
        {
            *byte |= part;
        }
        self.position = end;
        Ok(())
    }

    /// Appends `value` in `bits` bits of two's complement.
    pub fn signed(&mut self, value: i64, bits: u8) -> Result<(), PackError> {
        if sign_extend(value as u64, bits) != value {
            return Err(PackError::OutOfRange(bits));
        }
        self.unsigned(low_bits(value as u64, bits), bits)
    }

    /// The payload: as many bytes as the values reach into.
    pub fn finish(self) -> &'a [u8] {
        crate::payload::prefix(self.data, self.position.div_ceil(8))
    }
}
