//! The devices that the examples simulate when they are given no bus.

use canopen_io::bus::{Bus, BusError};
use canopen_od::ObjectDictionary;
use canopen_proto::{NodeId, lss::Identity};
use canopen_stack::{
    device::{Communication, Device, Node, Pdo},
    memory, standard_objects,
};
use std::time::Duration;

standard_objects! {
    struct Standard = Communication::new(0, Identity::new(0x1234, 1, 1, 0))
        .name("Thermostat")
        .heartbeat(Duration::ZERO)
        .tpdos(&[Pdo::new(&[Thermostat::TEMPERATURE.mapping()])]);
}

#[derive(ObjectDictionary)]
struct Thermostat {
    #[od(flatten)]
    standard: Standard,
    /// Room temperature
    #[od(index = 0x2000, access = "ro", pdo, unit = "°C")]
    temperature: f32,
}

impl Device for Thermostat {
    type Memory = memory!(Thermostat);
}

/// A bus with thermostats at nodes 1, 2 and 3.
pub fn simulate() -> Result<Bus, BusError> {
    Bus::simulate(NodeId::all().take(3).map(|id| {
        let mut node: Node<Thermostat> = Node::new(id, Thermostat::default());
        node.objects_mut().temperature = 20.0 + f32::from(id.get());
        node
    }))
}
