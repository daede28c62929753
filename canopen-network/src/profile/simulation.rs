//! What a simulated device is made from.

use std::fmt;

use canopen_eds::Eds;
use canopen_od::{Access, Constant, Description, Entry, ObjectKind, RuntimeDictionary, standard};
use canopen_proto::{NodeId, lss::Identity, value::DataType};
use canopen_stack::{
    Endpoint,
    device::{
        Node,
        storage::{RamStorage, Storage},
    },
};

use crate::Error;

/// The bytes of both banks of a device's own storage.
const MEMORY: usize = 4 << 20;

/// A simulated device, for [`Bus::simulate`](canopen_io::bus::Bus::simulate) or any other bus.
pub type Simulated = Box<dyn Endpoint + Send>;

/// How a device is to be simulated.
#[non_exhaustive]
pub struct Simulation {
    /// Its node-ID, unless it is to wait for LSS.
    pub node: Option<NodeId>,
    /// A serial number in place of its own.
    pub serial: Option<u32>,
    /// How fast its shaft turns, if it has one.
    pub rpm: f64,
    /// Where it saves its settings.
    pub storage: Box<dyn Storage + Send>,
}

impl fmt::Debug for Simulation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Simulation")
            .field("node", &self.node)
            .finish_non_exhaustive()
    }
}

impl Simulation {
    /// A device at rest, whose saved settings last as long as it does.
    pub fn new(node: impl Into<Option<NodeId>>) -> Self {
        Self {
            node: node.into(),
            serial: None,
            rpm: 0.0,
            storage: Box::new(RamStorage::new(vec![0; MEMORY])),
        }
    }

    /// A device that has the objects and services of an EDS or DCF, and no behaviour of its own.
    pub fn of_eds(self, eds: Eds) -> Result<Simulated, Error> {
        let objects = self.objects_of(eds)?;
        Ok(Box::new(Node::with_storage(
            self.node,
            objects,
            self.storage,
        )))
    }

    /// A device's own identity, with the serial number that it is to have.
    pub(super) fn identity(&self, own: Identity) -> Identity {
        Identity::new(
            own.vendor,
            own.product,
            own.revision,
            self.serial.unwrap_or(own.serial),
        )
    }

    pub(super) fn objects_of(&self, mut eds: Eds) -> Result<RuntimeDictionary, Error> {
        let (address, mut serial) = (standard::SERIAL_NUMBER.address(), self.serial);
        if let Some(serial) = serial.take_if(|_| eds.parameter(address).is_some()) {
            let set = eds.set_bytes(address, &u64::from(serial).to_le_bytes());
            set.map_err(|error| Error::Profile(error.into()))?;
        }
        let mut objects = eds.to_dictionary(self.node);
        // LSS could not tell two devices apart without the entry.
        if let Some(serial) = serial {
            let mut description =
                Description::member(ObjectKind::Record, "Identity", "Serial number");
            description.default = Some(Constant::Raw(serial.into()));
            let entry = Entry::new(address, DataType::Unsigned32, Access::ReadOnly);
            objects
                .insert(entry, description)
                .map_err(|error| Error::Profile(error.to_string().into()))?;
        }
        Ok(objects)
    }
}
