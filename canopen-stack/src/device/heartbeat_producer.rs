//! The heartbeat producer: 1017h.

use canopen_od::Dictionary;
use canopen_proto::nmt::Heartbeat;

use super::{
    agenda::{Job, Turn},
    clock::Timer,
    context::Context,
    memory::Zeroed,
    nmt::send_error_control,
    outlet::Outlet,
    parameters::{Changed, Parameters},
    service::{Action, Service},
};

pub(super) struct HeartbeatProducer {
    period_micros: u32,
    timer: Timer,
}

impl Zeroed for HeartbeatProducer {
    const ZERO: Self = Self {
        period_micros: 0,
        timer: Timer::OFF,
    };
}

impl<D: Dictionary> Service<D> for HeartbeatProducer {
    #[inline]
    fn reset(&mut self, _: &mut Context<D>) {
        self.timer = Timer::OFF;
    }

    /// A new period starts with a heartbeat. At boot, the boot-up message counts as the first.
    #[inline]
    fn configure(&mut self, cx: &mut Context<D>, changed: Changed) {
        if changed.includes(|index| index == 0x1017) {
            self.period_micros = u32::from(cx.dictionary.short_setting(0x1017, 0)) * 1000;
            cx.clock.start(&mut self.timer, self.period_micros.into());
            if changed == Changed::ALL || self.period_micros == 0 {
                cx.agenda.remove(Job::Heartbeat);
            } else {
                cx.agenda.add(Job::Heartbeat);
            }
        }
    }

    #[inline]
    fn run_timers(&mut self, cx: &mut Context<D>) -> Option<Action> {
        if cx.clock.repeats(&mut self.timer, self.period_micros) {
            cx.agenda.add(Job::Heartbeat);
        }
        None
    }

    #[inline]
    fn send(&mut self, cx: &mut Context<D>, _: Job, outlet: &mut Outlet<'_>) -> Turn {
        send_error_control(cx, outlet, Heartbeat::new(cx.state))
    }
}
