//! CiA 302 on a device: 1F80h and 1020h.

use std::time::Duration;

use canopen_od::{ObjectDictionary, VisibleString};
use canopen_proto::{NodeId, nmt::State};
use canopen_stack::{
    device::{Communication, Device, Node, Pdo, storage::RamStorage},
    memory, standard_objects,
};

use crate::{bench::Bench, rig::IDENTITY};

standard_objects! {
    struct Standard = Communication::new(0, IDENTITY)
        .heartbeat(Duration::ZERO)
        .store()
        .verify_configuration()
        .nmt_startup(false)
        .rpdos(&[Pdo::new(&[Valve::OUTPUT.mapping()])]);
}

#[derive(ObjectDictionary)]
struct Valve {
    #[od(flatten)]
    standard: Standard,
    #[od(index = 0x2000, access = "rw", store)]
    limit: u8,
    #[od(index = 0x2001, access = "rw", pdo)]
    output: u8,
    #[od(index = 0x2002, access = "rw", store)]
    label: VisibleString<4>,
}

impl Device for Valve {
    type Memory = memory!(Valve);
}

type Bus = Bench<Valve, RamStorage<[u8; 2048]>>;

const RESET_NODE: &str = "000#8105";
const RESET_COMMUNICATION: &str = "000#8205";

fn save(bus: &mut Bus, group: u8) {
    bus.set(0x1010, group, u32::from_le_bytes(*b"save"));
}

fn date(bus: &mut Bus) {
    bus.set(0x1020, 1, 15_000u32);
    bus.set(0x1020, 2, 1234u32);
}

fn configured() -> Bus {
    let storage = RamStorage::new([0xFF; 2048]);
    let mut bus = Bench::boot(Node::with_storage(
        NodeId::of::<5>(),
        Valve::default(),
        storage,
    ));
    bus.set(0x2000, 0, 7u8);
    date(&mut bus);
    save(&mut bus, 1);
    bus
}

fn is_dated_after(bus: &mut Bus, reset: &str) -> bool {
    bus.expect(reset, "705#00");
    [1, 2].map(|sub| bus.get(0x1020, sub)) != [0, 0]
}

#[test]
fn bit_2_starts_the_node_and_no_other_changes() {
    let mut bus = configured();
    assert_eq!(bus.node.state(), State::PreOperational);
    bus.refuses(0x1F80, 0, 0x0Du32, 0x0609_0030);
    bus.set(0x1F80, 0, 0x08u32);
    save(&mut bus, 1);
    bus.expect(RESET_COMMUNICATION, "705#00");
    assert_eq!(bus.node.state(), State::Operational);
}

#[test]
fn the_date_outlasts_resets_process_data_and_refused_writes() {
    let mut bus = configured();
    bus.expect("000#0105 205#01", "");
    bus.refuses(0x1F80, 0, 1u32, 0x0609_0030);
    assert_eq!(bus.get(0x1020, 1), 15_000);
    assert!(is_dated_after(&mut bus, RESET_COMMUNICATION));
    assert!(is_dated_after(&mut bus, RESET_NODE));
}

#[test]
fn a_change_voids_the_date_for_as_long_as_it_lasts() {
    for (index, lasts) in [(0x1017, false), (0x2000, true), (0x2002, true)] {
        let mut bus = configured();
        match index {
            0x2000 => bus.set(index, 0, 65u8),
            0x2002 => bus.set(index, 0, 0x4141u16),
            _ => bus.set(index, 0, 0u16),
        }
        assert_eq!([1, 2].map(|sub| bus.get(0x1020, sub)), [0, 0]);
        assert_eq!(is_dated_after(&mut bus, RESET_COMMUNICATION), !lasts);
        assert!(is_dated_after(&mut bus, RESET_NODE));
    }
}

#[test]
fn the_date_is_saved_only_with_all_that_it_vouches_for() {
    for (index, group) in [(0x2000, 2), (0x2000, 4), (0x2001, 1)] {
        let mut bus = configured();
        bus.set(index, 0, 9u8);
        date(&mut bus);
        save(&mut bus, group);
        assert!(!is_dated_after(&mut bus, RESET_NODE));
    }
    let mut bus = configured();
    bus.set(0x1011, 4, u32::from_le_bytes(*b"load"));
    assert!(!is_dated_after(&mut bus, RESET_NODE));
}
