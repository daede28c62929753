//! The adapter that the server plays for one client.

use std::io::{self, Read, Write};

use canopen_proto::Frame;
use mio::net::TcpStream;

use super::{BELL, Decoder, Line, encode};

/// The bytes that wait for a client beyond what its socket holds.
const BACKLOG_LIMIT: usize = 1 << 20;

/// Bit 3 of the reply to `F`.
const DATA_OVERRUN: u8 = 8;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Channel {
    /// Before any `O`, `L` or `C`. It works like an open one, for clients that just send frames.
    Fresh,
    Open,
    Listening,
    Closed,
}

#[derive(Debug)]
pub(super) struct Connection {
    pub stream: TcpStream,
    /// Readiness is reported once, and holds until a call would block.
    pub readable: bool,
    pub writable: bool,
    /// The client has sent its last byte.
    pub ended: bool,
    /// Writing failed. What the client sent before it left is still read.
    broken: bool,
    channel: Channel,
    decoder: Decoder,
    backlog: Vec<u8>,
    flags: u8,
}

impl Connection {
    pub fn new(stream: TcpStream) -> Self {
        Self {
            stream,
            readable: true,
            writable: true,
            ended: false,
            broken: false,
            channel: Channel::Fresh,
            decoder: Decoder::new(),
            backlog: Vec::new(),
            flags: 0,
        }
    }

    /// Reads one share of the client's input, answers it, and collects its frames.
    pub fn read(&mut self, frames: &mut Vec<Frame>) {
        let mut buffer: [u8; 2048] = [0; 2048];
        match self.stream.read(&mut buffer) {
            Ok(count @ 1..) => {
                for &byte in &buffer[..count] {
                    frames.extend(self.take(byte));
                }
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => self.readable = false,
            Ok(0) | Err(_) => (self.readable, self.ended) = (false, true),
        }
    }

    fn take(&mut self, byte: u8) -> Option<Frame> {
        let mut sent: Option<Frame> = None;
        let mut switch = |channel: Channel| -> &'static [u8] {
            self.channel = channel;
            b"\r"
        };
        let reply: &[u8] = match self.decoder.push(byte)? {
            Line::Other(b"O") => switch(Channel::Open),
            Line::Other(b"L") => switch(Channel::Listening),
            Line::Other(b"C") => switch(Channel::Closed),
            Line::Frame(frame) if matches!(self.channel, Channel::Fresh | Channel::Open) => {
                sent = Some(frame);
                if frame.cob_id().is_extended() {
                    b"Z\r"
                } else {
                    b"z\r"
                }
            }
            Line::Other(b"V") => b"V0101\r",
            Line::Other(b"N") => b"NSIM0\r",
            Line::Other(b"F") => &[b'F', b'0', b'0' + core::mem::take(&mut self.flags), b'\r'],
            // Bit timing and filters mean nothing here, and timestamps are always off.
            Line::Accepted
            | Line::Other([b'S', b'0'..=b'9'] | [b's' | b'M' | b'm', _, ..] | b"Z0" | b"X1") => {
                b"\r"
            }
            _ => &[BELL],
        };
        if self.has_room() {
            self.backlog.extend_from_slice(reply);
        }
        sent
    }

    /// Queues a frame from the bus, unless the channel is closed or the client too far behind.
    pub fn deliver(&mut self, frame: &Frame) {
        if self.channel != Channel::Closed && self.has_room() {
            encode(frame, &mut self.backlog);
        }
    }

    fn has_room(&mut self) -> bool {
        if self.backlog.len() >= BACKLOG_LIMIT {
            self.flags |= DATA_OVERRUN;
        }
        self.backlog.len() < BACKLOG_LIMIT && !self.broken
    }

    /// Writes as much as the socket takes.
    pub fn flush(&mut self) {
        while self.writable && !self.backlog.is_empty() {
            match self.stream.write(&self.backlog) {
                Ok(count @ 1..) => drop(self.backlog.drain(..count)),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => self.writable = false,
                Ok(0) | Err(_) => {
                    (self.broken, self.readable) = (true, !self.ended);
                    self.backlog = Vec::new();
                }
            }
        }
    }

    /// Whether the client has left, and has been given all that it can still take.
    pub fn is_finished(&self) -> bool {
        self.ended && self.backlog.is_empty()
    }
}
