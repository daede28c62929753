//! Simulated devices, from their names on the command line.

use std::{
    collections::HashSet,
    path::{Path, PathBuf},
    str::FromStr,
};

use canopen_device_fenacom::{Fenacom, SimulatedShaft};
use canopen_device_pm3133::{Emulation, MeterDictionary, Pm3112, Pm3114, Pm3133, SimulatedLoad};
use canopen_eds::Eds;
use canopen_io::FileStorage;
use canopen_od::{Access, Description, Dictionary, Entry, ObjectKind, RuntimeDictionary, standard};
use canopen_proto::{Address, NodeId, value::DataType};
use canopen_stack::{
    Endpoint,
    device::{
        Node,
        storage::{Bank, RamStorage, Storage, StorageError},
    },
};

use crate::{Failure, device::Source, output, profile::Profile};

/// The name of the bus that has the [`demonstration`] on it.
pub const BUS: &str = "sim";

/// The bytes of both banks, where no folder keeps the settings.
const FILE_DEVICE_MEMORY: usize = 4 << 20;
const PROFILE_MEMORY: usize = 8 << 10;

pub type Simulated = Box<dyn Endpoint + Send>;
type AnyStorage = Box<dyn Storage + Send>;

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
            (None, Source::Profile(profile)) if profile.meter().is_some() => {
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
        let storage: AnyStorage = self.storage(placement, &source)?;
        Ok(match source {
            Source::Profile(Profile::Pm3133) => {
                let mut objects = Pm3133::default();
                if let Some(serial) = self.new_serial(&objects) {
                    objects = objects.with_serial_number(serial);
                }
                meter(node, objects, storage)
            }
            Source::Profile(Profile::Pm3112) => meter(node, Pm3112::default(), storage),
            Source::Profile(Profile::Pm3114) => meter(node, Pm3114::default(), storage),
            Source::Profile(Profile::Fenacom) => {
                let mut objects = Fenacom::default();
                if let Some(serial) = self.new_serial(&objects) {
                    objects = objects.with_serial_number(serial);
                }
                let encoder =
                    canopen_device_fenacom::Emulation::with_storage(node, objects, storage);
                Box::new(SimulatedShaft::new(encoder).with_speed(self.rpm))
            }
            Source::File(mut eds) => {
                let mut objects: RuntimeDictionary = eds.to_dictionary(node);
                if let Some(serial) = self.new_serial(&objects) {
                    objects = with_serial(&mut eds, node, serial)
                        .map_err(|cause| Failure::in_file(&placement.device, cause))?;
                }
                Box::new(Node::with_storage(node, objects, storage))
            }
        })
    }

    /// The next free serial number, if an earlier device has this one's identity.
    fn new_serial(&mut self, objects: &impl Dictionary) -> Option<u32> {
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
    fn storage(&mut self, placement: &Placement, source: &Source) -> Result<AnyStorage, Failure> {
        let (device, size): (String, usize) = match source {
            Source::Profile(profile) => (profile.to_string(), PROFILE_MEMORY),
            Source::File(_) => {
                let stem = placement.device.file_stem().unwrap_or_default();
                (stem.to_string_lossy().into_owned(), FILE_DEVICE_MEMORY)
            }
        };
        let Some(folder) = self.state else {
            return Ok(Box::new(RamStorage::new(vec![0; size])));
        };
        let mut name: String = format!("{device}@{}", placement.node.map_or(255, NodeId::get));
        while !self.names.insert(name.clone()) {
            name.push('+');
        }
        let files = FileStorage::open(folder.join(name)).map_err(Failure::failed)?;
        Ok(Box::new(Reporting(files)))
    }
}

fn meter<D: MeterDictionary>(node: Option<NodeId>, objects: D, storage: AnyStorage) -> Simulated
where
    SimulatedLoad<D, AnyStorage>: Send + 'static,
{
    let node: NodeId = node.expect("`build` refuses a meter without a node-ID");
    Box::new(SimulatedLoad::new(Emulation::with_storage(
        node, objects, storage,
    )))
}

fn with_serial(
    eds: &mut Eds,
    node: Option<NodeId>,
    serial: u32,
) -> Result<RuntimeDictionary, canopen_eds::Error> {
    let address: Address = standard::SERIAL_NUMBER.address();
    if eds.parameter(address).is_some() {
        eds.set_bytes(address, &u64::from(serial).to_le_bytes())?;
        return Ok(eds.to_dictionary(node));
    }
    // LSS could not tell the two apart without the entry.
    let mut objects: RuntimeDictionary = eds.to_dictionary(node);
    let mut description = Description::member(ObjectKind::Record, "Identity", "Serial number");
    description.default = Some(canopen_od::Constant::Raw(serial.into()));
    (objects.insert(
        Entry::new(address, DataType::Unsigned32, Access::ReadOnly),
        description,
    ))
    .expect("the file lacks the entry");
    Ok(objects)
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
