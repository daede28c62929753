//! The heartbeat producer: 1017h.

use super::{
    Device, Node,
    agenda::{Timer, work},
    memory::Zeroed,
    parameters::Parameters,
    storage::Storage,
};

pub(super) struct Producer {
    timer: Timer,
    period_micros: u32,
}

impl Zeroed for Producer {
    const ZERO: Self = Self {
        timer: Timer::OFF,
        period_micros: 0,
    };
}

impl<D: Device, S: Storage> Node<D, S> {
    /// A new period starts with a heartbeat. At boot, the boot-up message counts as the first.
    pub(super) fn configure_heartbeat(&mut self, at_once: bool) {
        let Some(producer) = self.heartbeat.first_mut() else {
            return;
        };
        producer.period_micros = u32::from(self.dictionary.short_setting(0x1017, 0)) * 1000;
        self.agenda
            .start(&mut producer.timer, producer.period_micros.into());
        if at_once {
            self.agenda.add(work::HEARTBEAT);
        }
    }

    pub(super) fn sends_heartbeats(&self) -> bool {
        self.heartbeat
            .first()
            .is_some_and(|producer| producer.period_micros != 0)
    }

    pub(super) fn run_heartbeat_timer(&mut self) {
        if let Some(producer) = self.heartbeat.first_mut()
            && self
                .agenda
                .repeats(&mut producer.timer, producer.period_micros)
        {
            self.agenda.add(work::HEARTBEAT);
        }
    }

    pub(super) fn next_heartbeat(&mut self) -> Option<()> {
        if self.sends_heartbeats() {
            self.emit_state(self.state)
        } else {
            None
        }
    }
}
