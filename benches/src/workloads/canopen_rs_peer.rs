//! canopen-rs. It has no classifier, so the `match` on identifiers is ours.

use canopen_rs::{
    Address, Entry, NodeId, ObjectDictionary, Value,
    emcy::EmergencyMessage,
    nmt::{self, NmtCommand, NmtState},
    node::{Node, TxFrame},
    sdo, sync,
};

use super::{Stack, codec::Codec, node, show};

pub struct CanopenRs(Node<256>);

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

impl Stack for CanopenRs {
    type Frame = Frame;

    fn frame(id: u16, data: &[u8]) -> Frame {
        Frame {
            id,
            len: data.len(),
            data: std::array::from_fn(|position| data.get(position).copied().unwrap_or(0)),
        }
    }
}

impl Codec for CanopenRs {
    const DECODABLE: usize = 16;
    type Decoded<'a> = Option<Message<'a>>;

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

impl node::Node for CanopenRs {
    type Sent = TxFrame;

    /// Its dictionary is searched in the order of insertion, so the variables go first.
    fn operational() -> Self {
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
        for (first, first_id, first_index, kind) in
            [(0x1800, 0x185, 0x2000, 1), (0x1400, 0x205, 0x2008, 254)]
        {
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
        node.on_frame(0, &[1, 5]);
        Self(node)
    }

    #[inline(always)]
    fn exchange(&mut self, _: u64, frame: &Frame, mut send: impl FnMut(TxFrame)) {
        if frame.id == 0x80 {
            self.0.sync_tpdos().iter().copied().for_each(send);
        } else if let Some(reply) = self.0.on_frame(frame.id, &frame.data[..frame.len]) {
            send(reply);
        }
    }

    fn poll(&mut self, _: u64, _: impl FnMut(TxFrame)) {
        unreachable!("canopen-rs has no timers");
    }

    fn show(frame: &TxFrame) -> String {
        show(frame.cob_id.into(), frame.data())
    }
}
