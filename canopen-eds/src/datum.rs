//! A typed value as a file or a user writes it.

use std::{cmp::Ordering, fmt, sync::Arc};

use canopen_od::Constant;
use canopen_proto::{
    NodeId,
    time::TimeDifference,
    value::{DataType, Kind, Value, low_bits, sign_extend},
};

use crate::{
    DatumError,
    document::Pair,
    error::{Excerpt, Warnings},
    number::{self, Doubt, Sum},
    text,
};

/// A value of a known data type, possibly relative to the node-ID. Displays as an EDS spells it.
///
/// ```
/// use canopen_eds::Datum;
/// use canopen_proto::{NodeId, value::DataType};
///
/// let cob_id = Datum::parse(DataType::Unsigned32, "$NODEID+0x180")?;
/// assert_eq!(cob_id.to_bytes(NodeId::new(5)), [0x85, 0x01, 0, 0]);
/// assert!(Datum::parse(DataType::Unsigned8, "256").is_err());
/// # Ok::<(), canopen_eds::DatumError>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Datum {
    data_type: DataType,
    form: Form,
}

#[derive(Debug, Clone, PartialEq, Eq)]
enum Form {
    Raw(u64),
    NodeRelative(u64),
    Bytes(Arc<[u8]>),
}

const NO_NUMBER: &str = "expected a number, such as 42, -7 or 0x2A";
const NO_FIT: &str = "it is out of the type's range";

impl Datum {
    /// Reads what a user typed, and refuses whatever is doubtful.
    ///
    /// Integers are decimal, `0x2A`, `2Ah` or `0b101010`, and may add `$NODEID`; hex may be a two's
    /// complement. A BOOLEAN is also `true` or `false`, octets are hex pairs, a time is days and
    /// milliseconds with a blank between, and a string is the text as it stands.
    pub fn parse(data_type: DataType, text: &str) -> Result<Self, DatumError> {
        let form: Result<Form, &str> = match data_type.kind() {
            Kind::Text => string(data_type, text.as_bytes()),
            _ => strict(data_type, text.trim(), false).and_then(|(form, doubt)| match doubt {
                Some(_) => Err("expected pairs of hex digits"),
                None => Ok(form),
            }),
        };
        let form: Form = form.map_err(|cause| DatumError::new(Excerpt(text), data_type, cause))?;
        Ok(Self { data_type, form })
    }

    /// Takes the bytes of a transfer. Bytes beyond a fixed width are padding.
    pub fn from_bytes(data_type: DataType, bytes: &[u8]) -> Result<Self, DatumError> {
        let refuse = |cause: &dyn fmt::Display| DatumError::new("the data", data_type, cause);
        let value: Value<'_> = Value::decode(data_type, bytes).map_err(|cause| refuse(&cause))?;
        let form: Form = match data_type.size() {
            Some(_) => Form::Raw(value.to_raw(data_type).map_err(|cause| refuse(&cause))?),
            None if data_type == DataType::UnicodeString && from_utf16(bytes).is_none() => {
                return Err(refuse(&"it is not valid UTF-16"));
            }
            None => Form::Bytes(bytes.into()),
        };
        Ok(Self { data_type, form })
    }

    /// The data type.
    pub fn data_type(&self) -> DataType {
        self.data_type
    }

    /// Whether the node-ID is added.
    pub fn is_node_relative(&self) -> bool {
        matches!(self.form, Form::NodeRelative(_))
    }

    /// The value on `node`. Without a node, `$NODEID` counts as 0.
    pub fn resolve(&self, node: Option<NodeId>) -> Value<'_> {
        let value = match &self.form {
            Form::Bytes(bytes) => Value::decode(self.data_type, bytes),
            _ => Value::from_raw(self.data_type, self.raw(node).unwrap_or(0)),
        };
        value.expect("every constructor checks the form against the type")
    }

    /// The bytes that travel on the bus for `node`. Without a node, `$NODEID` counts as 0.
    pub fn to_bytes(&self, node: Option<NodeId>) -> Vec<u8> {
        match (&self.form, self.data_type.size()) {
            (Form::Bytes(bytes), _) => bytes.to_vec(),
            (_, size) => self.raw(node).unwrap_or(0).to_le_bytes()[..size.unwrap_or(0)].to_vec(),
        }
    }

    /// The [raw form](canopen_proto::value) on `node`; `None` for strings and DOMAIN.
    pub fn raw(&self, node: Option<NodeId>) -> Option<u64> {
        Some(low_bits(self.constant().raw(node)?, self.data_type.bits()?))
    }

    pub(crate) fn unsigned(data_type: DataType, raw: u64) -> Option<Self> {
        let fits: bool =
            data_type.kind() == Kind::Unsigned && low_bits(raw, data_type.bits()?) == raw;
        Self::from_constant(data_type, Constant::Raw(raw))
            .ok()
            .filter(|_| fits)
    }

    pub(crate) fn constant(&self) -> Constant<'_> {
        match &self.form {
            Form::Raw(raw) => Constant::Raw(*raw),
            Form::NodeRelative(base) => Constant::NodeRelative(*base),
            Form::Bytes(bytes) => Constant::Bytes(bytes),
        }
    }

    pub(crate) fn from_constant(
        data_type: DataType,
        constant: Constant<'_>,
    ) -> Result<Self, DatumError> {
        match (constant, data_type.bits()) {
            (Constant::Bytes(bytes), _) => Self::from_bytes(data_type, bytes),
            (Constant::Raw(raw), Some(_)) => Self::from_bytes(data_type, &raw.to_le_bytes()),
            (Constant::NodeRelative(base), Some(bits)) if is_integer(data_type) => Ok(Self {
                data_type,
                form: Form::NodeRelative(low_bits(base, bits)),
            }),
            _ => Err(DatumError::new(
                format!("{constant:?}"),
                data_type,
                "it is of another kind",
            )),
        }
    }

    /// The bytes held on the heap.
    pub(crate) fn weight(&self) -> usize {
        match &self.form {
            Form::Bytes(bytes) => bytes.len(),
            _ => 0,
        }
    }

    /// Orders two numbers of one type as they are on `node`.
    pub(crate) fn compare(&self, other: &Self, node: Option<NodeId>) -> Option<Ordering> {
        match (self.resolve(node), other.resolve(node)) {
            (Value::Signed(a), Value::Signed(b)) => a.partial_cmp(&b),
            (Value::Real32(a), Value::Real32(b)) => a.partial_cmp(&b),
            (Value::Real64(a), Value::Real64(b)) => a.partial_cmp(&b),
            _ => self.raw(node)?.partial_cmp(&other.raw(node)?),
        }
    }

    /// Reads a file's value as best it can, with a warning for each guess and each failure.
    pub(crate) fn read(
        data_type: DataType,
        pair: Pair<'_>,
        is_limit: bool,
        warnings: &mut Warnings,
    ) -> Option<Self> {
        let (token, kind) = (text::token(pair.value), data_type.kind());
        let is_empty_string: bool = data_type.size().is_none() && pair.value.starts_with('"');
        if pair.value.is_empty() || (token.is_empty() && kind != Kind::Text && !is_empty_string) {
            return None;
        }
        let reading: Result<(Form, Doubt), &str> = match kind {
            Kind::Text => {
                let bytes = match data_type {
                    DataType::UnicodeString => text::read_bytes(pair, warnings),
                    _ => text::file_bytes(pair, warnings),
                };
                string(data_type, &bytes).map(|form| (form, None))
            }
            _ => strict(data_type, token, true).or_else(|cause| match data_type {
                DataType::OctetString => {
                    let bytes: Arc<[u8]> = text::file_bytes(pair, warnings).into();
                    Ok((Form::Bytes(bytes), Some("it is text, not hex")))
                }
                _ => guess(data_type, token, is_limit).ok_or(cause),
            }),
        };
        let (key, written) = (pair.key.escape_debug(), Excerpt(pair.value));
        match reading {
            Ok((form, doubt)) => {
                let datum = Self { data_type, form };
                if let Some(doubt) = doubt {
                    let read: String = datum.resolve(None).to_string();
                    warn!(
                        warnings,
                        pair.line,
                        "{key} {written} is read as {}: {doubt}",
                        Excerpt(&read)
                    );
                }
                Some(datum)
            }
            Err(cause) => {
                warn!(
                    warnings,
                    pair.line, "{key} {written} is no {data_type} and is not used: {cause}"
                );
                None
            }
        }
    }
}

fn is_integer(data_type: DataType) -> bool {
    matches!(data_type.kind(), Kind::Signed | Kind::Unsigned)
}

fn string(data_type: DataType, bytes: &[u8]) -> Result<Form, &'static str> {
    if data_type != DataType::UnicodeString {
        return Ok(Form::Bytes(bytes.into()));
    }
    let text: &str = str::from_utf8(bytes).map_err(|_| "its escapes are not UTF-8")?;
    Ok(Form::Bytes(
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ))
}

pub(crate) fn from_utf16(bytes: &[u8]) -> Option<String> {
    let (units, half) = bytes.as_chunks::<2>();
    let characters = char::decode_utf16(units.iter().map(|unit| u16::from_le_bytes(*unit)));
    characters
        .collect::<Result<String, _>>()
        .ok()
        .filter(|_| half.is_empty())
}

fn strict(data_type: DataType, token: &str, octal: bool) -> Result<(Form, Doubt), &'static str> {
    let certain = |raw: u64| (Form::Raw(raw), None);
    match data_type.kind() {
        Kind::Bytes => number::octets(token)
            .map(|(bytes, doubt)| (Form::Bytes(bytes.into()), doubt))
            .ok_or("expected pairs of hex digits"),
        Kind::Real => (number::real(token, data_type).map(certain))
            .ok_or("expected a decimal number within the type's range, such as -1.5"),
        Kind::Time => (time(token).map(certain))
            .ok_or("expected days and milliseconds, such as `365 43200000`"),
        Kind::Boolean if let Some(truth) = number::truth(token) => Ok(certain(truth.into())),
        _ => {
            let sum: Sum = Sum::parse(token, octal).ok_or(NO_NUMBER)?;
            let raw: u64 = sum.exact(data_type).ok_or(NO_FIT)?;
            let form = if sum.node_relative {
                Form::NodeRelative
            } else {
                Form::Raw
            };
            Ok((form(raw), sum.doubt))
        }
    }
}

fn time(token: &str) -> Option<u64> {
    let (days, millis): (u16, u32) = match token.split_once(char::is_whitespace) {
        Some((days, millis)) => (days.parse().ok()?, millis.trim().parse().ok()?),
        None => {
            let raw: u64 = number::plain(token)?;
            ((raw >> 32).try_into().ok()?, raw as u32)
        }
    };
    TimeDifference::new(days, millis).map(|_| u64::from(days) << 32 | u64::from(millis))
}

/// What a file most likely means by a spelling that is not the standard's.
fn guess(data_type: DataType, token: &str, is_limit: bool) -> Option<(Form, Doubt)> {
    let sum: Option<Sum> = Sum::parse(token, true).filter(|sum| !sum.node_relative);
    let (raw, doubt): (u64, &str) = match (data_type.kind(), sum) {
        (Kind::Real, Some(Sum { value: 0, .. })) => return Some((Form::Raw(0), None)),
        // As bits, a small number would be a subnormal, which nobody means.
        (Kind::Real, Some(sum))
            if sum.value
                < if data_type == DataType::Real32 {
                    1 << 23
                } else {
                    1 << 52
                } =>
        {
            (
                number::real(&sum.value.to_string(), data_type)?,
                "a small REAL in hex is taken as a whole number",
            )
        }
        (Kind::Real, Some(sum)) => (
            sum.exact(data_type)?,
            "a REAL in hex is taken as its IEEE 754 bits",
        ),
        (Kind::Real, None) => (
            number::real(
                &token.trim_end_matches(['f', 'F']).replace(',', "."),
                data_type,
            )?,
            "a comma is taken as the decimal point, and a suffix dropped",
        ),
        // A limit beyond the type limits nothing; wrapped, it would.
        (Kind::Signed | Kind::Unsigned | Kind::Boolean, Some(sum)) if !is_limit => (
            sum.wrapped(data_type)?,
            "it is out of the type's range, and taken as a bit pattern",
        ),
        (Kind::Signed | Kind::Unsigned, None) => {
            // Three zeros may be a group of thousands.
            let (whole, zeros) = token.split_once(['.', ','])?;
            let is_whole: bool = zeros.len() != 3 && zeros.bytes().all(|digit| digit == b'0');
            let sum: Sum = Sum::parse(whole, false).filter(|sum| is_whole && !sum.node_relative)?;
            (sum.exact(data_type)?, "an integer has no decimal point")
        }
        _ => return None,
    };
    Some((Form::Raw(raw), Some(doubt)))
}

impl fmt::Display for Datum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (kind, bits) = (self.data_type.kind(), self.data_type.bits().unwrap_or(0));
        match (&self.form, self.resolve(None)) {
            (Form::Bytes(bytes), _) if bytes.is_empty() => f.write_str("\"\""),
            (Form::Bytes(bytes), _) if self.data_type == DataType::UnicodeString => {
                f.write_str(&text::write(from_utf16(bytes).unwrap_or_default()))
            }
            (Form::Bytes(bytes), _) if kind == Kind::Text => f.write_str(&text::write(bytes)),
            (Form::Bytes(bytes), _) => bytes.iter().try_for_each(|byte| write!(f, "{byte:02X}")),
            (Form::NodeRelative(base), _)
                if kind == Kind::Signed || sign_extend(*base, bits) == -1 =>
            {
                write!(f, "$NODEID{:+}", sign_extend(*base, bits))
            }
            (Form::NodeRelative(base), _) => write!(f, "$NODEID+0x{base:X}"),
            (_, Value::Signed(number)) => write!(f, "{number}"),
            // Only the usual NaN has a name; the others keep their bits, in hex.
            (_, Value::Real32(real)) if !real.is_nan() || real.to_bits() == f32::NAN.to_bits() => {
                write!(f, "{real:?}")
            }
            (_, Value::Real64(real)) if !real.is_nan() || real.to_bits() == f64::NAN.to_bits() => {
                write!(f, "{real:?}")
            }
            (Form::Raw(raw), _) if *raw < 10 || (bits <= 16 && kind == Kind::Unsigned) => {
                write!(f, "{raw}")
            }
            (Form::Raw(raw), _) => write!(f, "0x{raw:08X}"),
        }
    }
}
