//! What a node asks of each of its services.

use canopen_proto::{Frame, emcy::ErrorCode, nmt::Command, sdo::AbortCode};

use super::{
    Event,
    agenda::{Job, Turn},
    context::Context,
    emcy_producer::Faults,
    memory::{Count, Many, Zeroed, each, find_map},
    outlet::Outlet,
    parameters::{Changed, Proposal},
    route::Route,
};

/// What a service needs the node to do, since it concerns other services too.
#[derive(Clone, Copy)]
#[cfg_attr(test, derive(Debug, PartialEq))]
pub(super) enum Action {
    Nothing,
    Nmt(Command),
    /// A SYNC was received.
    Synchronise,
    /// A peer or the guarding manager is lost, so 1029h applies.
    CommunicationError,
    /// RPDOs have values for the dictionary.
    ApplyRpdos,
    /// This SDO server has a number for the dictionary.
    SdoWrite(u8),
    /// LSS is to store the node-ID and the bit rate.
    StoreIdentification,
    /// An MPDO may have a value for the dictionary.
    ApplyMpdo,
    /// SRDOs may have values for the dictionary.
    ApplySrdos,
}

/// A part of the protocol that owns its state. It implements the calls that concern it.
///
/// The calls are always inlined, so that those which a service leaves out cost nothing.
#[allow(unused_variables)]
pub(super) trait Service<D> {
    /// At power-on: this is the one at `position` among those of its kind.
    #[inline(always)]
    fn prepare(&mut self, cx: &Context<D>, position: usize) {}

    /// The communication objects have their power-on values. `configure` follows if the node has an ID.
    #[inline(always)]
    fn reset(&mut self, cx: &mut Context<D>) {}

    /// May refuse a write to one of its objects.
    #[inline(always)]
    fn vet(&self, cx: &Context<D>, write: &Proposal) -> Result<(), AbortCode> {
        Ok(())
    }

    /// Reads its objects if they have changed, so that no frame needs a look-up.
    #[inline(always)]
    fn configure(&mut self, cx: &mut Context<D>, changed: Changed) {}

    /// The NMT state has changed.
    #[inline(always)]
    fn enter(&mut self, cx: &mut Context<D>) {}

    /// Names the routes that it receives on. Those that are off do no harm.
    #[inline(always)]
    fn listen(&self, cx: &Context<D>, admit: &mut impl FnMut(Route)) {}

    /// Takes a frame, or returns `None` if it is not this service's.
    #[inline(always)]
    fn receive(&mut self, cx: &mut Context<D>, frame: &Frame) -> Option<Action> {
        None
    }

    /// Shows the clock each of its timers, and acts on those that have run out.
    #[inline(always)]
    fn run_timers(&mut self, cx: &mut Context<D>) -> Option<Action> {
        None
    }

    /// Takes its turn at a job that it has put on the agenda.
    #[inline(always)]
    fn send(&mut self, cx: &mut Context<D>, job: Job, outlet: &mut Outlet<'_>) -> Turn {
        Turn::Finished
    }

    /// Whether a frame that the driver handed back is its own, and may no longer be sent, at the
    /// latest once `next` is received.
    #[inline(always)]
    fn withdraws(&mut self, cx: &Context<D>, frame: &Frame, next: Option<&Frame>) -> bool {
        false
    }

    /// The communication errors that it sees at present.
    #[inline(always)]
    fn faults(&self) -> Faults {
        Faults::empty()
    }

    /// Tells which of its [alarms](super::alarm::Alarm) have begun or ended.
    #[inline(always)]
    fn alarms(&mut self, tell: &mut impl FnMut(ErrorCode, bool)) {}

    /// Its next event, after it has posted news. If it may have another, it posts that again.
    #[inline(always)]
    fn poll_event(&mut self, cx: &mut Context<D>) -> Option<Event> {
        None
    }

    /// Whether `frame` could replace the data of an event that has not been polled.
    #[inline(always)]
    fn would_replace_event(&self, frame: &Frame) -> bool {
        false
    }
}

/// As many of a service as the dictionary calls for, which may be none. Only the first sends.
pub(super) struct Each<C: Count, T: Zeroed>(pub Many<C, T>);

impl<C: Count, T: Zeroed> Zeroed for Each<C, T> {
    const ZERO: Self = Self(Zeroed::ZERO);
}

impl<D, C: Count, T: Service<D> + Zeroed> Service<D> for Each<C, T> {
    #[inline(always)]
    fn prepare(&mut self, cx: &Context<D>, _: usize) {
        for (position, service) in self.0.iter_mut().enumerate() {
            service.prepare(cx, position);
        }
    }

    #[inline(always)]
    fn reset(&mut self, cx: &mut Context<D>) {
        each(self.0.iter_mut(), |service| service.reset(cx));
    }

    #[inline(always)]
    fn vet(&self, cx: &Context<D>, write: &Proposal) -> Result<(), AbortCode> {
        find_map(self.0.iter(), |service| service.vet(cx, write).err()).map_or(Ok(()), Err)
    }

    #[inline(always)]
    fn configure(&mut self, cx: &mut Context<D>, changed: Changed) {
        each(self.0.iter_mut(), |service| service.configure(cx, changed));
    }

    #[inline(always)]
    fn enter(&mut self, cx: &mut Context<D>) {
        each(self.0.iter_mut(), |service| service.enter(cx));
    }

    #[inline(always)]
    fn listen(&self, cx: &Context<D>, admit: &mut impl FnMut(Route)) {
        each(self.0.iter(), |service| service.listen(cx, admit));
    }

    #[inline(always)]
    fn receive(&mut self, cx: &mut Context<D>, frame: &Frame) -> Option<Action> {
        find_map(self.0.iter_mut(), |service| service.receive(cx, frame))
    }

    #[inline(always)]
    fn run_timers(&mut self, cx: &mut Context<D>) -> Option<Action> {
        let mut action = None;
        each(self.0.iter_mut(), |service| {
            action = service.run_timers(cx).or(action);
        });
        action
    }

    #[inline(always)]
    fn send(&mut self, cx: &mut Context<D>, job: Job, outlet: &mut Outlet<'_>) -> Turn {
        match self.0.first_mut() {
            Some(service) => service.send(cx, job, outlet),
            None => Turn::Finished,
        }
    }

    #[inline(always)]
    fn withdraws(&mut self, cx: &Context<D>, frame: &Frame, next: Option<&Frame>) -> bool {
        (self.0.first_mut()).is_some_and(|service| service.withdraws(cx, frame, next))
    }

    #[inline(always)]
    fn faults(&self) -> Faults {
        let mut faults = Faults::empty();
        each(self.0.iter(), |service| faults |= service.faults());
        faults
    }

    #[inline(always)]
    fn alarms(&mut self, tell: &mut impl FnMut(ErrorCode, bool)) {
        each(self.0.iter_mut(), |service| service.alarms(tell));
    }

    #[inline(always)]
    fn poll_event(&mut self, cx: &mut Context<D>) -> Option<Event> {
        find_map(self.0.iter_mut(), |service| service.poll_event(cx))
    }

    #[inline(always)]
    fn would_replace_event(&self, frame: &Frame) -> bool {
        (self.0.iter()).any(|service| service.would_replace_event(frame))
    }
}
