//! A node's SDO client: 1280h-12FFh.

use canopen_od::Dictionary;
use canopen_proto::{
    Address, CobId, Frame, NodeId, Service,
    nmt::State,
    sdo::{self, AbortCode, Role},
    value::ValueError,
};

use crate::{
    Endpoint, Instant,
    device::{
        agenda::Job,
        context::Context,
        memory::Zeroed,
        parameters::{Parameters, Proposal, require},
    },
    manager::{Progress, SdoClient, SdoError, SdoOptions},
    schedule::{Sink, Uptake},
};

const FIRST_RECORD: u16 = 0x1280;
const LONGEST_VALUE: usize = 64;

/// Whom a request is for. A [`NodeId`] converts to it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Server {
    /// This node: on the channel of the first record from 1280h on that names it, or else on its default one.
    Node(NodeId),
    /// Whichever node the record at 1280h plus this number names, so that the network's
    /// configuration decides.
    Configured(u8),
}

impl From<NodeId> for Server {
    fn from(node: NodeId) -> Self {
        Self::Node(node)
    }
}

/// A read or write that was started, and gives a `V`. See [`Station::outcome`](super::Station::outcome).
#[derive(Debug)]
#[must_use = "only the outcome tells whether the request succeeded"]
pub struct Request<V> {
    number: u32,
    address: Address,
    decode: Decode<V>,
}

type Decode<V> = fn(&[u8]) -> Result<V, ValueError>;

/// Why a node could not read or write another.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum RequestError {
    /// The dictionary lacks 1280h: pick `Communication::sdo_clients`.
    #[error("the node has no SDO client (1280h)")]
    NoClient,
    /// The record at this index is absent, switched off, or names no node.
    #[error("the SDO client channel {0:04X}h is not configured")]
    ChannelOff(u16),
    /// Our own node is in this state, or passed through it. A write may have taken effect.
    #[error("no SDO transfer runs while the node is {0}")]
    State(State),
    /// Another request still runs.
    #[error("another request is under way")]
    Busy,
    /// A later request has replaced this one's outcome.
    #[error("a later request has replaced the outcome")]
    Superseded,
    /// The transfer failed.
    #[error(transparent)]
    Sdo(#[from] SdoError),
    /// The bytes are not of the key's type, or are too many.
    #[error("node {node}, {address}: {error}")]
    #[non_exhaustive]
    Value {
        /// The server.
        node: NodeId,
        /// The object.
        address: Address,
        /// The cause.
        error: ValueError,
    },
}

/// As for any COB-ID, but a client may use the identifiers of the default channels.
pub(in crate::device) fn vet_client_parameter(write: &Proposal) -> Result<(), AbortCode> {
    let (old, new) = write.cob_ids();
    let defaults = match write.sub {
        1 => 0x601..=0x67F,
        2 => 0x581..=0x5FF,
        3 => return require(write.new <= 127),
        _ => return Ok(()),
    };
    match defaults.contains(&new.without_flags().raw()) && new.is_enabled() {
        true => require(!old.is_enabled() || old.without_flags() == new.without_flags()),
        false => write.vet_cob_id(),
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    /// The application has no clock to start the timeout with, so the next poll does.
    Unpolled,
    Unsent,
    Sent,
    /// The node was in this state, so the server is told nothing.
    Silenced(State),
}

pub(super) struct Client {
    sdo: SdoClient,
    stage: Stage,
    /// Whether the request was made while the present boot-up message waited, and so after its reset.
    follows_boot_up: bool,
    /// That of the latest request.
    number: u32,
    requests: CobId,
    /// In a write, the identifier of its confirmation.
    confirmer: Option<CobId>,
    /// A write that was given up may still be confirmed on this identifier, until this time. The
    /// next one waits for that, as their confirmations could be alike.
    owed: Option<(CobId, Instant)>,
    /// The abort of an earlier request, which leaves first.
    closing: Option<Frame>,
    value: [u8; LONGEST_VALUE],
    pub options: SdoOptions,
    pub has_turn: bool,
}

impl Zeroed for Client {
    const ZERO: Self = Self {
        sdo: SdoClient::new(NodeId::of::<1>()),
        stage: Stage::Unsent,
        follows_boot_up: false,
        number: 0,
        requests: CobId::DISABLED,
        confirmer: None,
        owed: None,
        closing: None,
        value: [0; LONGEST_VALUE],
        options: SdoOptions::new().with_size_limit(LONGEST_VALUE as u32),
        has_turn: false,
    };
}

impl Client {
    /// Starts a write of `bytes`, or without them a read.
    pub fn start<V>(
        &mut self,
        cx: &Context<impl Dictionary>,
        server: Server,
        address: Address,
        bytes: Option<&[u8]>,
        decode: Decode<V>,
    ) -> Result<Request<V>, RequestError> {
        let number = self.open(cx, server, address, bytes)?;
        Ok(Request {
            number,
            address,
            decode,
        })
    }

    fn open(
        &mut self,
        cx: &Context<impl Dictionary>,
        server: Server,
        address: Address,
        bytes: Option<&[u8]>,
    ) -> Result<u32, RequestError> {
        let (node, requests, responses) = channel(&cx.dictionary, server)?;
        if !cx.communicates() {
            return Err(RequestError::State(cx.state));
        } else if self.is_running() {
            return Err(RequestError::Busy);
        } else if bytes.is_some_and(|bytes| bytes.len() > LONGEST_VALUE) {
            let capacity = LONGEST_VALUE;
            return Err(RequestError::Value {
                node,
                address,
                error: ValueError::TooLong { capacity },
            });
        }
        self.closing = self.next_frame();
        self.sdo = SdoClient::with_cob_ids(node, requests, responses);
        (self.requests, self.stage) = (requests, Stage::Unpolled);
        self.follows_boot_up = cx.agenda.has(Job::BootUp);
        self.confirmer = bytes.map(|_| responses.without_flags());
        self.number = self.number.wrapping_add(1);
        match bytes {
            Some(bytes) => {
                copy(bytes, &mut self.value);
                (self.sdo).open_write(cx.clock.now, address, bytes.len() as u32, self.options);
            }
            None => self.sdo.open_read(cx.clock.now, address, self.options),
        }
        self.move_data();
        Ok(self.number)
    }

    pub fn outcome<V>(&self, request: &Request<V>) -> Option<Result<V, RequestError>> {
        let size = match self.stage {
            _ if request.number != self.number => Err(RequestError::Superseded),
            Stage::Silenced(state) => Err(RequestError::State(state)),
            _ => self.sdo.outcome()?.map_err(RequestError::Sdo),
        };
        Some(size.and_then(|size| {
            let bytes = self.value.get(..size as usize).unwrap_or_default();
            (request.decode)(bytes).map_err(|error| RequestError::Value {
                node: self.sdo.node(),
                address: request.address,
                error,
            })
        }))
    }

    pub fn cancel(&mut self) {
        if self.is_running() && self.stage == Stage::Sent && self.sdo.pending().is_none() {
            self.owed = (self.confirmer.map(|id| (id, self.sdo.expiry()))).or(self.owed);
        }
        self.sdo.abort(AbortCode::GENERAL);
    }

    /// Until when the request waits for an earlier one's confirmation, if it does.
    fn held_until(&self) -> Option<Instant> {
        let (id, end) = self.owed?;
        (self.confirmer == Some(id) && self.is_running()).then_some(end)
    }

    fn release(&mut self, now: Instant) {
        if self.held_until().is_some() {
            self.sdo.restart_timeout(now);
        }
        self.owed = None;
    }

    fn is_running(&self) -> bool {
        !self.sdo.is_idle() && self.sdo.outcome().is_none()
    }

    pub fn begin(&mut self, now: Instant) {
        if self.stage == Stage::Unpolled {
            self.stage = Stage::Unsent;
            self.sdo.restart_timeout(now);
        }
    }

    /// In Stopped and at a reset, a transfer ends without a word, as the servers' do.
    pub fn follow<D>(&mut self, cx: &Context<D>) {
        let is_booting = cx.agenda.has(Job::BootUp);
        self.follows_boot_up &= is_booting;
        let state = match cx.communicates() {
            false => cx.state,
            true if is_booting && !self.follows_boot_up => State::Initialising,
            true => return,
        };
        if self.is_running() {
            self.cancel();
            self.stage = Stage::Silenced(state);
        }
        self.closing = None;
        if self.sdo.pending().is_some() {
            self.sdo.sent(cx.clock.now);
        }
    }

    pub fn handle_frame(&mut self, now: Instant, frame: &Frame) {
        if self.owed.is_some_and(|(id, _)| id == frame.cob_id()) {
            self.release(now);
        }
        self.sdo.handle_frame(now, frame);
        self.move_data();
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        if self.owed.is_some_and(|(_, end)| end.is_due(now)) {
            self.release(now);
        }
        if self.held_until().is_none() {
            self.sdo.handle_timeout(now);
        }
    }

    fn move_data(&mut self) {
        let value = &mut self.value;
        self.sdo.drain(|bytes, Progress { done, .. }| {
            let offset = (done as usize).saturating_sub(bytes.len());
            copy(bytes, value.get_mut(offset..).unwrap_or_default());
            Ok(())
        });
        self.sdo.supply(|offset, part| {
            copy(value.get(offset as usize..).unwrap_or_default(), part);
            Ok(())
        });
    }

    fn next_frame(&self) -> Option<Frame> {
        self.closing
            .or_else(|| self.sdo.pending().filter(|_| self.held_until().is_none()))
    }

    pub fn waits(&self) -> bool {
        self.next_frame().is_some()
    }

    /// Whether one waits, and may leave.
    pub fn has_frame<D>(&self, cx: &Context<D>) -> bool {
        let may_send = cx.communicates() && !cx.agenda.is_silent && !cx.agenda.has(Job::BootUp);
        may_send && self.waits()
    }

    pub fn send<D>(&mut self, cx: &Context<D>, now: Instant, sink: &mut dyn Sink) -> Uptake {
        let mut uptake = Uptake::Taken;
        while uptake == Uptake::Taken
            && self.has_frame(cx)
            && let Some(frame) = self.next_frame()
        {
            uptake = sink.take(&frame);
            if uptake == Uptake::Refused {
                break;
            }
            (self.has_turn, self.follows_boot_up) = (false, false);
            if self.closing.take().is_none() {
                self.sdo.sent(now);
                self.stage = Stage::Sent;
            }
        }
        uptake
    }

    /// Whether a frame that the driver handed back is a request that nobody waits for any more.
    pub fn withdraws<D>(&self, cx: &Context<D>, frame: &Frame) -> bool {
        let is_wanted = (self.is_running() && self.stage == Stage::Sent)
            || matches!(sdo::Request::role(frame), Role::Aborts);
        frame.cob_id() == self.requests && !(is_wanted && cx.communicates())
    }

    pub fn expiry(&self) -> Instant {
        self.held_until().unwrap_or(self.sdo.expiry())
    }

    /// A driver that `is_blocked` is tried again at the node's deadline.
    pub fn deadline<D>(&self, cx: &Context<D>, is_blocked: bool) -> Instant {
        match self.stage == Stage::Unpolled || (self.has_frame(cx) && !is_blocked) {
            true => Instant::ZERO,
            false => self.expiry(),
        }
    }
}

fn copy(from: &[u8], to: &mut [u8]) {
    to.iter_mut().zip(from).for_each(|(to, &from)| *to = from);
}

/// The server's node-ID, and the identifiers of requests and of responses.
fn channel(
    dictionary: &impl Dictionary,
    server: Server,
) -> Result<(NodeId, CobId, CobId), RequestError> {
    dictionary
        .entry(FIRST_RECORD, 1)
        .ok_or(RequestError::NoClient)?;
    let node_at = |index: u16| NodeId::new(dictionary.setting(index, 3) as u8);
    let index = match server {
        Server::Configured(number) => FIRST_RECORD + u16::from(number),
        Server::Node(node) => {
            let indices = dictionary.entries().iter().map(|it| it.address().index());
            let mut records = indices.filter(|index| matches!(index, FIRST_RECORD..=0x12FF));
            match records.find(|&index| node_at(index) == Some(node)) {
                Some(index) => index,
                None => {
                    let requests = Service::SdoRequest(node).cob_id();
                    return Ok((node, requests, Service::SdoResponse(node).cob_id()));
                }
            }
        }
    };
    let (requests, responses) = (dictionary.cob_id(index, 1), dictionary.cob_id(index, 2));
    node_at(index)
        .filter(|_| index <= 0x12FF && requests.is_enabled() && responses.is_enabled())
        .map(|node| (node, requests.without_flags(), responses))
        .ok_or(RequestError::ChannelOff(index))
}
