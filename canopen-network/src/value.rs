//! Values whose type is known only at run time, and conversions by an object's data type.

use std::fmt;

use canopen_od::ObjectValue;
use canopen_proto::{
    time::{TimeDifference, TimeOfDay},
    value::{self, DataType, Kind, Text, ValueError},
};

/// A value of any basic data type, which owns its bytes.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Value {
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
    Text(String),
    /// OCTET_STRING, DOMAIN, or an object of unknown type.
    Bytes(Vec<u8>),
}

impl Value {
    /// The same value as `canopen-proto` has it.
    pub fn borrowed(&self) -> value::Value<'_> {
        match *self {
            Self::Boolean(value) => value::Value::Boolean(value),
            Self::Unsigned(value) => value::Value::Unsigned(value),
            Self::Signed(value) => value::Value::Signed(value),
            Self::Real32(value) => value::Value::Real32(value),
            Self::Real64(value) => value::Value::Real64(value),
            Self::TimeOfDay(value) => value::Value::TimeOfDay(value),
            Self::TimeDifference(value) => value::Value::TimeDifference(value),
            Self::Text(ref text) => value::Value::Text(Text::visible(text.as_bytes())),
            Self::Bytes(ref bytes) => value::Value::Bytes(bytes),
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.borrowed().fmt(f)
    }
}

/// The bytes of `value` as `data_type`. A number must fit, and an integer fit a REAL exactly.
fn encode(value: value::Value<'_>, data_type: DataType) -> Result<Vec<u8>, ValueError> {
    let integer = match value {
        value::Value::Unsigned(value) => Some(i128::from(value)),
        value::Value::Signed(value) => Some(value.into()),
        _ => None,
    };
    let value = match (integer, data_type) {
        (Some(it), DataType::Real32) if it as f32 as i128 == it => value::Value::Real32(it as f32),
        (Some(it), DataType::Real64) if it as f64 as i128 == it => value::Value::Real64(it as f64),
        (Some(_), DataType::Real32 | DataType::Real64) => {
            return Err(ValueError::OutOfRange(data_type));
        }
        _ => value,
    };
    let room = match value {
        value::Value::Text(text) => 2 * text.as_bytes().len(),
        value::Value::Bytes(bytes) if data_type.size() == Some(bytes.len()) => {
            return Ok(bytes.into());
        }
        value::Value::Bytes(bytes) => bytes.len(),
        _ => 8,
    };
    Ok(value.encode(data_type, &mut vec![0; room])?.into())
}

/// A Rust type that an object can be read as and written from: [`Value`], or any type that a key can
/// have, such as `u16`, `f32`, `String` or `Vec<u8>`. It is sealed.
///
/// It need not be the object's own type. A number is converted if it fits, and is an error if not.
pub trait Data: sealed::Convert + Send + 'static {}

impl<T: sealed::Convert + Send + 'static> Data for T {}

pub(crate) mod sealed {
    use super::{DataType, ValueError};

    pub trait Convert: Sized {
        /// The type to assume of an object that nothing describes.
        const OWN_TYPE: Option<DataType>;

        fn from_bytes(data_type: DataType, bytes: &[u8]) -> Result<Self, ValueError>;
        fn to_bytes(&self, data_type: DataType) -> Result<Vec<u8>, ValueError>;
    }
}

impl<T: ObjectValue> sealed::Convert for T {
    const OWN_TYPE: Option<DataType> = Some(T::DATA_TYPE);

    fn from_bytes(data_type: DataType, bytes: &[u8]) -> Result<Self, ValueError> {
        if T::DATA_TYPE == data_type || T::DATA_TYPE == DataType::Domain {
            return T::decode(bytes);
        }
        T::decode(&encode(
            value::Value::decode(data_type, bytes)?,
            T::DATA_TYPE,
        )?)
    }

    fn to_bytes(&self, data_type: DataType) -> Result<Vec<u8>, ValueError> {
        let mut scratch = [0; 8];
        match self.encode(&mut scratch) {
            bytes if T::DATA_TYPE == data_type => Ok(bytes.into()),
            bytes => encode(value::Value::decode(T::DATA_TYPE, bytes)?, data_type),
        }
    }
}

impl sealed::Convert for Value {
    const OWN_TYPE: Option<DataType> = None;

    fn from_bytes(data_type: DataType, bytes: &[u8]) -> Result<Self, ValueError> {
        Ok(match value::Value::decode(data_type, bytes)? {
            value::Value::Boolean(value) => Self::Boolean(value),
            value::Value::Unsigned(value) => Self::Unsigned(value),
            value::Value::Signed(value) => Self::Signed(value),
            value::Value::Real32(value) => Self::Real32(value),
            value::Value::Real64(value) => Self::Real64(value),
            value::Value::TimeOfDay(value) => Self::TimeOfDay(value),
            value::Value::TimeDifference(value) => Self::TimeDifference(value),
            value::Value::Text(text) => Self::Text(text.chars().collect()),
            _ => Self::Bytes(bytes.into()),
        })
    }

    fn to_bytes(&self, data_type: DataType) -> Result<Vec<u8>, ValueError> {
        encode(self.borrowed(), data_type)
    }
}

/// The value of an object that a PDO carries in `bits` bits.
pub(crate) fn from_mapped<T: Data>(
    data_type: DataType,
    raw: u64,
    bits: u8,
) -> Result<T, ValueError> {
    let raw = match data_type.kind() {
        Kind::Signed => value::sign_extend(raw, bits) as u64,
        _ => raw,
    };
    let len = data_type.size().unwrap_or(bits.div_ceil(8).into());
    T::from_bytes(data_type, &raw.to_le_bytes()[..len.min(8)])
}

/// The `bits` bits in which a PDO carries an object's bytes, if they fit.
pub(crate) fn to_mapped(data_type: DataType, bytes: &[u8], bits: u8) -> Result<u64, ValueError> {
    let mut word = [0; 8];
    let out_of_range = ValueError::OutOfRange(data_type);
    word.get_mut(..bytes.len())
        .ok_or(out_of_range)?
        .copy_from_slice(bytes);
    let (raw, width) = (u64::from_le_bytes(word), 8 * bytes.len() as u8);
    let fits = match data_type.kind() {
        Kind::Signed => value::sign_extend(raw, bits.min(width)) == value::sign_extend(raw, width),
        _ => value::low_bits(raw, bits) == raw,
    };
    fits.then_some(value::low_bits(raw, bits))
        .ok_or(out_of_range)
}

/// Fails unless `T` holds every value of `data_type`.
pub(crate) fn check_holds_all<T: Data>(data_type: DataType) -> Result<(), ValueError> {
    let bits = data_type.bits().unwrap_or(64);
    let top = 1 << (bits - 1);
    let extremes = match data_type.kind() {
        _ if T::OWN_TYPE == Some(data_type) => return Ok(()),
        Kind::Signed | Kind::Unsigned => [top, top - 1, top | (top - 1)],
        _ => [0; 3],
    };
    extremes
        .into_iter()
        .try_for_each(|raw| from_mapped::<T>(data_type, raw, bits).map(drop))
}
