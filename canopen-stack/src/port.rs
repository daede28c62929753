//! The glue between an [`Endpoint`] and an `embedded-can` driver.

use canopen_proto::{Frame, Service};
use embedded_can::{blocking, nb::Can};

use crate::{
    Endpoint, Instant,
    schedule::{Driver, Scheduler, Scope, Sink, Uptake},
};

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

/// Moves frames between an endpoint and a driver.
///
/// Timers run when the driver has no more frames, so a heartbeat that waits there is not late. A
/// frame that the driver has no room for is offered again, unless its reason has ended meanwhile. One
/// that `transmit` hands back as displaced is sent again before any newer one.
#[derive(Debug, Clone, Default)]
pub struct Port {
    is_blocked: bool,
    /// The frames that were left for the next call since the timers last ran.
    postponed: u8,
    scheduler: Scheduler,
    /// The frame that the endpoint gets next. One that is postponed stays here between calls.
    received: Option<Frame>,
}

impl Port {
    /// The frames that one call takes from the driver while no timer waits for the rest.
    pub(crate) const RECEIVE_LIMIT: u16 = 64;
    /// The next call may be a whole cycle of the caller's loop away, so a timer that has run out
    /// waits for only so many postponed frames.
    const POSTPONEMENT_LIMIT: u8 = 8;

    /// A port that holds no frame.
    pub const fn new() -> Self {
        Self {
            is_blocked: false,
            postponed: 0,
            scheduler: Scheduler::new(),
            received: None,
        }
    }

    /// Whether a frame waits for the driver: poll again when it has room, whatever the deadline.
    #[inline]
    pub const fn is_blocked(&self) -> bool {
        self.is_blocked
    }

    /// Hands over what was received and sends what is due, without waiting. Returns `true` if the
    /// driver may have more: it stops after 64 frames, or after 1,024 if a timer has run out.
    pub fn poll<C: Can>(
        &mut self,
        endpoint: &mut (impl Endpoint + ?Sized),
        now: Instant,
        can: &mut C,
    ) -> Result<bool, PortError<C::Error>> {
        let (intake, outcome) = self.pass(endpoint, now, can, Self::RECEIVE_LIMIT, |_, _, _| false);
        outcome.map(|()| intake == Intake::Unfinished)
    }

    /// Hands over one received frame, if there is one, and sends what is due. Returns whether there
    /// was one; then call again.
    #[inline]
    pub fn step<C: Can>(
        &mut self,
        endpoint: &mut (impl Endpoint + ?Sized),
        now: Instant,
        can: &mut C,
    ) -> Result<bool, PortError<C::Error>> {
        let (intake, outcome) = self.pass(endpoint, now, can, 1, |_, _, _| true);
        outcome.map(|()| intake != Intake::Nothing)
    }

    /// Runs the timers, and sends what is due until the driver is busy.
    #[inline]
    pub fn flush<C: Can>(
        &mut self,
        endpoint: &mut (impl Endpoint + ?Sized),
        now: Instant,
        can: &mut C,
    ) -> Result<(), PortError<C::Error>> {
        self.scheduler.run_timers(endpoint, now);
        let mut driver = CanDriver::new(can);
        self.send(endpoint, now, &mut driver, Scope::All);
        driver.outcome
    }

    /// Takes what has arrived, runs the timers, and sends. After the first frame, one that
    /// `postpones` picks is left for the next call; it is told whether a timer has waited long enough
    /// for such frames. The error is the first that the driver gave.
    #[inline(always)]
    pub(crate) fn pass<E: Endpoint + ?Sized, C: Can>(
        &mut self,
        endpoint: &mut E,
        now: Instant,
        can: &mut C,
        limit: u16,
        postpones: impl Fn(&E, &Frame, bool) -> bool,
    ) -> (Intake, Result<(), PortError<C::Error>>) {
        let (mut taken, mut driver) = (0, CanDriver::new(can));
        let is_drained = loop {
            match self.receive(driver.can) {
                Ok(()) => {}
                Err(nb::Error::WouldBlock) => break true,
                Err(nb::Error::Other(error)) => {
                    driver.fail(PortError::Receive(error));
                    self.scheduler.fail();
                    break false;
                }
            }
            if taken != 0 {
                let is_overdue = self.postponed >= Self::POSTPONEMENT_LIMIT
                    && self.scheduler.holds_timers(endpoint, now);
                if (self.received.as_ref())
                    .is_some_and(|next| postpones(endpoint, next, is_overdue))
                {
                    self.postponed = self.postponed.saturating_add(1);
                    break false;
                }
                if !self.received.as_ref().is_some_and(may_silence) {
                    self.send(endpoint, now, &mut driver, Scope::Replies);
                }
            }
            self.deliver(endpoint, now);
            taken += 1;
            if taken >= limit
                && (self.scheduler.is_flooded() || !self.scheduler.holds_timers(endpoint, now))
            {
                break false;
            }
        };
        if is_drained || self.scheduler.is_flooded() {
            self.postponed = 0;
            self.scheduler.run_timers(endpoint, now);
        }
        let intake = match taken {
            _ if !is_drained => Intake::Unfinished,
            0 => Intake::Nothing,
            _ => Intake::All,
        };
        self.send(endpoint, now, &mut driver, Scope::All);
        (intake, driver.outcome)
    }

    /// The application has changed the endpoint.
    #[inline(always)]
    pub(crate) fn review(&mut self, endpoint: &mut impl Endpoint, now: Instant) {
        self.scheduler.review(endpoint, now, None);
    }

    /// Fills `received`, unless the driver's frame is no classic CAN frame.
    #[inline(always)]
    fn receive<C: Can>(&mut self, can: &mut C) -> nb::Result<(), C::Error> {
        if self.received.is_none() {
            convert(&can.receive()?, &mut self.received);
        }
        Ok(())
    }

    #[inline(always)]
    fn deliver(&mut self, endpoint: &mut (impl Endpoint + ?Sized), now: Instant) {
        match &self.received {
            Some(frame) => self.scheduler.receive(endpoint, now, frame),
            None => self.scheduler.fall_behind(),
        }
        self.received = None;
    }

    /// Sends until the driver is busy.
    #[inline(always)]
    fn send<C: Can>(
        &mut self,
        endpoint: &mut (impl Endpoint + ?Sized),
        now: Instant,
        driver: &mut CanDriver<'_, C>,
        scope: Scope,
    ) {
        self.is_blocked = self.scheduler.send(endpoint, now, scope, driver);
    }

    /// Runs the timers, and sends what is due through a blocking driver.
    pub fn flush_blocking<C: blocking::Can>(
        &mut self,
        endpoint: &mut (impl Endpoint + ?Sized),
        now: Instant,
        can: &mut C,
    ) -> Result<(), PortError<C::Error>> {
        self.flush(endpoint, now, &mut Blocking(can))
    }

    /// Sends what is due through a blocking driver, waits for one frame, and answers it.
    ///
    /// `blocking::Can` has no timeout, so timers run only as often as frames arrive, unless the
    /// driver gives up with an error of its own; then call again. Nor can it tell whether more
    /// frames wait, so after a stall the timers do not wait for them.
    pub fn step_blocking<C: blocking::Can>(
        &mut self,
        endpoint: &mut (impl Endpoint + ?Sized),
        mut clock: impl FnMut() -> Instant,
        can: &mut C,
    ) -> Result<(), PortError<C::Error>> {
        self.flush_blocking(endpoint, clock(), can)?;
        if let Err(nb::Error::Other(error)) = self.receive(&mut Blocking(can)) {
            return Err(PortError::Receive(error));
        }
        let now = clock();
        self.deliver(endpoint, now);
        self.flush_blocking(endpoint, now, can)
    }
}

/// Whether the frame may end the reason of a reply, which must then not slip out before it.
#[inline]
fn may_silence(frame: &Frame) -> bool {
    use canopen_proto::lss::Request::{self, ActivateBitTiming};
    frame.cob_id() == Service::Nmt.cob_id()
        || (frame.cob_id() == Service::LssRequest.cob_id()
            && matches!(Request::from_frame(frame), Ok(ActivateBitTiming { .. })))
}

/// What a pass took from the driver.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Intake {
    Nothing,
    All,
    /// The driver may have more.
    Unfinished,
}

/// A driver, and the first error that it gave.
struct CanDriver<'a, C: Can> {
    can: &'a mut C,
    displaced: Option<C::Frame>,
    outcome: Result<(), PortError<C::Error>>,
}

impl<'a, C: Can> CanDriver<'a, C> {
    #[inline(always)]
    fn new(can: &'a mut C) -> Self {
        Self {
            can,
            displaced: None,
            outcome: Ok(()),
        }
    }

    #[inline(always)]
    fn fail(&mut self, error: PortError<C::Error>) {
        if self.outcome.is_ok() {
            self.outcome = Err(error);
        }
    }
}

impl<C: Can> Sink for CanDriver<'_, C> {
    #[inline]
    fn take(&mut self, frame: &Frame) -> Uptake {
        let Some(native) = frame.to_frame() else {
            // It is dropped only in a call that can say so.
            if self.outcome.is_err() {
                return Uptake::Refused;
            }
            (self.outcome, self.displaced) = (Err(PortError::Unsupported(*frame)), None);
            return Uptake::Last;
        };
        match self.can.transmit(&native) {
            Ok(None) => Uptake::Taken,
            Ok(displaced) => {
                self.displaced = displaced;
                Uptake::Last
            }
            Err(nb::Error::WouldBlock) => Uptake::Refused,
            Err(nb::Error::Other(error)) => {
                self.fail(PortError::Transmit(error));
                Uptake::Refused
            }
        }
    }
}

impl<C: Can> Driver for CanDriver<'_, C> {
    #[inline]
    fn hand_back(&mut self, held: &mut Option<Frame>) -> bool {
        match &self.displaced {
            Some(displaced) => convert(displaced, held),
            None => *held = None,
        }
        self.displaced.is_some()
    }
}

/// Converts in place: copying a whole frame would link `memmove`, which takes 1.6 kB of flash.
#[inline]
fn convert(native: &impl embedded_can::Frame, frame: &mut Option<Frame>) {
    *frame = Frame::from_frame(native);
}

/// A blocking driver as one that is never busy.
struct Blocking<'a, C>(&'a mut C);

impl<C: blocking::Can> Can for Blocking<'_, C> {
    type Frame = C::Frame;
    type Error = C::Error;

    fn transmit(&mut self, frame: &C::Frame) -> nb::Result<Option<C::Frame>, C::Error> {
        Ok(self.0.transmit(frame).map(|()| None)?)
    }

    fn receive(&mut self) -> nb::Result<C::Frame, C::Error> {
        Ok(self.0.receive()?)
    }
}
