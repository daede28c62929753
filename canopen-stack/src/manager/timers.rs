//! Timers that know which of them is next.

use core::time::Duration;

use crate::Instant;

pub(super) const fn micros(duration: Duration) -> u64 {
    (duration.as_secs().saturating_mul(1_000_000)).saturating_add(duration.subsec_micros() as u64)
}

/// A deadline as an endpoint reports it.
pub(super) fn running(deadline: Instant) -> Option<Instant> {
    (deadline != Instant::NEVER).then_some(deadline)
}

/// Up to 127 deadlines in a tournament tree: a change costs seven steps, and the earliest none.
#[derive(Debug, Clone)]
pub(super) struct Timers<const N: usize> {
    deadlines: [Instant; N],
    /// The earliest slot below each inner position. Position `N + slot` is a leaf.
    winners: [u8; N],
    earliest: Instant,
}

impl<const N: usize> Timers<N> {
    pub const fn new() -> Self {
        const { assert!(N <= 127, "a network has at most 127 nodes") };
        Self {
            deadlines: [Instant::NEVER; N],
            winners: [u8::MAX; N],
            earliest: Instant::NEVER,
        }
    }

    pub fn get(&self, slot: u8) -> Instant {
        let deadline: Option<&Instant> = self.deadlines.get(usize::from(slot));
        deadline.copied().unwrap_or(Instant::NEVER)
    }

    fn winner(&self, position: usize) -> u8 {
        let leaf: u8 = position.wrapping_sub(N) as u8;
        self.winners.get(position).copied().unwrap_or(leaf)
    }

    pub fn set(&mut self, slot: u8, deadline: Instant) {
        let Some(entry) = self.deadlines.get_mut(usize::from(slot)) else {
            return;
        };
        *entry = deadline;
        let mut position: usize = (N + usize::from(slot)) / 2;
        while position > 0 {
            let (left, right) = (self.winner(2 * position), self.winner(2 * position + 1));
            let left_first: bool = self.get(left) <= self.get(right);
            if let Some(winner) = self.winners.get_mut(position) {
                *winner = if left_first { left } else { right };
            }
            position /= 2;
        }
        self.earliest = self.get(self.winner(1));
    }

    #[inline]
    pub fn earliest(&self) -> Instant {
        self.earliest
    }

    /// The slot that has been due longest.
    #[inline]
    pub fn due(&self, now: Instant) -> Option<u8> {
        self.earliest.is_due(now).then(|| self.winner(1))
    }
}

/// A timer that fires at once and then each period, and only once after a stall.
#[derive(Debug, Clone, Copy)]
pub(super) struct Periodic {
    next: Instant,
    period_micros: u64,
}

impl Periodic {
    pub const STOPPED: Self = Self {
        next: Instant::NEVER,
        period_micros: 0,
    };

    /// A period of zero never fires.
    pub fn new(period: Duration) -> Self {
        match micros(period) {
            0 => Self::STOPPED,
            period_micros => Self {
                next: Instant::ZERO,
                period_micros,
            },
        }
    }

    #[inline]
    pub fn next(&self) -> Instant {
        self.next
    }

    pub const fn period(&self) -> Duration {
        Duration::from_micros(self.period_micros)
    }

    #[inline]
    pub fn fire(&mut self, now: Instant) -> bool {
        let due: bool = self.next.is_due(now);
        if due {
            self.next = following(self.next, now, self.period_micros);
        }
        due
    }
}

/// The deadline after one that was met at `now`. [`Instant::ZERO`] meant at once, and has no phase.
pub(super) fn following(met: Instant, now: Instant, period_micros: u64) -> Instant {
    if met == Instant::ZERO { now } else { met }.next_period(now, period_micros)
}
