//! The values that come in TPDOs and go in RPDOs.

use canopen_od::Key;
use canopen_proto::{Address, Frame, NodeId, pdo::Direction};
use canopen_stack::manager::{PdoError, ReceivedPdo, RemotePdo};

use super::{Image, Layout, Mapped, Output, Stage, Subscriber, carries};
use crate::{Error, value::to_mapped};

/// The frame of an RPDO, with each object's value from `find`.
fn pack<'a>(pdo: &RemotePdo, find: impl Fn(Address) -> Option<&'a Output>) -> Result<Frame, Error> {
    let (node, mut values) = (pdo.node, pdo.values());
    for entry in pdo.mapping().iter().filter(|entry| !entry.is_dummy()) {
        let address = entry.address();
        let (_, data_type, bytes) = find(address).ok_or(Error::Unset { node, address })?;
        let raw = to_mapped(*data_type, bytes, entry.bits())
            .map_err(|error| Error::value(node, address, error))?;
        values.set(Key::<u64>::new(address.index(), address.sub()), raw)?;
    }
    Ok(values.frame())
}

impl Image {
    pub fn subscribe(&mut self, node: NodeId, address: Address, subscriber: Subscriber) {
        let subscribers = &mut self.nodes.entry(node).or_default().subscribers;
        subscribers.entry(address).or_default().push(subscriber);
    }

    pub fn end_subscriptions(&mut self) {
        self.nodes
            .values_mut()
            .for_each(|node| node.subscribers.clear());
    }

    /// Takes in a TPDO whose layout is known. One that is too short for it changes nothing.
    pub fn receive(&mut self, received: &ReceivedPdo) -> Result<(), PdoError> {
        let index = received.number.communication_index(Direction::Transmit);
        let Some(node) = self.nodes.get_mut(&received.node) else {
            return Ok(());
        };
        let Some(Layout::Known(pdo)) = node.layouts.get(&index) else {
            return Ok(());
        };
        if received.frame.cob_id() != pdo.cob_id.without_flags() {
            return Ok(());
        }
        for (entry, raw) in pdo.decode(&received.frame)?.iter() {
            let mapped = Mapped {
                raw,
                bits: entry.bits(),
                at: received.at,
            };
            node.inputs.insert(entry.address(), mapped);
            if let Some(subscribers) = node.subscribers.get_mut(&entry.address()) {
                subscribers.retain(|subscriber| subscriber(mapped));
            }
        }
        Ok(())
    }

    pub fn latest(&self, node: NodeId, address: Address) -> Result<Option<Mapped>, Error> {
        let image = self.nodes.get(&node);
        let latest = image.and_then(|image| image.inputs.get(&address)).copied();
        if latest.is_none() && image.is_none_or(|image| image.unknown().is_none()) {
            self.check_mapped(node, address, Direction::Transmit)?;
        }
        Ok(latest)
    }

    /// Has the RPDOs that carry these values leave with the next cycle: all of them, or none.
    pub fn set_outputs(&mut self, node: NodeId, values: &[Output]) -> Result<(), Error> {
        let image = self.nodes.entry(node).or_default();
        if image.is_halted || !matches!(image.stage, Stage::Free | Stage::Started) {
            return Err(Error::NotRunning(node));
        }
        for (address, ..) in values {
            self.check_mapped(node, *address, Direction::Receive)?;
        }
        let image = self.nodes.entry(node).or_default();
        let given = |address| values.iter().rfind(|(given, ..)| *given == address);
        let frames = (image.pdos(Direction::Receive))
            .filter(|pdo| values.iter().any(|(address, ..)| carries(pdo, *address)))
            .map(|pdo| {
                pack(pdo, |address| {
                    given(address).or(image.outputs.get(&address))
                })
            })
            .collect::<Result<Vec<_>, _>>()?;
        image
            .outputs
            .extend(values.iter().map(|output| (output.0, output.clone())));
        for frame in frames {
            self.waiting
                .retain(|(_, old)| old.cob_id() != frame.cob_id());
            self.waiting.push((node, frame));
        }
        Ok(())
    }

    /// Lets the waiting RPDOs go, each in place of an older one that the bus has not taken.
    pub fn begin_cycle(&mut self) {
        for (node, frame) in self.waiting.drain(..) {
            match self
                .leaving
                .iter_mut()
                .find(|(_, old)| old.cob_id() == frame.cob_id())
            {
                Some(old) => *old = (node, frame),
                None => self.leaving.push_back((node, frame)),
            }
        }
    }

    pub fn next_output(&self) -> Option<Frame> {
        self.leaving.front().map(|&(_, frame)| frame)
    }

    pub fn output_sent(&mut self, frame: &Frame) {
        self.leaving.pop_front_if(|(_, first)| first == frame);
    }
}
