//! CiA 301 values on the wire, for a type known only at run time.
//!
//! A value of fixed width also has a *raw* form: its bytes as a little-endian `u64`, with zeros
//! above its width. INTEGER16 -1 is `0xFFFF`, and a REAL32 is its IEEE bits.
//!
//! ```
//! use canopen_proto::value::{DataType, Value};
//!
//! assert_eq!(Value::decode(DataType::Integer24, &[0xFE, 0xFF, 0xFF])?, Value::Signed(-2));
//! assert_eq!(Value::Unsigned(1000).encode(DataType::Unsigned16, &mut [0; 8])?, [0xE8, 0x03]);
//! # Ok::<(), canopen_proto::value::ValueError>(())
//! ```

mod data_type;
mod text;

use core::fmt;

pub use data_type::{DataType, Kind};
pub use text::Text;

use crate::{
    payload::{self, Hex},
    time::{TimeDifference, TimeOfDay},
};

/// Why bytes or a value are not of a data type.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum ValueError {
    /// There are fewer bytes than the type has.
    #[error("{found} bytes are too few for {data_type}")]
    TooShort {
        /// The type asked for.
        data_type: DataType,
        /// The bytes present.
        found: usize,
    },
    /// The value is longer than the room for it.
    #[error("the value is longer than {capacity} bytes")]
    TooLong {
        /// The room, in bytes.
        capacity: usize,
    },
    /// The type has no such value.
    #[error("the value is out of range for {0}")]
    OutOfRange(DataType),
    /// The value is of another kind, such as text for a number.
    #[error("the value is no {0}")]
    WrongKind(DataType),
}

/// A value of any basic data type.
#[derive(Debug, Clone, Copy, PartialEq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Value<'a> {
    /// BOOLEAN.
    Boolean(bool),
    /// UNSIGNED8 to UNSIGNED64.
    Unsigned(u64),
    /// INTEGER8 to INTEGER64.
    Signed(i64),
    /// REAL32.
    Real32(f32),
    /// REAL64.
    Real64(f64),
    /// TIME_OF_DAY.
    TimeOfDay(TimeOfDay),
    /// TIME_DIFFERENCE.
    TimeDifference(TimeDifference),
    /// VISIBLE_STRING or UNICODE_STRING.
    Text(Text<'a>),
    /// OCTET_STRING or DOMAIN.
    Bytes(&'a [u8]),
}

impl<'a> Value<'a> {
    /// Reads `bytes` as `data_type`. Bytes beyond a fixed width are padding.
    pub fn decode(data_type: DataType, bytes: &'a [u8]) -> Result<Self, ValueError> {
        match (data_type, data_type.size()) {
            (DataType::VisibleString, _) => Ok(Self::Text(Text::visible(bytes))),
            (DataType::UnicodeString, _) => Ok(Self::Text(Text::unicode(bytes))),
            (_, None) => Ok(Self::Bytes(bytes)),
            (_, Some(size)) => match bytes.get(..size) {
                Some(bytes) => Self::from_raw(data_type, payload::word(bytes)),
                None => Err(ValueError::TooShort {
                    data_type,
                    found: bytes.len(),
                }),
            },
        }
    }

    /// Reads the raw form of a fixed-width value. Any BOOLEAN but 0 is true.
    pub fn from_raw(data_type: DataType, raw: u64) -> Result<Self, ValueError> {
        let bits: u8 = data_type.bits().ok_or(ValueError::WrongKind(data_type))?;
        let time = |_| ValueError::OutOfRange(data_type);
        Ok(match (data_type, data_type.kind()) {
            (DataType::Boolean, _) => Self::Boolean(raw != 0),
            (DataType::Real32, _) => Self::Real32(f32::from_bits(raw as u32)),
            (DataType::Real64, _) => Self::Real64(f64::from_bits(raw)),
            (DataType::TimeOfDay, _) => {
                Self::TimeOfDay(TimeOfDay::decode(&raw.to_le_bytes()).map_err(time)?)
            }
            (_, Kind::Time) => {
                Self::TimeDifference(TimeDifference::decode(&raw.to_le_bytes()).map_err(time)?)
            }
            (_, Kind::Signed) => Self::Signed(sign_extend(raw, bits)),
            _ => Self::Unsigned(low_bits(raw, bits)),
        })
    }

    /// The raw form as `data_type`. An integer converts to any integer type that holds it, and a
    /// real to either width.
    pub fn to_raw(self, data_type: DataType) -> Result<u64, ValueError> {
        let bits: u8 = data_type.bits().ok_or(ValueError::WrongKind(data_type))?;
        let integer: i128 = match (self, data_type) {
            (Self::Boolean(value), _) => value.into(),
            (Self::Unsigned(value), _) => value.into(),
            (Self::Signed(value), _) => value.into(),
            (Self::Real32(value), DataType::Real32) => return Ok(value.to_bits().into()),
            (Self::Real32(value), DataType::Real64) => return Ok(f64::from(value).to_bits()),
            (Self::Real64(value), DataType::Real64) => return Ok(value.to_bits()),
            (Self::Real64(value), DataType::Real32)
                if value.is_finite() && (value as f32).is_infinite() =>
            {
                return Err(ValueError::OutOfRange(data_type));
            }
            (Self::Real64(value), DataType::Real32) => return Ok((value as f32).to_bits().into()),
            (Self::TimeOfDay(time), DataType::TimeOfDay) => {
                return Ok(payload::word(&time.encode()));
            }
            (Self::TimeDifference(time), DataType::TimeDifference) => {
                return Ok(payload::word(&time.encode()));
            }
            _ => return Err(ValueError::WrongKind(data_type)),
        };
        let raw: u64 = low_bits(integer as u64, bits);
        let kept: i128 = match data_type.kind() {
            Kind::Signed => sign_extend(raw, bits).into(),
            Kind::Unsigned | Kind::Boolean => raw.into(),
            _ => return Err(ValueError::WrongKind(data_type)),
        };
        if kept == integer {
            Ok(raw)
        } else {
            Err(ValueError::OutOfRange(data_type))
        }
    }

    /// Writes the value as `data_type` to the front of `buffer`, and returns that part.
    pub fn encode(self, data_type: DataType, buffer: &mut [u8]) -> Result<&[u8], ValueError> {
        match (self, data_type) {
            (Self::Text(text), DataType::UnicodeString) => {
                fill(buffer, text.chars().flat_map(utf16_bytes))
            }
            (Self::Text(text), DataType::VisibleString) if text.is_utf16() => {
                fill(buffer, text.chars().flat_map(utf8_bytes))
            }
            (Self::Text(text), DataType::VisibleString) => {
                fill(buffer, text.as_bytes().iter().copied())
            }
            (Self::Bytes(bytes), _) if data_type.size().is_none() => {
                fill(buffer, bytes.iter().copied())
            }
            _ => fill(
                buffer,
                self.to_raw(data_type)?
                    .to_le_bytes()
                    .into_iter()
                    .take(data_type.size().unwrap_or(0)),
            ),
        }
    }
}

impl fmt::Display for Value<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Boolean(value) => value.fmt(f),
            Self::Unsigned(value) => value.fmt(f),
            Self::Signed(value) => value.fmt(f),
            Self::Real32(value) => value.fmt(f),
            Self::Real64(value) => value.fmt(f),
            Self::TimeOfDay(value) => value.fmt(f),
            Self::TimeDifference(value) => value.fmt(f),
            Self::Text(value) => value.fmt(f),
            Self::Bytes(value) => Hex(value).fmt(f),
        }
    }
}

/// `raw` with zeros above its low `bits`.
#[inline]
pub const fn low_bits(raw: u64, bits: u8) -> u64 {
    if bits < 64 {
        raw & !(u64::MAX << bits)
    } else {
        raw
    }
}

/// The low `bits` of `raw` as a two's complement number.
#[inline]
pub const fn sign_extend(raw: u64, bits: u8) -> i64 {
    match bits {
        0 => 0,
        1..64 => {
            let sign = 1 << (bits - 1);
            (low_bits(raw, bits) ^ sign).wrapping_sub(sign) as i64
        }
        _ => raw as i64,
    }
}

fn fill(buffer: &mut [u8], bytes: impl Iterator<Item = u8>) -> Result<&[u8], ValueError> {
    let capacity: usize = buffer.len();
    let mut len: usize = 0;
    for byte in bytes {
        *buffer
            .get_mut(len)
            .ok_or(ValueError::TooLong { capacity })? = byte;
        len += 1;
    }
    Ok(payload::prefix(buffer, len))
}

fn utf16_bytes(character: char) -> impl Iterator<Item = u8> {
    let mut units: [u16; 2] = [0; 2];
    let len: usize = character.encode_utf16(&mut units).len();
    units.into_iter().take(len).flat_map(u16::to_le_bytes)
}

fn utf8_bytes(character: char) -> impl Iterator<Item = u8> {
    let mut bytes: [u8; 4] = [0; 4];
    let len: usize = character.encode_utf8(&mut bytes).len();
    bytes.into_iter().take(len)
}
