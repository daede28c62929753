//! Frames to slcan lines and back.

use canopen_proto::{Frame, lss::BitRate};
use embedded_can::{ExtendedId, Id, StandardId};

/// An adapter's refusal.
pub(crate) const BELL: u8 = 7;

/// The rates that the commands `S0` to `S8` select.
pub(crate) const RATES: [BitRate; 9] = [
    BitRate::Kbit10,
    BitRate::Kbit20,
    BitRate::Kbit50,
    BitRate::Kbit100,
    BitRate::Kbit125,
    BitRate::Kbit250,
    BitRate::Kbit500,
    BitRate::Kbit800,
    BitRate::Kbit1000,
];

/// Appends the line of `frame` to `out`.
pub fn encode(frame: &Frame, out: &mut Vec<u8>) {
    let (letter, width): (u8, u32) = match (frame.cob_id().is_extended(), frame.is_remote()) {
        (false, false) => (b't', 3),
        (false, true) => (b'r', 3),
        (true, false) => (b'T', 8),
        (true, true) => (b'R', 8),
    };
    out.push(letter);
    let mut put = |number: u32, digits: u32| {
        let nibbles = (0..digits).rev().map(|place| number >> (4 * place) & 0xF);
        out.extend(nibbles.map(|nibble| b"0123456789ABCDEF"[nibble as usize]));
    };
    put(frame.cob_id().number(), width);
    put(frame.dlc() as u32, 1);
    frame.data().iter().for_each(|&byte| put(byte.into(), 2));
    out.push(b'\r');
}

/// What a [`Decoder`] found.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Line<'a> {
    /// A classic CAN frame. An adapter's timestamp after it is skipped.
    Frame(Frame),
    /// An empty line: the adapter accepted a command. Some accept a frame like this too.
    Accepted,
    /// `z` or `Z`: the adapter accepted a frame.
    Queued,
    /// The bell character: the adapter refused a command or a frame.
    Refused,
    /// Any other line, without its end: a command, a reply, or a damaged frame.
    Other(&'a [u8]),
    /// A line outgrew [`Decoder::LINE_LIMIT`]. The rest of it is skipped.
    TooLong,
}

/// Splits a byte stream into lines that end in CR, LF or both. Hex digits may be in either case.
#[derive(Debug, Clone, Default)]
pub struct Decoder {
    line: Vec<u8>,
    skipping: bool,
    previous: u8,
}

impl Decoder {
    /// The most bytes in a line, without its end.
    pub const LINE_LIMIT: usize = 256;

    /// A decoder at the start of a line.
    pub fn new() -> Self {
        Self::default()
    }

    /// Takes the next byte, and returns the line that it completes.
    pub fn push(&mut self, byte: u8) -> Option<Line<'_>> {
        let previous: u8 = core::mem::replace(&mut self.previous, byte);
        if matches!(previous, b'\r' | b'\n' | BELL) {
            self.line.clear();
            self.skipping = false;
        }
        match byte {
            BELL => Some(Line::Refused),
            _ if self.skipping => None,
            b'\n' if previous == b'\r' => None,
            b'\r' | b'\n' => Some(match self.line.as_slice() {
                b"" => Line::Accepted,
                b"z" | b"Z" => Line::Queued,
                line => parse_frame(line).map_or(Line::Other(line), Line::Frame),
            }),
            _ if self.line.len() == Self::LINE_LIMIT => {
                self.skipping = true;
                Some(Line::TooLong)
            }
            _ => {
                self.line.push(byte);
                None
            }
        }
    }
}

fn parse_frame(line: &[u8]) -> Option<Frame> {
    let (&letter, rest) = line.split_first()?;
    let (id, rest): (Id, &[u8]) = match letter {
        b't' | b'r' => (
            StandardId::new(hex(rest.get(..3)?)? as u16)?.into(),
            &rest[3..],
        ),
        b'T' | b'R' => (ExtendedId::new(hex(rest.get(..8)?)?)?.into(), &rest[8..]),
        _ => return None,
    };
    let len: usize = hex(rest.get(..1)?)? as usize;
    let remote: bool = letter.eq_ignore_ascii_case(&b'r');
    let (digits, timestamp) = rest[1..].split_at_checked(if remote { 0 } else { 2 * len })?;
    if !matches!(timestamp.len(), 0 | 4 | 8) || hex(timestamp).is_none() {
        return None;
    }
    if remote {
        return Frame::new_remote(id, len);
    }
    let mut data: [u8; 8] = [0; 8];
    for (byte, pair) in data.iter_mut().zip(digits.chunks(2)) {
        *byte = hex(pair)? as u8;
    }
    Frame::new(id, data.get(..len)?)
}

/// The value of up to eight digits.
fn hex(digits: &[u8]) -> Option<u32> {
    let mut number: u32 = 0;
    for &digit in digits {
        number = number << 4 | char::from(digit).to_digit(16)?;
    }
    Some(number)
}
