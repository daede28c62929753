//! A PDO's mapping, resolved when it is written so that a frame needs no look-up.

use canopen_od::{__support::Place, Dictionary, Entry};
use canopen_proto::{
    pdo::{Direction, Mapping},
    sdo::AbortCode,
    value::{DataType, Kind},
};

use super::{MAPPING, direction};
use crate::device::{
    Device,
    memory::{Counts, Many, Zeroed},
    parameters::Parameters,
};

/// A value's place in the table and in the payload.
pub(super) struct Mapped<D> {
    /// `None` from the end of the mapping on.
    sampler: Option<fn(&D, &Place) -> u64>,
    place: Place,
}

impl<D> Zeroed for Mapped<D> {
    const ZERO: Self = Self {
        sampler: None,
        place: Place {
            position: 0,
            bits: 0,
            offset: 0,
        },
    };
}

impl<D: Dictionary> Mapped<D> {
    /// The entry, with its part of `payload` in raw form.
    #[inline]
    pub fn unpack(&self, dictionary: &D, payload: u64) -> Option<(Entry, u64)> {
        let entry: Entry = *dictionary.entries().get(usize::from(self.place.position))?;
        let above_value: u32 = 64 - u32::from(self.place.bits);
        let top: u64 = payload.wrapping_shl(above_value - u32::from(self.place.offset));
        // Moving the field down within the entry's width, a negative number fills up with ones.
        let above_entry: u32 = 64 - 8 * entry.size().unwrap_or(8) as u32;
        let fill: u64 = if entry.data_type().kind() == Kind::Signed && (top as i64) < 0 {
            u64::MAX
        } else {
            0
        };
        Some((
            entry,
            (top ^ fill).wrapping_shr(above_value) ^ fill.wrapping_shr(above_entry),
        ))
    }

    pub fn bytes(&self) -> usize {
        usize::from(self.place.bits / 8)
    }
}

/// Gaps have no item.
pub(super) struct Map<D: Device>(Many<<D::Memory as Counts>::Mapped, Mapped<D>>);

impl<D: Device> Zeroed for Map<D> {
    const ZERO: Self = Self(Zeroed::ZERO);
}

impl<D: Device> Map<D> {
    #[inline(always)]
    pub fn item(&self, position: usize) -> Option<&Mapped<D>> {
        self.0.get(position).filter(|item| item.sampler.is_some())
    }

    /// The payload of the present values.
    #[inline(always)]
    pub fn sample(&self, dictionary: &D) -> u64 {
        let mut payload: u64 = 0;
        for item in self.0.iter() {
            let Some(sampler) = item.sampler else { break };
            payload |= sampler(dictionary, &item.place).wrapping_shl(item.place.offset.into());
        }
        payload
    }

    /// Resolves the mapping of the PDO at `index`, as it would be with `count` entries. Returns
    /// the length of its payload.
    pub fn resolve(
        &mut self,
        dictionary: &D,
        index: u16,
        count: Option<u32>,
    ) -> Result<u8, AbortCode> {
        let mut end: u8 = 0;
        let mut items = self.0.iter_mut();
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
            let (offset, bits) = (end, mapping.bits());
            if bits > 64 - offset {
                return Err(AbortCode::PDO_TOO_LONG);
            }
            end += bits;
            if !mapping.is_dummy() {
                let (position, entry) = locate(dictionary, direction(index), mapping, false)?;
                let is_whole: bool = entry.size() == Some(usize::from(bits / 8));
                let sampler = Some(if is_whole {
                    dictionary.sampler(entry)
                } else {
                    canopen_od::__support::sample
                });
                *items.next().ok_or(AbortCode::PDO_TOO_LONG)? = Mapped {
                    sampler,
                    place: Place {
                        position,
                        bits,
                        offset,
                    },
                };
            }
        }
        if let Some(unused) = items.next() {
            unused.sampler = None;
        }
        Ok(end.div_ceil(8))
    }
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

/// The position and the entry that `mapping` names, if its rights and length suit. Only a `new`
/// mapping needs the entry to be marked mappable: vendors' defaults often map what is not.
#[inline]
fn locate(
    dictionary: &impl Dictionary,
    direction: Direction,
    mapping: Mapping,
    new: bool,
) -> Result<(u16, Entry), AbortCode> {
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
        Ok((position as u16, entry))
    } else {
        Err(AbortCode::NOT_MAPPABLE)
    }
}
