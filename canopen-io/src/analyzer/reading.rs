//! One value seen on the bus.

use std::{fmt, io::Write};

use canopen_proto::{
    Address,
    value::{DataType, Value},
};

use super::{Problem, objects::Object};

/// The bytes of a long value that its text shows.
const SHOWN_BYTES: usize = 64;

/// A value with its place, name and unit. Displays as `3200h:01 Active power = -0.017188 kW`.
///
/// The text rounds a real to five significant digits, and cuts bytes after the 64th.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Reading<'a> {
    /// The entry.
    pub address: Address,
    /// Its name, if known.
    pub name: Option<&'a str>,
    /// Its type, if known and if the data is of that type.
    pub data_type: Option<DataType>,
    /// The value. Without a type, it is bytes from an SDO and an unsigned number from a PDO.
    pub value: Value<'a>,
    /// The unit, if known.
    pub unit: Option<&'a str>,
}

impl<'a> Reading<'a> {
    pub(super) fn new(address: Address, object: Option<Object<'a>>, value: Value<'a>) -> Self {
        Self {
            data_type: object.map(|object| object.data_type),
            unit: object.and_then(|object| object.unit),
            ..Self::untyped(address, object, value)
        }
    }

    pub(super) fn untyped(address: Address, object: Option<Object<'a>>, value: Value<'a>) -> Self {
        Self {
            address,
            name: (object.map(|object| object.name)).filter(|name| !name.is_empty()),
            data_type: None,
            value,
            unit: None,
        }
    }

    /// Bytes that are not of the object's type stay bytes.
    pub(super) fn decode(
        address: Address,
        object: Option<Object<'a>>,
        data: &'a [u8],
    ) -> (Self, Option<Problem>) {
        let bytes = Self::untyped(address, object, Value::Bytes(data));
        match object.map(|object| Value::decode(object.data_type, data)) {
            Some(Ok(value)) => (Self::new(address, object, value), None),
            Some(Err(error)) => (bytes, Some(Problem::Value(error))),
            None => (bytes, None),
        }
    }

    /// The 32-bit communication objects without a unit are codes and bit fields.
    fn reads_best_in_hex(&self) -> bool {
        self.data_type == Some(DataType::Unsigned32)
            && self.unit.is_none()
            && matches!(self.address.index(), 0x1000..=0x1FFF)
    }
}

impl fmt::Display for Reading<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.address.fmt(f)?;
        if let Some(name) = self.name {
            f.write_str(" ")?;
            f.write_str(name)?;
        }
        f.write_str(" = ")?;
        match self.value {
            Value::Unsigned(number) if self.reads_best_in_hex() => write!(f, "{number:08X}h"),
            Value::Real32(real) => five_digits(f, real.into()),
            Value::Real64(real) => five_digits(f, real),
            Value::Text(text) => write!(f, "{:?}", text.to_string()),
            Value::Bytes(bytes) if bytes.len() > SHOWN_BYTES => {
                let shown = Value::Bytes(&bytes[..SHOWN_BYTES]);
                write!(f, "[{shown} ...], {} bytes", bytes.len())
            }
            Value::Bytes(_) => write!(f, "[{}]", self.value),
            value => value.fmt(f),
        }?;
        if let Some(unit) = self.unit {
            f.write_str(" ")?;
            f.write_str(unit)?;
        }
        Ok(())
    }
}

/// Rounds once, in scientific notation, and then moves the point if that reads better.
fn five_digits(f: &mut fmt::Formatter<'_>, real: f64) -> fmt::Result {
    let mut buffer: [u8; 16] = [0; 16];
    let mut free: &mut [u8] = &mut buffer;
    write!(free, "{:.4e}", real.abs()).map_err(|_| fmt::Error)?;
    let len: usize = 16 - free.len();
    let text: &str = str::from_utf8(&buffer[..len]).map_err(|_| fmt::Error)?;
    if real < 0.0 {
        f.write_str("-")?;
    }
    // `d.dddde-x`, unless it is infinite or no number.
    let Some(exponent @ -5..=8) = text.get(7..).and_then(|digits| digits.parse::<i32>().ok())
    else {
        return f.write_str(text);
    };
    let (first, rest, shift) = (&text[..1], &text[2..6], exponent.unsigned_abs() as usize);
    match exponent {
        ..0 => [&"0.0000"[..=shift], first, rest, ""],
        0..4 => [first, &rest[..shift], ".", &rest[shift..]],
        _ => [first, rest, &"0000"[..shift - 4], ""],
    }
    .into_iter()
    .try_for_each(|part| f.write_str(part))
}
