//! Every service against bytes that our encoder did not make: frames from device manuals, frames
//! that python-canopen 2.4.1 sent or accepted, and frames seen in the field.

use canopen_proto::{
    Address, DecodeError, EncodeError, Frame, Message, NodeId,
    emcy::{Emcy, ErrorCode, ErrorRegister},
    lss::{self, BitRate},
    nmt::{self, State, Target},
    pdo::{Addressing, Mpdo, PdoNumber},
    sdo::{
        AbortCode, BlockEnd, BlockSegment, Crc, Expedited, Initiate, Request, Response, Segment,
    },
};

fn frame(text: &str) -> Frame {
    text.parse().unwrap()
}

fn rows(table: &str) -> impl Iterator<Item = (Frame, &str)> {
    table.trim().lines().map(|row| {
        let (bytes, text) = row.trim().split_once(' ').unwrap();
        (frame(bytes), text.trim())
    })
}

/// Each frame reads as its text, and is encoded again byte for byte.
#[track_caller]
fn exact(table: &str) {
    for (frame, text) in rows(table) {
        let message = Message::decode(&frame).unwrap();
        assert_eq!(message.to_string(), text);
        assert_eq!(message.encode(), Ok(frame));
    }
}

#[test]
fn nmt_heartbeat_and_guarding() {
    exact(
        "000#0101 NMT start: node 1
         000#0200 NMT stop: all nodes
         000#807F NMT enter pre-operational: node 127
         000#810F NMT reset: node 15
         000#8205 NMT reset communication: node 5
         705#00 node 5 boot-up
         705#04 node 5 is stopped
         770#05 node 112 is operational
         728#7F node 40 is pre-operational
         705#FF node 5 is pre-operational, toggle set
         705#33 node 5 is unknown state 33h
         705#R1 node 5 guarding request",
    );
    assert_eq!(nmt::Heartbeat::new(State::from_raw(0xFF)).encode(), [0x7F]);
    assert_eq!(
        nmt::Heartbeat::guarding_reply(State::Operational, true).encode(),
        [0x85]
    );
}

#[test]
fn sync_time_and_emcy_from_python_canopen() {
    exact(
        "080# SYNC
         080#07 SYNC 7
         100#FAB4C404E238 TIME 2023-11-14 22:13:20.250
         086#3081110102000000 node 6 EMCY 8130h (heartbeat or life guard error), register GENERIC | COMMUNICATION [01 02 00 00 00]
         085#0000000000000000 node 5 EMCY 0000h (error reset), register clear [00 00 00 00 00]",
    );
}

#[test]
fn emcy_codes_fall_into_classes() {
    let generic = Emcy::decode(frame("085#0010010000000000").data()).unwrap();
    assert_eq!(
        (generic.code, generic.code.is_reset()),
        (ErrorCode::GENERIC, false)
    );
    for (code, text, register) in [
        (0x4210, "4210h (device temperature)", 0x09),
        (0x2345, "2345h (output current)", 0x03),
        (0x3F00, "3F00h (voltage)", 0x05),
        (0x8211, "8211h (protocol error)", 0x11),
        (0xFF42, "FF42h (device specific)", 0x81),
        (0x0012, "0012h (error reset)", 0x00),
        (0x0100, "0100h (unknown)", 0x01),
        (0xA000, "A000h (unknown)", 0x01),
    ] {
        let code = ErrorCode::from_raw(code);
        assert_eq!(code.to_string(), text);
        assert_eq!(code.register(), ErrorRegister::from_bits_retain(register));
    }
}

#[test]
fn sdo_from_the_meter_manual() {
    exact(
        "601#4000180000000000 node 1 SDO request: read 1800h:00
         581#4F00180005000000 node 1 SDO response: read 1800h:00 [05]
         581#4108100008000000 node 1 SDO response: read 1008h:00 in segments, 8 bytes
         601#6000000000000000 node 1 SDO request: next segment, toggle 0
         581#00323133782D4350 node 1 SDO response: segment [32 31 33 78 2D 43 50], toggle 0
         601#7000000000000000 node 1 SDO request: next segment, toggle 1
         581#1D53000000000000 node 1 SDO response: last segment [53], toggle 1
         601#2F00180205000000 node 1 SDO request: write 1800h:02 [05]
         601#2B011805E8030000 node 1 SDO request: write 1801h:05 [E8 03]
         601#2305180182010000 node 1 SDO request: write 1805h:01 [82 01 00 00]
         581#6000180200000000 node 1 SDO response: write 1800h:02 accepted
         581#8008100111000906 node 1 SDO response: 1008h:01 no such sub-index (abort 06090011h)",
    );
}

#[test]
fn sdo_with_python_canopen() {
    exact(
        "605#2100200109000000 node 5 SDO request: write 2000h:01 in segments, 9 bytes
         605#0031323334353637 node 5 SDO request: segment [31 32 33 34 35 36 37], toggle 0
         585#2000000000000000 node 5 SDO response: segment accepted, toggle 0
         605#1B38390000000000 node 5 SDO request: last segment [38 39], toggle 1
         585#3000000000000000 node 5 SDO response: segment accepted, toggle 1
         605#8000000000000405 node 5 SDO request: 0000h:00 SDO timed out (abort 05040000h)
         605#C600200109000000 node 5 SDO request: block write 2000h:01, 9 bytes
         585#A40020017F000000 node 5 SDO response: block write 2000h:01 accepted, blocks of 127
         585#A2027F0000000000 node 5 SDO response: received up to segment 2, next block of 127
         605#D5C3310000000000 node 5 SDO request: end of block write, 2 bytes in the last segment, CRC 31C3h
         585#A100000000000000 node 5 SDO response: block write done
         605#A40020017F000000 node 5 SDO request: block read 2000h:01, blocks of 127
         585#C600200109000000 node 5 SDO response: block read 2000h:01, 9 bytes
         605#A300000000000000 node 5 SDO request: start block read
         605#A2027F0000000000 node 5 SDO request: received up to segment 2, next block of 127
         585#D5C3310000000000 node 5 SDO response: end of block read, 2 bytes in the last segment, CRC 31C3h
         605#A100000000000000 node 5 SDO request: block read done",
    );
}

#[test]
fn block_segments_and_crc_from_python_canopen() {
    let mut crc = Crc::new();
    for (text, sequence, data, last) in [
        ("605#0131323334353637", 1, &b"1234567"[..], false),
        ("605#8238390000000000", 2, b"89", true),
    ] {
        let segment = BlockSegment::new(sequence, data, last).unwrap();
        assert_eq!(segment.encode(), frame(text).data());
        assert_eq!(BlockSegment::decode(frame(text).data()), Ok(segment));
        assert_eq!((segment.sequence(), segment.is_last()), (sequence, last));
        crc.update(data);
    }
    assert_eq!(
        Request::BlockDownloadEnd(BlockEnd::new(9, crc.get())).encode(),
        frame("605#D5C3310000000000").data()
    );
    assert_eq!(
        [0, 1, 7, 8, 14].map(|size| BlockEnd::new(size, 0).last_len()),
        [0, 1, 7, 1, 7]
    );
    assert_eq!(BlockSegment::decode(&[0; 8]), Err(DecodeError::Sequence));
    assert!(BlockSegment::is_abort(frame("605#8000000000000405").data()));
    assert_eq!(BlockSegment::new(1, b"short", false), None);
    assert_eq!(BlockSegment::new(128, b"1234567", false), None);
}

#[test]
fn whole_segments_give_the_checksum_of_their_bytes() {
    let mut crc = Crc::new();
    for text in ["605#0141424344454647", "605#0248494A4B4C4D4E"] {
        assert!(!BlockSegment::is_abort(frame(text).data()));
        crc.update_segment(BlockSegment::decode(frame(text).data()).unwrap());
    }
    crc.update(b"O");
    let Ok(Request::BlockDownloadEnd(end)) = Request::decode(frame("605#D970D80000000000").data())
    else {
        panic!("not an end frame");
    };
    assert_eq!((crc.get(), end.crc(), end.last_len()), (0xD870, 0xD870, 1));
}

#[test]
fn data_that_no_frame_can_carry_is_refused() {
    assert_eq!([&b""[..], b"12345"].map(Expedited::new), [None; 2]);
    assert_eq!(Segment::new(b"12345678", false, true), None);
    assert_eq!(BlockSegment::new(1, b"12345678", true), None);
    assert_eq!(BlockSegment::new(0, b"1234567", false), None);
}

#[test]
fn expedited_values_differ_in_data_or_size_but_not_in_padding() {
    let value = |text| match Response::decode(frame(text).data()) {
        Ok(Response::Upload {
            initiate: Initiate::Expedited(value),
            ..
        }) => value,
        other => panic!("{other:?}"),
    };
    assert_eq!(value("585#4B0020004142AAAA"), value("585#4B00200041420000"));
    assert_ne!(value("585#4B00200041430000"), value("585#4B00200041420000"));
    let both = ["585#4300200041424344", "585#4200200041424344"].map(value);
    assert_ne!(both[0], both[1]);
    assert_eq!(both.map(|value| value.has_size()), [true, false]);
}

#[test]
fn sdo_in_the_field() {
    exact(
        "605#22171000E803AAAA node 5 SDO request: write 1017h:00 [E8 03 AA AA], no size
         585#42171000E8030000 node 5 SDO response: read 1017h:00 [E8 03 00 00], no size
         605#2100200000000000 node 5 SDO request: write 2000h:00 in segments, 0 bytes
         605#0F00000000000000 node 5 SDO request: last segment [], toggle 0
         585#4000200000000000 node 5 SDO response: read 2000h:00 in segments, no size
         585#8000200078563412 node 5 SDO response: 2000h:00 unknown cause (abort 12345678h)",
    );
    assert_eq!(
        Initiate::for_data(&[]),
        Initiate::Segmented { size: Some(0) }
    );
    assert_eq!(
        Response::decode(frame("585#8000200002000106").data()),
        Ok(Response::Abort {
            address: Address::new(0x2000, 0),
            code: AbortCode::READ_ONLY
        })
    );
}

#[test]
fn pdos_and_foreign_frames() {
    exact(
        "181#B1CD8CBC6A1AF0BF node 1 TPDO 1 [B1 CD 8C BC 6A 1A F0 BF]
         4FF# node 127 TPDO 4 []
         205#3412 node 5 RPDO 1 [34 12]
         505#01 node 5 RPDO 4 [01]
         281#R node 1 TPDO 2 request
         205#R2 remote frame 205h, length 2
         10A#ECA8 frame 10Ah [EC A8]
         00000181#01 frame 181h [01]",
    );
    let (node, number) = (NodeId::MIN, PdoNumber::of::<5>());
    assert_eq!(
        Message::Tpdo {
            node,
            number,
            data: &[]
        }
        .encode::<Frame>(),
        Err(EncodeError::NoIdentifier(number))
    );
    assert_eq!(
        Message::Rpdo {
            node,
            number: PdoNumber::of::<1>(),
            data: &[0; 9]
        }
        .encode::<Frame>(),
        Err(EncodeError::Payload)
    );
}

#[test]
fn mpdos() {
    let node = NodeId::of::<5>();
    for (first, addressing, text) in [
        (0x05, Addressing::Source(node), "from node 5"),
        (0x85, Addressing::Destination(node.into()), "to node 5"),
        (0x80, Addressing::Destination(Target::All), "to all nodes"),
    ] {
        let bytes = [first, 0x01, 0x20, 0x03, 1, 2, 3, 4];
        let mpdo = Mpdo::new(addressing, Address::new(0x2001, 3), [1, 2, 3, 4]);
        assert_eq!((Mpdo::decode(&bytes), mpdo.encode()), (Ok(mpdo), bytes));
        assert_eq!(
            mpdo.to_string(),
            format!("MPDO {text}: 2001h:03 [01 02 03 04]")
        );
    }
    assert_eq!(Mpdo::decode(&[0; 8]), Err(DecodeError::NodeId(0)));
}

#[test]
fn lss_requests_from_python_canopen() {
    exact(
        "7E5#0401000000000000 LSS request: switch all to configuration
         7E5#403C010000000000 LSS request: select vendor 0000013Ch
         7E5#4133310000000000 LSS request: select product 00003133h
         7E5#4202000100000000 LSS request: select revision 00010002h
         7E5#4378563412000000 LSS request: select serial 12345678h
         7E5#1105000000000000 LSS request: set node-ID 5
         7E5#1300020000000000 LSS request: set bit rate 500 kbit/s
         7E5#152C010000000000 LSS request: switch bit rate in 300 ms
         7E5#1700000000000000 LSS request: store
         7E5#5E00000000000000 LSS request: inquire node-ID
         7E5#5B00000000000000 LSS request: inquire product
         7E5#4601000000000000 LSS request: identify vendor 00000001h
         7E5#4702000000000000 LSS request: identify product 00000002h
         7E5#4803000000000000 LSS request: identify revision from 00000003h
         7E5#4904000000000000 LSS request: identify revision up to 00000004h
         7E5#4A05000000000000 LSS request: identify serial from 00000005h
         7E5#4B06000000000000 LSS request: identify serial up to 00000006h
         7E5#4C00000000000000 LSS request: identify unconfigured devices
         7E5#51000000801E0102 LSS request: Fastscan product 80000000h down to bit 30, next revision",
    );
    assert_eq!(
        lss::Request::Fastscan(lss::Fastscan::RESET).encode(),
        [0x51, 0, 0, 0, 0, 0x80, 0, 0]
    );
}

#[test]
fn lss_responses_from_the_encoder_manual() {
    exact(
        "7E4#4400000000000000 LSS response: selected
         7E4#1100000000000000 LSS response: node-ID accepted
         7E4#1301000000000000 LSS response: bit rate not supported
         7E4#1700000000000000 LSS response: stored
         7E4#1701000000000000 LSS response: store not supported
         7E4#17FF2A0000000000 LSS response: store manufacturer's error 2Ah
         7E4#5D78563412000000 LSS response: serial 12345678h
         7E4#5EFF000000000000 LSS response: no node-ID
         7E4#4F00000000000000 LSS response: a device matches
         7E4#5000000000000000 LSS response: a device is unconfigured",
    );
    for (index, kbit) in (0..).zip([1000, 800, 500, 250, 125, 100, 50, 20, 10]) {
        let rate = BitRate::from_bits_per_second(kbit * 1000).unwrap();
        assert_eq!(
            (rate.index(), BitRate::from_index(index)),
            (index, Some(rate))
        );
    }
    assert_eq!(BitRate::from_index(10), None);
}

#[test]
fn padded_and_short_frames_are_accepted_and_sent_strictly() {
    for (received, sent) in rows(
        "000#0101000000000000 000#0101
         701#7F00000000000000 701#7F
         705#R 705#R1
         100#2954990331000000 100#295499033100
         100#295499F33100 100#295499033100
         605#40001800 605#4000180000000000
         585#4F00180005 585#4F00180005000000
         585#4F00180005AABBCC 585#4F00180005000000
         585#1D53FFFFFFFFFFFF 585#1D53000000000000
         7E5#17 7E5#1700000000000000",
    ) {
        assert_eq!(
            Message::decode(&received).unwrap().encode(),
            Ok(frame(sent))
        );
    }
}

#[test]
fn a_bad_frame_names_its_fault() {
    for (frame, text) in rows(
        "605#23012000 too short: 4 of 8 bytes
         585#0031 too short: 2 of 8 bytes
         605# too short: 0 of 1 bytes
         083# too short: 0 of 8 bytes
         000#01 too short: 1 of 2 bytes
         705# too short: 0 of 1 bytes
         7E4#17FF too short: 2 of 3 bytes
         000#0305 unknown command 03h
         000#0180 node-ID 128 is outside 1-127
         605#E000000000000000 unknown command E0h
         585#A300000000000000 unknown command A3h
         7E5#9900000000000000 unknown command 99h
         7E5#0402000000000000 LSS parameter 02h is out of range
         7E5#5100000000200000 LSS parameter 20h is out of range
         100#005C26050000 86400000 ms is more than a day
         605#R remote frame on a service that has none",
    ) {
        assert_eq!(
            Message::decode(&frame).unwrap_err().to_string(),
            text,
            "{frame}"
        );
    }
}
