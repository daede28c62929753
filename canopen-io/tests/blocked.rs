//! An endpoint's timers run while its frames cannot be sent.

mod common;

use std::{sync::mpsc, time::Duration};

use canopen_io::{
    bus::Bus,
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
