//! Other nodes' emergencies: 1028h.

use std::time::Duration;

use canopen_od::ObjectDictionary;
use canopen_proto::{NodeId, emcy::Emcy};
use canopen_stack::{
    device::{Communication, Device, Event},
    memory, standard_objects,
};

use crate::{
    bench::{Bench, boot, frame},
    events::accepted,
    port::Driver,
    rig::IDENTITY,
};

standard_objects! {
    struct Standard = Communication::new(0, IDENTITY)
        .heartbeat(Duration::ZERO)
        .emcy_consumers(9);
}

#[derive(ObjectDictionary)]
struct Listener {
    #[od(flatten)]
    standard: Standard,
}

impl Device for Listener {
    type Memory = memory!(Listener);
}

const HOT: &str = "089#1042090102030405";
const COOL: &str = "089#0000000000000000";

fn emergency(node: u8, text: &str) -> Event {
    Event::PeerEmergency(
        NodeId::new(node).unwrap(),
        Emcy::decode(frame(text).data()).unwrap(),
    )
}

fn listening() -> Bench<Listener> {
    let mut bus = boot::<Listener>();
    bus.set(0x1028, 9, 0x89u32);
    assert!(bus.events().contains(&Event::IdentifiersChanged));
    bus
}

#[test]
fn an_entry_is_off_until_it_is_enabled_and_after_a_reset() {
    let mut bus = listening();
    assert_eq!([0, 1].map(|sub| bus.get(0x1028, sub)), [9, 0x8000_0081]);
    assert_eq!(accepted(&bus.node), [0, 0x89, 0x605, 0x7E5]);
    bus.expect(&format!("081#1042090000000000 {HOT}"), "");
    assert_eq!(bus.events(), [emergency(9, HOT)]);
    bus.expect("000#8205", "705#00");
    bus.events();
    bus.feed(HOT);
    assert_eq!(bus.events(), []);
}

#[test]
fn the_sub_index_names_the_node_whatever_the_identifier() {
    let mut bus = listening();
    bus.set(0x1028, 2, 0x2000_1234u32);
    bus.events();
    bus.feed(&format!("{HOT} 00001234#0050010000000000"));
    assert_eq!(
        bus.events(),
        [emergency(2, "082#0050010000000000"), emergency(9, HOT)]
    );
}

#[test]
fn a_short_or_remote_frame_is_none_and_stopped_takes_none() {
    let mut bus = listening();
    bus.feed("089#104209 089#R8 000#0205");
    bus.events();
    bus.feed(HOT);
    assert_eq!(bus.events(), []);
}

#[test]
fn an_identifier_is_vetted_as_any_cob_id() {
    let mut bus = listening();
    for (sub, refused) in [(9, 0x8Au32), (9, 0x4000_0089), (1, 0x701), (1, 0x881)] {
        bus.refuses(0x1028, sub, refused, 0x0609_0030);
    }
    bus.set(0x1028, 9, 0x8000_0089u32);
    bus.set(0x1028, 9, 0x8Au32);
}

#[test]
fn a_poll_returns_before_an_emergency_could_replace_another() {
    let (mut bus, mut can) = (listening(), Driver::new(9, &format!("{HOT} 186#00 {COOL}")));
    for text in [HOT, COOL] {
        bus.node.poll(bus.now, &mut can).unwrap();
        assert_eq!(bus.events(), [emergency(9, text)]);
        assert!(bus.node.deadline().unwrap() <= bus.now);
    }
}

#[test]
fn a_peer_that_outpaces_the_loop_does_not_hold_up_the_heartbeat() {
    let (mut bus, mut can) = (listening(), Driver::new(99, ""));
    bus.set_causing(0x1017, 0, 100u16, "705#7F");
    for cycle in 1..=500 {
        can.received.extend([Ok(frame(HOT)), Ok(frame(COOL))]);
        bus.jump(10 * cycle);
        bus.node.poll(bus.now, &mut can).unwrap();
        bus.events();
    }
    assert_eq!((can.sent().len(), can.received.len()), (50, 0));
}
