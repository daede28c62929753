//! Why a capture, or one of its lines, was not read.

use std::io;

use super::{ENDLESS_LINE, MAX_INTERFACES, MAX_LINE};

/// What a [`Reader`](super::Reader) yields in place of a record.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// One line is bad, or one packet of a binary file. Reading goes on with the next.
    #[error("{} {number}: {cause}", if *is_packet { "packet" } else { "line" })]
    #[non_exhaustive]
    Line {
        /// The line's number, from 1.
        number: u64,
        /// What is wrong with it.
        cause: LineError,
        /// Whether `number` counts packets: all of them in pcap and pcapng, and the CAN frames in BLF.
        is_packet: bool,
    },
    /// The input is in none of the formats. Reading ends.
    #[error("not a candump, PEAK .trc or Vector .asc capture, nor CAN in pcap, BLF or CSV: {0}")]
    NotACapture(Refusal),
    /// The input failed. Reading ends.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// A binary or compressed file is cut or damaged. Reading ends.
    #[error("byte {offset}: {cause}")]
    #[non_exhaustive]
    Damaged {
        /// Where the packet, block or container starts, counted from 0 in the unpacked bytes. For
        /// a fault of gzip itself, how far the file had been read.
        offset: u64,
        /// What is wrong there.
        cause: Damage,
    },
}

impl Error {
    pub(super) fn packet(number: u64, cause: LineError) -> Self {
        Self::Line {
            number,
            cause,
            is_packet: true,
        }
    }

    /// Undoes [`Damage::at`].
    pub(super) fn unwrapped(self) -> Self {
        match self {
            Self::Io(error) => error.downcast().unwrap_or_else(Self::Io),
            error => error,
        }
    }
}

/// What is wrong with a binary or compressed file.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Damage {
    /// The file ends within something that it has begun.
    #[error("the file is cut short")]
    Cut,
    /// A length cannot be right.
    #[error("a length field is damaged")]
    Length,
    /// No block starts where one should.
    #[error("the start of a block is damaged")]
    Marker,
    /// Compressed data cannot be unpacked, or has the wrong checksum.
    #[error("the compressed data is damaged")]
    Compression,
    /// A packet names an interface that was not described, or there are too many.
    #[error("an interface is not described, or there are over {MAX_INTERFACES}")]
    Interface,
}

impl Damage {
    /// As an I/O error, so that it passes through the layers that unpack.
    pub(super) fn at(self, offset: u64) -> io::Error {
        io::Error::other(Error::Damaged {
            offset,
            cause: self,
        })
    }

    pub(super) fn is_in(error: &io::Error) -> bool {
        error.get_ref().is_some_and(|inner| inner.is::<Error>())
    }
}

/// What is wrong with a line.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum LineError {
    /// It is longer than [`MAX_LINE`].
    #[error("longer than {MAX_LINE} bytes")]
    TooLong,
    /// It has not the shape of any line of its format.
    #[error("not a frame")]
    NotAFrame,
    /// The timestamp is malformed.
    #[error("the timestamp is missing or malformed")]
    Time,
    /// The identifier is malformed or too large.
    #[error("the identifier is not a number of 11 or 29 bits")]
    Identifier,
    /// The length is malformed, or one that no frame has.
    #[error("the length is not that of a CAN or CAN FD frame")]
    Length,
    /// A data byte is malformed.
    #[error("the data is not a row of whole bytes")]
    Data,
    /// There are more or fewer data bytes than the line announces.
    #[error("the length says {announced} bytes and the line has {found}")]
    #[non_exhaustive]
    ByteCount {
        /// The length column.
        announced: usize,
        /// The bytes present.
        found: usize,
    },
    /// The recorder says that it lost frames here.
    #[error("the recorder dropped frames here")]
    Dropped,
}

/// Why an input is no capture.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// It starts as this other kind of file does.
    #[error("it is {0}")]
    OtherFormat(&'static str),
    /// It is not text.
    #[error("it is binary data")]
    Binary,
    /// A line goes on for over 16 MiB, and perhaps for ever.
    #[error("a line is longer than {MAX_LINE} bytes, and has no end within {} MiB", ENDLESS_LINE >> 20)]
    EndlessLine,
    /// It is text that starts with no header or frame.
    #[error("no header or frame up to line {last}; line {first}: {cause}")]
    #[non_exhaustive]
    NoFrames {
        /// The first line that is neither blank nor a comment.
        first: u64,
        /// Why that line is no candump line.
        cause: LineError,
        /// The last line tried.
        last: u64,
    },
    /// It is pcap or pcapng, with packets of this link type and no CAN frame.
    #[error("its packets, of link type {0}, are no SocketCAN frames")]
    LinkType(u16),
}
