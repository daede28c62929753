//! Why a capture, or one of its lines, was not read.

use std::io;

use super::{ENDLESS_LINE, MAX_LINE};

/// What a [`Reader`](super::Reader) yields in place of a record.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// One line is bad. Reading goes on with the next.
    #[error("line {number}: {cause}")]
    #[non_exhaustive]
    Line {
        /// The line's number, from 1.
        number: u64,
        /// What is wrong with it.
        cause: LineError,
    },
    /// The input is in none of the formats. Reading ends.
    #[error("not a candump, PEAK .trc or Vector .asc capture: {0}")]
    NotACapture(Refusal),
    /// The input failed. Reading ends.
    #[error(transparent)]
    Io(#[from] io::Error),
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
}
