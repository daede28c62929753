//! What the tests share.

use std::time::Duration;

use canopen_device_pm3133::{Emulation, MeterDictionary, SimulatedLoad};
use canopen_io::virtual_bus::{Attached, VirtualBus, VirtualPort};
use canopen_proto::{CobId, NodeId, pdo::PdoNumber};
use canopen_stack::{client::Client, device::storage::RamStorage};

pub const NODE: NodeId = NodeId::of::<1>();
pub const SECOND: Duration = Duration::from_secs(1);

pub type Ram = RamStorage<Vec<u8>>;

pub fn emulation<D: MeterDictionary>() -> Emulation<D, Ram> {
    Emulation::with_storage(NODE, D::default(), RamStorage::new(vec![0; 2048]))
}

pub struct Bench<D: MeterDictionary> {
    pub bus: VirtualBus,
    pub device: Attached<SimulatedLoad<D, Ram>>,
    pub client: Client<VirtualPort>,
}

/// A meter under load at node 1, which has booted.
pub fn bench<D: MeterDictionary + 'static>() -> Bench<D> {
    let bus = VirtualBus::new();
    let device = bus.attach(SimulatedLoad::new(emulation::<D>()));
    bus.expect_frame("701#00");
    let client = Client::new(bus.port());
    Bench {
        bus,
        device,
        client,
    }
}

impl<D: MeterDictionary + 'static> Bench<D> {
    /// Only the storage survives.
    pub fn power_cycle(&self) {
        let old = self.device.replace(SimulatedLoad::new(emulation()));
        let (_, storage) = old.into_emulation().into_parts();
        let new = Emulation::with_storage(NODE, D::default(), storage);
        self.device.replace(SimulatedLoad::new(new));
        self.bus.received();
    }
}

/// Ends the trace, and returns its SDO writes to node 1.
pub fn writes(bus: &VirtualBus) -> Vec<String> {
    let frames = bus
        .take_trace()
        .into_iter()
        .map(|(_, frame)| frame.to_string());
    frames.filter(|frame| frame.starts_with("601#2")).collect()
}

pub fn id(raw: u32) -> CobId {
    CobId::from_raw(raw)
}

pub fn pdo(number: u16) -> PdoNumber {
    PdoNumber::new(number).expect("a PDO number")
}
