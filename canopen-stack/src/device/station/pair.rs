//! The node's services and its SDO client, as one endpoint for the scheduler.

use canopen_proto::Frame;

use super::client::Client;
use crate::{
    Endpoint, Instant, Outbox,
    device::{
        Device,
        memory::{Counts, Many},
        router::Router,
        storage::Storage,
    },
    schedule::{First, Scope, Sink, Source, Uptake},
};

pub(super) struct Pair<'a, D: Device, S> {
    pub router: &'a mut Router<D, S>,
    pub client: &'a mut Many<<D::Memory as Counts>::SdoClient, Client>,
}

impl<D: Device, S: Storage> Pair<'_, D, S> {
    /// Takes in what the application has done since the last poll.
    #[inline]
    pub fn begin(&mut self, now: Instant) {
        self.router.cx.polls_again = false;
        if let Some(client) = self.client.first_mut() {
            client.begin(now);
        }
        self.follow_state();
    }

    #[inline]
    pub fn postpones(&self, frame: &Frame, is_overdue: bool) -> bool {
        self.router.postpones(frame, is_overdue)
    }

    #[inline]
    fn follow_state(&mut self) {
        let cx = &mut self.router.cx;
        if let Some(client) = self.client.first_mut() {
            client.follow(cx);
        }
        if let Some(program) = cx.dictionary.program() {
            program.enter(cx.state);
        }
    }
}

impl<D: Device, S: Storage> Endpoint for Pair<'_, D, S> {
    #[inline]
    fn handle_frame(&mut self, now: Instant, frame: &Frame) {
        self.router.handle_frame(now, frame);
        if let Some(client) = self.client.first_mut() {
            client.handle_frame(now, frame);
        }
        self.follow_state();
    }

    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        let mut first = First(None, Uptake::Last);
        if self.prepare(Scope::All) {
            self.send_to(now, Scope::All, &mut first);
        }
        first.0
    }

    #[inline]
    fn handle_timeout(&mut self, now: Instant) {
        self.router.handle_timeout(now);
        if let Some(client) = self.client.first_mut() {
            client.handle_timeout(now);
        }
        self.follow_state();
    }

    fn deadline(&self) -> Option<Instant> {
        self.router.deadline()
    }

    #[inline(always)]
    fn outbox(&mut self) -> Option<Outbox<'_>> {
        Some(Outbox(self))
    }
}

impl<D: Device, S: Storage> Source for Pair<'_, D, S> {
    #[inline]
    fn prepare(&mut self, scope: Scope) -> bool {
        let has_request = |client: &Client| client.has_frame(&self.router.cx);
        let has_request = scope == Scope::All && self.client.first().is_some_and(has_request);
        self.router.prepare(scope) || has_request
    }

    /// While the driver is short of room, the client and the node take turns.
    #[inline]
    fn send_to(&mut self, now: Instant, scope: Scope, sink: &mut dyn Sink) -> Uptake {
        let (router, mut uptake) = (&mut *self.router, Uptake::Taken);
        let client = self.client.first_mut().filter(|_| scope == Scope::All);
        if let Some(client) = client.filter(|client| client.waits()) {
            if !client.has_turn
                && let Some(frame) = router.peek(now, scope)
            {
                uptake = sink.take(&frame);
                if uptake != Uptake::Refused {
                    router.confirm(now, &frame);
                    client.has_turn = true;
                }
            }
            if uptake == Uptake::Taken {
                uptake = client.send(&router.cx, now, sink);
            }
        }
        match uptake {
            Uptake::Taken => router.send_to(now, scope, sink),
            uptake => uptake,
        }
    }

    fn withdraws(&mut self, now: Instant, frame: &Frame, next: Option<&Frame>) -> bool {
        self.router.withdraws(now, frame, next)
            || (self.client.first()).is_some_and(|client| client.withdraws(&self.router.cx, frame))
    }

    #[inline]
    fn is_silent(&self) -> bool {
        self.router.is_silent()
    }

    #[inline]
    fn is_timer_due(&self, now: Instant) -> bool {
        self.router.is_timer_due(now)
            || (self.client.first()).is_some_and(|client| client.expiry().is_due(now))
    }
}
