//! TPDOs: 1800h-1BFFh.

use canopen_proto::{
    Frame,
    pdo::{Direction, PdoNumber, TransmissionType},
};

use super::{PdoState, Start};
use crate::device::{
    Device, Node, ServiceError,
    agenda::{Agenda, work},
    filter::Route,
    memory::each_until,
    storage::Storage,
};

// The values of `status`: what the TPDO waits to send, apart from a synchronous frame.
const NOTHING: u8 = 0;
/// The sample of the latest SYNC, which was asked for.
const SAMPLE: u8 = 1;
/// The present values, once the inhibit time allows.
const EVENT: u8 = 2;
/// As `EVENT`, for the event timer, which then keeps its phase.
const PERIOD: u8 = 3;

impl<D: Device> PdoState<D> {
    /// An event of the application. Only types 0, 254 and 255 act on one.
    fn trigger(&mut self) {
        if self.kind == TransmissionType::SYNC_ACYCLIC {
            self.marks = 1;
        } else if self.kind.is_event_driven() && self.status == NOTHING {
            self.status = EVENT;
        }
    }

    /// Starts the event timer over; `afresh`, everything else too, as on entering Operational.
    #[inline(never)]
    pub(super) fn restart_tpdo(&mut self, agenda: &mut Agenda, start: Start, afresh: bool) {
        let runs: bool = start != Start::Never && self.route().is_on();
        if afresh || !runs {
            (self.status, self.marks, self.countdown) = (NOTHING, 0, 0);
        }
        if afresh && runs {
            if start == Start::AtOnce || self.sync_start == 0 {
                self.countdown = self.kind.sync_interval().unwrap_or(0);
            }
            if D::OPTIONS.change_detection {
                self.trigger();
            }
        }
        let is_timed: bool = runs && self.kind.is_event_driven();
        agenda.start_millis(&mut self.timer, if is_timed { self.timer_ms } else { 0 });
    }

    /// A SYNC other than the one that a running cycle waits for. Returns whether it sends the PDO.
    #[inline(never)]
    fn pass_sync(&mut self, dictionary: &D, counter: u8) -> bool {
        if self.countdown != 0 {
            self.countdown -= 1;
            return false;
        }
        let was_marked: bool = self.marks != 0;
        match self.kind.raw() {
            _ if !self.route().is_on() => return false,
            // A SYNC without a counter starts every PDO.
            interval @ 1..=240 if counter == self.sync_start || counter == 0 => {
                self.countdown = interval
            }
            0 => self.marks = 0,
            252 => self.marks = 1,
            _ => return false,
        }
        let has_changed: bool = self.resample(dictionary) & D::OPTIONS.change_detection;
        (self.countdown != 0) | ((self.marks == 0) & (was_marked | has_changed))
    }

    /// Puts the present values in the frame, and returns whether they are new.
    #[inline(never)]
    fn resample(&mut self, dictionary: &D) -> bool {
        let payload: u64 = self.map.sample(dictionary);
        let has_changed: bool = payload != self.frame.word();
        self.frame.set_word(payload);
        has_changed
    }

    /// Whether an event or a request has a frame to send now.
    #[inline(never)]
    fn prepare(&mut self, dictionary: &D, agenda: &mut Agenda) -> bool {
        let is_event_driven: bool = self.kind.is_event_driven() && self.route().is_on();
        if self.status == NOTHING && !(D::OPTIONS.change_detection && is_event_driven) {
            return false;
        }
        if self.status != SAMPLE && !self.resample(dictionary) && self.status == NOTHING {
            return false;
        }
        if is_event_driven {
            if self.inhibit.is_running() {
                // Held back, it has lost the timer's phase.
                self.status = EVENT;
                return false;
            }
            agenda.start_100us(&mut self.inhibit, self.inhibit_100us);
            if self.status != PERIOD {
                agenda.start_millis(&mut self.timer, self.timer_ms);
            }
        }
        self.status = NOTHING;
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
            .find(|tpdo| tpdo.index == index && tpdo.route().is_on());
        tpdo.ok_or(ServiceError::Disabled)?.trigger();
        self.wake_tpdos();
        Ok(())
    }

    #[inline]
    pub(super) fn wake_tpdos(&mut self) {
        if !self.tpdos.is_empty() && self.is_operational() {
            self.agenda.add(work::EVENTS);
        }
    }

    #[inline(always)]
    pub(in crate::device) fn note_changes(&mut self) {
        if D::OPTIONS.change_detection {
            self.wake_tpdos();
        }
    }

    /// At a SYNC.
    #[inline(always)]
    pub(in crate::device) fn sample_tpdos(&mut self) {
        let mut bit: u32 = 1;
        for (position, tpdo) in self.tpdos.iter_mut().enumerate() {
            // A cyclic PDO that is due is the usual case, and takes no call.
            let sends: bool = if tpdo.countdown == 1 {
                tpdo.countdown = tpdo.kind.raw();
                tpdo.frame.set_word(tpdo.map.sample(&self.dictionary));
                true
            } else {
                tpdo.pass_sync(
                    &self.dictionary,
                    self.sync.first().map_or(0, |sync| sync.counter),
                )
            };
            if let Some(word) = self.synced.get_mut(position / 32).filter(|_| sends) {
                *word |= bit;
            }
            bit = bit.rotate_left(1);
        }
        if each_until(&mut self.synced, |word| *word != 0).is_some() {
            self.agenda.add_synced();
        }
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
        self.wake_tpdos();
    }

    #[inline]
    pub(in crate::device) fn next_synced(&mut self) -> Option<&Frame> {
        let first: usize = if self.synced.len() == 1 {
            0
        } else {
            self.synced.iter().position(|&word| word != 0).unwrap_or(0)
        };
        let (word, later) = self.synced.get_mut(first..)?.split_first_mut()?;
        let rest: u32 = *word & word.wrapping_sub(1);
        if rest == 0 && later.iter().all(|&word| word == 0) {
            self.agenda.done(work::SYNCED);
        }
        // With no bit set, the position is that of a 33rd TPDO, which there may be.
        let has_one: bool = self.tpdos.len() <= 32 || *word != 0;
        let tpdo: &PdoState<D> = self
            .tpdos
            .get(32 * first + word.trailing_zeros() as usize)
            .filter(|_| has_one)?;
        *word = rest;
        Some(&tpdo.frame)
    }

    pub(in crate::device) fn next_event_tpdo(&mut self) -> Option<&Frame> {
        let is_operational: bool = self.is_operational();
        for tpdo in self.tpdos.iter_mut().filter(|_| is_operational) {
            if tpdo.prepare(&self.dictionary, &mut self.agenda) {
                return Some(&tpdo.frame);
            }
        }
        self.agenda.work &= !work::EVENTS;
        None
    }
}
