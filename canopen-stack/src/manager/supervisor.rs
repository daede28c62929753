//! Error control: the heartbeat consumer and node guarding.

use core::time::Duration;

use canopen_proto::{
    Frame, NodeId, Service,
    nmt::{Heartbeat, State},
    sdo::Response,
};

use super::{
    CapacityError, Event, NodeSet, Status,
    timers::{Timers, following, micros, running},
};
use crate::Instant;

/// How to tell that a node is alive. With a time or factor of zero it is never reported lost.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Supervision {
    /// The node sends heartbeats.
    Heartbeat {
        /// The silence after which it is lost. Choose more than its 1017h.
        timeout: Duration,
    },
    /// The node answers remote frames.
    Guarding {
        /// The time from one request to the next, as in 100Ch.
        period: Duration,
        /// The periods without a valid answer after which it is lost, as in 100Dh.
        factor: u8,
    },
}

#[derive(Debug, Clone, Copy)]
struct Watch {
    node: NodeId,
    /// The heartbeat timeout or the guard time.
    micros: u64,
    /// The life time factor of a guarded node.
    factor: Option<u8>,
    status: Status,
    toggle: Option<bool>,
}

impl Watch {
    /// When the node is lost if it stays silent from `now` on.
    fn expiry(&self, now: Instant) -> Instant {
        match self.micros.saturating_mul(self.factor.unwrap_or(1).into()) {
            0 => Instant::NEVER,
            life => now.plus_micros(life),
        }
    }
}

/// The node whose boot-up message this is.
#[inline]
pub(crate) fn booted(frame: &Frame) -> Option<NodeId> {
    let Some(Service::Heartbeat(node)) = Service::of(frame.id()) else {
        return None;
    };
    Heartbeat::decode(frame.data())
        .ok()?
        .is_boot_up()
        .then_some(node)
}

/// What has happened since a client last cleared it. Unlike events, this cannot overflow.
#[derive(Debug, Clone, Copy)]
pub struct News {
    /// The nodes that sent a boot-up message.
    pub booted: NodeSet,
    /// The nodes that sent an SDO reply.
    pub answered: NodeSet,
    /// The nodes that accepted a block write, and so may still be waiting for its segments.
    pub awaiting_block: NodeSet,
    /// The nodes whose [`Status`] changed.
    pub changed: NodeSet,
}

/// Supervises up to `NODES` nodes by heartbeat or guarding.
///
/// Give it every received frame. When the [`deadline`](Self::deadline) comes, call
/// [`poll_lost`](Self::poll_lost) and [`poll_transmit`](Self::poll_transmit) until they return
/// `None`. A node that was never heard is not lost.
#[derive(Debug, Clone)]
pub struct Supervisor<const NODES: usize = 127> {
    /// Each node-ID's place in `watches`, or one beyond it.
    slots: [u8; 128],
    watches: [Option<Watch>; NODES],
    pub(super) losses: Timers<NODES>,
    pub(super) requests: Timers<NODES>,
    /// The nodes whose guarding request is due and has not been polled.
    owed: NodeSet,
    /// The nodes whose next boot-up is a reboot.
    pub(super) heard: NodeSet,
    /// The node that was guarded last, so that each gets its turn on a crowded bus.
    guarded_last: NodeId,
    pub(super) news: News,
}

impl<const NODES: usize> Supervisor<NODES> {
    /// A supervisor of no node.
    pub const fn new() -> Self {
        Self {
            slots: [u8::MAX; 128],
            watches: [None; NODES],
            losses: Timers::new(),
            requests: Timers::new(),
            owed: NodeSet::EMPTY,
            heard: NodeSet::EMPTY,
            guarded_last: NodeId::MAX,
            news: News {
                booted: NodeSet::EMPTY,
                answered: NodeSet::EMPTY,
                awaiting_block: NodeSet::EMPTY,
                changed: NodeSet::EMPTY,
            },
        }
    }

    fn slot(&self, node: NodeId) -> u8 {
        self.slots
            .get(usize::from(node.get()))
            .copied()
            .unwrap_or(u8::MAX)
    }

    fn watch(&self, node: NodeId) -> Option<Watch> {
        *self.watches.get(usize::from(self.slot(node)))?
    }

    /// Begins to supervise a node, as one that has not been seen.
    pub fn supervise(
        &mut self,
        node: NodeId,
        supervision: Supervision,
    ) -> Result<(), CapacityError> {
        self.release(node);
        let (time, factor): (Duration, Option<u8>) = match supervision {
            Supervision::Heartbeat { timeout } => (timeout, None),
            Supervision::Guarding { period, factor } => (period, Some(factor)),
        };
        let mut places = (0..u8::MAX).zip(&mut self.watches);
        let (slot, place) = places
            .find(|(_, place)| place.is_none())
            .ok_or(CapacityError::Nodes)?;
        *place = Some(Watch {
            node,
            micros: micros(time),
            factor,
            status: Status::Unseen,
            toggle: None,
        });
        if let Some(entry) = self.slots.get_mut(usize::from(node.get())) {
            *entry = slot;
        }
        if factor.is_some() && micros(time) > 0 {
            self.requests.set(slot, Instant::ZERO);
        }
        Ok(())
    }

    /// Ends the supervision of a node.
    pub fn release(&mut self, node: NodeId) {
        let Some(entry) = self.slots.get_mut(usize::from(node.get())) else {
            return;
        };
        let slot: u8 = core::mem::replace(entry, u8::MAX);
        if let Some(place) = self.watches.get_mut(usize::from(slot)) {
            *place = None;
        }
        self.losses.set(slot, Instant::NEVER);
        self.requests.set(slot, Instant::NEVER);
        self.owed.remove(node);
        self.news.changed.insert(node);
    }

    /// Has a node that is known to be there reported lost even if it is never heard.
    pub(crate) fn expect(&mut self, now: Instant, node: NodeId) {
        if let Some(watch) = self.watch(node) {
            self.losses.set(self.slot(node), watch.expiry(now));
        }
    }

    /// How a node is supervised, and whether it is [expected](Self::expect).
    pub(super) fn supervision(&self, node: NodeId) -> Option<(Supervision, bool)> {
        let watch = self.watch(node)?;
        let time = Duration::from_micros(watch.micros);
        let supervision = match watch.factor {
            None => Supervision::Heartbeat { timeout: time },
            Some(factor) => Supervision::Guarding {
                period: time,
                factor,
            },
        };
        Some((
            supervision,
            self.losses.get(self.slot(node)) != Instant::NEVER,
        ))
    }

    pub(super) fn status(&self, node: NodeId) -> Status {
        self.watch(node)
            .map_or(Status::Unsupervised, |watch| watch.status)
    }

    /// Takes over what the supervisor that runs the timers has found, and returns what that changed.
    pub(super) fn follow(&mut self, node: NodeId, status: Status) -> Option<Event> {
        match (self.status(node), status) {
            (_, Status::Unsupervised) => self.release(node),
            (Status::Unsupervised, _) => {
                let timeout = Duration::ZERO;
                self.supervise(node, Supervision::Heartbeat { timeout })
                    .ok()?;
            }
            _ => {}
        }
        self.set_status(node, status)
    }

    #[inline]
    fn set_status(&mut self, node: NodeId, status: Status) -> Option<Event> {
        let slot = usize::from(self.slot(node));
        let watch = self.watches.get_mut(slot)?.as_mut()?;
        let before = core::mem::replace(&mut watch.status, status);
        if before == status {
            return None;
        }
        self.news.changed.insert(node);
        match (before, status) {
            (Status::In(_), Status::In(state)) => Some(Event::StateChanged { node, state }),
            (_, Status::In(state)) => Some(Event::Seen { node, state }),
            (_, Status::Lost) => Some(Event::Lost { node }),
            _ => None,
        }
    }

    /// The state of a supervised node; `None` if it was never seen or is lost.
    pub fn state(&self, node: NodeId) -> Option<State> {
        match self.status(node) {
            Status::In(state) => Some(state),
            _ => None,
        }
    }

    /// Takes a frame, and returns what it changed.
    #[inline]
    pub fn handle_frame(&mut self, now: Instant, frame: &Frame) -> Option<Event> {
        match Service::of(frame.id()) {
            Some(Service::Heartbeat(node)) if !frame.is_remote() => {
                match Heartbeat::decode(frame.data()) {
                    Ok(heartbeat) => self.hear(now, node, heartbeat),
                    Err(error) => Some(Event::Malformed {
                        frame: *frame,
                        error,
                    }),
                }
            }
            Some(Service::SdoResponse(node) | Service::Emcy(node) | Service::Tpdo(node, _))
                if !frame.is_remote() =>
            {
                self.heard.insert(node);
                None
            }
            _ => None,
        }
    }

    /// Notes an SDO reply, even if its request was given up long ago.
    #[inline]
    pub(super) fn note_reply(&mut self, node: NodeId, frame: &Frame) {
        self.heard.insert(node);
        self.news.answered.insert(node);
        if let Ok(Response::BlockDownload { .. }) = Response::decode(frame.data()) {
            self.news.awaiting_block.insert(node);
        }
    }

    fn hear(&mut self, now: Instant, node: NodeId, heartbeat: Heartbeat) -> Option<Event> {
        let boot_up: Option<Event> =
            heartbeat
                .is_boot_up()
                .then_some(if self.heard.contains(node) {
                    Event::Rebooted { node }
                } else {
                    Event::Booted { node }
                });
        self.heard.insert(node);
        if boot_up.is_some() {
            self.news.booted.insert(node);
        }
        let slot: u8 = self.slot(node);
        let Some(Some(watch)) = self.watches.get_mut(usize::from(slot)) else {
            return boot_up;
        };
        let (state, toggle): (State, Option<bool>) = match boot_up {
            Some(_) => (State::PreOperational, None),
            None => (heartbeat.state(), Some(heartbeat.toggle())),
        };
        let guarded: bool = watch.factor.is_some();
        if guarded && toggle.is_some() && toggle == watch.toggle {
            return None;
        }
        watch.toggle = toggle;
        // A guarded node's time runs from the next request, so that a late manager blames no node.
        self.losses.set(
            slot,
            if guarded {
                Instant::NEVER
            } else {
                watch.expiry(now)
            },
        );
        boot_up.or(self.set_status(node, Status::In(state)))
    }

    /// The next node whose time has run out.
    #[inline]
    pub fn poll_lost(&mut self, now: Instant) -> Option<NodeId> {
        self.owe_requests(now);
        let slot: u8 = self.losses.due(now)?;
        self.losses.set(slot, Instant::NEVER);
        let node = self.watches.get(usize::from(slot))?.as_ref()?.node;
        self.set_status(node, Status::Lost);
        Some(node)
    }

    /// Notes the guarding requests that are due. A node's time runs even if they cannot be sent.
    #[inline]
    fn owe_requests(&mut self, now: Instant) {
        while let Some(slot) = self.requests.due(now)
            && let Some(&Some(watch)) = self.watches.get(usize::from(slot))
        {
            self.requests
                .set(slot, following(self.requests.get(slot), now, watch.micros));
            self.owed.insert(watch.node);
            if matches!(watch.status, Status::In(_)) && self.losses.get(slot) == Instant::NEVER {
                self.losses.set(slot, watch.expiry(now));
            }
        }
    }

    /// The next guarding request that is due.
    #[inline]
    pub fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        let request = self.peek(now)?;
        self.sent();
        Some(request)
    }

    /// The next guarding request, which stays until it is [`sent`](Self::sent) or its node released.
    #[inline]
    pub(super) fn peek(&mut self, now: Instant) -> Option<Frame> {
        self.owe_requests(now);
        let node = self.owed.following(self.guarded_last)?;
        Frame::new_remote(Service::Heartbeat(node).cob_id(), 1)
    }

    pub(super) fn sent(&mut self) {
        if let Some(node) = self.owed.following(self.guarded_last) {
            self.owed.remove(node);
            self.guarded_last = node;
        }
    }

    pub(super) fn request_deadline(&self) -> Instant {
        if self.owed.is_empty() {
            self.requests.earliest()
        } else {
            Instant::ZERO
        }
    }

    /// When a node is next lost or to be guarded.
    pub fn deadline(&self) -> Option<Instant> {
        running(self.losses.earliest().min(self.request_deadline()))
    }
}

impl<const NODES: usize> Default for Supervisor<NODES> {
    fn default() -> Self {
        Self::new()
    }
}
