//! Several endpoints that share one connection to a bus.

use core::time::Duration;

use canopen_proto::Frame;
use canopen_stack::{Endpoint, Instant};

/// The longest sleep between two calls of a server's `keep_going`.
const CHECK_INTERVAL: Duration = Duration::from_millis(100);

/// Endpoints that hear each other, and take turns to send.
pub(crate) struct Group<'a, E> {
    pub members: &'a mut [E],
    next: usize,
}

impl<'a, E: Endpoint> Group<'a, E> {
    pub fn new(members: &'a mut [E]) -> Self {
        Self { members, next: 0 }
    }

    /// When a server has to wake at the latest. A deadline that stays in the past costs a short
    /// sleep, so that it cannot cause a busy loop.
    pub fn wake_time(&self, now: Instant) -> Instant {
        let soonest: Instant = now + Duration::from_micros(100);
        let latest: Instant = now + CHECK_INTERVAL;
        self.deadline().unwrap_or(latest).clamp(soonest, latest)
    }
}

impl<E: Endpoint> Endpoint for Group<'_, E> {
    fn handle_frame(&mut self, now: Instant, frame: &Frame) {
        for member in &mut *self.members {
            member.handle_frame(now, frame);
        }
    }

    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        let count: usize = self.members.len();
        let (sender, frame): (usize, Frame) = (self.next..count)
            .chain(0..self.next)
            .find_map(|index| Some((index, self.members[index].poll_transmit(now)?)))?;
        self.next = (sender + 1) % count;
        for (index, member) in self.members.iter_mut().enumerate() {
            if index != sender {
                member.handle_frame(now, &frame);
            }
        }
        Some(frame)
    }

    fn handle_timeout(&mut self, now: Instant) {
        for member in &mut *self.members {
            member.handle_timeout(now);
        }
    }

    fn deadline(&self) -> Option<Instant> {
        self.members.iter().filter_map(E::deadline).min()
    }
}
