//! `CANopenObjectList`, as the lists and sections of an EDS.

use std::collections::{BTreeMap, BTreeSet};

use canopen_proto::value::DataType;

use super::{
    Translation,
    references::{Facts, References},
    xml::{self, Element, attribute, children, verbatim},
};
use crate::{Error, dialect::UNIT_REMARK, error::Excerpt, export::list_of, survey::OBJECT_LISTS};

impl<'a> Translation<'a, '_> {
    pub fn objects(
        &mut self,
        list: Element<'a>,
        references: &mut References<'a>,
    ) -> Result<(), Error> {
        let mut objects: Vec<(u16, Element<'a>)> = self.numbered(list, "CANopenObject", "index");
        objects.retain(|&(_, object)| {
            !(references.of(object, self.warnings)).is_some_and(|facts| facts.is_disabled)
        });
        for name in OBJECT_LISTS {
            let listed = || objects.iter().filter(|(index, _)| list_of(*index) == name);
            let indices: BTreeSet<u16> = listed().map(|(index, _)| *index).collect();
            self.section(name, list)?;
            self.key("SupportedObjects", Some(indices.len().to_string()))?;
            for (index, number) in indices.iter().zip(1..) {
                self.key(&format!("{number}"), Some(format!("0x{index:04X}")))?;
            }
            for &(index, object) in listed() {
                self.object(index, object, references)?;
            }
        }
        Ok(())
    }

    /// The children of this name, each with the number in its attribute `key`.
    fn numbered<N: TryFrom<u64>>(
        &mut self,
        parent: Element<'a>,
        name: &'static str,
        key: &str,
    ) -> Vec<(N, Element<'a>)> {
        let with_number = |element| {
            let written = attribute(element, key).unwrap_or_default();
            let number = xml::hex(written);
            if number.is_none() {
                let (line, written) = (self.source.line(element), Excerpt(written));
                warn!(
                    self.warnings,
                    line, "{key} {written} is no hex number in its range; the {name} is left out"
                );
            }
            number.zip(Some(element))
        };
        children(parent, name).filter_map(with_number).collect()
    }

    fn object(
        &mut self,
        index: u16,
        object: Element<'a>,
        references: &mut References<'a>,
    ) -> Result<(), Error> {
        let members: Vec<(u8, Element<'a>)> = self.numbered(object, "CANopenSubObject", "subIndex");
        let facts = references.of(object, self.warnings);
        self.head(&format!("{index:04X}"), object, facts)?;
        let kind = attribute(object, "objectType").and_then(xml::hex::<u8>);
        if members.is_empty() && !matches!(kind, Some(6 | 8 | 9)) {
            return self.entry(object, facts, None);
        }
        self.key("SubNumber", Some(members.len().to_string()))?;
        let declared = attribute(object, "dataType")
            .and_then(xml::hex)
            .and_then(DataType::from_index);
        let element_type = declared
            .filter(|_| kind == Some(8))
            .or(facts.and_then(|facts| facts.element_type));
        let subs = members.iter().map(|&(sub, _)| sub).collect();
        let member_types = by_sub_index(subs, references.member_types(facts));
        for (sub, member) in members {
            let facts = references.of(member, self.warnings);
            self.head(&format!("{index:04X}sub{sub:X}"), member, facts)?;
            let implied = member_types.get(&sub).copied().flatten();
            self.entry(member, facts, element_type.filter(|_| sub > 0).or(implied))?;
        }
        Ok(())
    }

    fn head(
        &mut self,
        section: &str,
        element: Element<'a>,
        facts: Option<Facts<'a>>,
    ) -> Result<(), Error> {
        let hex = |key| attribute(element, key).map(|digits| prefixed(digits, 1));
        self.section(section, element)?;
        self.key(
            "ParameterName",
            attribute(element, "name").or(facts.and_then(|facts| facts.label)),
        )?;
        self.key("ObjectType", hex("objectType"))?;
        self.key("ObjFlags", hex("objFlags"))
    }

    fn entry(
        &mut self,
        element: Element<'a>,
        parameter: Option<Facts<'a>>,
        implied: Option<DataType>,
    ) -> Result<(), Error> {
        let facts = parameter.unwrap_or_default();
        let [min, max] = facts.limits.unwrap_or_default();
        let values = [
            ("LowLimit", "lowLimit", min),
            ("HighLimit", "highLimit", max),
            ("DefaultValue", "defaultValue", facts.default),
            ("ParameterValue", "actualValue", facts.value),
        ]
        .map(|(key, name, referred)| (key, self.choose(element, name, referred)));

        // The names of types cannot express 24 bits or a time, so the number wins.
        let inline = attribute(element, "dataType");
        let data_type = match (inline, facts.data_type.or(implied)) {
            (Some(digits), _) => xml::hex(digits).and_then(DataType::from_index),
            (_, Some(DataType::OctetString)) if values[2].1.is_none() => Some(DataType::Domain),
            (_, referred) => referred,
        };
        let number = data_type.map(|known| format!("0x{:04X}", known.index()));
        self.key(
            "DataType",
            number.or(inline.map(|digits| prefixed(digits, 4))),
        )?;

        let mapping = attribute(element, "PDOmapping")
            .unwrap_or("no")
            .to_ascii_lowercase();
        let own_access = attribute(element, "accessType");
        if let Some((own, referred)) = own_access.zip(facts.access)
            && rights(own) != rights(referred)
        {
            let (own, referred) = (Excerpt(own), Excerpt(referred));
            warn!(
                self.warnings,
                self.line, "accessType {own} is not used: the parameter has {referred}"
            );
        }
        let access = (facts.access.or(own_access)).or(parameter.map(|_| "read"));
        self.key(
            "AccessType",
            access.map(|access| access_type(access, &mapping)),
        )?;
        let is_text = matches!(
            data_type,
            Some(DataType::VisibleString | DataType::UnicodeString)
        );
        let is_number = !is_text
            && !matches!(
                data_type,
                None | Some(DataType::Domain | DataType::OctetString)
            );
        for (key, value) in values {
            let value = if is_number {
                self.number(key, value)
            } else {
                value
            };
            let value = value.map(|value| {
                if is_text {
                    value.into()
                } else {
                    node_id_first(self.trimmed(value))
                }
            });
            self.key(key, value.filter(|value| !value.is_empty()))?;
        }
        let is_mappable = match &*mapping {
            "no" => "0",
            "default" | "optional" | "tpdo" | "rpdo" => "1",
            other => other,
        };
        self.key("PDOMapping", Some(is_mappable))?;
        self.key(
            "Denotation",
            facts.denotation.or(attribute(element, "denotation")),
        )?;
        self.key(UNIT_REMARK, facts.unit)
    }

    /// Blanks count towards the size, as many objects may name one parameter that is full of them.
    fn trimmed(&mut self, value: &'a str) -> &'a str {
        let trimmed = value.trim();
        self.dropped += value.len() - trimmed.len();
        trimmed
    }

    /// The parameter's value, or else the object's own.
    fn choose(
        &mut self,
        element: Element<'a>,
        name: &str,
        referred: Option<&'a str>,
    ) -> Option<&'a str> {
        let inline = verbatim(element, name);
        if let Some((inline, referred)) = inline.zip(referred).filter(|(a, b)| a != b) {
            let (inline, referred) = (Excerpt(inline), Excerpt(referred));
            warn!(
                self.warnings,
                self.line, "{name} {inline} is not used: the parameter has {referred}"
            );
        }
        referred.or(inline)
    }
}

/// A `struct` has no sub-indices, so its members count only if they pair off with the record's, with or
/// without sub-index 0.
fn by_sub_index(
    mut subs: BTreeSet<u8>,
    types: &[Option<DataType>],
) -> BTreeMap<u8, Option<DataType>> {
    if types.len() < subs.len() || types.first() != Some(&Some(DataType::Unsigned8)) {
        subs.remove(&0);
    }
    if subs.len() != types.len() {
        return BTreeMap::new();
    }
    subs.into_iter().zip(types.iter().copied()).collect()
}

/// CiA 306 has only `$NODEID+0x80`, and other tools hold to that.
fn node_id_first(value: &str) -> String {
    match value.split_once('+') {
        Some((offset, node)) if node.trim().eq_ignore_ascii_case("$NODEID") => {
            format!("$NODEID+{}", offset.trim())
        }
        _ => value.into(),
    }
}

/// What is no number stays as it is, and draws its warning later.
fn prefixed(digits: &str, width: usize) -> String {
    xml::hex::<u32>(digits).map_or(digits.into(), |number| format!("0x{number:0width$X}"))
}

/// Whether an entry is read, written or both, in either style's spelling.
fn rights(access: &str) -> String {
    let access = access.to_ascii_lowercase();
    match access_type(&access, "") {
        "rwr" | "rww" => "rw",
        "const" => "ro",
        other => other,
    }
    .into()
}

fn access_type<'a>(access: &'a str, mapping: &str) -> &'a str {
    match (&*access.to_ascii_lowercase(), mapping) {
        ("read", _) => "ro",
        ("write", _) => "wo",
        ("readwriteinput", _) | ("readwrite" | "rw", "tpdo") => "rwr",
        ("readwriteoutput", _) | ("readwrite" | "rw", "rpdo") => "rww",
        ("readwrite", _) => "rw",
        _ => access,
    }
}
