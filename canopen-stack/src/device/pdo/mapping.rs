//! A PDO's mapping, resolved when it is written so that a frame needs no look-up.

use canopen_od::{Dictionary, Entry};
use canopen_proto::{
    pdo::{Direction, Mapping},
    sdo::AbortCode,
    value::{DataType, Kind},
};

use super::{MAPPING, direction};
use crate::device::{
    bytes::gather,
    memory::{Counts, Many, Zeroed},
    parameters::Parameters,
};

/// A value's place in the table and in the payload.
#[derive(Clone, Copy)]
pub(super) struct Mapped {
    position: u16,
    /// The shift that leaves only the mapped bits of the value, at the top of a word.
    above_value: u8,
    /// The shift from there down to their place in the payload.
    above_field: u8,
}

impl Zeroed for Mapped {
    const ZERO: Self = Self {
        position: 0,
        above_value: 0,
        above_field: 0,
    };
}

impl Mapped {
    /// The entry, with its part of `payload` in raw form.
    #[inline]
    pub fn unpack(self, dictionary: &impl Dictionary, payload: u64) -> Option<(Entry, u64)> {
        let entry: Entry = *dictionary.entries().get(usize::from(self.position))?;
        let top: u64 = payload.wrapping_shl(self.above_field.into());
        // Moving the field down within the entry's width, a negative number fills up with ones.
        let above_entry: u32 = 64 - 8 * entry.size().unwrap_or(8) as u32;
        let fill: u64 = if entry.data_type().kind() == Kind::Signed && (top as i64) < 0 {
            u64::MAX
        } else {
            0
        };
        Some((
            entry,
            (top ^ fill).wrapping_shr(self.above_value.into()) ^ fill.wrapping_shr(above_entry),
        ))
    }

    pub fn bytes(self) -> usize {
        8 - usize::from(self.above_value / 8)
    }
}

#[repr(C)]
pub(super) struct Map<M: Counts> {
    /// The payload's length in bytes.
    pub len: u8,
    count: u8,
    /// Gaps have no item.
    items: Many<M::Mapped, Mapped>,
}

impl<M: Counts> Zeroed for Map<M> {
    const ZERO: Self = Self {
        len: 0,
        count: 0,
        items: Zeroed::ZERO,
    };
}

impl<M: Counts> Map<M> {
    #[inline(always)]
    pub fn items(&self) -> &[Mapped] {
        self.items
            .get(..usize::from(self.count))
            .unwrap_or_default()
    }

    /// The payload of the present values. One that cannot be read goes as zero.
    #[inline]
    pub fn sample(&self, dictionary: &impl Dictionary) -> u64 {
        let mut payload: u64 = 0;
        for item in self.items() {
            if let Some(&entry) = dictionary.entries().get(usize::from(item.position)) {
                let raw: u64 = dictionary
                    .get(entry)
                    .unwrap_or_else(|_| leading_bytes(dictionary, entry));
                payload |= raw
                    .wrapping_shl(item.above_value.into())
                    .wrapping_shr(item.above_field.into());
            }
        }
        payload
    }

    /// Resolves the mapping of the PDO at `index`, as it would be with `count` entries.
    pub fn resolve(
        &mut self,
        dictionary: &impl Dictionary,
        index: u16,
        count: Option<u32>,
    ) -> Result<(), AbortCode> {
        let mut free_bits: u8 = 64;
        (self.len, self.count) = (0, 0);
        for sub in 0..count
            .unwrap_or_else(|| dictionary.setting(index | MAPPING, 0))
            .min(255) as u8
        {
            let mapping = Mapping::from_raw(
                dictionary
                    .parameter(index | MAPPING, sub + 1)
                    .ok_or(AbortCode::PDO_TOO_LONG)?,
            );
            if mapping.bits() == 0 {
                continue;
            }
            free_bits = free_bits
                .checked_sub(mapping.bits())
                .ok_or(AbortCode::PDO_TOO_LONG)?;
            if !mapping.is_dummy() {
                let position: u16 = locate(dictionary, direction(index), mapping, false)? as u16;
                let item: &mut Mapped = self
                    .items
                    .get_mut(usize::from(self.count))
                    .ok_or(AbortCode::PDO_TOO_LONG)?;
                *item = Mapped {
                    position,
                    above_value: 64 - mapping.bits(),
                    above_field: free_bits,
                };
                self.count += 1;
            }
        }
        self.len = 8 - free_bits / 8;
        Ok(())
    }
}

#[cold]
fn leading_bytes(dictionary: &impl Dictionary, entry: Entry) -> u64 {
    dictionary.get_bytes(entry).map_or(0, gather)
}

/// Vets one entry as it is written. Zero clears it.
pub(super) fn vet_entry(
    dictionary: &impl Dictionary,
    direction: Direction,
    raw: u32,
) -> Result<(), AbortCode> {
    let mapping = Mapping::from_raw(raw);
    if raw == 0 || (mapping.is_dummy() && (1..=64).contains(&mapping.bits())) {
        Ok(())
    } else if mapping.is_dummy() {
        Err(AbortCode::NOT_MAPPABLE)
    } else {
        locate(dictionary, direction, mapping, true).map(drop)
    }
}

/// The position of the entry that `mapping` names, if its rights and length suit. Only a `new`
/// mapping needs the entry to be marked mappable: vendors' defaults often map what is not.
fn locate(
    dictionary: &impl Dictionary,
    direction: Direction,
    mapping: Mapping,
    new: bool,
) -> Result<u32, AbortCode> {
    let position: usize = dictionary
        .position(mapping.address())
        .or(Err(AbortCode::NO_OBJECT))?;
    let entry: Entry = *dictionary
        .entries()
        .get(position)
        .ok_or(AbortCode::NO_OBJECT)?;
    let (bits, width) = (usize::from(mapping.bits()), 8 * entry.size().unwrap_or(8));
    let suits: bool = match (entry.data_type(), entry.size()) {
        (DataType::Real32 | DataType::Real64, _) => bits == width,
        (_, size) => (1..=width).contains(&bits) && (size.is_some() || bits.is_multiple_of(8)),
    };
    let has_rights: bool = match direction {
        Direction::Receive => entry.access().is_writable(),
        Direction::Transmit => entry.access().is_readable(),
    };
    if suits && has_rights && (!new || entry.is_mappable(direction)) && position <= 0xFFFF {
        Ok(position as u32)
    } else {
        Err(AbortCode::NOT_MAPPABLE)
    }
}
