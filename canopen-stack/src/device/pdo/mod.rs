//! Process data objects: 1400h-1BFFh. What RPDOs and TPDOs have in common is here.

mod mapping;
mod receive;
mod transmit;

use canopen_proto::{
    CobId, Frame,
    pdo::{Direction, TransmissionType},
    sdo::AbortCode,
};

use self::mapping::Map;
use super::{
    Device, Node,
    agenda::Timer,
    filter::Route,
    memory::Zeroed,
    parameters::{Parameters, suits},
    storage::Storage,
};

/// The bit by which a mapping parameter's index differs from its communication parameter's.
const MAPPING: u16 = 0x200;

/// The bit that only the indices of TPDOs have.
const TRANSMIT: u16 = 0x800;

/// An RPDO or a TPDO. One type for both lets them share the code that configures them.
#[repr(C)]
pub(super) struct PdoState<D: Device> {
    /// What is going on: see `receive` and `transmit`.
    status: u8,
    /// For an RPDO, the events not yet polled. For a TPDO of type 0, whether an event waits for the
    /// next SYNC; of type 252, whether there is a sample.
    marks: u8,
    kind: TransmissionType,
    /// The SYNCs until a TPDO's next cyclic sample. Zero for other types, and until the start value.
    countdown: u8,
    sync_start: u8,
    /// Whether frames come in on the identifier: an RPDO's data, or requests for a TPDO.
    listens: bool,
    pub index: u16,
    timer_ms: u16,
    inhibit_100us: u16,
    /// The identifier and length, with the latest sample or the data that waits for SYNC.
    frame: Frame,
    /// A TPDO's period, or an RPDO's timeout from its first frame on.
    timer: Timer,
    inhibit: Timer,
    map: Map<D>,
}

impl<D: Device> Zeroed for PdoState<D> {
    const ZERO: Self = Self {
        status: 0,
        marks: 0,
        kind: TransmissionType::SYNC_ACYCLIC,
        countdown: 0,
        sync_start: 0,
        listens: false,
        index: 0,
        timer_ms: 0,
        inhibit_100us: 0,
        frame: Route::OFF.frame(0, 0),
        timer: Timer::OFF,
        inhibit: Timer::OFF,
        map: Map::ZERO,
    };
}

#[inline(always)]
fn direction(index: u16) -> Direction {
    if index & TRANSMIT == 0 {
        Direction::Receive
    } else {
        Direction::Transmit
    }
}

/// Vets a write to a PDO's parameters.
///
/// A mapping changes by the procedure of CiA 301: disable the PDO, clear the count, write the
/// entries, set the count. A step that the dictionary does not allow is not required.
pub(super) fn vet<D: Device>(
    dictionary: &D,
    index: u16,
    sub: u8,
    old: u32,
    new: u32,
) -> Result<(), AbortCode> {
    let pdo: u16 = index & !MAPPING;
    let is_enabled: bool = dictionary.cob_id(pdo, 1).is_enabled();
    let is_locked: bool = is_enabled && dictionary.is_writable(pdo, 1);
    let (old_id, new_id) = (CobId::from_raw(old), CobId::from_raw(new));
    let transmits: bool = direction(pdo) == Direction::Transmit;
    let count: u32 = match (index == pdo, sub) {
        (true, 1) if !suits(old_id, new_id) => return Err(AbortCode::INVALID_VALUE),
        (true, 1) if !is_enabled && new_id.is_enabled() => dictionary.setting(pdo | MAPPING, 0),
        (true, 2) if !TransmissionType::from_raw(new as u8).is_valid_for(direction(pdo)) => {
            return Err(AbortCode::INVALID_VALUE);
        }
        (true, 3 | 6) if transmits && ((is_locked && old != new) || (sub == 6 && new > 240)) => {
            return Err(AbortCode::INVALID_VALUE);
        }
        (true, _) => return Ok(()),
        _ if is_locked => return Err(AbortCode::UNSUPPORTED_ACCESS),
        (_, 0) => new,
        _ if dictionary.setting(index, 0) != 0 && dictionary.is_writable(index, 0) => {
            return Err(AbortCode::UNSUPPORTED_ACCESS);
        }
        _ => return mapping::vet_entry(dictionary, pdo, new),
    };
    let mut trial: Map<D> = Map::ZERO;
    trial.resolve(dictionary, pdo, count).map(drop)
}

impl<D: Device> PdoState<D> {
    #[inline(always)]
    fn route(&self) -> Route {
        Route::of(&self.frame)
    }

    pub fn incoming(&self) -> Option<Route> {
        self.listens.then_some(self.route())
    }

    /// Reads the parameters. Returns whether the PDO is as good as new.
    #[inline(never)]
    fn configure(&mut self, dictionary: &D) -> bool {
        let index: u16 = self.index;
        self.sync_start = dictionary.setting(index, 6) as u8;
        self.timer_ms = dictionary.short_setting(index, 5);
        self.inhibit_100us = dictionary.short_setting(index, 3);
        if self.inhibit_100us == 0 {
            self.inhibit = Timer::OFF;
        }
        // Without a usable mapping a PDO counts as disabled.
        let len: usize = self
            .map
            .resolve(dictionary, index, dictionary.setting(index | MAPPING, 0))
            .unwrap_or(0);
        let id: CobId = if len != 0 {
            dictionary.cob_id(index, 1)
        } else {
            CobId::DISABLED
        };
        self.listens = id.allows_rtr() || direction(index) == Direction::Receive;
        let route = Route::new(id);
        let is_new: bool = (route, len) != (self.route(), self.frame.dlc());
        if is_new {
            self.frame = route.frame(0, len);
        }
        let kind = TransmissionType::from_raw(dictionary.parameter(index, 2).unwrap_or(255) as u8);
        is_new | (core::mem::replace(&mut self.kind, kind) != kind)
    }
}

/// When cyclic TPDOs begin to count SYNCs.
#[derive(Clone, Copy, PartialEq)]
enum Start {
    /// The node is not Operational.
    Never,
    AtOnce,
    /// SYNC has a counter, so a start value applies.
    AtStartValue,
}

impl<D: Device, S: Storage> Node<D, S> {
    /// After a write to `index`, or with zero to everything.
    pub(super) fn configure_pdos(&mut self, index: u16) {
        self.restart_each(index & !MAPPING, true);
    }

    /// After a change of state: PDOs begin afresh, or end.
    pub(super) fn restart_pdos(&mut self) {
        self.restart_each(0, false);
    }

    fn restart_each(&mut self, only: u16, configures: bool) {
        if self.rpdos.is_empty() && self.tpdos.is_empty() {
            return;
        }
        let start: Start = match self.sync.first() {
            _ if !self.is_operational() => Start::Never,
            Some(sync) if sync.has_counter() => Start::AtStartValue,
            _ => Start::AtOnce,
        };
        for position in 0..self.rpdos.len() + self.tpdos.len() {
            let tpdo: Option<usize> = position.checked_sub(self.rpdos.len());
            let pdo = match tpdo {
                Some(position) => self.tpdos.get_mut(position),
                None => self.rpdos.get_mut(position),
            };
            let Some(pdo) = pdo.filter(|pdo| only == 0 || only == pdo.index) else {
                continue;
            };
            let mut afresh: bool = true;
            if configures {
                afresh = pdo.configure(&self.dictionary);
                self.agenda
                    .listen(&mut self.filter, pdo.incoming().unwrap_or(Route::OFF));
            }
            if let Some(position) = tpdo {
                if let Some(word) = self.synced.get_mut(position / 32).filter(|_| afresh) {
                    *word &= !(1 << (position % 32));
                }
                pdo.restart_tpdo(&mut self.agenda, start, afresh);
            } else {
                (pdo.status, pdo.timer) = (0, Timer::OFF);
            }
        }
        self.update_rpdo_faults();
        self.wake_tpdos();
    }
}
