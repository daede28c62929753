//! Which of the manager's frames goes next. Each stays in its service until the driver has taken
//! it, and so is withdrawn when its reason ends.

use canopen_proto::{
    Frame, Service,
    nmt::{Heartbeat, State},
};

use super::{Event, Manager, Supervision};
use crate::{
    Endpoint, Instant,
    schedule::{Scope, Source},
};

/// The services that take turns, by their places. Each SDO channel has one from `TRANSFER` on.
const GUARDING: usize = 0;
const HEARTBEAT: usize = 1;
const TIME: usize = 2;
const OUTBOX: usize = 3;
const LSS: usize = 4;
const TRANSFER: usize = 5;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Sender {
    Sync,
    Place(usize),
}

/// Whose turn it is. SYNC goes before all others, but not twice in a row while another waits.
#[derive(Debug, Clone)]
pub(super) struct Rota {
    /// No frame is due before this.
    due: Instant,
    next_place: usize,
    sync_went_last: bool,
    /// Whose frame was peeked at.
    offered: Option<Sender>,
    syncs: u64,
}

impl Rota {
    pub const fn new() -> Self {
        Self {
            due: Instant::NEVER,
            next_place: 0,
            sync_went_last: false,
            offered: None,
            syncs: 0,
        }
    }

    /// Has the services asked again, as one of them was changed.
    pub const fn wake(&mut self) {
        self.due = Instant::ZERO;
    }
}

impl<const NODES: usize, const EVENTS: usize, const PDOS: usize, const TRANSFERS: usize>
    Manager<NODES, EVENTS, PDOS, TRANSFERS>
{
    /// The next frame, which stays until it is [confirmed](Self::confirm). No timeout runs out.
    #[inline]
    pub(super) fn peek(&mut self, now: Instant) -> Option<Frame> {
        self.rota.due.is_due(now).then(|| self.choose(now))?
    }

    fn choose(&mut self, now: Instant) -> Option<Frame> {
        let (count, first) = (TRANSFER + TRANSFERS, self.rota.next_place);
        let places = (first..count).chain(0..first).map(Sender::Place);
        let sync_first = (!self.rota.sync_went_last).then_some(Sender::Sync);
        for sender in sync_first.into_iter().chain(places).chain([Sender::Sync]) {
            if let Some(frame) = self.frame_of(sender, now) {
                self.rota.offered = Some(sender);
                return Some(frame);
            }
        }
        self.rota = Rota {
            due: self.find_frame_deadline(),
            syncs: self.rota.syncs,
            ..Rota::new()
        };
        None
    }

    fn frame_of(&mut self, sender: Sender, now: Instant) -> Option<Frame> {
        // A producer is polled as a copy, so that its timer and counter stay.
        match sender {
            Sender::Sync => { self.sync? }.poll_transmit(now),
            Sender::Place(GUARDING) if self.journal.is_some() => None,
            Sender::Place(GUARDING) => self.supervisor.peek(now),
            Sender::Place(HEARTBEAT) => {
                let (own_id, _) = self
                    .heartbeat
                    .filter(|(_, timer)| timer.next().is_due(now))?;
                let payload = Heartbeat::new(State::Operational).encode();
                Some(Frame::from_array(
                    Service::Heartbeat(own_id).cob_id(),
                    payload,
                ))
            }
            Sender::Place(TIME) => {
                let mut polled = self.time?;
                let frame = polled.poll_transmit(now);
                if frame.is_none() {
                    // Past the end of its calendar, it skips the period.
                    self.time = Some(polled);
                }
                frame
            }
            Sender::Place(OUTBOX) => self.outbox.peek(),
            Sender::Place(LSS) => self.lss.peek(now),
            Sender::Place(place) => self.transfers.get(place - TRANSFER)?.as_ref()?.pending(),
        }
    }

    /// Notes that the driver took the frame of the latest [`peek`](Self::peek).
    pub(super) fn confirm(&mut self, now: Instant) {
        let Some(sender) = self.rota.offered.take() else {
            return;
        };
        self.rota.sync_went_last = sender == Sender::Sync;
        let Sender::Place(place) = sender else {
            self.rota.syncs = self.rota.syncs.wrapping_add(1);
            self.sync.as_mut().and_then(|sync| sync.poll_transmit(now));
            return;
        };
        self.rota.next_place = place + 1;
        match place {
            GUARDING => self.supervisor.sent(),
            HEARTBEAT => _ = self.heartbeat.as_mut().map(|(_, timer)| timer.fire(now)),
            TIME => _ = self.time.as_mut().map(|time| time.timer.fire(now)),
            OUTBOX => _ = self.outbox.pop(),
            LSS => self.lss.sent(now),
            _ => {
                if let Some(Some(sdo)) = self.transfers.get_mut(place - TRANSFER) {
                    sdo.sent(now);
                }
            }
        }
    }

    /// Whether a frame is a SYNC, TIME or guarding request that no service sends at present.
    pub(super) fn is_duty_of_none(&self, frame: &Frame) -> bool {
        match Service::of(frame.cob_id()) {
            Some(Service::Sync) => self.sync.is_none(),
            Some(Service::Time) => self.time.is_none(),
            Some(Service::Heartbeat(node)) if frame.is_remote() => !matches!(
                self.supervisor.supervision(node),
                Some((Supervision::Guarding { .. }, _))
            ),
            _ => false,
        }
    }

    /// Whether a frame that was given to [`send`](Self::send) still waits.
    pub(crate) const fn has_queued(&self) -> bool {
        !self.outbox.is_empty()
    }

    /// How many SYNCs the driver has taken, and when the next is due if there is a producer.
    #[doc(hidden)]
    pub fn sync_progress(&self) -> (u64, Option<Instant>) {
        (self.rota.syncs, self.sync.and_then(|sync| sync.deadline()))
    }

    /// No frame is due before this. It is exact after a [`peek`](Self::peek) that found none.
    #[inline]
    pub(crate) const fn frame_deadline(&self) -> Instant {
        self.rota.due
    }

    pub(super) fn find_frame_deadline(&self) -> Instant {
        let is_waiting = self.has_queued()
            || (self.transfers.iter().flatten()).any(|sdo| sdo.pending().is_some());
        let services = [
            is_waiting.then_some(Instant::ZERO),
            self.sync.map(|sync| sync.timer.next()),
            self.time.map(|time| time.timer.next()),
            self.heartbeat.map(|(_, timer)| timer.next()),
            (self.journal.is_none()).then(|| self.supervisor.request_deadline()),
        ];
        (services.into_iter().flatten()).fold(self.lss.deadlines().0, Instant::min)
    }

    /// When the next timer runs out, whether or not the driver has room.
    #[inline]
    pub(crate) fn timer_deadline(&self) -> Instant {
        let supervision = match self.journal {
            Some(_) => Instant::NEVER,
            None => (self.supervisor.losses.earliest()).min(self.supervisor.requests.earliest()),
        };
        if !self.has_requests {
            return supervision;
        }
        (self.transfers.iter().flatten())
            .map(|sdo| sdo.expiry())
            .fold(supervision.min(self.lss.deadlines().1), Instant::min)
    }

    #[cold]
    pub(super) fn run_timers(&mut self, now: Instant) {
        self.rota.wake();
        while self.journal.is_none()
            && let Some(node) = self.supervisor.poll_lost(now)
        {
            self.events.push(Event::Lost { node });
        }
        self.lss.handle_timeout(now);
        for sdo in self.transfers.iter_mut().flatten() {
            sdo.handle_timeout(now);
        }
    }
}

impl<const NODES: usize, const EVENTS: usize, const PDOS: usize, const TRANSFERS: usize> Source
    for Manager<NODES, EVENTS, PDOS, TRANSFERS>
{
    #[inline]
    fn peek(&mut self, now: Instant, scope: Scope) -> Option<Frame> {
        // A manager only asks, and has no reply that the next frame could replace.
        (scope == Scope::All).then(|| self.peek(now))?
    }

    fn confirm(&mut self, now: Instant, _: &Frame) {
        self.confirm(now);
    }

    fn withdraws(&mut self, _: Instant, frame: &Frame, _: Option<&Frame>) -> bool {
        !self.sends_duties_by_hand && self.is_duty_of_none(frame)
    }

    fn is_timer_due(&self, now: Instant) -> bool {
        self.timer_deadline().is_due(now)
    }
}
