//! How many values are sampled for a change, through `objects_mut` and through `set`.

use std::cell::Cell;

use canopen_od::{Key, ObjectDictionary, Virtual, standard};
use canopen_proto::{Address, CobId, pdo::Mapping, sdo::AbortCode};
use canopen_stack::{
    device::{Communication, Device, Pdo},
    memory, standard_objects,
};

use crate::{
    bench::{Bench, boot},
    rig::{IDENTITY, Rig},
};

/// TPDO n has `values[n]` and `probes[n]`, on 200h + n.
const MAPPINGS: &[[Mapping; 2]; 40] = &{
    let mut mappings = [[Mapping::from_raw(0); 2]; 40];
    let mut sub = 1;
    while sub <= 40 {
        let (value, probe) = (Address::new(0x2000, sub), Address::new(0x2001, sub));
        mappings[sub as usize - 1] = [Mapping::new(value, 8), Mapping::new(probe, 8)];
        sub += 1;
    }
    mappings
};

const PDOS: [Pdo; 40] = {
    let mut pdos = [Pdo::new(&[]); 40];
    let mut position = 0;
    while position < 40 {
        let id = CobId::from_raw(0x200 + position as u32);
        pdos[position] = Pdo::new(&MAPPINGS[position]).capacity(2).cob_id(id);
        position += 1;
    }
    pdos
};

standard_objects! {
    struct Standard = Communication::new(0, IDENTITY).tpdos(&PDOS);
}

#[derive(ObjectDictionary)]
struct Probed {
    #[od(flatten)]
    standard: Standard,
    #[od(index = 0x2000, access = "ro", pdo)]
    values: [u8; 40],
    #[od(index = 0x2001, access = "ro", pdo, get = Self::probe)]
    probes: Virtual<[u8; 40]>,
    #[od(index = 0x2002, access = "ro", pdo, mirror = (0x2000, 1))]
    first: Virtual<u8>,
    #[od(index = 0x2003, access = "rw", mirror = (0x1800, 5))]
    period: Virtual<u16>,
    #[od(skip)]
    samples: Cell<usize>,
}

impl Probed {
    fn probe(&self, _: u8) -> Result<u8, AbortCode> {
        self.samples.set(self.samples.get() + 1);
        Ok(0)
    }
}

impl Device for Probed {
    type Memory = memory!(Probed);
}

fn started() -> Bench<Probed> {
    let mut bus = boot::<Probed>();
    assert_eq!(bus.pass(99, "000#0105").len(), 40);
    samples(&bus);
    bus
}

fn samples(bus: &Bench<Probed>) -> usize {
    bus.node.objects().samples.take()
}

#[test]
fn objects_mut_costs_one_sample_of_each_tpdo_however_slow_the_driver() {
    for room in [1, 3, 99] {
        let mut bus = started();
        bus.node.objects_mut().values = [7; 40];
        let sent: Vec<String> = (0..50).flat_map(|_| bus.pass(room, "")).collect();
        let expected: Vec<String> = (0x200..0x228).map(|id| format!("{id:03X}#0700")).collect();
        assert_eq!((sent, samples(&bus)), (expected, 40));
    }
}

#[test]
fn set_samples_only_the_tpdo_of_a_new_value() {
    let mut bus = started();
    for (id, key) in (0x200..).zip(Probed::VALUES.iter()) {
        bus.node.set(key, 7).unwrap();
        bus.sends(&format!("{id:03X}#0700"));
        bus.node.set(key, 7).unwrap();
        assert_eq!((bus.node.deadline(), samples(&bus)), (None, 1));
    }
}

#[test]
fn a_value_that_is_set_back_before_the_poll_is_no_event() {
    let mut bus = started();
    for value in [7, 0] {
        bus.node.set(Probed::VALUES.at::<3>(), value).unwrap();
    }
    bus.sends("");
}

#[test]
fn set_follows_a_new_mapping_and_mirrors() {
    let mut bus = started();
    bus.node.set(Probed::FIRST, 1).unwrap();
    bus.sends("200#0100");
    bus.map(0x1827, &[0x2002_0008]);
    bus.set_causing(0x1827, 1, 0x227u32, "227#01");
    bus.node.set(Probed::VALUES.at::<0>(), 2).unwrap();
    bus.node.set(Probed::VALUES.at::<39>(), 2).unwrap();
    bus.sends("200#0200 227#02");
}

#[test]
fn set_serves_a_waiting_tpdo_and_type_0() {
    let mut bus = boot::<Rig>();
    bus.enable(0x1800);
    bus.pdo(0x1801, 0, &[0x200A_0010]);
    bus.expect("000#0105 080#", "285#0000 185#0000");
    for value in [1, 2] {
        bus.node.set(Rig::INPUT, value).unwrap();
        assert!(bus.pass(0, "").is_empty());
    }
    assert_eq!(bus.pass(9, ""), ["185#0200"]);
    bus.expect("080#", "285#0200");
}

#[test]
fn set_keeps_to_type_and_limits_and_leaves_parameters_to_write() {
    let node = &mut boot::<Rig>().node;
    assert_eq!(node.set(Rig::LIMITED, 31), Err(AbortCode::TOO_HIGH));
    assert_eq!(
        node.set(Key::<u16>::new(0x2000, 0), 1),
        Err(AbortCode::LENGTH_MISMATCH)
    );
    assert_eq!(
        node.set(Key::<u8>::new(0x3000, 0), 1),
        Err(AbortCode::NO_OBJECT)
    );
    assert_eq!(
        node.set(standard::HEARTBEAT_TIME_MS, 1),
        Err(AbortCode::UNSUPPORTED_ACCESS)
    );
    assert_eq!(
        started().node.set(Probed::PERIOD, 1),
        Err(AbortCode::UNSUPPORTED_ACCESS)
    );
    assert_eq!(
        node.set(standard::ERROR_REGISTER, Default::default()),
        Err(AbortCode::UNSUPPORTED_ACCESS)
    );
    assert_eq!((node.objects().limited, node.objects().byte), (21, 42));
}
