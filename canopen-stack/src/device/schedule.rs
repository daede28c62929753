//! Frames in to their services, timers, and frames out in order of urgency.

use core::ops::ControlFlow;

use canopen_proto::{Frame, nmt::State};
use embedded_can::nb::Can;

use super::{Device, Node, agenda::work, filter::Route, storage::Storage};
use crate::{Endpoint, Instant, Port, PortError, port};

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
            self.agenda.now = now;
            self.dispatch(frame);
        }
    }

    #[inline]
    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        if now < self.agenda.wake {
            return None;
        }
        self.agenda.now = now;
        // The two kinds of frame that come in bulk skip the search when nothing else is due.
        if now < self.agenda.timer && !self.is_silent() {
            match self.agenda.work {
                work::TPDO => return self.next_tpdo(),
                work::SDO => return self.next_sdo(),
                _ => {}
            }
        }
        self.next_frame()
    }

    fn handle_timeout(&mut self, now: Instant) {
        self.agenda.now = now;
        self.run_timers();
    }

    #[inline]
    fn deadline(&self) -> Option<Instant> {
        let is_waiting: bool = self.port.is_blocked() && !self.yields;
        let wake: Instant = if is_waiting {
            self.agenda.now.plus_micros(RETRY_MICROS)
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
        let mut budget: usize = Port::RECEIVE_LIMIT;
        self.yields = false;
        loop {
            let received: Result<bool, PortError<C::Error>> = port::receive(self, now, can);
            budget -= 1;
            self.yields |= budget == 0;
            let goes_on: bool = matches!(received, Ok(true)) && !self.yields;
            self.agenda.holds_timers = goes_on;
            let sent: Result<(), PortError<C::Error>> = self.flush(now, can);
            self.agenda.holds_timers = false;
            if !goes_on || sent.is_err() {
                if self.port.is_blocked() {
                    self.handle_timeout(now);
                }
                if self.yields || goes_on {
                    // The driver may have more.
                    self.agenda.add(0);
                }
                return received.and(sent);
            }
        }
    }

    #[inline]
    fn flush<C: Can>(&mut self, now: Instant, can: &mut C) -> Result<(), PortError<C::Error>> {
        let mut displacements: u8 = 0;
        loop {
            if !self.port.is_blocked() {
                let next: Option<Frame> = self.poll_transmit(now);
                self.port.hold(next);
            }
            if let ControlFlow::Break(outcome) = self.port.offer(can, &mut displacements) {
                return outcome;
            }
        }
    }

    /// When to poll again if no frame arrives first. A time in the past means at once, and `None`
    /// that no timer runs.
    #[inline]
    pub fn deadline(&self) -> Option<Instant> {
        Endpoint::deadline(self)
    }

    /// Whether SDO, SYNC, TIME and EMCY run: in the two states whose code is odd.
    #[inline(always)]
    pub(super) fn communicates(&self) -> bool {
        self.state & 1 != 0
    }

    #[inline(always)]
    pub(super) fn is_operational(&self) -> bool {
        self.state == const { State::Operational.raw() }
    }

    #[inline]
    fn dispatch(&mut self, frame: &Frame) {
        let route = Route::of(frame);
        if !frame.is_remote() && route.is_on() && self.communicates() {
            if let Some(server) = self
                .servers
                .iter()
                .position(|server| server.requests == route)
            {
                return self.handle_sdo(server, frame);
            }
            if self.sync.first().is_some_and(|sync| sync.route == route) {
                return self.handle_sync(frame);
            }
        }
        self.dispatch_rest(frame);
    }

    #[inline(never)]
    fn dispatch_rest(&mut self, frame: &Frame) {
        match (frame.cob_id().raw(), frame.is_remote()) {
            (0x7E5, false) => self.handle_lss(frame.data()),
            _ if self.id.is_none() => {}
            (0, false) => self.handle_nmt(frame.data()),
            (0, true) => {}
            (id @ 0x701..=0x77F, true) => self.handle_guarding(id as u8),
            (0x701..=0x77F, false) => self.handle_heartbeat(frame),
            (_, true) => self.handle_tpdo_request(Route::of(frame)),
            (_, false) => {
                self.handle_time(frame);
                self.handle_rpdo(frame);
            }
        }
    }

    #[inline(never)]
    fn next_frame(&mut self) -> Option<Frame> {
        self.run_timers();
        while self.agenda.work != 0 && !self.is_silent() {
            let frame: Option<Frame> = self.perform(self.agenda.work.trailing_zeros());
            if frame.is_some() {
                return frame;
            }
        }
        self.agenda.wake = self.agenda.timer;
        None
    }

    /// A service that has more to send puts itself back on the agenda.
    #[inline(always)]
    fn perform(&mut self, job: u32) -> Option<Frame> {
        const LSS: u32 = work::LSS.ilog2();
        const BOOT_UP: u32 = work::BOOT_UP.ilog2();
        const SYNC: u32 = work::SYNC.ilog2();
        const EMCY: u32 = work::EMCY.ilog2();
        const TIME: u32 = work::TIME.ilog2();
        const HEARTBEAT: u32 = work::HEARTBEAT.ilog2();
        const GUARDING: u32 = work::GUARDING.ilog2();
        const CHANGES: u32 = work::CHANGES.ilog2();
        const TPDO: u32 = work::TPDO.ilog2();
        if job < TPDO {
            self.agenda.done(1 << job);
        }
        match job {
            LSS => self.next_lss(),
            BOOT_UP => self.boot_up(),
            SYNC => self.next_sync(),
            EMCY => self.next_emcy(),
            TIME => self.next_time(),
            HEARTBEAT => self.next_heartbeat(),
            GUARDING => self.next_guarding_reply(),
            CHANGES => {
                self.detect_changes();
                None
            }
            TPDO => self.next_tpdo(),
            _ => self.next_sdo(),
        }
    }

    /// Each service acts on its timers that have run out, and arms the others again.
    fn run_timers(&mut self) {
        if self.agenda.work & work::BOOT_UP != 0 {
            // Times count from the boot-up message, which may leave long after the node was made.
            self.configure(None);
        }
        if self.agenda.now < self.agenda.timer || self.agenda.holds_timers {
            return;
        }
        self.agenda.timer = Instant::NEVER;
        self.run_lss_timer();
        self.run_heartbeat_timer();
        self.run_guarding_timer();
        self.run_consumer_timers();
        self.run_sync_timer();
        self.run_emcy_timer();
        self.run_rpdo_timers();
        self.run_tpdo_timers();
        self.run_sdo_timers();
    }
}
