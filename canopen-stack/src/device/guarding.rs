//! Node guarding and life guarding: 100Ch and 100Dh. A heartbeat, while it runs, replaces both.

use canopen_proto::{CobId, Frame, NodeId, Service, nmt::Heartbeat};

use super::{
    Device, Node,
    agenda::{Timer, millis, news, work},
    emcy::Fault,
    storage::Storage,
};
use crate::Instant;

#[derive(Default)]
pub(super) struct Guarding {
    timer: Timer,
    /// Zero for no life guarding.
    life_micros: u64,
    toggle: bool,
    pub lost: bool,
}

impl<D: Device, S: Storage> Node<D, S> {
    /// Life guarding starts with the next request.
    pub(super) fn configure_guarding(&mut self, id: NodeId) {
        if self.guarding.is_empty() {
            return;
        }
        let life_micros: u64 =
            u64::from(millis(self.short_setting(0x100C, 0))) * u64::from(self.setting(0x100D, 0));
        let Some(guarding) = self.guarding.first_mut() else {
            return;
        };
        *guarding = Guarding {
            life_micros,
            toggle: guarding.toggle,
            ..Guarding::default()
        };
        self.listen(Service::Heartbeat(id).cob_id());
        self.update_error_control();
    }

    pub(super) fn handle_guarding(&mut self, now: Instant, id: CobId) {
        let asked: bool = self
            .id
            .is_some_and(|node| Service::Heartbeat(node).cob_id() == id)
            && !self.sends_heartbeats();
        let Some(guarding) = self.guarding.first_mut().filter(|_| asked) else {
            return;
        };
        if guarding.life_micros != 0 {
            guarding.timer = Timer(self.agenda.arm(now.plus_micros(guarding.life_micros)));
        }
        guarding.lost = false;
        self.agenda.add(work::GUARDING);
        self.update_error_control();
    }

    pub(super) fn run_guarding_timer(&mut self, now: Instant) {
        if let Some(guarding) = self.guarding.first_mut()
            && self.agenda.expired(&mut guarding.timer, now)
        {
            guarding.lost = true;
            self.agenda.news |= news::GUARDING_LOST;
            self.lose_peer(now);
        }
    }

    pub(super) fn next_guarding_reply(&mut self) -> Option<Frame> {
        let guarding: &mut Guarding = self.guarding.first_mut()?;
        let toggle: bool = guarding.toggle;
        guarding.toggle = !toggle;
        self.error_control_frame(Heartbeat::guarding_reply(self.state, toggle))
    }

    pub(super) fn lose_peer(&mut self, now: Instant) {
        self.update_error_control();
        self.apply_error_behaviour(now, 1);
    }

    /// Error 8130h lasts while any peer is lost.
    pub(super) fn update_error_control(&mut self) {
        let lost: bool = self.guarding.iter().any(|guarding| guarding.lost)
            || self.consumers.iter().any(|consumer| consumer.lost);
        self.set_fault(Fault::ErrorControl, lost);
    }
}
