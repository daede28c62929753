//! A PDO's mapping, resolved when it is written so that a frame needs no look-up.

use canopen_od::{__support::Place, Dictionary, Entry};
use canopen_proto::{
    pdo::{Direction, Field, Mapping},
    sdo::AbortCode,
    value::DataType,
};

use crate::device::{
    memory::{Counts, Many, Zeroed},
    parameters::Parameters,
};

impl Zeroed for Place {
    const ZERO: Self = Self {
        position: 0,
        field: Field::START,
    };
}

/// The places of a PDO's values in the table and in the payload. Gaps have none.
pub(super) struct Map<M: Counts> {
    /// The payload's, in bytes. Without a usable mapping it is zero.
    pub len: u8,
    count: u8,
    places: Many<M::Mapped, Place>,
}

impl<M: Counts> Zeroed for Map<M> {
    const ZERO: Self = Self {
        len: 0,
        count: 0,
        places: Zeroed::ZERO,
    };
}

impl<M: Counts> Map<M> {
    #[inline(always)]
    pub fn place(&self, number: usize) -> Option<Place> {
        let place = self.places.get(number).copied();
        place.filter(|_| number < self.count.into())
    }

    /// Resolves the mapping parameter at `index`, as it would be with `count` entries.
    pub fn resolve(
        &mut self,
        dictionary: &impl Dictionary,
        index: u16,
        count: u32,
    ) -> Result<(), AbortCode> {
        const TOO_LONG: AbortCode = AbortCode::PDO_TOO_LONG;
        let mut field = Field::START;
        (self.len, self.count) = (0, 0);
        for sub in 0..count.min(255) {
            let raw = dictionary.parameter(index, sub as u8 + 1);
            let mapping = Mapping::from_raw(raw.ok_or(TOO_LONG)?);
            field = field.next(mapping.bits()).ok_or(TOO_LONG)?;
            if mapping.bits() != 0 && !mapping.is_dummy() {
                let position = locate(dictionary, index, mapping, false)?;
                let place = self.places.get_mut(usize::from(self.count));
                *place.ok_or(TOO_LONG)? = Place { position, field };
                self.count += 1;
            }
        }
        self.len = field.payload_len() as u8;
        Ok(())
    }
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
