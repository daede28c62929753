//! What holds for every message and every frame.

use canopen_proto::{
    Address, CobId, DecodeError, Frame, Message, NodeId, Service,
    emcy::{Emcy, ErrorCode, ErrorRegister},
    lss::{self, Fastscan, IdentifyField, IdentityField, Mode, Refusal},
    nmt::{self, Command, Heartbeat, State, Target},
    pdo::{Packer, PdoNumber, Unpacker},
    sdo::{AbortCode, BlockAck, BlockEnd, Expedited, Initiate, Request, Response, Segment},
    sync::SyncMessage,
    time::TimeOfDay,
};
use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

/// Random material, of which one message of every kind is built.
#[derive(Debug)]
struct Parts {
    node: NodeId,
    data: Vec<u8>,
    number: u32,
    bytes: [u8; 5],
    flags: [bool; 2],
}

fn parts() -> impl Strategy<Value = Parts> {
    (
        1..128_u8,
        vec(any::<u8>(), 0..=8),
        any::<(u32, [u8; 5], [bool; 2])>(),
    )
        .prop_map(|(node, data, (number, bytes, flags))| Parts {
            node: NodeId::new(node).unwrap(),
            data,
            number,
            bytes,
            flags,
        })
}

fn sdo_messages(parts: &Parts) -> Vec<Message<'static>> {
    let Parts {
        node,
        number,
        bytes: [a, b, sub, block_size, other],
        flags: [flag, sized],
        ..
    } = *parts;
    let (address, code) = (
        Address::new(u16::from_le_bytes([a, b]), sub),
        AbortCode::from_raw(number),
    );
    let (size, crc, toggle) = (sized.then_some(number), flag, flag);
    let segment = Segment::new(&parts.data[..parts.data.len().min(7)], flag, sized).unwrap();
    let (ack, end) = (
        BlockAck::new(other, block_size),
        BlockEnd::new(number, address.index()),
    );
    let mut requests = vec![
        Request::DownloadSegment(segment),
        Request::Upload { address },
        Request::UploadSegment { toggle },
        Request::Abort { address, code },
        Request::BlockDownload { address, crc, size },
        Request::BlockDownloadEnd(end),
        Request::BlockUpload {
            address,
            crc,
            block_size,
            switch_threshold: other,
        },
        Request::BlockUploadStart,
        Request::BlockUploadAck(ack),
        Request::BlockUploadEnd,
    ];
    let mut responses = vec![
        Response::Download { address },
        Response::DownloadSegment { toggle },
        Response::UploadSegment(segment),
        Response::Abort { address, code },
        Response::BlockDownload {
            address,
            crc,
            block_size,
        },
        Response::BlockDownloadAck(ack),
        Response::BlockDownloadEnd,
        Response::BlockUpload { address, crc, size },
        Response::BlockUploadEnd(end),
    ];
    for initiate in [
        Initiate::for_data(&parts.data),
        Initiate::Segmented { size },
        Initiate::Expedited(Expedited::without_size(number.to_le_bytes())),
    ] {
        requests.push(Request::Download { address, initiate });
        responses.push(Response::Upload { address, initiate });
    }
    (requests
        .into_iter()
        .map(|request| Message::SdoRequest { node, request }))
    .chain(
        responses
            .into_iter()
            .map(|response| Message::SdoResponse { node, response }),
    )
    .collect()
}

fn lss_messages(parts: &Parts) -> Vec<Message<'static>> {
    use IdentifyField::{Product, RevisionHigh, RevisionLow, SerialHigh, SerialLow, Vendor};
    let Parts {
        number,
        bytes: [a, b, c, table, index],
        flags: [flag, _],
        ..
    } = *parts;
    let [field, next] = [a, b].map(|byte| IdentityField::ALL[usize::from(byte % 4)]);
    let step = [
        Vendor,
        Product,
        RevisionLow,
        RevisionHigh,
        SerialLow,
        SerialHigh,
    ][usize::from(a % 6)];
    let outcome = [
        Ok(()),
        Err(Refusal::Unsupported),
        Err(Refusal::Storage),
        Err(Refusal::Manufacturer(b)),
    ][usize::from(c % 4)];
    let requests = [
        lss::Request::SwitchGlobal(if flag {
            Mode::Waiting
        } else {
            Mode::Configuration
        }),
        lss::Request::SwitchSelective(field, number),
        lss::Request::ConfigureNodeId(a),
        lss::Request::ConfigureBitTiming { table, index },
        lss::Request::ActivateBitTiming {
            delay_ms: number as u16,
        },
        lss::Request::Store,
        lss::Request::InquireIdentity(field),
        lss::Request::InquireNodeId,
        lss::Request::Identify(step, number),
        lss::Request::IdentifyUnconfigured,
        lss::Request::Fastscan(Fastscan::RESET),
        lss::Request::Fastscan(Fastscan::new(field, number, c % 32, next).unwrap()),
    ];
    let responses = [
        lss::Response::SwitchSelective,
        lss::Response::ConfigureNodeId(outcome),
        lss::Response::ConfigureBitTiming(outcome),
        lss::Response::Store(outcome),
        lss::Response::InquireIdentity(field, number),
        lss::Response::InquireNodeId(a),
        lss::Response::Identify,
        lss::Response::IdentifyUnconfigured,
    ];
    (requests.into_iter().map(Message::LssRequest))
        .chain(responses.map(Message::LssResponse))
        .collect()
}

fn other_messages(parts: &Parts) -> Vec<Message<'_>> {
    use Command::{EnterPreOperational, ResetCommunication, ResetNode, Start, Stop};
    let Parts {
        node,
        ref data,
        number: random,
        bytes,
        flags: [flag, _],
    } = *parts;
    let command = [
        Start,
        Stop,
        EnterPreOperational,
        ResetNode,
        ResetCommunication,
    ][random as usize % 5];
    let (number, len) = (
        PdoNumber::new(random as u16 % 4 + 1).unwrap(),
        data.len() as u8,
    );
    let (code, register) = (
        ErrorCode::from_raw(random as u16),
        ErrorRegister::from_bits_retain((random >> 16) as u8),
    );
    let cob_id = CobId::from_raw(random | 1 << 29).without_flags();
    vec![
        Message::Nmt(nmt::Request::new(
            command,
            if flag { Target::All } else { node.into() },
        )),
        Message::Sync(SyncMessage::new(data.first().copied())),
        Message::Time(TimeOfDay::new(random as u16, random % 86_400_000).unwrap()),
        Message::Emcy {
            node,
            emcy: Emcy::new(code, register, bytes),
        },
        Message::Tpdo { node, number, data },
        Message::Rpdo { node, number, data },
        Message::TpdoRequest { node, number, len },
        Message::Heartbeat {
            node,
            heartbeat: Heartbeat::guarding_reply(State::from_raw(bytes[0]), flag),
        },
        Message::GuardRequest { node },
        Message::Other { cob_id, data },
        Message::Remote { cob_id, len },
    ]
}

fn frames() -> impl Strategy<Value = Frame> {
    let ids = prop_oneof![
        0..0x800_u32,
        any::<u32>(),
        prop::sample::select(&[0, 0x100, 0x585, 0x605, 0x7E4, 0x7E5][..])
    ];
    (ids, any::<u64>(), 0..=8_u8, 0..10).prop_map(|(id, word, len, kind)| match kind {
        0 => Frame::new_remote(CobId::from_raw(id), len.into()).unwrap(),
        _ => Frame::from_word(CobId::from_raw(id), word, len),
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(301),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn every_message_survives_encode_then_decode(parts in parts()) {
        for message in [sdo_messages(&parts), lss_messages(&parts), other_messages(&parts)].concat() {
            let frame: Frame = message.encode().unwrap();
            prop_assert_eq!(Message::decode(&frame), Ok(message));
        }
    }

    #[test]
    fn any_frame_decodes_or_errs(frame in frames()) {
        prop_assert_eq!(frame.to_string().parse(), Ok(frame));
        match Message::decode(&frame) {
            Ok(message) => {
                prop_assert_eq!(message.encode::<Frame>().unwrap().id(), frame.id());
                prop_assert!(message.to_string().is_ascii());
            }
            Err(DecodeError::TooShort { needed, found }) => {
                prop_assert!(found < needed && usize::from(found) == frame.dlc());
            }
            Err(_) => prop_assert!(Service::of(frame.id()).is_some()),
        }
    }

    #[test]
    fn packed_fields_lie_end_to_end(fields in vec((any::<i64>(), 1..=32_u8), 0..=4)) {
        let fields: Vec<(i64, u8)> = fields.iter().map(|&(value, bits)| (value >> (64 - bits), bits)).collect();
        let (mut buffer, mut expected, mut end) = ([0; 16], 0_u128, 0_u8);
        let mut packer = Packer::new(&mut buffer);
        for &(value, bits) in &fields {
            packer.signed(value, bits).unwrap();
            expected |= (value as u128 % (1 << bits)) << end;
            end += bits;
        }
        let packed = packer.finish();
        prop_assert_eq!(packed, &expected.to_le_bytes()[..end.div_ceil(8).into()]);
        let mut unpacker = Unpacker::new(packed);
        for (value, bits) in fields {
            prop_assert_eq!(unpacker.signed(bits), Ok(value));
        }
    }
}

/// A decoder that read a missing byte as zero would give another message once the byte is there.
#[test]
fn no_command_invents_a_missing_byte() {
    for id in [0x000, 0x085, 0x100, 0x585, 0x605, 0x705, 0x7E4, 0x7E5].map(CobId::from_raw) {
        for (command, len) in (0..=255).flat_map(|command| (0..8).map(move |len| (command, len))) {
            let word = 0x0101_0101_0101_0100 | command;
            let (short, whole) = (
                Frame::from_word(id, word, len),
                Frame::from_word(id, word, 8),
            );
            if let Ok(message) = Message::decode(&short)
                // An expedited value without a size is as long as its frame.
                && !message.to_string().ends_with("], no size")
            {
                assert_eq!(Message::decode(&whole), Ok(message), "{short}");
            }
        }
    }
}
