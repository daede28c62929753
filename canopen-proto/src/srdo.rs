//! Safety-relevant data objects (CiA 304): their parameters and signatures.
//!
//! This speaks the protocol. It is not a certified safety function.
//!
//! ```
//! use core::time::Duration;
//!
//! use canopen_proto::{CobId, pdo::{Direction, Mapping}, srdo::Srdo};
//!
//! let (id, ms) = (CobId::from_raw(0x101), Duration::from_millis);
//! let values = [0x2000_0108, 0x2001_0108].map(Mapping::from_raw);
//! assert_eq!(Srdo::new(Direction::Transmit, id, ms(25), ms(20), &values)?.signature(), 0x3BCE);
//! assert_eq!(Srdo::new(Direction::Receive, id, ms(25), ms(20), &values)?.signature(), 0x94D3);
//! # Ok::<(), canopen_proto::srdo::SrdoError>(())
//! ```

use core::{fmt, time::Duration};

use crate::{
    CobId, NodeId,
    pdo::{Direction, Mapping},
    sdo::Crc,
};

/// The identifier of the global fail-safe command, which has no data.
pub const GFC: CobId = CobId::from_raw(0x001);

/// In 13FEh, it declares all SRDOs' parameters valid.
#[doc(hidden)]
pub const CONFIGURATION_VALID: u8 = 0xA5;

/// The number of an SRDO, 1 to 64.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct SrdoNumber(u8);

impl SrdoNumber {
    /// `None` unless `number` is 1 to 64.
    pub const fn new(number: u8) -> Option<Self> {
        match number {
            1..=64 => Some(Self(number)),
            _ => None,
        }
    }

    /// A number checked by the compiler: `SrdoNumber::of::<1>()`.
    pub const fn of<const NUMBER: u8>() -> Self {
        const { assert!(matches!(NUMBER, 1..=64), "an SRDO number is from 1 to 64") };
        Self(NUMBER)
    }

    /// The SRDO whose communication or mapping parameter is at `index`.
    pub const fn from_index(index: u16) -> Option<Self> {
        match index {
            0x1300..=0x13FF => Self::new(index as u8 & 0x7F),
            _ => None,
        }
    }

    /// The number, which is also the sub-index of its signature in 13FFh.
    pub const fn get(self) -> u8 {
        self.0
    }

    /// The index of the communication parameter: from 1301h.
    pub const fn communication_index(self) -> u16 {
        0x1300 + self.0 as u16
    }

    /// The index of the mapping parameter: from 1381h.
    pub const fn mapping_index(self) -> u16 {
        0x1380 + self.0 as u16
    }
}

impl fmt::Display for SrdoNumber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Why parameters make no SRDO.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum SrdoError {
    /// The identifier is not an SRDO's.
    #[error("an SRDO's first identifier is odd, from 101h to 17Fh")]
    CobId,
    /// A time is out of range.
    #[error("an SRDO's cycle is 1 to 65,535 whole ms, and its validation time 1 to 255")]
    Time,
    /// The mapping does not make two frames of one length.
    #[error("an SRDO maps up to 8 pairs of values, which make two frames of the same 1 to 64 bits")]
    Mapping,
}

/// The parameters of an SRDO that is on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Srdo {
    direction: Direction,
    cob_id: CobId,
    cycle_ms: u16,
    validation_ms: u8,
    count: u8,
    mappings: [Mapping; Self::MAX_MAPPINGS],
}

impl Srdo {
    /// The most mapping entries: eight values and their inverses.
    pub const MAX_MAPPINGS: usize = 16;

    /// An SRDO whose plain frame has `cob_id`, and whose inverted frame has the next identifier.
    ///
    /// `cycle` is a producer's refresh time, or a consumer's safeguard cycle time (SCT).
    /// `validation` (SRVT) bounds the time between the two frames; a producer only signs it, and may
    /// have zero. `mappings` alternate between a value and the object that holds its inverse.
    pub fn new(
        direction: Direction,
        cob_id: CobId,
        cycle: Duration,
        validation: Duration,
        mappings: &[Mapping],
    ) -> Result<Self, SrdoError> {
        if Self::is_inverted(cob_id) != Some(false) {
            return Err(SrdoError::CobId);
        }
        let millis = |time: Duration, least: u128, most: u128| {
            let is_whole = time.subsec_nanos().is_multiple_of(1_000_000);
            let fits = is_whole && (least..=most).contains(&time.as_millis());
            fits.then_some(time.as_millis()).ok_or(SrdoError::Time)
        };
        let mut srdo = Self {
            direction,
            cob_id,
            cycle_ms: millis(cycle, 1, 0xFFFF)? as u16,
            validation_ms: millis(validation, (direction == Direction::Receive).into(), 0xFF)?
                as u8,
            count: mappings.len() as u8,
            mappings: [Mapping::from_raw(0); Self::MAX_MAPPINGS],
        };
        let (pairs @ [_, ..], []) = mappings.as_chunks::<2>() else {
            return Err(SrdoError::Mapping);
        };
        let (mut plain, mut inverted) = (0, 0);
        for [value, inverse] in pairs.iter().take(Self::MAX_MAPPINGS) {
            plain += u32::from(value.bits());
            inverted += u32::from(inverse.bits());
        }
        if mappings.len() > Self::MAX_MAPPINGS || plain != inverted || !matches!(plain, 1..=64) {
            return Err(SrdoError::Mapping);
        }
        for (to, from) in srdo.mappings.iter_mut().zip(mappings) {
            *to = *from;
        }
        Ok(srdo)
    }

    /// The first identifier that a node's SRDO 1 has by default. Nodes above 64 have none.
    pub const fn predefined(node: NodeId) -> Option<CobId> {
        match node.get() {
            node @ ..=64 => Some(CobId::from_raw(0xFF + 2 * node as u32)),
            _ => None,
        }
    }

    /// Whether an identifier is that of a pair's second frame; `None` if it is no SRDO's.
    #[doc(hidden)]
    pub const fn is_inverted(cob_id: CobId) -> Option<bool> {
        match cob_id.raw() {
            raw @ 0x101..=0x180 => Some(raw & 1 == 0),
            _ => None,
        }
    }

    /// Whether the node sends or receives it.
    pub const fn direction(&self) -> Direction {
        self.direction
    }

    /// The identifiers of the plain and the inverted frame.
    pub const fn cob_ids(&self) -> [CobId; 2] {
        [self.cob_id, CobId::from_raw(self.cob_id.raw() + 1)]
    }

    /// The refresh time, or the SCT.
    pub const fn cycle(&self) -> Duration {
        Duration::from_millis(self.cycle_ms as u64)
    }

    /// The SRVT.
    pub const fn validation(&self) -> Duration {
        Duration::from_millis(self.validation_ms as u64)
    }

    /// Each value, followed by its inverse.
    pub fn mappings(&self) -> &[Mapping] {
        self.mappings.get(..self.count.into()).unwrap_or_default()
    }

    /// Sub-index 1 of the communication parameter.
    #[doc(hidden)]
    pub const fn direction_code(&self) -> u8 {
        match self.direction {
            Direction::Transmit => 1,
            Direction::Receive => 2,
        }
    }

    /// The checksum that 13FFh must hold for these parameters.
    pub fn signature(&self) -> u16 {
        let mut crc = Crc::new();
        crc.update(&[self.direction_code()]);
        crc.update(&self.cycle_ms.to_le_bytes());
        crc.update(&[self.validation_ms]);
        for cob_id in self.cob_ids() {
            crc.update(&cob_id.raw().to_le_bytes());
        }
        crc.update(&[self.count]);
        for (sub, mapping) in (1..=self.count).zip(self.mappings()) {
            crc.update(&[sub]);
            crc.update(&mapping.raw().to_le_bytes());
        }
        crc.get()
    }
}
