//! Traffic and its explanations.

use canopen_io::{
    analyzer::{Analyzer, Kind, MAX_CHANNELS, MAX_TRANSFER, Problem},
    capture::{Reader, Record},
};
use canopen_od::ObjectDictionary;
use canopen_proto::{
    CobId, Frame, NodeId,
    sdo::{BlockEnd, BlockSegment, Crc, Request},
    value::Value,
};

#[derive(ObjectDictionary)]
struct Meter {
    #[od(index = 0x1800, sub = 1, access = "rw", default = node_id + 0x180)]
    first_id: u32,
    #[od(index = 0x1808, sub = 1, access = "rw", default = 0x8000_0000)]
    ninth_id: u32,
    #[od(index = 0x1809, sub = 1, access = "rw", default = node_id + 0x680)]
    tenth_id: u32,
    #[od(index = 0x1A00, access = "ro", default = [0x3200_0120, 0x3201_0120])]
    first_map: [u32; 2],
    #[od(index = 0x1A08, access = "ro", default = [0x3204_0120, 0x3205_0120])]
    ninth_map: [u32; 2],
    #[od(index = 0x1A09, access = "ro", default = [0x2001_0004, 0x2002_0008, 0x2002_0004])]
    tenth_map: [u32; 3],
    /// Mode
    #[od(index = 0x2001, access = "rw")]
    mode: u8,
    /// Trim
    #[od(index = 0x2002, access = "rw")]
    trim: i8,
    /// Power
    #[od(index = 0x3200, access = "ro", unit = "kW")]
    power: [f32; 1],
    /// Energy
    #[od(index = 0x3201, access = "ro", unit = "kWh")]
    energy: [f32; 1],
    /// Reactive
    #[od(index = 0x3204, access = "ro", unit = "kvar")]
    reactive: [f32; 1],
    /// Apparent
    #[od(index = 0x3205, access = "ro", unit = "kVA")]
    apparent: [f32; 1],
}

struct Traffic(Analyzer);

fn record(line: &str) -> Record {
    Reader::new(line.as_bytes()).next().unwrap().unwrap()
}

impl Traffic {
    fn new() -> Self {
        Self(Analyzer::new())
    }

    fn with_meters(nodes: &[u8]) -> Self {
        let mut traffic = Self::new();
        for &node in nodes {
            traffic
                .0
                .set_device(NodeId::new(node).unwrap(), &Meter::default());
        }
        traffic
    }

    /// Frames that must raise no warning.
    #[track_caller]
    fn pass(&mut self, frames: &str) -> &mut Self {
        for frame in frames.split_whitespace() {
            let record = record(frame);
            let explanation = self.0.explain(&record);
            assert!(
                explanation.problem().is_none() && explanation.kind() != Kind::Invalid,
                "{frame}: {explanation}"
            );
        }
        self
    }

    #[track_caller]
    fn expect(&mut self, line: &str, text: &str) -> &mut Self {
        assert_eq!(self.0.explain(&record(line)).to_string(), text);
        self
    }

    #[track_caller]
    fn warns(&mut self, line: &str, warning: &str) -> &mut Self {
        let record = record(line);
        let explanation = self.0.explain(&record);
        assert_eq!(explanation.problem().unwrap().to_string(), warning);
        assert!(explanation.values().is_empty());
        self
    }

    /// A confirmed write of four bytes.
    #[track_caller]
    fn write(&mut self, node: u8, index: u16, sub: u8, value: u32) -> &mut Self {
        let (node, place) = (
            u16::from(node),
            format!("{:04X}{sub:02X}", index.swap_bytes()),
        );
        self.pass(&format!(
            "{:X}#23{place}{:08X} {:X}#60{place}00000000",
            0x600 + node,
            value.swap_bytes(),
            0x580 + node
        ))
    }

    fn map(&mut self, node: u8, index: u16, entries: &[u32]) -> &mut Self {
        for (sub, &entry) in (1..).zip(entries) {
            self.write(node, index, sub, entry);
        }
        self.write(node, index, 0, entries.len() as u32)
    }

    fn json(&mut self, line: &str) -> String {
        self.0.explain(&record(line)).json().to_string()
    }
}

#[test]
fn the_manuals_transfers() {
    Traffic::new()
        .expect(
            "601#4008100000000000",
            "node 1 SDO request: read 1008h:00 (Manufacturer device name)",
        )
        .pass("581#4108100008000000 601#6000000000000000 581#00323133782D4350 601#7000000000000000")
        .expect(
            "581#1D53000000000000",
            r#"node 1 SDO read 1008h:00 Manufacturer device name = "213x-CPS""#,
        )
        .pass("601#2B0C1000FA000000")
        .expect(
            "581#600C100000000000",
            "node 1 SDO wrote 100Ch:00 Guard time = 250 ms",
        )
        .pass("601#4008100100000000")
        .expect(
            "581#8008100111000906",
            "node 1 SDO response: 1008h:01 no such sub-index (abort 06090011h)",
        );
}

#[test]
fn the_manuals_ninth_pdo_borrows_a_neighbours_identifier() {
    Traffic::with_meters(&[1, 2])
        .expect(
            "181#B1CD8CBC6A1AF0BF",
            "node 1 TPDO 1: 3200h:01 Power = -0.017188 kW, 3201h:01 Energy = -1.8758 kWh",
        )
        .pass("601#2308180182010000")
        .expect("182#R", "node 2 TPDO 1 request")
        .pass("581#6008180100000000")
        .expect("182#R", "node 1 TPDO 9 request")
        .expect(
            "182#E026CC3C6542953C",
            "node 1 TPDO 9: 3204h:01 Reactive = 0.024921 kvar, 3205h:01 Apparent = 0.018220 kVA",
        )
        .write(1, 0x1808, 1, 0x8000_0182)
        .expect("182#R", "node 2 TPDO 1 request");
}

#[test]
fn values_follow_their_types() {
    Traffic::with_meters(&[5])
        .expect("685#E3FF", "node 5 TPDO 10: 2001h:00 Mode = 3, 2002h:00 Trim = -2, 2002h:00 Trim = -1")
        .expect("585#430120002A000000", "node 5 SDO read 2001h:00 Mode = 42")
        .expect("585#4B00300001020000", "node 5 SDO read 3000h:00 = [01 02]")
        .expect("585#43081000414200FF", r#"node 5 SDO read 1008h:00 Manufacturer device name = "AB""#)
        .expect("585#4F17100001000000", "node 5 SDO read 1017h:00 Producer heartbeat time = [01]; warning: 1 bytes are too few for UNSIGNED16")
        .pass("605#22171000E803AAAA")
        .expect("585#6017100000000000", "node 5 SDO wrote 1017h:00 Producer heartbeat time = 1000 ms");
}

#[test]
fn reals_have_five_digits_in_text_and_all_in_json() {
    let mut traffic = Traffic::with_meters(&[1]);
    for (real, text, json) in [
        (0.0, "0.0000", "0.0"),
        (110.1665, "110.17", "110.1665"),
        (9.99996, "10.000", "9.99996"),
        (-1234.56, "-1234.6", "-1234.56"),
        (12345.6, "12346", "12345.6"),
        (1234567.0, "1234600", "1234567.0"),
        (0.000012345, "0.000012345", "1.2345e-5"),
        (f32::MAX, "3.4028e38", "3.4028235e38"),
        (f32::NAN, "NaN", "null"),
        (f32::NEG_INFINITY, "-inf", "null"),
    ] {
        let frame = format!("581#43003201{:08X}", real.to_bits().swap_bytes());
        traffic.expect(
            &frame,
            &format!("node 1 SDO read 3200h:01 Power = {text} kW"),
        );
        let values = format!(
            r#""values":[{{"index":12800,"sub":1,"name":"Power","value":{json},"unit":"kW"}}]"#
        );
        assert!(
            traffic.json(&frame).contains(&values),
            "{}",
            traffic.json(&frame)
        );
    }
}

#[test]
fn segmented_writes() {
    Traffic::new()
        .pass("605#2100200109000000 585#6000200100000000 605#0031323334353637 585#2000000000000000 605#1B38390000000000")
        .expect("585#3000000000000000", "node 5 SDO wrote 2000h:01 = [31 32 33 34 35 36 37 38 39]")
        .pass("605#2100200000000000 585#6000200000000000 605#0F00000000000000")
        .expect("585#2000000000000000", "node 5 SDO wrote 2000h:00 = []");
}

#[test]
fn a_broken_transfer_has_no_value() {
    Traffic::new()
        .warns("585#0031323334353637", "no such transfer is open")
        .pass("585#4100200002000000")
        .warns("585#0931323300000000", "2 bytes were announced and 3 sent")
        .pass("585#4000200000000000 585#0031323334353637")
        .warns("585#0031323334353637", "toggle bit not alternated")
        .warns("585#1D38000000000000", "toggle bit not alternated")
        .pass("585#4000200000000000 605#8000200000000405")
        .warns("585#0D38000000000000", "no such transfer is open")
        .pass("585#4000200000000000 705#00")
        .warns("585#0D38000000000000", "no such transfer is open");
}

#[test]
fn a_late_reply_leaves_the_request_waiting() {
    Traffic::new()
        .pass("605#2B171000E8030000 585#4F01100000000000 585#8000200000000206")
        .warns("585#600C100000000000", "no such transfer is open")
        .expect(
            "585#6017100000000000",
            "node 5 SDO wrote 1017h:00 Producer heartbeat time = 1000 ms",
        );
}

#[test]
fn a_block_write_with_a_lost_segment() {
    Traffic::new()
        .pass("605#C60810000F000000 585#A40810007F000000")
        .expect("605#0141424344454647", "node 5 SDO block segment 1 [41 42 43 44 45 46 47]")
        .warns("605#834F000000000000", "out of sequence")
        .pass("585#A2017F0000000000 605#0148494A4B4C4D4E 605#824F000000000000 585#A2027F0000000000 605#D970D80000000000")
        .expect("585#A100000000000000", r#"node 5 SDO wrote 1008h:00 Manufacturer device name = "ABCDEFGHIJKLMNO""#);
}

const BLOCK_READ: &str =
    "605#A40810007F000000 585#C608100009000000 605#A300000000000000 585#0131323334353637";

#[test]
fn block_reads_are_checked() {
    let value = r#"node 5 SDO read 1008h:00 Manufacturer device name = "123456789""#;
    Traffic::new()
        // The capture has segment 2, which the client missed.
        .pass(BLOCK_READ)
        .pass("585#8238390000000000 605#A2017F0000000000 585#8138390000000000 605#A2017F0000000000 585#D5C3310000000000")
        .expect("605#A100000000000000", value)
        .pass(BLOCK_READ)
        .pass("585#8238390000000000 605#A2027F0000000000")
        .warns("585#D500000000000000", "CRC mismatch: the data has 31C3h")
        .warns("605#A100000000000000", "CRC mismatch: the data has 31C3h")
        // Only one side offers a checksum.
        .pass(&BLOCK_READ.replace("#A4", "#A0"))
        .pass("585#8238390000000000 605#A2027F0000000000 585#D500000000000000")
        .expect("605#A100000000000000", value)
        .pass(BLOCK_READ)
        .warns("605#A2027F0000000000", "the capture lacks segments of this transfer")
        .pass(BLOCK_READ)
        .expect("585#8008100000000008", "node 5 SDO response: 1008h:00 general error (abort 08000000h) (Manufacturer device name)")
        .expect("585#4F01100000000000", "node 5 SDO read 1001h:00 Error register = 0");
}

/// Sends a block write up to its end frame.
fn send_blocks(analyzer: &mut Analyzer, node: u32, len: usize) {
    let channel: std::sync::Arc<str> = "".into();
    let mut send = |base: u32, bytes: [u8; 8]| {
        let record = Record::new(
            None,
            channel.clone(),
            Frame::from_array(CobId::from_raw(base + node), bytes),
        );
        assert_eq!(analyzer.explain(&record).problem(), None);
    };
    let (data, mut crc) = (vec![0x5A; len], Crc::new());
    crc.update(&data);
    send(0x600, [0xC4, 0, 0x20, 0, 0, 0, 0, 0]);
    send(0x580, [0xA4, 0, 0x20, 0, 127, 0, 0, 0]);
    for (count, bytes) in data.chunks(7).enumerate() {
        let (sequence, last) = ((count % 127) as u8 + 1, 7 * (count + 1) >= len);
        send(
            0x600,
            BlockSegment::new(sequence, bytes, last).unwrap().encode(),
        );
        if last || sequence == 127 {
            send(0x580, [0xA2, sequence, 127, 0, 0, 0, 0, 0]);
        }
    }
    send(
        0x600,
        Request::BlockDownloadEnd(BlockEnd::new(len as u32, crc.get())).encode(),
    );
}

#[test]
fn joined_transfers_have_limits() {
    let mut traffic = Traffic::new();
    send_blocks(&mut traffic.0, 1, MAX_TRANSFER + 1);
    traffic.warns("581#A100000000000000", "1048577 bytes are too many to join");
    for node in 1..=4 {
        send_blocks(&mut traffic.0, node, MAX_TRANSFER);
    }
    send_blocks(&mut traffic.0, 5, 8);
    traffic.warns("585#A100000000000000", "8 bytes are too many to join");

    let end = record("581#A100000000000000");
    let explanation = traffic.0.explain(&end);
    assert!(explanation.values()[0].value == Value::Bytes(&vec![0x5A; MAX_TRANSFER]));
    assert!(explanation.to_string().ends_with("5A ...], 1048576 bytes"));
    send_blocks(&mut traffic.0, 5, 8);
    traffic.pass("585#A100000000000000");
}

#[test]
fn mappings_are_learned_from_reads_and_writes() {
    Traffic::new()
        .pass("585#4F001A0002000000 585#43001A0110000020")
        .expect("185#341201", "node 5 TPDO 1 [34 12 01]")
        .pass("585#43001A0208000110")
        .expect(
            "185#341201FF",
            "node 5 TPDO 1: 2000h:00 = 4660, 1001h:00 Error register = 1",
        )
        .warns("185#3412", "the mapping needs 24 bits and the PDO has 16")
        // A refused write teaches nothing.
        .pass("605#23001A0108000030 585#80001A0100000106")
        .expect(
            "185#341201",
            "node 5 TPDO 1: 2000h:00 = 4660, 1001h:00 Error register = 1",
        )
        .map(5, 0x1600, &[0x0005_0008, 0x2000_0000, 0x6040_0010])
        .expect("205#AA0F00", "node 5 RPDO 1: 6040h:00 = 15")
        .map(5, 0x1600, &[0x2000_0040, 0x2001_0008])
        .warns(
            "205#0000000000000000",
            "the mapping needs 72 bits and the PDO has 64",
        )
        .write(5, 0x1A01, 0, 0xFE)
        .expect(
            "285#05171000E8030000",
            "node 5 TPDO 2: 1017h:00 Producer heartbeat time = 1000 ms (MPDO from node 5)",
        );
}

#[test]
fn identifiers_are_learned() {
    Traffic::new()
        .write(5, 0x1005, 0, 0x4000_0090)
        .expect("090#", "SYNC")
        .expect("080#", "SYNC")
        .write(5, 0x1012, 0, 0x8000_0191)
        .expect("191#000000000000", "TIME 1984-01-01 00:00:00.000")
        .write(5, 0x1014, 0, 0x2000_1234)
        .expect(
            "00001234#0010010000000000",
            "node 5 EMCY 1000h (generic error), register GENERIC [00 00 00 00 00]",
        )
        .expect("085#01", "frame 085h [01]")
        .write(5, 0x1815, 1, 0x10A)
        .expect("10A#01", "node 5 TPDO 22 [01]")
        .write(5, 0x1801, 1, 0)
        .expect("000#0100", "NMT start: all nodes");
}

#[test]
fn a_linked_pdo_is_read_by_whichever_mapping_is_known() {
    Traffic::new()
        .write(6, 0x1400, 1, 0x185)
        .map(5, 0x1A00, &[0x2000_0008])
        .expect("185#07", "node 5 TPDO 1: 2000h:00 = 7")
        .write(5, 0x1800, 1, 0x185)
        .write(5, 0x1A00, 0, 0)
        .map(6, 0x1600, &[0x3000_0008])
        .expect("185#07", "node 6 RPDO 1: 3000h:00 = 7");
}

#[test]
fn further_sdo_channels_have_transfers_of_their_own() {
    Traffic::new()
        .write(5, 0x1201, 1, 0x6C0)
        .write(5, 0x1201, 2, 0x6C1)
        .pass("6C0#2B17100001000000 605#2B0C100002000000")
        .expect(
            "6C1#6017100000000000",
            "node 5 SDO wrote 1017h:00 Producer heartbeat time = 1 ms",
        )
        .expect(
            "585#600C100000000000",
            "node 5 SDO wrote 100Ch:00 Guard time = 2 ms",
        )
        .write(1, 0x1280, 1, 0x6C2)
        .write(1, 0x1280, 3, 9)
        .expect("6C2#4000200000000000", "node 9 SDO request: read 2000h:00");
}

#[test]
fn a_reset_forgets_what_was_not_saved() {
    Traffic::new()
        .pass("585#43011801A0060000")
        .write(5, 0x1800, 1, 0x6A1)
        .write(5, 0x1010, 1, u32::from_le_bytes(*b"save"))
        .write(5, 0x1800, 1, 0x6A2)
        .write(5, 0x1802, 1, 0x6A3)
        .pass("706#00")
        .expect("6A2#", "node 5 TPDO 1 []")
        .pass("705#00")
        .expect("6A0#", "node 5 TPDO 2 []")
        .expect("6A1#", "node 5 TPDO 1 []")
        .expect("6A2#", "frame 6A2h []")
        .expect("385#", "node 5 TPDO 3 []")
        .write(5, 0x1011, 1, u32::from_le_bytes(*b"load"))
        .pass("000#8200")
        .expect("185#", "node 5 TPDO 1 []");
}

#[test]
fn channels_do_not_mix() {
    let mut traffic = Traffic::new();
    for line in [
        "can0 605#2300180190010000",
        "can1 605#2300180191010000",
        "can0 585#6000180100000000",
    ] {
        traffic.json(line);
    }
    traffic
        .expect(
            "can1 585#6000180100000000",
            "node 5 SDO wrote 1800h:01 COB-ID = 00000191h",
        )
        .expect("can0 190#", "node 5 TPDO 1 []")
        .expect("can1 190#", "node 16 TPDO 1 []");
    for number in 2..MAX_CHANNELS {
        traffic.expect(&format!("can{number} 080#"), "SYNC");
    }
    traffic.expect(
        "extra 080#",
        "SYNC; warning: not followed: more than 32 channels",
    );
}

#[test]
fn learned_parameters_have_a_limit() {
    let mut analyzer = Analyzer::new();
    let refused = (0..40_000_u64).position(|count| {
        let word = 0x43 | (0x1600 + count % 512) << 8 | 1 << 24;
        let frame = Frame::from_word(CobId::from_raw(0x581 + count as u32 / 512), word, 8);
        analyzer.explain(&Record::new(None, "", frame)).problem()
            == Some(Problem::TooManyParameters)
    });
    assert_eq!(refused, Some(32_768));
}

#[test]
fn every_record_has_a_kind() {
    let mut analyzer = Analyzer::new();
    for (line, kind, node) in [
        ("000#0105", "nmt", 5),
        ("000#0100", "nmt", 0),
        ("080#", "sync", 0),
        ("100#2954990331000000", "time", 0),
        ("085#0010010000000000", "emcy", 5),
        ("205#", "pdo", 5),
        ("605#4000100000000000", "sdo", 5),
        ("705#FF", "heartbeat", 5),
        ("7E5#17", "lss", 0),
        ("705#R", "remote", 5),
        ("185#R", "remote", 5),
        ("10A#", "other", 0),
        ("185##10102", "other", 0),
        ("20000040#00", "other", 0),
        ("083#", "invalid", 3),
    ] {
        let record = record(line);
        let explanation = analyzer.explain(&record);
        assert_eq!(
            (explanation.kind().to_string(), explanation.node()),
            (kind.into(), NodeId::new(node))
        );
    }
}

#[test]
fn json_keeps_text_as_text() {
    let mut traffic = Traffic::new();
    assert_eq!(
        traffic.json("(1.5) c\"😀 585#8000200002000106"),
        r#"{"time":1.500000,"channel":"c\"\ud83d\ude00","id":1413,"frame":"585#8000200002000106","kind":"sdo","node":5,"abort":100728834,"text":"node 5 SDO response: 2000h:00 read-only (abort 06010002h)"}"#
    );
    assert!(
        traffic
            .json("585#430810001B5C229B")
            .contains(r#""value":"\u001b\\\"\u009b""#)
    );
}

#[test]
fn a_line_pads_its_time_and_its_frame() {
    let data = (0..=8).map(|len| format!("7F0#{}", "AB".repeat(len)));
    for frame in data.chain(
        [
            "7F0#R",
            "7F0#R8",
            "1ABCDEF0#01",
            "1ABCDEF0#0102030405060708",
        ]
        .map(String::from),
    ) {
        let text = format!("(7.000120) can0 {frame}");
        let record = Reader::new(text.as_bytes()).next().unwrap().unwrap();
        let mut analyzer = Analyzer::new();
        let explanation = analyzer.explain(&record);
        assert_eq!(
            explanation.line().to_string(),
            format!("7.000120 can0 {frame:20}  {explanation}")
        );
    }
}
