//! This library, through its public API.

use std::{hint::black_box, time::Duration};

use canopen_od::{DomainBuffer, Key, ObjectDictionary, standard};
use canopen_proto::{
    Address, CobId, DecodeError, Frame, Message, NodeId,
    lss::Identity,
    pdo::Mapping,
    sdo::{Initiate, Request},
};
use canopen_stack::{
    Instant,
    device::{Communication, Device, Node, Pdo},
    memory, standard_objects,
};

use super::{
    codec::Codec,
    controller::Controller,
    firmware::{Firmware, Update, pdo_id},
};

const PAIRS: &[[Mapping; 2]; 48] = &{
    let mut pairs = [[Mapping::from_raw(0); 2]; 48];
    let mut number = 0;
    while number < 96 {
        pairs[number / 2][number % 2] = Mapping::new(Address::new(0x2000 + number as u16, 0), 32);
        number += 1;
    }
    pairs
};

/// They go round the `pairs` from `first_pair` on.
const fn pdos<const N: usize>(first_id: u32, first_pair: usize, pairs: usize) -> [Pdo; N] {
    let mut pdos = [Pdo::new(&[]); N];
    let mut position = 0;
    while position < N {
        let id = CobId::from_raw(pdo_id(first_id, position));
        pdos[position] = Pdo::new(&PAIRS[first_pair + position % pairs]).cob_id(id);
        position += 1;
    }
    pdos
}

const fn services<const N: usize>() -> Communication {
    Communication::new(0, Identity::new(1, 2, 3, 4))
        .name("bench")
        .heartbeat(Duration::from_secs(1))
        .heartbeat_consumers(1)
        .emcy()
        .error_history(4)
        .sync()
        .sdo_servers(1)
        .tpdos(const { &pdos::<N>(0x185, 0, 40) })
        .rpdos(const { &pdos::<N>(0x205, 40, 8) })
}

standard_objects! {
    struct FourPdos = services::<4>();
}

standard_objects! {
    struct FortyPdos = services::<40>();
}

/// A dictionary that the build script writes.
pub trait Variables: Device + Default + 'static {
    const PDOS: usize;

    fn update(node: &mut Node<Self>, update: Update, value: u32);
}

include!(concat!(env!("OUT_DIR"), "/devices.rs"));

pub struct Ours<D: Device>(Node<D>);

impl<D: Variables> Firmware for Ours<D> {
    const PDOS: usize = D::PDOS;

    fn new(transmission: u8) -> Self {
        let (mut node, now) = (Node::new(NodeId::of::<5>(), D::default()), Instant::ZERO);
        let watch_node_1 = node.write(now, standard::HEARTBEAT_CONSUMERS.at::<0>(), 0x0001_0BB8);
        let expect_sync = node.write(now, Key::<u32>::new(0x1006, 0), 10_000);
        let types = (0x1800..).take(D::PDOS);
        let typed = types.map(|index| node.write(now, Key::<u8>::new(index, 2), transmission));
        assert!(
            typed
                .chain([watch_node_1, expect_sync])
                .all(|outcome| outcome.is_ok())
        );
        Self(node)
    }

    #[inline(always)]
    fn pass(&mut self, can: &mut Controller, micros: u64, update: Update, value: u32) {
        D::update(&mut self.0, update, value);
        self.0
            .poll(Instant::from_micros(micros), can)
            .expect("no error");
        while let Some(event) = self.0.poll_event() {
            black_box(&event);
        }
        black_box(&self.0.deadline());
    }
}

pub struct OurCodec;

impl Codec for OurCodec {
    type Frame = Frame;
    const DECODABLE: usize = 16;
    type Decoded<'a> = Result<Message<'a>, DecodeError>;

    fn frame(frame: Frame) -> Frame {
        frame
    }

    #[inline(always)]
    fn decode(frame: &Frame) -> Self::Decoded<'_> {
        Message::decode(frame)
    }

    fn is_ok(decoded: &Self::Decoded<'_>) -> bool {
        decoded.is_ok_and(|message| message.service().is_some())
    }

    #[inline(always)]
    fn encode(index: u16, sub: u8, value: u32) -> [u8; 8] {
        Request::Download {
            address: Address::new(index, sub),
            initiate: Initiate::for_data(&value.to_le_bytes()),
        }
        .encode()
    }
}
