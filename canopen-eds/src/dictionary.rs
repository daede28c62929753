//! From a file to a dictionary that runs.

use std::{cmp::Ordering, collections::HashSet};

use canopen_od::{Constant, Description, Dictionary, Entry, ObjectKind, RuntimeDictionary};
use canopen_proto::{Address, NodeId, pdo::Direction, value::DataType};

use crate::{Datum, Eds, Parameter, parameter::counts_used};

impl Eds {
    /// The device as it is at power-on as `node`, or else as the DCF's node: to simulate it, or to
    /// name its objects and decode its PDOs.
    ///
    /// An entry's default is its `ParameterValue`, else its `DefaultValue`. Without either, a count
    /// at sub-index 0 follows from the members, the identity from `[DeviceInfo]`, and the COB-ID of
    /// a service or PDO from the predefined connection set; any other setting is as near to zero as
    /// its limits allow. Every [setting](Parameter::is_setting) is stored. Whatever the file's own
    /// PDOs map is mappable. Limits that no value meets are left out, and so are those of 1001h and
    /// 1003h, which would hide errors.
    pub fn to_dictionary(&self, node: Option<NodeId>) -> RuntimeDictionary {
        let node: Option<NodeId> = node.or(self.commissioning().and_then(|place| place.node));
        let mapped: HashSet<(bool, Address)> =
            self.parameters.iter().filter_map(mapped_by).collect();
        let mut dictionary = RuntimeDictionary::new();
        for members in self
            .parameters
            .chunk_by(|a, b| a.address.index() == b.address.index())
        {
            for parameter in members {
                let (address, access) = (parameter.address, parameter.access);
                let mut entry = Entry::new(address, parameter.data_type, access);
                if parameter.tpdo || (access.is_readable() && mapped.contains(&(true, address))) {
                    entry = entry.mappable(Direction::Transmit);
                }
                if parameter.rpdo || (access.is_writable() && mapped.contains(&(false, address))) {
                    entry = entry.mappable(Direction::Receive);
                }
                if parameter.is_setting() {
                    entry = entry.stored();
                }
                let default: Option<Datum> = power_on(parameter)
                    .cloned()
                    .or_else(|| self.implied(parameter, members))
                    .or_else(|| limit_nearest_zero(parameter));
                let mut description =
                    Description::member(parameter.kind, parameter.object_name(), parameter.name());
                description.unit = parameter.unit();
                description.is_command = parameter.refuses_download();
                description.default = default.as_ref().map(Datum::constant);
                if parameter.has_usable_limits() && !matches!(address.index(), 0x1001 | 0x1003) {
                    description.min = parameter.min().map(Datum::constant);
                    description.max = parameter.max().map(Datum::constant);
                }
                dictionary
                    .insert(entry, description)
                    .expect("a file's addresses are distinct");
            }
        }
        for entry in dictionary.entries().to_vec() {
            dictionary.reset(entry, node);
        }
        dictionary
    }

    /// The power-on value of an entry for which the file gives none.
    fn implied(&self, parameter: &Parameter, members: &[Parameter]) -> Option<Datum> {
        let (index, sub) = (parameter.address.index(), parameter.address.sub());
        let cob_id = |constant: Constant<'_>| {
            let is_cob_id: bool = parameter.data_type == DataType::Unsigned32;
            Datum::from_constant(parameter.data_type, constant)
                .ok()
                .filter(|_| is_cob_id)
        };
        let pdo = u64::from(index & 0x1FF);
        let number: u32 = match (index, sub) {
            (0x1005, 0) => 0x80,
            (0x1012, 0) => 0x100,
            (0x1014, 0) => return cob_id(Constant::NodeRelative(0x80)),
            (0x1018, 1) => self.device_info.vendor_id?,
            (0x1018, 2) => self.device_info.product_code?,
            (0x1018, 3) => self.device_info.revision?,
            (0x1018, 4) => self.commissioning()?.serial_number?,
            (0x1200, 1) => return cob_id(Constant::NodeRelative(0x600)),
            (0x1200, 2) => return cob_id(Constant::NodeRelative(0x580)),
            (0x1400..0x1404, 1) => return cob_id(Constant::NodeRelative(0x200 + 0x100 * pdo)),
            (0x1800..0x1804, 1) => return cob_id(Constant::NodeRelative(0x180 + 0x100 * pdo)),
            (0x1028, 1..) | (0x1201..0x1300, 1 | 2) | (0x1404..0x1600 | 0x1804..0x1A00, 1) => {
                0x8000_0000
            }
            // Zero would have the node start by itself.
            (0x1F80, 0) => 0x04,
            (0x1003, _) => return None,
            (_, 0) if counts_used(index) => members[1..]
                .iter()
                .take_while(|member| mapped_by(member).is_some())
                .count() as u32,
            (_, 0) if parameter.kind != ObjectKind::Variable => {
                members.last()?.address.sub().into()
            }
            _ => return None,
        };
        Datum::unsigned(parameter.data_type, number.into())
    }
}

/// For a setting whose limits rule out zero.
fn limit_nearest_zero(parameter: &Parameter) -> Option<Datum> {
    let zero =
        Datum::from_bytes(parameter.data_type, &vec![0; parameter.data_type.size()?]).ok()?;
    let is_beyond = |limit: &&Datum, side| limit.compare(&zero, None) == Some(side);
    (parameter
        .min()
        .filter(|it| is_beyond(it, Ordering::Greater)))
    .or(parameter.max().filter(|it| is_beyond(it, Ordering::Less)))
    .filter(|_| parameter.is_setting() && parameter.has_usable_limits())
    .cloned()
}

fn power_on(parameter: &Parameter) -> Option<&Datum> {
    parameter.value().or(parameter.default())
}

/// For an entry of a PDO mapping that is in use: whether the PDO transmits, and what it maps.
fn mapped_by(parameter: &Parameter) -> Option<(bool, Address)> {
    let (index, sub) = (parameter.address.index(), parameter.address.sub());
    let is_mapping: bool = index > 0x1003 && counts_used(index) && sub > 0;
    let raw: u64 = power_on(parameter).filter(|_| is_mapping)?.raw(None)?;
    (raw != 0).then_some((
        index >= 0x1A00,
        Address::new((raw >> 16) as u16, (raw >> 8) as u8),
    ))
}
