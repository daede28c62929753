//! The analyzer, with what profiles know.

use std::collections::BTreeMap;

use canopen_io::{
    analyzer::{Analyzer, Explanation},
    capture::Record,
};
use canopen_od::{RuntimeDictionary, standard::DEVICE_TYPE};
use canopen_proto::{Message, NodeId, value::Value};
use canopen_stack::manager::NodeSet;

use crate::{
    device::Device,
    profile::{Profile, drive},
};

/// Explains traffic as an [`Analyzer`] does, and emergencies by their device's profile.
///
/// A node without a description counts as a drive once a read of its 1000h says so.
#[derive(Debug, Default)]
pub struct Traffic<'p> {
    analyzer: Analyzer,
    devices: BTreeMap<NodeId, Device<'p>>,
    drives: NodeSet,
    /// The node that the previous record has shown to be a drive, or to be one no longer.
    revealed: Option<(NodeId, bool)>,
}

impl<'p> Traffic<'p> {
    /// One that knows only CiA 301.
    pub fn new() -> Self {
        Self::default()
    }

    /// Describes a node, in place of an earlier description.
    pub fn add(&mut self, device: Device<'p>) {
        self.analyzer.set_device(device.node(), device.dictionary());
        self.drives.remove(device.node());
        self.devices.insert(device.node(), device);
    }

    /// The described nodes.
    pub fn devices(&self) -> impl Iterator<Item = &Device<'p>> {
        self.devices.values()
    }

    /// Explains the next record.
    pub fn explain<'a>(&'a mut self, record: &'a Record) -> Explanation<'a> {
        match self
            .revealed
            .take()
            .filter(|it| !self.devices.contains_key(&it.0))
        {
            Some((node, true)) => {
                self.drives.insert(node);
                self.analyzer.set_device(node, &drive::Words::default());
            }
            Some((node, false)) => {
                self.drives.remove(node);
                self.analyzer
                    .set_device(node, &RuntimeDictionary::default());
            }
            None => {}
        }
        let explanation = self.analyzer.explain(record);
        let Some(node) = explanation.node() else {
            return explanation;
        };
        if let [reading] = explanation.values()
            && reading.address == DEVICE_TYPE.address()
            && let Value::Unsigned(device_type) = reading.value
        {
            let is_drive = device_type as u16 == drive::NUMBER;
            self.revealed = (is_drive != self.drives.contains(node)).then_some((node, is_drive));
        }
        let profile: Option<&dyn Profile> = match self.drives.contains(node) {
            true => Some(&drive::Drive::AnyMakers),
            false => self.devices.get(&node).and_then(Device::profile),
        };
        if let Some(Message::Emcy { emcy, .. }) = explanation.message()
            && let Some(meaning) = profile.and_then(|it| it.error_meaning(emcy.code))
        {
            return explanation.with_error_meaning(meaning);
        }
        match profile {
            Some(it) => {
                explanation.with_value_meanings(|address, raw| it.value_meaning(address, raw))
            }
            None => explanation,
        }
    }
}
