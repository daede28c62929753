//! A PDO's mapping, resolved when it is written so that a frame needs no look-up.

use canopen_od::{__support::Place, Dictionary, Entry};
use canopen_proto::{
    pdo::{Direction, Field, Mapping},
    sdo::AbortCode,
    value::DataType,
};

use crate::device::{memory::Zeroed, parameters::Parameters};

impl Zeroed for Place {
    const ZERO: Self = Self {
        position: 0,
        field: Field::START,
    };
}

/// Resolves the mapping parameter at `index`, as it would be with `count` entries, and returns the
/// payload's length. `places` gets as many of the values' places as it has room for, and then one of no
/// bits. Gaps have no place.
pub(super) fn resolve(
    dictionary: &impl Dictionary,
    index: u16,
    count: u32,
    places: &mut [Place],
) -> Result<u8, AbortCode> {
    let (mut field, mut places) = (Field::START, places.iter_mut());
    for sub in 0..count.min(255) {
        let raw = dictionary.parameter(index, sub as u8 + 1);
        let mapping = Mapping::from_raw(raw.ok_or(AbortCode::PDO_TOO_LONG)?);
        field = field.next(mapping.bits()).ok_or(AbortCode::PDO_TOO_LONG)?;
        if mapping.bits() != 0 && !mapping.is_dummy() {
            let position = locate(dictionary, index, mapping, false)?;
            if let Some(place) = places.next() {
                *place = Place { position, field };
            }
        }
    }
    if let Some(end) = places.next() {
        end.field = Field::START;
    }
    Ok(field.payload_len() as u8)
}

/// That of the PDO which has a parameter at `index`.
#[inline(always)]
pub(super) fn direction(index: u16) -> Direction {
    if index < 0x1800 {
        Direction::Receive
    } else {
        Direction::Transmit
    }
}

/// Vets one entry of the mapping parameter at `index` as it is written. Zero clears it.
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

/// The position of the entry that `mapping` names, if its rights and length fit the PDO at `index`.
/// Only a new mapping needs the entry to be marked mappable: vendors' defaults often map what is not.
#[inline]
fn locate(
    dictionary: &impl Dictionary,
    index: u16,
    mapping: Mapping,
    is_new: bool,
) -> Result<u16, AbortCode> {
    let position = dictionary.position(mapping.address()).unwrap_or(usize::MAX);
    let entry: &Entry = (dictionary.entries().get(position)).ok_or(AbortCode::NO_OBJECT)?;
    let (bits, width) = (usize::from(mapping.bits()), 8 * entry.size().unwrap_or(8));
    // A float is mapped whole, and a string in bytes. Both steps are powers of two.
    let step = match (entry.data_type(), entry.size()) {
        (_, None) => 8,
        (DataType::Real32 | DataType::Real64, _) => width,
        _ => 1,
    };
    let has_rights = match direction(index) {
        Direction::Receive => entry.access().is_writable(),
        Direction::Transmit => entry.access().is_readable(),
    };
    let fits = bits.wrapping_sub(1) < width && bits & (step - 1) == 0;
    let is_mappable = fits && has_rights && (!is_new || entry.is_mappable(direction(index)));
    let position = u16::try_from(position).ok().filter(|_| is_mappable);
    position.ok_or(AbortCode::NOT_MAPPABLE)
}
