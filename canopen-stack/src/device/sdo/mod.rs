//! The SDO servers: 1200h-127Fh.

mod block;
mod server;
mod transfer;

use canopen_proto::{CobId, Frame, NodeId, Service, sdo::AbortCode};
pub(super) use server::Server;

use self::server::Status;
use super::{Device, Node, agenda::work, filter::Route, parameters::Parameters, storage::Storage};

impl<D: Device, S: Storage> Node<D, S> {
    pub(super) fn configure_servers(&mut self, id: NodeId) {
        let Some((default, others)) = self.servers.split_first_mut() else {
            return;
        };
        default.requests = self
            .agenda
            .listen(&mut self.filter, Service::SdoRequest(id).cob_id());
        default.responses = Route::new(Service::SdoResponse(id).cob_id());
        for server in others {
            let responses = Route::new(self.dictionary.cob_id(server.index, 2));
            let wanted: CobId = if responses.is_on() {
                self.dictionary.cob_id(server.index, 1)
            } else {
                CobId::DISABLED
            };
            let requests: Route = self.agenda.listen(&mut self.filter, wanted);
            if core::mem::replace(&mut server.requests, requests) != requests {
                server.end_transfer(&mut self.dictionary);
            }
            // A client that switches its own channel off still gets the confirmation.
            if requests.is_on() {
                server.responses = responses;
            }
        }
    }

    /// In Stopped and at a reset, transfers end without a word.
    pub(super) fn drop_transfers(&mut self) {
        for server in self.servers.iter_mut() {
            server.end_transfer(&mut self.dictionary);
            server.status = Status::Silent;
        }
    }

    #[inline]
    pub(super) fn handle_sdo(&mut self, position: usize, frame: &Frame) {
        let is_busy: bool = self.servers.len() > 1 && self.is_streamed_elsewhere(position, frame);
        let Some(server) = self.servers.get_mut(position) else {
            return;
        };
        let outcome: Result<(), AbortCode> =
            server.handle(&mut self.dictionary, &mut self.agenda, frame, is_busy);
        match (outcome, server.status) {
            (Ok(()), Status::Silent) => return,
            (Ok(()), Status::Reply | Status::Segments) => {}
            _ => self.conclude(position, outcome),
        }
        self.agenda.add(work::SDO);
    }

    /// Carries out a write, or turns a refusal into an abort.
    #[inline(never)]
    fn conclude(&mut self, position: usize, mut outcome: Result<(), AbortCode>) {
        match self.servers.get(position).filter(|_| outcome.is_ok()) {
            Some(server) if server.status == Status::Write => {
                outcome = self.write_entry(server.entry, server.value)
            }
            _ => self.note_changes(),
        }
        let Some(server) = self.servers.get_mut(position) else {
            return;
        };
        match outcome {
            Ok(()) => {
                (server.status, server.written, self.yields) =
                    (Status::Reply, server.address | 1, true)
            }
            Err(code) => server.abort(&mut self.dictionary, code),
        }
    }

    /// Whether another server is streaming the DOMAIN that this request would name.
    fn is_streamed_elsewhere(&self, position: usize, frame: &Frame) -> bool {
        let address: u32 = server::address_in(frame);
        (self.servers.iter().enumerate()).any(|(other, server)| {
            other != position && server.address == address && server.is_streaming()
        })
    }

    pub(super) fn run_sdo_timers(&mut self) {
        for server in self.servers.iter_mut() {
            if server.has_timed_out(&mut self.agenda) {
                server.abort(&mut self.dictionary, AbortCode::TIMEOUT);
                self.agenda.add(work::SDO);
            }
        }
    }

    #[inline]
    pub(super) fn next_sdo(&mut self) -> Option<Frame> {
        // Replies go first, so that one client's block does not hold up another client.
        let position: usize = match &*self.servers {
            [_] => 0,
            servers => (servers
                .iter()
                .position(|server| server.status == Status::Reply))
            .or_else(|| {
                servers
                    .iter()
                    .position(|server| server.status != Status::Silent)
            })
            .unwrap_or(0),
        };
        let server: &mut Server<D::Memory> = self.servers.get_mut(position)?;
        let status: Status = core::mem::replace(&mut server.status, Status::Silent);
        if D::OPTIONS.block && status == Status::Segments {
            server.send_block_segment(&mut self.dictionary, &self.agenda);
        }
        let (route, reply) = (server.responses, server.reply);
        if self
            .servers
            .iter()
            .all(|server| server.status == Status::Silent)
        {
            self.agenda.done(work::SDO);
        }
        if status == Status::Silent {
            None
        } else {
            route.frame(reply, 8)
        }
    }
}
