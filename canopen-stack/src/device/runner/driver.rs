//! What a runner needs of the hardware.

use core::{
    future::poll_fn,
    pin::pin,
    task::{Context, Poll},
    time::Duration,
};

use canopen_proto::lss::BitRate;
use embedded_can::{ErrorKind, nb::Can};

use crate::{Instant, device::ControllerState};

/// A CAN controller that a task can wait for. For an `embedded_can::nb::Can`, see [`Polled`].
///
/// The runner drops both futures whenever they are pending, so each must act in the poll in which it
/// completes: until then `receive` has taken no frame, and `transmit` has queued none. Futures that
/// wait on a mailbox or a channel do so. One that waits for the end of its transmission does not.
#[allow(
    async_fn_in_trait,
    reason = "embedded executors have futures that are not `Send`"
)]
pub trait Driver {
    /// The driver's frame, or [`canopen_proto::Frame`].
    type Frame: embedded_can::Frame;

    /// Waits for room and queues a frame. Returns the frame that it displaced, if any. Frames with
    /// equal identifiers must leave in order.
    async fn transmit(&mut self, frame: &Self::Frame) -> Result<Option<Self::Frame>, ErrorKind>;

    /// Waits for a frame.
    async fn receive(&mut self) -> Result<Self::Frame, ErrorKind>;

    /// The controller's error state, if the driver can tell, for EMCY 8120h and 8140h, 1029h and the LED.
    fn state(&mut self) -> Option<ControllerState> {
        None
    }

    /// Applies a rate that LSS has stored or switched to. Without this, offer only the one rate in
    /// [`Options::with_bit_rates`](crate::device::Options::with_bit_rates).
    fn set_bit_rate(&mut self, rate: BitRate) {
        let _ = rate;
    }

    /// How often to look at a driver that does not wake the task.
    fn poll_period(&self) -> Option<Duration> {
        None
    }
}

/// A clock that a task can wait for.
#[allow(
    async_fn_in_trait,
    reason = "embedded executors have futures that are not `Send`"
)]
pub trait Timer {
    /// The time now.
    fn now(&self) -> Instant;

    /// Waits until `deadline`.
    async fn sleep_until(&mut self, deadline: Instant);
}

/// An `embedded_can::nb::Can` as a [`Driver`]. It has no interrupt to wake the task, so it is looked
/// at periodically.
#[derive(Debug)]
pub struct Polled<C> {
    can: C,
    period: Duration,
}

impl<C: Can> Polled<C> {
    /// Choose a `period` in which the controller's receive buffers cannot fill.
    pub const fn new(can: C, period: Duration) -> Self {
        Self { can, period }
    }
}

fn readiness<T>(outcome: nb::Result<T, impl embedded_can::Error>) -> Poll<Result<T, ErrorKind>> {
    match outcome {
        Ok(value) => Poll::Ready(Ok(value)),
        Err(nb::Error::Other(error)) => Poll::Ready(Err(error.kind())),
        Err(nb::Error::WouldBlock) => Poll::Pending,
    }
}

impl<C: Can> Driver for Polled<C> {
    type Frame = C::Frame;

    fn transmit(
        &mut self,
        frame: &C::Frame,
    ) -> impl Future<Output = Result<Option<C::Frame>, ErrorKind>> {
        poll_fn(|_| readiness(self.can.transmit(frame)))
    }

    fn receive(&mut self) -> impl Future<Output = Result<C::Frame, ErrorKind>> {
        poll_fn(|_| readiness(self.can.receive()))
    }

    fn poll_period(&self) -> Option<Duration> {
        Some(self.period)
    }
}

pub(super) type Arrival<C> = Option<Result<<C as Driver>::Frame, ErrorKind>>;

/// A driver for one poll of the station: what it cannot do at once would block.
pub(super) struct AtOnce<'a, 'b, C: Driver> {
    pub driver: &'a mut C,
    pub context: &'a mut Context<'b>,
    /// What ended the runner's wait.
    pub arrival: &'a mut Arrival<C>,
    pub has_received: bool,
    pub has_failed: bool,
}

fn at_once<T>(
    context: &mut Context<'_>,
    future: impl Future<Output = Result<T, ErrorKind>>,
) -> nb::Result<T, ErrorKind> {
    match pin!(future).poll(context) {
        Poll::Ready(outcome) => Ok(outcome?),
        Poll::Pending => Err(nb::Error::WouldBlock),
    }
}

impl<C: Driver> Can for AtOnce<'_, '_, C> {
    type Frame = C::Frame;
    type Error = ErrorKind;

    fn transmit(&mut self, frame: &C::Frame) -> nb::Result<Option<C::Frame>, ErrorKind> {
        at_once(self.context, self.driver.transmit(frame))
    }

    fn receive(&mut self) -> nb::Result<C::Frame, ErrorKind> {
        let outcome = match self.arrival.take() {
            Some(arrival) => arrival.map_err(nb::Error::Other),
            None => at_once(self.context, self.driver.receive()),
        };
        self.has_received |= outcome.is_ok();
        self.has_failed |= matches!(outcome, Err(nb::Error::Other(_)));
        outcome
    }
}
