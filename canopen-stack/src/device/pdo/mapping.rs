//! A PDO's mapping, resolved when it is written so that a frame needs no look-up.

use canopen_od::{Dictionary, Entry};
use canopen_proto::{
    pdo::Mapping,
    sdo::AbortCode,
    value::{DataType, Kind},
};

use super::{TO_MAPPING, direction};
use crate::device::{
    Device, Node,
    memory::{Counts, Many},
    storage::Storage,
};

/// A value's place in the table and in the payload.
#[derive(Clone, Copy, Default)]
pub(super) struct Mapped {
    position: u16,
    /// The shift that leaves only the mapped bits of the value, at the top of a word.
    above_value: u8,
    /// The shift from there down to their place in the payload.
    above_field: u8,
}

impl Mapped {
    /// The entry, with its part of `payload` in raw form.
    pub fn unpack(self, dictionary: &impl Dictionary, payload: u64) -> Option<(Entry, u64)> {
        let entry: Entry = *dictionary.entries().get(usize::from(self.position))?;
        let top: u64 = payload.wrapping_shl(self.above_field.into());
        let raw: u64 = top.wrapping_shr(self.above_value.into());
        Some(match entry.size() {
            Some(size) if entry.data_type().kind() == Kind::Signed => {
                let extended: u64 = (top as i64).wrapping_shr(self.above_value.into()) as u64;
                (
                    entry,
                    extended & u64::MAX.wrapping_shr(64 - 8 * size as u32),
                )
            }
            _ => (entry, raw),
        })
    }

    pub fn bytes(self) -> usize {
        8 - usize::from(self.above_value / 8)
    }
}

pub(super) struct Map<M: Counts> {
    /// The payload's length in bytes.
    pub len: u8,
    count: u8,
    /// Gaps have no item.
    items: Many<M::Mapped, Mapped>,
}

impl<M: Counts> Default for Map<M> {
    fn default() -> Self {
        Self {
            len: 0,
            count: 0,
            items: Default::default(),
        }
    }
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
}

#[cold]
fn leading_bytes(dictionary: &impl Dictionary, entry: Entry) -> u64 {
    let bytes: &[u8] = dictionary.get_bytes(entry).unwrap_or_default();
    bytes
        .iter()
        .take(8)
        .rev()
        .fold(0, |raw, &byte| raw << 8 | u64::from(byte))
}

impl<D: Device, S: Storage> Node<D, S> {
    /// The procedure of CiA 301: disable the PDO, clear the count, write the entries, set the count.
    /// A step that the dictionary does not allow is not required.
    pub(in crate::device) fn vet_mapping(
        &self,
        index: u16,
        sub: u8,
        value: u32,
    ) -> Result<(), AbortCode> {
        let counted: bool = self.setting(index, 0) != 0 && self.is_writable(index, 0);
        let pdo: u16 = index - TO_MAPPING;
        match sub {
            _ if self.is_locked(pdo) => Err(AbortCode::UNSUPPORTED_ACCESS),
            0 => self.resolve_map(pdo, Some(value)).map(drop),
            _ if counted => Err(AbortCode::UNSUPPORTED_ACCESS),
            _ if value == 0 => Ok(()),
            _ => match self.locate(Mapping::from_raw(value))? {
                Some((_, entry)) if !entry.is_mappable(direction(index)) => {
                    Err(AbortCode::NOT_MAPPABLE)
                }
                _ => Ok(()),
            },
        }
    }

    /// Resolves the mapping of the PDO at `index`, as it would be with `count` entries.
    pub(super) fn resolve_map(
        &self,
        index: u16,
        count: Option<u32>,
    ) -> Result<Map<D::Memory>, AbortCode> {
        let mut map: Map<D::Memory> = Map::default();
        let mut end: u32 = 0;
        for sub in 0..count
            .unwrap_or_else(|| self.setting(index + TO_MAPPING, 0))
            .min(255) as u8
        {
            let mapping = Mapping::from_raw(
                self.parameter(index + TO_MAPPING, sub + 1)
                    .ok_or(AbortCode::PDO_TOO_LONG)?,
            );
            if mapping.bits() == 0 {
                continue;
            }
            end += u32::from(mapping.bits());
            let above_field: u8 = 64_u32.checked_sub(end).ok_or(AbortCode::PDO_TOO_LONG)? as u8;
            if let Some((position, _)) = self.locate(mapping)? {
                let item: &mut Mapped = map
                    .items
                    .get_mut(usize::from(map.count))
                    .ok_or(AbortCode::PDO_TOO_LONG)?;
                *item = Mapped {
                    position,
                    above_value: 64 - mapping.bits(),
                    above_field,
                };
                map.count += 1;
            }
        }
        map.len = end.div_ceil(8) as u8;
        Ok(map)
    }

    /// The position and entry that `mapping` names, if its length suits them; `None` for a gap.
    fn locate(&self, mapping: Mapping) -> Result<Option<(u16, Entry)>, AbortCode> {
        let bits: usize = mapping.bits().into();
        let mut found: Option<(u16, Entry)> = None;
        let suits: bool = if mapping.is_dummy() {
            (1..=64).contains(&bits)
        } else {
            let position: usize = self
                .dictionary
                .position(mapping.address())
                .or(Err(AbortCode::NO_OBJECT))?;
            let entry: Entry = *self
                .dictionary
                .entries()
                .get(position)
                .ok_or(AbortCode::NO_OBJECT)?;
            found = Some((position.try_into().or(Err(AbortCode::NOT_MAPPABLE))?, entry));
            match (entry.data_type(), entry.size()) {
                (DataType::Real32 | DataType::Real64, Some(size)) => bits == 8 * size,
                (_, Some(size)) => (1..=8 * size).contains(&bits),
                (_, None) => (1..=64).contains(&bits) && bits.is_multiple_of(8),
            }
        };
        if suits {
            Ok(found)
        } else {
            Err(AbortCode::NOT_MAPPABLE)
        }
    }
}
