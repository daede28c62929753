//! Node guarding and life guarding: 100Ch and 100Dh. A heartbeat, while it runs, replaces both.

use canopen_od::Dictionary;
use canopen_proto::{Frame, Service as Id, nmt::Heartbeat};

use super::{
    agenda::{Job, Turn},
    clock::Timer,
    context::Context,
    emcy_producer::Faults,
    event::News,
    memory::Zeroed,
    nmt::send_error_control,
    outlet::Outlet,
    parameters::{Changed, Parameters},
    route::Route,
    service::{Action, Service},
};

pub(super) struct NodeGuarding {
    is_replaced: bool,
    toggle: bool,
    is_lost: bool,
    requests: Route,
    /// Zero for no life guarding.
    life_micros: u64,
    timer: Timer,
}

impl Zeroed for NodeGuarding {
    const ZERO: Self = Self {
        is_replaced: false,
        toggle: false,
        is_lost: false,
        requests: Route::OFF,
        life_micros: 0,
        timer: Timer::OFF,
    };
}

impl<D: Dictionary> Service<D> for NodeGuarding {
    #[inline]
    fn reset(&mut self, _: &mut Context<D>) {
        *self = Self::ZERO;
    }

    /// Life guarding starts with the next request.
    #[inline]
    fn configure(&mut self, cx: &mut Context<D>, changed: Changed) {
        if let Some(id) = cx.id
            && changed.includes(|index| matches!(index, 0x100C | 0x100D | 0x1017))
        {
            let guard_micros = u32::from(cx.dictionary.short_setting(0x100C, 0)) * 1000;
            let factor = cx.dictionary.setting(0x100D, 0);
            self.life_micros = u64::from(guard_micros) * u64::from(factor);
            self.is_replaced = cx.dictionary.setting(0x1017, 0) != 0;
            self.requests = Route::predefined(Id::Heartbeat(id)).remote();
            (self.timer, self.is_lost) = (Timer::OFF, false);
            if self.is_replaced {
                cx.agenda.remove(Job::Guarding);
            }
            cx.news |= News::IDENTIFIERS;
        }
    }

    #[inline]
    fn listen(&self, _: &Context<D>, admit: &mut impl FnMut(Route)) {
        admit(self.requests);
    }

    #[inline]
    fn receive(&mut self, cx: &mut Context<D>, frame: &Frame) -> Option<Action> {
        if !self.requests.carries(frame) || self.is_replaced {
            return None;
        }
        cx.clock.start(&mut self.timer, self.life_micros);
        cx.has_new_faults |= core::mem::take(&mut self.is_lost);
        cx.agenda.add(Job::Guarding);
        Some(Action::Nothing)
    }

    #[inline]
    fn run_timers(&mut self, cx: &mut Context<D>) -> Option<Action> {
        cx.clock.expired(&mut self.timer).then(|| {
            trace!(warn, "no guarding request within the life time");
            (self.is_lost, cx.has_new_faults) = (true, true);
            cx.news |= News::GUARDING_LOST;
            Action::CommunicationError
        })
    }

    #[inline]
    fn send(&mut self, cx: &mut Context<D>, _: Job, outlet: &mut Outlet<'_>) -> Turn {
        let turn = send_error_control(cx, outlet, Heartbeat::guarding_reply(cx.state, self.toggle));
        self.toggle ^= turn == Turn::Finished;
        turn
    }

    #[inline]
    fn faults(&self) -> Faults {
        Faults::ERROR_CONTROL.when(self.is_lost)
    }
}
