//! NMT commands, and the boot-up message.

use canopen_proto::{
    Frame, Service as Id,
    nmt::{Heartbeat, Request},
};

use super::{
    agenda::{Job, Turn},
    context::Context,
    memory::Zeroed,
    outlet::Outlet,
    route::Route,
    service::{Action, Service},
};

/// The NMT state is in the [`Context`], as every service depends on it.
pub(super) struct Nmt;

impl Zeroed for Nmt {
    const ZERO: Self = Self;
}

const COMMANDS: Route = Route::predefined(Id::Nmt);

impl<D> Service<D> for Nmt {
    #[inline(always)]
    fn reset(&mut self, cx: &mut Context<D>) {
        cx.agenda.add(Job::BootUp);
    }

    #[inline(always)]
    fn listen(&self, _: &Context<D>, admit: &mut impl FnMut(Route)) {
        admit(COMMANDS);
    }

    #[inline(always)]
    fn receive(&mut self, cx: &mut Context<D>, frame: &Frame) -> Option<Action> {
        if !COMMANDS.carries(frame) {
            return None;
        }
        Some(match (Request::decode(frame.data()), cx.id) {
            (Ok(request), Some(id)) if request.target.includes(id) => Action::Nmt(request.command),
            _ => Action::Nothing,
        })
    }

    #[inline]
    fn send(&mut self, cx: &mut Context<D>, _: Job, outlet: &mut Outlet<'_>) -> Turn {
        send_error_control(cx, outlet, Heartbeat::BOOT_UP)
    }
}

/// A boot-up message, a heartbeat or a guarding reply. A node without an ID has none.
#[inline]
pub(super) fn send_error_control<D>(
    cx: &Context<D>,
    outlet: &mut Outlet<'_>,
    message: Heartbeat,
) -> Turn {
    let (Some(id), [code]) = (cx.id, message.encode()) else {
        return Turn::Finished;
    };
    Turn::of_one(outlet.takes_word(Route::predefined(Id::Heartbeat(id)), code.into(), 1))
}
