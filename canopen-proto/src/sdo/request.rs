//! What an SDO client sends.

use core::fmt;

use super::{
    AbortCode, BlockAck, BlockEnd, Initiate, Segment,
    parts::{ABORT, Size, TOGGLE, addressed, flag},
};
use crate::{Address, DecodeError, Frame, payload::Fields};

/// A frame from an SDO client.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Request {
    /// Begins a write.
    Download {
        /// The entry to write.
        address: Address,
        /// The value, or notice of its segments.
        initiate: Initiate,
    },
    /// Continues a write.
    DownloadSegment(Segment),
    /// Begins a read.
    Upload {
        /// The entry to read.
        address: Address,
    },
    /// Asks for the next segment of a read.
    UploadSegment {
        /// Clear in the first request, and alternating from there.
        toggle: bool,
    },
    /// Gives a transfer up. There is no reply.
    Abort {
        /// The entry concerned.
        address: Address,
        /// The reason.
        code: AbortCode,
    },
    /// Begins a write in blocks.
    BlockDownload {
        /// The entry to write.
        address: Address,
        /// Whether the client offers a checksum.
        crc: bool,
        /// The value's length in bytes, if the client knows it.
        size: Option<u32>,
    },
    /// Ends a write in blocks.
    BlockDownloadEnd(BlockEnd),
    /// Begins a read in blocks.
    BlockUpload {
        /// The entry to read.
        address: Address,
        /// Whether the client offers a checksum.
        crc: bool,
        /// The segments wanted in the first block; 1 to 127 are valid.
        block_size: u8,
        /// Unless 0, the server may answer as to [`Upload`](Self::Upload) for a value this short.
        switch_threshold: u8,
    },
    /// Asks for the first block of a read.
    BlockUploadStart,
    /// Confirms a block of a read.
    BlockUploadAck(BlockAck),
    /// Confirms the end of a read in blocks.
    BlockUploadEnd,
}

/// What a request does to a transfer, with the bytes 1 to 3 that a refusal repeats.
#[doc(hidden)]
#[derive(Debug, Clone, Copy)]
pub enum Role {
    Initiates(Address),
    Continues(Address),
    Aborts,
}

impl Request {
    /// Reads a payload.
    #[inline(always)]
    pub fn decode(data: &[u8]) -> Result<Self, DecodeError> {
        Self::from_fields(Fields::new(data)?)
    }

    /// For `canopen-stack`: as `decode`, for a data frame, whose bytes need no gathering.
    #[doc(hidden)]
    #[inline(always)]
    pub fn from_frame(frame: &Frame) -> Result<Self, DecodeError> {
        Self::from_fields(Fields::of(frame)?)
    }

    /// For `canopen-stack`: what the command byte of a data frame says of the transfer, which is
    /// known even if the frame is too short to decode.
    #[doc(hidden)]
    #[inline(always)]
    pub fn role(frame: &Frame) -> Role {
        let (command, word) = (frame.word() as u8, frame.word());
        match (command >> 5, command & 3) {
            (1 | 2, _) | (5, 0) | (6, 0 | 2) => Role::Initiates(Address::from_payload(word)),
            (4, _) => Role::Aborts,
            _ => Role::Continues(Address::from_payload(word)),
        }
    }

    #[inline(always)]
    fn from_fields(fields: Fields) -> Result<Self, DecodeError> {
        Ok(match (fields.command() >> 5, fields.command() & 3) {
            (0, _) => Self::DownloadSegment(Segment::decode(fields)?),
            (1, _) => Self::Download {
                initiate: Initiate::decode(fields)?,
                address: fields.address()?,
            },
            (2, _) => Self::Upload {
                address: fields.address()?,
            },
            (3, _) => Self::UploadSegment {
                toggle: fields.flag(TOGGLE),
            },
            (4, _) => Self::Abort {
                code: fields.abort_code()?,
                address: fields.address()?,
            },
            (5, 0) => Self::BlockUpload {
                switch_threshold: fields.byte(5)?,
                block_size: fields.byte(4)?,
                address: fields.address()?,
                crc: fields.flag(0x04),
            },
            (5, 1) => Self::BlockUploadEnd,
            (5, 2) => Self::BlockUploadAck(BlockAck::decode(fields)?),
            (5, _) => Self::BlockUploadStart,
            (6, 0 | 2) => Self::BlockDownload {
                size: fields.size(0x02)?,
                address: fields.address()?,
                crc: fields.flag(0x04),
            },
            (6, _) => Self::BlockDownloadEnd(BlockEnd::decode(fields)?),
            _ => return Err(DecodeError::UnknownCommand(fields.command())),
        })
    }

    /// The payload.
    #[inline(always)]
    pub fn encode(self) -> [u8; 8] {
        u64::to_le_bytes(match self {
            Self::DownloadSegment(segment) => segment.encode(),
            Self::Download { address, initiate } => initiate.encode(0x20, address),
            Self::Upload { address } => addressed(0x40, address, 0),
            Self::UploadSegment { toggle } => (0x60 | flag(toggle, TOGGLE)).into(),
            Self::Abort { address, code } => addressed(ABORT, address, code.raw()),
            Self::BlockUpload {
                address,
                crc,
                block_size,
                switch_threshold,
            } => addressed(
                0xA0 | flag(crc, 0x04),
                address,
                u32::from_le_bytes([block_size, switch_threshold, 0, 0]),
            ),
            Self::BlockUploadEnd => 0xA1,
            Self::BlockUploadAck(ack) => ack.encode(),
            Self::BlockUploadStart => 0xA3,
            Self::BlockDownload { address, crc, size } => addressed(
                0xC0 | flag(crc, 0x04) | flag(size.is_some(), 0x02),
                address,
                size.unwrap_or(0),
            ),
            Self::BlockDownloadEnd(end) => end.encode(),
        })
    }
}

impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Download { address, initiate } => write!(f, "write {address} {initiate}"),
            Self::DownloadSegment(segment) => segment.fmt(f),
            Self::Upload { address } => write!(f, "read {address}"),
            Self::UploadSegment { toggle } => {
                write!(f, "next segment, toggle {}", u8::from(toggle))
            }
            Self::Abort { address, code } => write!(f, "{address} {code}"),
            Self::BlockDownload { address, size, .. } => {
                write!(f, "block write {address}, {}", Size(size))
            }
            Self::BlockDownloadEnd(end) => write!(f, "end of block write, {end}"),
            Self::BlockUpload {
                address,
                block_size,
                ..
            } => write!(f, "block read {address}, blocks of {block_size}"),
            Self::BlockUploadStart => f.write_str("start block read"),
            Self::BlockUploadAck(ack) => ack.fmt(f),
            Self::BlockUploadEnd => f.write_str("block read done"),
        }
    }
}
