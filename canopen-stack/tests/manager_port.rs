//! A manager behind a `Port`, with a driver that is busy or holds a backlog.

use std::{collections::VecDeque, convert::Infallible, time::Duration};

use canopen_proto::{Address, Frame, NodeId, sdo::AbortCode};
use canopen_stack::{Instant, Port, manager::*};

const NODE: NodeId = NodeId::of::<5>();
const OBJECT: Address = Address::new(0x2000, 0);
const GUARDING: Supervision = Supervision::Guarding {
    period: Duration::from_millis(1),
    factor: 3,
};

#[derive(Default)]
struct Driver {
    waiting: VecDeque<Frame>,
    room: usize,
    displaced: Option<Frame>,
    sent: Vec<String>,
}

impl embedded_can::nb::Can for Driver {
    type Frame = Frame;
    type Error = Infallible;

    fn transmit(&mut self, frame: &Frame) -> nb::Result<Option<Frame>, Infallible> {
        self.room = self.room.checked_sub(1).ok_or(nb::Error::WouldBlock)?;
        self.sent.push(frame.to_string());
        Ok(self.displaced.take())
    }

    fn receive(&mut self) -> nb::Result<Frame, Infallible> {
        self.waiting.pop_front().ok_or(nb::Error::WouldBlock)
    }
}

#[derive(Default)]
struct Rig {
    manager: Manager,
    port: Port,
    driver: Driver,
}

impl Rig {
    /// The frames of a pass in which the driver has room for so many.
    fn poll(&mut self, millis: u64, room: usize) -> Vec<String> {
        self.driver.room = room;
        let now = Instant::from_millis(millis);
        self.port
            .poll(&mut self.manager, now, &mut self.driver)
            .unwrap();
        std::mem::take(&mut self.driver.sent)
    }
}

fn frame(text: &str) -> Frame {
    text.parse().unwrap()
}

#[test]
fn a_heartbeat_that_waited_counts_although_there_is_a_frame_to_send() {
    let mut rig = Rig::default();
    let timeout = Duration::from_millis(300);
    rig.manager
        .supervise(NODE, Supervision::Heartbeat { timeout })
        .unwrap();
    rig.driver.waiting.push_back(frame("705#05"));
    rig.poll(0, 9);
    assert!(matches!(rig.manager.poll_event(), Some(Event::Seen { .. })));
    rig.manager.send(frame("205#01")).unwrap();
    rig.driver.waiting.extend([frame("123#"); 200]);
    rig.driver.waiting.push_back(frame("705#05"));
    assert_eq!(rig.poll(400, 9), ["205#01"]);
    assert_eq!(rig.manager.poll_event(), None);
    rig.poll(700, 9);
    assert_eq!(rig.manager.poll_event(), Some(Event::Lost { node: NODE }));
}

#[test]
fn a_frame_that_found_no_room_ends_with_its_reason() {
    let cases: [[fn(&mut Manager); 2]; 4] = [
        [
            |it| it.set_sync(Some(SyncProducer::new(Duration::from_millis(1)))),
            |it| it.set_sync(None),
        ],
        [
            |it| it.supervise(NODE, GUARDING).unwrap(),
            |it| it.release(NODE),
        ],
        [
            |it| {
                it.sdo(NODE)
                    .unwrap()
                    .start_read(Instant::ZERO, OBJECT, SdoOptions::new())
                    .unwrap()
            },
            |it| it.sdo(NODE).unwrap().abort(AbortCode::GENERAL),
        ],
        [
            |it| it.lss().start(LssCommand::Store, LssTiming::new()).unwrap(),
            |it| it.lss().cancel(),
        ],
    ];
    for [begin, end] in cases {
        let mut rig = Rig::default();
        begin(&mut rig.manager);
        rig.poll(1, 0);
        assert!(rig.port.is_blocked());
        end(&mut rig.manager);
        assert_eq!(rig.poll(2, 9), [""; 0]);
    }
}

#[test]
fn a_displaced_guarding_request_ends_with_its_reason_unless_it_was_sent_by_hand() {
    for (is_by_hand, again) in [(false, &[][..]), (true, &["705#R1"])] {
        let mut rig = Rig::default();
        match is_by_hand {
            true => rig.manager.send(frame("705#R1")).unwrap(),
            false => rig.manager.supervise(NODE, GUARDING).unwrap(),
        }
        assert_eq!(rig.poll(1, 1), ["705#R1"]);
        rig.manager.send(frame("000#0100")).unwrap();
        rig.driver.displaced = Some(frame("705#R1"));
        assert_eq!(rig.poll(1, 1), ["000#0100"]);
        rig.manager.release(NODE);
        assert_eq!(rig.poll(1, 9), again);
    }
}

#[test]
fn every_service_gets_its_turn_on_a_crowded_bus() {
    let mut rig = Rig::default();
    let period = Duration::from_millis(1);
    rig.manager.set_sync(Some(SyncProducer::new(period)));
    rig.manager.set_heartbeat(NodeId::MAX, period);
    rig.manager
        .lss()
        .start(LssCommand::Store, LssTiming::new())
        .unwrap();
    for node in [NODE, NodeId::of::<6>()] {
        rig.manager.supervise(node, GUARDING).unwrap();
        let sdo = rig.manager.sdo(node).unwrap();
        sdo.start_read(Instant::ZERO, OBJECT, SdoOptions::new())
            .unwrap();
    }
    let mut identifiers = Vec::new();
    for millis in 1..=14 {
        while rig.manager.send(frame("205#01")).is_ok() {}
        identifiers.push(rig.poll(millis, 1)[0][..3].to_owned());
    }
    assert_eq!(
        identifiers.join(" "),
        "080 705 080 77F 080 205 080 7E5 080 605 080 606 080 706"
    );
}
