//! Long jobs on a virtual bus of 1 Mbit/s, with nodes that answer after 2 ms. Each gives the time
//! that it took, in thousandths of the time for which its frames occupied the wire.

use std::{collections::VecDeque, time::Duration};

use canopen_io::virtual_bus::VirtualBus;
use canopen_od::{Domain, ObjectDictionary};
use canopen_proto::{
    Address, Frame, NodeId,
    lss::{BitRate, Identity},
    sdo::AbortCode,
};
use canopen_stack::{
    Endpoint, Instant,
    client::{Client, ExpectedNode, Network, Setting},
    device::{Communication, Device, Node},
    manager::{NodeSet, SdoOptions},
    memory, standard_objects,
};

const LATENCY: Duration = Duration::from_millis(2);

standard_objects! {
    struct Standard = Communication::new(0, Identity::new(1, 2, 3, 4));
}

#[derive(ObjectDictionary)]
struct Objects {
    #[od(flatten)]
    standard: Standard,
    #[od(index = 0x2000, access = "rw")]
    settings: [u32; 30],
    #[od(index = 0x2001, access = "wo", domain)]
    program: Counter,
}

impl Device for Objects {
    type Memory = memory!(Objects);
}

#[derive(Default)]
struct Counter(usize);

impl Domain for Counter {
    fn begin_write(&mut self, _: Option<u32>) -> Result<(), AbortCode> {
        Ok(())
    }

    fn write(&mut self, _: u32, data: &[u8]) -> Result<(), AbortCode> {
        self.0 += data.len();
        Ok(())
    }
}

/// A node whose frames leave late.
struct Slow {
    node: Node<Objects>,
    frames: VecDeque<(Instant, Frame)>,
}

impl Slow {
    fn new(id: NodeId) -> Self {
        Self {
            node: Node::new(id, Objects::default()),
            frames: VecDeque::new(),
        }
    }

    fn collect(&mut self, now: Instant) {
        while let Some(frame) = self.node.poll_transmit(now) {
            self.frames.push_back((now + LATENCY, frame));
        }
    }
}

impl Endpoint for Slow {
    fn handle_frame(&mut self, now: Instant, frame: &Frame) {
        self.node.handle_frame(now, frame);
        self.collect(now);
    }

    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        self.collect(now);
        Some(self.frames.pop_front_if(|(due, _)| *due <= now)?.1)
    }

    fn deadline(&self) -> Option<Instant> {
        self.frames.front().map(|(due, _)| *due)
    }
}

fn per_mille(bus: &VirtualBus, work: impl FnOnce()) -> u128 {
    bus.run_for(Duration::from_secs(1));
    let (start, busy) = (bus.now(), bus.busy_time());
    work();
    ((bus.now() - start) * 1000).as_micros() / (bus.busy_time() - busy).as_micros()
}

pub fn boot() -> u128 {
    let bus = VirtualBus::new().with_bit_rate(BitRate::Kbit1000);
    let nodes: Vec<_> = NodeId::all().map(|id| bus.attach(Slow::new(id))).collect();
    let value = 0x1234_5678_u32.to_le_bytes();
    let settings: Vec<_> = (1..=30)
        .map(|sub| Setting::new(Address::new(0x2000, sub), &value))
        .collect();
    let expected: Vec<_> = NodeId::all()
        .map(|id| ExpectedNode::new(id).with_settings(&settings))
        .collect();
    let ratio = per_mille(&bus, || {
        let (mut client, mut network) = (Client::new(bus.port()), Network::new(&expected));
        while network.started() != NodeSet::ALL {
            client
                .run_network(&mut network, Duration::from_secs(5))
                .unwrap()
                .unwrap();
        }
    });
    assert!(
        nodes
            .iter()
            .all(|slow| slow.borrow().node.objects().settings == [0x1234_5678; 30])
    );
    ratio
}

pub fn download() -> u128 {
    let (bus, id) = (
        VirtualBus::new().with_bit_rate(BitRate::Kbit1000),
        NodeId::MIN,
    );
    let slow = bus.attach(Slow::new(id));
    let program: Vec<u8> = (0..1 << 20)
        .map(|position| (position % 251) as u8)
        .collect();
    let (address, block) = (Address::new(0x2001, 0), SdoOptions::new().with_block(true));
    let ratio = per_mille(&bus, || {
        Client::new(bus.port())
            .write_bytes_with(id, address, &program, block)
            .unwrap();
    });
    assert_eq!(slow.borrow().node.objects().program.0, program.len());
    ratio
}
