//! What the application learns and asks for.

use canopen_od::{Key, standard};
use canopen_proto::{Address, CobId, nmt::State, sdo::AbortCode};
use canopen_stack::device::{Device, Event, Node};

use crate::{
    bench::{NODE, boot},
    rig::Rig,
    sdo::two_servers,
};

/// The accepted identifiers, sorted, with bit 29 on an extended one.
pub fn accepted<D: Device>(node: &Node<D>) -> Vec<u32> {
    let mut ids: Vec<u32> = node.accepted_ids().map(|id| CobId::new(id).raw()).collect();
    ids.sort();
    ids.dedup();
    ids
}

#[test]
fn a_start_and_the_resets_are_told_with_the_state_that_they_end_in() {
    let mut node = Node::new(NODE, Rig::default());
    let booted = [
        Event::IdentifiersChanged,
        Event::StateChanged(State::PreOperational),
    ];
    assert_eq!([node.poll_event(), node.poll_event()], booted.map(Some));
    let mut bus = boot::<Rig>();
    for (reset, event) in [
        ("000#8105", Event::ResetNode),
        ("000#8205", Event::ResetCommunication),
    ] {
        bus.expect(reset, "705#00");
        assert_eq!(bus.events(), [event, booted[0], booted[1]]);
    }
    bus.feed("000#0205 000#0105");
    assert_eq!(bus.events(), [Event::StateChanged(State::Operational)]);
    bus.feed("000#0105");
    assert_eq!(bus.events(), []);
}

#[test]
fn each_server_tells_of_its_latest_accepted_write() {
    let mut bus = two_servers();
    bus.events();
    bus.feed("605#2F00200001000000 6C0#2F10200041000000 605#2F08200000000000 6C0#4001200000000000");
    assert_eq!(
        bus.events(),
        [0x2000, 0x2010].map(|index| Event::Written(Address::new(index, 0)))
    );
}

#[test]
fn the_applications_writes_have_the_checks_and_effects_of_the_buss() {
    let mut bus = boot::<Rig>();
    let (node, now) = (&mut bus.node, bus.now);
    assert_eq!(node.write(now, Rig::LIMITED, 31), Err(AbortCode::TOO_HIGH));
    assert_eq!(
        node.write(now, standard::SYNC_OVERFLOW, 1),
        Err(AbortCode::INVALID_VALUE)
    );
    assert_eq!(
        node.write(now, Key::<u16>::new(0x200A, 0), 1),
        Err(AbortCode::READ_ONLY)
    );
    assert_eq!(
        node.write(now, Key::<u16>::new(0x2000, 0), 1),
        Err(AbortCode::LENGTH_MISMATCH)
    );
    assert_eq!(
        node.write(now, Key::<u16>::new(0x3000, 0), 1),
        Err(AbortCode::NO_OBJECT)
    );
    assert_eq!(node.write(now, standard::HEARTBEAT_TIME_MS, 100), Ok(()));
    bus.until(100, "0:705#7F 100:705#7F");
}

#[test]
fn every_change_of_the_identifiers_is_announced() {
    assert_eq!(accepted(&Node::new(None, Rig::default())), [0x7E5]);
    let mut bus = boot::<Rig>();
    bus.set(0x1201, 2, 0x6C1u32);
    let mut expected = vec![0x000, 0x080, 0x100, 0x205, 0x605, 0x705, 0x7E5];
    for (index, sub, value, gone, new) in [
        (0x1201, 1, 0x6C0u32, None, Some(0x6C0)),
        (0x1005, 0, 0x81, Some(0x80), Some(0x81)),
        (0x1012, 0, 0x100, Some(0x100), None),
        (0x1400, 1, 0x8000_0205, Some(0x205), None),
        (0x1400, 1, 0x2001_0000, None, Some(0x2001_0000)),
        (0x1800, 1, 0x185, None, Some(0x185)),
        (0x1800, 1, 0x4000_0185, Some(0x185), None),
        (0x1016, 1, 0x0009_0064, None, Some(0x709)),
        (0x1016, 1, 0, Some(0x709), None),
    ] {
        bus.events();
        bus.set(index, sub, value);
        expected.retain(|&id| Some(id) != gone);
        expected.extend(new);
        expected.sort();
        assert_eq!(accepted(&bus.node), expected);
        assert!(
            bus.events().contains(&Event::IdentifiersChanged),
            "{index:X} = {value:X}"
        );
    }
}
