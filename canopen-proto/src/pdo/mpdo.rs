//! Multiplexed PDOs, which carry the address of their one value.

use core::fmt;

use crate::{
    Address, DecodeError, NodeId,
    nmt::Target,
    payload::{Hex, head},
};

/// Whose dictionary an MPDO's address refers to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum Addressing {
    /// The producer's, which is this node (SAM).
    Source(NodeId),
    /// That of these consumers (DAM).
    Destination(Target),
}

/// The payload of a multiplexed PDO.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Mpdo {
    /// Whose dictionary is meant.
    pub addressing: Addressing,
    /// The value's place in it.
    pub address: Address,
    /// The value, padded to four bytes.
    pub data: [u8; 4],
}

impl Mpdo {
    /// An MPDO of these parts.
    pub const fn new(addressing: Addressing, address: Address, data: [u8; 4]) -> Self {
        Self {
            addressing,
            address,
            data,
        }
    }

    /// Reads a payload of eight bytes.
    pub fn decode(data: &[u8]) -> Result<Self, DecodeError> {
        let [first, low, high, sub, data @ ..] = head::<8>(data)?;
        let addressing: Addressing = match first.checked_sub(0x80) {
            Some(target) => Addressing::Destination(Target::from_raw(target)?),
            None => Addressing::Source(NodeId::new(first).ok_or(DecodeError::NodeId(first))?),
        };
        Ok(Self::new(
            addressing,
            Address::new(u16::from_le_bytes([low, high]), sub),
            data,
        ))
    }

    /// The payload.
    pub fn encode(self) -> [u8; 8] {
        let first: u8 = match self.addressing {
            Addressing::Source(node) => node.get(),
            Addressing::Destination(target) => 0x80 | target.raw(),
        };
        (u64::from(first)
            | self.address.to_payload()
            | u64::from(u32::from_le_bytes(self.data)) << 32)
            .to_le_bytes()
    }
}

impl fmt::Display for Mpdo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.addressing {
            Addressing::Source(node) => write!(f, "MPDO from node {node}")?,
            Addressing::Destination(target) => write!(f, "MPDO to {target}")?,
        }
        write!(f, ": {} [{}]", self.address, Hex(&self.data))
    }
}
