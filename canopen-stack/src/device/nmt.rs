//! NMT commands, and the boot-up message.

use canopen_proto::{
    Frame, Service as Id,
    nmt::{Heartbeat, Request},
};

use super::{
    agenda::{Jobs, Rest},
    context::Context,
    memory::Zeroed,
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
        cx.agenda.add(Jobs::BOOT_UP);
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

    #[inline(always)]
    fn peek(&mut self, cx: &mut Context<D>, _: Jobs) -> Option<Frame> {
        error_control(cx, Heartbeat::BOOT_UP)
    }

    #[inline(always)]
    fn confirm(&mut self, _: &mut Context<D>, _: Jobs) -> (Rest, Action) {
        (Rest::Nothing, Action::Booted)
    }
}

/// A boot-up message, a heartbeat or a guarding reply; `None` without a node-ID.
#[inline(always)]
pub(super) fn error_control<D>(cx: &Context<D>, message: Heartbeat) -> Option<Frame> {
    let [code] = message.encode();
    Some(Route::predefined(Id::Heartbeat(cx.id?)).frame(code.into(), 1))
}
