//! Node guarding and life guarding: 100Ch and 100Dh. A heartbeat, while it runs, replaces both.

use canopen_proto::{NodeId, nmt::Heartbeat};

use super::{
    Device, Node,
    agenda::{Timer, news, work},
    emcy::Fault,
    filter::Route,
    memory::Zeroed,
    parameters::Parameters,
    storage::Storage,
};

pub(super) struct Guarding {
    timer: Timer,
    /// Zero for no life guarding.
    life_micros: u64,
    toggle: bool,
    lost: bool,
}

impl Zeroed for Guarding {
    const ZERO: Self = Self {
        timer: Timer::OFF,
        life_micros: 0,
        toggle: false,
        lost: false,
    };
}

impl<D: Device, S: Storage> Node<D, S> {
    /// Life guarding starts with the next request.
    pub(super) fn configure_guarding(&mut self, id: NodeId) {
        let Some(guarding) = self.guarding.first_mut() else {
            return;
        };
        let guard_micros: u32 = u32::from(self.dictionary.short_setting(0x100C, 0)) * 1000;
        guarding.life_micros =
            u64::from(guard_micros) * u64::from(self.dictionary.setting(0x100D, 0));
        (guarding.timer, guarding.lost) = (Timer::OFF, false);
        self.agenda.listen(
            &mut self.filter,
            Route::predefined(Route::HEARTBEAT, id.get()),
        );
        self.update_error_control();
    }

    pub(super) fn handle_guarding(&mut self, node: u8) {
        let asked: bool = NodeId::new(node) == self.id && !self.sends_heartbeats();
        let Some(guarding) = self.guarding.first_mut().filter(|_| asked) else {
            return;
        };
        self.agenda.start(&mut guarding.timer, guarding.life_micros);
        guarding.lost = false;
        self.agenda.add(work::GUARDING);
        self.update_error_control();
    }

    pub(super) fn run_guarding_timer(&mut self) {
        if let Some(guarding) = self.guarding.first_mut()
            && self.agenda.expired(&mut guarding.timer)
        {
            guarding.lost = true;
            self.agenda.news |= news::GUARDING_LOST;
            self.lose_peer();
        }
    }

    pub(super) fn next_guarding_reply(&mut self) -> Option<()> {
        let state = self.state();
        let guarding: &mut Guarding = self.guarding.first_mut()?;
        let [code] = Heartbeat::guarding_reply(state, guarding.toggle).encode();
        guarding.toggle = !guarding.toggle;
        self.emit_state(code)
    }

    pub(super) fn lose_peer(&mut self) {
        self.set_fault(Fault::ErrorControl, true);
        self.react_to_error(1);
    }

    /// Error 8130h lasts while any peer is lost.
    pub(super) fn update_error_control(&mut self) {
        if !(self.guarding.first().is_some_and(|guarding| guarding.lost)
            || self.consumers.iter().any(|consumer| consumer.lost))
        {
            self.set_fault(Fault::ErrorControl, false);
        }
    }
}
