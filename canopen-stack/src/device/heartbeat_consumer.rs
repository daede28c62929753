//! A heartbeat consumer: one entry of 1016h.

use canopen_od::Dictionary;
use canopen_proto::{
    Frame, NodeId, Service as Id,
    nmt::{Heartbeat, State},
    sdo::AbortCode,
};

use super::{
    Event,
    clock::Timer,
    context::Context,
    emcy_producer::Faults,
    event::News,
    memory::Zeroed,
    parameters::{Changed, Parameters, Proposal},
    route::Route,
    service::{Action, Service},
};

#[derive(Clone, Copy, PartialEq)]
enum Peer {
    /// Supervision starts with the first heartbeat.
    Unknown,
    Alive,
    /// It was alive and has booted since. It has one more timeout for its next heartbeat.
    Rebooted,
    Lost,
}

/// The events that have not been polled.
#[derive(Clone, Copy)]
struct Unpolled {
    lost: bool,
    rebooted: bool,
    alive: bool,
}

/// The node and the time of an entry of 1016h.
#[derive(Clone, Copy, PartialEq)]
struct Watch(u32);

impl Watch {
    const NONE: Self = Self(0);

    #[inline]
    fn new(entry: u32) -> Self {
        let watch = Self(entry & 0xFF_FFFF);
        match (watch.number(), watch.millis()) {
            (1..=127, 1..) => watch,
            _ => Self::NONE,
        }
    }

    /// The node's, or zero. Comparing two `Option<NodeId>` would take several times the code.
    #[inline(always)]
    fn number(self) -> u8 {
        (self.0 >> 16) as u8
    }

    #[inline(always)]
    fn millis(self) -> u16 {
        self.0 as u16
    }

    #[inline]
    fn route(self) -> Route {
        NodeId::new(self.number()).map_or(Route::OFF, |id| Route::predefined(Id::Heartbeat(id)))
    }
}

pub(super) struct HeartbeatConsumer {
    sub: u8,
    peer: Peer,
    latest: Heartbeat,
    unpolled: Unpolled,
    watch: Watch,
    route: Route,
    timer: Timer,
}

impl Zeroed for HeartbeatConsumer {
    const ZERO: Self = Self {
        sub: 0,
        peer: Peer::Unknown,
        latest: Heartbeat::BOOT_UP,
        unpolled: Unpolled {
            lost: false,
            rebooted: false,
            alive: false,
        },
        watch: Watch::NONE,
        route: Route::OFF,
        timer: Timer::OFF,
    };
}

impl HeartbeatConsumer {
    /// The state in the latest heartbeat, if this watches `node` and it is alive.
    pub fn state_of(&self, node: NodeId) -> Option<State> {
        let is_alive = self.watch.number() == node.get() && self.peer == Peer::Alive;
        is_alive.then(|| self.latest.state())
    }

    fn begin(&mut self, watch: Watch) {
        *self = Self {
            sub: self.sub,
            watch,
            route: watch.route(),
            ..Self::ZERO
        };
    }
}

impl<D: Dictionary> Service<D> for HeartbeatConsumer {
    #[inline]
    fn prepare(&mut self, _: &Context<D>, position: usize) {
        self.sub = (position + 1) as u8;
    }

    #[inline]
    fn reset(&mut self, _: &mut Context<D>) {
        self.begin(Watch::NONE);
    }

    /// No two entries watch one node.
    #[inline]
    fn vet(&self, _: &Context<D>, write: &Proposal) -> Result<(), AbortCode> {
        let is_other_entry = write.index == 0x1016 && write.sub != 0 && write.sub != self.sub;
        let number = Watch::new(write.new).number();
        if is_other_entry && number != 0 && number == self.watch.number() {
            return Err(AbortCode::INCOMPATIBLE_PARAMETER);
        }
        Ok(())
    }

    #[inline]
    fn configure(&mut self, cx: &mut Context<D>, changed: Changed) {
        if changed.includes(|index| index == 0x1016) {
            let watch = Watch::new(cx.dictionary.setting(0x1016, self.sub));
            if watch != self.watch {
                self.begin(watch);
            }
            cx.news |= News::IDENTIFIERS;
        }
    }

    #[inline]
    fn listen(&self, _: &Context<D>, admit: &mut impl FnMut(Route)) {
        admit(self.route);
    }

    #[inline]
    fn receive(&mut self, cx: &mut Context<D>, frame: &Frame) -> Option<Action> {
        if !self.route.carries(frame) {
            return None;
        }
        self.latest = Heartbeat::decode(frame.data()).ok()?;
        if self.latest.is_boot_up() {
            (self.unpolled.alive, self.unpolled.rebooted) = (false, true);
            cx.news |= News::PEER;
            if self.peer != Peer::Alive {
                return Some(Action::Nothing);
            }
            self.peer = Peer::Rebooted;
        } else if self.peer != Peer::Alive {
            (self.peer, self.unpolled.alive, cx.has_new_faults) = (Peer::Alive, true, true);
            cx.news |= News::PEER;
        }
        cx.clock.start_millis(&mut self.timer, self.watch.millis());
        Some(Action::Nothing)
    }

    #[inline]
    fn run_timers(&mut self, cx: &mut Context<D>) -> Option<Action> {
        cx.clock.expired(&mut self.timer).then(|| {
            trace!(
                warn,
                "the heartbeat of node {} is lost",
                self.watch.number()
            );
            (self.peer, self.unpolled.lost, cx.has_new_faults) = (Peer::Lost, true, true);
            cx.news |= News::PEER;
            Action::CommunicationError
        })
    }

    #[inline]
    fn faults(&self) -> Faults {
        Faults::ERROR_CONTROL.when(self.peer == Peer::Lost)
    }

    /// Of several events, the one that still holds comes last.
    #[inline]
    fn poll_event(&mut self, cx: &mut Context<D>) -> Option<Event> {
        use core::mem::take;
        let (node, unpolled) = (NodeId::new(self.watch.number())?, &mut self.unpolled);
        let event = if self.peer != Peer::Lost && take(&mut unpolled.lost) {
            Event::PeerLost(node)
        } else if take(&mut unpolled.rebooted) {
            Event::PeerRebooted(node)
        } else if take(&mut unpolled.alive) {
            Event::PeerAlive(node)
        } else {
            take(&mut unpolled.lost).then_some(Event::PeerLost(node))?
        };
        cx.news |= News::PEER;
        Some(event)
    }
}
