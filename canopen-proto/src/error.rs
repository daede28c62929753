//! Why a frame or a text was refused.

use crate::pdo::PdoNumber;

/// Why a payload is not a valid message of its service.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum DecodeError {
    /// The payload lacks bytes that its service or command announces.
    #[error("too short: {found} of {needed} bytes")]
    TooShort {
        /// The bytes required.
        needed: u8,
        /// The bytes present.
        found: u8,
    },
    /// The service defines no such command byte.
    #[error("unknown command {0:02X}h")]
    UnknownCommand(u8),
    /// A node-ID field is above 127, or 0 where it must name one node.
    #[error("node-ID {0} is outside 1-127")]
    NodeId(u8),
    /// A time of day lies past midnight.
    #[error("{0} ms is more than a day")]
    Milliseconds(u32),
    /// A block segment is numbered 0.
    #[error("block segment with sequence number 0")]
    Sequence,
    /// An LSS mode or Fastscan position is not one that CiA 305 defines.
    #[error("LSS parameter {0:02X}h is out of range")]
    LssParameter(u8),
    /// A remote frame has the identifier of a service that has none.
    #[error("remote frame on a service that has none")]
    Remote,
    /// A driver's data frame has a length code of 9 to 15, for which some drivers cannot give the data.
    #[error("length code {0} is above 8")]
    LengthCode(u8),
}

/// Why a message did not become a frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum EncodeError {
    /// The frame type refused the payload.
    #[error("the frame type cannot hold this payload")]
    Payload,
    /// Only PDOs 1 to 4 have an identifier in the predefined connection set.
    #[error("PDO {0} has no predefined identifier")]
    NoIdentifier(PdoNumber),
}

/// Why a text or number is not the thing asked for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum ParseError {
    /// Not a [`NodeId`](crate::NodeId).
    #[error("a node-ID is a number from 1 to 127")]
    NodeId,
    /// Not an [`Address`](crate::Address).
    #[error("an object is a hex index with an optional hex sub-index, such as 1018:01")]
    Address,
    /// Not a [`PdoNumber`].
    #[error("a PDO number is from 1 to 512")]
    PdoNumber,
    /// Not a [`BitRate`](crate::lss::BitRate).
    #[error("a bit rate is 10k, 20k, 50k, 100k, 125k, 250k, 500k, 800k or 1M")]
    BitRate,
    /// The identifier of a [`Frame`](crate::Frame) is malformed.
    #[error("a frame starts with 3 hex digits up to 7FF, or 8 up to 1FFFFFFF, and then `#`")]
    FrameId,
    /// The payload of a [`Frame`](crate::Frame) is malformed.
    #[error("a frame's data is up to 8 hex pairs, or `R` and an optional length")]
    FrameData,
}
