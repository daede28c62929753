//! Any bytes from an slcan peer: no frame is invented, and the next clean line is read.
#![no_main]

use canopen_io::{
    bus::{BusAddress, BusErrorKind},
    slcan::{Decoder, Line, encode},
};
use libfuzzer_sys::fuzz_target;

fn check_lines(bytes: &[u8]) {
    let mut decoder: Decoder = Decoder::new();
    for piece in bytes.split_inclusive(|byte| b"\r\n\x07".contains(byte)) {
        let text: &[u8] = &piece[..piece.len() - 1];
        for &byte in piece {
            match decoder.push(byte) {
                Some(Line::Frame(frame)) => {
                    let mut encoded: Vec<u8> = Vec::new();
                    encode(&frame, &mut encoded);
                    assert_eq!(encoded.pop(), Some(b'\r'));
                    let (same, timestamp) = text.split_at(encoded.len());
                    assert!(same[0] == encoded[0] && same.eq_ignore_ascii_case(&encoded));
                    assert!(matches!(timestamp.len(), 0 | 4 | 8));
                }
                Some(Line::Other(line)) => {
                    assert!(line == text && line.len() <= Decoder::LINE_LIMIT)
                }
                Some(Line::TooLong) => assert!(piece.len() > Decoder::LINE_LIMIT),
                _ => {}
            }
        }
    }
    decoder.push(b'\r');
    for &byte in b"t70517F" {
        assert_eq!(decoder.push(byte), None);
    }
    assert_eq!(decoder.push(b'\r'), "705#7F".parse().ok().map(Line::Frame));
}

/// Only parses: nothing is opened.
fn check_address(text: &str) {
    let shown: String = match text.parse::<BusAddress>() {
        Ok(address) => {
            assert_eq!(address.to_string().parse().as_ref(), Ok(&address));
            address.to_string()
        }
        Err(error) => {
            assert_eq!(error.kind(), BusErrorKind::Address);
            error.to_string()
        }
    };
    assert!(!shown.contains(char::is_control));
}

fuzz_target!(|bytes: &[u8]| {
    check_lines(bytes);
    check_address(&String::from_utf8_lossy(bytes));
});
