//! A transport made of any `embedded-can` driver and a clock.

use canopen_proto::Frame;
use embedded_can::nb::Can;

use crate::{Endpoint, Instant, Port, PortError, Transport};

/// The time, and a way to pass it.
pub trait Clock {
    /// The time now.
    fn now(&self) -> Instant;

    /// Sleeps until `deadline` at the latest. Returning early is always right, and is needed when a
    /// frame arrives: wait for an interrupt, or sleep less than the driver takes to overflow.
    fn sleep_until(&mut self, deadline: Instant);
}

/// A [`Transport`] over an [`embedded_can::nb::Can`].
///
/// A frame that the driver hands back as displaced is sent again before any newer one. The driver
/// must send frames with equal identifiers in order, or block transfers fail.
#[derive(Debug)]
pub struct NbTransport<C, K> {
    can: C,
    clock: K,
    port: Port,
}

/// Gives the port one frame to send.
struct Offer(Option<Frame>);

impl Endpoint for Offer {
    fn handle_frame(&mut self, _: Instant, _: &Frame) {}

    fn poll_transmit(&mut self, _: Instant) -> Option<Frame> {
        self.0.take()
    }

    fn deadline(&self) -> Option<Instant> {
        None
    }
}

impl<C: Can, K: Clock> NbTransport<C, K> {
    /// How soon a displaced frame is offered again, in microseconds.
    const RETRY_MICROS: u64 = 200;

    /// Joins a driver and a clock.
    pub const fn new(can: C, clock: K) -> Self {
        Self {
            can,
            clock,
            port: Port::new(),
        }
    }

    /// The driver.
    pub const fn driver_mut(&mut self) -> &mut C {
        &mut self.can
    }

    /// Whether a displaced frame still waits for the driver. Any `send` or `receive` offers it again.
    pub const fn is_blocked(&self) -> bool {
        self.port.is_blocked()
    }

    /// Gives the driver and the clock back.
    pub fn into_parts(self) -> (C, K) {
        (self.can, self.clock)
    }

    fn resend(&mut self, displaced: Option<Frame>) -> Result<(), PortError<C::Error>> {
        self.port
            .flush(&mut Offer(displaced), self.clock.now(), &mut self.can)
    }
}

impl<C: Can, K: Clock> Transport for NbTransport<C, K> {
    type Error = PortError<C::Error>;

    fn now(&self) -> Instant {
        self.clock.now()
    }

    fn send(&mut self, frame: &Frame) -> Result<bool, Self::Error> {
        self.resend(None)?;
        if self.port.is_blocked() {
            return Ok(false);
        }
        // Not through the port, which would keep a frame that the caller must be told was not sent.
        match self
            .can
            .transmit(&frame.to_frame().ok_or(PortError::Unsupported(*frame))?)
        {
            Ok(displaced) => {
                // The port keeps the displaced frame if this fails, and the next call reports why.
                self.resend(displaced.as_ref().and_then(Frame::from_frame))
                    .ok();
                Ok(true)
            }
            Err(nb::Error::WouldBlock) => Ok(false),
            Err(nb::Error::Other(error)) => Err(PortError::Transmit(error)),
        }
    }

    fn receive(&mut self, deadline: Instant) -> Result<Option<Frame>, Self::Error> {
        loop {
            self.resend(None)?;
            let now: Instant = self.clock.now();
            match self.can.receive().map(|frame| Frame::from_frame(&frame)) {
                Ok(Some(frame)) => return Ok(Some(frame)),
                Err(nb::Error::Other(error)) => return Err(PortError::Receive(error)),
                _ if now >= deadline => return Ok(None),
                // A CAN FD frame.
                Ok(None) => {}
                Err(nb::Error::WouldBlock) if self.port.is_blocked() => {
                    self.clock
                        .sleep_until(deadline.min(now.plus_micros(Self::RETRY_MICROS)));
                }
                Err(nb::Error::WouldBlock) => self.clock.sleep_until(deadline),
            }
        }
    }
}
