//! Simulated devices, from their names on the command line.

use std::{
    collections::HashSet,
    path::{Path, PathBuf},
    str::FromStr,
};

use canopen_io::FileStorage;
use canopen_network::profile::{Simulated, Simulation};
use canopen_od::Dictionary;
use canopen_proto::{Address, NodeId};
use canopen_stack::device::storage::{Bank, Storage, StorageError};

use crate::{Failure, device::Source, output};

/// The name of the bus that has the [`demonstration`] on it.
pub const BUS: &str = "sim";

/// `DEVICE@NODE`.
#[derive(Debug, Clone)]
pub struct Placement {
    device: PathBuf,
    node: Option<NodeId>,
}

impl FromStr for Placement {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (device, node) = (text.rsplit_once('@'))
            .filter(|(device, _)| !device.is_empty())
            .ok_or("expected a device, `@` and a node-ID, such as pm3133@1 or drive.eds@5")?;
        Ok(Self {
            device: device.into(),
            node: node.parse::<OptionalNode>()?.0,
        })
    }
}

/// A node-ID, or 255 for none.
#[derive(Debug, Clone, Copy)]
pub struct OptionalNode(pub Option<NodeId>);

impl FromStr for OptionalNode {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if text == "255" || text.eq_ignore_ascii_case("0xFF") {
            return Ok(Self(None));
        }
        let node: NodeId = text
            .parse()
            .or(Err("a node-ID is 1 to 127, or 255 for none"))?;
        Ok(Self(Some(node)))
    }
}

pub fn demonstration() -> Result<Vec<Simulated>, Failure> {
    let placements =
        ["pm3133@1", "pm3114@2", "fenacom@3"].map(|text| text.parse().expect("a constant"));
    build(&placements, None, 0.0)
}

/// The devices, with their saved settings in the folder `state` and their shafts turning at `rpm`.
pub fn build(
    placements: &[Placement],
    state: Option<&Path>,
    rpm: f64,
) -> Result<Vec<Simulated>, Failure> {
    let mut nodes: HashSet<NodeId> = HashSet::new();
    let mut sources: Vec<Source> = Vec::new();
    for Placement { device, node } in placements {
        let source: Source = Source::find(device)?;
        match (*node, &source) {
            (Some(node), _) if !nodes.insert(node) => {
                return Err(Failure::usage(format_args!("node {node} is given twice")));
            }
            (None, Source::Profile(profile)) if !profile.eds().device_info().lss => {
                return Err(Failure::usage(format_args!(
                    "a {profile} has no LSS, so it needs a node-ID from 1 to 127"
                )));
            }
            _ => sources.push(source),
        }
    }
    let mut workshop = Workshop {
        state,
        rpm,
        identities: HashSet::new(),
        names: HashSet::new(),
    };
    (placements.iter().zip(sources))
        .map(|(placement, source)| workshop.device(placement, source))
        .collect()
}

struct Workshop<'a> {
    state: Option<&'a Path>,
    rpm: f64,
    identities: HashSet<[u64; 4]>,
    names: HashSet<String>,
}

impl Workshop<'_> {
    fn device(&mut self, placement: &Placement, source: Source) -> Result<Simulated, Failure> {
        let node: Option<NodeId> = placement.node;
        let objects = match &source {
            Source::Profile(profile) => profile.dictionary(),
            Source::File(eds) => Box::new(eds.to_dictionary(node)),
        };
        let mut simulation = Simulation::new(node);
        (simulation.serial, simulation.rpm) = (self.new_serial(&*objects), self.rpm);
        if let Some(folder) = self.state {
            simulation.storage = Box::new(self.storage(folder, placement, &source)?);
        }
        let device = match source {
            Source::Profile(profile) => profile.simulate(simulation),
            Source::File(eds) => crate::profile::PROFILES.simulate_file(simulation, *eds),
        };
        device.map_err(|cause| Failure::in_file(&placement.device, cause))
    }

    /// The next free serial number, if an earlier device has this one's identity.
    fn new_serial(&mut self, objects: &dyn Dictionary) -> Option<u32> {
        let mut identity: [u64; 4] = [1, 2, 3, 4].map(|sub| {
            let entry = objects.find(Address::new(0x1018, sub));
            entry.and_then(|entry| objects.get(entry)).unwrap_or(0)
        });
        let mut serial: Option<u32> = None;
        while !self.identities.insert(identity) {
            identity[3] = (*serial.insert((identity[3] as u32).wrapping_add(1))).into();
        }
        serial
    }

    /// Files are named by device and node, so that the order of the arguments does not matter.
    fn storage(
        &mut self,
        folder: &Path,
        placement: &Placement,
        source: &Source,
    ) -> Result<Reporting, Failure> {
        let device = match source {
            Source::Profile(profile) => profile.name().into(),
            Source::File(_) => placement
                .device
                .file_stem()
                .unwrap_or_default()
                .to_string_lossy(),
        };
        let mut name: String = format!("{device}@{}", placement.node.map_or(255, NodeId::get));
        while !self.names.insert(name.clone()) {
            name.push('+');
        }
        let files = FileStorage::open(folder.join(name)).map_err(Failure::failed)?;
        Ok(Reporting(files))
    }
}

/// Says on stderr why a save failed, which its abort code cannot.
struct Reporting(FileStorage);

impl Storage for Reporting {
    fn read(&mut self, bank: Bank, offset: u32, buffer: &mut [u8]) -> Result<(), StorageError> {
        self.0.read(bank, offset, buffer)
    }

    fn erase(&mut self, bank: Bank) -> Result<(), StorageError> {
        self.0.erase(bank)
    }

    fn write(&mut self, bank: Bank, offset: u32, data: &[u8]) -> Result<(), StorageError> {
        self.0.write(bank, offset, data)
    }

    fn flush(&mut self, bank: Bank) -> Result<(), StorageError> {
        let outcome: Result<(), StorageError> = self.0.flush(bank);
        if let Some(error) = self.0.take_error() {
            output::diagnose(format_args!("warning: a save failed: {error}"));
        }
        outcome
    }
}
