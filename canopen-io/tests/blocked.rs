//! An endpoint's timers run while its frames cannot be sent, and wait for those that have arrived.

mod common;

use std::{io::Write, net::TcpStream, sync::mpsc, thread, time::Duration};

use canopen_io::{
    bus::Bus,
    slcan::Server,
    virtual_bus::{Faults, VirtualBus},
};
use canopen_proto::{Frame, NodeId};
use canopen_stack::{
    Endpoint, Instant,
    manager::{Event, Manager, Supervision, SyncProducer},
};
use common::{frame, ms, peer};

const NODE: NodeId = NodeId::of::<5>();

#[test]
fn a_node_is_lost_on_time_behind_a_full_mailbox_and_in_bus_off() {
    for is_bus_off in [false, true] {
        let bus = VirtualBus::new();
        let manager = bus.attach(<Manager>::new());
        let supervision = Supervision::Heartbeat { timeout: ms(100) };
        manager.borrow_mut().supervise(NODE, supervision).unwrap();
        bus.send("705#05");
        manager
            .borrow_mut()
            .set_sync(Some(SyncProducer::new(ms(10))));
        if is_bus_off {
            manager.bus_off(ms(1000));
        } else {
            bus.set_faults(Faults::new(1).delay(1.0, Duration::from_secs(1 << 30)));
        }
        bus.run_for(ms(99));
        assert!(manager.borrow().state(NODE).is_some());
        bus.run_for(ms(2));
        assert_eq!(bus.frame_count(), 1);
        manager.borrow_mut().poll_event();
        assert_eq!(
            manager.borrow_mut().poll_event(),
            Some(Event::Lost { node: NODE })
        );
    }
}

/// Always has a frame to send.
struct Flood {
    timeouts: u32,
}

impl Endpoint for Flood {
    fn handle_frame(&mut self, _: Instant, _: &Frame) {}

    fn poll_transmit(&mut self, _: Instant) -> Option<Frame> {
        Some(frame("181#0102030405060708"))
    }

    fn handle_timeout(&mut self, _: Instant) {
        self.timeouts += 1;
    }

    fn deadline(&self) -> Option<Instant> {
        Some(Instant::ZERO)
    }
}

#[test]
fn served_endpoints_run_their_timers_while_the_adapter_takes_nothing() {
    let (hang_up, hung_up) = mpsc::channel::<()>();
    let (address, far_end) = peer::tcp_peer(move |mut stream| {
        peer::greet(&mut stream);
        hung_up.recv().ok();
    });
    let mut floods = [Flood { timeouts: 0 }, Flood { timeouts: 0 }];
    let mut hang_up = Some(hang_up);
    let start = std::time::Instant::now();
    let ended = Bus::open(&address).unwrap().serve(&mut floods, |floods| {
        if floods[1].timeouts > 0 || start.elapsed() > peer::PATIENCE {
            hang_up.take();
        }
        true
    });
    assert!(ended.is_err());
    assert!(floods.iter().all(|flood| flood.timeouts > 0));
    far_end.join().unwrap();
}

/// Notes how many frames it had heard when its one timer ran.
#[derive(Default)]
struct Watchdog {
    due: Option<Instant>,
    heard: usize,
    heard_in_time: Option<usize>,
}

impl Endpoint for Watchdog {
    fn handle_frame(&mut self, _: Instant, _: &Frame) {
        self.heard += 1;
    }

    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        self.handle_timeout(now);
        None
    }

    fn handle_timeout(&mut self, now: Instant) {
        if self.due.take_if(|due| *due <= now).is_some() {
            self.heard_in_time = Some(self.heard);
        }
    }

    fn deadline(&self) -> Option<Instant> {
        self.due
    }
}

/// A `keep_going` that stalls once, past the timer, while `peer` sends 200 frames.
fn stalling(mut peer: TcpStream) -> impl FnMut(&mut [Watchdog]) -> bool {
    peer.set_nodelay(true).unwrap();
    let mut turns = 0..;
    move |dogs| {
        if turns.next() == Some(2) {
            dogs[0].due = Some(Instant::from_micros(1));
            peer.write_all(&b"t705105\r".repeat(200)).unwrap();
            thread::sleep(ms(500));
        }
        dogs[0].heard_in_time.is_none()
    }
}

#[test]
fn a_server_that_has_stalled_takes_its_backlog_before_any_timer() {
    let mut server = Server::bind("127.0.0.1:0").unwrap();
    let client = TcpStream::connect(server.local_addr()).unwrap();
    let mut dogs = [Watchdog::default()];
    server.serve(&mut dogs, stalling(client)).unwrap();
    assert_eq!(dogs[0].heard_in_time, Some(200));

    let (address, far_end) = peer::tcp_peer(|mut stream| {
        peer::greet(&mut stream);
        stream
    });
    let (mut bus, mut dogs) = (Bus::open(&address).unwrap(), [Watchdog::default()]);
    let keep_going = stalling(far_end.join().unwrap());
    bus.serve(&mut dogs, keep_going).unwrap();
    assert_eq!(dogs[0].heard_in_time, Some(200));
}
