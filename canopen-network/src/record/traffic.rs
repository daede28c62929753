//! The analyzer, with what profiles know.

use std::collections::BTreeMap;

use canopen_io::{
    analyzer::{Analyzer, Explanation},
    capture::Record,
};
use canopen_proto::{Message, NodeId};

use crate::device::Device;

/// Explains traffic as an [`Analyzer`] does, and emergencies by their device's profile.
#[derive(Debug, Default)]
pub struct Traffic<'p> {
    analyzer: Analyzer,
    devices: BTreeMap<NodeId, Device<'p>>,
}

impl<'p> Traffic<'p> {
    /// One that knows only CiA 301.
    pub fn new() -> Self {
        Self::default()
    }

    /// Describes a node, in place of an earlier description.
    pub fn add(&mut self, device: Device<'p>) {
        self.analyzer.set_device(device.node(), device.dictionary());
        self.devices.insert(device.node(), device);
    }

    /// The described nodes.
    pub fn devices(&self) -> impl Iterator<Item = &Device<'p>> {
        self.devices.values()
    }

    /// Explains the next record.
    pub fn explain<'a>(&'a mut self, record: &'a Record) -> Explanation<'a> {
        let explanation = self.analyzer.explain(record);
        if let Some(Message::Emcy { node, emcy }) = explanation.message()
            && let Some(profile) = self.devices.get(&node).and_then(Device::profile)
            && let Some(meaning) = profile.error_meaning(emcy.code)
        {
            return explanation.with_error_meaning(meaning);
        }
        let device = explanation.node().and_then(|node| self.devices.get(&node));
        match device.and_then(Device::profile) {
            Some(it) => {
                explanation.with_value_meanings(|address, raw| it.value_meaning(address, raw))
            }
            None => explanation,
        }
    }
}
