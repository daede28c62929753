//! The glue to `embedded-can` drivers that are busy, displace frames, fail or block.

use std::collections::VecDeque;

use canopen_od::DomainBuffer;
use canopen_proto::{Address, Frame, NodeId, nmt::State};
use canopen_stack::{
    Instant, Port, PortError,
    device::{Device, Event, Node},
};
use embedded_can::ErrorKind;

use crate::{
    bench::{Bench, NODE, boot, frame},
    rig::Rig,
};

#[derive(Default)]
pub struct Driver {
    pub received: VecDeque<Result<Frame, ErrorKind>>,
    /// Frames that it has taken and not yet sent.
    pub mailboxes: Vec<Frame>,
    pub capacity: usize,
    /// Whether a frame takes the mailbox of one with a higher identifier.
    pub displaces: bool,
    pub is_broken: bool,
}

impl Driver {
    pub fn new(capacity: usize, received: &str) -> Self {
        let received = received
            .split_whitespace()
            .map(|text| Ok(frame(text)))
            .collect();
        Self {
            received,
            capacity,
            ..Self::default()
        }
    }

    /// Empties the mailboxes onto the bus.
    pub fn sent(&mut self) -> Vec<String> {
        self.mailboxes
            .drain(..)
            .map(|frame| frame.to_string())
            .collect()
    }
}

impl embedded_can::nb::Can for Driver {
    type Frame = Frame;
    type Error = ErrorKind;

    fn transmit(&mut self, frame: &Frame) -> nb::Result<Option<Frame>, ErrorKind> {
        if self.is_broken {
            return Err(ErrorKind::Acknowledge.into());
        }
        if self.mailboxes.len() < self.capacity {
            self.mailboxes.push(*frame);
            return Ok(None);
        }
        let lower = self
            .mailboxes
            .iter_mut()
            .find(|other| self.displaces && other.id() > frame.id());
        Ok(Some(std::mem::replace(
            lower.ok_or(nb::Error::WouldBlock)?,
            *frame,
        )))
    }

    fn receive(&mut self) -> nb::Result<Frame, ErrorKind> {
        Ok(self.received.pop_front().ok_or(nb::Error::WouldBlock)??)
    }
}

impl embedded_can::blocking::Can for Driver {
    type Frame = Frame;
    type Error = ErrorKind;

    fn transmit(&mut self, frame: &Frame) -> Result<(), ErrorKind> {
        embedded_can::nb::Can::transmit(self, frame)
            .map(drop)
            .or(Err(ErrorKind::Acknowledge))
    }

    fn receive(&mut self) -> Result<Frame, ErrorKind> {
        self.received.pop_front().unwrap_or(Err(ErrorKind::Other))
    }
}

const READ: &str = "605#4000200000000000";
const VALUE: &str = "585#4F0020002A000000";

#[track_caller]
fn poll(bus: &mut Bench<Rig>, can: &mut Driver) {
    bus.node.poll(bus.now, can).unwrap();
}

impl<D: Device> Bench<D> {
    /// What one poll sends through a driver that has `room` and holds `received`.
    pub fn pass(&mut self, room: usize, received: &str) -> Vec<String> {
        let mut can = Driver::new(room, received);
        self.node.poll(self.now, &mut can).unwrap();
        can.sent()
    }
}

#[test]
fn one_poll_answers_each_waiting_request() {
    let mut bus = Bench::new(Node::new(NODE, Rig::default()));
    let mut can = Driver::new(9, &format!("{READ} 000#0105 000#0106 705#R {READ}"));
    poll(&mut bus, &mut can);
    assert_eq!(can.sent(), ["705#00", VALUE, "705#05", VALUE]);
    assert_eq!(bus.node.deadline(), None);
}

#[test]
fn a_poll_returns_after_each_write_so_that_no_event_is_missed() {
    let mut bus = boot::<Rig>();
    let mut can = Driver::new(9, "605#2F00200001000000 605#2B01200002000000");
    for index in [0x2000, 0x2001] {
        poll(&mut bus, &mut can);
        assert_eq!(bus.events(), [Event::Written(Address::new(index, 0))]);
        assert!(bus.node.deadline().unwrap() <= bus.now);
    }
    poll(&mut bus, &mut can);
    assert_eq!(bus.node.deadline(), None);
}

#[test]
fn a_flooded_bus_cannot_hold_a_poll() {
    let mut bus = boot::<Rig>();
    let mut can = Driver::new(9, &"186#00 ".repeat(200));
    poll(&mut bus, &mut can);
    assert_eq!(can.received.len(), 136);
    assert!(bus.node.deadline().unwrap() <= bus.now);
    let mut port = Port::new();
    let more = [(); 3].map(|()| port.poll(&mut bus.node, bus.now, &mut can).unwrap());
    assert_eq!((more, bus.node.deadline()), ([true, true, false], None));
}

#[test]
fn a_block_passes_a_short_queue_whole_and_in_order() {
    let mut bus = boot::<Rig>();
    bus.node.objects_mut().blob = DomainBuffer::from_bytes(&[0x55; 1000]).unwrap();
    bus.expect("605#A41120007F000000", "585#C6112000E8030000");
    let (mut can, mut sent) = (Driver::new(10, "605#A300000000000000"), Vec::new());
    for _ in 0..13 {
        poll(&mut bus, &mut can);
        sent.extend(can.sent());
        let next = bus.node.deadline().unwrap();
        assert!(next > bus.now, "a busy driver causes no busy loop");
        bus.now = next;
    }
    let expected: Vec<String> = (1..=127)
        .map(|sequence| format!("585#{sequence:02X}55555555555555"))
        .collect();
    assert_eq!(sent, expected);
}

#[test]
fn a_displaced_frame_is_sent_again_before_any_newer() {
    let mut bus = boot::<Rig>();
    let mut can = Driver {
        displaces: true,
        ..Driver::new(1, &format!("705#R {READ} 000#0105 205#"))
    };
    let mut sent = Vec::new();
    for _ in 0..4 {
        poll(&mut bus, &mut can);
        sent.extend(can.sent());
    }
    assert_eq!(sent, [VALUE, "085#1082110000000000", "705#7F"]);
    assert_eq!(bus.node.deadline(), None);
}

#[test]
fn a_driver_that_hands_every_frame_back_cannot_hold_a_poll() {
    struct Bouncing;
    impl embedded_can::nb::Can for Bouncing {
        type Frame = Frame;
        type Error = ErrorKind;
        fn transmit(&mut self, frame: &Frame) -> nb::Result<Option<Frame>, ErrorKind> {
            Ok(Some(*frame))
        }
        fn receive(&mut self) -> nb::Result<Frame, ErrorKind> {
            Err(nb::Error::WouldBlock)
        }
    }
    let (mut node, mut port) = (Node::new(NODE, Rig::default()), Port::new());
    assert_eq!(
        port.poll(&mut node, Instant::ZERO, &mut Bouncing),
        Ok(false)
    );
    assert!(port.is_blocked());
    let mut can = Driver::new(9, "");
    port.flush(&mut node, Instant::ZERO, &mut can).unwrap();
    assert_eq!(
        (can.sent(), port.is_blocked()),
        (vec!["705#00".into()], false)
    );
}

#[test]
fn a_drivers_errors_are_returned_and_lose_nothing() {
    let mut bus = boot::<Rig>();
    let mut can = Driver {
        is_broken: true,
        ..Driver::new(9, READ)
    };
    assert_eq!(
        bus.node.poll(bus.now, &mut can),
        Err(PortError::Transmit(ErrorKind::Acknowledge))
    );
    assert!(bus.node.deadline().unwrap() > bus.now);
    can.is_broken = false;
    can.received.push_back(Err(ErrorKind::Overrun));
    assert_eq!(
        bus.node.poll(bus.now, &mut can),
        Err(PortError::Receive(ErrorKind::Overrun))
    );
    assert_eq!(can.sent(), [VALUE]);
}

/// Is Operational, and has just heard node 9, which it watches with a timeout of 100 ms.
pub fn watching() -> Bench<Rig> {
    let mut bus = boot::<Rig>();
    bus.set(0x1016, 1, 0x0009_0064u32);
    bus.expect("000#0105 709#05", "");
    bus.events();
    bus
}

#[test]
fn timers_run_while_the_driver_is_busy() {
    for is_broken in [false, true] {
        let mut bus = watching();
        let mut can = Driver {
            is_broken,
            ..Driver::new(0, "605#2112200009000000")
        };
        while bus.now <= Instant::from_millis(1000) {
            assert_eq!(bus.node.poll(bus.now, &mut can).is_err(), is_broken);
            let is_lost = bus.events().contains(&Event::PeerLost(NodeId::of::<9>()));
            assert_eq!(
                is_lost,
                bus.now == Instant::from_millis(100),
                "{:?}",
                bus.now
            );
            let next = bus.node.deadline().unwrap();
            assert!(next > bus.now);
            bus.now = next;
        }
        assert_eq!(bus.node.state(), State::PreOperational);
        assert_eq!(bus.node.objects().stream.log, ["begin 9", "abort"]);
        let mut can = Driver::new(9, "");
        poll(&mut bus, &mut can);
        assert_eq!(
            can.sent(),
            [
                "585#6012200000000000",
                "085#3081110000000000",
                "585#8012200000000405"
            ]
        );
    }
}

#[test]
fn a_heartbeat_waiting_behind_other_frames_is_not_late() {
    for (waiting, replies) in [
        ("709#05", &[][..]),
        ("186#00 709#05", &[]),
        ("605#4000200000000000 709#05", &[VALUE]),
    ] {
        let mut bus = watching();
        let mut can = Driver::new(9, waiting);
        bus.jump(101);
        poll(&mut bus, &mut can);
        assert_eq!(can.sent(), replies, "{waiting}");
        assert_eq!(bus.node.state(), State::Operational);
    }
}

#[test]
fn a_flooded_bus_does_not_put_timers_off() {
    let mut bus = watching();
    let mut can = Driver::new(9, &"186#00 ".repeat(1000));
    bus.jump(101);
    poll(&mut bus, &mut can);
    assert_eq!(can.sent(), ["085#3081110000000000"]);
}

#[test]
fn a_blocking_driver_is_served_a_frame_at_a_time() {
    let (mut node, mut port) = (Node::new(NODE, Rig::default()), Port::new());
    let mut can = Driver::new(1, "605#4008100000000000");
    let mut times = [0, 5000, 5999, 6000].map(Instant::from_millis).into_iter();
    let mut step = |can: &mut Driver| port.step_blocking(&mut node, || times.next().unwrap(), can);
    assert_eq!(
        step(&mut can),
        Err(PortError::Transmit(ErrorKind::Acknowledge))
    );
    assert_eq!(can.sent(), ["705#00"]);
    for sent in ["585#410810000E000000", "585#8008100000000405"] {
        assert_eq!(step(&mut can), Err(PortError::Receive(ErrorKind::Other)));
        assert_eq!(can.sent(), [sent]);
    }
}
