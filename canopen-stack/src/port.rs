//! The glue between an [`Endpoint`] and an `embedded-can` driver.

use canopen_proto::Frame;
use embedded_can::{blocking, nb::Can};

use crate::{
    Endpoint, Instant,
    schedule::{Scheduler, Scope},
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
    scheduler: Scheduler,
    /// A received frame that the endpoint gets first in the next call.
    postponed: Option<Frame>,
}

impl Port {
    /// The frames that one call takes from the driver while no timer waits for the rest.
    pub(crate) const RECEIVE_LIMIT: u16 = 64;
    /// What a postponed frame counts for in the backlog. The next call may be a whole cycle of the
    /// caller's loop away, so the timers wait for far fewer of these.
    const POSTPONEMENT: u16 = 15;
    /// A driver that always hands a frame back must not hold the caller for ever.
    const DISPLACEMENT_LIMIT: u8 = 8;

    /// A port that holds no frame.
    pub const fn new() -> Self {
        Self {
            is_blocked: false,
            scheduler: Scheduler::new(),
            postponed: None,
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
        let (intake, outcome) = self.pass(endpoint, now, can, Self::RECEIVE_LIMIT, |_, _| false);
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
        let (intake, outcome) = self.pass(endpoint, now, can, 1, |_, _| true);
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
        self.send(endpoint, now, can, Scope::All)
    }

    /// Takes what has arrived, runs the timers, and sends. After the first frame, one that
    /// `postpones` picks is left for the next call. The error is the first that the driver gave.
    #[inline(always)]
    pub(crate) fn pass<E: Endpoint + ?Sized, C: Can>(
        &mut self,
        endpoint: &mut E,
        now: Instant,
        can: &mut C,
        limit: u16,
        postpones: impl Fn(&E, &Frame) -> bool,
    ) -> (Intake, Result<(), PortError<C::Error>>) {
        let mut outcome = Ok(());
        let mut taken = 0;
        let is_drained = loop {
            let frame = match self.receive(can) {
                Ok(frame) => frame,
                Err(nb::Error::WouldBlock) => break true,
                Err(nb::Error::Other(error)) => {
                    outcome = outcome.and(Err(PortError::Receive(error)));
                    self.scheduler.fail();
                    break false;
                }
            };
            match &frame {
                Some(next) if taken != 0 && postpones(endpoint, next) => {
                    self.postponed = frame;
                    self.scheduler.fall_behind(Self::POSTPONEMENT);
                    break false;
                }
                Some(next) => {
                    // On a crowded bus, replies wait for their turn like any frame.
                    if taken != 0 && !self.is_blocked {
                        let sent = self.send(endpoint, now, can, Scope::Replies);
                        outcome = outcome.and(sent);
                    }
                    self.scheduler.receive(endpoint, now, next);
                }
                None => self.scheduler.fall_behind(1),
            }
            taken += 1;
            if self.scheduler.is_flooded()
                || (taken >= limit && !self.scheduler.holds_timers(endpoint, now))
            {
                break false;
            }
        };
        if is_drained || self.scheduler.is_flooded() {
            self.scheduler.run_timers(endpoint, now);
        }
        let intake = match taken {
            _ if !is_drained => Intake::Unfinished,
            0 => Intake::Nothing,
            _ => Intake::All,
        };
        let sent = self.send(endpoint, now, can, Scope::All);
        (intake, outcome.and(sent))
    }

    /// The next frame; `None` for one that is no classic CAN frame.
    #[inline(always)]
    fn receive<C: Can>(&mut self, can: &mut C) -> nb::Result<Option<Frame>, C::Error> {
        match self.postponed.take() {
            None => can.receive().map(|frame| Frame::from_frame(&frame)),
            postponed => Ok(postponed),
        }
    }

    /// Sends until the driver is busy.
    #[inline]
    fn send<C: Can>(
        &mut self,
        endpoint: &mut (impl Endpoint + ?Sized),
        now: Instant,
        can: &mut C,
        scope: Scope,
    ) -> Result<(), PortError<C::Error>> {
        let mut displacements = 0;
        self.is_blocked = true;
        while let Some(frame) = self.scheduler.next(endpoint, now, scope) {
            if displacements == Self::DISPLACEMENT_LIMIT {
                return Ok(());
            }
            let native = frame.to_frame();
            let displaced = match native.as_ref().map(|native| can.transmit(native)) {
                None | Some(Ok(None)) => None,
                Some(Ok(Some(displaced))) => {
                    displacements += 1;
                    Frame::from_frame(&displaced)
                }
                Some(Err(nb::Error::WouldBlock)) => return Ok(()),
                Some(Err(nb::Error::Other(error))) => return Err(PortError::Transmit(error)),
            };
            self.scheduler.sent(endpoint, now, &frame, displaced);
            if native.is_none() {
                self.is_blocked = false;
                return Err(PortError::Unsupported(frame));
            }
        }
        self.is_blocked = false;
        Ok(())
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
        let received = self.receive(&mut Blocking(can));
        if let Err(nb::Error::Other(error)) = received {
            return Err(PortError::Receive(error));
        }
        let now = clock();
        if let Ok(Some(frame)) = received {
            self.scheduler.receive(endpoint, now, &frame);
        }
        self.flush_blocking(endpoint, now, can)
    }
}

/// What a pass took from the driver.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Intake {
    Nothing,
    All,
    /// The driver may have more.
    Unfinished,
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
