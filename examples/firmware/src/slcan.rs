//! A CAN controller whose bus is a UART. To the host it is an slcan adapter with one node behind it.

use core::convert::Infallible;

use canopen_proto::{Frame, lss::BitRate};
use embedded_can::{ExtendedId, Id, StandardId, nb::Can};
use heapless::{Deque, Vec};

use crate::uart::Uart;

/// `T`, eight digits of identifier, the length, sixteen digits of data, and the line end.
const LONGEST_LINE: usize = 27;
const REFUSED: &[u8] = b"\x07";

pub struct Slcan {
    uart: Uart,
    /// One byte longer than any command, so that a line that was cut is refused.
    line: Vec<u8, LONGEST_LINE>,
    output: Deque<u8, 128>,
    is_open: bool,
    own_rate: BitRate,
    /// `None` until the host names one.
    host_rate: Option<BitRate>,
}

impl Slcan {
    pub const fn new(uart: Uart, rate: BitRate) -> Self {
        Self {
            uart,
            line: Vec::new(),
            output: Deque::new(),
            is_open: false,
            own_rate: rate,
            host_rate: None,
        }
    }

    /// As on a wire, no frame passes while the host has chosen another rate.
    pub const fn set_bit_rate(&mut self, rate: BitRate) {
        self.own_rate = rate;
    }

    /// Sleeps until there may be something to receive, unless bytes wait to be sent.
    pub fn sleep(&mut self) {
        if self.output.is_empty() {
            self.uart.sleep();
        }
    }

    fn is_connected(&self) -> bool {
        self.is_open && self.host_rate.is_none_or(|rate| rate == self.own_rate)
    }

    /// Moves bytes to the UART, and tells whether there is room for another line.
    fn drain(&mut self) -> bool {
        while self
            .output
            .front()
            .is_some_and(|&byte| self.uart.write(byte))
        {
            self.output.pop_front();
        }
        self.output.capacity() - self.output.len() >= LONGEST_LINE
    }

    fn queue(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            // `drain` has made sure of the room.
            let _ = self.output.push_back(byte);
        }
    }

    fn queue_hex(&mut self, value: u32, digits: u32) {
        for place in (0..digits).rev() {
            let digit: u8 = (value >> (4 * place)) as u8 & 0xF;
            self.queue(&[if digit < 10 {
                b'0' + digit
            } else {
                b'A' + digit - 10
            }]);
        }
    }

    /// Answers the line that has just ended, and returns its frame if it is one.
    fn obey(&mut self) -> Option<Frame> {
        let frame: Option<Frame> = parse_frame(&self.line).filter(|_| self.is_open);
        let reply: &[u8] = match (frame, self.line.as_slice()) {
            (Some(frame), _) if frame.cob_id().is_extended() => b"Z\r",
            (Some(_), _) => b"z\r",
            (_, b"") => b"\r",
            (_, b"O") => {
                self.is_open = true;
                b"\r"
            }
            (_, b"C") => {
                (self.is_open, self.host_rate) = (false, None);
                b"\r"
            }
            (_, &[b'S', code @ b'0'..=b'8']) => {
                // slcan counts up from 10 kbit/s, and CiA 305 down to it.
                self.host_rate = BitRate::from_index(b'8' - code);
                b"\r"
            }
            _ => REFUSED,
        };
        self.line.clear();
        self.queue(reply);
        frame.filter(|_| self.is_connected())
    }
}

impl Can for Slcan {
    type Frame = Frame;
    type Error = Infallible;

    /// Blocks while no host listens, as a controller does that gets no acknowledgement.
    fn transmit(&mut self, frame: &Frame) -> nb::Result<Option<Frame>, Infallible> {
        if !(self.drain() && self.is_connected()) {
            return Err(nb::Error::WouldBlock);
        }
        let (letter, digits): (&[u8], u32) = match (frame.id(), frame.is_remote()) {
            (Id::Standard(_), false) => (b"t", 3),
            (Id::Standard(_), true) => (b"r", 3),
            (Id::Extended(_), false) => (b"T", 8),
            (Id::Extended(_), true) => (b"R", 8),
        };
        self.queue(letter);
        self.queue_hex(frame.cob_id().number(), digits);
        self.queue_hex(frame.dlc() as u32, 1);
        for &byte in frame.data() {
            self.queue_hex(byte.into(), 2);
        }
        self.queue(b"\r");
        self.drain();
        Ok(None)
    }

    fn receive(&mut self) -> nb::Result<Frame, Infallible> {
        while self.drain()
            && let Some(byte) = self.uart.read()
        {
            match byte {
                b'\r' => {
                    if let Some(frame) = self.obey() {
                        return Ok(frame);
                    }
                }
                b'\n' => {}
                _ => _ = self.line.push(byte),
            }
        }
        Err(nb::Error::WouldBlock)
    }
}

fn parse_frame(line: &[u8]) -> Option<Frame> {
    let (&letter, rest) = line.split_first()?;
    let (id, rest) = rest.split_at_checked(if letter.is_ascii_lowercase() { 3 } else { 8 })?;
    let id: Id = match letter {
        b't' | b'r' => StandardId::new(parse_hex(id)? as u16)?.into(),
        b'T' | b'R' => ExtendedId::new(parse_hex(id)?)?.into(),
        _ => return None,
    };
    let (len, digits) = rest.split_at_checked(1)?;
    let len: usize = parse_hex(len)? as usize;
    if letter.eq_ignore_ascii_case(&b'r') {
        return Frame::new_remote(id, len).filter(|_| digits.is_empty());
    }
    let mut data: [u8; 8] = [0; 8];
    for (byte, pair) in data.iter_mut().zip(digits.as_chunks::<2>().0) {
        *byte = parse_hex(pair)? as u8;
    }
    Frame::new(id, data.get(..len)?).filter(|_| digits.len() == 2 * len)
}

fn parse_hex(digits: &[u8]) -> Option<u32> {
    (digits.iter()).try_fold(0, |value: u32, &digit| {
        Some(value << 4 | char::from(digit).to_digit(16)?)
    })
}
