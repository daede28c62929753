//! PDOs that no device could run as the file describes them.

use canopen_proto::Address;

use crate::{
    Parameter,
    document::{Document, Part, Role},
    error::Warnings,
};

/// Bit 31 switches a PDO off, and bits 29 and 30 are no part of its identifier.
const OFF_OR_IDENTIFIER: u64 = 0x9FFF_FFFF;

pub fn check(document: &Document, parameters: &[Parameter], warnings: &mut Warnings) {
    let find = |address: Address| {
        let position = parameters.binary_search_by_key(&address, Parameter::address);
        position.ok().map(|position| &parameters[position])
    };
    for entry in parameters {
        let (index, sub) = (entry.address.index(), entry.address.sub());
        let pdo = || {
            let kind = if index < 0x1800 { "RPDO" } else { "TPDO" };
            format!("{kind} {} ({})", (index & 0x1FF) + 1, entry.address)
        };
        match (index, sub) {
            (0x1400..0x1600 | 0x1800..0x1A00, 1)
                if number(entry).is_some_and(|raw| raw & OFF_OR_IDENTIFIER == 0) =>
            {
                let (line, pdo) = (line(document, entry), pdo());
                warn!(warnings, line, "{pdo} is on with COB-ID 0, which is NMT's");
            }
            (0x1600..0x1800 | 0x1A00..0x1C00, 1..) if let Some(raw) = number(entry) => {
                let count = find(Address::new(index, 0)).and_then(number);
                // A count above 64 stands for an MPDO.
                let is_used = count.is_none_or(|count| (sub.into()..=64).contains(&count));
                let mapped = Address::new((raw >> 16) as u16, (raw >> 8) as u8);
                // The indices of the data types stand for gaps.
                if is_used && raw as u8 != 0 && mapped.index() >= 0x20 && find(mapped).is_none() {
                    let (line, pdo) = (line(document, entry), pdo());
                    warn!(
                        warnings,
                        line, "{pdo} maps {mapped}, which the file does not have"
                    );
                }
            }
            _ => {}
        }
    }
}

/// The value at power-on, if it is the same on every node.
fn number(entry: &Parameter) -> Option<u64> {
    let datum = entry.value().or(entry.default())?;
    datum.raw(None).filter(|_| !datum.is_node_relative())
}

fn line(document: &Document, entry: &Parameter) -> usize {
    let head = Role::Object(entry.address.index(), Part::Head);
    let section = (document.section(&Role::sub(entry.address))).or(document.section(&head));
    let key = if entry.value().is_some() {
        "ParameterValue"
    } else {
        "DefaultValue"
    };
    section.map_or(1, |section| {
        section.get(key).map_or(section.line(), |pair| pair.line)
    })
}
