use canopen_proto::{NodeId, emcy::Emcy, time::TimeOfDay};

use super::{Action, Alone, Event, Parameters, State};
use crate::device::{
    emcy_consumer::EmcyConsumer,
    emcy_producer::{EmcyProducer, Faults},
    sync::Sync,
    time::Time,
};

#[test]
fn sync_counts_only_those_that_have_left() {
    let mut sync =
        Alone::<Sync>::with(&[(0x1005, 0, 0x4000_0080), (0x1006, 0, 1000), (0x1019, 0, 2)]);
    for (millis, room, frame) in [
        (1, 0, ""),
        (2, 1, "080#01"),
        (3, 1, "080#02"),
        (4, 1, "080#01"),
    ] {
        sync.at(millis);
        assert_eq!(sync.sent(room), frame);
    }
    assert_eq!(sync.receive("080#01"), None);
    assert_eq!(
        Alone::<Sync>::with(&[]).receive("080#"),
        Some(Action::Synchronise)
    );
}

#[test]
fn time_is_taken_and_sent_until_the_node_stops() {
    let (mut time, noon) = (
        Alone::<Time>::with(&[(0x1012, 0, 0xC000_0100)]),
        TimeOfDay::new(2, 1).unwrap(),
    );
    time.receive("100#010000000200");
    assert_eq!(time.events(), [Event::Time(noon)]);
    for (state, frame) in [
        (State::PreOperational, "100#010000000200"),
        (State::Stopped, ""),
    ] {
        time.service.send(&mut time.cx, noon).unwrap();
        time.enter(state);
        assert_eq!(time.sent(9), frame);
    }
}

#[test]
fn an_error_counts_as_reported_once_its_frame_has_left() {
    let mut producer = Alone::<EmcyProducer>::with(&[]);
    producer
        .service
        .set_faults(&mut producer.cx, Faults::PASSIVE);
    assert_eq!(producer.cx.dictionary.setting(0x1001, 0), 0x11);
    assert_eq!(producer.sent(0), "");
    producer
        .service
        .set_faults(&mut producer.cx, Faults::empty());
    assert_eq!(
        producer.sent(9),
        "085#2081110000000000 085#0000000000000000"
    );
}

#[test]
fn an_emcy_consumer_tells_of_its_nodes_emergency() {
    let mut consumer = Alone::<EmcyConsumer>::with(&[(0x1028, 1, 0x81)]);
    assert_eq!(consumer.receive("082#1042090000000000"), None);
    consumer.receive("081#1042090000000000");
    let emcy = Emcy::from_array([0x10, 0x42, 0x09, 0, 0, 0, 0, 0]);
    assert_eq!(consumer.events(), [Event::PeerEmergency(NodeId::MIN, emcy)]);
}
