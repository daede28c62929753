//! This library, through its public API.

use std::time::Duration;

use canopen_od::{DomainBuffer, ObjectDictionary};
use canopen_proto::{
    Address, CobId, DecodeError, Frame, Message, NodeId,
    lss::Identity,
    pdo::{Mapping, TransmissionType},
    sdo::{Initiate, Request},
};
use canopen_stack::{
    Endpoint, Instant,
    device::{Communication, Device, Node, Pdo},
    memory, standard_objects,
};

use super::{Stack, codec::Codec, node};

const fn pair(index: u16) -> [Mapping; 2] {
    [
        Mapping::new(Address::new(index, 0), 32),
        Mapping::new(Address::new(index + 1, 0), 32),
    ]
}

const PAIRS: &[[Mapping; 2]; 8] = &[
    pair(0x2000),
    pair(0x2002),
    pair(0x2004),
    pair(0x2006),
    pair(0x2008),
    pair(0x200A),
    pair(0x200C),
    pair(0x200E),
];

/// Every PDO is enabled: those above the fourth have identifiers from `spare_id` on.
const fn pdos<const N: usize>(
    first_pair: usize,
    kind: TransmissionType,
    spare_id: u32,
) -> [Pdo; N] {
    let mut pdos: [Pdo; N] = [Pdo::new(&[]); N];
    let mut number: usize = 0;
    while number < N {
        pdos[number] = Pdo::new(&PAIRS[first_pair + number % 4]).transmission(kind);
        if number >= 4 {
            pdos[number] = pdos[number].cob_id(CobId::from_raw(spare_id + number as u32));
        }
        number += 1;
    }
    pdos
}

const fn services<const N: usize>() -> Communication {
    Communication::new(0, Identity::new(1, 2, 3, 4))
        .name("bench")
        .heartbeat(Duration::from_secs(1))
        .emcy()
        .error_history(4)
        .sync()
        .sdo_servers(1)
        .tpdos(const { &pdos::<N>(0, TransmissionType::EVERY_SYNC, 0x1A0) })
        .rpdos(const { &pdos::<N>(4, TransmissionType::EVENT_MANUFACTURER, 0x220) })
}

standard_objects! {
    struct FourPdos = services::<4>();
}

standard_objects! {
    struct FortyPdos = services::<40>();
}

include!(concat!(env!("OUT_DIR"), "/devices.rs"));

pub struct Ours<D: Device>(Node<D>);

impl<D: Device + 'static> Stack for Ours<D> {
    type Frame = Frame;

    fn frame(id: u16, data: &[u8]) -> Frame {
        Frame::new(CobId::from_raw(id.into()), data).expect("at most 8 bytes")
    }
}

impl Codec for Ours<Usual> {
    const DECODABLE: usize = 16;
    type Decoded<'a> = Result<Message<'a>, DecodeError>;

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

impl<D: Device + Default + 'static> node::Node for Ours<D> {
    type Sent = Frame;

    fn operational() -> Self {
        let mut node = Self(Node::new(NodeId::of::<5>(), D::default()));
        node.poll(0, |_| {});
        node.exchange(0, &Self::parse("000#0105"), |_| {});
        node
    }

    #[inline(always)]
    fn exchange(&mut self, micros: u64, frame: &Frame, send: impl FnMut(Frame)) {
        self.0.handle_frame(Instant::from_micros(micros), frame);
        self.poll(micros, send);
    }

    #[inline(always)]
    fn poll(&mut self, micros: u64, mut send: impl FnMut(Frame)) {
        while let Some(frame) = self.0.poll_transmit(Instant::from_micros(micros)) {
            send(frame);
        }
    }

    fn show(frame: &Frame) -> String {
        frame.to_string()
    }
}
