//! After a stall, the frames that wait in the driver count before any timer.

use canopen_proto::{Frame, NodeId, nmt::State};
use canopen_stack::{
    Endpoint, Instant, Port,
    device::{Event, Node},
};
use embedded_can::ErrorKind;

use crate::{
    bench::Bench,
    port::{Driver, watching},
    rig::Rig,
};

const WRITE: &str = "605#2F00200001000000";
const LOST: Event = Event::PeerLost(NodeId::of::<9>());

/// Forwards only what every endpoint has, and no outbox.
pub struct Plain<'a, E>(pub &'a mut E);

impl<E: Endpoint> Endpoint for Plain<'_, E> {
    fn handle_frame(&mut self, now: Instant, frame: &Frame) {
        self.0.handle_frame(now, frame);
    }

    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        self.0.poll_transmit(now)
    }

    fn handle_timeout(&mut self, now: Instant) {
        self.0.handle_timeout(now);
    }

    fn deadline(&self) -> Option<Instant> {
        self.0.deadline()
    }
}

type Serve = fn(&mut Port, &mut Node<Rig>, Instant, &mut Driver) -> bool;

const WAYS: [(&str, Serve); 4] = [
    ("Node::poll", |_, node, now, can| {
        node.poll(now, can).is_ok()
    }),
    ("Port::poll", |port, node, now, can| {
        port.poll(node, now, can).is_ok()
    }),
    ("Port::step", |port, node, now, can| {
        port.step(node, now, can).is_ok()
    }),
    ("no outbox", |port, node, now, can| {
        port.poll(&mut Plain(node), now, can).is_ok()
    }),
];

/// A pass before the stall, a change of a value, and then passes until the driver is empty.
fn after_a_stall(serve: Serve, can: &mut Driver) -> Bench<Rig> {
    let (mut bus, mut port) = (watching(), Port::new());
    serve(&mut port, &mut bus.node, bus.now, &mut Driver::new(9, ""));
    bus.node.objects_mut().input = 1;
    bus.jump(400);
    for _ in 0..can.received.len() + 2 {
        serve(&mut port, &mut bus.node, bus.now, can);
    }
    bus
}

#[test]
fn a_heartbeat_counts_whatever_waits_before_it() {
    let (writes, others) = (format!("{WRITE} ").repeat(200), "186#00 ".repeat(60));
    for (way, serve) in WAYS {
        for before in [
            "",
            WRITE,
            &writes,
            &others,
            "605#4000200000000000 705#R 080#",
        ] {
            for room in [0, 99] {
                let mut bus =
                    after_a_stall(serve, &mut Driver::new(room, &format!("{before} 709#05")));
                assert!(!bus.events().contains(&LOST), "{way} after {before}");
                assert_eq!(bus.node.state(), State::Operational);
            }
        }
    }
}

#[test]
fn a_heartbeat_counts_behind_more_frames_than_one_poll_takes() {
    for (way, serve) in WAYS {
        let frames = "186#00 ".repeat(1000) + "709#05";
        assert!(
            !after_a_stall(serve, &mut Driver::new(9, &frames))
                .events()
                .contains(&LOST),
            "{way}"
        );
    }
}

#[test]
fn a_heartbeat_counts_behind_an_overrun() {
    for (way, serve) in WAYS {
        let mut can = Driver::new(9, "186#00 709#05");
        can.received.push_front(Err(ErrorKind::Overrun));
        assert!(
            !after_a_stall(serve, &mut can).events().contains(&LOST),
            "{way}"
        );
    }
}

#[test]
fn a_peer_that_has_not_beaten_meanwhile_is_lost() {
    for (way, serve) in WAYS {
        let mut can = Driver::new(9, &format!("{WRITE} 186#00"));
        assert!(
            after_a_stall(serve, &mut can).events().contains(&LOST),
            "{way}"
        );
    }
}

#[test]
fn neither_a_flood_nor_a_broken_driver_stops_the_timers() {
    let errors = || Driver {
        received: vec![Err(ErrorKind::Other); 5000].into(),
        ..Driver::default()
    };
    let flood = |frame: &str| Driver::new(0, &format!("{frame} ").repeat(5000));
    for (mut can, polls) in [(errors(), 2), (flood("186#00"), 1), (flood(WRITE), 9)] {
        let mut bus = watching();
        bus.jump(400);
        for _ in 0..polls {
            assert!(!bus.events().contains(&LOST));
            let _ = bus.node.poll(bus.now, &mut can);
        }
        assert!(bus.events().contains(&LOST) && can.received.len() > 3000);
    }
}

#[test]
fn a_sync_an_rpdo_and_a_segment_are_not_late_either() {
    let mut bus = watching();
    bus.set(0x1006, 0, 10_000u32);
    bus.set(0x1400, 5, 10u16);
    bus.expect("080# 205#0100 605#2110200002000000", "585#6010200000000000");
    bus.jump(5000);
    let sent = bus.pass(9, "186#00 605#0B41420000000000 709#05 205#0100 080#");
    assert_eq!(sent, ["585#2000000000000000"]);
}
