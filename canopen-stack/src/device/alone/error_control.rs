use canopen_proto::{NodeId, nmt::Command};

use super::{Action, Alone, Event, State};
use crate::device::{
    emcy_producer::Faults, heartbeat_consumer::HeartbeatConsumer,
    heartbeat_producer::HeartbeatProducer, nmt::Nmt, node_guarding::NodeGuarding,
};

fn faults(service: &impl super::Service<super::Objects>) -> Faults {
    service.faults()
}

#[test]
fn nmt_boots_and_passes_on_the_nodes_commands() {
    let mut nmt = Alone::<Nmt>::with(&[]);
    assert_eq!([nmt.sent(0), nmt.sent(9), nmt.sent(9)], ["", "705#00", ""]);
    assert_eq!(nmt.receive("000#0200"), Some(Action::Nmt(Command::Stop)));
    assert_eq!(nmt.receive("000#0206"), Some(Action::Nothing));
    assert_eq!(nmt.receive("001#0205"), None);
}

#[test]
fn a_heartbeat_has_the_state_of_when_it_leaves() {
    let mut producer = Alone::<HeartbeatProducer>::with(&[(0x1017, 0, 10)]);
    producer.at(9);
    assert_eq!(producer.sent(9), "");
    producer.at(10);
    assert_eq!(producer.sent(0), "");
    producer.enter(State::Stopped);
    assert_eq!(producer.sent(9), "705#04");
}

#[test]
fn a_heartbeat_consumer_sees_a_fault_while_its_peer_is_lost() {
    let (mut consumer, peer) = (
        Alone::<HeartbeatConsumer>::with(&[(0x1016, 1, 0x0009_000A)]),
        NodeId::of::<9>(),
    );
    assert_eq!(
        [consumer.receive("708#05"), consumer.receive("709#05")],
        [None, Some(Action::Nothing)]
    );
    assert_eq!(
        [consumer.at(9), consumer.at(10)],
        [None, Some(Action::CommunicationError)]
    );
    assert_eq!(
        consumer.events(),
        [Event::PeerAlive(peer), Event::PeerLost(peer)]
    );
    assert_eq!(faults(&consumer.service), Faults::ERROR_CONTROL);
    consumer.receive("709#05");
    assert_eq!(faults(&consumer.service), Faults::empty());
}

#[test]
fn guarding_toggles_only_for_a_reply_that_has_left() {
    let mut guarding = Alone::<NodeGuarding>::with(&[(0x100C, 0, 10), (0x100D, 0, 2)]);
    for (room, reply) in [(0, ""), (1, "705#05"), (1, "705#85")] {
        guarding.receive("705#R");
        assert_eq!(guarding.sent(room), reply);
    }
    assert_eq!(
        [guarding.at(19), guarding.at(20)],
        [None, Some(Action::CommunicationError)]
    );
    assert_eq!(faults(&guarding.service), Faults::ERROR_CONTROL);
}
