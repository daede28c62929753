//! From the sections of each index to its entries.

use std::{collections::BTreeMap, sync::Arc};

use canopen_od::{Access, ObjectKind};
use canopen_proto::{Address, value::DataType};

use crate::{
    Datum, Eds, Error, Parameter, dialect,
    document::{Document, Pair, Part, Role, Section, is_comment},
    error::{Excerpt, Warnings},
    keys::{Keys, count, filled, label},
    number::Sum,
    parameter::counts_used,
};

type Members = BTreeMap<u8, Parameter>;

/// Every entry that has a section or is part of a compact array, sorted.
pub fn read(document: &Document, warnings: &mut Warnings) -> Result<Vec<Parameter>, Error> {
    let sections: Vec<(u16, Part, Section<'_>)> = (document.sections())
        .filter_map(|(role, section)| match *role {
            Role::Object(index, part) => Some((index, part, section)),
            Role::Other(_) => None,
        })
        .collect();
    let mut parameters: Vec<Parameter> = Vec::with_capacity(sections.len());
    let mut weight: usize = 0;
    for sections in sections.chunk_by(|a, b| a.0 == b.0) {
        let mut object = Object::gather(sections, document, warnings);
        for parameter in object.entries()?.into_values() {
            weight += parameter.weight();
            parameters.push(parameter);
        }
        if parameters.len() > Eds::MAX_ENTRIES || weight > Eds::MAX_EXPANDED_BYTES {
            return Err(Error::TooManyEntries { line: object.line });
        }
    }
    Ok(parameters)
}

struct Object<'a> {
    index: u16,
    line: usize,
    head: Option<Keys<'a>>,
    subs: Vec<(u8, Keys<'a>)>,
    lists: Vec<(Part, Section<'a>)>,
    document: &'a Document,
    warnings: &'a mut Warnings,
}

impl<'a> Object<'a> {
    fn gather(
        sections: &[(u16, Part, Section<'a>)],
        document: &'a Document,
        warnings: &'a mut Warnings,
    ) -> Self {
        let (index, _, first) = sections[0];
        let mut object = Self {
            index,
            line: first.line(),
            head: None,
            subs: Vec::new(),
            lists: Vec::new(),
            document,
            warnings,
        };
        for &(_, part, section) in sections {
            match part {
                Part::Head => object.head = Some(Keys::read(section, object.warnings)),
                Part::Sub(sub) => object
                    .subs
                    .push((sub, Keys::read(section, object.warnings))),
                list => object.lists.push((list, section)),
            }
        }
        object
    }

    fn entries(&mut self) -> Result<Members, Error> {
        let (index, line, head) = (self.index, self.line, self.head.unwrap_or_default());
        let object_type: Option<u8> = count(head.object_type, self.warnings);
        let compact: u8 = count(head.compact, self.warnings).unwrap_or(0);
        let is_compound: bool = matches!(object_type, Some(6 | 8 | 9));
        if let [(0, zero)] = self.subs[..]
            && !is_compound
            && compact == 0
            && filled(head.data_type).is_some()
            && filled(zero.data_type).is_none()
        {
            warn!(
                self.warnings,
                zero.line, "{index:04X}h is a variable; this section is not used"
            );
            self.subs.clear();
        }
        let has_members: bool = compact > 0 || !self.subs.is_empty();
        let is_type: bool = index < 0x260 && (has_members || matches!(object_type, Some(5 | 6)));
        if is_type {
            return Ok(Members::new());
        }
        let is_hollow: bool = !has_members
            && (self.head.is_none()
                || ((is_compound || object_type == Some(0)) && filled(head.data_type).is_none()));
        if index == 0 || is_hollow {
            warn!(
                self.warnings,
                line, "{index:04X}h describes no entry, and is left out"
            );
            return Ok(Members::new());
        }
        if self.head.is_none() {
            warn!(
                self.warnings,
                line, "{index:04X}h has sub-indices but no section of its own"
            );
        } else if has_members != is_compound || !matches!(object_type, None | Some(2 | 7..=9)) {
            let shape: &str = if has_members {
                "an object with sub-indices"
            } else {
                "a variable"
            };
            warn!(
                self.warnings,
                line, "{index:04X}h is read as {shape}, despite its ObjectType"
            );
        }
        let mut members: Members = if has_members {
            let is_array: bool = object_type == Some(8) || (compact > 0 && object_type != Some(9));
            self.compound(&head, compact, is_array)?
        } else {
            Members::from([(0, self.parameter(&head, 0, None))])
        };
        for (part, section) in std::mem::take(&mut self.lists) {
            self.apply_list(part, section, &mut members);
        }
        Ok(members)
    }

    fn parameter(&mut self, keys: &Keys<'_>, sub: u8, implied: Option<DataType>) -> Parameter {
        keys.parameter(
            Address::new(self.index, sub),
            implied,
            self.document,
            self.warnings,
        )
    }

    fn compound(&mut self, head: &Keys<'_>, compact: u8, is_array: bool) -> Result<Members, Error> {
        let (index, line) = (self.index, self.line);
        let name: Arc<str> =
            label(head.name, self.warnings).unwrap_or_else(|| format!("{index:04X}h").into());
        let flags: u32 = count(head.flags, self.warnings).unwrap_or(0);
        let mut members = Members::new();
        let mut element_type: Option<DataType> = None;
        if compact > 0 {
            let template: Parameter = self.parameter(head, 1, None);
            if template.weight() * usize::from(compact) > Eds::MAX_EXPANDED_BYTES {
                return Err(Error::TooManyEntries { line });
            }
            element_type = Some(template.data_type);
            members.extend((1..=compact).map(|sub| {
                let (address, name) = (Address::new(index, sub), format!("{name} {sub}").into());
                (
                    sub,
                    Parameter {
                        address,
                        name,
                        ..template.clone()
                    },
                )
            }));
        } else {
            self.check_head(head);
        }
        for (sub, mut keys) in std::mem::take(&mut self.subs) {
            if sub > 0 {
                keys.data_type = filled(keys.data_type).or(head
                    .data_type
                    .filter(|pair| is_array && pair.value.len() < 64));
                keys.access =
                    filled(keys.access).or(head.access.filter(|pair| pair.value.len() < 64));
            }
            let implied: Option<DataType> = if sub == 0 {
                Some(DataType::Unsigned8)
            } else {
                element_type
            };
            let mut member: Parameter = self.parameter(&keys, sub, implied);
            if let Some(compact) = members
                .remove(&sub)
                .filter(|compact| compact.data_type == member.data_type)
            {
                member.default = member.default.or(compact.default);
                member.min = member.min.or(compact.min);
                member.max = member.max.or(compact.max);
            }
            element_type = element_type.or((is_array && sub > 0).then_some(member.data_type));
            members.insert(sub, member);
        }
        let highest: u8 = members.keys().next_back().copied().unwrap_or(0);
        members.entry(0).or_insert_with(|| {
            if compact == 0 {
                warn!(
                    self.warnings,
                    line, "{index:04X}h has no sub-index 0; one is added"
                );
            }
            count_entry(index, highest)
        });
        for member in members.values_mut() {
            member.object_name = name.clone();
            member.kind = if is_array {
                ObjectKind::Array
            } else {
                ObjectKind::Record
            };
            member.flags |= flags;
        }
        Ok(members)
    }

    /// The head of an object whose members have sections.
    fn check_head(&mut self, head: &Keys<'_>) {
        let (index, found) = (self.index, self.subs.len());
        if let Some(pair) = head.sub_number
            && let Some(declared) = count::<usize>(Some(pair), self.warnings)
            && declared != found
        {
            warn!(
                self.warnings,
                pair.line, "SubNumber is {declared}, but {index:04X}h has {found} sub-indices"
            );
        }
        for pair in [head.default, head.value, head.min, head.max]
            .into_iter()
            .filter_map(filled)
        {
            let (key, value) = (pair.key.escape_debug(), Excerpt(pair.value));
            warn!(
                self.warnings,
                pair.line, "{key} {value} is not used: {index:04X}h has sub-indices"
            );
        }
    }

    /// `[2000Name]`, `[2000Value]` or `[2000Denotation]`.
    fn apply_list(&mut self, part: Part, section: Section<'_>, members: &mut Members) {
        let index: u16 = self.index;
        let has_bits = section.get(dialect::BITS_REMARK).is_some();
        for pair in numbered(section, "NrOfEntries", self.warnings) {
            let Some(member) = list_key(pair.key).and_then(|sub| members.get_mut(&sub)) else {
                let (key, value) = (Excerpt(pair.key), Excerpt(pair.value));
                warn!(
                    self.warnings,
                    pair.line, "{index:04X}h has no sub-index {key}; {value} is not used"
                );
                continue;
            };
            match part {
                Part::Names => {
                    member.name = label(Some(pair), self.warnings).unwrap_or(member.name.clone())
                }
                Part::Denotations => member.denotation = label(Some(pair), self.warnings),
                _ => {
                    let Some(value) =
                        dialect::read(member.data_type, pair, has_bits, false, self.warnings)
                    else {
                        continue;
                    };
                    if member
                        .value
                        .replace(value.clone())
                        .is_some_and(|old| old != value)
                    {
                        warn!(
                            self.warnings,
                            pair.line, "this replaces another value of {}", member.address
                        );
                    }
                }
            }
        }
    }
}

/// The sub-index that a key of a list stands for.
pub fn list_key(key: &str) -> Option<u8> {
    Sum::parse(key, false)
        .filter(|sum| !sum.node_relative)?
        .value
        .try_into()
        .ok()
}

/// The items of a list, with a warning if the key `counter` miscounts them.
pub fn numbered<'a>(section: Section<'a>, counter: &str, warnings: &mut Warnings) -> Vec<Pair<'a>> {
    section.warn_of_repeats(warnings);
    let items: Vec<Pair<'a>> = section
        .pairs()
        .filter(|pair| !pair.key.eq_ignore_ascii_case(counter) && !is_comment(pair.key))
        .collect();
    if let Some(pair) = section.get(counter)
        && let Some(declared) = count::<usize>(Some(pair), warnings)
        && declared != items.len()
    {
        warn!(
            warnings,
            pair.line,
            "{counter} is {declared}, but {} are listed",
            items.len()
        );
    }
    items
}

/// The sub-index 0 that a file implies.
pub fn count_entry(index: u16, highest: u8) -> Parameter {
    let (name, access, count) = match index {
        0x1003 => ("Number of errors", Access::ReadWrite, Some(0)),
        _ if counts_used(index) => ("Number of mapped objects", Access::ReadWrite, None),
        _ => (
            "Highest sub-index supported",
            Access::ReadOnly,
            Some(highest),
        ),
    };
    Parameter {
        default: count.and_then(|count| Datum::unsigned(DataType::Unsigned8, count.into())),
        ..Parameter::new(Address::new(index, 0), name, DataType::Unsigned8, access)
    }
}
