//! The keys of one object or sub-index section, and the entry that they describe.

use std::sync::Arc;

use canopen_od::Access;
use canopen_proto::{Address, NodeId, value::DataType};

use crate::{
    Parameter, dialect,
    document::{Document, Pair, Part, Role, Section},
    error::{Excerpt, Warnings},
    number::{self, Sum},
    text,
};

macro_rules! keys {
    ($($field:ident: $name:expr,)*) => {
        #[derive(Default, Clone, Copy)]
        pub struct Keys<'a> {
            pub line: usize,
            $(pub $field: Option<Pair<'a>>,)*
        }

        impl<'a> Keys<'a> {
            fn slot(&mut self, key: &str) -> Option<&mut Option<Pair<'a>>> {
                $(if key.eq_ignore_ascii_case($name) { return Some(&mut self.$field); })*
                None
            }
        }
    };
}

keys! {
    name: "ParameterName",
    object_type: "ObjectType",
    data_type: "DataType",
    access: "AccessType",
    default: "DefaultValue",
    mappable: "PDOMapping",
    min: "LowLimit",
    max: "HighLimit",
    flags: "ObjFlags",
    sub_number: "SubNumber",
    value: "ParameterValue",
    compact: "CompactSubObj",
    unit: "Unit",
    unit_remark: dialect::UNIT_REMARK,
    bits_remark: dialect::BITS_REMARK,
    denotation: "Denotation",
    upload_file: "UploadFile",
    download_file: "DownloadFile",
}

/// A count or flag, with a warning if it is none.
pub fn count<N: TryFrom<i128>>(pair: Option<Pair<'_>>, warnings: &mut Warnings) -> Option<N> {
    let pair: Pair<'_> = filled(pair)?;
    let number: Option<N> = number::plain(pair.value);
    if number.is_none() {
        let (key, value) = (pair.key.escape_debug(), Excerpt(pair.value));
        warn!(
            warnings,
            pair.line, "{key} {value} is not a number in its range, and is not used"
        );
    }
    number
}

pub fn filled(pair: Option<Pair<'_>>) -> Option<Pair<'_>> {
    pair.filter(|pair| !text::token(pair.value).is_empty())
}

pub fn label(pair: Option<Pair<'_>>, warnings: &mut Warnings) -> Option<Arc<str>> {
    let bytes = text::read_bytes(pair?, warnings);
    (!bytes.is_empty()).then(|| String::from_utf8_lossy(&bytes).into())
}

impl<'a> Keys<'a> {
    pub fn read(section: Section<'a>, warnings: &mut Warnings) -> Self {
        let mut keys = Self {
            line: section.line(),
            ..Self::default()
        };
        for pair in section.pairs() {
            let slot: Option<&mut Option<Pair<'_>>> = match keys.slot(pair.key) {
                Some(slot) => Some(slot),
                None => {
                    let joined: String = pair.key.replace([' ', '_', '-'], "");
                    keys.slot(&joined).inspect(|_| {
                        warn!(
                            warnings,
                            pair.line,
                            "{} is read as {joined}",
                            Excerpt(pair.key)
                        );
                    })
                }
            };
            if let Some(earlier) = slot.and_then(|slot| slot.replace(pair)) {
                pair.warn_replaces(earlier, warnings);
            }
        }
        keys
    }

    /// The entry, as if it were a variable. `implied` is the type that its place suggests.
    pub fn parameter(
        &self,
        address: Address,
        implied: Option<DataType>,
        document: &Document,
        warnings: &mut Warnings,
    ) -> Parameter {
        let name: Arc<str> = label(self.name, warnings).unwrap_or_else(|| {
            warn!(warnings, self.line, "{address} has no ParameterName");
            address.to_string().into()
        });
        let data_type: DataType = match filled(self.data_type) {
            Some(pair) => declared_type(pair, document, warnings),
            None => self.assumed_type(address, implied, warnings),
        };
        let (access, tpdo, rpdo) = self.access(address, warnings);
        let mappable: bool = count::<u32>(self.mappable, warnings).is_some_and(|flag| flag != 0);
        let has_bits = self.bits_remark.is_some();
        let mut limit = |pair: Option<Pair<'_>>| {
            let pair: Pair<'_> = filled(pair)?;
            if data_type.size().is_none() {
                warn!(
                    warnings,
                    pair.line,
                    "a {data_type} has no limits; {} is not used",
                    Excerpt(pair.value)
                );
                return None;
            }
            dialect::read(data_type, pair, has_bits, true, warnings)
        };
        let parameter = Parameter {
            min: limit(self.min),
            max: limit(self.max),
            default: self
                .default
                .and_then(|pair| dialect::read(data_type, pair, has_bits, false, warnings)),
            value: self
                .value
                .and_then(|pair| dialect::read(data_type, pair, has_bits, false, warnings)),
            tpdo: mappable && tpdo,
            rpdo: mappable && rpdo,
            flags: count(self.flags, warnings).unwrap_or(0),
            unit: label(self.unit.or(self.unit_remark), warnings),
            denotation: label(self.denotation, warnings),
            upload_file: label(self.upload_file, warnings),
            download_file: label(self.download_file, warnings),
            ..Parameter::new(address, &name, data_type, access)
        };
        self.check_limits(&parameter, warnings);
        parameter
    }

    fn assumed_type(
        &self,
        address: Address,
        implied: Option<DataType>,
        warnings: &mut Warnings,
    ) -> DataType {
        if self.object_type.and_then(|pair| number::plain(pair.value)) == Some(2) {
            return DataType::Domain;
        }
        let sample: Option<&str> = filled(self.default)
            .or(filled(self.value))
            .map(|pair| text::token(pair.value));
        let holding = |token: &str| match Sum::parse(token, true) {
            Some(sum) => [
                DataType::Unsigned32,
                DataType::Integer32,
                DataType::Unsigned64,
            ]
            .into_iter()
            .find(|&data_type| sum.exact(data_type).is_some())
            .unwrap_or(DataType::Integer64),
            None if number::real(token, DataType::Real32).is_some() => DataType::Real32,
            None => DataType::VisibleString,
        };
        let standard: Option<DataType> =
            canopen_od::standard::describe(address).map(|(data_type, _)| data_type);
        let data_type: DataType =
            (implied.or(standard).or(sample.map(holding))).unwrap_or(DataType::Domain);
        warn!(
            warnings,
            self.line, "{address} has no DataType; {data_type} is assumed"
        );
        data_type
    }

    /// The access, and whether it suits TPDOs and RPDOs.
    fn access(&self, address: Address, warnings: &mut Warnings) -> (Access, bool, bool) {
        let written: &str = self.access.map_or("", |pair| text::token(pair.value));
        let letters = written.chars().filter(char::is_ascii_alphabetic);
        match letters.collect::<String>().to_ascii_lowercase().as_str() {
            "const" | "constant" => (Access::Const, true, false),
            "ro" | "r" | "readonly" => (Access::ReadOnly, true, false),
            "wo" | "w" | "writeonly" => (Access::WriteOnly, false, true),
            "rw" | "readwrite" => (Access::ReadWrite, true, true),
            "rwr" => (Access::ReadWrite, true, false),
            "rww" => (Access::ReadWrite, false, true),
            _ => {
                let (line, written) = (
                    self.access.map_or(self.line, |pair| pair.line),
                    Excerpt(written),
                );
                warn!(
                    warnings,
                    line, "{address} has no known AccessType ({written}); ro is assumed"
                );
                (Access::ReadOnly, true, false)
            }
        }
    }

    fn check_limits(&self, parameter: &Parameter, warnings: &mut Warnings) {
        let address: Address = parameter.address;
        if !parameter.has_usable_limits() {
            let line: usize = self.max.map_or(self.line, |pair| pair.line);
            return warn!(
                warnings,
                line, "no value of {address} is within its limits; they are not enforced"
            );
        }
        for (pair, datum) in [
            (self.default, parameter.default()),
            (self.value, parameter.value()),
        ] {
            if let Some((pair, datum)) = pair.zip(datum)
                && !parameter.allows(datum, NodeId::MIN)
            {
                let key = pair.key.escape_debug();
                warn!(
                    warnings,
                    pair.line, "{key} {datum} of {address} is outside its limits"
                );
            }
        }
    }
}

fn declared_type(pair: Pair<'_>, document: &Document, warnings: &mut Warnings) -> DataType {
    let (token, written) = (text::token(pair.value), Excerpt(pair.value));
    // The standard prints type numbers as four hex digits, and people copy them without `0x`.
    let padded: Option<u16> = (token.len() == 4 && token.starts_with("00"))
        .then(|| u16::from_str_radix(token, 16).ok())
        .flatten();
    if padded.is_some_and(|index| index > 9) {
        warn!(warnings, pair.line, "DataType {written} is read as hex");
    }
    let index: Option<u16> = padded.or_else(|| number::plain(token));
    if let Some(data_type) = index.and_then(DataType::from_index) {
        return data_type;
    }
    let named = (1..0x20)
        .filter_map(DataType::from_index)
        .find(|known| known.name().eq_ignore_ascii_case(token));
    let data_type: DataType = named
        .or_else(|| alias(index?, document))
        .unwrap_or(DataType::Domain);
    warn!(
        warnings,
        pair.line, "DataType {written} is no basic type's number; read as {data_type}"
    );
    data_type
}

/// CanFestival defines a type with limits from A0h on, and names its base type in sub-index 1.
fn alias(index: u16, document: &Document) -> Option<DataType> {
    let base: Section<'_> = document.section(&Role::Object(index, Part::Sub(1)))?;
    // Bounded, since every entry of the type asks again.
    let base: Pair<'_> = base
        .find_early("DefaultValue")
        .filter(|_| (0xA0..0x260).contains(&index))?;
    DataType::from_index(number::plain(base.value)?)
}
