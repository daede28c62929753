//! The application's side of a runner.

use core::{future::poll_fn, task::Poll, time::Duration};

use canopen_od::{
    Key, ObjectValue, Scalar,
    access::{Readable, Writable},
};
use canopen_proto::{emcy::ErrorCode, sdo::AbortCode};

use super::{Shared, shared::Core};
use crate::device::{
    Device, Event, Node, Request, RequestError, Server, ServiceError, Station,
    storage::{NoStorage, Storage},
};

/// The application's access to its node. Copy it to any task of the runner's executor.
///
/// Every future may be dropped at any moment, and loses nothing. Up to eight tasks sleep in them;
/// more are served too, but keep the processor awake.
#[derive(Debug)]
pub struct Handle<'a, D: Device, S = NoStorage>(pub(super) &'a Shared<D, S>);

impl<D: Device, S> Clone for Handle<'_, D, S> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<D: Device, S> Copy for Handle<'_, D, S> {}

impl<D: Device, S: Storage> Handle<'_, D, S> {
    /// Lends the node for any of its calls but the polls. `None` if it is lent already, as
    /// inside another `with` or a hook of the dictionary.
    pub fn with<R>(self, call: impl FnOnce(&mut Node<D, S>) -> R) -> Option<R> {
        self.0.change(|station| call(station.node_mut()))
    }

    /// The value of one of the node's objects.
    pub fn get<T: ObjectValue, A: Readable>(self, key: Key<T, A>) -> Result<T, AbortCode> {
        let core = self.0.core.try_borrow().or(Err(AbortCode::DEVICE_STATE))?;
        core.station.node().objects().read(key)
    }

    /// As [`Node::set`].
    pub fn set<T: Scalar, A>(self, key: Key<T, A>, value: T) -> Result<(), AbortCode> {
        (self.with(|node| node.set(key, value))).unwrap_or(Err(AbortCode::DEVICE_STATE))
    }

    /// As [`Node::raise_error`].
    pub fn raise_error(self, code: ErrorCode) -> Result<(), ServiceError> {
        (self.with(|node| node.raise_error(code))).unwrap_or(Err(ServiceError::InUse))
    }

    /// As [`Node::clear_error`].
    pub fn clear_error(self, code: ErrorCode) -> Result<(), ServiceError> {
        (self.with(|node| node.clear_error(code))).ok_or(ServiceError::InUse)
    }

    /// Waits for the next event. Each goes to one task.
    ///
    /// Sixteen wait in their order, and a write, RPDO, SYNC or TIME that recurs meanwhile is told
    /// once. Beyond that the order is lost, but every object that was written is still told, and of
    /// other events the latest of each kind and source. An application may ignore them all.
    pub fn next_event(self) -> impl Future<Output = Event> {
        poll_fn(|context| {
            self.0
                .poll(context, |core| core.events.pop(&mut core.station))
        })
    }

    /// Waits until an object's value is other than `seen`, whether by SDO, RPDO, a reset or another
    /// task, and returns it. It takes no events.
    pub fn changed<T: Scalar, A: Readable>(
        self,
        key: Key<T, A>,
        seen: T,
    ) -> impl Future<Output = Result<T, AbortCode>> {
        let find = move |core: &mut Core<D, S>| match core.station.node().objects().read(key) {
            Ok(value) if value.to_raw() == seen.to_raw() => None,
            outcome => Some(outcome),
        };
        poll_fn(move |context| self.0.poll(context, find))
    }
}

/// Reads and writes other nodes, if the dictionary has 1280h. See [`Station::start_read`].
///
/// A future that is dropped aborts its transfer.
#[derive(Debug)]
pub struct Client<'a, D: Device, S = NoStorage>(pub(super) &'a Shared<D, S>);

impl<D: Device, S: Storage> Client<'_, D, S> {
    /// Reads a value of at most 64 bytes.
    pub fn read<V: ObjectValue, A: Readable>(
        &mut self,
        server: impl Into<Server>,
        key: Key<V, A>,
    ) -> impl Future<Output = Result<V, RequestError>> {
        self.request(move |station| station.start_read(server, key))
    }

    /// Writes a value of at most 64 bytes. It is never repeated unasked.
    pub fn write<V: ObjectValue, A: Writable>(
        &mut self,
        server: impl Into<Server>,
        key: Key<V, A>,
        value: V,
    ) -> impl Future<Output = Result<(), RequestError>> {
        self.request(move |station| station.start_write(server, key, value))
    }

    /// Sets the wait for each reply, which is 500 ms at first.
    pub fn set_timeout(&mut self, timeout: Duration) -> Result<(), ServiceError> {
        (self
            .0
            .change(|station| station.set_request_timeout(timeout)))
        .ok_or(ServiceError::InUse)
    }

    /// No async block, which would have a panic for a poll after its end.
    fn request<V>(
        &mut self,
        start: impl FnOnce(&mut Station<D, S>) -> Result<Request<V>, RequestError>,
    ) -> impl Future<Output = Result<V, RequestError>> {
        let (guard, mut start, mut started) =
            (Cancel(self.0), Some(start), Err(RequestError::Busy));
        poll_fn(move |context| {
            let shared = guard.shared();
            if let Some(start) = start.take() {
                started = shared.change(start).unwrap_or(Err(RequestError::Busy));
                // Also a refusal yields, or a loop that tries again would starve the runner.
                context.waker().wake_by_ref();
                return Poll::Pending;
            }
            let request = started.as_ref().map_err(|error| *error)?;
            shared.poll(context, |core| core.station.outcome(request))
        })
    }
}

struct Cancel<'a, D: Device, S: Storage>(&'a Shared<D, S>);

impl<D: Device, S: Storage> Cancel<'_, D, S> {
    const fn shared(&self) -> &Shared<D, S> {
        self.0
    }
}

impl<D: Device, S: Storage> Drop for Cancel<'_, D, S> {
    fn drop(&mut self) {
        self.0.change(Station::cancel_request);
    }
}
