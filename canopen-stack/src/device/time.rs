//! The TIME producer and consumer: 1012h.

use canopen_od::{Dictionary, Scalar};
use canopen_proto::{Frame, sdo::AbortCode, time::TimeOfDay};

use super::{
    Event, ServiceError,
    agenda::{Job, Turn},
    context::Context,
    event::News,
    memory::Zeroed,
    outlet::Outlet,
    parameters::{Changed, Parameters, Proposal, vet_cob_id},
    route::Route,
    service::{Action, Service},
};

pub(super) struct Time {
    consumed: Route,
    produced: Route,
    unpolled: Option<TimeOfDay>,
    to_send: u64,
}

impl Zeroed for Time {
    const ZERO: Self = Self {
        consumed: Route::OFF,
        produced: Route::OFF,
        unpolled: None,
        to_send: 0,
    };
}

impl Time {
    pub fn send<D>(&mut self, cx: &mut Context<D>, time: TimeOfDay) -> Result<(), ServiceError> {
        if !self.produced.is_on() {
            return Err(ServiceError::Disabled);
        }
        self.to_send = time.to_raw();
        cx.agenda.add(Job::Time);
        Ok(())
    }
}

impl<D: Dictionary> Service<D> for Time {
    /// The identifier is never a restricted one. Either of the top two bits puts it to use.
    #[inline]
    fn vet(&self, _: &Context<D>, write: &Proposal) -> Result<(), AbortCode> {
        if (write.index, write.sub) != (0x1012, 0) {
            return Ok(());
        }
        let (old, new) = write.cob_ids();
        let stays_in_use = write.old >> 30 != 0 && write.new >> 30 != 0;
        vet_cob_id(old.with_enabled(stays_in_use), new.with_enabled(true))
    }

    #[inline]
    fn configure(&mut self, cx: &mut Context<D>, changed: Changed) {
        if changed.includes(|index| index == 0x1012) {
            let id = cx.dictionary.cob_id(0x1012, 0);
            self.consumed = Route::new(id.with_enabled(id.is_consumer()));
            self.produced = Route::new(id.with_enabled(id.is_producer()));
            cx.news |= News::IDENTIFIERS;
        }
    }

    #[inline]
    fn enter(&mut self, cx: &mut Context<D>) {
        if !cx.communicates() {
            cx.agenda.remove(Job::Time);
        }
    }

    #[inline]
    fn listen(&self, _: &Context<D>, admit: &mut impl FnMut(Route)) {
        admit(self.consumed);
    }

    #[inline]
    fn receive(&mut self, cx: &mut Context<D>, frame: &Frame) -> Option<Action> {
        if !(self.consumed.carries(frame) && cx.communicates()) {
            return None;
        }
        self.unpolled = Some(TimeOfDay::decode(frame.data()).ok()?);
        cx.news |= News::TIME;
        Some(Action::Nothing)
    }

    #[inline]
    fn send(&mut self, _: &mut Context<D>, _: Job, outlet: &mut Outlet<'_>) -> Turn {
        Turn::of_one(!self.produced.is_on() || outlet.takes_word(self.produced, self.to_send, 6))
    }

    #[inline]
    fn withdraws(&mut self, cx: &Context<D>, frame: &Frame, _: Option<&Frame>) -> bool {
        self.produced.carries(frame) && !cx.communicates()
    }

    #[inline]
    fn poll_event(&mut self, _: &mut Context<D>) -> Option<Event> {
        self.unpolled.take().map(Event::Time)
    }
}
