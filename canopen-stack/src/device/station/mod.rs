//! A node with all else that a firmware does on its controller.

mod client;
mod faults;
mod pair;

use core::fmt;

use canopen_od::{
    Key, ObjectValue,
    access::{Readable, Writable},
};
use canopen_proto::Frame;
use embedded_can::{Error as _, nb::Can};

pub(super) use self::client::vet_client_parameter;
pub use self::client::{Request, RequestError, Server};
use self::{client::Client, faults::DriverFaults, pair::Pair};
use super::{
    ControllerState, Device, Event, Node,
    agenda::Job,
    memory::{Counts, Many, Zeroed},
    storage::{NoStorage, Storage},
};
use crate::{Endpoint, Instant, Port, PortError, port::Intake};

/// A [`Node`] for a polled loop that also reports its driver's errors by EMCY, reads and writes
/// other nodes if it has 1280h, and does the slow work of a [program download](super::program).
///
/// Poll the station, and not its node. What the dictionary does not pick is not linked.
pub struct Station<D: Device, S = NoStorage> {
    node: Node<D, S>,
    client: Many<<D::Memory as Counts>::SdoClient, Client>,
    faults: DriverFaults,
    /// When the program has more to do.
    program_due: Instant,
    must_restart: bool,
}

impl<D: Device, S: Storage> Station<D, S> {
    /// Takes a node. Power on one that is [unpowered](Node::unpowered) before the first poll.
    #[inline(always)]
    pub const fn new(node: Node<D, S>) -> Self {
        Self {
            node,
            client: Zeroed::ZERO,
            faults: DriverFaults::NONE,
            program_due: Instant::NEVER,
            must_restart: false,
        }
    }

    /// The node.
    pub const fn node(&self) -> &Node<D, S> {
        &self.node
    }

    /// The node, to set values and raise errors.
    pub const fn node_mut(&mut self) -> &mut Node<D, S> {
        &mut self.node
    }

    /// As [`Node::poll`], but a driver's error is dealt with, and returned only for a log.
    ///
    /// An overrun gives EMCY 8110h, at most once a second. Any other error raises 8100h until a
    /// second has passed without one.
    pub fn poll<C: Can>(&mut self, now: Instant, can: &mut C) -> Option<PortError<C::Error>> {
        let (port, mut pair) = self.pair();
        pair.begin(now);
        let (intake, outcome) =
            port.pass(&mut pair, now, can, Port::RECEIVE_LIMIT, Pair::postpones);
        // A driver that fails is not asked again at once: that could be a busy loop.
        self.node.router.cx.polls_again |= intake == Intake::Unfinished && outcome.is_ok();
        let kind = outcome.as_ref().err().map(|error| match error {
            PortError::Transmit(error) | PortError::Receive(error) => error.kind(),
            PortError::Unsupported(_) => embedded_can::ErrorKind::Other,
        });
        self.faults.note(&mut self.node, now, kind);
        self.serve_program(now);
        outcome.err()
    }

    /// As [`Node::poll_event`].
    pub fn poll_event(&mut self) -> Option<Event> {
        let must_restart = &mut self.must_restart;
        (self.node.poll_event())
            .or_else(|| core::mem::take(must_restart).then_some(Event::RestartForUpdate))
    }

    /// As [`Node::deadline`].
    pub fn deadline(&self) -> Option<Instant> {
        let mut due = self.program_due.min(self.faults.deadline());
        if let Some(client) = self.client.first() {
            due = due.min(client.deadline(&self.node.router.cx, self.node.port.is_blocked()));
        }
        due = due.min(self.node.deadline().unwrap_or(Instant::NEVER));
        (due != Instant::NEVER).then_some(due)
    }

    /// Begins to read a value of at most 64 bytes from another node. One request runs at a time.
    pub fn start_read<V: ObjectValue, A: Readable>(
        &mut self,
        server: impl Into<Server>,
        key: Key<V, A>,
    ) -> Result<Request<V>, RequestError> {
        let client = self.client.first_mut().ok_or(RequestError::NoClient)?;
        let cx = &self.node.router.cx;
        client.start(cx, server.into(), key.address(), None, V::decode)
    }

    /// Begins to write a value of at most 64 bytes to another node. It is never repeated unasked.
    pub fn start_write<V: ObjectValue, A: Writable>(
        &mut self,
        server: impl Into<Server>,
        key: Key<V, A>,
        value: V,
    ) -> Result<Request<()>, RequestError> {
        let client = self.client.first_mut().ok_or(RequestError::NoClient)?;
        let (cx, mut scratch) = (&self.node.router.cx, [0; 8]);
        let bytes = Some(value.encode(&mut scratch));
        client.start(cx, server.into(), key.address(), bytes, |_| Ok(()))
    }

    /// The outcome of a request, or `None` while it runs. It is kept until the next one starts.
    pub fn outcome<V>(&self, request: &Request<V>) -> Option<Result<V, RequestError>> {
        match self.client.first() {
            Some(client) => client.outcome(request),
            None => Some(Err(RequestError::NoClient)),
        }
    }

    /// Gives up the request that runs, if any, and tells its server.
    pub fn cancel_request(&mut self) {
        if let Some(client) = self.client.first_mut() {
            client.cancel();
        }
    }

    /// Sets the wait for each reply to later requests, which is 500 ms at first.
    pub fn set_request_timeout(&mut self, timeout: core::time::Duration) {
        if let Some(client) = self.client.first_mut() {
            client.options = client.options.with_timeout(timeout);
        }
    }

    /// Whether a frame waits for room in the driver.
    pub(super) const fn is_blocked(&self) -> bool {
        self.node.port.is_blocked()
    }

    fn pair(&mut self) -> (&mut Port, Pair<'_, D, S>) {
        let (router, client) = (&mut self.node.router, &mut self.client);
        (&mut self.node.port, Pair { router, client })
    }

    /// One piece of flash work, after all that was due has been sent.
    #[inline]
    fn serve_program(&mut self, now: Instant) {
        let is_blocked = self.is_blocked();
        let cx = &mut self.node.router.cx;
        let has_replied = !is_blocked && !cx.agenda.has(Job::Sdo);
        if let Some(program) = cx.dictionary.program() {
            self.must_restart |= program.work(now, has_replied);
            self.program_due = program.deadline();
        }
    }
}

impl<D: Device, S: Storage> Endpoint for Station<D, S> {
    fn handle_frame(&mut self, now: Instant, frame: &Frame) {
        let (_, mut pair) = self.pair();
        pair.begin(now);
        pair.handle_frame(now, frame);
    }

    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        self.handle_timeout(now);
        let frame = self.pair().1.poll_transmit(now);
        if frame.is_none() {
            self.serve_program(now);
        }
        frame
    }

    fn handle_timeout(&mut self, now: Instant) {
        let (_, mut pair) = self.pair();
        pair.begin(now);
        pair.handle_timeout(now);
        self.faults.note(&mut self.node, now, None);
    }

    fn handle_controller_state(&mut self, now: Instant, state: ControllerState) {
        self.node.set_controller_state(now, state);
    }

    fn deadline(&self) -> Option<Instant> {
        Self::deadline(self)
    }
}

impl<D: Device, S> fmt::Debug for Station<D, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Station").field(&self.node).finish()
    }
}
