//! The layer setting services.

use canopen_od::ObjectDictionary;
use canopen_proto::{Address, lss::BitRate, nmt::State};
use canopen_stack::{
    device::{Device, Event, Node, Options, storage::RamStorage},
    memory,
};

use crate::{
    bench::{Bench, NODE, boot, hex},
    rig::{Rig, variant},
    store::{power_cycle, with_storage},
};

variant!(WithoutLss, Options::new().without_lss());
variant!(
    Strict,
    Options::new()
        .lss_only_when_stopped()
        .with_bit_rates(&[BitRate::Kbit250, BitRate::Kbit20])
);

const CONFIGURATION: &str = "7E5#0401000000000000";
const WAITING: &str = "7E5#0400000000000000";
const INQUIRE_ID: &str = "7E5#5E00000000000000";
const FOUND: &str = "7E4#4F00000000000000";
const IDENTITY: [u32; 4] = [0x1122_3344, 0x5566_7788, 0x0001_0002, 0x0A0B_0C0D];

fn unconfigured() -> Bench<Rig> {
    Bench::new(Node::new(None, Rig::default()))
}

/// Frames with rising command specifiers from `first` on.
fn steps(first: u8, values: &[u32]) -> Vec<String> {
    let frame = |(command, value): (u8, &u32)| {
        format!("7E5#{command:02X}{}000000", hex(&value.to_le_bytes()))
    };
    (first..).zip(values).map(frame).collect()
}

fn fastscan(bus: &mut Bench<Rig>, value: u32, bit: u8, field: u8, next: u8) -> bool {
    bus.feed(&format!(
        "7E5#51{}{}",
        hex(&value.to_le_bytes()),
        hex(&[bit, field, next])
    ));
    let sent = bus.drain();
    assert!(sent.is_empty() || sent == [FOUND], "{sent:?}");
    !sent.is_empty()
}

#[test]
fn inquiries_are_answered_only_in_configuration() {
    let mut bus = boot::<Rig>();
    let exchanges = [
        ("7E5#5A00000000000000", "7E4#5A44332211000000"),
        ("7E5#5B00000000000000", "7E4#5B88776655000000"),
        ("7E5#5C00000000000000", "7E4#5C02000100000000"),
        ("7E5#5D00000000000000", "7E4#5D0D0C0B0A000000"),
        (INQUIRE_ID, "7E4#5E05000000000000"),
        ("7E5#1105000000000000", "7E4#1100000000000000"),
        ("7E5#1300020000000000", "7E4#1300000000000000"),
        ("7E5#1700000000000000", "7E4#1701000000000000"),
    ];
    for (request, reply) in exchanges {
        bus.expect(&format!("{WAITING} {request}"), "");
        bus.expect(&format!("{CONFIGURATION} {request}"), reply);
    }
    bus.expect(
        "7E5# 7E5#11 7E5#R8 7E5#FF00000000000000 7E4#5E00000000000000",
        "",
    );
    bus.expect("7E5#5E", "7E4#5E05000000000000");
}

#[test]
fn selection_needs_all_four_fields_in_order() {
    let mut bus = boot::<Rig>();
    let right = steps(0x40, &IDENTITY);
    for field in 0..4 {
        let mut wrong = IDENTITY;
        wrong[field] ^= 1;
        bus.expect(&steps(0x40, &wrong).join(" "), "");
        let mut incomplete = right.clone();
        incomplete.remove(field);
        bus.expect(&format!("{} {INQUIRE_ID}", incomplete.join(" ")), "");
    }
    bus.expect(&right.join(" "), "7E4#4400000000000000");
    bus.expect(INQUIRE_ID, "7E4#5E05000000000000");
}

#[test]
fn identification_takes_inclusive_bounds() {
    let [vendor, product, revision, serial] = IDENTITY;
    let exact = [vendor, product, revision, revision, serial, serial];
    let mut bus = boot::<Rig>();
    bus.expect(&steps(0x46, &exact).join(" "), FOUND);
    bus.expect(
        &steps(0x46, &[vendor, product, 0, u32::MAX, 0, u32::MAX]).join(" "),
        FOUND,
    );
    for (step, change) in [
        (0, 1),
        (0, -1),
        (1, 1),
        (1, -1),
        (2, 1),
        (3, -1),
        (4, 1),
        (5, -1),
    ] {
        let mut bounds = exact;
        bounds[step] = bounds[step].wrapping_add_signed(change);
        bus.expect(&steps(0x46, &bounds).join(" "), "");
    }
    bus.expect("7E5#4C00000000000000", "");
}

#[test]
fn a_device_without_an_id_runs_lss_alone_until_it_has_one() {
    let mut bus = unconfigured();
    bus.expect(
        "000#0100 000#8100 600#4000100000000000 67F#4000100000000000 080# 700#R",
        "",
    );
    assert_eq!(
        (bus.node.id(), bus.node.state(), bus.node.deadline()),
        (None, State::Initialising, None)
    );
    bus.expect("7E5#4C00000000000000", "7E4#5000000000000000");
    bus.expect(
        &format!("{CONFIGURATION} {WAITING} {CONFIGURATION} {INQUIRE_ID}"),
        "7E4#5EFF000000000000",
    );
    bus.expect("7E5#1109000000000000", "7E4#1100000000000000");
    bus.until(1000, "");
    bus.expect(WAITING, "709#00");
    assert_eq!([bus.get(0x1014, 0), bus.get(0x1400, 1)], [0x89, 0x209]);
    bus.expect("7E5#4C00000000000000", "");
}

#[test]
fn a_configured_device_changes_its_id_at_reset_communication() {
    let mut bus = boot::<Rig>();
    bus.feed(CONFIGURATION);
    for invalid in ["00", "80", "FE"] {
        bus.expect(
            &format!("7E5#11{invalid}000000000000"),
            "7E4#1101000000000000",
        );
    }
    bus.expect("7E5#117F000000000000", "7E4#1100000000000000");
    bus.expect(INQUIRE_ID, "7E4#5E05000000000000");
    bus.expect(WAITING, "");
    bus.expect("605#4000200000000000", "585#4F0020002A000000");
    bus.expect("000#8205", "77F#00");
    bus.expect("605#4000200000000000", "");
    bus.expect("67F#4000200000000000", "5FF#4F0020002A000000");
}

#[test]
fn a_device_whose_id_is_taken_away_falls_silent() {
    let mut bus = boot::<Rig>();
    bus.set_causing(0x1017, 0, 100u16, "705#7F");
    bus.set(0x1005, 0, 0x4000_0080u32);
    bus.set(0x1006, 0, 100_000u32);
    bus.expect(
        &format!("{CONFIGURATION} 7E5#11FF000000000000"),
        "7E4#1100000000000000",
    );
    bus.expect("000#8205 605#4000200000000000", "");
    bus.until(1000, "");
    bus.expect("7E5#4C00000000000000", "7E4#5000000000000000");
}

#[test]
fn fastscan_finds_the_identity_bit_by_bit() {
    let mut bus = unconfigured();
    assert!(fastscan(&mut bus, 0, 0x80, 0, 0));
    for field in 0..4 {
        let mut value = 0;
        for bit in (0..32).rev() {
            if !fastscan(&mut bus, value, bit, field, field) {
                value |= 1 << bit;
            }
        }
        assert_eq!(value, IDENTITY[usize::from(field)]);
        bus.expect(INQUIRE_ID, "");
        assert!(fastscan(&mut bus, value, 0, field, (field + 1) % 4));
    }
    bus.expect(INQUIRE_ID, "7E4#5EFF000000000000");
    assert!(!fastscan(&mut bus, 0, 0x80, 0, 0));
}

#[test]
fn fastscan_passes_over_devices_that_have_an_id_or_dropped_out() {
    assert!(!fastscan(&mut boot::<Rig>(), 0, 0x80, 0, 0));
    let mut bus = unconfigured();
    assert!(!fastscan(&mut bus, IDENTITY[0] ^ 1, 0, 0, 1));
    assert!(!fastscan(&mut bus, IDENTITY[1], 0, 1, 2));
    for (bit, field, next) in [(32, 0, 0), (0, 4, 0), (0, 0, 4)] {
        assert!(!fastscan(&mut bus, IDENTITY[0], bit, field, next));
    }
    assert!(fastscan(&mut bus, IDENTITY[0], 0, 0, 1));
    assert!(fastscan(&mut bus, 0, 0x80, 0, 0));
    assert!(!fastscan(&mut bus, IDENTITY[1], 0, 1, 2));
}

#[test]
fn the_bit_rate_switches_between_two_silences() {
    let mut bus = boot::<Rig>();
    bus.set_causing(0x1017, 0, 30u16, "705#7F");
    bus.feed(CONFIGURATION);
    for unsupported in ["0102", "8002", "0009", "000A", "00FF"] {
        bus.expect(
            &format!("7E5#13{unsupported}0000000000"),
            "7E4#1301000000000000",
        );
    }
    assert_eq!(bus.node.bit_rate(), None);
    bus.expect("7E5#1300020000000000", "7E4#1300000000000000");
    bus.events();
    bus.expect("7E5#1564000000000000 605#4000200000000000", "");
    bus.until(99, "");
    assert_eq!(bus.events(), []);
    bus.until(100, "");
    assert_eq!(bus.events(), [Event::SwitchBitRate(BitRate::Kbit500)]);
    bus.until(210, "200:705#7F 200:585#4F0020002A000000 210:705#7F");
    assert_eq!(bus.events(), []);
}

#[test]
fn a_switch_without_delay_still_happens() {
    let mut bus = boot::<Rig>();
    bus.expect(
        &format!("{CONFIGURATION} 7E5#1300080000000000"),
        "7E4#1300000000000000",
    );
    bus.feed("7E5#1500000000000000");
    bus.until(1, "");
    assert_eq!(bus.events(), [Event::SwitchBitRate(BitRate::Kbit10)]);
    assert_eq!(bus.get(0x2000, 0), 42);
}

#[test]
fn options_narrow_the_service() {
    boot::<WithoutLss>().expect(&format!("{CONFIGURATION} {INQUIRE_ID}"), "");
    let mut bus = boot::<Strict>();
    bus.expect(&format!("{CONFIGURATION} {INQUIRE_ID}"), "");
    bus.expect(
        &format!("000#0205 {CONFIGURATION} {INQUIRE_ID}"),
        "7E4#5E05000000000000",
    );
    for (index, outcome) in [(2, 1), (3, 0), (4, 1), (7, 0)] {
        bus.expect(
            &format!("7E5#13000{index}0000000000"),
            &format!("7E4#130{outcome}000000000000"),
        );
    }
    Bench::new(Node::new(None, Strict::default()))
        .expect("7E5#4C00000000000000", "7E4#5000000000000000");
}

#[test]
fn only_a_stored_id_and_rate_outlast_the_power() {
    for (store, reply, id, rate) in [
        ("", "", 5, None),
        (
            "7E5#1700000000000000",
            "7E4#1700000000000000",
            9,
            Some(BitRate::Kbit125),
        ),
    ] {
        let mut bus = with_storage::<Rig>();
        bus.set(0x2000, 0, 1u8);
        bus.expect(
            &format!("{CONFIGURATION} 7E5#1109000000000000"),
            "7E4#1100000000000000",
        );
        bus.expect("7E5#1300040000000000", "7E4#1300000000000000");
        bus.expect(store, reply);
        bus.set(0x1011, 1, u32::from_le_bytes(*b"load"));
        bus.node.restore_defaults(0..=0xFFFF).unwrap();
        let bus: Bench<Rig, _> = power_cycle(bus);
        assert_eq!(
            (
                bus.node.id().unwrap().get(),
                bus.node.bit_rate(),
                bus.node.objects().byte
            ),
            (id, rate, 42)
        );
    }
}

#[test]
fn a_stored_lack_of_an_id_wins_over_the_factorys() {
    let mut bus = with_storage::<Rig>();
    bus.expect(
        &format!("{CONFIGURATION} 7E5#11FF000000000000"),
        "7E4#1100000000000000",
    );
    bus.expect("7E5#1700000000000000", "7E4#1700000000000000");
    assert_eq!(
        Node::with_storage(NODE, Rig::default(), bus.node.into_parts().1).id(),
        None
    );
}

#[test]
fn a_failed_store_is_a_medium_error() {
    let mut bus = Bench::boot(Node::with_storage(
        NODE,
        Rig::default(),
        RamStorage::new(vec![0; 16]),
    ));
    bus.expect(
        &format!("{CONFIGURATION} 7E5#1700000000000000"),
        "7E4#1702000000000000",
    );
}

#[derive(ObjectDictionary)]
struct WithObjects {
    #[od(flatten)]
    rig: Rig,
    #[od(index = 0x3000, access = "rw", store, default = 3, range = 0..=4)]
    rate: u8,
    #[od(index = 0x3001, access = "rw", store, default = 5, range = 1..=63)]
    id: u8,
}

impl Device for WithObjects {
    type Memory = memory!(WithObjects);
    const OPTIONS: Options = Options::new()
        .with_bit_rate_object(Address::new(0x3000, 0))
        .with_node_id_object(Address::new(0x3001, 0));
}

#[test]
fn lss_writes_and_stores_the_objects_that_stand_for_id_and_rate() {
    let mut bus = with_storage::<WithObjects>();
    assert_eq!(bus.node.bit_rate(), Some(BitRate::Kbit250));
    bus.expect(
        &format!("{CONFIGURATION} 7E5#1140000000000000"),
        "7E4#1101000000000000",
    );
    bus.expect("7E5#1300060000000000", "7E4#1301000000000000");
    bus.expect("7E5#1109000000000000", "7E4#1100000000000000");
    bus.expect("7E5#1300020000000000", "7E4#1300000000000000");
    bus.expect("7E5#1700000000000000", "7E4#1700000000000000");
    let mut bus: Bench<WithObjects, _> = power_cycle(bus);
    bus.expect("609#4001300000000000", "589#4F01300009000000");
    assert_eq!(bus.node.bit_rate(), Some(BitRate::Kbit500));
}

#[test]
fn an_id_written_by_sdo_survives_reset_node_only_once_saved() {
    let mut bus = with_storage::<WithObjects>();
    bus.set(0x3001, 0, 9u8);
    bus.expect("000#8205", "709#00");
    bus.expect("000#8109", "705#00");
    bus.set(0x3001, 0, 7u8);
    bus.set(0x1010, 1, u32::from_le_bytes(*b"save"));
    bus.expect("000#8105", "707#00");
    assert_eq!([bus.get(0x3001, 0), bus.get(0x1400, 1)], [7, 0x207]);
}
