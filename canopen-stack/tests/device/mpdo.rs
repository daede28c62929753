//! Multiplexed PDOs. The list entries are the examples of Lely's documentation.

use canopen_od::{Key, ObjectDictionary};
use canopen_proto::{Address, NodeId, nmt::Target, pdo::PdoNumber};
use canopen_stack::{
    device::{Communication, Device, Event, Pdo, ServiceError},
    memory, standard_objects,
};

use crate::{
    bench::{Bench, boot},
    rig::{IDENTITY, Rig},
};

standard_objects! {
    struct Standard = Communication::new(0, IDENTITY)
        .emcy()
        .rpdos(&[Pdo::source_addressed(), Pdo::destination_addressed(&[])])
        .tpdos(&[Pdo::source_addressed(), Pdo::destination_addressed(&[Panel::LEVEL.mapping()])]);
}

#[derive(ObjectDictionary)]
struct Panel {
    #[od(flatten)]
    standard: Standard,
    #[od(index = 0x1FA0, access = "rw")]
    scanner: [u32; 2],
    #[od(index = 0x1FD0, access = "rw")]
    dispatcher: [u64; 2],
    #[od(index = 0x2003, access = "rw", pdo, default = 0x1234)]
    level: u16,
    #[od(index = 0x2004, access = "rw")]
    unmappable: u8,
    #[od(index = 0x2400, access = "rw", pdo)]
    lamps: [u8; 12],
}

impl Device for Panel {
    type Memory = memory!(Panel);
}

const LEVEL: Address = Address::new(0x2003, 0);

fn started() -> Bench<Panel> {
    let mut bus = boot::<Panel>();
    bus.expect("000#0105", "");
    bus.events();
    bus
}

#[test]
fn a_scanned_object_is_sent_at_the_start_on_a_change_and_for_the_timer() {
    let mut bus = boot::<Panel>();
    bus.set(0x1FA0, 1, 0x0020_0300u32);
    bus.set(0x1FA0, 2, 0x0224_0002u32);
    bus.set(0x1800, 5, 100u16);
    bus.expect(
        "000#0105",
        "185#0503200034120000 185#0500240200000000 185#0500240300000000",
    );
    bus.node.set(Panel::LEVEL, 7).unwrap();
    bus.sends("185#0503200007000000");
    bus.expect(
        "605#2F00240309000000",
        "585#6000240300000000 185#0500240309000000",
    );
    bus.set(0x2400, 3, 9u8);
    bus.set(0x2400, 4, 9u8);
    let unlisted = bus.node.send_source_mpdo(Address::new(0x2400, 4));
    assert_eq!(unlisted, Err(ServiceError::NotMapped));
    bus.until(
        100,
        "100:185#0503200007000000 100:185#0500240200000000 100:185#0500240309000000",
    );
    bus.node.send_source_mpdo(LEVEL).unwrap();
    bus.expect("000#8005", "");
    bus.until(300, "");
}

#[test]
fn no_change_is_lost_when_more_wait_than_the_queue_holds() {
    let mut bus = started();
    bus.set(0x1FA0, 1, 0x0C24_0001u32);
    for sub in 1..=12 {
        bus.node.set(Key::<u8>::new(0x2400, sub), sub).unwrap();
    }
    let sent = bus.drain();
    for sub in 1..=12 {
        assert!(sent.contains(&format!("185#050024{sub:02X}{sub:02X}000000")));
    }
}

#[test]
fn a_destination_addressed_value_keeps_the_inhibit_time() {
    let mut bus = started();
    bus.set(0x1801, 1, 0x8000_0285u32);
    bus.set(0x1801, 3, 100u16);
    bus.set(0x1801, 1, 0x285u32);
    let (second, lamp) = (PdoNumber::of::<2>(), Address::new(0x6200, 1));
    let node: Target = NodeId::of::<9>().into();
    bus.node.send_destination_mpdo(second, node, lamp).unwrap();
    bus.sends("285#8900620134120000");
    bus.node
        .send_destination_mpdo(second, Target::All, lamp)
        .unwrap();
    let third = bus.node.send_destination_mpdo(second, node, lamp);
    assert_eq!(third, Err(ServiceError::Busy));
    bus.until(50, "10:285#8000620134120000");
}

#[test]
fn the_dispatcher_list_places_a_producers_objects() {
    let mut bus = started();
    bus.node.objects_mut().dispatcher = [0x0024_0001_2003_007F, 0x0224_0005_6000_0109];
    bus.expect("205#7F03200011000000", "");
    assert_eq!(bus.events(), [Event::MpdoReceived(Address::new(0x2400, 1))]);
    bus.expect("205#0900600222000000", "");
    // Beyond the block, another producer, and the other mode.
    bus.expect(
        "205#0900600333000000 205#7E03200044000000 205#8500240255000000",
        "",
    );
    assert_eq!(bus.node.objects().lamps[..7], [0x11, 0, 0, 0, 0, 0x22, 0]);
}

#[test]
fn a_consumer_takes_what_is_addressed_to_it_and_reports_the_rest() {
    let mut bus = started();
    bus.expect(
        "305#8500240111FFFFFF 305#8000240222000000 305#8600240333000000",
        "",
    );
    assert_eq!(bus.node.objects().lamps[..3], [0x11, 0x22, 0]);
    bus.expect("305#8504200001000000", "085#3082110000000000");
    bus.expect("305#8500240101000000", "085#0000000000000000");
    bus.expect("305#85002401", "085#1082110000000000");
    bus.expect("000#8005 305#8500240177000000", "085#0000000000000000");
    assert_eq!(
        (bus.node.objects().lamps[0], bus.node.objects().unmappable),
        (1, 0)
    );
}

#[test]
fn what_cannot_run_is_refused() {
    let mut bus = started();
    bus.refuses(0x1800, 2, 1u8, 0x0609_0030);
    bus.set(0x1801, 1, 0x8000_0285u32);
    bus.set(0x1A01, 0, 0xFEu8);
    bus.refuses(0x1801, 1, 0x285u32, 0x0609_0030);

    let mut without = boot::<Rig>();
    without.refuses(0x1A00, 0, 0xFFu8, 0x0604_0042);
}
