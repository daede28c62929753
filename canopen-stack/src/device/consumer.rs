//! The heartbeat consumers: 1016h.

use canopen_proto::{
    Frame, NodeId,
    nmt::{Heartbeat, State},
};

use super::{
    Device, Event, Node, agenda::Timer, filter::Route, memory::Zeroed, parameters::Parameters,
    storage::Storage,
};

const LOST: u8 = 1 << 0;
const REBOOTED: u8 = 1 << 1;
const ALIVE: u8 = 1 << 2;

pub(super) struct Consumer {
    /// Runs from the first heartbeat on.
    timer: Timer,
    timeout_ms: u16,
    peer: Option<NodeId>,
    state: u8,
    pub lost: bool,
    news: u8,
}

impl Zeroed for Consumer {
    const ZERO: Self = Self {
        timer: Timer::OFF,
        timeout_ms: 0,
        peer: None,
        state: 0,
        lost: false,
        news: 0,
    };
}

impl Consumer {
    pub fn peer(&self) -> Option<NodeId> {
        self.peer
    }

    /// Of several events, the one that still holds comes last.
    pub fn take_event(&mut self) -> Option<Event> {
        let loss_is_last: bool = self.lost && self.news & ALIVE != 0;
        let earlier: u8 = if loss_is_last {
            self.news & !LOST
        } else {
            self.news
        };
        let oldest: u8 = earlier & earlier.wrapping_neg();
        self.news &= !oldest;
        match oldest {
            LOST => self.peer.map(Event::PeerLost),
            REBOOTED => self.peer.map(Event::PeerRebooted),
            ALIVE => self.peer.map(Event::PeerAlive),
            _ => None,
        }
    }
}

/// The node that an entry of 1016h watches, if the entry is in use.
fn watched(entry: u32) -> Option<NodeId> {
    NodeId::new((entry >> 16) as u8).filter(|_| entry as u16 != 0)
}

impl<D: Device, S: Storage> Node<D, S> {
    /// The state in the latest heartbeat of a node watched through 1016h; `None` before the first
    /// and once it is lost.
    pub fn peer_state(&self, peer: NodeId) -> Option<State> {
        let consumer: &Consumer = self
            .consumers
            .iter()
            .find(|consumer| consumer.peer == Some(peer))?;
        consumer
            .timer
            .is_running()
            .then(|| State::from_raw(consumer.state))
    }

    /// Whether `entry`, at sub-index `sub` of 1016h, would watch a node that another entry does.
    pub(super) fn is_watched_elsewhere(&self, sub: u8, entry: u32) -> bool {
        let peer: Option<NodeId> = watched(entry);
        let first: Option<usize> = self
            .consumers
            .iter()
            .position(|consumer| consumer.peer == peer);
        peer.is_some() && first.is_some_and(|position| position + 1 != usize::from(sub))
    }

    pub(super) fn configure_consumers(&mut self) {
        if self.consumers.is_empty() {
            return;
        }
        let mut sub: u8 = 0;
        for consumer in self.consumers.iter_mut() {
            sub = sub.wrapping_add(1);
            let entry: u32 = self.dictionary.setting(0x1016, sub);
            let (peer, timeout_ms) = (watched(entry), entry as u16);
            if (consumer.peer, consumer.timeout_ms) != (peer, timeout_ms) {
                *consumer = Consumer {
                    peer,
                    timeout_ms,
                    ..Consumer::ZERO
                };
            }
            self.agenda.listen(
                &mut self.filter,
                peer.map_or(Route::OFF, |peer| Route::predefined(Route::HEARTBEAT, peer)),
            );
        }
        self.update_error_control();
    }

    pub(super) fn handle_heartbeat(&mut self, frame: &Frame) {
        let sender: u8 = frame.cob_id().raw() as u8;
        let consumer = self
            .consumers
            .iter_mut()
            .find(|consumer| consumer.peer.map_or(0, NodeId::get) == sender);
        let (Some(consumer), Ok(heartbeat)) = (consumer, Heartbeat::decode(frame.data())) else {
            return;
        };
        if heartbeat.is_boot_up() {
            // A node that has booted may have no heartbeat until it is configured again.
            (consumer.timer, consumer.news) = (Timer::OFF, consumer.news & !ALIVE | REBOOTED);
            return;
        }
        if !consumer.timer.is_running() {
            consumer.news |= ALIVE;
        }
        self.agenda
            .start_millis(&mut consumer.timer, consumer.timeout_ms);
        [consumer.state] = heartbeat.encode();
        if core::mem::take(&mut consumer.lost) {
            self.update_error_control();
        }
    }

    pub(super) fn run_consumer_timers(&mut self) {
        let mut lost: bool = false;
        for consumer in self.consumers.iter_mut() {
            if self.agenda.expired(&mut consumer.timer) {
                (consumer.lost, lost) = (true, true);
                consumer.news |= LOST;
            }
        }
        if lost {
            self.lose_peer();
        }
    }
}
