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
    Device, Node, agenda::Timer, filter::Route, memory::Zeroed, parameters::Parameters,
    storage::Storage,
};

/// The bit by which a mapping parameter's index differs from its communication parameter's.
const MAPPING: u16 = 0x200;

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
        frame: Route::OFF.blank(0),
        timer: Timer::OFF,
        inhibit: Timer::OFF,
        map: Map::ZERO,
    };
}

fn direction(index: u16) -> Direction {
    if index < 0x1800 {
        Direction::Receive
    } else {
        Direction::Transmit
    }
}

/// Vets a write to a PDO's parameters, but for the rules that all COB-IDs share.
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
    let mut trial: Map<D> = Map::ZERO;
    let valid: bool = match (index == pdo, sub) {
        (true, 1) if !is_enabled && CobId::from_raw(new).is_enabled() => {
            return trial.resolve(dictionary, pdo, None).map(drop);
        }
        (true, 2) => TransmissionType::from_raw(new as u8).is_valid_for(direction(pdo)),
        (true, 3 | 6) if direction(pdo) == Direction::Transmit => {
            (old == new || !is_locked) && (sub == 3 || new <= 240)
        }
        (true, _) => true,
        _ if is_locked => return Err(AbortCode::UNSUPPORTED_ACCESS),
        (_, 0) => return trial.resolve(dictionary, pdo, Some(new)).map(drop),
        _ if dictionary.setting(index, 0) != 0 && dictionary.is_writable(index, 0) => {
            return Err(AbortCode::UNSUPPORTED_ACCESS);
        }
        _ => return mapping::vet_entry(dictionary, direction(pdo), new),
    };
    if valid {
        Ok(())
    } else {
        Err(AbortCode::INVALID_VALUE)
    }
}

impl<D: Device> PdoState<D> {
    #[inline(always)]
    fn route(&self) -> Route {
        Route::of(&self.frame)
    }

    pub fn incoming(&self) -> Option<Route> {
        self.listens.then_some(self.route())
    }

    /// Reads the parameters. Returns the route to listen on, and whether the PDO is as good as new.
    fn configure(&mut self, dictionary: &D) -> (Route, bool) {
        let (index, old_kind) = (self.index, self.kind);
        // Without a usable mapping a PDO counts as disabled.
        let len: u8 = self.map.resolve(dictionary, index, None).unwrap_or(0);
        let id: CobId = if len != 0 {
            dictionary.cob_id(index, 1)
        } else {
            CobId::DISABLED
        };
        let route = Route::new(id);
        let is_new: bool = (route, usize::from(len)) != (self.route(), self.frame.dlc());
        if is_new {
            self.frame = route.blank(len);
        }
        self.listens = id.allows_rtr() || direction(index) == Direction::Receive;
        self.kind = TransmissionType::from_raw(dictionary.parameter(index, 2).unwrap_or(255) as u8);
        self.inhibit_100us = dictionary.short_setting(index, 3);
        self.timer_ms = dictionary.short_setting(index, 5);
        self.sync_start = dictionary.setting(index, 6) as u8;
        if self.inhibit_100us == 0 {
            self.inhibit = Timer::OFF;
        }
        (
            if self.listens { route } else { Route::OFF },
            is_new || self.kind != old_kind,
        )
    }
}

/// What decides how a TPDO starts.
#[derive(Clone, Copy)]
struct Conditions {
    is_operational: bool,
    sync_has_counter: bool,
}

impl<D: Device, S: Storage> Node<D, S> {
    /// After a write to `written`, or to everything.
    pub(super) fn configure_pdos(&mut self, written: Option<u16>) {
        self.restart_each(written.map(|index| index & !MAPPING), true);
    }

    /// After a change of state: PDOs begin afresh, or end.
    pub(super) fn restart_pdos(&mut self) {
        self.restart_each(None, false);
    }

    fn restart_each(&mut self, only: Option<u16>, configures: bool) {
        if self.rpdos.is_empty() && self.tpdos.is_empty() {
            return;
        }
        let sync_has_counter: bool = self.sync.first().is_some_and(|sync| sync.has_counter());
        let conditions = Conditions {
            is_operational: self.is_operational(),
            sync_has_counter,
        };
        for position in 0..self.rpdos.len() + self.tpdos.len() {
            let tpdo: Option<usize> = position.checked_sub(self.rpdos.len());
            let pdo = match tpdo {
                Some(position) => self.tpdos.get_mut(position),
                None => self.rpdos.get_mut(position),
            };
            let Some(pdo) = pdo.filter(|pdo| only.is_none_or(|index| index == pdo.index)) else {
                continue;
            };
            let mut afresh: bool = true;
            if configures {
                let incoming: Route;
                (incoming, afresh) = pdo.configure(&self.dictionary);
                self.agenda.listen(&mut self.filter, incoming);
            }
            if let Some(position) = tpdo {
                if let Some(word) = self.synced.get_mut(position / 32).filter(|_| afresh) {
                    *word &= !(1 << (position % 32));
                }
                pdo.restart_tpdo(
                    &mut self.agenda,
                    conditions,
                    afresh,
                    D::OPTIONS.change_detection,
                );
            } else {
                (pdo.status, pdo.timer) = (0, Timer::OFF);
            }
        }
        self.update_rpdo_faults();
        self.wake_tpdos();
    }
}
