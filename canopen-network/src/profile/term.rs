//! What an object's number means to a person.

use canopen_eds::Datum;
use canopen_proto::{
    Address,
    value::{DataType, Kind, low_bits, sign_extend},
};

use super::Reading;
use crate::{Value, value::sealed::Convert};

/// Numbers with their names. The first name of a number is shown, and all are accepted.
pub type Names = &'static [(u64, &'static str)];

/// How a value reads.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Form {
    /// As its data type has it.
    Plain(DataType),
    /// A whole number without a sign, of whatever width the device has.
    Unsigned,
    /// Two's complement, whatever the description says.
    Signed,
    /// From 1 up. Zero stands for the first number that the object cannot hold.
    Count,
    /// A number with this many decimal places: with 2, 600 is 6.
    Decimal(u8),
    /// One of these.
    Named(Names),
    /// A bit, from 0, with the names of its values 0 and 1. A write keeps the other bits.
    Bit(u8, [&'static str; 2]),
    /// Any of these masks.
    Flags(Names),
    /// No value: writing these bytes clears or resets something. With none, zero is written in the
    /// width that the device has.
    Action(&'static [u8]),
}

/// A setting, a measured value or an action, in real terms.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Term {
    /// The name by which a user asks for it, such as `pt-ratio`.
    pub name: String,
    /// The object that holds it.
    pub address: Address,
    /// How it reads.
    pub form: Form,
    /// The unit of its real value.
    pub unit: Option<String>,
    /// Whether it can be set.
    pub is_writable: bool,
    /// What to know after setting it, or what an action does.
    pub note: Option<String>,
}

impl Term {
    /// One that can be set, and has no unit.
    pub fn new(name: &str, address: impl Into<Address>, form: Form) -> Self {
        Self {
            name: name.into(),
            address: address.into(),
            form,
            unit: None,
            is_writable: true,
            note: None,
        }
    }

    /// Gives it a unit.
    #[must_use]
    pub fn with_unit(mut self, unit: &str) -> Self {
        self.unit = Some(unit.into());
        self
    }

    /// Gives it a [note](Self::note).
    #[must_use]
    pub fn with_note(mut self, note: &str) -> Self {
        self.note = Some(note.into());
        self
    }

    /// Has it only read.
    #[must_use]
    pub const fn read_only(mut self) -> Self {
        self.is_writable = false;
        self
    }

    /// Whether it is an [action](Form::Action).
    pub const fn is_action(&self) -> bool {
        matches!(self.form, Form::Action(_))
    }

    /// What the object's bytes mean. Those that are not of its form stay bytes.
    pub fn reading(&self, bytes: &[u8]) -> Reading {
        let (value, text) =
            (self.value(bytes)).unwrap_or_else(|| (Value::Bytes(bytes.into()), None));
        Reading {
            text,
            ..Reading::new(self.address, &self.name, value, self.unit.as_deref())
        }
    }

    fn value(&self, bytes: &[u8]) -> Option<(Value, Option<String>)> {
        if let Form::Plain(data_type) = self.form {
            return Some((Value::from_bytes(data_type, bytes).ok()?, None));
        }
        let (raw, bits) = integer(bytes)?;
        let named = |text: Option<&str>, raw| (Value::Unsigned(raw), text.map(String::from));
        Some(match self.form {
            Form::Signed => (Value::Signed(sign_extend(raw, bits)), None),
            Form::Count if raw == 0 => (Value::Unsigned(1u64.checked_shl(bits.into())?), None),
            Form::Decimal(places) => (Value::Real64(raw as f64 / 10f64.powi(places.into())), None),
            Form::Named(names) => named(names.iter().find(|it| it.0 == raw).map(|it| it.1), raw),
            Form::Bit(bit, names) => {
                let raw = raw.checked_shr(bit.into())? & 1;
                named(Some(names[raw as usize]), raw)
            }
            Form::Flags(names) => (Value::Unsigned(raw), flag_names(names, raw)),
            _ => (Value::Unsigned(raw), None),
        })
    }

    /// The bytes for `text`, which may end in the unit, in an object that holds `old`.
    pub(crate) fn encode(
        &self,
        text: &str,
        old: &[u8],
        node: canopen_proto::NodeId,
    ) -> Result<Vec<u8>, String> {
        let unit = self.unit.as_deref().unwrap_or_default();
        let number = text.trim().strip_suffix(unit).unwrap_or(text).trim();
        if let Form::Plain(data_type) = self.form {
            let is_text = matches!(data_type.kind(), Kind::Text | Kind::Bytes);
            let datum = Datum::parse(data_type, if is_text { text } else { number });
            let bytes = (datum.map_err(|error| error.to_string())?).to_bytes(Some(node));
            require_exact(data_type, &bytes, number)?;
            return Ok(bytes);
        }
        let (held, bits) = integer(old).ok_or("the device holds no number there")?;
        let max = i128::from(low_bits(u64::MAX, bits));
        let within = |least: i128, most: i128| {
            (whole(number).filter(|it| (least..=most).contains(it)))
                .ok_or_else(|| format!("expected a whole number from {least} to {most}"))
        };
        let raw = match self.form {
            Form::Signed => within(-1 - max / 2, max / 2)? as u64,
            Form::Count => within(1, max + 1)? as u64,
            Form::Decimal(places) => (shifted(number, places).filter(|&it| i128::from(it) <= max))
                .ok_or_else(|| {
                    let scale = 10f64.powi(places.into());
                    let (most, step) = (max as f64 / scale, 1.0 / scale);
                    format!("expected a number up to {most}, in steps of {step}")
                })?,
            Form::Named(names) => choose(names, text)?,
            Form::Bit(bit, [clear, set]) => {
                let mask = 1u64.checked_shl(bit.into()).unwrap_or(0);
                (held & !mask) | (mask * choose(&[(0, clear), (1, set)], text)?)
            }
            _ => within(0, max)? as u64,
        };
        Ok(raw.to_le_bytes()[..old.len()].into())
    }
}

/// A name without letter case, blanks or punctuation.
pub(crate) fn fold(name: &str) -> String {
    let mut folded = name.to_lowercase();
    folded.retain(char::is_alphanumeric);
    folded
}

fn integer(bytes: &[u8]) -> Option<(u64, u8)> {
    let mut word = [0; 8];
    word.get_mut(..bytes.len())?.copy_from_slice(bytes);
    (!bytes.is_empty()).then(|| (u64::from_le_bytes(word), 8 * bytes.len() as u8))
}

/// Decimal, or hex after `0x`. A leading zero does not make it octal, as it would in an EDS.
fn whole(text: &str) -> Option<i128> {
    match text.strip_prefix("0x").or(text.strip_prefix("0X")) {
        Some(digits) => u64::from_str_radix(digits, 16).ok().map(Into::into),
        None => text.parse().ok(),
    }
}

/// The number times ten to the `places`, by its digits, so that nothing is rounded.
fn shifted(text: &str, places: u8) -> Option<u64> {
    let (before, after) = text.split_once('.').unwrap_or((text, ""));
    let (after, places) = (after.trim_end_matches('0'), usize::from(places));
    let fits = after.len() <= places && text.contains(|c: char| c.is_ascii_digit());
    fits.then(|| format!("{before}{after:0<places$}").parse().ok())?
}

/// Refuses a real that is not finite, or that would not read back as `text`.
fn require_exact(data_type: DataType, bytes: &[u8], text: &str) -> Result<(), String> {
    let (held, shown) = match Value::from_bytes(data_type, bytes) {
        Ok(Value::Real32(real)) => (f64::from(real), format!("{real:?}")),
        Ok(Value::Real64(real)) => (real, format!("{real:?}")),
        _ => return Ok(()),
    };
    match text.parse::<f64>() {
        _ if !held.is_finite() => Err("expected a finite number".into()),
        Ok(wanted) if wanted != held && shown.parse() != Ok(wanted) => {
            Err(format!("the nearest that it can hold is {shown}"))
        }
        _ => Ok(()),
    }
}

/// A name, or the code that it stands for. Among quantities such as `1M`, a code would pass for one.
fn choose(names: &[(u64, &str)], text: &str) -> Result<u64, String> {
    let is_quantity = |name: &str| whole(name.trim_end_matches(char::is_alphabetic)).is_some();
    let (takes_codes, text) = (!names.iter().any(|it| is_quantity(it.1)), text.trim());
    // Without its point or sign, 12.5k would be 125k.
    let may_fold = !text.contains(['.', ',']) && !text.starts_with('-');
    let is_meant = |(raw, name): &&(u64, &str)| match whole(text) {
        _ if *name == text => true,
        Some(number) => takes_codes && number == i128::from(*raw),
        None => may_fold && fold(name) == fold(text),
    };
    names.iter().find(is_meant).map(|it| it.0).ok_or_else(|| {
        let mut shown = names.to_vec();
        shown.dedup_by_key(|it| it.0);
        let shown: Vec<_> = shown.iter().map(|it| it.1).collect();
        format!("expected one of {}", shown.join(", "))
    })
}

/// The names of the bits that are set, if any is.
pub(super) fn flag_names(names: Names, raw: u64) -> Option<String> {
    let name = |bit: u32| match names.iter().find(|it| it.0 == 1 << bit) {
        Some(&(_, name)) => name.into(),
        None => format!("bit {bit}"),
    };
    let set: Vec<String> = (0..64)
        .filter(|bit| raw >> bit & 1 != 0)
        .map(name)
        .collect();
    (raw != 0).then(|| set.join(", "))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_becomes_exactly_the_raw_value_or_an_error() {
        let direction = Form::Bit(0, ["clockwise", "counter-clockwise"]);
        for (form, old, text, new) in [
            (Form::Decimal(2), 100u16, "6", Some(600)),
            (Form::Decimal(2), 100, "655.350", Some(65535)),
            (Form::Decimal(2), 100, ".29", Some(29)),
            (Form::Decimal(2), 100, "655.36", None),
            (Form::Decimal(2), 100, "1.005", None),
            (Form::Decimal(2), 100, "1,5", None),
            (Form::Decimal(2), 100, "-1", None),
            (Form::Decimal(2), 100, "", None),
            (Form::Unsigned, 0, "010 ms", Some(10)),
            (Form::Unsigned, 0, "65536", None),
            (Form::Signed, 0, "-10", Some(0xFFF6)),
            (Form::Count, 1, "65536", Some(0)),
            (Form::Count, 1, "0", None),
            (direction, 4, "Counter Clockwise", Some(5)),
            (direction, 5, "clockwise", Some(4)),
            (direction, 5, "2", None),
        ] {
            let term = Term::new("it", (0x2000, 0), form).with_unit("ms");
            let bytes = term.encode(text, &old.to_le_bytes(), canopen_proto::NodeId::MIN);
            let expected = new.map(|new: u16| new.to_le_bytes().to_vec());
            assert_eq!(bytes.ok(), expected, "{form:?} {text}");
        }
    }

    #[test]
    fn a_real_is_finite_and_not_rounded() {
        let term = Term::new("it", (0x2000, 0), Form::Plain(DataType::Real32));
        let encode = |text| term.encode(text, &[], canopen_proto::NodeId::MIN);
        for text in [
            "0.1",
            "-2.50e3",
            "16777216",
            "0.100000001490116119384765625",
        ] {
            assert_eq!(
                encode(text).unwrap(),
                text.parse::<f32>().unwrap().to_le_bytes()
            );
        }
        for text in ["NaN", "inf", "1e-60", "16777217"] {
            assert!(encode(text).is_err(), "{text}");
        }
    }

    #[test]
    fn flags_read_by_name_and_unknown_ones_by_number() {
        let term = Term::new("it", (0x2000, 0), Form::Flags(&[(4, "watchdog")]));
        assert_eq!(term.reading(&[5, 0]).to_string(), "bit 0, watchdog");
        assert_eq!(term.reading(&[0, 0]).to_string(), "0");
    }
}
