//! TPDOs: 1800h-1BFFh.

use canopen_proto::{
    Frame,
    pdo::{Direction, PdoNumber, TransmissionType},
};

use super::{Conditions, PdoState};
use crate::device::{
    Device, Node, ServiceError,
    agenda::{Agenda, work},
    filter::Route,
    memory::Counts,
    storage::Storage,
};

// The values of `status`: what the TPDO waits to send.
const NOTHING: u8 = 0;
/// The sample of the latest SYNC, within its window.
const SYNCHRONOUS: u8 = 1;
/// The sample of the latest SYNC, which was asked for.
const SAMPLE: u8 = 2;
/// The present values, once the inhibit time allows.
const EVENT: u8 = 3;
/// As `EVENT`, for the event timer, which then keeps its phase.
const PERIOD: u8 = 4;

impl<M: Counts> PdoState<M> {
    /// An event of the application. Only types 0, 254 and 255 act on one.
    fn trigger(&mut self) {
        if self.kind == TransmissionType::SYNC_ACYCLIC {
            self.marks = 1;
        } else if self.kind.is_event_driven() && self.status == NOTHING {
            self.status = EVENT;
        }
    }

    /// Starts the event timer over; `afresh`, everything else too, as on entering Operational.
    #[inline]
    pub(super) fn restart_tpdo(
        &mut self,
        agenda: &mut Agenda,
        conditions: Conditions,
        afresh: bool,
        announces: bool,
    ) {
        let runs: bool = conditions.is_operational && self.route.is_on();
        agenda.start_millis(
            &mut self.timer,
            if runs && self.kind.is_event_driven() {
                self.timer_ms
            } else {
                0
            },
        );
        if afresh || !runs {
            let waits: bool = !runs || (conditions.sync_has_counter && self.sync_start != 0);
            self.countdown = self.kind.sync_interval().filter(|_| !waits).unwrap_or(0);
            (self.status, self.marks) = (NOTHING, 0);
            if runs && announces {
                self.trigger();
            }
        }
    }

    /// Whether this SYNC makes the PDO take a sample.
    #[inline(always)]
    fn count_sync(&mut self, counter: u8) -> bool {
        match self.countdown {
            1 => {}
            0 if !self.route.is_on() => return false,
            0 if self.kind.sync_interval().is_none() => return matches!(self.kind.raw(), 0 | 252),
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

    /// Readies the payload of an event or a request; `false` if it has to wait.
    #[inline(never)]
    fn prepare(&mut self, dictionary: &impl Device, agenda: &mut Agenda) -> bool {
        if self.kind.is_event_driven() {
            if self.inhibit.is_running() {
                // Held back, it has lost the timer's phase.
                self.status = EVENT;
                return false;
            }
            agenda.start_100us(&mut self.inhibit, self.inhibit_100us);
            if self.status == EVENT {
                agenda.start_millis(&mut self.timer, self.timer_ms);
            }
        }
        if self.status != SAMPLE {
            self.payload = self.map.sample(dictionary);
        }
        true
    }
}

impl<D: Device, S: Storage> Node<D, S> {
    /// Signals an event for a TPDO, whether or not its values have changed: type 254 or 255 is sent
    /// once its inhibit time allows, type 0 at the next SYNC. Other types ignore it.
    pub fn trigger_tpdo(&mut self, number: PdoNumber) -> Result<(), ServiceError> {
        if !self.is_operational() {
            return Err(ServiceError::State(self.state()));
        }
        let index: u16 = number.communication_index(Direction::Transmit);
        let tpdo = self
            .tpdos
            .iter_mut()
            .find(|tpdo| tpdo.index == index && tpdo.route.is_on());
        tpdo.ok_or(ServiceError::Disabled)?.trigger();
        self.wake_tpdos();
        Ok(())
    }

    #[inline]
    pub(super) fn wake_tpdos(&mut self) {
        self.next_tpdo = 0;
        self.agenda.add(work::TPDO);
    }

    #[inline]
    pub(in crate::device) fn note_changes(&mut self) {
        if D::OPTIONS.change_detection && !self.tpdos.is_empty() && self.is_operational() {
            self.agenda.add(work::CHANGES);
        }
    }

    pub(in crate::device) fn detect_changes(&mut self) {
        if !(D::OPTIONS.change_detection && !self.tpdos.is_empty() && self.is_operational()) {
            return;
        }
        for tpdo in self.tpdos.iter_mut() {
            let is_idle: bool =
                tpdo.kind.is_event_driven() && tpdo.route.is_on() && tpdo.status == NOTHING;
            if is_idle && tpdo.map.sample(&self.dictionary) != tpdo.payload {
                tpdo.status = EVENT;
            }
        }
        self.wake_tpdos();
    }

    /// At a SYNC with this counter, or 0.
    #[inline]
    pub(in crate::device) fn sample_tpdos(&mut self, counter: u8) {
        for tpdo in self.tpdos.iter_mut() {
            if !tpdo.count_sync(counter) {
                continue;
            }
            let payload: u64 = tpdo.map.sample(&self.dictionary);
            if tpdo.countdown != 0 {
                tpdo.status = SYNCHRONOUS;
            } else if tpdo.kind == TransmissionType::SYNC_RTR {
                tpdo.marks = 1;
            } else if core::mem::take(&mut tpdo.marks) != 0
                || (D::OPTIONS.change_detection && payload != tpdo.payload)
            {
                tpdo.status = SYNCHRONOUS;
            }
            tpdo.payload = payload;
        }
        self.wake_tpdos();
    }

    /// Synchronous types are sent for SYNC alone.
    pub(in crate::device) fn handle_tpdo_request(&mut self, route: Route) {
        if self.tpdos.is_empty() || !self.is_operational() {
            return;
        }
        for tpdo in self.tpdos.iter_mut() {
            match tpdo.kind.raw() {
                _ if tpdo.incoming() != Some(route) => {}
                252 if tpdo.marks != 0 => tpdo.status = SAMPLE,
                253.. => tpdo.status = EVENT,
                _ => {}
            }
        }
        self.wake_tpdos();
    }

    pub(in crate::device) fn run_tpdo_timers(&mut self) {
        for tpdo in self.tpdos.iter_mut() {
            self.agenda.expired(&mut tpdo.inhibit);
            if self
                .agenda
                .repeats(&mut tpdo.timer, u32::from(tpdo.timer_ms) * 1000)
            {
                tpdo.status = PERIOD;
            }
        }
        if !self.tpdos.is_empty() {
            self.wake_tpdos();
        }
    }

    #[inline]
    pub(in crate::device) fn next_tpdo(&mut self) -> Option<Frame> {
        let (in_window, count) = (self.is_within_sync_window(), self.tpdos.len());
        while let Some(tpdo) = self.tpdos.get_mut(self.next_tpdo) {
            self.next_tpdo += 1;
            let is_synchronous: bool = tpdo.status == SYNCHRONOUS;
            if !is_synchronous
                && (tpdo.status == NOTHING || !tpdo.prepare(&self.dictionary, &mut self.agenda))
            {
                continue;
            }
            tpdo.status = NOTHING;
            if in_window || !is_synchronous {
                if self.next_tpdo == count {
                    self.agenda.done(work::TPDO);
                }
                return tpdo.route.frame(tpdo.payload, tpdo.map.len);
            }
        }
        self.agenda.done(work::TPDO);
        None
    }
}
