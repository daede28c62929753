//! Devices for the simulated bus.

use std::time::Duration;

use canopen_od::{DomainBuffer, ObjectDictionary};
use canopen_proto::{NodeId, lss::Identity};
use canopen_stack::{
    Endpoint,
    device::{Communication, Device, Node, Pdo},
    memory, standard_objects,
};

standard_objects! {
    struct Standard = Communication::new(0x191, Identity::new(0x1234, 7, 0x0001_0002, 9))
        .name("thermostat")
        .heartbeat(Duration::ZERO)
        .heartbeat_consumers(2)
        .guarding()
        .emcy()
        .sync()
        .store()
        .rpdos(&[Pdo::new(&[Thermostat::SETPOINT.mapping()])])
        .tpdos(&[
            Pdo::new(&[Thermostat::TEMPERATURE.mapping()]),
            Pdo::new(&[Thermostat::SETPOINT.mapping()]).fixed_mapping().constant_cob_id(),
        ]);
}

#[derive(ObjectDictionary)]
pub struct Thermostat {
    #[od(flatten)]
    standard: Standard,
    /// Log
    #[od(index = 0x2000, access = "rw")]
    pub log: DomainBuffer<2048>,
    /// Setpoint
    #[od(index = 0x2001, access = "rw", default = 21, range = 5..=30, pdo)]
    pub setpoint: u8,
    /// Room temperature
    #[od(index = 0x2002, access = "ro", pdo)]
    pub temperature: f32,
}

impl Device for Thermostat {
    type Memory = memory!(Thermostat);
}

pub fn thermostat(id: u8) -> Box<dyn Endpoint + Send> {
    let mut node = Node::new(NodeId::new(id), Thermostat::default());
    node.objects_mut().temperature = 19.5;
    Box::new(node)
}

pub fn pattern(len: usize, seed: u8) -> Vec<u8> {
    (0..len)
        .map(|position| (position % 251) as u8 ^ seed)
        .collect()
}
