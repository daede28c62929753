//! A node that is built in place and started later, or started again.

use canopen_proto::nmt::State;
use canopen_stack::device::{Event, Node, storage::RamStorage};

use crate::{
    bench::{Bench, NODE},
    rig::Rig,
    store::{Ram, SAVE, with_storage},
};

const BOOTED: [Event; 2] = [
    Event::IdentifiersChanged,
    Event::StateChanged(State::PreOperational),
];

fn unpowered(storage: Ram) -> Bench<Rig, Ram> {
    Bench::new(Node::unpowered(Some(NODE), Rig::default(), storage))
}

/// Storage in which `word` is 1234h.
fn saved() -> Ram {
    let mut bus = with_storage::<Rig>();
    bus.set(0x2001, 0, 0x1234u16);
    bus.set(0x1010, 1, SAVE);
    bus.node.into_parts().1
}

#[track_caller]
fn assert_inert(mut bus: Bench<Rig, Ram>) {
    bus.until(5000, "");
    assert_eq!(
        (bus.node.id(), bus.node.state(), bus.node.deadline()),
        (None, State::Initialising, None)
    );
    assert_eq!((bus.events(), bus.node.objects().word), (vec![], 0));
}

#[test]
fn an_unpowered_node_ignores_the_bus() {
    let mut bus = unpowered(saved());
    bus.expect("000#0100 000#8100 000#8205 080# 100#000000000000", "");
    bus.expect("605#4000100000000000 705#R 185#R 205#0100 709#05", "");
    assert_inert(bus);
}

#[test]
fn an_unpowered_node_ignores_lss() {
    let mut bus = unpowered(saved());
    bus.expect("7E5#4C00000000000000", "");
    bus.expect("7E5#0401000000000000 7E5#1109000000000000", "");
    bus.expect("7E5#1700000000000000 7E5#0400000000000000", "");
    assert_inert(bus);
}

#[test]
fn power_on_loads_the_settings_and_boots() {
    let mut bus = unpowered(saved());
    bus.until(100, "");
    bus.node.power_on();
    bus.sends("705#00");
    assert_eq!(bus.events(), BOOTED);
    bus.expect("605#4001200000000000", "585#4B01200034120000");
    bus.expect("000#0105 205#7856", "");
    assert_eq!(bus.node.objects().word, 0x5678);
}

#[test]
fn a_second_power_on_forgets_what_was_not_saved() {
    let mut bus = Bench::boot(Node::with_storage(NODE, Rig::default(), saved()));
    bus.set(0x2001, 0, 7u16);
    bus.set_causing(0x1017, 0, 100u16, "705#7F");
    bus.pdo(0x1800, 1, &[0x2001_0010]);
    bus.expect("000#0105 205#", "085#1082110000000000");
    bus.expect("605#2112200009000000", "585#6012200000000000");
    bus.expect(
        "7E5#0401000000000000 7E5#1109000000000000",
        "7E4#1100000000000000",
    );
    bus.events();
    bus.feed("080#");
    bus.node.power_on();
    bus.until(5000, "0:705#00");
    assert_eq!(bus.node.objects().stream.log, ["begin 9", "abort"]);
    assert_eq!([bus.get(0x2001, 0), bus.get(0x1001, 0)], [0x1234, 0]);
    bus.expect("7E5#5E00000000000000 000#0105 080#", "");
}

#[test]
fn a_second_power_on_takes_the_node_id_that_lss_stored() {
    let mut bus = unpowered(RamStorage::new(vec![0xFF; 256]));
    bus.node.power_on();
    bus.sends("705#00");
    bus.expect(
        "7E5#0401000000000000 7E5#1109000000000000",
        "7E4#1100000000000000",
    );
    bus.expect("7E5#1700000000000000", "7E4#1700000000000000");
    bus.node.power_on();
    bus.sends("709#00");
    bus.expect("605#4000200000000000", "");
    bus.expect("609#4000200000000000", "589#4F0020002A000000");
}
