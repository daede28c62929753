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
    /// Between two received frames: only replies, which the next frame could replace.
    Replies,
    All,
}

/// The services behind an [`Outbox`].
pub(crate) trait Source {
    /// The frame whose turn it is. This runs no timer, and the frame stays where it is.
    fn peek(&mut self, now: Instant, scope: Scope) -> Option<Frame>;

    /// The driver has taken `frame`, which `peek` has just given.
    fn confirm(&mut self, now: Instant, frame: &Frame);

    /// Whether the reason has ended for a frame that the driver took and handed back.
    fn withdraws(&self, now: Instant, frame: &Frame) -> bool;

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
        endpoint.handle_frame(now, frame);
        self.backlog = self.backlog.saturating_add(1);
    }

    /// Receiving has stopped early, and `frames` of the timers' patience are used up.
    #[inline(always)]
    pub fn fall_behind(&mut self, frames: u16) {
        self.backlog = self.backlog.saturating_add(frames);
    }

    /// The driver failed to receive. An overrun comes before the frames that were kept, but a
    /// driver may also fail for ever, so the timers wait for one error and not for two.
    #[inline(always)]
    pub fn fail(&mut self) {
        self.fall_behind(Self::BACKLOG_LIMIT / 2);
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

    /// The frame to offer the driver. If the driver takes it, say so before anything else happens.
    #[inline(always)]
    pub fn next(
        &mut self,
        endpoint: &mut (impl Endpoint + ?Sized),
        now: Instant,
        scope: Scope,
    ) -> Option<Frame> {
        if let Some(Outbox(source)) = endpoint.outbox() {
            self.held.take_if(|frame| source.withdraws(now, frame));
            return self.held.or_else(|| source.peek(now, scope));
        }
        if self.held.is_some() {
            // While work waits, the endpoint's deadline says nothing of its timers.
            self.first_timer = Instant::ZERO;
        } else if !self.holds_timers(endpoint, now) {
            self.held = endpoint.poll_transmit(now);
            if self.held.is_none() {
                self.first_timer = endpoint.deadline().unwrap_or(Instant::NEVER);
            }
        }
        self.held
    }

    /// The driver has taken `frame` from [`next`](Self::next), and may have handed back another,
    /// which then goes before any newer one.
    #[inline(always)]
    pub fn sent(
        &mut self,
        endpoint: &mut (impl Endpoint + ?Sized),
        now: Instant,
        frame: &Frame,
        displaced: Option<Frame>,
    ) {
        if let (None, Some(Outbox(source))) = (&self.held, endpoint.outbox()) {
            source.confirm(now, frame);
        }
        self.held = displaced;
    }
}
