//! slcan's lines, and the names of buses.

mod common;

use canopen_io::{
    bus::{BusAddress, BusErrorKind},
    slcan::{Decoder, Line, encode},
};
use common::frame;

fn lines(text: &str) -> Vec<String> {
    let mut decoder = Decoder::new();
    let describe = |byte| {
        decoder.push(byte).map(|line| match line {
            Line::Frame(frame) => frame.to_string(),
            Line::Other(_) => "Other".into(),
            line => format!("{line:?}"),
        })
    };
    text.bytes().filter_map(describe).collect()
}

#[test]
fn frames_go_both_ways() {
    for (line, text) in [
        ("t60184008100100000000\r", "601#4008100100000000"),
        ("t0800\r", "080#"),
        ("T1FFFFFFF2ABCD\r", "1FFFFFFF#ABCD"),
        ("r7051\r", "705#R1"),
        ("R000001000\r", "00000100#R"),
    ] {
        let mut bytes = Vec::new();
        encode(&frame(text), &mut bytes);
        assert_eq!(bytes, line.as_bytes());
        assert_eq!(lines(line), [text]);
    }
}

#[test]
fn line_ends_case_and_timestamps_make_no_difference() {
    let text = "t7a517f\nt7A517F\r\nt7A517FEA5F\rt7A517F0001EA5F\r";
    assert_eq!(lines(text), ["7A5#7F"; 4]);
    assert_eq!(
        lines("\x07\rz\rZ\r\n"),
        ["Refused", "Accepted", "Queued", "Queued"]
    );
}

#[test]
fn a_damaged_line_is_no_frame() {
    for line in [
        "t",
        "t705",
        "t7051",
        "t70517",
        "t70517F0",
        "t70517F00",
        "t8000",
        "t+050",
        "t7051+F",
        "t70é0",
        "T200000000",
        "r7059",
        "t7059000000000000000000",
        "t70517FXXXX",
        "d705100",
    ] {
        assert_eq!(
            lines(&format!("{line}\rt0800\r")),
            ["Other", "080#"],
            "{line}"
        );
    }
}

#[test]
fn an_overlong_line_is_reported_once_and_skipped() {
    let full = "x".repeat(Decoder::LINE_LIMIT);
    assert_eq!(lines(&format!("{full}\r")), ["Other"]);
    assert_eq!(
        lines(&format!("{full}x{full}t0810\r\nt0800\r")),
        ["TooLong", "080#"]
    );
}

#[test]
fn well_formed_addresses_parse() {
    for text in [
        "socketcan:can0",
        "SocketCAN:vcan_1",
        "slcan:COM3@1M",
        "slcan:/dev/serial/by-path/pci-0000:00:14.0-usb-0:1:1.0@125000",
        "slcan:/home/a@b/tty",
        "slcan:/dev/ttyUSB0@250k,baud=921600",
        "slcan:/dev/a,b@250k,mute,baud=9600,wait=10",
        "slcan-tcp:localhost:5000@10k,mute",
        "slcan-tcp:localhost:65535@10k",
        "slcan-tcp:[::1]:5000",
        "slcan-tcp:::1:5000",
    ] {
        assert_eq!(text.parse::<BusAddress>().unwrap().to_string(), text);
    }
}

#[test]
fn malformed_addresses_say_what_is_wrong() {
    for (text, cause) in [
        ("", "expected socketcan:INTERFACE"),
        ("can0", "expected socketcan:INTERFACE"),
        ("socketcan:", "interface name"),
        ("socketcan:a_name_of_16_byte", "interface name"),
        ("socketcan:can0@250k", "ip link"),
        ("slcan:@250k", "serial port"),
        ("slcan:COM3@115200", "bit rate must be"),
        ("slcan:COM3@4294968M", "bit rate must be"),
        ("slcan:COM3,baud=0", "line speed"),
        ("slcan:COM3,wait=4s", "65535 ms"),
        (
            "slcan:\x1b[2J",
            "\\u{1b}[2J\" names no bus: it holds a control character",
        ),
        ("slcan-tcp:localhost", "HOST:PORT"),
        ("slcan-tcp::5000", "HOST:PORT"),
        ("slcan-tcp:[::1]", "HOST:PORT"),
        ("slcan-tcp:::1", "HOST:PORT"),
        ("slcan-tcp:localhost:65536", "port must be"),
        ("slcan-tcp:localhost:0", "port must be"),
    ] {
        let error = text.parse::<BusAddress>().unwrap_err();
        assert_eq!(error.kind(), BusErrorKind::Address);
        assert!(error.to_string().contains(cause), "{error}");
    }
}
