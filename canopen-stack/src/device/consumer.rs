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
    /// The entry of 1016h, as `in_use` gives it.
    entry: u32,
    state: u8,
    pub lost: bool,
    news: u8,
}

impl Zeroed for Consumer {
    const ZERO: Self = Self {
        timer: Timer::OFF,
        entry: 0,
        state: 0,
        lost: false,
        news: 0,
    };
}

impl Consumer {
    pub fn peer(&self) -> Option<NodeId> {
        NodeId::new(peer_in(self.entry))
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
            LOST => self.peer().map(Event::PeerLost),
            REBOOTED => self.peer().map(Event::PeerRebooted),
            ALIVE => self.peer().map(Event::PeerAlive),
            _ => None,
        }
    }
}

/// The node-ID and time of an entry of 1016h, or zero if it watches no node.
#[inline(always)]
fn in_use(entry: u32) -> u32 {
    if matches!(peer_in(entry), 1..=127) && entry as u16 != 0 {
        entry & 0xFF_FFFF
    } else {
        0
    }
}

/// A plain number, since comparing two `Option<NodeId>` takes several times the code.
#[inline(always)]
fn peer_in(entry: u32) -> u8 {
    (entry >> 16) as u8
}

impl<D: Device, S: Storage> Node<D, S> {
    /// The state in the latest heartbeat of a node watched through 1016h; `None` before the first
    /// and once it is lost.
    pub fn peer_state(&self, peer: NodeId) -> Option<State> {
        let consumer: &Consumer = self
            .consumers
            .iter()
            .find(|consumer| peer_in(consumer.entry) == peer.get())?;
        consumer
            .timer
            .is_running()
            .then(|| State::from_raw(consumer.state))
    }

    /// Whether `entry`, at sub-index `sub` of 1016h, would watch a node that another entry does.
    pub(super) fn is_watched_elsewhere(&self, sub: u8, entry: u32) -> bool {
        let peer: u8 = peer_in(in_use(entry));
        let first: Option<usize> = self
            .consumers
            .iter()
            .position(|consumer| peer_in(consumer.entry) == peer);
        peer != 0 && first.is_some_and(|position| position + 1 != usize::from(sub))
    }

    pub(super) fn configure_consumers(&mut self) {
        if self.consumers.is_empty() {
            return;
        }
        let mut sub: u8 = 0;
        for consumer in self.consumers.iter_mut() {
            sub = sub.wrapping_add(1);
            let entry: u32 = in_use(self.dictionary.setting(0x1016, sub));
            if consumer.entry != entry {
                *consumer = Consumer {
                    entry,
                    ..Consumer::ZERO
                };
            }
            self.agenda.listen(
                &mut self.filter,
                Route::predefined(Route::HEARTBEAT, peer_in(entry)),
            );
        }
        self.update_error_control();
    }

    pub(super) fn handle_heartbeat(&mut self, frame: &Frame) {
        let sender: u8 = frame.cob_id().raw() as u8;
        let consumer = self
            .consumers
            .iter_mut()
            .find(|consumer| peer_in(consumer.entry) == sender);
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
            .start_millis(&mut consumer.timer, consumer.entry as u16);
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
