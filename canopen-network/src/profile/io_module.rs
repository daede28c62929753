//! Our own CiA 401 module, and any maker's.

use canopen_device_cia401::{self as cia401, Cia401, IoNode, Kind, Module, SimulatedPins};
use canopen_eds::Eds;
use canopen_io::bus::BusError;
use canopen_od::{Description, Dictionary, Entry, Key, RuntimeDictionary};
use canopen_proto::{Address, NodeId, sdo::AbortCode};
use canopen_stack::{
    client::Client,
    device::{Device, Heap, Node, Options},
};

use super::{
    Profile, Reading, Readings, Role, Simulated, Simulation, describe, has_identity,
    roles::{Objects, locate},
    unless_odd,
};
use crate::{BlockingLink, Error, Value};

pub(super) const NUMBER: u16 = 401;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum IoModule {
    Ours,
    AnyMakers,
}

/// Whether a file has a module's outputs, whatever its device type.
pub(super) fn is_among(objects: Objects<'_>) -> bool {
    let outputs = [0x6200, 0x6220, 0x6300, 0x6320, 0x6411, 0x6412, 0x6413];
    outputs.iter().any(|&index| objects(index, 1).is_some())
}

pub(super) const fn role(index: u16) -> Option<Role> {
    match index {
        0x6200 | 0x6220..=0x6227 | 0x6300 | 0x6320 | 0x6410..=0x6415 => Some(Role::Output),
        _ => None,
    }
}

/// Whether a setting changes the outputs at once: polarity, offset and scale.
pub(super) const fn steers(index: u16) -> bool {
    matches!(
        index,
        0x6202 | 0x6240..=0x6247 | 0x6302 | 0x6322 | 0x6441 | 0x6442 | 0x6446 | 0x6447
    )
}

impl From<cia401::Error<BusError>> for Error {
    fn from(error: cia401::Error<BusError>) -> Self {
        match error {
            cia401::Error::Client(error) => error.into(),
            error => Self::Profile(error.into()),
        }
    }
}

impl Profile for IoModule {
    fn name(&self) -> &str {
        match self {
            Self::Ours => "cia401",
            Self::AnyMakers => "io",
        }
    }

    fn summary(&self) -> &str {
        match self {
            Self::Ours => "A plain CiA 401 module, with its outputs wired to its inputs",
            Self::AnyMakers => "CiA 401 I/O module",
        }
    }

    fn recognise(&self, client: &mut Client<BlockingLink>, node: NodeId) -> Result<bool, Error> {
        if *self == Self::Ours && !has_identity(client, node, Cia401::IDENTITY)? {
            return Ok(false);
        }
        match Module::identify(client, node) {
            Err(cia401::Error::Client(error)) => unless_odd(error),
            found => Ok(found.is_ok()),
        }
    }

    fn dictionary(&self) -> Option<Box<dyn Dictionary>> {
        (*self == Self::Ours).then(|| Box::new(Cia401::default()) as _)
    }

    fn eds(&self) -> Option<Eds> {
        describe(&*self.dictionary()?, ["None", "CiA 401 module"], |info| {
            info.lss = true
        })
    }

    fn role(&self, address: Address) -> Role {
        (locate(address).and_then(|(_, index)| role(index))).unwrap_or(Role::Setting)
    }

    fn is_by_device_type(&self) -> bool {
        true
    }

    fn readings(
        &self,
        client: &mut Client<BlockingLink>,
        node: NodeId,
    ) -> Result<Option<Readings>, Error> {
        let mut module = Module::identify(client, node)?;
        let (mut values, mut lines_on) = (Vec::new(), Vec::new());
        for kind in Kind::ALL {
            let mut entries = Vec::new();
            match module.read_all(kind, |address, value| entries.push((address, value))) {
                // Outputs may be write-only.
                Err(error) if error.abort_code() == Some(AbortCode::WRITE_ONLY) => continue,
                outcome => outcome?,
            }
            let width = usize::from(module.count(kind)) / entries.len().max(1);
            for (position, (address, value)) in entries.into_iter().enumerate() {
                let first = position * width + 1;
                let mut name = match kind.is_digital() {
                    true => format!("{kind}s {first}-{}", first + width - 1),
                    false => format!("{kind} {first}"),
                };
                name[..1].make_ascii_uppercase();
                let on = (0..width).filter(|bit| kind.is_digital() && value >> bit & 1 == 1);
                lines_on.push(
                    on.map(|bit| format!(" {}", first + bit))
                        .collect::<String>(),
                );
                values.push(Reading::new(address, &name, Value::Signed(value), None));
            }
        }
        let mut readings = Readings::new(values);
        for (row, lines) in (readings.rows.iter_mut().zip(lines_on)).filter(|it| !it.1.is_empty()) {
            row.unit = format!("on:{lines}");
        }
        Ok(Some(readings))
    }

    fn simulate(&self, simulation: Simulation) -> Result<Simulated, Error> {
        if *self != Self::Ours {
            let cause = "any maker's I/O module has no description to simulate";
            return Err(Error::Profile(cause.into()));
        }
        let objects = Cia401::default().with_identity(simulation.identity(Cia401::IDENTITY));
        let node = Node::with_storage(simulation.node, objects, simulation.storage);
        Ok(Box::new(IoNode::new(node, SimulatedPins::looped())))
    }

    /// The inputs keep the file's values.
    fn simulate_file(&self, simulation: Simulation, eds: Eds) -> Result<Simulated, Error> {
        let (objects, mut pins) = (simulation.objects_of(eds)?, SimulatedPins::new());
        let inputs = pins
            .digital_inputs
            .iter_mut()
            .zip(&mut pins.analogue_inputs);
        for ((digital, analogue), sub) in inputs.zip(1..=u8::MAX) {
            let group = |index| objects.read(Key::<u8>::new(index, sub)).unwrap_or(0);
            *digital = group(0x6000) ^ group(0x6002);
            *analogue = objects.read(Key::<i16>::new(0x6401, sub)).unwrap_or(0);
        }
        let node = Node::with_storage(simulation.node, Masked(objects), simulation.storage);
        Ok(Box::new(IoNode::new(node, pins)))
    }
}

/// A file's objects, whose TPDOs follow the event masks and not every change.
struct Masked(RuntimeDictionary);

impl Device for Masked {
    type Memory = Heap;

    const OPTIONS: Options = Options::new().without_change_detection();
}

impl Dictionary for Masked {
    fn entries(&self) -> &[Entry] {
        self.0.entries()
    }

    fn get(&self, entry: Entry) -> Result<u64, AbortCode> {
        self.0.get(entry)
    }

    fn set(&mut self, entry: Entry, raw: u64) -> Result<(), AbortCode> {
        self.0.set(entry, raw)
    }

    fn get_bytes(&self, entry: Entry) -> Result<&[u8], AbortCode> {
        self.0.get_bytes(entry)
    }

    fn set_bytes(&mut self, entry: Entry, bytes: &[u8]) -> Result<(), AbortCode> {
        self.0.set_bytes(entry, bytes)
    }

    fn capacity(&self, entry: Entry) -> usize {
        self.0.capacity(entry)
    }

    fn reset(&mut self, entry: Entry, node: Option<NodeId>) {
        self.0.reset(entry, node);
    }

    fn describe(&self, entry: Entry) -> Description<'_> {
        self.0.describe(entry)
    }
}
