//! TPDOs: 1800h-1BFFh.

use canopen_proto::{
    CobId, Frame,
    pdo::{Direction, PdoNumber, TransmissionType},
};

use super::{concerns, mapping::Map};
use crate::{
    Instant,
    device::{
        Device, Node, ServiceError,
        agenda::{Agenda, Timer, hundreds_of_micros, millis, work},
        memory::Counts,
        storage::Storage,
    },
};

/// What a TPDO waits to send.
#[derive(Clone, Copy, PartialEq)]
enum Due {
    Nothing,
    /// The sample of the latest SYNC, within its window.
    Synchronous,
    /// The sample of the latest SYNC, which was asked for.
    Sample,
    /// The present values, once the inhibit time allows.
    Event,
    /// As `Event`, for the event timer, which then keeps its phase.
    Period,
}

pub(in crate::device) struct Tpdo<M: Counts> {
    pub id: CobId,
    pub index: u16,
    pub answers_rtr: bool,
    kind: TransmissionType,
    due: Due,
    /// The SYNCs until the next cyclic sample. Zero for other types, and until the start value.
    countdown: u8,
    sync_start: u8,
    /// For type 0, that an event waits for the next SYNC; for 252, that there is a sample.
    is_marked: bool,
    inhibit_100us: u16,
    period_ms: u16,
    /// The latest sample, sent or not.
    payload: u64,
    inhibit: Timer,
    period: Timer,
    map: Map<M>,
}

impl<M: Counts> Default for Tpdo<M> {
    fn default() -> Self {
        Self {
            id: CobId::DISABLED,
            index: 0,
            answers_rtr: false,
            kind: TransmissionType::RTR,
            due: Due::Nothing,
            countdown: 0,
            sync_start: 0,
            is_marked: false,
            inhibit_100us: 0,
            period_ms: 0,
            payload: 0,
            inhibit: Timer::OFF,
            period: Timer::OFF,
            map: Map::default(),
        }
    }
}

impl<M: Counts> Tpdo<M> {
    /// An event of the application. Only types 0, 254 and 255 act on one.
    fn trigger(&mut self) {
        if self.kind == TransmissionType::SYNC_ACYCLIC {
            self.is_marked = true;
        } else if self.kind.is_event_driven() && self.due == Due::Nothing {
            self.due = Due::Event;
        }
    }

    /// Readies the payload of an event or a request; `false` if it has to wait.
    #[inline(never)]
    fn prepare(
        &mut self,
        due: Due,
        dictionary: &impl Device,
        agenda: &mut Agenda,
        now: Instant,
    ) -> bool {
        if due == Due::Sample {
            return true;
        }
        if self.kind.is_event_driven() {
            if self.inhibit.is_running() {
                self.due = due;
                return false;
            }
            self.inhibit = agenda.start(now, hundreds_of_micros(self.inhibit_100us));
            if due == Due::Event {
                self.period = agenda.start(now, millis(self.period_ms));
            }
        }
        self.payload = self.map.sample(dictionary);
        true
    }

    /// Whether this SYNC makes the PDO take a sample.
    #[inline(always)]
    fn count_sync(&mut self, counter: u8) -> bool {
        match self.countdown {
            1 => {}
            0 if !self.id.is_enabled() => return false,
            0 if self.kind.sync_interval().is_none() => {
                return self.kind.is_synchronous() || self.kind == TransmissionType::SYNC_RTR;
            }
            // A SYNC without a counter starts every PDO.
            0 if counter == self.sync_start || counter == 0 => {}
            0 => return false,
            _ => {
                self.countdown -= 1;
                return false;
            }
        }
        self.countdown = self.kind.raw();
        true
    }
}

impl<D: Device, S: Storage> Node<D, S> {
    /// Signals an event for a TPDO, whether or not its values have changed: type 254 or 255 is sent
    /// once its inhibit time allows, type 0 at the next SYNC. Other types ignore it.
    pub fn trigger_tpdo(&mut self, number: PdoNumber) -> Result<(), ServiceError> {
        if !self.is_operational() {
            return Err(ServiceError::State(self.state));
        }
        let index: u16 = number.communication_index(Direction::Transmit);
        let tpdo = self
            .tpdos
            .iter_mut()
            .find(|tpdo| tpdo.index == index && tpdo.id.is_enabled());
        tpdo.ok_or(ServiceError::Disabled)?.trigger();
        self.wake_tpdos();
        Ok(())
    }

    #[inline(always)]
    fn wake_tpdos(&mut self) {
        self.next_tpdo = 0;
        self.agenda.add(work::TPDO);
    }

    #[inline(always)]
    pub(in crate::device) fn note_changes(&mut self) {
        if D::OPTIONS.change_detection && !self.tpdos.is_empty() && self.is_operational() {
            self.agenda.add(work::CHANGES);
        }
    }

    pub(in crate::device) fn detect_changes(&mut self) {
        if !(D::OPTIONS.change_detection && self.is_operational()) {
            return;
        }
        for tpdo in self
            .tpdos
            .iter_mut()
            .filter(|tpdo| tpdo.kind.is_event_driven() && tpdo.id.is_enabled())
        {
            if tpdo.due == Due::Nothing && tpdo.map.sample(&self.dictionary) != tpdo.payload {
                tpdo.due = Due::Event;
            }
        }
        self.wake_tpdos();
    }

    pub(in crate::device) fn configure_tpdos(&mut self, now: Instant, written: Option<u16>) {
        for position in 0..self.tpdos.len() {
            let Some(index) = self
                .tpdos
                .get(position)
                .map(|tpdo| tpdo.index)
                .filter(|&index| concerns(written, index))
            else {
                continue;
            };
            let (id, kind, map) = self.resolve_pdo(index);
            self.listen(if id.allows_rtr() { id } else { CobId::DISABLED });
            let times: (u16, u16) = (self.short_setting(index, 3), self.short_setting(index, 5));
            let sync_start: u8 = self.setting(index, 6) as u8;
            let Some(tpdo) = self.tpdos.get_mut(position) else {
                continue;
            };
            let is_new: bool =
                !tpdo.id.is_enabled() || tpdo.kind != kind || tpdo.map.len != map.len;
            tpdo.id = id.without_flags().with_enabled(id.is_enabled());
            (tpdo.answers_rtr, tpdo.kind, tpdo.sync_start, tpdo.map) =
                (id.allows_rtr(), kind, sync_start, map);
            (tpdo.inhibit_100us, tpdo.period_ms) = times;
            self.restart_tpdo(now, position, is_new);
        }
    }

    /// Starts the event timer over; `afresh`, everything else too, as on entering Operational.
    pub(super) fn restart_tpdo(&mut self, now: Instant, position: usize, afresh: bool) {
        let (operational, counted) = (
            self.is_operational(),
            self.sync.first().is_some_and(|sync| sync.has_counter()),
        );
        let Some(tpdo) = self.tpdos.get_mut(position) else {
            return;
        };
        let runs: bool = operational && tpdo.id.is_enabled();
        tpdo.period = self.agenda.start(
            now,
            if runs && tpdo.kind.is_event_driven() {
                millis(tpdo.period_ms)
            } else {
                0
            },
        );
        if afresh || !runs {
            let waits: bool = !runs || (counted && tpdo.sync_start != 0);
            tpdo.countdown = tpdo.kind.sync_interval().filter(|_| !waits).unwrap_or(0);
            (tpdo.due, tpdo.is_marked) = (Due::Nothing, false);
            if runs && D::OPTIONS.change_detection {
                tpdo.trigger();
                self.wake_tpdos();
            }
        }
    }

    /// At a SYNC with this counter, or 0.
    #[inline]
    pub(in crate::device) fn sample_tpdos(&mut self, counter: u8) {
        for tpdo in self.tpdos.iter_mut() {
            if !tpdo.count_sync(counter) {
                continue;
            }
            let payload: u64 = tpdo.map.sample(&self.dictionary);
            let earlier: u64 = core::mem::replace(&mut tpdo.payload, payload);
            if tpdo.countdown != 0 {
                tpdo.due = Due::Synchronous;
            } else if tpdo.kind == TransmissionType::SYNC_RTR {
                tpdo.is_marked = true;
            } else if core::mem::take(&mut tpdo.is_marked)
                || (D::OPTIONS.change_detection && payload != earlier)
            {
                tpdo.due = Due::Synchronous;
            }
        }
        self.wake_tpdos();
    }

    /// Synchronous types are sent for SYNC alone.
    pub(in crate::device) fn handle_tpdo_request(&mut self, id: CobId) {
        if !self.is_operational() {
            return;
        }
        for tpdo in self
            .tpdos
            .iter_mut()
            .filter(|tpdo| tpdo.id == id && tpdo.answers_rtr)
        {
            match tpdo.kind.raw() {
                252 if tpdo.is_marked => tpdo.due = Due::Sample,
                253.. => tpdo.due = Due::Event,
                _ => {}
            }
        }
        self.wake_tpdos();
    }

    pub(in crate::device) fn run_tpdo_timers(&mut self, now: Instant) {
        let mut woken: bool = false;
        for tpdo in self.tpdos.iter_mut() {
            woken |= self.agenda.expired(&mut tpdo.inhibit, now);
            if self
                .agenda
                .repeats(&mut tpdo.period, now, millis(tpdo.period_ms))
            {
                // Held back by the inhibit time, it has lost its phase.
                (tpdo.due, woken) = (
                    if tpdo.inhibit.is_running() {
                        Due::Event
                    } else {
                        Due::Period
                    },
                    true,
                );
            }
        }
        if woken {
            self.wake_tpdos();
        }
    }

    #[inline]
    pub(in crate::device) fn next_tpdo(&mut self, now: Instant) -> Option<Frame> {
        let (in_window, count) = (self.is_within_sync_window(now), self.tpdos.len());
        while let Some(tpdo) = self.tpdos.get_mut(usize::from(self.next_tpdo)) {
            self.next_tpdo += 1;
            let sends: bool = match core::mem::replace(&mut tpdo.due, Due::Nothing) {
                Due::Synchronous => in_window,
                Due::Nothing => false,
                due => tpdo.prepare(due, &self.dictionary, &mut self.agenda, now),
            };
            if sends {
                if usize::from(self.next_tpdo) == count {
                    self.agenda.done(work::TPDO);
                }
                return Some(Frame::from_word(tpdo.id, tpdo.payload, tpdo.map.len));
            }
        }
        self.agenda.done(work::TPDO);
        None
    }
}
