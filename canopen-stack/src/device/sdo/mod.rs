//! The SDO servers: 1200h-127Fh.

mod block;
mod server;
mod transfer;

use canopen_od::Entry;
use canopen_proto::{Frame, Service as Id, sdo::AbortCode};

use self::server::{Output, Server};
use super::{
    Device, Event,
    agenda::{Job, Turn},
    context::Context,
    event::News,
    memory::{Census, Count, Counts, Many, Slots, Zeroed, each, find_map},
    outlet::Outlet,
    parameters::{Changed, Parameters, Proposal, require},
    route::Route,
    service::{Action, Service},
};

/// The first is the default server. They take turns frame by frame.
pub(super) struct SdoServers<M: Counts> {
    /// The position from which to look for the next frame.
    turn: u8,
    servers: Many<M::Servers, Server<M>>,
}

impl<M: Counts> Zeroed for SdoServers<M> {
    const ZERO: Self = Self {
        turn: 0,
        servers: Zeroed::ZERO,
    };
}

impl<M: Counts> SdoServers<M> {
    /// Room for the longest value, which is free while no transfer runs.
    pub fn buffer(&mut self) -> Option<&mut Many<M::Buffer, u8>> {
        Some(&mut self.servers.first_mut()?.buffer)
    }

    /// What the server of an [`Action::SdoWrite`] asks to write.
    #[inline(always)]
    pub fn write_of(&self, position: u8) -> Option<(Entry, u64)> {
        let server = self.servers.get(usize::from(position))?;
        Some((server.entry, server.word))
    }

    /// The entry of the transfer that `frame` belongs to.
    pub fn entry_of(&self, frame: &Frame) -> Option<Entry> {
        let server = self.servers.iter().find(|it| it.requests.carries(frame));
        server.map(|server| server.entry)
    }

    /// Confirms or refuses that write.
    #[inline(always)]
    pub fn conclude_write<D: Device>(
        &mut self,
        cx: &mut Context<D>,
        position: u8,
        outcome: Result<(), AbortCode>,
    ) {
        if let Some(server) = self.servers.get_mut(usize::from(position)) {
            match outcome {
                Ok(()) => server.confirm_write(cx),
                Err(code) => server.abort(cx, code),
            }
        }
    }

    /// Whether another server is streaming the DOMAIN that this request would name.
    fn is_streamed_elsewhere(&self, position: usize, frame: &Frame) -> bool {
        (self.servers.iter().enumerate())
            .any(|(other, server)| other != position && server.streams_object_of(frame))
    }

    #[inline(always)]
    fn first_waiting(&self, start: usize) -> Option<usize> {
        let later = self.servers.get(start..)?.iter().enumerate();
        find_map(later, |(offset, server)| {
            server.has_frame().then_some(start + offset)
        })
    }
}

impl<D: Device> Service<D> for SdoServers<D::Memory> {
    #[inline]
    fn prepare(&mut self, cx: &Context<D>, _: usize) {
        (self.servers).grow(|| Census::of_device(&cx.dictionary).servers);
        let mut index = 0x1200;
        for server in self.servers.get_mut(1..).unwrap_or_default() {
            index = cx.dictionary.record_after(index);
            server.index = index;
        }
    }

    #[inline]
    fn vet(&self, _: &Context<D>, write: &Proposal) -> Result<(), AbortCode> {
        match (write.index, write.sub) {
            // The default server's identifiers are fixed.
            (0x1200, 1 | 2) => require(write.old == write.new),
            (0x1201..=0x127F, 1 | 2) if self.servers.len() > 1 => write.vet_cob_id(),
            (0x1280..=0x12FF, _) if <<D::Memory as Counts>::SdoClient as Count>::MAY_HAVE => {
                super::station::vet_client_parameter(write)
            }
            _ => Ok(()),
        }
    }

    #[inline]
    fn configure(&mut self, cx: &mut Context<D>, changed: Changed) {
        let (Some(id), Some((default, others))) = (cx.id, self.servers.split_first_mut()) else {
            return;
        };
        if !changed.includes(|index| matches!(index, 0x1200..=0x127F)) {
            return;
        }
        default.requests = Route::predefined(Id::SdoRequest(id));
        default.readdress(Route::predefined(Id::SdoResponse(id)));
        for server in others {
            let responses = Route::new(cx.dictionary.cob_id(server.index, 2));
            let requests =
                Route::new(cx.dictionary.cob_id(server.index, 1)).when(responses.is_on());
            if core::mem::replace(&mut server.requests, requests) != requests {
                server.end_transfer(cx);
            }
            // A client that switches its own channel off still gets the confirmation.
            if requests.is_on() {
                server.readdress(responses);
            }
        }
        cx.news |= News::IDENTIFIERS;
    }

    /// In Stopped and at a reset, transfers end without a word.
    #[inline]
    fn enter(&mut self, cx: &mut Context<D>) {
        if !cx.communicates() {
            each(self.servers.iter_mut(), |server| server.cancel(cx));
        }
    }

    #[inline]
    fn listen(&self, _: &Context<D>, admit: &mut impl FnMut(Route)) {
        each(self.servers.iter(), |server| admit(server.requests));
    }

    #[inline(always)]
    fn receive(&mut self, cx: &mut Context<D>, frame: &Frame) -> Option<Action> {
        let position = find_map(self.servers.iter().enumerate(), |(position, server)| {
            server.requests.carries(frame).then_some(position)
        })?;
        if !cx.communicates() {
            return None;
        }
        let is_busy = self.servers.len() > 1 && self.is_streamed_elsewhere(position, frame);
        let server = self.servers.get_mut(position)?;
        server.receive(cx, frame, is_busy);
        if server.has_frame() {
            cx.agenda.add(Job::Sdo);
        }
        Some(match server.output {
            Output::Write => Action::SdoWrite(position as u8),
            _ => Action::Nothing,
        })
    }

    #[inline]
    fn run_timers(&mut self, cx: &mut Context<D>) -> Option<Action> {
        each(self.servers.iter_mut(), |server| {
            if server.run_timer(cx) {
                cx.agenda.add(Job::Sdo);
            }
        });
        None
    }

    #[inline]
    fn send(&mut self, cx: &mut Context<D>, _: Job, outlet: &mut Outlet<'_>) -> Turn {
        let position = match self.servers.len() {
            1 => Some(0),
            _ => (self.first_waiting(self.turn.into())).or_else(|| self.first_waiting(0)),
        };
        if let Some(position) = position
            && let Some(server) = self.servers.get_mut(position)
        {
            if !server.send(cx, outlet) {
                return Turn::Refused;
            }
            self.turn = (position + 1) as u8;
        }
        if self.first_waiting(0).is_some() {
            return Turn::Served;
        }
        self.turn = 0;
        Turn::Finished
    }

    #[inline]
    fn withdraws(&mut self, cx: &Context<D>, frame: &Frame, next: Option<&Frame>) -> bool {
        self.servers.iter().any(|server| {
            let is_superseded = next.is_some_and(|next| server.requests.carries(next));
            Route::of(&server.reply).carries(frame) && (is_superseded || !cx.communicates())
        })
    }

    #[inline(always)]
    fn poll_event(&mut self, cx: &mut Context<D>) -> Option<Event> {
        let address = find_map(self.servers.iter_mut(), |server| server.written.take())?;
        if self.servers.len() > 1 {
            cx.news |= News::WRITTEN;
        }
        Some(Event::Written(address))
    }

    #[inline]
    fn would_replace_event(&self, frame: &Frame) -> bool {
        (self.servers.iter())
            .any(|server| server.written.is_some() && server.requests.carries(frame))
    }
}
