//! A capture's bytes: buffered, counted, and unpacked if they are gzip.

use std::io::{self, BufRead, Read};

use flate2::bufread::MultiGzDecoder;

use super::Damage;

const CAPACITY: usize = 32 << 10;

pub(super) type Source<R> = Buffered<Unpacked<R>>;

/// A buffer of fixed size that can be looked into, and knows its place.
pub(super) struct Buffered<R> {
    pub input: R,
    buffer: Box<[u8]>,
    start: usize,
    end: usize,
    offset: u64,
    /// A terminal would wait again.
    has_ended: bool,
    has_failed: bool,
}

impl<R: Read> Buffered<R> {
    pub fn new(input: R) -> Self {
        Self::with_capacity(CAPACITY, input)
    }

    pub fn with_capacity(capacity: usize, input: R) -> Self {
        Self {
            input,
            buffer: vec![0; capacity].into(),
            start: 0,
            end: 0,
            offset: 0,
            has_ended: false,
            has_failed: false,
        }
    }

    /// How many bytes have been taken.
    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// The next `len` bytes, or fewer at the end, without taking them.
    pub fn peek(&mut self, len: usize) -> io::Result<&[u8]> {
        while self.end - self.start < len && !self.has_ended {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
            match self.input.read(&mut self.buffer[self.end..]) {
                Ok(more) => (self.end, self.has_ended) = (self.end + more, more == 0),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => {
                    self.has_failed = true;
                    return Err(error);
                }
            }
        }
        Ok(&self.buffer[self.start..self.end.min(self.start + len)])
    }

    /// Takes `len` bytes, and keeps as many of the first as fit in `room`. `None` if the input
    /// ends before them.
    pub fn take_into<'a>(&mut self, len: u64, room: &'a mut [u8]) -> io::Result<Option<&'a [u8]>> {
        let kept = len.min(room.len() as u64) as usize;
        let head = self.peek(kept)?;
        room[..head.len()].copy_from_slice(head);
        let end = self.offset + len;
        while self.offset < end {
            match self.fill_buf()?.len() as u64 {
                0 => return Ok(None),
                at_hand => self.consume(at_hand.min(end - self.offset) as usize),
            }
        }
        Ok(Some(&room[..kept]))
    }
}

impl<R: Read> Read for Buffered<R> {
    fn read(&mut self, room: &mut [u8]) -> io::Result<usize> {
        if self.start == self.end && room.len() >= self.buffer.len() && !self.has_ended {
            return (self.input.read(room)).inspect(|&len| self.offset += len as u64);
        }
        let len = self.fill_buf()?.read(room)?;
        self.consume(len);
        Ok(len)
    }
}

impl<R: Read> BufRead for Buffered<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.peek(1)?;
        Ok(&self.buffer[self.start..self.end])
    }

    fn consume(&mut self, len: usize) {
        self.start += len;
        self.offset += len as u64;
    }
}

pub(super) enum Unpacked<R> {
    Plain(Buffered<R>),
    Gzip(Box<MultiGzDecoder<Buffered<R>>>),
}

pub(super) fn open<R: Read>(input: R) -> io::Result<Source<R>> {
    let mut input = Buffered::new(input);
    Ok(Buffered::new(match input.peek(2)? {
        b"\x1F\x8B" => Unpacked::Gzip(Box::new(MultiGzDecoder::new(input))),
        _ => Unpacked::Plain(input),
    }))
}

impl<R: Read> Read for Unpacked<R> {
    fn read(&mut self, room: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Plain(input) => input.read(room),
            Self::Gzip(decoder) => decoder.read(room).map_err(|error| {
                let input = decoder.get_ref();
                match (input.has_failed, error.kind()) {
                    (true, _) => error,
                    (_, io::ErrorKind::UnexpectedEof) => Damage::Cut.at(input.offset),
                    _ => Damage::Compression.at(input.offset),
                }
            }),
        }
    }
}

/// The byte order of a binary file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Order {
    Little,
    Big,
}

impl Order {
    /// The number in `len` bytes from `at`, where the caller has seen to it that they exist.
    pub fn number(self, bytes: &[u8], at: usize, len: usize) -> u64 {
        let digits = bytes.iter().skip(at).take(len);
        let push = |number: u64, &byte: &u8| number << 8 | u64::from(byte);
        match self {
            Self::Little => digits.rfold(0, push),
            Self::Big => digits.fold(0, push),
        }
    }
}
