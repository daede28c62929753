//! The roles of the objects in a concise DCF, which has no names or types.

use std::{collections::BTreeMap, fmt::Write};

use canopen_eds::{ConciseDcf, Eds};
use canopen_od::standard;
use canopen_proto::{Address, NodeId, value::DataType};

use crate::{
    Error,
    plan::{Values, left_out},
    profile::{
        Profiles, Role,
        drive::CONTROLWORD,
        roles::{Roles, locate},
    },
};

impl Profiles {
    /// As [`ConciseDcf::from_dcf`], less the profile's commands and another node's node-ID and bit
    /// rate. Outputs are there only `with_outputs`: after the settings, and controlwords last. It
    /// also gives the objects that are left out although the file changes them.
    pub fn to_concise(
        &self,
        dcf: &Eds,
        node: NodeId,
        with_outputs: bool,
    ) -> Result<(ConciseDcf, Vec<Address>), Error> {
        let failure = |cause| Error::Description { node, cause };
        let roles = Roles::find(node, dcf, self.recognise_file(dcf, node)?, |_| Ok(None))?;
        let rank = |address: Address| match roles.of(address) {
            Role::Output | Role::Preset if !with_outputs => None,
            Role::Output if locate(address).is_some_and(|it| it.1 == CONTROLWORD) => Some(2),
            Role::Output | Role::Preset => Some(1),
            _ if !roles.is_written_at_boot(address, dcf, node) => None,
            _ if address.index() == 0x1020 => Some(3),
            _ => Some(0),
        };
        let all = ConciseDcf::from_dcf(dcf, node).map_err(failure)?;
        let mut writes = Vec::from_iter(all.writes().filter(|it| rank(it.0).is_some()));
        writes.sort_by_key(|it| rank(it.0));
        let mut concise = ConciseDcf::default();
        for (address, data) in writes {
            concise.push(address, data).map_err(failure)?;
        }
        let mut rest = left_out(dcf, node, self)?;
        rest.retain(|&address| rank(address).is_none());
        Ok((concise, rest))
    }
}

/// A concise DCF, with a description by which the roles of its objects are found.
#[derive(Debug)]
pub(crate) struct Outline {
    /// Each object that is written, with the last number that it is given.
    pub eds: Eds,
    /// A communication object has only its last write, as [`apply`](canopen_stack::client::Client::apply)
    /// finds its own way there. Any other keeps them all: they may be a sequence.
    pub writes: Values,
}

impl Outline {
    /// `known` has what else the node is known to hold, such as its device type.
    pub fn new(dcf: &ConciseDcf, node: NodeId, known: &[(Address, u32)]) -> Result<Self, Error> {
        let mut last = BTreeMap::new();
        for (position, (address, data)) in dcf.writes().enumerate() {
            last.insert(address, (position, data));
        }
        let writes = (dcf.writes().enumerate())
            .filter(|(position, (address, _))| {
                address.index() >= 0x2000 || last[address].0 == *position
            })
            .map(|(_, (address, data))| (address, data.to_vec()))
            .collect();
        let mut entries = BTreeMap::from([(
            standard::DEVICE_TYPE.address(),
            "DataType=7\nAccessType=ro".into(),
        )]);
        for &(address, number) in known {
            entries.insert(
                address,
                format!("DataType=7\nAccessType=ro\nDefaultValue={number}"),
            );
        }
        entries.extend(
            last.iter()
                .map(|(&address, &(_, data))| (address, keys(address, data))),
        );
        let (mut text, mut open) = (String::new(), None);
        for (address, keys) in entries {
            let (index, sub) = (address.index(), address.sub());
            if open.replace(index) != Some(index) {
                let _ = writeln!(text, "[{index:04X}]\nObjectType=9");
            }
            let _ = writeln!(text, "[{index:04X}sub{sub:X}]\n{keys}");
        }
        let eds = Eds::parse(text).map_err(|cause| Error::Description { node, cause })?;
        Ok(Self { eds, writes })
    }
}

fn keys(address: Address, data: &[u8]) -> String {
    let is_target =
        matches!(address.index(), 0x6000..0xA000) && matches!(address.index() & 0x7FF, 0x7A | 0xFF);
    let (data_type, is_number) = match data.len() {
        1 => (DataType::Unsigned8, true),
        2 => (DataType::Unsigned16, true),
        // By that type, a drive is known as one.
        4 if is_target => (DataType::Integer32, false),
        4 => (DataType::Unsigned32, true),
        8 => (DataType::Unsigned64, true),
        _ if data.iter().all(|byte| (b' '..=b'~').contains(byte)) => {
            (DataType::VisibleString, false)
        }
        _ => (DataType::Domain, false),
    };
    let mut keys = format!("DataType={}\nAccessType=rw", data_type.index());
    if is_number {
        let number = canopen_proto::__word(data);
        let _ = write!(keys, "\nParameterValue={number}");
    }
    keys
}
