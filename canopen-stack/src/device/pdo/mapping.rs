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
    #[inline(always)]
    pub fn entry<'a>(&self, dictionary: &'a D) -> Option<&'a Entry> {
        dictionary.entries().get(usize::from(self.place.position))
    }

    /// The entry's part of `payload`, in raw form.
    #[inline(always)]
    pub fn unpack(&self, entry: Entry, payload: u64) -> u64 {
        let above_value: u32 = 64 - u32::from(self.place.bits);
        let top: u64 = payload.wrapping_shl(above_value - u32::from(self.place.offset));
        // Moving the field down within the entry's width, a negative number fills up with ones.
        let above_entry: u32 = 64 - 8 * entry.size().unwrap_or(8) as u32;
        let is_negative: bool = entry.data_type().kind() == Kind::Signed && (top as i64) < 0;
        let fill: u64 = if is_negative { u64::MAX } else { 0 };
        (top ^ fill).wrapping_shr(above_value) ^ fill.wrapping_shr(above_entry)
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
    pub fn resolve(&mut self, dictionary: &D, index: u16, count: u32) -> Result<usize, AbortCode> {
        let mut end: usize = 0;
        let mut items = self.0.iter_mut();
        for sub in 0..count.min(255) {
            let raw: Option<u32> = dictionary.parameter(index | MAPPING, sub as u8 + 1);
            let mapping = Mapping::from_raw(raw.ok_or(AbortCode::PDO_TOO_LONG)?);
            let (offset, bits) = (end as u8, mapping.bits());
            end += usize::from(bits);
            if end > 64 {
                return Err(AbortCode::PDO_TOO_LONG);
            }
            if bits != 0 && !mapping.is_dummy() {
                let position: usize = locate(dictionary, index, mapping, false)?;
                let sampler: fn(&D, &Place) -> u64 = match dictionary.entries().get(position) {
                    Some(&entry) if entry.size() == Some(usize::from(bits / 8)) => {
                        dictionary.sampler(entry)
                    }
                    _ => canopen_od::__support::sample,
                };
                *items.next().ok_or(AbortCode::PDO_TOO_LONG)? = Mapped {
                    sampler: Some(sampler),
                    place: Place {
                        position: position as u16,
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

/// Vets one entry of the PDO at `index` as it is written. Zero clears it.
pub(super) fn vet_entry(
    dictionary: &impl Dictionary,
    index: u16,
    raw: u32,
) -> Result<(), AbortCode> {
    let mapping = Mapping::from_raw(raw);
    if raw == 0 || (mapping.is_dummy() && matches!(mapping.bits(), 1..=64)) {
        Ok(())
    } else if mapping.is_dummy() {
        Err(AbortCode::NOT_MAPPABLE)
    } else {
        locate(dictionary, index, mapping, true).map(drop)
    }
}

/// The position of the entry that `mapping` names, if its rights and length suit the PDO at `index`.
/// Only a `new` mapping needs the entry to be marked mappable: vendors' defaults often map what is not.
#[inline]
fn locate(
    dictionary: &impl Dictionary,
    index: u16,
    mapping: Mapping,
    new: bool,
) -> Result<usize, AbortCode> {
    let position: usize = dictionary.position(mapping.address()).unwrap_or(usize::MAX);
    let entry: &Entry = dictionary
        .entries()
        .get(position)
        .ok_or(AbortCode::NO_OBJECT)?;
    let (bits, width) = (usize::from(mapping.bits()), 8 * entry.size().unwrap_or(8));
    // A float is mapped whole, and a string in bytes. Both steps are powers of two.
    let step: usize = match (entry.data_type(), entry.size()) {
        (_, None) => 8,
        (DataType::Real32 | DataType::Real64, _) => width,
        _ => 1,
    };
    let (has_rights, is_marked) = match direction(index) {
        Direction::Receive => (
            entry.access().is_writable(),
            entry.is_mappable(Direction::Receive),
        ),
        Direction::Transmit => (
            entry.access().is_readable(),
            entry.is_mappable(Direction::Transmit),
        ),
    };
    let suits: bool = bits.wrapping_sub(1) < width && bits & (step - 1) == 0;
    if suits && has_rights && (is_marked || !new) && position <= 0xFFFF {
        Ok(position)
    } else {
        Err(AbortCode::NOT_MAPPABLE)
    }
}
