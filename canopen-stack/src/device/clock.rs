//! The time, and the services' timers.

use crate::Instant;

/// A deadline, or zero for none. Like all of a node's state it starts as zeros, which takes no code.
#[derive(Clone, Copy)]
pub(super) struct Timer(u64);

impl Timer {
    pub const OFF: Self = Self(0);

    #[inline(always)]
    pub fn is_running(&self) -> bool {
        self.0 != 0
    }
}

/// Knows the first of all deadlines, so that an idle poll is one comparison.
///
/// Services take the time from here: on a 32-bit processor, passing it to each would cost more
/// flash than any one of them takes.
pub(super) struct Clock {
    /// The time of the call in progress.
    pub now: Instant,
    /// No later than any timer's deadline. Timers that are restarted leave it early.
    pub alarm: Instant,
}

impl Clock {
    pub const START: Self = Self {
        now: Instant::ZERO,
        alarm: Instant::ZERO,
    };

    fn arm(&mut self, timer: &Timer) {
        if timer.is_running() && timer.0 < self.alarm.as_micros() {
            self.alarm = Instant::from_micros(timer.0);
        }
    }

    /// Sets `timer` to `micros` from now. Zero stops it, as does a deadline beyond the clock's range.
    pub fn start(&mut self, timer: &mut Timer, micros: u64) {
        self.set(timer, micros);
        self.arm(timer);
    }

    /// As [`start`](Self::start), but with no poll for it: for a timer that is running towards an
    /// earlier deadline, or that only [`has_passed`](Self::has_passed) looks at.
    #[inline(never)]
    pub fn set(&self, timer: &mut Timer, micros: u64) {
        let deadline = self.now.as_micros().wrapping_add(micros);
        let is_ahead = deadline > self.now.as_micros() && deadline != u64::MAX;
        timer.0 = if is_ahead { deadline } else { 0 };
    }

    pub fn start_millis(&mut self, timer: &mut Timer, millis: u16) {
        self.start(timer, (u32::from(millis) * 1000).into());
    }

    pub fn start_100us(&mut self, timer: &mut Timer, units: u16) {
        self.start(timer, (u32::from(units) * 100).into());
    }

    #[inline]
    pub fn has_passed(&self, timer: &Timer) -> bool {
        timer.0.wrapping_sub(1) < self.now.as_micros()
    }

    /// Whether `timer` has run out, which stops it. One that still runs stays armed.
    pub fn expired(&mut self, timer: &mut Timer) -> bool {
        self.repeats(timer, 0)
    }

    /// As [`expired`](Self::expired), but the timer goes on with `period_micros` unless that is zero.
    /// It keeps its phase unless a whole period was missed, so that a stalled clock causes no burst.
    pub fn repeats(&mut self, timer: &mut Timer, period_micros: u32) -> bool {
        if !self.has_passed(timer) {
            self.arm(timer);
            return false;
        }
        let late = u32::try_from(self.now.as_micros().wrapping_sub(timer.0));
        let late = late.ok().filter(|&late| late < period_micros).unwrap_or(0);
        self.start(timer, (period_micros - late).into());
        true
    }
}
