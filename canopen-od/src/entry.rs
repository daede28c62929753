//! One row of a dictionary's table.

use core::fmt;

use canopen_proto::{Address, pdo::Direction, sdo::AbortCode, value::DataType};

/// What the bus may do with an entry.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Access {
    /// Read; the value never changes.
    Const = 0,
    /// Read.
    ReadOnly = 1,
    /// Read and write.
    ReadWrite = 2,
    /// Write.
    WriteOnly = 3,
}

impl Access {
    /// Whether the bus may read.
    #[inline]
    pub const fn is_readable(self) -> bool {
        self as u8 != Self::WriteOnly as u8
    }

    /// Whether the bus may write.
    #[inline]
    pub const fn is_writable(self) -> bool {
        self as u8 >= Self::ReadWrite as u8
    }
}

/// As an EDS spells it: `const`, `ro`, `rw` or `wo`.
impl fmt::Display for Access {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Const => "const",
            Self::ReadOnly => "ro",
            Self::ReadWrite => "rw",
            Self::WriteOnly => "wo",
        })
    }
}

/// All that the protocol needs to know of one value, in eight bytes.
#[derive(Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Entry {
    /// Index, sub-index and size in bytes, from the top down, so that it sorts by address.
    key: u32,
    slot: u16,
    data_type: DataType,
    /// The [`Access`] in the low two bits.
    flags: u8,
}

const TPDO: u8 = 1 << 2;
const RPDO: u8 = 1 << 3;
const STORED: u8 = 1 << 4;
const NODE_RELATIVE: u8 = 1 << 5;

impl Entry {
    pub(crate) const ZERO: Self = Self {
        key: 0,
        slot: 0,
        data_type: DataType::Boolean,
        flags: 0,
    };

    /// An entry that is neither mappable nor stored.
    pub const fn new(address: Address, data_type: DataType, access: Access) -> Self {
        let size: usize = match data_type.size() {
            Some(size) => size,
            None => 0,
        };
        Self {
            key: sort_key(address) | size as u32,
            slot: 0,
            data_type,
            flags: access as u8,
        }
    }

    /// Lets PDOs of this direction map the entry.
    #[must_use]
    pub const fn mappable(self, direction: Direction) -> Self {
        Self {
            flags: self.flags | pdo_flag(direction),
            ..self
        }
    }

    /// Has a save through 1010h keep the value.
    #[must_use]
    pub const fn stored(self) -> Self {
        Self {
            flags: self.flags | STORED,
            ..self
        }
    }

    /// Marks the default as a sum with the node-ID, as a COB-ID's is. A saved value whose low seven
    /// bits are the node-ID then follows a change of node-ID.
    #[must_use]
    pub const fn node_relative(self) -> Self {
        Self {
            flags: self.flags | NODE_RELATIVE,
            ..self
        }
    }

    /// Attaches a number by which the dictionary finds the value without a search. It must be less
    /// than the dictionary's count of entries.
    #[must_use]
    #[inline]
    pub const fn with_slot(self, slot: u16) -> Self {
        Self { slot, ..self }
    }

    /// The same entry at another address.
    #[must_use]
    #[inline]
    pub const fn with_address(self, address: Address) -> Self {
        Self {
            key: sort_key(address) | self.key & 0xFF,
            ..self
        }
    }

    /// The index and sub-index.
    #[inline]
    pub const fn address(self) -> Address {
        Address::new((self.key >> 16) as u16, (self.key >> 8) as u8)
    }

    /// The data type.
    #[inline]
    pub const fn data_type(self) -> DataType {
        self.data_type
    }

    /// The value's length in bytes; `None` for strings and DOMAIN.
    #[inline]
    pub const fn size(self) -> Option<usize> {
        match self.key & 0xFF {
            0 => None,
            size => Some(size as usize),
        }
    }

    /// What the bus may do.
    #[inline]
    pub const fn access(self) -> Access {
        match self.flags & 3 {
            0 => Access::Const,
            1 => Access::ReadOnly,
            2 => Access::ReadWrite,
            _ => Access::WriteOnly,
        }
    }

    /// Whether PDOs of this direction may map the entry.
    #[inline]
    pub const fn is_mappable(self, direction: Direction) -> bool {
        self.flags & pdo_flag(direction) != 0
    }

    /// Whether a save keeps the value.
    #[inline]
    pub const fn is_stored(self) -> bool {
        self.flags & STORED != 0
    }

    /// Whether the default is a sum with the node-ID.
    #[inline]
    pub const fn is_node_relative(self) -> bool {
        self.flags & NODE_RELATIVE != 0
    }

    /// The number given to [`with_slot`](Self::with_slot), or 0.
    #[inline]
    pub const fn slot(self) -> u16 {
        self.slot
    }

    /// Refuses a raw value with bits beyond the entry's size.
    #[inline]
    pub(crate) const fn check_width(self, raw: u64) -> Result<(), AbortCode> {
        // Counting zeros spares a 32-bit processor the routine for a 64-bit shift.
        if raw.leading_zeros() / 8 + (self.key & 0xFF) >= 8 {
            Ok(())
        } else {
            Err(AbortCode::TOO_HIGH)
        }
    }

    #[inline]
    pub(crate) const fn key(&self) -> u32 {
        self.key
    }
}

/// The least key of an entry at `address`.
#[inline]
pub(crate) const fn sort_key(address: Address) -> u32 {
    (address.index() as u32) << 16 | (address.sub() as u32) << 8
}

const fn pdo_flag(direction: Direction) -> u8 {
    match direction {
        Direction::Transmit => TPDO,
        Direction::Receive => RPDO,
    }
}

impl fmt::Debug for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} {}", self.address(), self.data_type, self.access())?;
        [
            (TPDO, "tpdo"),
            (RPDO, "rpdo"),
            (STORED, "stored"),
            (NODE_RELATIVE, "node-relative"),
        ]
        .into_iter()
        .filter(|(flag, _)| self.flags & flag != 0)
        .try_for_each(|(_, name)| write!(f, " {name}"))
    }
}
