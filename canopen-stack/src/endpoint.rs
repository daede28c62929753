//! What every state machine on a bus has in common.

use canopen_proto::Frame;

use crate::{Instant, device::ControllerState, schedule::Source};

/// A participant of a bus that does no I/O itself: a node, a manager, or an emulated device.
///
/// Call [`handle_frame`](Self::handle_frame) for each received frame. After that, after any other
/// change to the endpoint, and when the [`deadline`](Self::deadline) comes, call
/// [`poll_transmit`](Self::poll_transmit) until it returns `None`. Stop early while the driver is
/// busy: outgoing work waits in its service. Hand over every frame that has arrived before you
/// poll, or a heartbeat that waits in the driver counts as missing. [`Port`](crate::Port) does all this.
pub trait Endpoint {
    /// Takes a frame that was received at `now`.
    fn handle_frame(&mut self, now: Instant, frame: &Frame);

    /// Runs the timers that are due, and returns the next frame to send.
    fn poll_transmit(&mut self, now: Instant) -> Option<Frame>;

    /// Runs the timers that are due, and sends nothing. Call it instead of `poll_transmit` while
    /// the driver is busy, so that a bus that takes no frames does not stop the timeouts too.
    fn handle_timeout(&mut self, now: Instant) {
        let _ = now;
    }

    /// Takes a change of the CAN controller's state, from a driver that can tell.
    fn handle_controller_state(&mut self, now: Instant, state: ControllerState) {
        let _ = (now, state);
    }

    /// When to poll again if no frame arrives first. A time in the past means at once, and `None`
    /// that no timer runs.
    fn deadline(&self) -> Option<Instant>;

    /// Lets a [`Port`](crate::Port) leave each frame in its service until the driver has taken it,
    /// so that none is sent after its reason has ended.
    ///
    /// Forward this if you wrap a node or a manager and send no frames of your own. The port then
    /// calls your `handle_timeout` and not your `poll_transmit`.
    #[inline(always)]
    fn outbox(&mut self) -> Option<Outbox<'_>> {
        None
    }
}

/// The frames that wait in an endpoint's services. See [`Endpoint::outbox`].
pub struct Outbox<'a>(pub(crate) &'a mut dyn Source);

impl Outbox<'_> {
    /// Whether the reason has ended for a frame that `poll_transmit` gave and no driver has taken.
    #[doc(hidden)]
    pub fn withdraws(self, now: Instant, frame: &Frame) -> bool {
        self.0.withdraws(now, frame, None)
    }
}

impl core::fmt::Debug for Outbox<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_struct("Outbox").finish_non_exhaustive()
    }
}

impl<E: Endpoint + ?Sized> Endpoint for &mut E {
    #[inline]
    fn handle_frame(&mut self, now: Instant, frame: &Frame) {
        E::handle_frame(self, now, frame);
    }

    #[inline]
    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        E::poll_transmit(self, now)
    }

    fn handle_timeout(&mut self, now: Instant) {
        E::handle_timeout(self, now);
    }

    fn handle_controller_state(&mut self, now: Instant, state: ControllerState) {
        E::handle_controller_state(self, now, state);
    }

    #[inline]
    fn deadline(&self) -> Option<Instant> {
        E::deadline(self)
    }

    #[inline]
    fn outbox(&mut self) -> Option<Outbox<'_>> {
        E::outbox(self)
    }
}

#[cfg(feature = "alloc")]
impl<E: Endpoint + ?Sized> Endpoint for alloc::boxed::Box<E> {
    fn handle_frame(&mut self, now: Instant, frame: &Frame) {
        E::handle_frame(self, now, frame);
    }

    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        E::poll_transmit(self, now)
    }

    fn handle_timeout(&mut self, now: Instant) {
        E::handle_timeout(self, now);
    }

    fn handle_controller_state(&mut self, now: Instant, state: ControllerState) {
        E::handle_controller_state(self, now, state);
    }

    fn deadline(&self) -> Option<Instant> {
        E::deadline(self)
    }

    #[inline]
    fn outbox(&mut self) -> Option<Outbox<'_>> {
        E::outbox(self)
    }
}
