//! Heartbeats, their consumers, and guarding.

use canopen_proto::{NodeId, nmt::State};
use canopen_stack::device::Event::{GuardingLost, PeerAlive, PeerLost, PeerRebooted, StateChanged};

use crate::{
    bench::{Bench, boot},
    rig::Rig,
};

const PEER: NodeId = NodeId::of::<9>();

/// Watches node 9 with a timeout of 100 ms.
fn watching() -> Bench<Rig> {
    let mut bus = boot::<Rig>();
    bus.set(0x1016, 1, 0x0009_0064u32);
    bus.events();
    bus
}

/// Has a life time of 300 ms.
fn guarded() -> Bench<Rig> {
    let mut bus = boot::<Rig>();
    bus.set(0x100C, 0, 100u16);
    bus.set(0x100D, 0, 3u8);
    bus.events();
    bus
}

#[test]
fn heartbeats_carry_the_state_and_never_a_toggle() {
    let mut bus = boot::<Rig>();
    bus.expect("705#R", "705#7F");
    bus.set_causing(0x1017, 0, 100u16, "705#7F");
    bus.until(200, "100:705#7F 200:705#7F");
    bus.feed("000#0105");
    bus.until(300, "300:705#05");
    bus.feed("000#0205");
    bus.until(450, "400:705#04");
    bus.feed("000#8005");
    bus.set_causing(0x1017, 0, 0xFFFFu16, "705#7F");
    bus.until(70_000, "65985:705#7F");
    bus.set(0x1017, 0, 0u16);
    bus.until(200_000, "");
}

#[test]
fn a_peer_is_unseen_then_alive_then_lost_once_then_rebooted() {
    let mut bus = watching();
    bus.until(1000, "");
    assert_eq!((bus.events(), bus.node.peer_state(PEER)), (vec![], None));
    bus.expect("709#7F", "");
    assert_eq!(bus.events(), [PeerAlive(PEER)]);
    bus.until(1099, "");
    bus.expect("709#05", "");
    assert_eq!(
        (bus.events(), bus.node.peer_state(PEER)),
        (vec![], Some(State::Operational))
    );
    bus.until(3000, "1199:085#3081110000000000");
    assert_eq!(
        (bus.events(), bus.node.peer_state(PEER)),
        (vec![PeerLost(PEER)], None)
    );
    bus.expect("709#00", "");
    assert_eq!(bus.events(), [PeerRebooted(PEER)]);
    bus.expect("709#FF", "085#0000000000000000");
    assert_eq!(
        (bus.events(), bus.node.peer_state(PEER)),
        (vec![PeerAlive(PEER)], Some(State::PreOperational))
    );
}

#[test]
fn only_the_peers_heartbeat_keeps_it_alive() {
    let mut bus = watching();
    bus.feed("709#05");
    bus.until(50, "");
    bus.feed("709# 709#R1 708#05 700#05 789#05 00000709#05 189#05");
    bus.until(200, "100:085#3081110000000000");
    assert_eq!(bus.node.peer_state(NodeId::of::<8>()), None);
}

#[test]
fn a_peer_that_boots_and_falls_silent_is_lost() {
    let mut bus = watching();
    bus.feed("000#0105 709#05 709#00");
    bus.events();
    bus.until(1000, "100:085#3081110000000000");
    assert_eq!(
        bus.events(),
        [StateChanged(State::PreOperational), PeerLost(PEER)]
    );
}

#[test]
fn a_boot_up_gives_a_peer_one_more_timeout_and_no_further_one_does() {
    let mut bus = watching();
    bus.feed("709#05");
    for millis in [60, 120] {
        bus.until(millis, "");
        bus.feed("709#00");
    }
    bus.until(1000, "160:085#3081110000000000");
}

#[test]
fn a_peer_that_boots_and_beats_in_time_is_not_lost() {
    let mut bus = watching();
    for (millis, frame) in [(0, "709#05"), (90, "709#00"), (180, "709#7F")] {
        bus.until(millis, "");
        bus.feed(frame);
    }
    bus.until(279, "");
    assert_eq!(bus.events(), [PeerRebooted(PEER), PeerAlive(PEER)]);
}

#[test]
fn a_boot_up_starts_no_supervision() {
    let mut bus = watching();
    bus.feed("709#00");
    bus.until(1000, "");
    assert_eq!(bus.events(), [PeerRebooted(PEER)]);
}

#[test]
fn of_a_peers_events_the_one_that_holds_comes_last() {
    let mut bus = watching();
    bus.feed("709#00 709#05");
    bus.until(100, "100:085#3081110000000000");
    assert_eq!(
        bus.events(),
        [PeerRebooted(PEER), PeerAlive(PEER), PeerLost(PEER)]
    );
    bus.expect("709#05", "085#0000000000000000");
    bus.until(200, "200:085#3081110000000000");
    bus.expect("709#05", "085#0000000000000000");
    assert_eq!(bus.events(), [PeerLost(PEER), PeerAlive(PEER)]);
}

#[test]
fn the_error_lasts_while_any_watched_peer_is_lost() {
    let mut bus = watching();
    bus.feed("709#05");
    bus.until(50, "");
    bus.set(0x1016, 2, 0x007F_00C8u32);
    bus.feed("77F#04");
    bus.until(300, "100:085#3081110000000000");
    bus.expect("709#05", "");
    bus.set_causing(0x1016, 2, 0u32, "085#0000000000000000");
}

#[test]
fn a_node_is_watched_by_one_entry_at_most() {
    let mut bus = watching();
    bus.refuses(0x1016, 2, 0x0009_00C8u32, 0x0604_0043);
    bus.set(0x1016, 1, 0x0009_00C8u32);
    for unused in [0x0009_0000u32, 0x0000_0064, 0x0080_0064] {
        bus.set(0x1016, 2, unused);
    }
    bus.feed("709#05 700#05");
    bus.until(1000, "200:085#3081110000000000");
}

#[test]
fn a_loss_is_reported_and_applies_1029h() {
    for (behaviour, state) in [
        (0u8, State::PreOperational),
        (1, State::Operational),
        (2, State::Stopped),
    ] {
        for (mut bus, sign_of_life, timeline) in [
            (watching(), "709#05", "100:085#3081110000000000"),
            (guarded(), "705#R", "0:705#05 300:085#3081110000000000"),
        ] {
            bus.set(0x1029, 1, behaviour);
            bus.feed(&format!("000#0105 {sign_of_life}"));
            bus.until(1000, timeline);
            assert_eq!(bus.node.state(), state);
        }
    }
}

#[test]
fn a_reset_ends_all_watching() {
    let mut bus = watching();
    bus.set(0x100C, 0, 10u16);
    bus.set(0x100D, 0, 1u8);
    bus.expect("709#05 705#R", "705#7F");
    bus.expect("000#8205", "705#00");
    bus.until(1000, "");
}

#[test]
fn guarding_replies_toggle_from_zero_after_each_reset() {
    let mut bus = boot::<Rig>();
    bus.expect("705#R", "705#7F");
    bus.expect("705#R1", "705#FF");
    bus.expect("000#0105 705#R1", "705#05");
    bus.set(0x100C, 0, 100u16);
    bus.expect("000#0205 705#R", "705#84");
    bus.expect("706#R 705#05 00000705#R", "");
    bus.expect("705#R", "705#04");
    bus.until(1000, "");
    bus.expect("000#8205 705#R", "705#00 705#7F");
}

#[test]
fn life_guarding_starts_with_the_first_request() {
    let mut bus = guarded();
    bus.until(1000, "");
    bus.expect("000#0105 705#R", "705#05");
    bus.until(1299, "");
    bus.expect("705#R", "705#85");
    bus.events();
    bus.until(5000, "1599:085#3081110000000000");
    assert_eq!(
        bus.events(),
        [GuardingLost, StateChanged(State::PreOperational)]
    );
    bus.expect("705#R", "085#0000000000000000 705#7F");
}

#[test]
fn the_longest_life_time_does_not_overflow() {
    let mut bus = boot::<Rig>();
    bus.set(0x100C, 0, 0xFFFFu16);
    bus.set(0x100D, 0, 0xFFu8);
    bus.expect("705#R", "705#7F");
    bus.until(20_000_000, "16711425:085#3081110000000000");
    bus.set_causing(0x100D, 0, 0u8, "085#0000000000000000");
}

#[test]
fn a_heartbeat_replaces_guarding() {
    let mut bus = guarded();
    bus.expect("705#R", "705#7F");
    bus.set_causing(0x1017, 0, 1000u16, "705#7F");
    bus.expect("705#R", "");
    bus.until(1000, "1000:705#7F");
}
