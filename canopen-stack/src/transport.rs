//! What a client needs of a bus: a clock, sending, and receiving until a deadline.

use canopen_proto::Frame;

use crate::{
    Instant,
    client::shared::{Answer, Channels, Want},
    manager::Change,
};

/// A bus that a thread can wait on.
pub trait Transport {
    /// Why the bus is unusable. A full transmit queue and a passed deadline are not errors.
    type Error: core::fmt::Debug;

    /// The time on the clock that deadlines refer to.
    fn now(&self) -> Instant;

    /// Queues a frame behind those sent before. Returns `false`, without waiting long, if there is
    /// no room: the caller keeps the frame and offers it again.
    fn send(&mut self, frame: &Frame) -> Result<bool, Self::Error>;

    /// Sleeps until a frame arrives, or returns `None` at `deadline`. A frame that is already
    /// waiting is returned even if the deadline has passed.
    fn receive(&mut self, deadline: Instant) -> Result<Option<Frame>, Self::Error>;

    // These mean what they do in `AsyncTransport`.
    #[doc(hidden)]
    #[inline(always)]
    fn is_shared(&self) -> bool {
        false
    }

    #[doc(hidden)]
    fn shared_turn(&mut self, _want: Want, _deadline: Instant) -> Result<Answer, Self::Error> {
        Ok(Answer::EXPIRED)
    }

    #[doc(hidden)]
    fn shared_change(&mut self, _change: Change) -> bool {
        false
    }

    #[doc(hidden)]
    fn shared_channels(&mut self, _open: Channels) {}

    #[doc(hidden)]
    fn shared_join(&mut self, _is_running: bool) {}
}

/// A bus that a task can wait on; the methods mean what they do in [`Transport`].
///
/// Both futures must be safe to drop: a dropped `send` has queued the whole frame or none of it,
/// and a dropped `receive` has lost no frame.
#[allow(
    async_fn_in_trait,
    reason = "embedded executors have futures that are not `Send`"
)]
pub trait AsyncTransport {
    /// Why the bus is unusable.
    type Error: core::fmt::Debug;

    /// The time on the clock that deadlines refer to.
    fn now(&self) -> Instant;

    /// Queues a frame, or returns `false` if there is no room.
    async fn send(&mut self, frame: &Frame) -> Result<bool, Self::Error>;

    /// Waits until a frame arrives, or returns `None` at `deadline`.
    async fn receive(&mut self, deadline: Instant) -> Result<Option<Frame>, Self::Error>;

    /// Whether this is one share of another client's transport. The client then calls the
    /// methods below in place of `send` and `receive`: see [`shared`](crate::client::shared).
    #[doc(hidden)]
    #[inline(always)]
    fn is_shared(&self) -> bool {
        false
    }

    /// Waits for a turn of the client that owns the bus.
    #[doc(hidden)]
    async fn shared_turn(
        &mut self,
        _want: Want,
        _deadline: Instant,
    ) -> Result<Answer, Self::Error> {
        Ok(Answer::EXPIRED)
    }

    /// Hands the owner a change. After `false`, a turn ends as soon as there is room for it.
    #[doc(hidden)]
    fn shared_change(&mut self, _change: Change) -> bool {
        false
    }

    /// Tells the owner on which channels requests are under way.
    #[doc(hidden)]
    fn shared_channels(&mut self, _open: Channels) {}

    /// Tells the owner whether a join runs, whose lanes may hold frames of any age.
    #[doc(hidden)]
    fn shared_join(&mut self, _is_running: bool) {}
}

impl<T: Transport + ?Sized> Transport for &mut T {
    type Error = T::Error;

    fn now(&self) -> Instant {
        T::now(self)
    }

    fn send(&mut self, frame: &Frame) -> Result<bool, T::Error> {
        T::send(self, frame)
    }

    fn receive(&mut self, deadline: Instant) -> Result<Option<Frame>, T::Error> {
        T::receive(self, deadline)
    }
}

impl<T: AsyncTransport + ?Sized> AsyncTransport for &mut T {
    type Error = T::Error;

    fn now(&self) -> Instant {
        T::now(self)
    }

    async fn send(&mut self, frame: &Frame) -> Result<bool, T::Error> {
        T::send(self, frame).await
    }

    async fn receive(&mut self, deadline: Instant) -> Result<Option<Frame>, T::Error> {
        T::receive(self, deadline).await
    }
}
