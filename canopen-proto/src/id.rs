//! Node-IDs and COB-IDs.

use core::{fmt, num::NonZeroU8, str::FromStr};

use embedded_can::{ExtendedId, Id, StandardId};

use crate::ParseError;

/// The number of a node, 1 to 127.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(try_from = "u8", into = "u8"))]
pub struct NodeId(NonZeroU8);

impl NodeId {
    /// Node 1.
    pub const MIN: Self = Self(NonZeroU8::MIN);
    /// Node 127.
    pub const MAX: Self = Self(NonZeroU8::MIN.saturating_add(126));

    /// `None` unless `number` is 1 to 127.
    #[inline]
    pub const fn new(number: u8) -> Option<Self> {
        match NonZeroU8::new(number) {
            Some(id) if number <= 127 => Some(Self(id)),
            _ => None,
        }
    }

    /// A node-ID checked by the compiler: `NodeId::of::<5>()`.
    ///
    /// ```compile_fail
    /// canopen_proto::NodeId::of::<128>();
    /// ```
    #[inline]
    pub const fn of<const NUMBER: u8>() -> Self {
        const { assert!(NUMBER >= 1 && NUMBER <= 127, "a node-ID is from 1 to 127") };
        Self(NonZeroU8::MIN.saturating_add(NUMBER - 1))
    }

    /// The number.
    #[inline]
    pub const fn get(self) -> u8 {
        self.0.get()
    }

    /// Every node-ID, ascending.
    pub fn all() -> impl Iterator<Item = Self> + Clone {
        (1..128).filter_map(Self::new)
    }
}

impl TryFrom<u8> for NodeId {
    type Error = ParseError;

    fn try_from(number: u8) -> Result<Self, ParseError> {
        Self::new(number).ok_or(ParseError::NodeId)
    }
}

impl From<NodeId> for u8 {
    fn from(node: NodeId) -> u8 {
        node.get()
    }
}

/// Parses decimal, or hex after `0x`.
impl FromStr for NodeId {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let number = match text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")) {
            Some(digits) => u8::from_str_radix(digits, 16),
            None => text.parse(),
        };
        number.ok().and_then(Self::new).ok_or(ParseError::NodeId)
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A COB-ID as a dictionary holds it: a CAN identifier of 11 or 29 bits, and three flags.
///
/// Bit 29 selects the 29-bit form. Bit 31 switches a PDO, SDO or EMCY off, and makes a node a TIME
/// consumer. Bit 30 forbids remote requests for a PDO, and makes a node a SYNC or TIME producer.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct CobId(u32);

const BIT_31: u32 = 1 << 31;
const BIT_30: u32 = 1 << 30;
pub(crate) const EXTENDED: u32 = 1 << 29;
const STANDARD_BITS: u32 = 0x7FF;
const EXTENDED_BITS: u32 = EXTENDED - 1;

impl CobId {
    /// Switched off, with no identifier: 80000000h.
    pub const DISABLED: Self = Self(BIT_31);

    /// Takes the 32 bits as they are.
    #[inline]
    pub const fn from_raw(raw: u32) -> Self {
        Self(raw)
    }

    /// The 32 bits.
    #[inline]
    pub const fn raw(self) -> u32 {
        self.0
    }

    /// The COB-ID of a CAN identifier, with bits 30 and 31 clear.
    #[inline]
    pub fn new(id: impl Into<Id>) -> Self {
        match id.into() {
            Id::Standard(id) => Self(id.as_raw().into()),
            Id::Extended(id) => Self(id.as_raw() | EXTENDED),
        }
    }

    /// The CAN identifier.
    #[inline(always)]
    pub fn id(self) -> Id {
        if self.is_extended() {
            ExtendedId::new(self.number())
                .unwrap_or(ExtendedId::ZERO)
                .into()
        } else {
            StandardId::new(self.number() as u16)
                .unwrap_or(StandardId::ZERO)
                .into()
        }
    }

    /// The CAN identifier as a number of 11 or 29 bits.
    #[inline]
    pub const fn number(self) -> u32 {
        self.0
            & if self.is_extended() {
                EXTENDED_BITS
            } else {
                STANDARD_BITS
            }
    }

    /// The identifier alone: equal for two COB-IDs that name the same frames.
    #[inline]
    pub const fn without_flags(self) -> Self {
        Self(self.number() | self.0 & EXTENDED)
    }

    /// Whether the identifier has 29 bits.
    #[inline]
    pub const fn is_extended(self) -> bool {
        self.0 & EXTENDED != 0
    }

    /// Whether a PDO, SDO or EMCY is in use: bit 31 is clear.
    #[inline]
    #[doc(alias = "is_valid")]
    pub const fn is_enabled(self) -> bool {
        self.0 & BIT_31 == 0
    }

    /// Switches a PDO, SDO or EMCY on or off. Only bit 31 changes.
    #[must_use]
    pub const fn with_enabled(self, enabled: bool) -> Self {
        self.with(BIT_31, !enabled)
    }

    /// Whether a TPDO answers remote requests: bit 30 is clear.
    #[inline]
    pub const fn allows_rtr(self) -> bool {
        self.0 & BIT_30 == 0
    }

    /// Allows or forbids remote requests. Only bit 30 changes.
    #[must_use]
    pub const fn with_rtr(self, allowed: bool) -> Self {
        self.with(BIT_30, !allowed)
    }

    /// In 1005h and 1012h, whether the node produces SYNC or TIME: bit 30 is set.
    #[inline]
    pub const fn is_producer(self) -> bool {
        self.0 & BIT_30 != 0
    }

    /// Sets or clears the producer bit of 1005h or 1012h.
    #[must_use]
    pub const fn with_producer(self, produces: bool) -> Self {
        self.with(BIT_30, produces)
    }

    /// In 1012h, whether the node consumes TIME: bit 31 is set.
    #[inline]
    pub const fn is_consumer(self) -> bool {
        self.0 & BIT_31 != 0
    }

    /// Sets or clears the consumer bit of 1012h.
    #[must_use]
    pub const fn with_consumer(self, consumes: bool) -> Self {
        self.with(BIT_31, consumes)
    }

    /// False if an 11-bit COB-ID has any of bits 11 to 28 set.
    pub const fn is_well_formed(self) -> bool {
        self.0 & EXTENDED_BITS == self.number()
    }

    /// Whether CiA 301 bars the identifier from SYNC, TIME, EMCY, PDOs and additional SDOs.
    pub const fn is_restricted(self) -> bool {
        !self.is_extended()
            && matches!(
                self.number(),
                0x000..=0x07F | 0x101..=0x180 | 0x581..=0x5FF | 0x601..=0x67F | 0x6E0..=0x6FF | 0x701..=0x7FF
            )
    }

    const fn with(self, bit: u32, set: bool) -> Self {
        Self(if set { self.0 | bit } else { self.0 & !bit })
    }
}

impl From<CobId> for Id {
    #[inline]
    fn from(cob_id: CobId) -> Id {
        cob_id.id()
    }
}

/// `185h`, or all eight digits when a flag is set.
impl fmt::Display for CobId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width: usize = if self.0 <= STANDARD_BITS { 3 } else { 8 };
        write!(f, "{:0width$X}h", self.0)
    }
}

impl fmt::Debug for CobId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "CobId({self})")
    }
}
