//! canopen-rs. It has no classifier, timer or change detection, so those parts are ours, and as short
//! as can be: it sends no TPDO for a value that the bus has written.

use canopen_rs::{
    Address, Entry, NodeId, ObjectDictionary, Value,
    emcy::EmergencyMessage,
    nmt::{self, NmtCommand, NmtState},
    node::{Node, TxFrame},
    sdo, sync,
};
use embedded_can::{Frame as _, Id, StandardId, nb::Can};

use super::{
    codec::Codec,
    controller::{Controller, HalFrame},
    firmware::{Firmware, Update},
};

pub struct CanopenRs {
    node: Node<256>,
    is_event_driven: bool,
    /// The value that was last assigned.
    value: u32,
    next_heartbeat: u64,
}

#[derive(Clone, Copy)]
pub struct Frame {
    id: u16,
    len: usize,
    data: [u8; 8],
}

#[expect(dead_code, reason = "only `black_box` reads the fields")]
pub enum Message<'a> {
    Nmt(NmtCommand, NodeId),
    Sync(Option<u8>),
    Emcy(u8, EmergencyMessage),
    Pdo(u16, &'a [u8]),
    Uploaded(u8, Address, Value),
    Downloaded(u8, Address),
    Aborted(u8, Address, u32),
    Heartbeat(u8, NmtState),
}

impl Codec for CanopenRs {
    type Frame = Frame;
    const DECODABLE: usize = 16;
    type Decoded<'a> = Option<Message<'a>>;

    fn frame(frame: canopen_proto::Frame) -> Frame {
        Frame {
            id: frame.cob_id().number() as u16,
            len: frame.dlc(),
            data: frame.word().to_le_bytes(),
        }
    }

    #[inline(always)]
    fn decode(frame: &Frame) -> Option<Message<'_>> {
        let (data, node) = (frame.data.get(..frame.len)?, frame.id as u8 & 0x7F);
        Some(match (frame.id >> 7, node) {
            (0, 0) => nmt::decode_command(data.try_into().ok()?)
                .map(|(command, node)| Message::Nmt(command, node))
                .ok()?,
            (1, 0) => Message::Sync(sync::decode(data).ok()?),
            (1, _) => Message::Emcy(node, EmergencyMessage::decode(data).ok()?),
            (3..=10, 1..) => Message::Pdo(frame.id, data),
            (11, 1..) => {
                let payload: &[u8; 8] = data.try_into().ok()?;
                match payload[0] >> 5 {
                    2 => {
                        let (address, value) = sdo::decode_upload_expedited_response(
                            payload,
                            canopen_rs::DataType::Unsigned32,
                        )
                        .ok()?;
                        Message::Uploaded(node, address, value)
                    }
                    3 => Message::Downloaded(node, sdo::decode_download_response(payload).ok()?),
                    _ => sdo::decode_abort(payload)
                        .map(|(address, code)| Message::Aborted(node, address, code))
                        .ok()?,
                }
            }
            (14, 1..) => {
                Message::Heartbeat(node, nmt::decode_heartbeat(data.try_into().ok()?).ok()?)
            }
            _ => return None,
        })
    }

    fn is_ok(decoded: &Option<Message<'_>>) -> bool {
        decoded.is_some()
    }

    #[inline(always)]
    fn encode(index: u16, sub: u8, value: u32) -> [u8; 8] {
        sdo::encode_download_expedited(Address::new(index, sub), &Value::Unsigned32(value))
            .expect("four bytes")
    }
}

impl Firmware for CanopenRs {
    /// Its dictionary is searched in the order of insertion, so the variables go first.
    fn new(transmission: u8) -> Self {
        let mut dictionary: ObjectDictionary<256> = ObjectDictionary::new();
        let mut add = |index: u16, sub: u8, value: Value| {
            dictionary
                .insert(Address::new(index, sub), Entry::rw(value))
                .expect("room")
        };
        (0..96).for_each(|number| {
            add(
                0x2000 + number,
                0,
                Value::Unsigned32(1000 + u32::from(number)),
            )
        });
        for (first, first_id, first_index, kind) in [
            (0x1800, 0x185, 0x2000, transmission),
            (0x1400, 0x205, 0x2050, 255),
        ] {
            for number in 0..4_u16 {
                add(
                    first + number,
                    1,
                    Value::Unsigned32(first_id + 0x100 * u32::from(number)),
                );
                add(first + number, 2, Value::Unsigned8(kind));
                add(first + 0x200 + number, 0, Value::Unsigned8(2));
                for sub in 1..=8_u8 {
                    let index: u32 = first_index + 2 * u32::from(number) + u32::from(sub) - 1;
                    add(
                        first + 0x200 + number,
                        sub,
                        Value::Unsigned32(if sub <= 2 { index << 16 | 32 } else { 0 }),
                    );
                }
            }
        }
        let mut node = Node::new(NodeId::new(5).expect("a node-ID"), dictionary);
        node.configure_pdos_from_od();
        node.boot();
        Self {
            node,
            is_event_driven: transmission >= 254,
            value: 0,
            next_heartbeat: 1_000_000,
        }
    }

    #[inline(always)]
    fn pass(&mut self, can: &mut Controller, micros: u64, update: Update, value: u32) {
        let has_changed = std::mem::replace(&mut self.value, value) != value;
        for position in if update == Update::All { 0 } else { 3 }..4 {
            let address = Address::new(0x2000 + 2 * position, 0);
            (self.node.od_mut().set(address, Value::Unsigned32(value))).expect("a variable");
            if has_changed && self.is_event_driven {
                send(can, self.node.tpdo(position.into()));
            }
        }
        while let Ok(frame) = can.receive() {
            match frame.id() {
                Id::Standard(id) if id.as_raw() == 0x80 => {
                    (self.node.sync_tpdos().iter()).for_each(|&frame| send(can, Some(frame)));
                }
                Id::Standard(id) => send(can, self.node.on_frame(id.as_raw(), frame.data())),
                Id::Extended(_) => {}
            }
            std::hint::black_box(&self.node.take_written_object());
        }
        if micros >= self.next_heartbeat {
            self.next_heartbeat += 1_000_000;
            send(can, Some(self.node.heartbeat()));
        }
    }
}

#[inline(always)]
fn send(can: &mut Controller, frame: Option<TxFrame>) {
    if let Some(frame) =
        frame.and_then(|frame| HalFrame::new(StandardId::new(frame.cob_id)?, frame.data()))
    {
        can.transmit(&frame).expect("room");
    }
}
