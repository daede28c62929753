//! The heartbeat consumers: 1016h.

use canopen_proto::{
    Frame, NodeId, Service,
    nmt::{Heartbeat, State},
    sdo::AbortCode,
};

use super::{
    Device, Event, Node,
    agenda::{Timer, millis},
    storage::Storage,
};
use crate::Instant;

const LOST: u8 = 1 << 0;
const REBOOTED: u8 = 1 << 1;
const ALIVE: u8 = 1 << 2;

#[derive(Default)]
pub(super) struct Consumer {
    /// Runs from the first heartbeat on.
    timer: Timer,
    timeout_ms: u16,
    peer: Option<NodeId>,
    state: u8,
    pub lost: bool,
    news: u8,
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

    pub(super) fn vet_consumer(&self, sub: u8, value: u32) -> Result<(), AbortCode> {
        let peer: Option<NodeId> = watched(value);
        let twice: bool = (self.consumers.iter().enumerate())
            .any(|(position, consumer)| position + 1 != usize::from(sub) && consumer.peer == peer);
        if twice && peer.is_some() {
            Err(AbortCode::INCOMPATIBLE_PARAMETER)
        } else {
            Ok(())
        }
    }

    pub(super) fn configure_consumers(&mut self) {
        for position in 0..self.consumers.len() {
            let entry: u32 = self.setting(0x1016, (position + 1) as u8);
            let (peer, timeout_ms) = (watched(entry), entry as u16);
            if let Some(consumer) = self.consumers.get_mut(position)
                && (consumer.peer, consumer.timeout_ms) != (peer, timeout_ms)
            {
                *consumer = Consumer {
                    peer,
                    timeout_ms,
                    ..Consumer::default()
                };
            }
            if let Some(peer) = peer {
                self.listen(Service::Heartbeat(peer).cob_id());
            }
        }
        self.update_error_control();
    }

    pub(super) fn handle_heartbeat(&mut self, now: Instant, frame: &Frame) {
        let peer: Option<NodeId> = NodeId::new(frame.cob_id().raw() as u8);
        let Some(consumer) = self
            .consumers
            .iter_mut()
            .find(|consumer| consumer.peer == peer)
        else {
            return;
        };
        let Ok(heartbeat) = Heartbeat::decode(frame.data()) else {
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
        consumer.timer = self.agenda.start(now, millis(consumer.timeout_ms));
        consumer.state = heartbeat.state().raw();
        if core::mem::take(&mut consumer.lost) {
            self.update_error_control();
        }
    }

    pub(super) fn run_consumer_timers(&mut self, now: Instant) {
        let mut lost: bool = false;
        for consumer in self.consumers.iter_mut() {
            if self.agenda.expired(&mut consumer.timer, now) {
                (consumer.lost, lost) = (true, true);
                consumer.news |= LOST;
            }
        }
        if lost {
            self.lose_peer(now);
        }
    }
}
