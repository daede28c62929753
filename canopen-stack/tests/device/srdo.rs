//! CiA 304. The signatures are those of CANopenNode's routine for the same parameters.

use std::time::Duration;

use canopen_od::ObjectDictionary;
use canopen_proto::{
    CobId,
    pdo::{Direction, Mapping},
    srdo::{Srdo, SrdoNumber},
};
use canopen_stack::{
    Endpoint, Instant,
    device::{Communication, Device, Event, SrdoFault, SrdoState},
    memory, standard_objects,
};

use crate::{
    bench::{Bench, boot},
    rig::IDENTITY,
};

standard_objects! {
    struct Standard = Communication::new(0, IDENTITY).emcy().gfc().srdos(2);
}

#[derive(ObjectDictionary)]
struct Switch {
    #[od(flatten)]
    standard: Standard,
    #[od(index = 0x2000, access = "rw", pdo, default = 0x12, range = 0..=0x7F)]
    value: [u8; 1],
    #[od(index = 0x2001, access = "rw", pdo, default = 0xED)]
    inverse: [u8; 1],
    #[od(index = 0x2002, access = "rw", pdo = "tx")]
    only_sent: u8,
    #[od(index = 0x2003, access = "rw", pdo = "rx")]
    only_received: u8,
}

impl Device for Switch {
    type Memory = memory!(Switch);
}

const FIRST: SrdoNumber = SrdoNumber::of::<1>();
const PAIR: &str = "101#35 102#CA";
const EMCY: &str = "085#0082110000000000";

/// Both times are the defaults: 25 ms and 20 ms.
fn configured(direction: u8, signature: u16) -> Bench<Switch> {
    let mut bus = boot::<Switch>();
    bus.set(0x1381, 1, 0x2000_0108u32);
    bus.set(0x1381, 2, 0x2001_0108u32);
    bus.set(0x1381, 0, 2u8);
    bus.set(0x1301, 5, 0x101u32);
    bus.set(0x1301, 6, 0x102u32);
    bus.set(0x1301, 1, direction);
    bus.set(0x13FF, 1, signature);
    bus
}

fn started(direction: u8, signature: u16) -> Bench<Switch> {
    let mut bus = configured(direction, signature);
    bus.set(0x13FE, 0, 0xA5u8);
    bus.expect("000#0105", "");
    bus.events();
    bus
}

fn consumer() -> Bench<Switch> {
    let mut bus = started(2, 0x94D3);
    assert_eq!(bus.node.srdo_state(FIRST), SrdoState::Starting);
    bus.expect(&format!("102#00 {PAIR}"), "");
    assert_eq!(bus.events(), [Event::SrdoReceived(FIRST)]);
    assert_eq!(bus.node.srdo_state(FIRST), SrdoState::Running);
    bus
}

#[track_caller]
fn assert_stays_safe(mut bus: Bench<Switch>, fault: SrdoFault) {
    bus.expect("101#44 102#BB 000#0105 101#44 102#BB", "");
    assert_eq!(bus.events(), [Event::SafeState(FIRST, fault)]);
    assert_eq!(bus.node.srdo_state(FIRST), SrdoState::Safe(fault));
    let objects = bus.node.objects();
    assert_eq!((objects.value, objects.inverse), ([0x35], [0xCA]));
}

#[test]
fn a_producer_sends_pairs_while_it_is_operational() {
    let mut bus = started(1, 0x3BCE);
    bus.until(30, "2.5:101#12 2.5:102#ED 27.5:101#12 27.5:102#ED");
    bus.expect("000#8005", "");
    bus.until(100, "");
}

#[test]
fn each_wrong_frame_means_the_safe_state() {
    for (frames, fault) in [
        ("101#01 102#FF", SrdoFault::NotInverted),
        ("101#01 101#01", SrdoFault::Order),
        ("102#FE", SrdoFault::Order),
        ("101#", SrdoFault::Length),
        ("101#80 102#7F", SrdoFault::Value),
    ] {
        let mut bus = consumer();
        bus.expect(frames, EMCY);
        assert_stays_safe(bus, fault);
    }
}

#[test]
fn silence_means_the_safe_state_also_from_the_start() {
    let mut bus = consumer();
    bus.until(24, "");
    bus.expect(PAIR, "");
    bus.until(60, &format!("49:{EMCY}"));
    assert_stays_safe(bus, SrdoFault::CycleTime);

    let mut bus = consumer();
    bus.feed("101#01");
    bus.until(60, &format!("20:{EMCY}"));
    assert_stays_safe(bus, SrdoFault::ValidationTime);

    started(2, 0x94D3).until(60, &format!("25:{EMCY}"));
}

#[test]
fn a_late_frame_that_is_taken_before_the_timers_run_is_late() {
    let mut bus = consumer();
    bus.jump(26);
    bus.expect("101#01 102#FE", EMCY);
    assert_stays_safe(bus, SrdoFault::CycleTime);
}

#[test]
fn the_event_outlasts_a_restart_and_a_reset() {
    for commands in ["000#8005 000#0105", "000#8105"] {
        let mut bus = consumer();
        bus.jump(26);
        bus.feed(commands);
        assert!(
            bus.events()
                .contains(&Event::SafeState(FIRST, SrdoFault::CycleTime))
        );
    }
}

#[test]
fn nothing_runs_unless_it_is_signed_and_declared_valid() {
    let mut bus = configured(1, 0x3BCF);
    bus.refuses(0x13FE, 0, 0xA5u8, 0x0609_0030);
    bus.set(0x13FF, 1, 0x3BCEu16);
    bus.set(0x13FE, 0, 0xA5u8);
    bus.set(0x1301, 2, 25u16);
    assert_eq!(bus.get(0x13FE, 0), 0);
    bus.expect("000#0105", "085#0063010000000000");
    bus.until(100, "");
    assert_eq!(
        bus.node.srdo_state(FIRST),
        SrdoState::Safe(SrdoFault::Configuration)
    );
    bus.refuses(0x13FE, 0, 0xA5u8, 0x0800_0022);
    bus.refuses(0x1301, 1, 0u8, 0x0800_0022);
}

#[test]
fn parameters_are_vetted() {
    let mut bus = boot::<Switch>();
    assert_eq!([5, 6].map(|sub| bus.get(0x1301, sub)), [0x109, 0x10A]);
    for (sub, id) in [(5, 0x102u32), (5, 0x181), (6, 0x101)] {
        bus.refuses(0x1301, sub, id, 0x0609_0030);
    }
    bus.refuses(0x1381, 0, 1u8, 0x0609_0030);
    bus.refuses(0x1381, 1, 0x2000_0104u32, 0x0604_0041);
    configured(1, 0).refuses(0x1381, 0, 0u8, 0x0601_0000);
}

#[test]
fn an_object_is_mapped_only_in_its_own_direction() {
    for (code, direction, fitting) in [
        (1, Direction::Transmit, 0x2002),
        (2, Direction::Receive, 0x2003),
    ] {
        for index in [0x2002, 0x2003] {
            let (first, ms) = (index << 16 | 8, Duration::from_millis);
            let mappings = [first, 0x2001_0108].map(Mapping::from_raw);
            let srdo = Srdo::new(direction, CobId::from_raw(0x101), ms(25), ms(20), &mappings);
            let mut bus = configured(0, srdo.unwrap().signature());
            bus.set(0x1381, 0, 0u8);
            bus.set(0x1381, 1, first);
            bus.set(0x1381, 0, 2u8);
            bus.set(0x1301, 1, code as u8);
            match index == fitting {
                true => bus.set(0x13FE, 0, 0xA5u8),
                false => bus.refuses(0x13FE, 0, 0xA5u8, 0x0609_0030),
            }
        }
    }
}

#[test]
fn the_global_command_counts_once_it_is_enabled() {
    let mut bus = consumer();
    bus.expect("001#", "");
    assert!(bus.node.send_gfc().is_err());
    assert_eq!(bus.events(), []);
    bus.set(0x1300, 0, 1u8);
    bus.events();
    bus.expect("001#", "");
    assert_eq!(bus.node.poll_event(), Some(Event::Gfc));
    bus.node.send_gfc().unwrap();
    bus.sends("001#");
    assert_stays_safe(bus, SrdoFault::Gfc);
}

#[test]
fn the_node_id_does_not_delay_the_first_pair_beyond_a_cycle() {
    let (ms, mappings) = (
        Duration::from_millis,
        [0x2000_0108, 0x2001_0108].map(Mapping::from_raw),
    );
    let srdo = Srdo::new(
        Direction::Transmit,
        CobId::from_raw(0x101),
        ms(2),
        ms(20),
        &mappings,
    );
    let mut bus = configured(1, srdo.unwrap().signature());
    bus.set(0x1301, 2, 2u16);
    bus.set(0x13FE, 0, 0xA5u8);
    bus.expect("000#0105", "");
    bus.until(2, "0.5:101#12 0.5:102#ED");
}

#[test]
fn a_timeout_that_sends_no_emcy_asks_for_no_further_poll() {
    let mut bus = consumer();
    bus.set(0x1014, 0, 0x8000_0085u32);
    let now = Instant::from_millis(100);
    assert_eq!(bus.node.poll_transmit(now), None);
    assert_eq!(
        bus.node.srdo_state(FIRST),
        SrdoState::Safe(SrdoFault::CycleTime)
    );
    assert_eq!(bus.node.deadline(), None);
}
