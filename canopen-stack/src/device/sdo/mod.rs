//! The SDO servers: 1200h-127Fh.

mod block;
mod server;
mod transfer;

use canopen_proto::{Address, Frame, NodeId, sdo::AbortCode};
pub(super) use server::Server;

use self::{server::Status, transfer::Phase};
use super::{
    Device, Node,
    agenda::work,
    filter::Route,
    memory::{each, each_until},
    parameters::Parameters,
    storage::Storage,
};

use crate::Instant;

impl<D: Device, S: Storage> Node<D, S> {
    pub(super) fn configure_servers(&mut self, id: NodeId) {
        let Some((default, others)) = self.servers.split_first_mut() else {
            return;
        };
        default.requests = self.agenda.listen(
            &mut self.filter,
            Route::predefined(Route::SDO_REQUEST, id.get()),
        );
        default.readdress(Route::predefined(Route::SDO_RESPONSE, id.get()));
        for server in others {
            let responses = Route::new(self.dictionary.cob_id(server.index, 2));
            let wanted: Route = if responses.is_on() {
                Route::new(self.dictionary.cob_id(server.index, 1))
            } else {
                Route::OFF
            };
            let requests: Route = self.agenda.listen(&mut self.filter, wanted);
            if core::mem::replace(&mut server.requests, requests) != requests {
                server.end_transfer(&mut self.dictionary);
            }
            // A client that switches its own channel off still gets the confirmation.
            if requests.is_on() {
                server.readdress(responses);
            }
        }
    }

    /// In Stopped and at a reset, transfers end without a word.
    pub(super) fn drop_transfers(&mut self) {
        each(&mut self.servers, |server| {
            server.end_transfer(&mut self.dictionary);
            server.status = Status::Silent;
        });
    }

    /// The two requests that come in bulk have short paths of their own.
    #[inline(always)]
    pub(super) fn handle_sdo(&mut self, position: usize, frame: &Frame) {
        let Some(server) = self.servers.get(position) else {
            return;
        };
        let command: u8 = frame.word() as u8;
        if D::OPTIONS.block && server.phase() == Phase::BlockDownload {
            self.handle_block_segment(position, frame);
        } else if command & 0xE0 == server::UPLOAD && frame.dlc() >= 4 {
            self.handle_upload(position, frame);
        } else {
            self.handle_request(position, frame);
        }
    }

    #[inline(always)]
    fn handle_block_segment(&mut self, position: usize, frame: &Frame) {
        let Some(server) = self.servers.get_mut(position) else {
            return;
        };
        match server.receive_inner_segment(&mut self.dictionary, &self.agenda, frame) {
            Ok(true) => {}
            Ok(false) => self.handle_request(position, frame),
            Err(code) => self.conclude(position, Err(code)),
        }
    }

    #[inline(always)]
    fn handle_upload(&mut self, position: usize, frame: &Frame) {
        let Some(server) = self.servers.get_mut(position) else {
            return;
        };
        match server.upload_number(&mut self.dictionary, frame) {
            Ok(true) => self.agenda.add_quickly(work::SDO),
            Ok(false) => self.handle_request(position, frame),
            Err(code) => self.conclude(position, Err(code)),
        }
    }

    #[inline(never)]
    fn handle_request(&mut self, position: usize, frame: &Frame) {
        let is_busy: bool = self.servers.len() > 1 && self.is_streamed_elsewhere(position, frame);
        let Some(server) = self.servers.get_mut(position) else {
            return;
        };
        let outcome: Result<(), AbortCode> =
            server.handle(&mut self.dictionary, &mut self.agenda, frame, is_busy);
        self.conclude(position, outcome);
    }

    /// Carries out a write, or turns a refusal into an abort.
    #[inline(never)]
    fn conclude(&mut self, position: usize, mut outcome: Result<(), AbortCode>) {
        let Some(server) = self.servers.get(position) else {
            return;
        };
        let writes: bool = matches!(server.status, Status::Write | Status::Stored);
        match server.status {
            Status::Write if outcome.is_ok() => {
                outcome = self.write_entry(server.entry, server.value)
            }
            Status::Stored => self.note_changes(),
            _ => {}
        }
        let Some(server) = self.servers.get_mut(position) else {
            return;
        };
        match outcome {
            Ok(()) if writes => {
                (server.status, server.written, self.yields) =
                    (Status::Reply, server.address | 1, true)
            }
            Ok(()) if server.status == Status::Silent => return,
            Ok(()) => {}
            Err(code) => server.abort(&mut self.dictionary, code),
        }
        self.agenda.add(work::SDO);
    }

    pub(super) fn take_written(&mut self) -> Option<Address> {
        let mut written: u32 = 0;
        each_until(&mut self.servers, |server| {
            written = core::mem::take(&mut server.written);
            written != 0
        })?;
        Some(server::typed(written))
    }

    /// Whether another server is streaming the DOMAIN that this request would name.
    fn is_streamed_elsewhere(&self, position: usize, frame: &Frame) -> bool {
        let address: u32 = server::address_in(frame);
        (self.servers.iter().enumerate()).any(|(other, server)| {
            other != position && server.address == address && server.is_streaming()
        })
    }

    pub(super) fn run_sdo_timers(&mut self) {
        each(&mut self.servers, |server| {
            if server.has_timed_out(&mut self.agenda) {
                server.abort(&mut self.dictionary, AbortCode::TIMEOUT);
                self.agenda.add(work::SDO);
            }
        });
    }

    #[inline]
    pub(super) fn next_sdo(&mut self, now: Instant) -> Option<&Frame> {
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
            self.agenda.now = now;
            server.send_block_segment(&mut self.dictionary, &self.agenda);
        }
        if each_until(&mut self.servers, |server| server.status != Status::Silent).is_none() {
            self.agenda.done(work::SDO);
        }
        if status == Status::Silent {
            return None;
        }
        Some(&self.servers.get(position)?.reply)
    }
}
