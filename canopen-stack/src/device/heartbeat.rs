//! The heartbeat producer: 1017h.

use canopen_proto::{Frame, nmt::Heartbeat};

use super::{
    Device, Node,
    agenda::{Timer, millis, work},
    storage::Storage,
};
use crate::Instant;

#[derive(Default)]
pub(super) struct Producer {
    timer: Timer,
    period_micros: u32,
}

impl<D: Device, S: Storage> Node<D, S> {
    /// A new period starts with a heartbeat. At boot, the boot-up message counts as the first.
    pub(super) fn configure_heartbeat(&mut self, now: Instant, at_once: bool) {
        if self.heartbeat.is_empty() {
            return;
        }
        let period_micros: u32 = millis(self.short_setting(0x1017, 0));
        let Some(producer) = self.heartbeat.first_mut() else {
            return;
        };
        *producer = Producer {
            timer: self.agenda.start(now, period_micros),
            period_micros,
        };
        if at_once {
            self.agenda.add(work::HEARTBEAT);
        }
    }

    pub(super) fn sends_heartbeats(&self) -> bool {
        self.heartbeat
            .first()
            .is_some_and(|producer| producer.period_micros != 0)
    }

    pub(super) fn run_heartbeat_timer(&mut self, now: Instant) {
        if let Some(producer) = self.heartbeat.first_mut()
            && self
                .agenda
                .repeats(&mut producer.timer, now, producer.period_micros)
        {
            self.agenda.add(work::HEARTBEAT);
        }
    }

    pub(super) fn next_heartbeat(&self) -> Option<Frame> {
        self.error_control_frame(Heartbeat::new(self.state))
            .filter(|_| self.sends_heartbeats())
    }
}
