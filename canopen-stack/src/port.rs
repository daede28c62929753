//! The glue between an [`Endpoint`] and an `embedded-can` driver.

use core::ops::ControlFlow;

use canopen_proto::Frame;
use embedded_can::{blocking, nb::Can};

use crate::{Endpoint, Instant};

/// Why a driver could not be served. A frame that was not sent is kept for the next call.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum PortError<E> {
    /// The driver failed to send.
    #[error("the CAN driver failed to send: {0:?}")]
    Transmit(E),
    /// The driver failed to receive.
    #[error("the CAN driver failed to receive: {0:?}")]
    Receive(E),
    /// The driver's frame type refused a valid frame, which is dropped.
    #[error("the CAN driver has no form for the frame {0}")]
    Unsupported(Frame),
}

/// Moves frames between an endpoint and a driver, and keeps the one that the driver could not take.
///
/// A frame that `transmit` hands back as displaced is sent again before any newer one.
#[derive(Debug, Clone, Default)]
pub struct Port {
    held: Option<Frame>,
}

impl Port {
    /// The frames that one call takes from the driver, so that a flooded bus cannot hold it.
    pub(crate) const RECEIVE_LIMIT: usize = 64;

    /// A port that holds no frame.
    pub const fn new() -> Self {
        Self { held: None }
    }

    /// Whether a frame waits for the driver: poll again when it has room, whatever the deadline.
    #[inline]
    pub const fn is_blocked(&self) -> bool {
        self.held.is_some()
    }

    /// Sends what is due and hands over what was received, without waiting. Returns `true` if it
    /// stopped after 64 frames, when the driver may have more.
    pub fn poll<C: Can>(
        &mut self,
        endpoint: &mut (impl Endpoint + ?Sized),
        now: Instant,
        can: &mut C,
    ) -> Result<bool, PortError<C::Error>> {
        // After a stall the timers wait for the backlog, which may hold the heartbeats that they miss.
        let is_overdue: bool = endpoint
            .deadline()
            .is_some_and(|deadline| Instant::ZERO < deadline && deadline < now);
        let mut outcome: Result<bool, PortError<C::Error>> = Ok(true);
        for _ in 0..Self::RECEIVE_LIMIT {
            outcome = receive(endpoint, now, can);
            if !matches!(outcome, Ok(true)) {
                break;
            }
            if !is_overdue {
                self.flush(endpoint, now, can)?;
            }
        }
        let sent: Result<(), PortError<C::Error>> = self.flush(endpoint, now, can);
        outcome.and_then(|more| sent.map(|()| more))
    }

    /// Hands over one received frame, if there is one, and sends what is due. Returns whether there
    /// was one.
    #[inline]
    pub fn step<C: Can>(
        &mut self,
        endpoint: &mut (impl Endpoint + ?Sized),
        now: Instant,
        can: &mut C,
    ) -> Result<bool, PortError<C::Error>> {
        let received: Result<bool, PortError<C::Error>> = receive(endpoint, now, can);
        let sent: Result<(), PortError<C::Error>> = self.flush(endpoint, now, can);
        received.and_then(|received| sent.map(|()| received))
    }

    /// Sends what is due, until the driver is busy.
    #[inline]
    pub fn flush<C: Can>(
        &mut self,
        endpoint: &mut (impl Endpoint + ?Sized),
        now: Instant,
        can: &mut C,
    ) -> Result<(), PortError<C::Error>> {
        let mut displacements: u8 = 0;
        loop {
            if self.held.is_none() {
                self.held = endpoint.poll_transmit(now);
            }
            if let ControlFlow::Break(outcome) = self.offer(can, &mut displacements) {
                if self.is_blocked() {
                    endpoint.handle_timeout(now);
                }
                return outcome;
            }
        }
    }

    /// Takes the next frame to offer. The port must not be blocked.
    #[inline]
    pub(crate) fn hold(&mut self, frame: Frame) {
        self.held = Some(frame);
    }

    /// Offers the held frame to the driver, and says whether to go on.
    #[inline]
    pub(crate) fn offer<C: Can>(
        &mut self,
        can: &mut C,
        displacements: &mut u8,
    ) -> ControlFlow<Result<(), PortError<C::Error>>> {
        // A driver that always hands a frame back must not hold the caller for ever.
        let Some(frame) = self.held.as_ref().filter(|_| *displacements < 8) else {
            return ControlFlow::Break(Ok(()));
        };
        let Some(native) = frame.to_frame() else {
            return ControlFlow::Break(
                self.held
                    .take()
                    .map_or(Ok(()), |frame| Err(PortError::Unsupported(frame))),
            );
        };
        match can.transmit(&native) {
            Ok(None) => self.held = None,
            Ok(Some(displaced)) => {
                (self.held, *displacements) = (Frame::from_frame(&displaced), *displacements + 1)
            }
            Err(nb::Error::WouldBlock) => return ControlFlow::Break(Ok(())),
            Err(nb::Error::Other(error)) => {
                return ControlFlow::Break(Err(PortError::Transmit(error)));
            }
        }
        ControlFlow::Continue(())
    }

    /// Sends what is due through a blocking driver.
    pub fn flush_blocking<C: blocking::Can>(
        &mut self,
        endpoint: &mut (impl Endpoint + ?Sized),
        now: Instant,
        can: &mut C,
    ) -> Result<(), PortError<C::Error>> {
        while let Some(frame) = self.held.take().or_else(|| endpoint.poll_transmit(now)) {
            if let Err(error) =
                can.transmit(&frame.to_frame().ok_or(PortError::Unsupported(frame))?)
            {
                self.held = Some(frame);
                endpoint.handle_timeout(now);
                return Err(PortError::Transmit(error));
            }
        }
        Ok(())
    }

    /// Sends what is due through a blocking driver, waits for one frame, and answers it.
    ///
    /// `blocking::Can` has no timeout, so timers run only as often as frames arrive, unless the
    /// driver gives up with an error of its own; then call again.
    pub fn step_blocking<C: blocking::Can>(
        &mut self,
        endpoint: &mut (impl Endpoint + ?Sized),
        mut clock: impl FnMut() -> Instant,
        can: &mut C,
    ) -> Result<(), PortError<C::Error>> {
        self.flush_blocking(endpoint, clock(), can)?;
        let frame: C::Frame = can.receive().map_err(PortError::Receive)?;
        let now: Instant = clock();
        deliver(endpoint, now, &frame);
        self.flush_blocking(endpoint, now, can)
    }
}

/// Hands over one received frame, and returns whether there was one.
#[inline]
pub(crate) fn receive<C: Can>(
    endpoint: &mut (impl Endpoint + ?Sized),
    now: Instant,
    can: &mut C,
) -> Result<bool, PortError<C::Error>> {
    match can.receive() {
        Ok(frame) => deliver(endpoint, now, &frame),
        Err(nb::Error::WouldBlock) => return Ok(false),
        Err(nb::Error::Other(error)) => return Err(PortError::Receive(error)),
    }
    Ok(true)
}

/// Hands a driver's frame over, unless it is a CAN FD frame.
#[inline]
fn deliver(
    endpoint: &mut (impl Endpoint + ?Sized),
    now: Instant,
    frame: &impl embedded_can::Frame,
) {
    if let Some(frame) = Frame::from_frame(frame) {
        endpoint.handle_frame(now, &frame);
    }
}
