//! An EMCY consumer: one entry of 1028h, whose sub-index is the producer's node-ID.

use canopen_od::Dictionary;
use canopen_proto::{Frame, NodeId, emcy::Emcy, sdo::AbortCode};

use super::{
    Event,
    context::Context,
    event::News,
    memory::Zeroed,
    parameters::{Changed, Parameters, Proposal, require},
    route::Route,
    service::{Action, Service},
};

pub(super) struct EmcyConsumer {
    sub: u8,
    route: Route,
    unpolled: Option<Emcy>,
}

impl Zeroed for EmcyConsumer {
    const ZERO: Self = Self {
        sub: 0,
        route: Route::OFF,
        unpolled: None,
    };
}

impl<D: Dictionary> Service<D> for EmcyConsumer {
    fn prepare(&mut self, _: &Context<D>, position: usize) {
        self.sub = (position + 1) as u8;
    }

    fn vet(&self, _: &Context<D>, write: &Proposal) -> Result<(), AbortCode> {
        if (write.index, write.sub) == (0x1028, self.sub) {
            require(!write.cob_ids().1.is_producer())?;
            write.vet_cob_id()?;
        }
        Ok(())
    }

    fn configure(&mut self, cx: &mut Context<D>, changed: Changed) {
        if changed.includes(|index| index == 0x1028) {
            self.route = Route::new(cx.dictionary.cob_id(0x1028, self.sub));
            cx.news |= News::IDENTIFIERS;
        }
    }

    fn listen(&self, _: &Context<D>, admit: &mut impl FnMut(Route)) {
        admit(self.route);
    }

    #[inline]
    fn receive(&mut self, cx: &mut Context<D>, frame: &Frame) -> Option<Action> {
        if !(self.route.carries(frame) && cx.communicates()) {
            return None;
        }
        (self.unpolled, cx.polls_again) = (Some(Emcy::decode(frame.data()).ok()?), true);
        cx.news |= News::EMERGENCY;
        Some(Action::Nothing)
    }

    fn poll_event(&mut self, cx: &mut Context<D>) -> Option<Event> {
        let emcy = self.unpolled.take()?;
        cx.news |= News::EMERGENCY;
        Some(Event::PeerEmergency(NodeId::new(self.sub)?, emcy))
    }

    fn would_replace_event(&self, frame: &Frame) -> bool {
        self.unpolled.is_some() && self.route.carries(frame)
    }
}
