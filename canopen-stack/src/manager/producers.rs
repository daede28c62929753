//! The SYNC and TIME producers.

use core::time::Duration;

use canopen_proto::{CobId, Frame, Service, time::TimeOfDay};

use super::timers::{Periodic, running};
use crate::{Endpoint, Instant};

/// Sends SYNC at once and then each period. After a stall it sends one, not all that were missed.
#[derive(Debug, Clone, Copy)]
pub struct SyncProducer {
    pub(super) timer: Periodic,
    pub(super) cob_id: CobId,
    pub(super) overflow: u8,
    counter: u8,
}

impl SyncProducer {
    /// A producer on 080h without a counter. With a period of zero it sends nothing.
    pub fn new(period: Duration) -> Self {
        Self {
            timer: Periodic::new(period),
            cob_id: Service::Sync.cob_id(),
            overflow: 0,
            counter: 0,
        }
    }

    /// Counts from 1 to `overflow`, as 1019h does: below 2 there is no counter, and 240 is the most.
    #[must_use]
    pub fn with_counter(mut self, overflow: u8) -> Self {
        self.overflow = overflow.min(240);
        self
    }

    /// Sends on another identifier.
    #[must_use]
    pub const fn with_cob_id(mut self, cob_id: CobId) -> Self {
        self.cob_id = cob_id;
        self
    }
}

impl Endpoint for SyncProducer {
    fn handle_frame(&mut self, _: Instant, _: &Frame) {}

    #[inline]
    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        self.timer.fire(now).then(|| {
            let wraps: bool = self.counter >= self.overflow;
            self.counter = if wraps { 1 } else { self.counter + 1 };
            Frame::from_word(self.cob_id, self.counter.into(), (self.overflow > 1).into())
        })
    }

    fn deadline(&self) -> Option<Instant> {
        running(self.timer.next())
    }
}

/// Sends TIME at once and then each period, with the time at which each frame is polled.
#[derive(Debug, Clone, Copy)]
pub struct TimeProducer {
    pub(super) timer: Periodic,
    pub(super) cob_id: CobId,
    pub(super) set_at: Instant,
    pub(super) time: TimeOfDay,
}

impl TimeProducer {
    /// A producer on 100h whose calendar reads `time` at `now`. With a period of zero it sends
    /// nothing, and neither does it after 2163, where TIME ends.
    pub fn new(period: Duration, now: Instant, time: TimeOfDay) -> Self {
        Self {
            timer: Periodic::new(period),
            cob_id: Service::Time.cob_id(),
            set_at: now,
            time,
        }
    }

    /// Sends on another identifier.
    #[must_use]
    pub const fn with_cob_id(mut self, cob_id: CobId) -> Self {
        self.cob_id = cob_id;
        self
    }
}

impl Endpoint for TimeProducer {
    fn handle_frame(&mut self, _: Instant, _: &Frame) {}

    #[inline]
    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        const DAY_MILLIS: u64 = 86_400_000;
        if !self.timer.fire(now) {
            return None;
        }
        let elapsed: u64 = now.as_micros().saturating_sub(self.set_at.as_micros()) / 1000;
        let millis: u64 = elapsed + u64::from(self.time.millis());
        let days: u64 = u64::from(self.time.days()) + millis / DAY_MILLIS;
        let time = TimeOfDay::new(days.try_into().ok()?, (millis % DAY_MILLIS) as u32)?;
        Some(Frame::from_array(self.cob_id, time.encode()))
    }

    fn deadline(&self) -> Option<Instant> {
        running(self.timer.next())
    }
}
