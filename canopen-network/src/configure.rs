//! Writing a DCF's settings to a node.

use canopen_eds::Eds;
use canopen_od::standard::{PRODUCT_CODE, VENDOR_ID};
use canopen_proto::{Address, NodeId};
use canopen_stack::client::{Applied, Client, Setting};

use crate::{
    BlockingLink, Error,
    profile::{Profile, Role},
};

/// What a DCF would write to a node. Its methods block, so a task calls them through `spawn_blocking`.
#[derive(Debug, Clone)]
pub struct Configuration {
    node: NodeId,
    values: Vec<(Address, Vec<u8>)>,
    doubts: Vec<String>,
}

impl Configuration {
    /// Picks the file's `ParameterValue`s by the [roles](Role) that `profile` gives them, and compares
    /// the node with the one that the file is for. It only reads.
    pub fn prepare(
        client: &mut Client<BlockingLink>,
        node: NodeId,
        dcf: &Eds,
        profile: Option<&dyn Profile>,
    ) -> Result<Self, Error> {
        let mut values = Vec::new();
        for (address, bytes) in dcf.values_to_write(node) {
            let is_wanted = match profile.map_or(Role::Setting, |profile| profile.role(address)) {
                Role::Setting => true,
                Role::Command => false,
                Role::NodeId => !is_for_another(dcf, node),
                Role::Preset => match client.read_vec(node, address, client.options()) {
                    Err(error) if error.abort_code().is_some() => true,
                    present => present? != bytes,
                },
            };
            values.extend(is_wanted.then_some((address, bytes)));
        }
        Ok(Self {
            node,
            values,
            doubts: doubts(client, node, dcf),
        })
    }

    /// What will be written.
    pub fn settings(&self) -> Vec<Setting<'_>> {
        (self.values.iter())
            .map(|(address, bytes)| Setting::new(*address, bytes))
            .collect()
    }

    /// Why the node may not end up as the file's author meant.
    pub fn doubts(&self) -> &[String] {
        &self.doubts
    }

    /// Writes the settings as [`Client::apply`] does, tells `report` what became of each, and returns
    /// how many were refused. After an error the node is partly configured, and PDOs may be off.
    pub fn apply(
        &self,
        client: &mut Client<BlockingLink>,
        report: impl FnMut(Address, Applied),
    ) -> Result<usize, Error> {
        Ok(client.apply(self.node, &self.settings(), report)?)
    }
}

pub(crate) fn is_for_another(dcf: &Eds, node: NodeId) -> bool {
    (dcf.commissioning().and_then(|place| place.node)).is_some_and(|own| own != node)
}

/// The vendor-ID or product code that a file states, unless that is zero.
pub(crate) fn expected_identity(dcf: &Eds, address: Address) -> Option<u32> {
    // Some files' `[DeviceInfo]` contradicts their own 1018h.
    let listed = (dcf.parameter(address))
        .and_then(|entry| {
            entry
                .value()
                .or(entry.default())?
                .raw(None)?
                .try_into()
                .ok()
        })
        .filter(|&number| number != 0);
    let info = dcf.device_info();
    let stated = if address == VENDOR_ID.address() {
        info.vendor_id
    } else {
        info.product_code
    };
    listed.or(stated).filter(|&number| number != 0)
}

fn doubts(client: &mut Client<BlockingLink>, node: NodeId, dcf: &Eds) -> Vec<String> {
    let mut doubts = Vec::new();
    if !dcf.warnings().is_empty() {
        doubts.push("it has doubtful lines; `canopen eds check` lists them".into());
    }
    if is_for_another(dcf, node) {
        doubts.push(format!(
            "it is not node {node}'s, and COB-IDs without $NODEID are written as they stand"
        ));
    }
    for key in [VENDOR_ID, PRODUCT_CODE] {
        let address = key.address();
        if let Some(expected) = expected_identity(dcf, address)
            && let Ok(found) = client.read(node, key)
            && found != expected
        {
            doubts.push(format!(
                "it expects {expected:08X}h in {address}, and node {node} has {found:08X}h"
            ));
        }
    }
    for parameter in dcf.parameters() {
        if let Some(file) = parameter.download_file() {
            doubts.push(format!(
                "{}: {file} is not sent; use `canopen write --in`",
                parameter.address()
            ));
        }
    }
    doubts
}
