//! Several endpoints that share one connection to a bus.

use core::time::Duration;

use canopen_proto::Frame;
use canopen_stack::{Endpoint, Instant, Port, PortError, device::ControllerState};
use embedded_can::nb::Can;

/// The longest sleep between two calls of a server's `keep_going`.
const CHECK_INTERVAL: Duration = Duration::from_millis(100);

/// The frames that the endpoints may send before the connection is served again.
const BURST: usize = 1024;

/// Endpoints that hear each other, and take turns to send.
pub(crate) struct Group<'a, E> {
    pub members: &'a mut [E],
    next: usize,
    /// What is left of the burst.
    room: usize,
    has_heard: bool,
}

impl<'a, E: Endpoint> Group<'a, E> {
    pub fn new(members: &'a mut [E]) -> Self {
        Self {
            members,
            next: 0,
            room: BURST,
            has_heard: false,
        }
    }

    /// Takes what has arrived, runs the timers and sends. Returns how long a server may then sleep:
    /// not at all after a frame, whose events `keep_going` is to see. A deadline that stays in the
    /// past costs a short sleep, so that it cannot cause a busy loop.
    pub fn run<C: Can<Frame = Frame>>(
        &mut self,
        port: &mut Port,
        now: Instant,
        can: &mut C,
    ) -> Result<Duration, C::Error> {
        (self.room, self.has_heard) = (BURST, false);
        if let Err(PortError::Receive(error) | PortError::Transmit(error)) =
            port.poll(self, now, can)
        {
            return Err(error);
        }
        let left = self.deadline().map_or(CHECK_INTERVAL, |due| due - now);
        Ok(match self.has_heard || self.room == 0 {
            true => Duration::ZERO,
            false => left.clamp(Duration::from_micros(100), CHECK_INTERVAL),
        })
    }
}

impl<E: Endpoint> Endpoint for Group<'_, E> {
    fn handle_frame(&mut self, now: Instant, frame: &Frame) {
        (self.room, self.has_heard) = (BURST, true);
        for member in &mut *self.members {
            member.handle_frame(now, frame);
        }
    }

    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        let room = self.room.checked_sub(1)?;
        let count: usize = self.members.len();
        let (sender, frame): (usize, Frame) = (self.next..count)
            .chain(0..self.next)
            .find_map(|index| Some((index, self.members[index].poll_transmit(now)?)))?;
        (self.next, self.room) = ((sender + 1) % count, room);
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

    fn handle_controller_state(&mut self, now: Instant, state: ControllerState) {
        for member in &mut *self.members {
            member.handle_controller_state(now, state);
        }
    }

    fn deadline(&self) -> Option<Instant> {
        self.members.iter().filter_map(E::deadline).min()
    }
}
