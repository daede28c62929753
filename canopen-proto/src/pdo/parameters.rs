//! The values of a PDO's communication and mapping parameters.

use core::fmt;

use super::PackError;
use crate::{Address, ParseError};

/// The number of a PDO, 1 to 512.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(try_from = "u16", into = "u16"))]
pub struct PdoNumber(u16);

impl PdoNumber {
    /// `None` unless `number` is 1 to 512.
    #[inline]
    pub const fn new(number: u16) -> Option<Self> {
        if number >= 1 && number <= 512 {
            Some(Self(number))
        } else {
            None
        }
    }

    /// A PDO number checked by the compiler: `PdoNumber::of::<1>()`.
    #[inline]
    pub const fn of<const NUMBER: u16>() -> Self {
        const {
            assert!(
                NUMBER >= 1 && NUMBER <= 512,
                "a PDO number is from 1 to 512"
            )
        };
        Self(NUMBER)
    }

    /// The PDO whose predefined identifier is `offset` above 180h.
    #[inline(always)]
    pub(crate) const fn predefined(offset: u32) -> Self {
        Self((offset >> 8) as u16 + 1)
    }

    /// The PDO whose communication or mapping parameter is at `index`.
    #[inline]
    pub const fn from_index(index: u16) -> Option<(Direction, Self)> {
        let number = Self((index & 0x1FF) + 1);
        match index {
            0x1400..=0x17FF => Some((Direction::Receive, number)),
            0x1800..=0x1BFF => Some((Direction::Transmit, number)),
            _ => None,
        }
    }

    /// The number.
    #[inline]
    pub const fn get(self) -> u16 {
        self.0
    }

    /// The index of the communication parameter: from 1400h or 1800h.
    #[inline]
    pub const fn communication_index(self, direction: Direction) -> u16 {
        match direction {
            Direction::Receive => 0x13FF + self.0,
            Direction::Transmit => 0x17FF + self.0,
        }
    }

    /// The index of the mapping parameter: from 1600h or 1A00h.
    #[inline]
    pub const fn mapping_index(self, direction: Direction) -> u16 {
        self.communication_index(direction) + 0x200
    }
}

impl TryFrom<u16> for PdoNumber {
    type Error = ParseError;

    fn try_from(number: u16) -> Result<Self, ParseError> {
        Self::new(number).ok_or(ParseError::PdoNumber)
    }
}

impl From<PdoNumber> for u16 {
    fn from(number: PdoNumber) -> u16 {
        number.0
    }
}

impl fmt::Display for PdoNumber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Which way a PDO goes, seen from the node that owns its parameters.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Direction {
    /// An RPDO.
    Receive,
    /// A TPDO.
    Transmit,
}

impl fmt::Display for Direction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Receive => "RPDO",
            Self::Transmit => "TPDO",
        })
    }
}

/// When a PDO is sent or takes effect: sub-index 2 of its communication parameter.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct TransmissionType(u8);

impl TransmissionType {
    /// 0: at the SYNC after an event.
    pub const SYNC_ACYCLIC: Self = Self(0);
    /// 1: at every SYNC.
    pub const EVERY_SYNC: Self = Self(1);
    /// 252: sampled at SYNC, sent on a remote request.
    pub const SYNC_RTR: Self = Self(252);
    /// 253: sampled and sent on a remote request.
    pub const RTR: Self = Self(253);
    /// 254: on an event that the manufacturer defines, or the event timer.
    pub const EVENT_MANUFACTURER: Self = Self(254);
    /// 255: on an event that the profile defines, or the event timer.
    pub const EVENT: Self = Self(255);

    /// At one SYNC in `syncs`; `None` unless that is 1 to 240.
    pub const fn every(syncs: u8) -> Option<Self> {
        if syncs >= 1 && syncs <= 240 {
            Some(Self(syncs))
        } else {
            None
        }
    }

    /// The type with this number, reserved or not.
    #[inline]
    pub const fn from_raw(raw: u8) -> Self {
        Self(raw)
    }

    /// The number.
    #[inline]
    pub const fn raw(self) -> u8 {
        self.0
    }

    /// For types 1 to 240, the SYNCs from one PDO to the next.
    #[inline]
    pub const fn sync_interval(self) -> Option<u8> {
        if self.0 >= 1 && self.0 <= 240 {
            Some(self.0)
        } else {
            None
        }
    }

    /// Types 0 to 240.
    #[inline]
    pub const fn is_synchronous(self) -> bool {
        self.0 <= 240
    }

    /// Types 254 and 255.
    #[inline]
    pub const fn is_event_driven(self) -> bool {
        self.0 >= 254
    }

    /// Whether CiA 301 defines the type for this direction. 252 and 253 are for TPDOs alone.
    #[inline]
    pub const fn is_valid_for(self, direction: Direction) -> bool {
        self.is_synchronous()
            || self.0
                >= if matches!(direction, Direction::Transmit) {
                    252
                } else {
                    254
                }
    }
}

impl fmt::Display for TransmissionType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            0 => f.write_str("at the SYNC after an event"),
            1 => f.write_str("every SYNC"),
            2..=240 => write!(f, "every {} SYNCs", self.0),
            241..=251 => write!(f, "reserved type {}", self.0),
            252 => f.write_str("on request, sampled at SYNC"),
            253 => f.write_str("on request"),
            254 => f.write_str("on a manufacturer's event"),
            255 => f.write_str("on a profile's event"),
        }
    }
}

/// One entry of a mapping parameter: which value, and how many of its bits.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Mapping(u32);

impl Mapping {
    /// The low `bits` of the value at `address`.
    #[inline]
    pub const fn new(address: Address, bits: u8) -> Self {
        Self((address.index() as u32) << 16 | (address.sub() as u32) << 8 | bits as u32)
    }

    /// The entry as a dictionary holds it.
    #[inline]
    pub const fn from_raw(raw: u32) -> Self {
        Self(raw)
    }

    /// The 32 bits.
    #[inline]
    pub const fn raw(self) -> u32 {
        self.0
    }

    /// The value's place.
    #[inline]
    pub const fn address(self) -> Address {
        Address::new((self.0 >> 16) as u16, (self.0 >> 8) as u8)
    }

    /// The length in the PDO. Some devices report unused entries as 0 bits long.
    #[inline]
    pub const fn bits(self) -> u8 {
        self.0 as u8
    }

    /// Whether the entry is a gap: its index is that of a data type, 1 to 1Fh.
    #[inline]
    pub const fn is_dummy(self) -> bool {
        matches!(self.address().index(), 0x01..=0x1F)
    }

    /// The length in bytes of a classic PDO with these entries; an error above 64 bits.
    pub fn payload_len(mappings: &[Self]) -> Result<usize, PackError> {
        let needed: usize = mappings
            .iter()
            .fold(0, |sum, mapping| sum.saturating_add(mapping.bits().into()));
        if needed > 64 {
            Err(PackError::Overrun {
                needed,
                available: 64,
            })
        } else {
            Ok(needed.div_ceil(8))
        }
    }
}

impl fmt::Display for Mapping {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({} bits)", self.address(), self.bits())
    }
}
