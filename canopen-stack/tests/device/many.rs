//! More synchronous TPDOs than one word has bits.

use canopen_od::ObjectDictionary;
use canopen_proto::{lss::Identity, pdo::TransmissionType};
use canopen_stack::{
    Instant,
    device::{Communication, Device, Pdo},
    memory, standard_objects,
};

use crate::{
    bench::{Bench, boot},
    port::Driver,
};

const COUNT: u16 = 35;
const PDO: Pdo = Pdo::new(&[Many::VALUE.mapping()])
    .fixed_mapping()
    .disabled()
    .transmission(TransmissionType::EVERY_SYNC);

standard_objects! {
    struct Standard = Communication::new(0, Identity::new(1, 2, 3, 4))
        .sync()
        .tpdos(&[PDO; COUNT as usize]);
}

#[derive(ObjectDictionary)]
struct Many {
    #[od(flatten)]
    standard: Standard,
    #[od(index = 0x2000, access = "ro", pdo)]
    value: u8,
}

impl Device for Many {
    type Memory = memory!(Many);
}

/// These TPDOs run, number n on 200h + n, with a window of 5 ms.
fn started(numbers: impl IntoIterator<Item = u16>) -> Bench<Many> {
    let mut bus = boot::<Many>();
    bus.set(0x1007, 0, 5000u32);
    for number in numbers {
        bus.set(0x17FF + number, 1, 0x200 + u32::from(number));
    }
    bus.expect("000#0105", "");
    bus
}

fn pdos(numbers: impl IntoIterator<Item = u16>, value: u8) -> Vec<String> {
    (numbers.into_iter())
        .map(|number| format!("{:03X}#{value:02X}", 0x200 + number))
        .collect()
}

/// What one poll sends through a driver with so many free mailboxes.
fn poll(bus: &mut Bench<Many>, micros: u64, mailboxes: usize, received: &str) -> Vec<String> {
    let mut can = Driver::new(mailboxes, received);
    bus.now = Instant::from_micros(micros);
    bus.node.poll(bus.now, &mut can).unwrap();
    can.sent()
}

#[test]
fn a_sync_sends_the_enabled_pdos_and_no_other() {
    for numbers in [&[][..], &[1], &[32], &[33], &[35], &[2, 32, 33, 34]] {
        let mut bus = started(numbers.iter().copied());
        for _ in 0..2 {
            bus.expect("080#", &pdos(numbers.iter().copied(), 0).join(" "));
        }
    }
}

#[test]
fn a_busy_driver_gets_them_all_in_order_with_the_values_of_the_sync() {
    let mut bus = started(1..=COUNT);
    let mut sent = poll(&mut bus, 0, 3, "080#");
    bus.node.objects_mut().value = 7;
    for step in 1..=12 {
        sent.extend(poll(&mut bus, 400 * step, 3, ""));
    }
    assert_eq!(sent, pdos(1..=COUNT, 0));
    assert_eq!(poll(&mut bus, 10_000, 99, "080#"), pdos(1..=COUNT, 7));
}

#[test]
fn the_end_of_the_window_drops_those_that_the_driver_has_not_taken() {
    for taken in [0, 30, 31, 32, 33] {
        let mut bus = started(1..=COUNT);
        assert_eq!(poll(&mut bus, 0, taken.into(), "080#"), pdos(1..=taken, 0));
        assert_eq!(poll(&mut bus, 5001, 99, ""), pdos([], 0));
        assert_eq!(bus.node.deadline(), None);
        assert_eq!(poll(&mut bus, 10_000, 99, "080#"), pdos(1..=COUNT, 0));
    }
}

#[test]
fn a_pdo_that_is_disabled_or_retyped_while_it_waits_is_the_only_one_dropped() {
    for dropped in [2, 32, 33, 35] {
        let others = pdos((1..=COUNT).filter(|&number| number != dropped), 0).join(" ");
        let mut bus = started(1..=COUNT);
        bus.feed("080#");
        bus.set_causing(0x17FF + dropped, 1, 0x8000_0000u32, &others);
        let mut bus = started(1..=COUNT);
        bus.feed("080#");
        bus.set_causing(0x17FF + dropped, 2, 2u8, &others);
    }
}
