//! Checks of the file as a whole. They only warn.

use std::collections::BTreeMap;

use crate::{
    Parameter,
    document::{Document, Part, Role, Section},
    error::{Excerpt, Warnings},
    keys::count,
    objects::numbered,
};

pub const OBJECT_LISTS: [&str; 3] = ["MandatoryObjects", "OptionalObjects", "ManufacturerObjects"];

pub fn check(document: &Document, parameters: &[Parameter], warnings: &mut Warnings) {
    let exists = |index: u16| {
        parameters
            .binary_search_by_key(&index, |entry| entry.address.index())
            .is_ok()
    };
    for index in [0x1000, 0x1001, 0x1018]
        .into_iter()
        .filter(|&index| !exists(index))
    {
        warn!(warnings, 1, "the mandatory object {index:04X}h is missing");
    }
    let lists: Vec<Section<'_>> = OBJECT_LISTS
        .into_iter()
        .filter_map(|name| document.named(name))
        .collect();
    let mut listed: BTreeMap<u16, usize> = BTreeMap::new();
    for &list in &lists {
        for pair in numbered(list, "SupportedObjects", warnings) {
            listed.extend(count(Some(pair), warnings).map(|index: u16| (index, pair.line)));
        }
    }
    for (&index, &line) in listed
        .iter()
        .filter(|(index, _)| **index >= 0x1000 && !exists(**index))
    {
        warn!(warnings, line, "{index:04X}h is listed but not described");
    }
    for (role, section) in document.sections() {
        match role {
            Role::Object(index @ 0x1000.., Part::Head)
                if !lists.is_empty() && !listed.contains_key(index) =>
            {
                warn!(
                    warnings,
                    section.line(),
                    "{index:04X}h is in no list of objects; it is used all the same"
                );
            }
            Role::Other(name)
                if section
                    .get("DataType")
                    .or(section.get("ParameterName"))
                    .is_some() =>
            {
                let is_module: bool = matches!(name.as_bytes(), [b'm', b'0'..=b'9', ..]);
                let cause: &str = if is_module {
                    "belongs to a module"
                } else {
                    "is no index or sub-index"
                };
                warn!(
                    warnings,
                    section.line(),
                    "section {} {cause}; it is kept but adds no entry",
                    Excerpt(name)
                );
            }
            _ => {}
        }
    }
}
