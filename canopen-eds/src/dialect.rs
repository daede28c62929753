//! The spellings on which other tools disagree.

use canopen_proto::value::{DataType, Kind};

use crate::{
    Datum, DatumError, Eds, Error, Parameter,
    document::{Document, Pair, Part, Role, Section},
    error::Warnings,
    line::Line,
    objects::list_key,
    text,
};

/// Keys in a comment, which other tools pass over.
pub const UNIT_REMARK: &str = ";Unit";
/// Says that the section's REALs in hex are bits. In other files that is a guess.
pub const BITS_REMARK: &str = ";RealFormat";

/// Whose spelling a file has, where none suits every tool. This crate reads both alike.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Dialect {
    /// For Lely and ros2_canopen: REALs as their bits in hex, times as days and milliseconds, and
    /// `Unit` in a comment, since CiA 306 has no such key.
    Lely,
    /// For python-canopen: REALs in decimal, times as one number, and `Unit` as a key.
    PythonCanopen,
}

impl Dialect {
    /// `None` for a datum that all spell alike.
    fn spell(self, datum: &Datum) -> Option<String> {
        let (data_type, raw) = (datum.data_type(), datum.raw(None)?);
        Some(match (self, data_type.kind()) {
            (Self::Lely, Kind::Real) if raw == 0 => "0".into(),
            (Self::Lely, Kind::Real) => {
                format!("0x{raw:0digits$X}", digits = 2 * data_type.size()?)
            }
            (Self::Lely, Kind::Time) => format!("{} {}", raw >> 32, raw as u32),
            (Self::PythonCanopen, Kind::Real | Kind::Time) => datum.to_string(),
            _ => return None,
        })
    }
}

/// Whether every tool reads an integer's spelling as its value. Few take `0xFF` for -1.
fn is_plain(datum: &Datum, value: &str) -> bool {
    let written = value[..text::comment_start(value).unwrap_or(value.len())].trim_end();
    let number = |text: &str| match text.strip_prefix("0x") {
        Some(digits) => i128::from_str_radix(digits, 16).ok(),
        None => text.parse().ok().filter(|it: &i128| it.to_string() == text),
    };
    let [written, own] = [written, &datum.to_string()].map(|text| {
        let offset = text.strip_prefix("$NODEID+");
        (offset.is_some(), number(offset.unwrap_or(text)))
    });
    written == own
}

impl Eds {
    /// Respells REALs, times, units and unusual integers for other tools. Every entry keeps its meaning, or else
    /// nothing changes and the error names the entry.
    pub fn convert(&mut self, dialect: Dialect) -> Result<(), Error> {
        let mut document = self.document.clone();
        for (role, section) in self.document.sections() {
            self.respell(&mut document, role, section, dialect);
        }
        let changed = self.with_lines(document)?;
        let mut entries = self.parameters.iter().zip(&changed.parameters);
        if let Some((old, _)) = entries.find(|(old, new)| old != new) {
            let cause = "give its section one DataType and one Unit of its own";
            let cause = DatumError::new("its other spelling", old.data_type, cause);
            return Err(Error::Value {
                address: old.address,
                cause,
            });
        }
        *self = changed;
        Ok(())
    }

    fn respell(
        &self,
        document: &mut Document,
        role: &Role,
        section: Section<'_>,
        dialect: Dialect,
    ) {
        let (old_unit, new_unit) = match dialect {
            Dialect::Lely => ("Unit", UNIT_REMARK),
            Dialect::PythonCanopen => (UNIT_REMARK, "Unit"),
        };
        let has_bits = section.get(BITS_REMARK).is_some();
        document.rewrite(role, |line, pair| {
            if pair.key.eq_ignore_ascii_case(old_unit) {
                return Some(line.with_key(new_unit));
            }
            let data_type = self.value_type(role, pair)?;
            let is_limit = pair.key.to_ascii_lowercase().ends_with("limit");
            let datum = read(
                data_type,
                pair,
                has_bits,
                is_limit,
                &mut Warnings::default(),
            )?;
            let spelled = match data_type.kind() {
                Kind::Boolean | Kind::Signed | Kind::Unsigned => {
                    (!is_plain(&datum, pair.value)).then(|| datum.to_string())
                }
                _ => dialect.spell(&datum),
            };
            Some(Line::added(&format!("{}={}", pair.key, spelled?)))
        });
        let is_real = |pair| {
            self.value_type(role, pair)
                .is_some_and(|known| known.kind() == Kind::Real)
        };
        match (dialect, role.object_name()) {
            (Dialect::Lely, Some(name)) if section.pairs().any(is_real) => {
                document.set(&name, BITS_REMARK, "IEEE754");
            }
            _ => document.remove(role, |key| key.eq_ignore_ascii_case(BITS_REMARK)),
        }
    }

    /// The entry's type, if the line gives an entry a value or a limit.
    pub(crate) fn value_type(&self, role: &Role, pair: Pair<'_>) -> Option<DataType> {
        let Role::Object(index, part) = *role else {
            return None;
        };
        let key = pair.key.replace([' ', '_', '-'], "");
        let is_value = ["DefaultValue", "ParameterValue", "LowLimit", "HighLimit"]
            .iter()
            .any(|name| key.eq_ignore_ascii_case(name));
        let entry = match part {
            Part::Head if is_value => self.compact_element(index).or(self.parameter((index, 0))),
            Part::Sub(sub) if is_value => self.parameter((index, sub)),
            Part::Values => self.parameter((index, list_key(pair.key)?)),
            _ => None,
        };
        entry.map(Parameter::data_type)
    }
}

/// As [`Datum::read`], where `has_bits` says that the section has the remark.
pub fn read(
    data_type: DataType,
    pair: Pair<'_>,
    has_bits: bool,
    is_limit: bool,
    warnings: &mut Warnings,
) -> Option<Datum> {
    let bits = || {
        let digits = text::token(pair.value).strip_prefix("0x")?;
        let raw = u64::from_str_radix(digits, 16).ok()?;
        Datum::from_bytes(data_type, &raw.to_le_bytes())
            .ok()
            .filter(|_| data_type.size() == Some(digits.len().div_ceil(2)))
    };
    (has_bits && data_type.kind() == Kind::Real)
        .then(bits)
        .flatten()
        .or_else(|| Datum::read(data_type, pair, is_limit, warnings))
}

/// Sets a value. A REAL is spelled as bits if those of the section `model` are.
pub fn set_value(document: &mut Document, section: &str, key: &str, value: &Datum, model: &Role) {
    // The remark must not turn a small number in hex, read as a whole number so far, into bits.
    let is_unaffected = |pair: Pair<'_>| {
        let [marked, plain] = [true, false].map(|has_bits| {
            read(
                value.data_type(),
                pair,
                has_bits,
                false,
                &mut Warnings::default(),
            )
        });
        marked == plain
    };
    let has_bits = |model: Section<'_>| {
        let is_hex = |pair: Pair<'_>| pair.value.starts_with("0x");
        model.get(BITS_REMARK).is_some()
            || model.get("DefaultValue").is_some_and(is_hex)
                && (document.named(section).into_iter()).all(|own| own.pairs().all(is_unaffected))
    };
    let bits = (value.data_type().kind() == Kind::Real
        && document.section(model).is_some_and(has_bits))
    .then(|| Dialect::Lely.spell(value))
    .flatten();
    document.set(
        section,
        key,
        &bits.clone().unwrap_or_else(|| value.to_string()),
    );
    if bits.is_some() {
        document.set(section, BITS_REMARK, "IEEE754");
    }
}
