//! The axes of one node.

use core::fmt;

use canopen_od::{Key, PartKey};
use canopen_proto::Address;

const FIRST_INDEX: u16 = 0x6000;
const SPAN: u16 = 0x800;

/// One of a node's axes, 0 to 7. Each has its objects 800h above those of the one before.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Axis(u8);

impl Axis {
    /// Axis 0, the only one of most drives.
    pub const FIRST: Self = Self(0);

    /// `None` above 7.
    pub const fn new(number: u8) -> Option<Self> {
        if number < 8 { Some(Self(number)) } else { None }
    }

    /// All eight.
    pub fn all() -> impl Iterator<Item = Self> {
        (0..8).map(Self)
    }

    /// The number.
    pub const fn get(self) -> u8 {
        self.0
    }

    /// A key of [`AxisObjects`](crate::AxisObjects), as this axis has it.
    pub const fn key<T, A>(self, key: Key<T, A>) -> Key<T, A> {
        PartKey::new(SPAN * self.0 as u16).key(key)
    }

    /// The axis that an object belongs to, and the index that it has on the first.
    pub fn of(address: Address) -> Option<(Self, u16)> {
        let offset = address.index().checked_sub(FIRST_INDEX)?;
        let axis = Self::new((offset / SPAN) as u8)?;
        Some((axis, FIRST_INDEX + offset % SPAN))
    }
}

impl fmt::Display for Axis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
