//! SYNC and TIME, produced and consumed.

use canopen_proto::{nmt::State, sync::SyncMessage, time::TimeOfDay};
use canopen_stack::device::{Event, ServiceError};

use crate::{
    bench::{Bench, boot},
    rig::Rig,
};

fn producer(overflow: u8) -> Bench<Rig> {
    let mut bus = boot::<Rig>();
    bus.set(0x1019, 0, overflow);
    bus.set(0x1005, 0, 0x4000_0080u32);
    bus.set(0x1006, 0, 10_000u32);
    bus.events();
    bus
}

fn consumer(overflow: u8, period_micros: u32) -> Bench<Rig> {
    let mut bus = boot::<Rig>();
    bus.set(0x1019, 0, overflow);
    bus.set(0x1006, 0, period_micros);
    bus.events();
    bus
}

fn sync(counter: Option<u8>) -> Event {
    Event::Sync(SyncMessage::new(counter))
}

#[test]
fn a_producer_needs_bit_30_and_a_period() {
    let mut bus = producer(0);
    bus.until(25, "10:080# 20:080#");
    assert_eq!(bus.events(), [sync(None)]);
    bus.set(0x1006, 0, 0u32);
    bus.until(100, "");
    bus.set(0x1006, 0, 1500u32);
    bus.until(103, "101.5:080# 103:080#");
    bus.set(0x1005, 0, 0x80u32);
    bus.until(1000, "");
}

#[test]
fn the_counter_wraps_and_starts_over_after_stopped() {
    let mut bus = producer(3);
    bus.until(40, "10:080#01 20:080#02 30:080#03 40:080#01");
    bus.feed("000#0105");
    bus.until(50, "50:080#02");
    bus.feed("000#0205");
    bus.until(95, "");
    bus.feed("000#8005");
    bus.until(110, "100:080#01 110:080#02");
}

#[test]
fn a_producer_obeys_its_own_sync_and_no_other() {
    let mut bus = producer(0);
    bus.pdo(0x1800, 1, &[0x2000_0008]);
    bus.expect("000#0105 080#", "");
    bus.until(10, "10:080# 10:185#2A");
}

#[test]
fn a_consumer_follows_its_identifier_and_the_state() {
    let mut bus = consumer(0, 0);
    bus.expect("080#R 081# 00000080#", "");
    assert_eq!(bus.events(), []);
    bus.expect("080#07", "");
    assert_eq!(bus.events(), [sync(None)]);
    bus.set(0x1005, 0, 0xA001_0000u32);
    bus.feed("080#");
    assert!(!bus.events().contains(&sync(None)));
    bus.feed("00010000#");
    assert_eq!(bus.events(), [sync(None)]);
    bus.feed("000#0205 00010000#");
    assert_eq!(bus.events(), [Event::StateChanged(State::Stopped)]);
}

#[test]
fn a_sync_without_its_counter_is_an_error() {
    let mut bus = consumer(2, 0);
    bus.expect("080#", "085#4082110000000000");
    bus.expect("080#", "");
    assert_eq!(bus.events(), []);
    bus.expect("080#02", "085#0000000000000000");
    assert_eq!(bus.events(), [sync(Some(2))]);
}

#[test]
fn a_sync_is_missing_after_one_and_a_half_periods() {
    let mut bus = consumer(0, 100_000);
    bus.until(1000, "");
    bus.feed("080#");
    bus.until(2000, "1150:085#0081110000000000");
    bus.expect("080#", "085#0000000000000000");
    bus.feed("000#0205");
    bus.until(3000, "");
    bus.expect("000#8005", "");
}

#[test]
fn a_short_stop_misses_no_sync() {
    let mut bus = consumer(0, 100_000);
    for (millis, frame) in [
        (0, "080#"),
        (90, "000#0205"),
        (100, "080#"),
        (110, "000#0105"),
        (200, "080#"),
    ] {
        bus.until(millis, "");
        bus.feed(frame);
    }
}

#[test]
fn sync_parameters_are_checked() {
    let mut bus = boot::<Rig>();
    bus.refuses(0x1019, 0, 1u8, 0x0609_0030);
    bus.refuses(0x1019, 0, 241u8, 0x0609_0030);
    for cob_id in [0u32, 0x701, 0x8000_0701, 0x880] {
        bus.refuses(0x1005, 0, cob_id, 0x0609_0030);
    }
    let mut bus = producer(240);
    bus.refuses(0x1019, 0, 2u8, 0x0800_0022);
    bus.refuses(0x1005, 0, 0x4000_0081u32, 0x0609_0030);
}

/// 2020-01-01 is day 13,149; noon is 43,200,000 ms.
fn noon() -> TimeOfDay {
    TimeOfDay::from_date(2020, 1, 1, 43_200_000).unwrap()
}

#[test]
fn time_is_consumed_from_six_bytes_or_more() {
    let mut bus = boot::<Rig>();
    for frame in [
        "100#002E93025D33",
        "100#002E93025D33AAAA",
        "100#002E93F25D33",
    ] {
        bus.expect(frame, "");
        assert_eq!(bus.events(), [Event::Time(noon())]);
    }
    bus.expect("100#002E93025D 100#R6 083# 101#002E93025D33", "");
    assert_eq!(bus.events(), []);
    bus.feed("000#0205 100#002E93025D33 000#8005");
    bus.set(0x1012, 0, 0x100u32);
    bus.feed("100#002E93025D33");
    assert!(!bus.events().contains(&Event::Time(noon())));
}

#[test]
fn time_is_produced_on_request() {
    let mut bus = boot::<Rig>();
    assert_eq!(bus.node.send_time(noon()), Err(ServiceError::Disabled));
    bus.refuses(0x1012, 0, 0x4000_0200u32, 0x0609_0030);
    bus.set(0x1012, 0, 0x100u32);
    bus.refuses(0x1012, 0, 0x4000_0101u32, 0x0609_0030);
    bus.set(0x1012, 0, 0x4000_0200u32);
    bus.node.send_time(noon()).unwrap();
    bus.sends("200#002E93025D33");
    bus.node.send_time(noon()).unwrap();
    bus.expect("000#0205", "");
    assert_eq!(
        bus.node.send_time(noon()),
        Err(ServiceError::State(State::Stopped))
    );
}
