//! The time that callers pass in.

use core::{
    ops::{Add, AddAssign, Sub},
    time::Duration,
};

/// Microseconds since any fixed moment, from a clock that does not go back. Arithmetic saturates.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Instant(u64);

impl Instant {
    /// The clock's start.
    pub const ZERO: Self = Self(0);

    /// The deadline of a timer that is not running.
    pub(crate) const NEVER: Self = Self(u64::MAX);

    /// That many microseconds after the clock's start.
    #[inline]
    pub const fn from_micros(micros: u64) -> Self {
        Self(micros)
    }

    /// That many milliseconds after the clock's start.
    #[inline]
    pub const fn from_millis(millis: u64) -> Self {
        Self(millis.saturating_mul(1000))
    }

    /// The microseconds since the clock's start.
    #[inline]
    pub const fn as_micros(self) -> u64 {
        self.0
    }

    #[inline]
    pub(crate) const fn plus_micros(self, micros: u64) -> Self {
        Self(self.0.saturating_add(micros))
    }

    /// Whether a timer with this deadline has run out. One that is not running never has.
    #[inline]
    pub(crate) const fn is_due(self, now: Self) -> bool {
        self.0 <= now.0 && self.0 != u64::MAX
    }

    /// The deadline that follows this one, which was met at `now`. It keeps the phase unless a
    /// whole period was missed, so that a stalled clock causes no burst.
    #[inline]
    pub(crate) const fn next_period(self, now: Self, period_micros: u64) -> Self {
        let next: Self = self.plus_micros(period_micros);
        if next.0 > now.0 {
            next
        } else {
            now.plus_micros(period_micros)
        }
    }
}

impl Add<Duration> for Instant {
    type Output = Self;

    #[inline]
    fn add(self, duration: Duration) -> Self {
        // Not `as_micros`, whose 128-bit arithmetic is costly on a microcontroller.
        self.plus_micros(duration.as_secs().saturating_mul(1_000_000))
            .plus_micros(duration.subsec_micros().into())
    }
}

impl AddAssign<Duration> for Instant {
    #[inline]
    fn add_assign(&mut self, duration: Duration) {
        *self = *self + duration;
    }
}

/// The time from `earlier` to `self`, or zero.
impl Sub for Instant {
    type Output = Duration;

    #[inline]
    fn sub(self, earlier: Self) -> Duration {
        Duration::from_micros(self.0.saturating_sub(earlier.0))
    }
}
