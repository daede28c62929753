//! The order in which an endpoint receives, runs its timers and sends, whatever moves its frames.
//!
//! 1. What has arrived counts before any timer: timers run when the driver has no more frames.
//! 2. Every service gets its turn: the endpoint's [`Source`] goes round them.
//! 3. A frame stays in its service until the driver has it, so it is gone when its reason ends.

use canopen_proto::Frame;

use crate::{Endpoint, Instant, Outbox};

/// Which of the waiting frames may leave.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Scope {
    /// Between two received frames: replies, which the next frame could replace, and what has
    /// its turn before them.
    Replies,
    All,
}

/// What has become of a frame that was offered.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Uptake {
    Refused,
    Taken,
    /// Taken, and no other is to be offered now.
    Last,
}

/// Whatever takes an endpoint's frames.
pub(crate) trait Sink {
    fn take(&mut self, frame: &Frame) -> Uptake;
}

/// A sink that answers [`Uptake::Last`] when a frame has displaced another, or cannot be sent at all.
pub(crate) trait Driver: Sink {
    /// Sets `held` to the frame that was displaced, and returns whether one was.
    fn hand_back(&mut self, held: &mut Option<Frame>) -> bool;
}

/// Keeps the first frame that it is offered, and gives this answer.
pub(crate) struct First(pub Option<Frame>, pub Uptake);

impl Sink for First {
    #[inline]
    fn take(&mut self, frame: &Frame) -> Uptake {
        self.0 = Some(*frame);
        self.1
    }
}

/// The services behind an [`Outbox`]. None of these calls runs a timer.
///
/// Implement either `send_to`, or `peek` and `confirm`.
pub(crate) trait Source {
    /// Looks for what the application has changed, and returns whether there may be a frame.
    #[inline(always)]
    fn prepare(&mut self, _: Scope) -> bool {
        true
    }

    /// Offers `sink` the frames in their turn, for as long as it takes them. Returns its last
    /// answer, which is `Taken` if none is left.
    fn send_to(&mut self, now: Instant, scope: Scope, sink: &mut dyn Sink) -> Uptake {
        let mut uptake = Uptake::Taken;
        while uptake == Uptake::Taken
            && let Some(frame) = self.peek(now, scope)
        {
            uptake = sink.take(&frame);
            if uptake != Uptake::Refused {
                self.confirm(now, &frame);
            }
        }
        uptake
    }

    /// The frame whose turn it is. It stays where it is.
    fn peek(&mut self, now: Instant, scope: Scope) -> Option<Frame> {
        let mut first = First(None, Uptake::Refused);
        self.send_to(now, scope, &mut first);
        first.0
    }

    /// The driver has taken the frame that `peek` has just given.
    fn confirm(&mut self, now: Instant, _: &Frame) {
        self.send_to(now, Scope::All, &mut First(None, Uptake::Last));
    }

    /// Whether the reason has ended for a frame that the driver took and handed back, or is ended by
    /// `next`, which is about to be received.
    fn withdraws(&mut self, now: Instant, frame: &Frame, next: Option<&Frame>) -> bool;

    /// Whether every frame has to wait, also one that was handed back.
    #[inline(always)]
    fn is_silent(&self) -> bool {
        false
    }

    /// Whether a timer may have run out.
    fn is_timer_due(&self, now: Instant) -> bool;
}

/// Keeps the three rules for one endpoint. It does no I/O, and so serves drivers of any kind.
#[derive(Debug, Clone, Default)]
pub(crate) struct Scheduler {
    /// The frames that have arrived since the timers last ran.
    backlog: u16,
    /// A frame that the driver handed back, or that an endpoint without an outbox has given up.
    held: Option<Frame>,
    /// An endpoint without an outbox runs its timers whenever it is polled. None is due before this.
    first_timer: Instant,
}

impl Scheduler {
    /// After so many frames in a row the timers run all the same: a flood must not stop them.
    pub const BACKLOG_LIMIT: u16 = 1024;

    pub const fn new() -> Self {
        Self {
            backlog: 0,
            held: None,
            first_timer: Instant::ZERO,
        }
    }

    /// A frame has arrived.
    #[inline(always)]
    pub fn receive(
        &mut self,
        endpoint: &mut (impl Endpoint + ?Sized),
        now: Instant,
        frame: &Frame,
    ) {
        if endpoint.outbox().is_none() && self.backlog == 0 {
            // A deadline of "at once" hides the timers, so an earlier answer may know better.
            let deadline = endpoint.deadline().unwrap_or(Instant::NEVER);
            if deadline != Instant::ZERO {
                self.first_timer = deadline;
            }
        }
        self.review(endpoint, now, Some(frame));
        endpoint.handle_frame(now, frame);
        self.fall_behind();
    }

    /// Drops the held frame if its reason has ended. Call it between any two changes to the
    /// endpoint, since the second could hide the first.
    #[inline(always)]
    pub fn review(
        &mut self,
        endpoint: &mut (impl Endpoint + ?Sized),
        now: Instant,
        next: Option<&Frame>,
    ) {
        if let (Some(held), Some(Outbox(source))) = (&self.held, endpoint.outbox())
            && source.withdraws(now, held, next)
        {
            self.held = None;
        }
    }

    /// One more frame has come before the timers.
    #[inline(always)]
    pub fn fall_behind(&mut self) {
        // The timers run long before this could wrap.
        self.backlog = self.backlog.wrapping_add(1);
    }

    /// The driver failed to receive. An overrun comes before the frames that were kept, but a
    /// driver may also fail for ever, so the timers wait for one error and not for two.
    #[inline(always)]
    pub fn fail(&mut self) {
        self.backlog = self.backlog.wrapping_add(Self::BACKLOG_LIMIT / 2);
    }

    /// Whether the timers are to run now although the driver may have more frames.
    #[inline(always)]
    pub fn is_flooded(&self) -> bool {
        self.backlog >= Self::BACKLOG_LIMIT
    }

    /// Runs the timers. Call it when the driver has no more frames, or [`is_flooded`](Self::is_flooded).
    #[inline(always)]
    pub fn run_timers(&mut self, endpoint: &mut (impl Endpoint + ?Sized), now: Instant) {
        self.backlog = 0;
        endpoint.handle_timeout(now);
    }

    /// Whether a timer that has run out waits for the driver's remaining frames.
    #[inline(always)]
    pub fn holds_timers(&self, endpoint: &mut (impl Endpoint + ?Sized), now: Instant) -> bool {
        self.backlog != 0
            && match endpoint.outbox() {
                Some(Outbox(source)) => source.is_timer_due(now),
                None => self.first_timer <= now,
            }
    }

    /// Sends what waits through a driver that answers at once, and returns whether a frame still does.
    #[inline(always)]
    pub fn send(
        &mut self,
        endpoint: &mut (impl Endpoint + ?Sized),
        now: Instant,
        scope: Scope,
        driver: &mut impl Driver,
    ) -> bool {
        let may_have = match endpoint.outbox() {
            Some(Outbox(source)) => {
                source.prepare(scope) || (self.held.is_some() && !source.is_silent())
            }
            None => true,
        };
        may_have && self.drain(endpoint, now, scope, driver)
    }

    #[inline]
    fn drain(
        &mut self,
        endpoint: &mut (impl Endpoint + ?Sized),
        now: Instant,
        scope: Scope,
        driver: &mut impl Driver,
    ) -> bool {
        // A driver that always hands a frame back must not hold the caller for ever.
        let mut displacements = 0;
        while displacements < 8 {
            let uptake = match (&self.held, endpoint.outbox()) {
                (None, Some(Outbox(source))) => match source.send_to(now, scope, driver) {
                    Uptake::Taken => return false,
                    uptake => uptake,
                },
                _ => match self.next_held(endpoint, now) {
                    Some(frame) => driver.take(frame),
                    None if endpoint.outbox().is_some() => continue,
                    None => return false,
                },
            };
            match uptake {
                Uptake::Refused => break,
                Uptake::Taken => self.held = None,
                Uptake::Last if driver.hand_back(&mut self.held) => displacements += 1,
                Uptake::Last => return false,
            }
        }
        true
    }

    /// The frame that is held, unless its reason has ended. An endpoint without an outbox is polled for one.
    #[inline(always)]
    fn next_held(
        &mut self,
        endpoint: &mut (impl Endpoint + ?Sized),
        now: Instant,
    ) -> Option<&Frame> {
        if endpoint.outbox().is_some() {
            self.review(endpoint, now, None);
        } else if self.held.is_some() {
            // While work waits, the endpoint's deadline says nothing of its timers.
            self.first_timer = Instant::ZERO;
        } else if !self.holds_timers(endpoint, now) {
            self.held = endpoint.poll_transmit(now);
            if self.held.is_none() {
                self.first_timer = endpoint.deadline().unwrap_or(Instant::NEVER);
            }
        }
        self.held.as_ref()
    }

    /// The frame to offer a driver that has to be waited for. If the driver takes it, say so before anything else happens.
    #[inline(always)]
    pub fn next(&mut self, endpoint: &mut (impl Endpoint + ?Sized), now: Instant) -> Option<Frame> {
        let held = self.next_held(endpoint, now).copied();
        held.or_else(|| endpoint.outbox()?.0.peek(now, Scope::All))
    }

    /// The driver has taken `frame` from [`next`](Self::next).
    #[inline(always)]
    pub fn sent(&mut self, endpoint: &mut (impl Endpoint + ?Sized), now: Instant, frame: &Frame) {
        if let (None, Some(Outbox(source))) = (self.held.take(), endpoint.outbox()) {
            source.confirm(now, frame);
        }
    }
}
