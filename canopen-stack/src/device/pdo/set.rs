//! Sets of PDOs, so that no frame costs a look at every PDO.

use crate::device::memory::{Count, Many, Slots, Zeroed};

/// A bit for each PDO's position, in `W` words.
pub(super) struct PdoSet<W: Count>(Many<W, u32>);

impl<W: Count> Zeroed for PdoSet<W> {
    const ZERO: Self = Self(Zeroed::ZERO);
}

impl<W: Count> PdoSet<W> {
    #[inline(always)]
    pub fn make_room(&mut self, pdos: usize) {
        self.0.grow(|| pdos.div_ceil(32));
    }

    #[inline(always)]
    pub fn insert(&mut self, position: usize) {
        if let Some(word) = self.0.get_mut(position / 32) {
            *word |= 1 << (position % 32);
        }
    }

    #[inline(always)]
    pub fn remove(&mut self, position: usize) {
        if let Some(word) = self.0.get_mut(position / 32) {
            *word &= !(1 << (position % 32));
        }
    }

    #[inline(always)]
    pub fn clear(&mut self) {
        self.0.fill(0);
    }

    /// The first member at `start` or after it.
    #[inline(always)]
    pub fn first_from(&self, mut start: usize) -> Option<usize> {
        loop {
            let rest = self.0.get(start / 32)? >> (start % 32);
            if rest != 0 {
                return Some(start + rest.trailing_zeros() as usize);
            }
            if self.0.len() == 1 {
                return None;
            }
            start = (start | 31) + 1;
        }
    }

    #[inline(always)]
    pub fn first(&self) -> Option<usize> {
        self.first_from(0)
    }
}
