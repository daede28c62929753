//! Writing a DCF's settings to a node.

use std::collections::HashSet;

use canopen_eds::{Eds, Warning};
use canopen_od::standard::{PRODUCT_CODE, VENDOR_ID};
use canopen_proto::{Address, NodeId};
use canopen_stack::{
    client::{Applied, Client, Setting},
    manager::NodeSet,
};

use crate::{
    BlockingLink, Change, Error,
    change::read_if_told,
    profile::{
        Profile, Profiles, Role,
        roles::{CONTROLWORD, Roles, locate},
    },
};

/// When a value is written. Whatever can set a machine going comes last.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    Application,
    Communication,
    Stop,
    Steering,
    Output,
    Controlword,
}

/// What a DCF would write to a node. Its methods block, so a task calls them through `spawn_blocking`.
#[derive(Debug, Clone)]
pub struct Configuration {
    node: NodeId,
    /// Also those that the node holds already, in the order of their stages.
    values: Vec<(Stage, Change)>,
    last_stage: Stage,
    /// Whether every value of the file could be read.
    is_whole: bool,
    doubts: Vec<String>,
}

impl Configuration {
    /// Picks the file's `ParameterValue`s by their [roles](Role), and compares them and the file's
    /// identity with the node's. It only reads, and fails if two devices answer.
    pub fn prepare(
        client: &mut Client<BlockingLink>,
        node: NodeId,
        dcf: &Eds,
        profile: Option<&dyn Profile>,
    ) -> Result<Self, Error> {
        require_one_device(client, node)?;
        let roles = Roles::find(node, dcf, profile, |address| {
            let number = |bytes: Vec<u8>| {
                bytes
                    .iter()
                    .rfold(0, |sum, &byte| sum << 8 | u64::from(byte))
            };
            Ok(read_if_told(client, node, address)?.map(number))
        })?;
        let (mut values, mut doubts) = (Vec::new(), doubts(client, node, dcf));
        let skipped = dcf.skipped_values();
        let spoilt: HashSet<_> = skipped.iter().filter_map(spoilt_group).collect();
        for (address, bytes) in dcf.values_to_write(node) {
            let role = roles.of(address);
            let Some(entry) = dcf.parameter(address).filter(|_| role != Role::Command) else {
                continue;
            };
            let change = Change::new(entry, bytes).compared(client, node)?;
            let stage = match role {
                _ if group(address.index()).is_some_and(|it| spoilt.contains(&it)) => {
                    if !change.is_met() {
                        doubts.push(format!(
                            "{change} is left out, as a value that belongs with it is skipped"
                        ));
                    }
                    continue;
                }
                Role::NodeId | Role::BitRate if is_for_another(dcf, node) => {
                    if !change.is_met() {
                        doubts.push(format!("{change} is left out, as it is another node's"));
                    }
                    continue;
                }
                Role::Output if roles.stops(address, &change.new) => Stage::Stop,
                Role::Output if locate(address).is_some_and(|it| it.1 == CONTROLWORD) => {
                    Stage::Controlword
                }
                Role::Output | Role::Preset => Stage::Output,
                _ if roles.steers(address) => Stage::Steering,
                _ if address.index() < 0x2000 => Stage::Communication,
                _ => Stage::Application,
            };
            values.push((stage, change));
        }
        values.sort_by_key(|&(stage, _)| stage);
        Ok(Self {
            node,
            values,
            last_stage: Stage::Communication,
            is_whole: skipped.is_empty(),
            doubts,
        })
    }

    /// Also writes what moves, switches or re-zeroes the device, once all else has been taken.
    #[must_use]
    pub const fn with_outputs(mut self) -> Self {
        self.last_stage = Stage::Controlword;
        self
    }

    /// What will be written: the values that the node does not hold already.
    pub fn changes(&self) -> impl Iterator<Item = &Change> {
        self.differences(|stage| stage <= self.last_stage)
    }

    /// The [`changes`](Self::changes), as [`Client::apply`] takes them.
    pub fn settings(&self) -> Vec<Setting<'_>> {
        self.changes().map(Change::setting).collect()
    }

    /// What differs too, and is written only [`with_outputs`](Self::with_outputs).
    pub fn left_out(&self) -> impl Iterator<Item = &Change> {
        self.differences(|stage| stage > self.last_stage)
    }

    /// Why the node may not end up as the file's author meant.
    pub fn doubts(&self) -> &[String] {
        &self.doubts
    }

    /// Writes the changes as [`Client::apply`] does, and tells `report` what became of each. Then it
    /// reads every setting back, and reports those that [differ](Applied::Differs). It returns how
    /// many were refused or differ. After an error the node is partly configured, and PDOs may be off.
    pub fn apply(
        &self,
        client: &mut Client<BlockingLink>,
        mut report: impl FnMut(Address, Applied),
    ) -> Result<usize, Error> {
        if self.changes().next().is_none() {
            return Ok(0);
        }
        let (mut failed, mut not_taken) = (0, HashSet::new());
        let mut note = |address, applied| {
            if !matches!(applied, Applied::Written | Applied::Unchanged) {
                not_taken.insert(address);
            }
            report(address, applied);
        };
        let mut has_written = false;
        for value in self.in_stages(|stage| stage == Stage::Application) {
            // One write may reset a setting that matched before it.
            if !value.is_met() || (has_written && !value.compared(client, self.node)?.is_met()) {
                failed += client.apply(self.node, &[value.setting()], &mut note)?;
                has_written = true;
            }
        }
        let communication = self.differences(|stage| stage == Stage::Communication);
        failed += client.apply(
            self.node,
            &Vec::from_iter(communication.map(Change::setting)),
            note,
        )?;
        let settings = self.in_stages(|stage| stage <= Stage::Communication);
        failed += self.read_back(
            client,
            settings.filter(|it| !not_taken.contains(&it.address)),
            &mut report,
        )?;
        for output in
            self.differences(|stage| Stage::Communication < stage && stage <= self.last_stage)
        {
            if failed > 0 || !self.is_whole {
                report(output.address, Applied::Withheld);
            } else {
                failed += client.apply(self.node, &[output.setting()], &mut report)?;
                if failed == 0 {
                    failed += self.read_back(client, [output].into_iter(), &mut report)?;
                }
            }
        }
        Ok(failed)
    }

    fn differences(&self, is_in: impl Fn(Stage) -> bool) -> impl Iterator<Item = &Change> {
        self.in_stages(is_in).filter(|value| !value.is_met())
    }

    fn in_stages(&self, is_in: impl Fn(Stage) -> bool) -> impl Iterator<Item = &Change> {
        (self.values.iter()).filter_map(move |(stage, value)| is_in(*stage).then_some(value))
    }

    fn read_back<'a>(
        &self,
        client: &mut Client<BlockingLink>,
        values: impl Iterator<Item = &'a Change>,
        report: &mut impl FnMut(Address, Applied),
    ) -> Result<usize, Error> {
        let mut differing = 0;
        for value in values {
            let found = value.compared(client, self.node)?;
            if found.old.is_some() && !found.is_met() {
                differing += 1;
                report(value.address, Applied::Differs);
            }
        }
        Ok(differing)
    }
}

/// The first index of the PDO, or of the supervision, that an object is part of.
const fn group(index: u16) -> Option<u16> {
    match index {
        0x100C | 0x100D | 0x1016 => Some(0x100C),
        0x1400..0x1C00 => Some(index & !0x200),
        _ => None,
    }
}

/// The group that a skipped value would leave half old and half new. Its warning starts with its address.
fn spoilt_group(skipped: &Warning) -> Option<u16> {
    let (index, _) = skipped.message().split_once("h:")?;
    group(u16::from_str_radix(index, 16).ok()?)
}

/// Two devices on one node-ID would both take each write, and answer for each other.
pub(crate) fn require_one_device(
    client: &mut Client<BlockingLink>,
    node: NodeId,
) -> Result<(), Error> {
    match client
        .find_duplicates(NodeSet::from_iter([node]))?
        .is_empty()
    {
        true => Ok(()),
        false => Err(Error::invalid(
            node,
            "two devices answer; give one of them another node-ID",
        )),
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
    let warnings = dcf.skipped_values().into_iter().chain(dcf.guessed_values());
    let mut doubts: Vec<_> = warnings.map(|warning| warning.to_string()).collect();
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
    // Some models have no product code.
    if let Ok(Some(model)) = Profiles::builtin().recognise_file(dcf, node)
        && let Ok(false) = model.recognise(client, node)
        && model.dictionary().is_some()
    {
        let found = Profiles::builtin()
            .recognise(client, node)
            .ok()
            .flatten()
            .map(|it| it.summary().to_owned());
        doubts.push(format!(
            "it is for the {}, and node {node} is another model{}",
            model.summary(),
            found.map(|name| format!(": {name}")).unwrap_or_default()
        ));
    }
    doubts
}
