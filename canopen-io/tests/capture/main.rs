//! The capture formats.

mod binary;
mod tables;

use std::{
    io::{self, Read},
    panic::{RefUnwindSafe, UnwindSafe},
    time::Duration,
};

use canopen_io::capture::{
    Content, Error, ErrorFrame, FdFrame, Format, MAX_LINE, Reader, Record, Writer,
};
use canopen_proto::{CobId, Frame};
use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

/// The auto traits that a release has promised.
const _: () = {
    const fn has<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    has::<Reader<&[u8]>>();
};

fn describe(item: Result<Record, Error>) -> String {
    match item {
        Ok(record) => {
            let time = record.time().map_or("-".into(), |time| format!("{time:?}"));
            format!("{time} {} {}", record.channel(), record.content())
        }
        Err(error) => error.to_string(),
    }
}

/// Gives a byte at a time, as a slow pipe may.
struct Trickle<'a>(&'a [u8]);

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(&mut buffer[..1])
    }
}

#[track_caller]
fn read(bytes: impl AsRef<[u8]>) -> Vec<String> {
    let whole: Vec<String> = Reader::new(bytes.as_ref()).map(describe).collect();
    let trickled: Vec<String> = Reader::new(Trickle(bytes.as_ref())).map(describe).collect();
    assert_eq!(whole, trickled);
    whole
}

/// Rows of `line => what it reads as`, in every encoding, letter case and line ending.
#[track_caller]
fn check(format: Format, table: &str) {
    let rows = table
        .lines()
        .map(|row| row.split_once(" => ").unwrap_or((row, "")));
    let (lines, mut expected): (Vec<&str>, Vec<&str>) = rows.unzip();
    expected.retain(|text| !text.is_empty());
    let text = lines.join("\n");
    assert_eq!(read(&text), expected);
    let mut reader = Reader::new(text.as_bytes());
    reader.next();
    assert_eq!(reader.format(), Some(format));

    let (windows, marked) = (lines.join("\r\n") + "\r\n", format!("\u{FEFF}{text}"));
    for variant in [
        &windows,
        &marked,
        &lines.join("\r"),
        &(windows.clone() + "\x1A"),
        &text.replace(' ', "\t"),
        &text.replace(' ', "\u{A0}"),
    ] {
        assert_eq!(read(variant), expected, "{variant}");
    }
    for wide in [&windows, &marked] {
        for order in [u16::to_le_bytes, u16::to_be_bytes] {
            assert_eq!(
                read(wide.encode_utf16().flat_map(order).collect::<Vec<u8>>()),
                expected
            );
        }
    }
    // Only its case tells `l` from `L`.
    for variant in [
        text.to_lowercase().replace(",r,l,", ",r,L,"),
        text.to_uppercase().replace(",D,L,", ",D,l,"),
    ] {
        assert_eq!(
            read(variant).join("\n").to_lowercase(),
            expected.join("\n").to_lowercase()
        );
    }
}

#[test]
fn candump_log() {
    check(
        Format::Candump,
        "# a comment
(1700000000.010000) can0 601#4000180000000000 => 1700000000.01s can0 601#4000180000000000
(0.020000) vcan12 705#R1 T => 20ms vcan12 705#R1
(0.020000) can0 705#R => 20ms can0 705#R
(0.020000001) can0 080# R => 20.000001ms can0 080#

(1.0) can1 185##10102 => 1s can1 185##10102
(1.0) can1 12345678#4127 => 1s can1 12345678#4127
(1.0) can1 00000181#01 => 1s can1 00000181#01
(1.0) can0 123#1122334455667788_E => 1s can0 123#1122334455667788
(1.0) can0 20000004#0004000000000000 => 1s can0 20000004#0004000000000000
can0 705#7F => - can0 705#7F
123#11.22.33 => -  123#112233",
    );
}

#[test]
fn candump_screen() {
    // log2long wrote the first five.
    check(Format::Candump, "\
(1700000000.010000)  can0       601   [8]  40 00 18 00 00 00 00 00   '@.......' => 1700000000.01s can0 601#4000180000000000
(1700000000.020000)  can0       705   [1]  remote request => 1700000000.02s can0 705#R1
(1700000000.020000)  can0       080   [0]                            '' => 1700000000.02s can0 080#
(1700000000.030000)  can1       185  [02]  01 02                     '..' => 1700000000.03s can1 185##00102
(1700000000.040000)  can0  12345678   [2]  41 27                     'A'' => 1700000000.04s can0 12345678#4127
  can0  705   [1]  7F => - can0 705#7F
  can0  123   [4]  20 41 42 23   ' AB#' => - can0 123#20414223
 (000.000250)  can0  TX - -  000   [2]  01 05 => 250µs can0 000#0105
 (000.000250)  can0  RX B E  185  [12]  00 01 02 03 04 05 06 07 08 09 0A 0B => 250µs can0 185##3000102030405060708090A0B
 (2023-11-14 22:13:20.010000)  can0  080   [0]  => 1700000000.01s can0 080#
 (2024-02-29 00:00:00.000000)  can0  080   [0]  => 1709164800s can0 080#
 (1970-01-01 00:00:07.000000)  can0  080   [0]  => 7s can0 080#
 (2023-12-31 23:59:59.000000)  can0  080   [0]  => 1704067199s can0 080#
  can0  123   [2]  00000001 10000000 => - can0 123#0180
  can0  123   [3]  33`22`11 => - can0 123#112233
  can0  123   {E}  11 22 33 44 55 66 77 88 => - can0 123#1122334455667788
  can0  20000044   [8]  00 04 00 00 00 00 00 60   ERRORFRAME => - can0 20000044#0004000000000060
\tcontroller-problem{rx-error-warning}
\tbus-off
\terror-counter-tx-rx{{0}{96}}
  can0  705   [1]  00 => - can0 705#00");
    assert_eq!(
        read(" \x1B[1m\x1B[31mcan0 \x1B[0m 705   [1]  7F\x1B[0m"),
        ["- can0 705#7F"]
    );
}

#[test]
fn a_bad_line_is_reported_and_the_rest_goes_on() {
    check(Format::Candump, "Test run 7 => line 1: not a frame
(1.0) can0 705#00 => 1s can0 705#00
(1.0) can0 705#7 => line 3: the data is not a row of whole bytes
(1.0) can0 705#7F 00 => line 4: the data is not a row of whole bytes
(1.0) can0 805#7F => line 5: the identifier is not a number of 11 or 29 bits
(1.0) can0 705#000102030405060708 => line 6: the length is not that of a CAN or CAN FD frame
(1.x) can0 705#7F => line 7: the timestamp is missing or malformed
(2023-02-29 00:00:00.0) can0 705#7F => line 8: the timestamp is missing or malformed
  can0  705   [2]  7F => line 9: the length says 2 bytes and the line has 1
  can0  705   [1]  7F 00 => line 10: the length says 1 bytes and the line has 2
DROPCOUNT: dropped 3 CAN frames on 'can0' socket (total drops 3) => line 11: the recorder dropped frames here
(2.0) can0 705#05 => 2s can0 705#05");
}

#[test]
fn trc_version_1() {
    check(
        Format::Trc,
        ";##########
     1)      1841  0001  3  0A 0B 0C => 1.841s  001#0A0B0C
     2)      1842  0008  4  ERROR 00 19 08 08 => 1.842s  20000080#0000000000000000
     3)      1843  FFFFFFFF  4  00 00 00 04 -- -- -- -- BUSLIGHT
     4)      1844  0100  3  RTR => 1.844s  100#R3",
    );
    check(
        Format::Trc,
        ";$FILEVERSION=1.1
;$STARTTIME=44964.5725134375
     1)       144.5  Rx         0728  1  7F  => 144.5ms  728#7F
     2)       145,5  Tx     00000100  0 => 145.5ms  00000100#
     3)       146.0  Warng  FFFFFFFF  4  00 00 00 08  BUSHEAVY
     4)       147.0  Error      0008  4  00 19 08 08 => 147ms  20000080#0000000000000000
     5)       148.0  Rx         0728  2  7F => line 7: the length says 2 bytes and the line has 1
     6)       149.0  Rx         0705  1  RTR => 149ms  705#R1",
    );
    check(
        Format::Trc,
        ";$FILEVERSION=1.2\n 1) 1059.900 2 Rx 0300 2 00 04 => 1.0599s 2 300#0004",
    );
    check(
        Format::Trc,
        ";$FILEVERSION=1.3\n 1) 1059.900 2 Rx 0300 - 2 00 04 => 1.0599s 2 300#0004",
    );
}

#[test]
fn trc_version_2() {
    check(Format::Trc, ";$FILEVERSION=2.0
;$COLUMNS=N,O,T,I,d,l,D
 1  100.000 DT     0123 Rx 3 0A 0B 0C => 100ms  123#0A0B0C
 2  101.000 ER          Rx    02 01 0A 05 07 => 101ms  20000080#0000000000000000
 3  101.010 ST          Rx    00 04 00 00
 4  101.020 EC          Rx    05 07
 5  102.000 FB     0500 Rx 12 00 01 02 03 04 05 06 07 08 09 0A 0B => 102ms  500##1000102030405060708090A0B");
    check(Format::Trc, ";$FILEVERSION=2.1
;$COLUMNS=N,O,T,B,I,d,R,L,D
 1  16310.827 DT 1      0770 Rx -  1    05 => 16.310827s 1 770#05
 2  16695.357 RR 2      070A Rx -  1     => 16.695357s 2 70A#R1
 3  16700.000 EV 1 start of phase 2
 4  16800.000 BI 1  18DA00F1 Tx -  9    00 01 02 03 04 05 06 07 08 09 0A 0B => 16.8s 1 18DA00F1##3000102030405060708090A0B
 5  16900.000 XX 1      0770 Rx -  1    05 => line 7: not a frame");
    check(
        Format::Trc,
        ";$FILEVERSION=2.1\n;$COLUMNS=O,T,I,d,l,D\n 5.000 DT 0770 Rx 1 05 => 5ms  770#05",
    );
}

#[test]
fn asc_from_log2asc() {
    check(Format::Asc, "date Tue Nov 14 22:13:20 2023
base hex  timestamps absolute
no internal events logged
   0.000000 1  601             Rx   d 8 40 00 18 00 00 00 00 00 => 0ns 1 601#4000180000000000
   0.010000 1  705             Tx   r 1 => 10ms 1 705#R1
   0.010000 1  705             Rx   r => 10ms 1 705#R
   0.010000 1  80              Rx   d 0 => 10ms 1 080#
   0.020000 CANFD   2 Rx        185          1 0 2  2 01 02   130000  130     3000 0 0 0 0 0 => 20ms 2 185##10102
   0.020000 CANFD   1 Tx        705          0 0 1  0   130000  130       10 0 0 0 0 0 => 20ms 1 705#R1
   0.030000 CANFD   1 Rx   12345678x         0 0 2  2 41 27   130000  130        0 0 0 0 0 0 => 30ms 1 12345678#4127
   0.040000 1  ErrorFrame => 40ms 1 20000080#0000000000000000");
}

#[test]
fn asc_in_german_decimal_and_relative() {
    check(Format::Asc, "date Mit Mär 13 08:51:41.000 2024
base dec  timestamps relative
internal events logged
// version 11.0.0
Begin Triggerblock Mit Mär 13 08:51:41.000 2024
   0.000000 Start der Messung
   0.500000 CAN 1 Status:chip status error active
   0.250000 1  1797            Rx   d 1 127  Length = 228000 BitCount = 58 ID = 1797 => 750ms 1 705#7F
   0.250000 1  Statistic: D 0 R 0 XD 0 XR 0 E 0 O 0 B 0.00%
   0.000000 1  385             TxRq d 1 5
   1.000000 2  MeterPower      Rx   d 2 1 255  Length = 0 BitCount = 0 ID = 385x => 2s 2 00000181#01FF
   1.000000 CANFD 1 Rx 389 Status 0 0 1 1 16 0 0 1000 0 => 3s 1 185##010
   1.000000 CANFD 1 Tx ErrorFrame Not Acknowledge error => 4s 1 20000080#0000000000000000
   1.000000 1  385             Rx   d 2 1 256 => line 14: the data is not a row of whole bytes
   1.000000 1  385             Rx   d 0 => 6s 1 181#
End TriggerBlock");
    assert_eq!(
        read(b"date Mit M\xE4r 13 08:51:41 2024\n 1.5 1 80 Rx d 0"),
        ["1.5s 1 080#"]
    );
}

#[test]
fn asc_from_other_tools() {
    let bytes = |count: usize| vec!["5A"; count].join(" ");
    let fd = |count: usize| format!("{} => 1s 1 185##0{}", bytes(count), "5A".repeat(count));
    let table = format!(
        "date Tue Nov 14 22:13:20 2023
base hex  timestamps absolute
Start of measurement
 1.0 1 705 Rx d 1 05 Length = 0 BitCount = 0 ID = 1798 => 1s 1 705#05
 1.0 1 Beat Rx d 1 05 Length = 0 ID = 1797 Flags = 0 => 1s 1 705#05
 1.0 1 Beat Rx d 1 05 => line 6: the identifier is not a number of 11 or 29 bits
 1.0 1 J1939TP FEE3p 6 0 0 - Rx d 6f9 {}
 1.0 1 Status:chip status error passive
 1.0 // a remark
 1.0 SV: 2 0 1 ::Test::Speed = 5
 1.0 CANFD 1 Statistic: D 0 R 0
 1.0 1 705 d 1 05 => line 12: not a frame
 1.0 1 185 Rx d 40 {} => line 13: the length is not that of a CAN or CAN FD frame
 1.0 1 185 Rx d F {} => 1s 1 185#5A5A5A5A5A5A5A5A
 1.0 1 185 Rx d 40 {}
 1.0 1 185 Rx d 64 {}
 1.0 1 185 Rx d F {}
 1.0 1 185 Rx d 20 {}
 1.0 1 185 Rx d 20 {}
 1.0 1 185 Rx d C {}",
        bytes(1785),
        bytes(63),
        bytes(8),
        fd(64),
        fd(64),
        fd(64),
        fd(32),
        fd(20),
        fd(12)
    );
    check(Format::Asc, &table);
}

#[test]
fn excerpts_show_their_own_layout() {
    check(Format::Trc, " 7  100.000 DT     0123 Rx 3 0A 0B 0C => 100ms  123#0A0B0C
 8  101.000 ER          Rx    02 01 0A 05 07 => 101ms  20000080#0000000000000000
 9  102.000 FD     0500 Rx 12 00 01 02 03 04 05 06 07 08 09 0A 0B => 102ms  500##0000102030405060708090A0B");
    check(
        Format::Trc,
        " 6  1.000 ST 1  -  Rx -  4  00 00 00 08
 7  2.000 DT 1      0770 Rx -  1    05 => 2ms 1 770#05
 8  3.000 RR 2      070A Rx -  1 => 3ms 2 70A#R1
 9  4.000 EV 1 start of phase 2
 5.000 DT 1 0770 Rx 1 05 => 5ms 1 770#05
 11  6.000 DT 1      0770 Rx -  2    05 => line 6: the length says 2 bytes and the line has 1",
    );
    check(
        Format::Candump,
        "can0 80 [0] => - can0 080#
can0 0 [2] 01 05 => - can0 000#0105
can0 0705 [1] 05 => - can0 705#05
can0 CF00400 [1] 05 => - can0 0CF00400#05",
    );
}

#[test]
fn a_line_that_never_ends_is_reported_at_once_and_then_given_up() {
    for (start, number) in [("", 1), ("title\n", 2), ("705#00\n", 2)] {
        let endless = start.as_bytes().chain(io::repeat(b'x'));
        let items: Vec<String> = Reader::new(endless).map(describe).collect();
        let [.., first, last] = &items[..] else {
            panic!("{items:?}")
        };
        assert_eq!(first, &format!("line {number}: longer than 4096 bytes"));
        assert!(last.ends_with("has no end within 16 MiB"), "{last}");
    }
    assert_eq!(
        read("x".repeat(5000) + "\n705#00"),
        ["line 1: longer than 4096 bytes", "-  705#00"]
    );
}

#[test]
fn lines_have_a_limit() {
    let padded = |len: usize| format!("705#00\n{:len$}\r\n705#05", "705#7F");
    assert_eq!(read(padded(MAX_LINE))[1], "-  705#7F");
    for len in [MAX_LINE + 1, 60_000] {
        assert_eq!(
            read(padded(len)),
            ["-  705#00", "line 2: longer than 4096 bytes", "-  705#05"]
        );
    }
}

#[test]
fn what_is_no_capture_is_refused_with_the_cause() {
    let refusal = |input: &mut dyn Read| {
        let items: Vec<String> = Reader::new(input).map(describe).collect();
        items.concat().replace(
            "not a candump, PEAK .trc or Vector .asc capture, nor CAN in pcap, BLF or CSV: ",
            "refused: ",
        )
    };
    assert_eq!(
        refusal(&mut &b"; EDS\n[FileInfo]\nFileName=a.eds\n"[..]),
        "refused: no header or frame up to line 3; line 2: not a frame"
    );
    assert_eq!(
        refusal(&mut "a,b\n".repeat(500).as_bytes()),
        "refused: no header or frame up to line 100; line 1: not a frame"
    );
    assert_eq!(
        refusal(&mut &b"MDF     4.10"[..]),
        "refused: it is an MDF file (MF4); convert it to .asc or .blf"
    );
    assert_eq!(
        refusal(&mut &b"\xFD7zXZ\0"[..]),
        "refused: it is compressed with xz; unpack it first"
    );
    for header in [b"\x34\xCD\xB2\xA1\x02\0", b"\xA1\xB2\xCD\x34\0\x02"] {
        assert_eq!(
            refusal(&mut &header[..]),
            "refused: it is a modified pcap; convert it with `editcap -F pcap`"
        );
    }
    assert_eq!(refusal(&mut io::repeat(0)), "refused: it is binary data");
    assert!(read("").is_empty() && read("\n# nothing came\n").is_empty());
}

#[test]
fn a_line_is_yielded_before_more_is_read() {
    struct Broken;
    impl Read for Broken {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::Error::other("unplugged"))
        }
    }
    for line in ["705#00\n", "705#00\r"] {
        let items: Vec<String> = Reader::new(line.as_bytes().chain(Broken))
            .map(describe)
            .collect();
        assert_eq!(items, ["-  705#00", "unplugged"]);
    }
}

#[test]
fn error_frames_name_their_causes() {
    assert_eq!(
        ErrorFrame::new(0x20C, [0, 0x10, 0x04, 0, 0, 0, 5, 130]).to_string(),
        "error frame: controller problem, protocol violation, receive passive, stuff error, 5 transmit and 130 receive errors"
    );
}

fn written(records: &[Record]) -> String {
    let mut writer = Writer::new(Vec::new());
    records
        .iter()
        .for_each(|record| writer.write(record).unwrap());
    String::from_utf8(writer.into_inner()).unwrap()
}

#[test]
fn a_channels_name_cannot_break_the_log() {
    let frame: Frame = "705#7F".parse().unwrap();
    assert_eq!(
        written(&[
            Record::new(None, "", frame),
            Record::new(None, "a b\n#é", frame)
        ]),
        "(0.000000) can0 705#7F\n(0.000000) a_b___ 705#7F\n"
    );
}

fn records() -> impl Strategy<Value = Record> {
    (
        any::<(u64, u32, bool, bool)>(),
        vec(any::<u8>(), 0..=64),
        "[a-z]{1,8}[0-9]",
        0..4,
    )
        .prop_map(|((micros, raw, brs, esi), data, channel, kind)| {
            let (id, len) = (CobId::from_raw(raw), data.len() % 9);
            let content: Content = match kind {
                0 => Frame::new(id, &data[..len]).unwrap().into(),
                1 => Frame::new_remote(id, len).unwrap().into(),
                2 => FdFrame::new(id, &data).unwrap().with_flags(brs, esi).into(),
                _ => ErrorFrame::new(raw, micros.to_le_bytes()).into(),
            };
            Record::new(Some(Duration::from_micros(micros)), channel, content)
        })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn what_is_written_reads_back(records in vec(records(), 0..8)) {
        let read: Vec<Record> = Reader::new(written(&records).as_bytes()).map(Result::unwrap).collect();
        prop_assert_eq!(read, records);
    }

    #[test]
    fn no_line_ends_the_stream(line in "[ -~]{0,40}|[0-9A-FRx#()\\[\\]. ]{0,40}") {
        let items = read(format!("705#00\n{line}\n705#05\n"));
        prop_assert!(items.len() <= 3);
        prop_assert_eq!(items.last().unwrap(), "-  705#05");
    }
}
