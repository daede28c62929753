//! When RPDOs take effect, and their errors.

use canopen_proto::pdo::PdoNumber;
use canopen_stack::{Instant, device::Event};

use crate::{
    bench::{Bench, boot},
    rig::Rig,
};

const RECEIVED: Event = Event::RpdoReceived(PdoNumber::of::<1>());
const TIMEOUT: Event = Event::RpdoTimeout(PdoNumber::of::<1>());

/// RPDO 1 carries `word`.
fn started(transmission: u8, timeout_ms: u16) -> Bench<Rig> {
    let mut bus = boot::<Rig>();
    bus.set(0x1400, 2, transmission);
    bus.set(0x1400, 5, timeout_ms);
    bus.expect("000#0105", "");
    bus.events();
    bus
}

#[track_caller]
fn word_after(bus: &mut Bench<Rig>, frames: &str) -> u16 {
    bus.expect(frames, "");
    bus.node.objects().word
}

#[test]
fn event_types_apply_at_once_and_only_in_operational() {
    for transmission in [254, 255] {
        let mut bus = started(transmission, 0);
        assert_eq!(word_after(&mut bus, "205#3412"), 0x1234);
        assert_eq!(bus.events(), [RECEIVED]);
        assert_eq!(
            word_after(&mut bus, "206#0100 205#R2 00000205#0100"),
            0x1234
        );
        assert_eq!(
            word_after(&mut bus, "000#8005 205#0100 205#01 000#0205 205#0100"),
            0x1234
        );
        assert_eq!(bus.node.deadline(), None);
    }
}

#[test]
fn a_long_frame_is_used_and_a_short_one_is_an_error() {
    let mut bus = started(255, 0);
    assert_eq!(word_after(&mut bus, "205#3412FFFF"), 0x1234);
    bus.events();
    bus.expect("205#56", "085#1082110000000000");
    assert_eq!(word_after(&mut bus, "205#"), 0x1234);
    assert_eq!(bus.events(), []);
    bus.expect("205#7856", "085#0000000000000000");
    assert_eq!(bus.node.objects().word, 0x5678);
}

#[test]
fn the_length_error_lasts_until_every_pdo_is_right() {
    let mut bus = started(255, 0);
    bus.pdo(0x1401, 255, &[0x2002_0020]);
    bus.expect("205#01 305#010203", "085#1082110000000000");
    bus.expect("205#0102", "");
    bus.set_causing(0x1401, 1, 0x8000_0305u32, "085#0000000000000000");
}

#[test]
fn synchronous_types_apply_the_latest_frame_at_the_next_sync() {
    for transmission in [0, 1, 240] {
        let mut bus = started(transmission, 0);
        assert_eq!(word_after(&mut bus, "205#0100 205#0200"), 0);
        assert_eq!(bus.events(), []);
        assert_eq!(word_after(&mut bus, "080#"), 2);
        assert!(bus.events().contains(&RECEIVED));
        bus.node.objects_mut().word = 9;
        bus.pdo(0x1401, 1, &[0x2000_0008]);
        assert_eq!(word_after(&mut bus, "305#07 080#"), 9);
        assert_eq!(bus.node.objects().byte, 7);
    }
}

#[test]
fn a_buffered_frame_ends_with_operational_or_with_its_pdo() {
    let mut bus = started(1, 0);
    assert_eq!(word_after(&mut bus, "205#0100 000#8005 000#0105 080#"), 0);
    bus.feed("205#0100");
    bus.pdo(0x1400, 1, &[0x6040_0010]);
    bus.expect("080#", "");
    assert_eq!(
        (bus.node.objects().word, bus.node.objects().control),
        (0, 0)
    );
}

#[test]
fn outputs_are_applied_before_inputs_are_sampled() {
    let mut bus = started(1, 0);
    bus.pdo(0x1800, 1, &[0x2001_0010]);
    bus.expect("205#3412 080#", "185#3412");
}

#[test]
fn a_synchronous_frame_after_the_window_is_dropped() {
    let mut bus = started(1, 0);
    bus.set(0x1007, 0, 500u32);
    bus.feed("080#");
    bus.now = Instant::from_micros(500);
    bus.feed("205#0100");
    bus.now = Instant::from_micros(501);
    assert_eq!(word_after(&mut bus, "205#0200 080#"), 1);
}

#[test]
fn the_timeout_runs_from_the_first_frame_and_is_reported_once() {
    let mut bus = started(255, 100);
    bus.until(500, "");
    bus.feed("205#0100");
    bus.until(599, "");
    bus.feed("205#0200");
    bus.until(2000, "699:085#5082110000000000");
    assert_eq!(bus.events(), [RECEIVED, TIMEOUT]);
    bus.expect("205#0300", "085#0000000000000000");
    assert_eq!(bus.events(), [RECEIVED]);
    bus.until(3000, "2100:085#5082110000000000");
    bus.expect("205#0400", "085#0000000000000000");
    assert_eq!(bus.events(), [TIMEOUT, RECEIVED]);
    bus.expect("000#8005", "");
    bus.until(4000, "");
}

#[test]
fn a_short_frame_does_not_put_off_the_timeout() {
    let mut bus = started(255, 100);
    bus.feed("205#0100");
    bus.until(50, "");
    bus.expect("205#01", "085#1082110000000000");
    bus.until(500, "100:085#5082110000000000");
}

#[test]
fn a_value_out_of_range_is_left_out() {
    let mut bus = started(255, 0);
    bus.pdo(0x1400, 255, &[0x2008_0008, 0x2001_0010]);
    assert_eq!(word_after(&mut bus, "205#FF3412"), 0x1234);
    assert_eq!(bus.node.objects().limited, 21);
}

#[test]
fn a_configured_identifier_wins_over_the_default_table() {
    let mut bus = started(255, 0);
    for (cob_id, frame, word) in [
        (0x186u32, "186#0100", 1),
        (0x2000_0705, "00000705#0200", 2),
        (0x700, "700#0300", 3),
    ] {
        bus.set(0x1400, 1, 0x8000_0000u32);
        bus.set(0x1400, 1, cob_id);
        assert_eq!(word_after(&mut bus, &format!("{frame} 205#FFFF")), word);
    }
    bus.set(0x1400, 1, 0x8000_0700u32);
    assert_eq!(word_after(&mut bus, "700#0400"), 3);
}

#[test]
fn two_pdos_may_share_a_frame() {
    let mut bus = started(255, 0);
    bus.map(0x1401, &[0x0006_0010, 0x2000_0008]);
    bus.set(0x1401, 1, 0x205u32);
    assert_eq!(word_after(&mut bus, "205#341207"), 0x1234);
    assert_eq!(bus.node.objects().byte, 7);
}

#[test]
fn reserved_and_remote_types_are_refused() {
    let mut bus = boot::<Rig>();
    for transmission in [241u8, 251, 252, 253] {
        bus.refuses(0x1400, 2, transmission, 0x0609_0030);
    }
    bus.refuses(0x1400, 1, 0x206u32, 0x0609_0030);
}
