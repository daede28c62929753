//! What an LSS device answers, on 7E4h.

use core::fmt;

use super::{IdentityField, UNCONFIGURED, payload};
use crate::{DecodeError, payload::Fields};

/// Why a device refused to configure or store.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Refusal {
    /// Code 1: the node-ID is out of range, or the bit timing or storing is not supported.
    #[error("not supported")]
    Unsupported,
    /// Code 2, in answer to a store.
    #[error("storage access failed")]
    Storage,
    /// Code 255, with the manufacturer's own code.
    #[error("manufacturer's error {0:02X}h")]
    Manufacturer(u8),
    /// A code that CiA 305 reserves.
    #[error("reserved error {code:02X}h")]
    #[non_exhaustive]
    Reserved {
        /// The code.
        code: u8,
    },
}

fn decode_outcome(fields: Fields) -> Result<Result<(), Refusal>, DecodeError> {
    Ok(match fields.byte(1)? {
        0 => Ok(()),
        1 => Err(Refusal::Unsupported),
        2 => Err(Refusal::Storage),
        255 => Err(Refusal::Manufacturer(fields.byte(2)?)),
        code => Err(Refusal::Reserved { code }),
    })
}

#[inline(always)]
fn encode_outcome(outcome: Result<(), Refusal>) -> u64 {
    match outcome {
        Ok(()) => 0,
        Err(Refusal::Unsupported) => 1,
        Err(Refusal::Storage) => 2,
        Err(Refusal::Manufacturer(code)) => 255 | u64::from(code) << 8,
        Err(Refusal::Reserved { code }) => code.into(),
    }
}

/// A frame from an LSS device.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Response {
    /// The selected device is now in configuration.
    SwitchSelective,
    /// Whether the node-ID was taken.
    ConfigureNodeId(Result<(), Refusal>),
    /// Whether the bit timing was taken.
    ConfigureBitTiming(Result<(), Refusal>),
    /// Whether the configuration was stored.
    Store(Result<(), Refusal>),
    /// One number of the identity.
    InquireIdentity(IdentityField, u32),
    /// The active node-ID, or [`UNCONFIGURED`].
    InquireNodeId(u8),
    /// At least one device matches an identification or a Fastscan step.
    Identify,
    /// At least one device lacks a node-ID.
    IdentifyUnconfigured,
}

impl Response {
    /// Reads a payload.
    pub fn decode(data: &[u8]) -> Result<Self, DecodeError> {
        let fields = Fields::new(data)?;
        let command = fields.command();
        Ok(match command {
            0x11 => Self::ConfigureNodeId(decode_outcome(fields)?),
            0x13 => Self::ConfigureBitTiming(decode_outcome(fields)?),
            0x17 => Self::Store(decode_outcome(fields)?),
            0x44 => Self::SwitchSelective,
            0x4F => Self::Identify,
            0x50 => Self::IdentifyUnconfigured,
            0x5A..=0x5D => {
                Self::InquireIdentity(IdentityField::nth(command - 0x5A), fields.parameter(4)?)
            }
            0x5E => Self::InquireNodeId(fields.byte(1)?),
            _ => return Err(DecodeError::UnknownCommand(command)),
        })
    }

    /// The payload.
    #[inline(always)]
    pub fn encode(self) -> [u8; 8] {
        match self {
            Self::ConfigureNodeId(outcome) => payload(0x11, encode_outcome(outcome)),
            Self::ConfigureBitTiming(outcome) => payload(0x13, encode_outcome(outcome)),
            Self::Store(outcome) => payload(0x17, encode_outcome(outcome)),
            Self::SwitchSelective => payload(0x44, 0),
            Self::Identify => payload(0x4F, 0),
            Self::IdentifyUnconfigured => payload(0x50, 0),
            Self::InquireIdentity(field, value) => payload(0x5A + field as u8, value.into()),
            Self::InquireNodeId(node) => payload(0x5E, node.into()),
        }
    }
}

impl fmt::Display for Response {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::SwitchSelective => f.write_str("selected"),
            Self::ConfigureNodeId(Ok(())) => f.write_str("node-ID accepted"),
            Self::ConfigureNodeId(Err(refusal)) => write!(f, "node-ID {refusal}"),
            Self::ConfigureBitTiming(Ok(())) => f.write_str("bit rate accepted"),
            Self::ConfigureBitTiming(Err(refusal)) => write!(f, "bit rate {refusal}"),
            Self::Store(Ok(())) => f.write_str("stored"),
            Self::Store(Err(refusal)) => write!(f, "store {refusal}"),
            Self::InquireIdentity(field, value) => write!(f, "{field} {value:08X}h"),
            Self::InquireNodeId(UNCONFIGURED) => f.write_str("no node-ID"),
            Self::InquireNodeId(node) => write!(f, "node-ID {node}"),
            Self::Identify => f.write_str("a device matches"),
            Self::IdentifyUnconfigured => f.write_str("a device is unconfigured"),
        }
    }
}
