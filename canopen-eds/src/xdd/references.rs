//! The reference style: parameters, templates and types, which objects name by `uniqueID`.

use std::collections::HashMap;

use canopen_proto::value::DataType;

use super::xml::{self, Element, Source, attribute, child, children};
use crate::{
    error::{Excerpt, Warnings},
    number,
};

/// The longest chain of references that is followed.
const MAX_CHAIN: usize = 16;

/// The empty elements that stand for types.
const TYPES: [(&str, DataType); 19] = [
    ("BOOL", DataType::Boolean),
    ("CHAR", DataType::Integer8),
    ("SINT", DataType::Integer8),
    ("INT", DataType::Integer16),
    ("DINT", DataType::Integer32),
    ("LINT", DataType::Integer64),
    ("USINT", DataType::Unsigned8),
    ("BYTE", DataType::Unsigned8),
    ("UINT", DataType::Unsigned16),
    ("WORD", DataType::Unsigned16),
    ("UDINT", DataType::Unsigned32),
    ("DWORD", DataType::Unsigned32),
    ("ULINT", DataType::Unsigned64),
    ("LWORD", DataType::Unsigned64),
    ("REAL", DataType::Real32),
    ("LREAL", DataType::Real64),
    ("STRING", DataType::VisibleString),
    ("WSTRING", DataType::UnicodeString),
    ("BITSTRING", DataType::OctetString),
];

/// What an element says of an entry, itself or through those that it names.
#[derive(Clone, Copy, Default)]
pub struct Facts<'a> {
    pub label: Option<&'a str>,
    pub data_type: Option<DataType>,
    /// The type of an array's elements.
    pub element_type: Option<DataType>,
    /// Which of the `struct`s read so far is its type.
    structure: Option<usize>,
    pub access: Option<&'a str>,
    pub default: Option<&'a str>,
    pub value: Option<&'a str>,
    pub limits: Option<[Option<&'a str>; 2]>,
    pub unit: Option<&'a str>,
    pub denotation: Option<&'a str>,
    /// CANopenEditor keeps an object that is switched off, and builds the device without it.
    pub is_disabled: bool,
}

impl<'a> Facts<'a> {
    fn of(element: Element<'a>, source: &'a Source) -> Self {
        let value = |name| xml::verbatim(child(element, name)?, "value");
        let basic = |child| TYPES.iter().find(|(name, _)| xml::is(child, name));
        // A value is not scaled here, so a unit with a multiplier would be wrong for it.
        let is_unscaled = |unit: &Element<'_>| {
            attribute(*unit, "multiplier").is_none_or(|factor| factor.parse() == Ok(1.0))
        };
        Self {
            label: source.label(element),
            data_type: element.children().find_map(basic).map(|known| known.1),
            element_type: None,
            structure: None,
            access: attribute(element, "access"),
            default: value("defaultValue"),
            value: value("actualValue"),
            limits: limits(child(element, "allowedValues").unwrap_or(element)),
            unit: child(element, "unit")
                .filter(is_unscaled)
                .and_then(|unit| source.label(unit)),
            denotation: child(element, "denotation").and_then(|it| source.label(it)),
            is_disabled: children(element, "property").any(|property| {
                attribute(property, "name") == Some("CO_disabled")
                    && attribute(property, "value").and_then(number::truth) == Some(true)
            }),
        }
    }

    fn or(self, other: Self) -> Self {
        Self {
            label: self.label.or(other.label),
            data_type: self.data_type.or(other.data_type),
            element_type: self.element_type.or(other.element_type),
            structure: self.structure.or(other.structure),
            access: self.access.or(other.access),
            default: self.default.or(other.default),
            value: self.value.or(other.value),
            limits: self.limits.or(other.limits),
            unit: self.unit.or(other.unit),
            denotation: self.denotation.or(other.denotation),
            is_disabled: self.is_disabled,
        }
    }
}

/// An EDS has one range. Where more is allowed than that holds, there are no limits.
fn limits(allowed: Element<'_>) -> Option<[Option<&str>; 2]> {
    let mut ranges = children(allowed, "range");
    let range = ranges.next()?;
    let bounds = ["minValue", "maxValue"].map(|name| attribute(child(range, name)?, "value"));
    let [min, max] = bounds.map(|bound| bound.and_then(number::plain::<i128>));
    let is_outside =
        |value: i128| min.is_some_and(|min| value < min) || max.is_some_and(|max| value > max);
    let mut values =
        children(allowed, "value").filter_map(|value| number::plain(attribute(value, "value")?));
    let allows_more = ranges.next().is_some() || values.any(is_outside);
    Some(if allows_more { [None; 2] } else { bounds })
}

enum Target<'a> {
    Unread(Element<'a>),
    Reading,
    Read(Box<Facts<'a>>),
}

/// Reads each element once, however many name it.
pub struct References<'a> {
    source: &'a Source,
    targets: HashMap<&'a str, Target<'a>>,
    /// The types of each `struct`'s members.
    structures: Vec<Vec<Option<DataType>>>,
}

impl<'a> References<'a> {
    pub fn new(root: Element<'a>, source: &'a Source, warnings: &mut Warnings) -> Self {
        let mut targets = HashMap::new();
        for element in root.descendants() {
            if let Some(id) = attribute(element, "uniqueID")
                && targets.insert(id, Target::Unread(element)).is_some()
            {
                let (line, id) = (source.line(element), Excerpt(id));
                warn!(warnings, line, "uniqueID {id} is repeated; the last counts");
            }
        }
        Self {
            source,
            targets,
            structures: Vec::new(),
        }
    }

    /// What an object's parameter says, if it names one.
    pub fn of(&mut self, object: Element<'a>, warnings: &mut Warnings) -> Option<Facts<'a>> {
        self.follow(object, "uniqueIDRef", 1, warnings)
    }

    /// The types that a record's `struct` declares, in their order.
    pub fn member_types(&self, record: Option<Facts<'a>>) -> &[Option<DataType>] {
        (record.and_then(|facts| facts.structure)).map_or(&[], |at| &self.structures[at])
    }

    fn follow(
        &mut self,
        from: Element<'a>,
        key: &str,
        depth: usize,
        warnings: &mut Warnings,
    ) -> Option<Facts<'a>> {
        let id = attribute(from, key)?;
        let fault = match self.targets.get(id) {
            Some(Target::Read(facts)) => return Some(**facts),
            Some(&Target::Unread(element)) if depth <= MAX_CHAIN => {
                self.targets.insert(id, Target::Reading);
                let facts = self.read(element, depth + 1, warnings);
                self.targets.insert(id, Target::Read(Box::new(facts)));
                return Some(facts);
            }
            Some(Target::Unread(_)) => "ends too long a chain of references",
            Some(Target::Reading) => "leads back to itself",
            None => "names no element",
        };
        let (line, id) = (self.source.line(from), Excerpt(id));
        warn!(warnings, line, "{key} {id} {fault}, and is not used");
        None
    }

    fn read(&mut self, element: Element<'a>, depth: usize, warnings: &mut Warnings) -> Facts<'a> {
        let own = Facts::of(element, self.source);
        let mut follow = |from: Option<Element<'a>>, key| {
            (from.and_then(|from| self.follow(from, key, depth, warnings))).unwrap_or_default()
        };
        let named_type = follow(child(element, "dataTypeIDRef"), "uniqueIDRef");
        let allowed = follow(child(element, "allowedValues"), "templateIDRef");
        let mut facts = own
            .or(Facts {
                data_type: named_type.data_type,
                element_type: named_type.element_type,
                structure: named_type.structure,
                limits: allowed.limits,
                ..Facts::default()
            })
            .or(follow(Some(element), "templateIDRef"));
        if xml::is(element, "array") || child(element, "count").is_some() {
            facts.element_type = facts.data_type.take();
            facts.structure = None;
        }
        if xml::is(element, "struct") {
            let types = children(element, "varDeclaration")
                .map(|member| self.read(member, depth, warnings).data_type)
                .collect();
            facts.structure = Some(self.structures.len());
            self.structures.push(types);
        }
        facts
    }
}
