//! What an SDO server answers.

use core::fmt;

use super::{
    AbortCode, BlockAck, BlockEnd, Initiate, Segment,
    parts::{ABORT, Size, TOGGLE, addressed, flag},
};
use crate::{Address, DecodeError, payload::Fields};

/// A frame from an SDO server.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Response {
    /// Accepts an expedited write, or the beginning of a segmented one.
    Download {
        /// The entry written.
        address: Address,
    },
    /// Accepts a segment of a write.
    DownloadSegment {
        /// The segment's toggle.
        toggle: bool,
    },
    /// Answers a read.
    Upload {
        /// The entry read.
        address: Address,
        /// The value, or notice of its segments.
        initiate: Initiate,
    },
    /// Continues a read.
    UploadSegment(Segment),
    /// Refuses or gives up a transfer.
    Abort {
        /// The entry concerned.
        address: Address,
        /// The reason.
        code: AbortCode,
    },
    /// Accepts the beginning of a write in blocks.
    BlockDownload {
        /// The entry written.
        address: Address,
        /// Whether the server offers a checksum.
        crc: bool,
        /// The segments wanted in the first block; 1 to 127 are valid.
        block_size: u8,
    },
    /// Confirms a block of a write.
    BlockDownloadAck(BlockAck),
    /// Confirms the end of a write in blocks.
    BlockDownloadEnd,
    /// Accepts a read in blocks.
    BlockUpload {
        /// The entry read.
        address: Address,
        /// Whether the server offers a checksum.
        crc: bool,
        /// The value's length in bytes, if the server knows it.
        size: Option<u32>,
    },
    /// Ends a read in blocks.
    BlockUploadEnd(BlockEnd),
}

impl Response {
    /// Reads a payload.
    #[inline(always)]
    pub fn decode(data: &[u8]) -> Result<Self, DecodeError> {
        let fields = Fields::new(data)?;
        Ok(match (fields.command() >> 5, fields.command() & 3) {
            (0, _) => Self::UploadSegment(Segment::decode(fields)?),
            (1, _) => Self::DownloadSegment {
                toggle: fields.flag(TOGGLE),
            },
            (2, _) => Self::Upload {
                initiate: Initiate::decode(fields)?,
                address: fields.address()?,
            },
            (3, _) => Self::Download {
                address: fields.address()?,
            },
            (4, _) => Self::Abort {
                code: fields.abort_code()?,
                address: fields.address()?,
            },
            (5, 0) => Self::BlockDownload {
                block_size: fields.byte(4)?,
                address: fields.address()?,
                crc: fields.flag(0x04),
            },
            (5, 1) => Self::BlockDownloadEnd,
            (5, 2) => Self::BlockDownloadAck(BlockAck::decode(fields)?),
            (6, 0 | 2) => Self::BlockUpload {
                size: fields.size(0x02)?,
                address: fields.address()?,
                crc: fields.flag(0x04),
            },
            (6, _) => Self::BlockUploadEnd(BlockEnd::decode(fields)?),
            _ => return Err(DecodeError::UnknownCommand(fields.command())),
        })
    }

    /// The payload.
    #[inline(always)]
    pub fn encode(self) -> [u8; 8] {
        u64::to_le_bytes(match self {
            Self::UploadSegment(segment) => segment.encode(),
            Self::DownloadSegment { toggle } => (0x20 | flag(toggle, TOGGLE)).into(),
            Self::Upload { address, initiate } => initiate.encode(0x40, address),
            Self::Download { address } => addressed(0x60, address, 0),
            Self::Abort { address, code } => addressed(ABORT, address, code.raw()),
            Self::BlockDownload {
                address,
                crc,
                block_size,
            } => addressed(0xA0 | flag(crc, 0x04), address, block_size.into()),
            Self::BlockDownloadEnd => 0xA1,
            Self::BlockDownloadAck(ack) => ack.encode(),
            Self::BlockUpload { address, crc, size } => addressed(
                0xC0 | flag(crc, 0x04) | flag(size.is_some(), 0x02),
                address,
                size.unwrap_or(0),
            ),
            Self::BlockUploadEnd(end) => end.encode(),
        })
    }
}

impl fmt::Display for Response {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Download { address } => write!(f, "write {address} accepted"),
            Self::DownloadSegment { toggle } => {
                write!(f, "segment accepted, toggle {}", u8::from(toggle))
            }
            Self::Upload { address, initiate } => write!(f, "read {address} {initiate}"),
            Self::UploadSegment(segment) => segment.fmt(f),
            Self::Abort { address, code } => write!(f, "{address} {code}"),
            Self::BlockDownload {
                address,
                block_size,
                ..
            } => {
                write!(f, "block write {address} accepted, blocks of {block_size}")
            }
            Self::BlockDownloadAck(ack) => ack.fmt(f),
            Self::BlockDownloadEnd => f.write_str("block write done"),
            Self::BlockUpload { address, size, .. } => {
                write!(f, "block read {address}, {}", Size(size))
            }
            Self::BlockUploadEnd(end) => write!(f, "end of block read, {end}"),
        }
    }
}
