//! The PDOs that `CompactPDO` lets a file leave out.

use std::collections::BTreeSet;

use canopen_od::{Access, Constant, ObjectKind};
use canopen_proto::{Address, value::DataType};

use crate::{
    Datum, DeviceInfo, Parameter,
    document::{Document, Role},
    error::Warnings,
    keys::count,
    objects::count_entry,
};

/// Sub-indices 1 to 6 of a communication parameter, which bits 0 to 5 of `CompactPDO` announce.
const COMMUNICATION: [(&str, DataType); 6] = [
    ("COB-ID", DataType::Unsigned32),
    ("Transmission type", DataType::Unsigned8),
    ("Inhibit time", DataType::Unsigned16),
    ("Compatibility entry", DataType::Unsigned8),
    ("Event timer", DataType::Unsigned16),
    ("SYNC start value", DataType::Unsigned8),
];

/// Adds the lowest free PDOs until there are as many as `[DeviceInfo]` counts, and the mapping
/// of every PDO that has none.
pub fn add_pdos(
    parameters: &mut Vec<Parameter>,
    info: &DeviceInfo,
    document: &Document,
    warnings: &mut Warnings,
) {
    let Some(section) = document.named("DeviceInfo") else {
        return;
    };
    let mask: u8 = count(section.get("CompactPDO"), warnings).unwrap_or(0);
    let indices: BTreeSet<u16> = (document.sections())
        .filter_map(|(role, _)| match *role {
            Role::Object(index, _) => Some(index),
            Role::Other(_) => None,
        })
        .collect();
    let mappings: u8 = 64
        / info
            .granularity
            .filter(|&bits| bits > 0)
            .unwrap_or(8)
            .min(64);
    for (label, key, declared, first, cob_id) in [
        ("RPDO", "NrOfRXPDO", info.rpdos, 0x1400, 0x200),
        ("TPDO", "NrOfTXPDO", info.tpdos, 0x1800, 0x180),
    ] {
        let described: usize = indices.range(first..first + 0x200).count();
        let declared: usize = declared.map_or(described, usize::from);
        if declared < described || (declared > described && mask == 0) {
            let line: usize = section.get(key).map_or(section.line(), |pair| pair.line);
            warn!(
                warnings,
                line, "{key} is {declared}, but {described} are described"
            );
        }
        let mut missing: usize = declared.saturating_sub(described);
        for number in (0..0x200).filter(|_| mask != 0) {
            let (index, name) = (first + number, format!("{label} {}", number + 1));
            if !indices.contains(&index) {
                if missing == 0 {
                    continue;
                }
                missing -= 1;
                let cob_id = match u64::from(number) {
                    number @ 0..4 => Constant::NodeRelative(cob_id + 0x100 * number),
                    _ => Constant::Raw(0x8000_0000),
                };
                let present = (1..)
                    .zip(COMMUNICATION)
                    .filter(|(sub, _)| mask >> (sub - 1) & 1 == 1);
                let members = present.map(|(sub, (name, data_type))| Parameter {
                    default: Datum::from_constant(data_type, cob_id)
                        .ok()
                        .filter(|_| sub == 1),
                    ..Parameter::new(Address::new(index, sub), name, data_type, Access::ReadWrite)
                });
                add_record(
                    parameters,
                    index,
                    &format!("{name} communication parameter"),
                    members.collect(),
                );
            }
            let index: u16 = index + 0x200;
            if !indices.contains(&index) {
                let members = (1..=mappings).map(|sub| {
                    let name: String = format!("Mapped object {sub}");
                    Parameter::new(
                        Address::new(index, sub),
                        &name,
                        DataType::Unsigned32,
                        Access::ReadWrite,
                    )
                });
                add_record(
                    parameters,
                    index,
                    &format!("{name} mapping parameter"),
                    members.collect(),
                );
            }
        }
    }
    if mask != 0 {
        parameters.sort_by_key(Parameter::address);
    }
}

fn add_record(parameters: &mut Vec<Parameter>, index: u16, name: &str, members: Vec<Parameter>) {
    let highest: u8 = members.last().map_or(0, |member| member.address.sub());
    let all = [count_entry(index, highest)].into_iter().chain(members);
    parameters.extend(all.map(|member| Parameter {
        object_name: name.into(),
        kind: ObjectKind::Record,
        ..member
    }));
}
