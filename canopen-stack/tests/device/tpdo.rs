//! When TPDOs are sent.

use canopen_proto::{nmt::State, pdo::PdoNumber};
use canopen_stack::{
    Endpoint, Instant,
    device::{Options, ServiceError},
};

use crate::{
    bench::{Bench, boot, frame},
    rig::{Rig, variant},
};

variant!(Manual, Options::new().without_change_detection());

const FIRST: PdoNumber = PdoNumber::of::<1>();

/// TPDO 1 carries `input`, and the node is Pre-operational.
fn configured(transmission: u8, inhibit_100us: u16, timer_ms: u16) -> Bench<Rig> {
    let mut bus = boot::<Rig>();
    bus.set(0x1800, 2, transmission);
    bus.set(0x1800, 3, inhibit_100us);
    bus.set(0x1800, 5, timer_ms);
    bus.enable(0x1800);
    bus
}

fn started(transmission: u8, inhibit_100us: u16, timer_ms: u16) -> Bench<Rig> {
    let mut bus = configured(transmission, inhibit_100us, timer_ms);
    bus.expect(
        "000#0105",
        if transmission >= 254 { "185#0000" } else { "" },
    );
    bus
}

#[track_caller]
fn change(bus: &mut Bench<Rig>, input: u16, frames: &str) {
    bus.node.objects_mut().input = input;
    bus.sends(frames);
}

/// The positions, from 1, of the SYNCs that are answered.
fn answered(bus: &mut Bench<Rig>, syncs: impl Iterator<Item = String>) -> Vec<usize> {
    let replies = syncs.map(|sync| {
        bus.feed(&sync);
        bus.drain()
    });
    (1..)
        .zip(replies)
        .filter(|(_, sent)| sent == &["185#0000"])
        .map(|(position, _)| position)
        .collect()
}

fn plain_syncs(count: usize) -> impl Iterator<Item = String> {
    std::iter::repeat_n("080#".to_owned(), count)
}

#[test]
fn event_types_go_out_on_start_and_on_each_change() {
    for transmission in [254, 255] {
        let mut bus = started(transmission, 0, 0);
        change(&mut bus, 0x1234, "185#3412");
        change(&mut bus, 0x1234, "");
        bus.node.objects_mut().byte = 1;
        bus.expect("080# 000#0105", "");
        change(&mut bus, 0, "185#0000");
        assert_eq!(bus.node.deadline(), None);
    }
}

#[test]
fn a_write_by_sdo_or_rpdo_counts_as_a_change() {
    let mut bus = boot::<Rig>();
    bus.pdo(0x1800, 255, &[0x2001_0010]);
    bus.expect("000#0105", "185#0000");
    bus.set_causing(0x2001, 0, 0x0201u16, "185#0102");
    bus.expect("205#0304", "185#0304");
    bus.expect("205#0304", "");
}

#[test]
fn nothing_is_sent_outside_operational() {
    for transmission in [0, 1, 252, 253, 255] {
        for leave in ["000#8005", "000#0205"] {
            let mut bus = started(transmission, 0, 10);
            bus.node.objects_mut().input = 1;
            bus.expect(&format!("080# 185#R {leave}"), "");
            change(&mut bus, 2, "");
            bus.expect("080# 185#R", "");
            bus.until(100, "");
            assert_eq!(bus.node.deadline(), None);
        }
    }
}

#[test]
fn a_change_outside_operational_asks_for_no_poll() {
    let mut bus = configured(255, 0, 0);
    bus.node.objects_mut().input = 1;
    assert_eq!(bus.node.deadline(), None);
    bus.expect("000#0105", "185#0100");
}

#[test]
fn a_disabled_pdo_is_never_sent() {
    for transmission in [0, 1, 252, 253, 255] {
        let mut bus = started(transmission, 0, 10);
        bus.set(0x1800, 1, 0x8000_0185u32);
        change(&mut bus, 1, "");
        bus.expect("080# 185#R", "");
        bus.until(100, "");
    }
}

#[test]
fn enabling_or_retyping_in_operational_starts_afresh() {
    let mut bus = started(3, 0, 0);
    bus.expect("080# 080#", "");
    bus.set(0x1800, 2, 2u8);
    assert_eq!(answered(&mut bus, plain_syncs(5)), [2, 4]);
    bus.set(0x1800, 5, 10u16);
    bus.expect("080#", "185#0000");
    bus.set_causing(0x1800, 2, 255u8, "185#0000");
    bus.set(0x1800, 1, 0x8000_0185u32);
    bus.set_causing(0x1800, 1, 0x185u32, "185#0000");
}

#[test]
fn cyclic_types_count_syncs() {
    for (transmission, expected) in [
        (1, &[1, 2, 3][..]),
        (2, &[2, 4, 6]),
        (10, &[10, 20, 30]),
        (240, &[240, 480, 720]),
    ] {
        let mut bus = started(transmission, 0, 0);
        assert_eq!(
            answered(&mut bus, plain_syncs(3 * usize::from(transmission))),
            expected
        );
    }
}

#[test]
fn a_synchronous_pdo_has_the_values_of_its_sync_and_no_timers() {
    let mut bus = started(1, 1000, 10);
    change(&mut bus, 1, "");
    bus.feed("080#");
    change(&mut bus, 2, "185#0100");
    bus.expect("080#", "185#0200");
    bus.expect("185#R", "");
    bus.node.trigger_tpdo(FIRST).unwrap();
    bus.until(100, "");
}

#[test]
fn type_0_needs_an_event_and_then_a_sync() {
    let mut bus = started(0, 0, 0);
    bus.expect("080#", "185#0000");
    bus.expect("080#", "");
    change(&mut bus, 7, "");
    bus.expect("080#", "185#0700");
    bus.expect("080#", "");
    bus.node.trigger_tpdo(FIRST).unwrap();
    bus.sends("");
    bus.expect("080#", "185#0700");
    bus.expect("080#", "");
}

#[test]
fn type_252_answers_with_the_sample_of_the_latest_sync() {
    let mut bus = started(252, 0, 0);
    bus.expect("185#R", "");
    change(&mut bus, 1, "");
    bus.expect("080#", "");
    change(&mut bus, 2, "");
    bus.expect("185#R", "185#0100");
    bus.expect("185#R2", "185#0100");
    bus.expect("080# 185#R", "185#0200");
}

#[test]
fn type_253_answers_with_the_present_values() {
    let mut bus = started(253, 1000, 10);
    change(&mut bus, 1, "");
    bus.expect("080# 186#R 185#0000", "");
    bus.expect("185#R", "185#0100");
    bus.expect("185#R", "185#0100");
    bus.until(200, "");
}

#[test]
fn bit_30_bars_remote_requests() {
    let mut bus = started(255, 0, 0);
    bus.expect("185#R", "185#0000");
    bus.set(0x1800, 1, 0x4000_0185u32);
    bus.expect("185#R", "");
    change(&mut bus, 1, "185#0100");
    bus.set(0x1800, 1, 0xC000_0185u32);
    assert_eq!(bus.get(0x1800, 1), 0xC000_0185);
}

#[test]
fn the_inhibit_time_holds_events_back_and_sends_the_latest_value() {
    let mut bus = started(255, 105, 0);
    change(&mut bus, 1, "");
    bus.until(10, "");
    change(&mut bus, 2, "");
    bus.until(15, "10.5:185#0200");
    bus.expect("185#R", "");
    bus.until(100, "21:185#0200");
    change(&mut bus, 3, "185#0300");
}

#[test]
fn an_inhibit_time_ends_with_a_reset() {
    let mut bus = started(255, 60_000, 0);
    bus.expect("000#8205", "705#00");
    bus.enable(0x1800);
    bus.expect("000#0105", "185#0000");
}

#[test]
fn the_event_timer_starts_over_at_each_event_and_write() {
    let mut bus = started(255, 0, 100);
    bus.until(250, "100:185#0000 200:185#0000");
    change(&mut bus, 1, "185#0100");
    bus.until(400, "350:185#0100");
    bus.set(0x1800, 5, 30u16);
    bus.until(470, "430:185#0100 460:185#0100");
    bus.set(0x1800, 5, 0u16);
    bus.until(1000, "");
}

#[test]
fn the_event_timer_yields_to_the_inhibit_time() {
    started(255, 250, 10).until(80, "25:185#0000 50:185#0000 75:185#0000");
    started(255, 100, 10).until(30, "10:185#0000 20:185#0000 30:185#0000");
}

#[test]
fn a_late_poll_keeps_the_phase_and_a_stall_causes_no_burst() {
    let mut bus = started(255, 0, 100);
    bus.jump(130);
    bus.until(200, "130:185#0000 200:185#0000");
    bus.jump(10_050);
    bus.until(10_200, "10050:185#0000 10150:185#0000");
}

#[test]
fn the_sync_start_value_picks_the_first_sync() {
    let counted = || (0..12).map(|position| format!("080#{:02X}", position % 6 + 1));
    for (overflow, start, expected) in [
        (6u8, 2u8, &[2, 5, 8, 11][..]),
        (6, 6, &[6, 9, 12]),
        (6, 0, &[3, 6, 9, 12]),
        (0, 2, &[3, 6, 9, 12]),
    ] {
        let mut bus = boot::<Rig>();
        bus.set(0x1019, 0, overflow);
        bus.set(0x1800, 6, start);
        bus.pdo(0x1800, 3, &[0x200A_0010]);
        for _ in 0..2 {
            bus.expect("000#8005 000#0105", "");
            assert_eq!(
                answered(&mut bus, counted()),
                expected,
                "{overflow} {start}"
            );
        }
    }
}

#[test]
fn a_pdo_that_misses_the_sync_window_is_dropped() {
    let mut bus = started(1, 0, 0);
    bus.set(0x1007, 0, 500u32);
    for (sync, poll, frames) in [
        (0, 500, "185#0000"),
        (1000, 1501, ""),
        (2000, 2000, "185#0000"),
    ] {
        bus.now = Instant::from_micros(sync);
        bus.feed("080#");
        bus.now = Instant::from_micros(poll);
        bus.sends(frames);
    }
}

#[test]
fn a_busy_driver_loses_no_pdo() {
    let mut bus = configured(1, 0, 0);
    bus.pdo(0x1801, 1, &[0x2000_0008]);
    bus.feed("000#0105 080#");
    assert_eq!(bus.node.poll_transmit(bus.now), Some(frame("185#0000")));
    bus.jump(50);
    bus.expect("605#4000200000000000", "285#2A 585#4F0020002A000000");
}

#[test]
fn a_write_to_one_pdo_leaves_the_others_running() {
    let mut bus = started(255, 0, 100);
    bus.until(50, "");
    bus.pdo(0x1801, 1, &[0x2000_0008]);
    bus.pdo(0x1400, 1, &[0x2000_0008]);
    bus.until(100, "100:185#0000");
}

#[test]
fn the_application_may_trigger_an_enabled_pdo_in_operational() {
    let mut bus = configured(255, 0, 0);
    assert_eq!(
        bus.node.trigger_tpdo(FIRST),
        Err(ServiceError::State(State::PreOperational))
    );
    bus.expect("000#0105", "185#0000");
    assert_eq!(bus.node.trigger_tpdo(FIRST), Ok(()));
    assert_eq!(bus.node.trigger_tpdo(FIRST), Ok(()));
    bus.sends("185#0000");
    assert_eq!(
        bus.node.trigger_tpdo(PdoNumber::of::<2>()),
        Err(ServiceError::Disabled)
    );
    assert_eq!(
        bus.node.trigger_tpdo(PdoNumber::of::<3>()),
        Err(ServiceError::Disabled)
    );
}

#[test]
fn without_change_detection_only_triggers_and_timers_send() {
    let mut bus = boot::<Manual>();
    bus.set(0x1800, 5, 100u16);
    bus.enable(0x1800);
    bus.pdo(0x1801, 0, &[0x200A_0010]);
    bus.expect("000#0105", "");
    bus.node.objects_mut().rig.input = 1;
    bus.expect("080#", "");
    bus.until(100, "100:185#0100");
    bus.node.trigger_tpdo(FIRST).unwrap();
    bus.node.trigger_tpdo(PdoNumber::of::<2>()).unwrap();
    bus.sends("185#0100");
    bus.expect("080#", "285#0100");
}

#[test]
fn identifiers_may_have_29_bits() {
    let mut bus = boot::<Rig>();
    bus.set(0x1800, 1, 0x3FFF_F185u32);
    bus.expect("000#0105", "1FFFF185#0000");
    bus.expect("185#R", "");
    bus.expect("1FFFF185#R", "1FFFF185#0000");
}

#[test]
fn communication_parameters_are_checked() {
    let mut bus = configured(255, 10, 0);
    for transmission in [241u8, 251] {
        bus.refuses(0x1800, 2, transmission, 0x0609_0030);
    }
    bus.refuses(0x1800, 1, 0x186u32, 0x0609_0030);
    bus.refuses(0x1800, 1, 0x2000_0185u32, 0x0609_0030);
    bus.refuses(0x1800, 3, 11u16, 0x0609_0030);
    bus.refuses(0x1800, 6, 1u8, 0x0609_0030);
    bus.set(0x1800, 1, 0x185u32);
    bus.set(0x1800, 3, 10u16);
    bus.set(0x1800, 1, 0x8000_0000u32);
    bus.set(0x1800, 3, 241u16);
    bus.set(0x1800, 6, 240u8);
    bus.refuses(0x1800, 6, 241u8, 0x0609_0030);
    for restricted in [
        0u32, 0x7F, 0x101, 0x180, 0x581, 0x5FF, 0x601, 0x67F, 0x6E0, 0x6FF, 0x701, 0x7FF, 0x985,
    ] {
        bus.refuses(0x1800, 1, restricted, 0x0609_0030);
    }
    for free in [0x181u32, 0x580, 0x600, 0x680, 0x6DF, 0x700] {
        bus.set(0x1800, 1, free);
        bus.set(0x1800, 1, free | 1 << 31);
    }
}
