//! The SDO servers: 1200h-127Fh.

mod block;
mod server;
mod transfer;

use canopen_proto::{CobId, Frame, NodeId, Service, sdo::AbortCode};
pub(super) use server::Server;

use self::server::Outcome;
use super::{Device, Node, agenda::work, storage::Storage};
use crate::Instant;

impl<D: Device, S: Storage> Node<D, S> {
    pub(super) fn configure_servers(&mut self, id: NodeId) {
        for position in 0..self.servers.len() {
            let (request_id, response_id) =
                match self.servers.get(position).filter(|_| position > 0) {
                    Some(server) => (self.cob_id(server.index, 1), self.cob_id(server.index, 2)),
                    None => (
                        Service::SdoRequest(id).cob_id(),
                        Service::SdoResponse(id).cob_id(),
                    ),
                };
            let usable: bool =
                response_id.is_enabled() && request_id.number() != 0 && response_id.number() != 0;
            let request_id: CobId = self.listen(if usable { request_id } else { CobId::DISABLED });
            if let Some(server) = self.servers.get_mut(position) {
                if server.request_id != request_id {
                    server.end_transfer(&mut self.dictionary);
                }
                // A client that switches its own channel off still gets the confirmation.
                server.request_id = request_id;
                if request_id.is_enabled() {
                    server.response_id = response_id.without_flags();
                }
            }
        }
    }

    /// In Stopped and at a reset, transfers end without a word.
    pub(super) fn drop_transfers(&mut self) {
        for server in self.servers.iter_mut() {
            server.end_transfer(&mut self.dictionary);
            server.has_reply = false;
        }
    }

    #[inline]
    pub(super) fn handle_sdo(&mut self, now: Instant, position: usize, frame: &Frame) {
        let is_busy: bool = self.servers.len() > 1 && self.is_streamed_elsewhere(position, frame);
        let Some(server) = self.servers.get_mut(position) else {
            return;
        };
        let outcome: Result<Outcome, AbortCode> =
            server.handle(&mut self.dictionary, &mut self.agenda, now, frame, is_busy);
        match outcome {
            Ok(Outcome::Silent) => return,
            Ok(Outcome::Answered) => {}
            _ => self.conclude(now, position, outcome),
        }
        self.agenda.add(work::SDO);
    }

    /// Carries out a write, or turns a refusal into an abort.
    #[inline(never)]
    fn conclude(&mut self, now: Instant, position: usize, outcome: Result<Outcome, AbortCode>) {
        let written: Result<(), AbortCode> = match outcome {
            Ok(Outcome::Write(entry, raw)) => self.write_entry(now, entry, raw),
            other => other.map(|_| self.note_changes()),
        };
        let Some(server) = self.servers.get_mut(position) else {
            return;
        };
        match written {
            Ok(()) => (server.written, self.yields) = (Some(server.address), true),
            Err(code) => server.abort(&mut self.dictionary, code),
        }
    }

    /// Whether another server is streaming the DOMAIN that this request would name.
    fn is_streamed_elsewhere(&self, position: usize, frame: &Frame) -> bool {
        let address = server::address_in(frame);
        (self.servers.iter().enumerate()).any(|(other, server)| {
            other != position && server.address == address && server.is_streaming()
        })
    }

    pub(super) fn run_sdo_timers(&mut self, now: Instant) {
        for server in self.servers.iter_mut() {
            if server.has_timed_out(&mut self.agenda, now) {
                server.abort(&mut self.dictionary, AbortCode::TIMEOUT);
                self.agenda.add(work::SDO);
            }
        }
    }

    #[inline]
    pub(super) fn next_sdo(&mut self, now: Instant) -> Option<Frame> {
        // Replies go first, so that one client's block does not hold up another client.
        let server = match self.servers.iter().position(|server| server.has_reply) {
            Some(position) => self.servers.get_mut(position),
            None if D::OPTIONS.block => self
                .servers
                .iter_mut()
                .find(|server| server.is_sending_block()),
            None => None,
        };
        let frame: Option<Frame> = server.map(|server| {
            if D::OPTIONS.block && !server.has_reply {
                server.send_block_segment(&mut self.dictionary, now);
            }
            server.has_reply = false;
            Frame::from_array(server.response_id, server.reply)
        });
        if !self
            .servers
            .iter()
            .any(|server| server.has_reply || (D::OPTIONS.block && server.is_sending_block()))
        {
            self.agenda.done(work::SDO);
        }
        frame
    }
}
