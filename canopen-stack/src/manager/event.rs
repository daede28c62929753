//! What a manager reports, and the queues where it waits.

use core::fmt;

use canopen_proto::{
    DecodeError, Frame, NodeId, emcy::Emcy, nmt::State, pdo::PdoNumber, time::TimeOfDay,
};

use crate::Instant;

/// Something that happened on the network.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Event {
    /// A supervised node was heard for the first time, or again after it was lost.
    Seen {
        /// The node.
        node: NodeId,
        /// The state that it reports.
        state: State,
    },
    /// A supervised node fell silent. It is reported once.
    Lost {
        /// The node.
        node: NodeId,
    },
    /// The first that was heard of a node, supervised or not, is its boot-up message. It is in
    /// Pre-operational, and needs whatever one that has [`Rebooted`](Self::Rebooted) needs.
    Booted {
        /// The node.
        node: NodeId,
    },
    /// A node, supervised or not, that was heard before sent its boot-up message, and so is in
    /// Pre-operational. Any heartbeat, SDO reply, emergency or TPDO counts as hearing it.
    Rebooted {
        /// The node.
        node: NodeId,
    },
    /// A supervised node reports another state than before.
    StateChanged {
        /// The node.
        node: NodeId,
        /// The new state.
        state: State,
    },
    /// A node reports an error, or the end of one.
    Emergency {
        /// The node.
        node: NodeId,
        /// The report.
        emcy: Emcy,
    },
    /// A node sent a TPDO.
    Pdo(ReceivedPdo),
    /// Another producer sent TIME.
    Time(TimeOfDay),
    /// A heartbeat, emergency or TIME could not be read.
    Malformed {
        /// The frame.
        frame: Frame,
        /// What is wrong with it.
        error: DecodeError,
    },
    /// Events were dropped, because they were not polled in time.
    #[non_exhaustive]
    Overflow {
        /// How many of `Seen`, `Lost`, `Booted`, `Rebooted` and `StateChanged`: the newest.
        node_events: u32,
        /// How many emergencies: the newest.
        emergencies: u32,
        /// How many of `Pdo`, `Time` and `Malformed`: the oldest.
        data: u32,
    },
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Seen { node, state } => write!(f, "node {node}: seen, {state}"),
            Self::Lost { node } => write!(f, "node {node}: lost"),
            Self::Booted { node } => write!(f, "node {node}: booted"),
            Self::Rebooted { node } => write!(f, "node {node}: rebooted"),
            Self::StateChanged { node, state } => write!(f, "node {node}: now {state}"),
            Self::Emergency { node, emcy } => write!(f, "node {node}: {emcy}"),
            Self::Pdo(pdo) => write!(f, "node {}: TPDO {}, {}", pdo.node, pdo.number, pdo.frame),
            Self::Time(time) => write!(f, "time {time}"),
            Self::Malformed { frame, error } => write!(f, "{frame}: {error}"),
            Self::Overflow {
                node_events,
                emergencies,
                data,
            } => write!(
                f,
                "dropped {node_events} node events, {emergencies} emergencies and {data} data frames"
            ),
        }
    }
}

/// A TPDO as it arrived. [`RemotePdo::decode`](super::RemotePdo::decode) gives its values.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct ReceivedPdo {
    /// The sender.
    pub node: NodeId,
    /// Which of the sender's TPDOs it is.
    pub number: PdoNumber,
    /// The frame.
    pub frame: Frame,
    /// When the manager was given the frame.
    pub at: Instant,
}

/// An event about a node, in a third of the room of an [`Event`].
#[derive(Debug, Clone, Copy)]
enum Notice {
    Seen(State),
    Lost,
    Booted,
    Rebooted,
    StateChanged(State),
    Emergency(Emcy),
}

/// A first-in, first-out queue.
#[derive(Debug, Clone)]
pub(crate) struct Queue<T, const N: usize> {
    items: [Option<T>; N],
    front: usize,
    len: usize,
}

impl<T: Copy, const N: usize> Queue<T, N> {
    pub const fn new() -> Self {
        Self {
            items: [None; N],
            front: 0,
            len: 0,
        }
    }

    /// Returns whether there was room.
    #[inline]
    pub fn push(&mut self, item: T) -> bool {
        let back: usize = (self.front + self.len).checked_rem(N).unwrap_or(0);
        let Some(place @ None) = self.items.get_mut(back) else {
            return false;
        };
        *place = Some(item);
        self.len += 1;
        true
    }

    #[inline]
    pub const fn is_empty(&self) -> bool {
        self.len == 0
    }

    #[inline]
    pub const fn is_full(&self) -> bool {
        self.len == N
    }

    /// The items, from the newest back.
    pub fn newest_first(&mut self) -> impl Iterator<Item = &mut T> {
        let (wrapped, first) = self.items.split_at_mut(self.front.min(N));
        first.iter_mut().chain(wrapped).flatten().rev()
    }

    #[inline]
    pub fn peek(&self) -> Option<T> {
        *self.items.get(self.front)?
    }

    #[inline]
    pub fn pop(&mut self) -> Option<T> {
        let item: T = self.items.get_mut(self.front)?.take()?;
        self.front = (self.front + 1).checked_rem(N).unwrap_or(0);
        self.len -= 1;
        Some(item)
    }
}

/// Keeps data apart from news of nodes, and emergencies to half of the latter's room, so that no
/// flood of one kind pushes out a more important kind.
#[derive(Debug, Clone)]
pub(super) struct Events<const NOTICES: usize, const DATA: usize> {
    notices: Queue<(NodeId, Notice), NOTICES>,
    emergencies: usize,
    data: Queue<Event, DATA>,
    /// In the order of the fields of [`Event::Overflow`].
    dropped: [u32; 3],
}

impl<const NOTICES: usize, const DATA: usize> Events<NOTICES, DATA> {
    pub const fn new() -> Self {
        Self {
            notices: Queue::new(),
            emergencies: 0,
            data: Queue::new(),
            dropped: [0; 3],
        }
    }

    pub fn push(&mut self, event: Event) {
        let [node_events, emergencies, _] = &mut self.dropped;
        let (queued, dropped): (bool, &mut u32) = match event {
            Event::Seen { node, state } => {
                (self.notices.push((node, Notice::Seen(state))), node_events)
            }
            Event::Lost { node } => (self.notices.push((node, Notice::Lost)), node_events),
            Event::Booted { node } => (self.notices.push((node, Notice::Booted)), node_events),
            Event::Rebooted { node } => (self.notices.push((node, Notice::Rebooted)), node_events),
            Event::StateChanged { node, state } => (
                self.notices.push((node, Notice::StateChanged(state))),
                node_events,
            ),
            Event::Emergency { node, emcy } => {
                let queued: bool = self.emergencies < NOTICES / 2
                    && self.notices.push((node, Notice::Emergency(emcy)));
                self.emergencies += usize::from(queued);
                (queued, emergencies)
            }
            _ => return self.push_data(event),
        };
        *dropped = dropped.saturating_add((!queued).into());
    }

    #[inline]
    pub fn push_data(&mut self, event: Event) {
        if self.data.is_full() {
            self.data.pop();
            self.count_dropped_data(1);
        }
        self.data.push(event);
    }

    pub fn count_dropped_data(&mut self, count: u32) {
        let [.., dropped] = &mut self.dropped;
        *dropped = dropped.saturating_add(count);
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.data.is_empty() && self.notices.is_empty() && self.dropped == [0; 3]
    }

    #[inline]
    pub fn pop(&mut self) -> Option<Event> {
        if self.notices.is_empty() && self.dropped == [0; 3] {
            return self.data.pop();
        }
        self.pop_urgent()
    }

    #[cold]
    fn pop_urgent(&mut self) -> Option<Event> {
        if let Some((node, notice)) = self.notices.pop() {
            return Some(match notice {
                Notice::Seen(state) => Event::Seen { node, state },
                Notice::Lost => Event::Lost { node },
                Notice::Booted => Event::Booted { node },
                Notice::Rebooted => Event::Rebooted { node },
                Notice::StateChanged(state) => Event::StateChanged { node, state },
                Notice::Emergency(emcy) => {
                    self.emergencies -= 1;
                    Event::Emergency { node, emcy }
                }
            });
        }
        let [node_events, emergencies, data] = core::mem::take(&mut self.dropped);
        Some(Event::Overflow {
            node_events,
            emergencies,
            data,
        })
    }
}
