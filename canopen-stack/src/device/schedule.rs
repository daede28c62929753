//! Frames in to their services, timers, and frames out in order of urgency.

use core::ops::ControlFlow;

use canopen_proto::{Frame, nmt::State};
use embedded_can::nb::Can;

use super::{
    Device, Node, agenda::work, filter::Route, memory::each_until, parameters::Written,
    storage::Storage,
};
use crate::{Endpoint, Instant, Port, PortError, port};

/// How soon a driver that had no room is tried again.
const RETRY_MICROS: u64 = 1000;

/// Unlike `*frame`, this links no `memmove`, and shows the optimiser that the length is not the tag of
/// `None`.
#[inline(always)]
fn copy(frame: &Frame) -> Frame {
    Route::of(frame).frame(frame.word(), frame.dlc())
}

impl<D: Device, S: Storage> Endpoint for Node<D, S> {
    #[inline(always)]
    fn handle_frame(&mut self, now: Instant, frame: &Frame) {
        self.agenda.now = now;
        if Route::NMT.carries(frame) {
            self.dispatch(frame);
        } else if let Some(server) =
            each_until(&mut self.servers, |server| server.requests.carries(frame))
        {
            if self.communicates() {
                self.handle_sdo(server, frame);
            }
        } else if self
            .sync
            .first()
            .is_some_and(|sync| sync.route.carries(frame))
        {
            if self.communicates() {
                self.handle_sync(frame);
            }
        } else if self
            .filter
            .first()
            .is_none_or(|filter| filter.passes(frame))
        {
            self.dispatch(frame);
        }
    }

    #[inline(always)]
    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        if now < self.agenda.wake {
            return None;
        }
        // The two kinds of frame that come in bulk skip the search when nothing else is due.
        let frame: &Frame = if now < self.agenda.burst_end {
            self.next_synced()?
        } else if self.agenda.work == work::SDO && now < self.agenda.timer {
            self.next_sdo(now)?
        } else {
            self.next_frame(now)?
        };
        Some(copy(frame))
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
                let Some(next) = self.poll_transmit(now) else {
                    return Ok(());
                };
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

    #[inline(never)]
    fn dispatch(&mut self, frame: &Frame) {
        match (frame.cob_id().raw(), frame.is_remote()) {
            (0x7E5, false) => self.handle_lss(frame),
            _ if self.id.is_none() => {}
            (0, false) => self.handle_nmt(frame.data()),
            (0, true) => {}
            (id @ 0x701..=0x77F, true) => self.handle_guarding(id as u8),
            (0x701..=0x77F, false) => self.handle_heartbeat(frame),
            (_, true) => self.handle_tpdo_request(Route::asked_by(frame)),
            (_, false) => {
                self.handle_time(frame);
                self.handle_rpdo(frame);
            }
        }
    }

    #[inline(never)]
    fn next_frame(&mut self, now: Instant) -> Option<&Frame> {
        self.handle_timeout(now);
        let mut found: Option<()> = None;
        while found.is_none() && self.agenda.has_job() {
            found = self.perform(self.agenda.work.trailing_zeros());
        }
        if found.is_none() || self.agenda.work == 0 {
            self.agenda.wake = self.agenda.timer;
        }
        found.map(|()| &self.outgoing)
    }

    /// Has a service put its next frame in `outgoing`, if it has one.
    ///
    /// The last three services leave the agenda by themselves, once they have no more to send.
    #[inline(always)]
    fn perform(&mut self, job: u32) -> Option<()> {
        const LSS: u32 = work::LSS.ilog2();
        const BOOT_UP: u32 = work::BOOT_UP.ilog2();
        const SYNC: u32 = work::SYNC.ilog2();
        const EMCY: u32 = work::EMCY.ilog2();
        const TIME: u32 = work::TIME.ilog2();
        const HEARTBEAT: u32 = work::HEARTBEAT.ilog2();
        const GUARDING: u32 = work::GUARDING.ilog2();
        const SYNCED: u32 = work::SYNCED.ilog2();
        const EVENTS: u32 = work::EVENTS.ilog2();
        if job < SYNCED {
            self.agenda.work &= !(1 << job);
        }
        match job {
            LSS => self.next_lss(),
            BOOT_UP => self.boot_up(),
            SYNC => self.next_sync(),
            EMCY => self.next_emcy(),
            TIME => self.next_time(),
            HEARTBEAT => self.next_heartbeat(),
            GUARDING => self.next_guarding_reply(),
            _ => {
                self.outgoing = copy(match job {
                    SYNCED => self.next_synced(),
                    EVENTS => self.next_event_tpdo(),
                    _ => self.next_sdo(self.agenda.now),
                }?);
                Some(())
            }
        }
    }

    /// Each service acts on its timers that have run out, and arms the others again.
    fn run_timers(&mut self) {
        if self.agenda.work & work::BOOT_UP != 0 {
            // Times count from the boot-up message, which may leave long after the node was made.
            self.configure(Written::ALL);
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
