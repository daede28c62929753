//! Clocks that stall, start late or near their end.

use core::time::Duration;

use canopen_stack::{Instant, device::Node};

use crate::{
    bench::{Bench, NODE, boot},
    rig::Rig,
    standard::Complete,
};

/// Produces SYNC, a heartbeat and a TPDO every 10 ms from `start` on.
fn busy(start: u64) -> Bench<Rig> {
    let mut bus = boot::<Rig>();
    bus.now = Instant::from_micros(start);
    bus.set(0x1005, 0, 0x4000_0080u32);
    bus.set(0x1006, 0, 10_000u32);
    bus.set_causing(0x1017, 0, 10u16, "705#7F");
    bus.set(0x1800, 5, 10u16);
    bus.enable(0x1800);
    bus.expect("000#0105", "185#0000");
    bus
}

const ROUND: &str = "080# 705#05 185#0000";

#[test]
fn a_stall_causes_one_round_and_no_burst() {
    for stall in [20, 21, 1000, 1 << 40] {
        let mut bus = busy(0);
        bus.jump(stall);
        bus.sends(ROUND);
        assert_eq!(bus.node.deadline(), Some(Instant::from_millis(stall + 10)));
    }
}

#[test]
fn late_polls_do_not_make_periods_drift() {
    let mut bus = busy(0);
    for round in 1..100 {
        bus.jump(10 * round + round % 10);
        bus.sends(ROUND);
        assert_eq!(
            bus.node.deadline(),
            Some(Instant::from_millis(10 * round + 10))
        );
    }
}

#[test]
fn timers_count_from_the_first_poll() {
    let mut bus = Bench::new(Node::new(NODE, Complete::default()));
    bus.jump(5250);
    bus.until(6000, "5250:705#00 5750:705#7F");
}

#[test]
fn at_the_end_of_time_timers_stop_and_the_node_still_answers() {
    let mut bus = busy(u64::MAX - 15_000);
    bus.now = Instant::from_micros(u64::MAX - 5000);
    bus.sends(ROUND);
    assert_eq!(bus.node.deadline(), None);
    bus.now = Instant::from_micros(u64::MAX);
    bus.sends("");
    bus.expect("605#4008100000000000", "585#410810000E000000");
    bus.expect("605#6000000000000000", "585#0054657374206265");
    bus.expect("000#8105", "705#00");
}

#[test]
fn a_timeout_at_or_past_the_end_of_time_never_comes() {
    for micros_left in [999_999, 1_000_000] {
        let mut bus = boot::<Rig>();
        bus.now = Instant::from_micros(u64::MAX - 1_500_000);
        bus.expect("605#C010200000000000", "585#A41020007F000000");
        bus.now = Instant::from_micros(u64::MAX - micros_left);
        bus.expect("605#0141424344454647", "");
        for micros_left in [400_000, 0] {
            bus.now = Instant::from_micros(u64::MAX - micros_left);
            bus.sends("");
        }
    }
}

#[test]
fn instants_saturate() {
    let end = Instant::from_micros(u64::MAX);
    let mut now = Instant::from_millis(2);
    now += Duration::new(1, 3999);
    assert_eq!(now.as_micros(), 1_002_003);
    assert_eq!(
        (now - Instant::ZERO, Instant::ZERO - now),
        (Duration::from_micros(1_002_003), Duration::ZERO)
    );
    assert_eq!(
        [
            now + Duration::MAX,
            end + Duration::from_micros(1),
            Instant::from_millis(u64::MAX)
        ],
        [end; 3]
    );
}

#[test]
fn a_restricted_identifier_is_refused_even_with_time_switched_off() {
    let mut bus = boot::<Rig>();
    bus.set(0x1012, 0, 0x100u32);
    for id in [
        0u32, 0x7F, 0x101, 0x180, 0x581, 0x5FF, 0x601, 0x67F, 0x6E0, 0x6FF, 0x701, 0x7FF,
    ] {
        for flags in 0..4 {
            bus.refuses(0x1012, 0, flags << 30 | id, 0x0609_0030);
        }
    }
}
