//! PDOs of values that a hook computes or takes, beside plain ones that are mapped in part.

use canopen_od::{ObjectDictionary, Virtual};
use canopen_proto::sdo::AbortCode;
use canopen_stack::{device::Device, memory};

use crate::{
    bench::{Bench, boot},
    rig::Standard,
};

#[derive(ObjectDictionary)]
struct Gauge {
    #[od(flatten)]
    standard: Standard,
    #[od(index = 0x2000, access = "rw", pdo)]
    level: i16,
    #[od(index = 0x2001, access = "rw", pdo, get = Self::doubled, set = Self::halve)]
    doubled: Virtual<i16>,
    #[od(index = 0x2002, access = "ro", pdo, default = 0xA5)]
    status: u8,
}

impl Gauge {
    fn doubled(&self) -> Result<i16, AbortCode> {
        self.level.checked_mul(2).ok_or(AbortCode::NO_DATA)
    }

    fn halve(&mut self, doubled: i16) -> Result<(), AbortCode> {
        self.level = doubled / 2;
        Ok(())
    }
}

impl Device for Gauge {
    type Memory = memory!(Gauge);
}

/// TPDO 1 has four bits of `level`, all of `doubled`, four bits of it, and `status`.
fn sending(transmission: u8) -> Bench<Gauge> {
    let mut bus = boot::<Gauge>();
    let entries = [0x2000_0004, 0x2001_0010, 0x2001_0004, 0x2002_0008];
    bus.pdo(0x1800, transmission, &entries);
    bus
}

#[test]
fn no_value_spills_into_its_neighbour() {
    let mut bus = sending(1);
    bus.expect("000#0105", "");
    for (level, pdo) in [(0x1234, "185#844682A5"), (-3, "185#ADFFAFA5")] {
        bus.node.objects_mut().level = level;
        bus.expect("080#", pdo);
    }
}

#[test]
fn a_change_of_a_computed_value_is_an_event() {
    let mut bus = sending(255);
    bus.expect("000#0105", "185#000000A5");
    bus.node.objects_mut().level = 0x100;
    bus.sends("185#002000A5");
}

#[test]
fn a_value_that_cannot_be_computed_is_sent_as_zero() {
    let mut bus = sending(1);
    bus.node.objects_mut().level = 0x7001;
    bus.expect("000#0105 080#", "185#010000A5");
    assert_eq!(bus.try_get(0x2001, 0), Err(0x0800_0024));
}

#[test]
fn a_hook_takes_its_part_of_an_rpdo_with_the_sign_extended() {
    let mut bus = boot::<Gauge>();
    bus.pdo(0x1400, 255, &[0x0005_0004, 0x2001_0008]);
    bus.expect("000#0105 205#AFFF", "");
    assert_eq!(bus.node.objects().level, -3);
    bus.expect("205#AFF7", "");
    assert_eq!(bus.node.objects().level, 61);
}
