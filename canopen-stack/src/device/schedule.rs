//! Frames in to their services, timers, and frames out in order of urgency.

use canopen_proto::{CobId, Frame, Service, nmt::State};
use embedded_can::nb::Can;

use super::{Device, Node, agenda::work, storage::Storage};
use crate::{Endpoint, Instant, Port, PortError};

const NMT: CobId = Service::Nmt.cob_id();
const LSS: CobId = Service::LssRequest.cob_id();
/// How soon a driver that had no room is tried again.
const RETRY_MICROS: u64 = 1000;

impl<D: Device, S: Storage> Endpoint for Node<D, S> {
    #[inline]
    fn handle_frame(&mut self, now: Instant, frame: &Frame) {
        if self
            .filter
            .first()
            .is_none_or(|filter| filter.passes(frame))
        {
            self.dispatch(now, frame);
        }
    }

    #[inline]
    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        if now < self.agenda.wake {
            return None;
        }
        // The two kinds of frame that come in bulk skip the search when nothing else is due.
        if now < self.agenda.timer && !self.is_silent() {
            match self.agenda.work {
                work::TPDO => return self.next_tpdo(now),
                work::SDO => return self.next_sdo(now),
                _ => {}
            }
        }
        self.next_frame(now)
    }

    #[inline]
    fn deadline(&self) -> Option<Instant> {
        let wake: Instant = if self.port.is_blocked() {
            self.retry_at
        } else {
            self.agenda.wake
        };
        (wake != Instant::NEVER).then_some(wake)
    }
}

impl<D: Device, S: Storage> Node<D, S> {
    /// Takes the frames that `can` has received and sends what is due, without waiting. A frame
    /// that the driver has no room for, or hands back as displaced, is kept for the next poll.
    #[inline]
    pub fn poll<C: Can>(&mut self, now: Instant, can: &mut C) -> Result<(), PortError<C::Error>> {
        let mut port: Port = core::mem::take(&mut self.port);
        let mut budget: usize = Port::RECEIVE_LIMIT;
        self.yields = false;
        let outcome: Result<bool, PortError<C::Error>> = loop {
            budget -= 1;
            match port.step(self, now, can) {
                Ok(true) if budget > 0 && !self.yields => {}
                outcome => break outcome,
            }
        };
        if matches!(outcome, Ok(true)) {
            // The driver may have more.
            (self.agenda.wake, self.retry_at) = (Instant::ZERO, Instant::ZERO);
        } else if port.is_blocked() {
            self.retry_at = now.plus_micros(RETRY_MICROS);
        }
        self.port = port;
        outcome.map(drop)
    }

    /// When to poll again if no frame arrives first. A time in the past means at once, and `None`
    /// that no timer runs.
    #[inline]
    pub fn deadline(&self) -> Option<Instant> {
        Endpoint::deadline(self)
    }

    /// Whether SDO, SYNC, TIME and EMCY run.
    #[inline(always)]
    pub(super) fn communicates(&self) -> bool {
        matches!(self.state, State::Operational | State::PreOperational)
    }

    #[inline(always)]
    pub(super) fn is_operational(&self) -> bool {
        matches!(self.state, State::Operational)
    }

    #[inline]
    fn dispatch(&mut self, now: Instant, frame: &Frame) {
        let id: CobId = frame.cob_id();
        if !frame.is_remote() && self.communicates() {
            if let Some(server) = self
                .servers
                .iter()
                .position(|server| server.request_id == id)
            {
                return self.handle_sdo(now, server, frame);
            }
            if self.sync.first().is_some_and(|sync| sync.id == id) {
                return self.handle_sync(now, frame);
            }
        }
        self.dispatch_rest(now, frame);
    }

    #[inline(never)]
    fn dispatch_rest(&mut self, now: Instant, frame: &Frame) {
        match (frame.cob_id(), frame.is_remote()) {
            (LSS, false) => self.handle_lss(now, frame.data()),
            _ if self.id.is_none() => {}
            (NMT, false) => self.handle_nmt(now, frame.data()),
            (id, true) => {
                self.handle_guarding(now, id);
                self.handle_tpdo_request(id);
            }
            (id, false) if id.raw() >> 7 == 0x700 >> 7 && id.raw() != 0x700 => {
                self.handle_heartbeat(now, frame)
            }
            _ => {
                self.handle_time(frame);
                self.handle_rpdo(now, frame);
            }
        }
    }

    #[inline(never)]
    fn next_frame(&mut self, now: Instant) -> Option<Frame> {
        if self.agenda.work & work::BOOT_UP != 0 {
            // The node may have been made long before its first poll.
            self.configure_all(now);
        }
        if self.agenda.timer.is_due(now) {
            self.run_timers(now);
        }
        while self.agenda.work != 0 && !self.is_silent() {
            let frame: Option<Frame> = match 1 << self.agenda.work.trailing_zeros() {
                work::TPDO => self.next_tpdo(now),
                work::SDO => self.next_sdo(now),
                job => {
                    self.agenda.done(job);
                    self.perform(now, job)
                }
            };
            if frame.is_some() {
                return frame;
            }
        }
        self.agenda.wake = self.agenda.timer;
        None
    }

    #[inline]
    fn perform(&mut self, now: Instant, job: u16) -> Option<Frame> {
        match job {
            work::LSS => self.next_lss(),
            work::BOOT_UP => self.boot_up(now),
            work::SYNC => self.next_sync(now),
            work::EMCY => self.next_emcy(now),
            work::TIME => self.next_time(),
            work::HEARTBEAT => self.next_heartbeat(),
            work::GUARDING => self.next_guarding_reply(),
            _ => {
                self.detect_changes();
                None
            }
        }
    }

    /// Each service acts on its timers that have run out, and arms the others again.
    fn run_timers(&mut self, now: Instant) {
        self.agenda.timer = Instant::NEVER;
        self.run_lss_timer(now);
        self.run_heartbeat_timer(now);
        self.run_guarding_timer(now);
        self.run_consumer_timers(now);
        self.run_sync_timer(now);
        self.run_emcy_timer(now);
        self.run_rpdo_timers(now);
        self.run_tpdo_timers(now);
        self.run_sdo_timers(now);
    }
}
