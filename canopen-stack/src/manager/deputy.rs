//! The manager of a client that shares another's bus.
//!
//! A bus has one manager that sends and runs timers. A deputy stands in for it: whatever it is told
//! goes to that manager as a [`Change`], and it learns each node's [`Status`] from there.

use core::time::Duration;

use canopen_proto::{CobId, Frame, NodeId, Service, nmt::State, pdo::PdoNumber, time::TimeOfDay};

use super::{
    CapacityError, Manager, NodeSet, Queue, Supervision, SyncProducer, TimeProducer, timers::micros,
};
use crate::Instant;

/// What supervision knows of a node.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Status {
    /// It is not supervised.
    Unsupervised,
    /// It was not heard yet.
    Unseen,
    /// It is alive.
    In(State),
    /// It fell silent.
    Lost,
}

/// A call of a manager's method, to be made on another.
#[derive(Debug, Clone, Copy)]
pub enum Change {
    /// [`Manager::send`].
    Send(Frame),
    /// [`Manager::supervise`], and whether the node is lost even if it is never heard.
    Supervise(NodeId, Supervision, bool),
    /// [`Manager::release`].
    Release(NodeId),
    /// [`Manager::listen_pdo`].
    ListenPdo(NodeId, PdoNumber, CobId),
    /// [`Manager::listen_emcy`].
    ListenEmcy(NodeId, CobId),
    /// [`Manager::set_sync`].
    Sync(Option<SyncProducer>),
    /// [`Manager::set_time`].
    Time(Option<TimeProducer>),
    /// [`Manager::set_heartbeat`].
    Heartbeat(NodeId, Duration),
    /// For a deputy: what the manager has found.
    Status(NodeId, Status),
    /// For a deputy: how many frames it was not shown, as it was away for too long.
    Missed(u32),
}

impl Change {
    /// A kind and its fields, as only numbers can pass through atomics.
    pub(crate) fn to_words(self) -> [u64; 5] {
        let id = |node: NodeId| u64::from(node.get());
        let raw = |cob_id: CobId| u64::from(cob_id.raw());
        match self {
            Self::Send(frame) => {
                let (len, remote) = (frame.dlc() as u64, frame.is_remote().into());
                [0, raw(frame.cob_id()), frame.word(), len, remote]
            }
            Self::Supervise(node, Supervision::Heartbeat { timeout }, expected) => {
                [1, id(node), micros(timeout), 0, expected.into()]
            }
            Self::Supervise(node, Supervision::Guarding { period, factor }, expected) => {
                [2, id(node), micros(period), factor.into(), expected.into()]
            }
            Self::Release(node) => [3, id(node), 0, 0, 0],
            Self::ListenPdo(node, number, cob_id) => {
                [4, id(node), raw(cob_id), number.get().into(), 0]
            }
            Self::ListenEmcy(node, cob_id) => [5, id(node), raw(cob_id), 0, 0],
            Self::Sync(None) => [6, 0, 0, 0, 0],
            Self::Sync(Some(sync)) => {
                let period = micros(sync.timer.period());
                [7, raw(sync.cob_id), period, sync.overflow.into(), 0]
            }
            Self::Time(None) => [8, 0, 0, 0, 0],
            Self::Time(Some(time)) => {
                let (period, set_at) = (micros(time.timer.period()), time.set_at.as_micros());
                let calendar = u64::from(time.time.days()) << 32 | u64::from(time.time.millis());
                [9, raw(time.cob_id), period, set_at, calendar]
            }
            Self::Heartbeat(node, period) => [10, id(node), micros(period), 0, 0],
            Self::Status(node, Status::Unsupervised) => [11, id(node), 0, 0, 0],
            Self::Status(node, Status::Unseen) => [12, id(node), 0, 0, 0],
            Self::Status(node, Status::In(state)) => [13, id(node), state.raw().into(), 0, 0],
            Self::Status(node, Status::Lost) => [14, id(node), 0, 0, 0],
            Self::Missed(frames) => [15, frames.into(), 0, 0, 0],
        }
    }

    #[inline]
    pub(crate) fn from_words([kind, a, b, c, d]: [u64; 5]) -> Option<Self> {
        let (node, time) = (NodeId::new(a as u8), || Duration::from_micros(b));
        let cob_id = |raw: u64| CobId::from_raw(raw as u32);
        Some(match kind {
            0 if d == 0 => Self::Send(Frame::from_word(cob_id(a), b, c as u8)),
            0 => Self::Send(Frame::new_remote(cob_id(a), c as usize)?),
            1 => Self::Supervise(node?, Supervision::Heartbeat { timeout: time() }, d != 0),
            2 => {
                let (period, factor) = (time(), c as u8);
                Self::Supervise(node?, Supervision::Guarding { period, factor }, d != 0)
            }
            3 => Self::Release(node?),
            4 => Self::ListenPdo(node?, PdoNumber::new(c as u16)?, cob_id(b)),
            5 => Self::ListenEmcy(node?, cob_id(b)),
            6 => Self::Sync(None),
            7 => {
                let sync = SyncProducer::new(time()).with_counter(c as u8);
                Self::Sync(Some(sync.with_cob_id(cob_id(a))))
            }
            8 => Self::Time(None),
            9 => {
                let calendar = TimeOfDay::new((d >> 32) as u16, d as u32)?;
                let producer = TimeProducer::new(time(), Instant::from_micros(c), calendar);
                Self::Time(Some(producer.with_cob_id(cob_id(a))))
            }
            10 => Self::Heartbeat(node?, time()),
            11 => Self::Status(node?, Status::Unsupervised),
            12 => Self::Status(node?, Status::Unseen),
            13 => Self::Status(node?, Status::In(State::from_raw(b as u8))),
            14 => Self::Status(node?, Status::Lost),
            _ => Self::Missed(a as u32),
        })
    }
}

/// What a deputy was told and has not handed on.
#[derive(Debug, Clone)]
pub(super) struct Journal<const PDOS: usize> {
    pub supervised: NodeSet,
    pub emcy: NodeSet,
    pub pdos: Queue<(NodeId, PdoNumber, CobId), PDOS>,
    pub sync: Option<Option<SyncProducer>>,
    pub time: Option<Option<TimeProducer>>,
}

impl<const NODES: usize, const EVENTS: usize, const PDOS: usize, const TRANSFERS: usize>
    Manager<NODES, EVENTS, PDOS, TRANSFERS>
{
    /// A deputy that knows what this manager knows, and has no events yet.
    #[doc(hidden)]
    pub fn deputy(&self) -> Self {
        Self {
            supervisor: self.supervisor.clone(),
            emcy: self.emcy.clone(),
            pdos: self.pdos.clone(),
            journal: Some(Journal {
                supervised: NodeSet::EMPTY,
                emcy: NodeSet::EMPTY,
                pdos: Queue::new(),
                sync: None,
                time: None,
            }),
            ..Self::new()
        }
    }

    /// What supervision knows of a node.
    #[doc(hidden)]
    pub fn status(&self, node: NodeId) -> Status {
        self.supervisor.status(node)
    }

    /// Takes a node whose status has changed since the previous call.
    #[doc(hidden)]
    pub fn poll_status(&mut self) -> Option<Change> {
        let node = self.supervisor.news.changed.pop()?;
        Some(Change::Status(node, self.status(node)))
    }

    /// Gives `accept` what this deputy was told, and returns whether it took all.
    #[inline]
    pub(crate) fn hand_on(&mut self, now: Instant, mut accept: impl FnMut(Change) -> bool) -> bool {
        // Whatever a deputy is told wakes its rota, but for identifiers.
        let has_routes =
            |journal: &Journal<PDOS>| !(journal.pdos.is_empty() && journal.emcy.is_empty());
        if !self.frame_deadline().is_due(now) && !self.journal.as_ref().is_some_and(has_routes) {
            return true;
        }
        while let Some(change) = self.next_change(now) {
            if !accept(change) {
                return false;
            }
            match (change, &mut self.journal) {
                (Change::Supervise(node, ..) | Change::Release(node), Some(journal)) => {
                    journal.supervised.remove(node)
                }
                (Change::ListenEmcy(node, _), Some(journal)) => journal.emcy.remove(node),
                (Change::ListenPdo(..), Some(journal)) => _ = journal.pdos.pop(),
                (Change::Sync(_), Some(journal)) => journal.sync = None,
                (Change::Time(_), Some(journal)) => journal.time = None,
                (Change::Heartbeat(..), _) => self.heartbeat = None,
                _ => self.confirm(now),
            }
        }
        true
    }

    fn next_change(&mut self, now: Instant) -> Option<Change> {
        let journal = self.journal.as_ref()?;
        let supervision = |node| match self.supervisor.supervision(node) {
            Some((supervision, expected)) => Change::Supervise(node, supervision, expected),
            None => Change::Release(node),
        };
        let emcy = |node| {
            let route = self.emcy.routes.iter().find(|&(_, sender)| sender == node);
            Change::ListenEmcy(
                node,
                route.map_or(Service::Emcy(node).cob_id(), |(id, _)| id),
            )
        };
        let pdo = |(node, number, cob_id)| Change::ListenPdo(node, number, cob_id);
        (journal.supervised.first().map(supervision))
            .or(journal.emcy.first().map(emcy))
            .or(journal.pdos.peek().map(pdo))
            .or(journal.sync.map(Change::Sync))
            .or(journal.time.map(Change::Time))
            .or((self.heartbeat).map(|(node, timer)| Change::Heartbeat(node, timer.period())))
            .or_else(|| self.peek(now).map(Change::Send))
    }

    /// Does what a deputy was told.
    #[doc(hidden)]
    pub fn carry_out(&mut self, now: Instant, change: Change) -> Result<(), CapacityError> {
        match change {
            Change::Send(frame) => self.send(frame)?,
            Change::Supervise(node, supervision, expected) => {
                self.supervise(node, supervision)?;
                if expected {
                    self.expect(now, node);
                }
            }
            Change::Release(node) => self.release(node),
            Change::ListenPdo(node, number, cob_id) => self.listen_pdo(node, number, cob_id)?,
            Change::ListenEmcy(node, cob_id) => self.listen_emcy(node, cob_id)?,
            Change::Sync(producer) => self.set_sync(producer),
            Change::Time(producer) => self.set_time(producer),
            Change::Heartbeat(node, period) => self.set_heartbeat(node, period),
            Change::Status(..) | Change::Missed(_) => {}
        }
        Ok(())
    }

    /// Has a deputy note what the manager has found, or was told by another deputy.
    #[doc(hidden)]
    pub fn follow(&mut self, change: Change) {
        // The manager has the same capacities, and reports when they are used up.
        match change {
            Change::Status(node, status) => {
                if let Some(event) = self.supervisor.follow(node, status) {
                    self.events.push(event);
                }
            }
            Change::Missed(frames) => self.events.count_dropped_data(frames),
            Change::ListenPdo(node, number, cob_id) => _ = self.route_pdo(node, number, cob_id),
            Change::ListenEmcy(node, cob_id) => _ = self.emcy.listen(node, cob_id),
            _ => {}
        }
    }
}
