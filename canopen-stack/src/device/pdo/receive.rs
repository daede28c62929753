//! RPDOs: 1400h-17FFh.

use canopen_proto::{CobId, Frame, pdo::PdoNumber};

use super::{concerns, mapping::Map};
use crate::{
    Instant,
    device::{
        Device, Event, Node,
        agenda::{Timer, millis},
        emcy::Fault,
        memory::Counts,
        storage::Storage,
    },
};

/// `payload` waits for the next SYNC.
const BUFFERED: u8 = 1 << 0;
const TOO_SHORT: u8 = 1 << 1;
const LATE: u8 = 1 << 2;
const NEWS_RECEIVED: u8 = 1 << 3;
const NEWS_LATE: u8 = 1 << 4;

pub(in crate::device) struct Rpdo<M: Counts> {
    pub id: CobId,
    pub index: u16,
    timeout_ms: u16,
    is_synchronous: bool,
    flags: u8,
    payload: u64,
    /// Runs from the first frame on.
    timer: Timer,
    map: Map<M>,
}

impl<M: Counts> Default for Rpdo<M> {
    fn default() -> Self {
        Self {
            id: CobId::DISABLED,
            index: 0,
            timeout_ms: 0,
            is_synchronous: false,
            flags: 0,
            payload: 0,
            timer: Timer::OFF,
            map: Map::default(),
        }
    }
}

impl<M: Counts> Rpdo<M> {
    /// Of two events, the one that still holds comes last.
    pub fn take_event(&mut self) -> Option<Event> {
        let (_, number) = PdoNumber::from_index(self.index)?;
        let (news, event) = match (self.flags & NEWS_RECEIVED != 0, self.flags & NEWS_LATE != 0) {
            (false, false) => return None,
            (true, late) if !late || self.flags & LATE != 0 => {
                (NEWS_RECEIVED, Event::RpdoReceived(number))
            }
            _ => (NEWS_LATE, Event::RpdoTimeout(number)),
        };
        self.flags &= !news;
        Some(event)
    }

    fn restart(&mut self) {
        self.flags &= NEWS_RECEIVED | NEWS_LATE;
        self.timer = Timer::OFF;
    }
}

impl<D: Device, S: Storage> Node<D, S> {
    pub(in crate::device) fn configure_rpdos(&mut self, written: Option<u16>) {
        for position in 0..self.rpdos.len() {
            let Some(index) = self
                .rpdos
                .get(position)
                .map(|rpdo| rpdo.index)
                .filter(|&index| concerns(written, index))
            else {
                continue;
            };
            let (id, kind, map) = self.resolve_pdo(index);
            let (id, timeout_ms) = (self.listen(id), self.short_setting(index, 5));
            if let Some(rpdo) = self.rpdos.get_mut(position) {
                (rpdo.id, rpdo.timeout_ms, rpdo.is_synchronous, rpdo.map) =
                    (id, timeout_ms, kind.is_synchronous(), map);
                rpdo.restart();
            }
            self.update_rpdo_faults();
        }
    }

    pub(super) fn restart_rpdos(&mut self) {
        self.rpdos.iter_mut().for_each(Rpdo::restart);
        self.update_rpdo_faults();
    }

    pub(in crate::device) fn handle_rpdo(&mut self, now: Instant, frame: &Frame) {
        let in_window: bool = self.is_within_sync_window(now);
        for position in 0..if self.is_operational() {
            self.rpdos.len()
        } else {
            0
        } {
            let Some(rpdo) = self
                .rpdos
                .get_mut(position)
                .filter(|rpdo| rpdo.id == frame.cob_id())
            else {
                continue;
            };
            let errors: u8 = rpdo.flags & (TOO_SHORT | LATE);
            if frame.dlc() < rpdo.map.len.into() {
                rpdo.flags |= TOO_SHORT;
                self.update_rpdo_faults();
                continue;
            }
            rpdo.flags &= !errors;
            rpdo.timer = self.agenda.start(now, millis(rpdo.timeout_ms));
            if !rpdo.is_synchronous {
                self.apply_rpdo(now, position, frame.word());
            } else if in_window {
                (rpdo.payload, self.has_buffered_rpdo) = (frame.word(), true);
                rpdo.flags |= BUFFERED;
            }
            if errors != 0 {
                self.update_rpdo_faults();
            }
        }
    }

    #[inline(never)]
    pub(in crate::device) fn apply_buffered_rpdos(&mut self, now: Instant) {
        self.has_buffered_rpdo = false;
        for position in 0..self.rpdos.len() {
            if let Some(rpdo) = self
                .rpdos
                .get_mut(position)
                .filter(|rpdo| rpdo.flags & BUFFERED != 0)
            {
                rpdo.flags &= !BUFFERED;
                let payload: u64 = rpdo.payload;
                self.apply_rpdo(now, position, payload);
            }
        }
    }

    /// A PDO has no way to refuse: a value that its object does not accept is left out.
    fn apply_rpdo(&mut self, now: Instant, position: usize, payload: u64) {
        let mut next: usize = 0;
        while let Some(&item) = self
            .rpdos
            .get(position)
            .and_then(|rpdo| rpdo.map.items().get(next))
            && let Some((entry, raw)) = item.unpack(&self.dictionary, payload)
        {
            let _ = match entry.size() {
                Some(_) => self.write_entry(now, entry, raw),
                None => self.objects_mut().set_bytes(
                    entry,
                    raw.to_le_bytes().get(..item.bytes()).unwrap_or_default(),
                ),
            };
            next += 1;
        }
        if let Some(rpdo) = self.rpdos.get_mut(position) {
            rpdo.flags |= NEWS_RECEIVED;
        }
    }

    pub(in crate::device) fn run_rpdo_timers(&mut self, now: Instant) {
        for rpdo in self.rpdos.iter_mut() {
            if self.agenda.expired(&mut rpdo.timer, now) {
                rpdo.flags |= LATE | NEWS_LATE;
            }
        }
        self.update_rpdo_faults();
    }

    fn update_rpdo_faults(&mut self) {
        if !self.rpdos.is_empty() {
            let flags: u8 = self.rpdos.iter().fold(0, |flags, rpdo| flags | rpdo.flags);
            self.set_fault(Fault::PdoLength, flags & TOO_SHORT != 0);
            self.set_fault(Fault::RpdoTimeout, flags & LATE != 0);
        }
    }
}
