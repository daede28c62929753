//! What the parameters of RPDOs and TPDOs have in common.

use canopen_od::{__support::Place, Dictionary};
use canopen_proto::{
    CobId,
    pdo::{Direction, TransmissionType},
    sdo::AbortCode,
};

use super::mapping::{direction, resolve, vet_entry};
use crate::device::{
    Device,
    memory::Zeroed,
    mpdo,
    parameters::{Changed, Parameters, Proposal, require},
    route::Route,
};

/// The bit by which a mapping parameter's index differs from its communication parameter's.
pub(super) const MAPPING: u16 = 0x200;

/// The communication parameter of one PDO.
#[derive(Clone, Copy)]
pub(super) struct Communication {
    pub index: u16,
    pub kind: TransmissionType,
    /// False as well without a usable mapping.
    pub is_enabled: bool,
    /// The payload's, in bytes.
    pub len: u8,
    pub timer_ms: u16,
    /// Also while it is disabled.
    pub route: Route,
}

impl Zeroed for Communication {
    const ZERO: Self = Self {
        index: 0,
        kind: TransmissionType::SYNC_ACYCLIC,
        is_enabled: false,
        len: 0,
        timer_ms: 0,
        route: Route::OFF,
    };
}

impl Communication {
    #[inline(always)]
    pub fn is_among(&self, changed: Changed) -> bool {
        changed.includes(|index| index & !MAPPING == self.index)
    }

    /// Reads this and the mapping, and returns the COB-ID.
    pub fn read(&mut self, dictionary: &impl Dictionary, places: &mut [Place]) -> CobId {
        let (index, id) = (self.index, dictionary.cob_id(self.index, 1));
        let count = dictionary.setting(index | MAPPING, 0);
        self.len = resolve(dictionary, index | MAPPING, count, places).unwrap_or(0);
        self.kind = TransmissionType::from_raw(dictionary.parameter(index, 2).unwrap_or(255) as u8);
        self.timer_ms = dictionary.short_setting(index, 5);
        self.route = Route::new(id.with_enabled(true));
        self.is_enabled = id.is_enabled() && self.route.is_on() && self.len != 0;
        id
    }
}

/// Vets a write to a PDO's parameters.
///
/// A mapping changes in four steps: disable the PDO, clear the count, write the entries, set the
/// count. A step that the dictionary does not allow is not required.
pub(super) fn vet<D: Device>(dictionary: &D, write: &Proposal) -> Result<(), AbortCode> {
    let &Proposal {
        index,
        sub,
        old,
        new,
    } = write;
    let pdo = index & !MAPPING;
    let is_enabled = dictionary.cob_id(pdo, 1).is_enabled();
    let is_locked = is_enabled & dictionary.is_writable(pdo, 1);
    let count = match (index == pdo, sub) {
        (true, 1) => {
            write.vet_cob_id()?;
            if is_enabled || !CobId::from_raw(new).is_enabled() {
                return Ok(());
            }
            dictionary.setting(pdo | MAPPING, 0)
        }
        (true, 2) => {
            return require(TransmissionType::from_raw(new as u8).is_valid_for(direction(pdo)));
        }
        (true, 3 | 6) if direction(pdo) == Direction::Transmit => {
            return require((!is_locked || old == new) && (sub == 3 || new <= 240));
        }
        (true, _) => return Ok(()),
        _ if is_locked => return Err(AbortCode::UNSUPPORTED_ACCESS),
        (_, 0) => new,
        _ if dictionary.setting(index, 0) != 0 && dictionary.is_writable(index, 0) => {
            return Err(AbortCode::UNSUPPORTED_ACCESS);
        }
        _ => return vet_entry(dictionary, index, new),
    };
    if mpdo::claims::<D>(|| count) {
        return Ok(());
    }
    resolve(dictionary, pdo | MAPPING, count, &mut []).map(drop)
}
