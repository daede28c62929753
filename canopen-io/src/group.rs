//! Several endpoints that share one connection to a bus.

use core::time::Duration;

use canopen_proto::Frame;
use canopen_stack::{Endpoint, Instant, Port, PortError, device::ControllerState};
use embedded_can::nb::Can;

/// The longest sleep between two calls of a server's `keep_going`.
const CHECK_INTERVAL: Duration = Duration::from_millis(100);

/// The frames that the endpoints may send before the connection is served again.
const BURST: usize = 1024;

/// Endpoints, and their port to the connection.
pub(crate) struct Group<'a, E> {
    members: Members<'a, E>,
    port: Port,
}

/// Endpoints that hear each other, and take turns to send.
struct Members<'a, E> {
    all: &'a mut [E],
    next: usize,
    /// What is left of the burst.
    room: usize,
    has_heard: bool,
}

impl<'a, E: Endpoint> Group<'a, E> {
    pub fn new(all: &'a mut [E]) -> Self {
        Self {
            members: Members {
                all,
                next: 0,
                room: BURST,
                has_heard: false,
            },
            port: Port::new(),
        }
    }

    pub fn members(&mut self) -> &mut [E] {
        self.members.all
    }

    pub fn handle_controller_state(&mut self, now: Instant, state: ControllerState) {
        self.members.handle_controller_state(now, state);
    }

    /// Takes what has arrived, runs the timers and sends. Returns how long a server may then sleep:
    /// not at all after a frame, whose events `keep_going` is to see. A deadline that stays in the
    /// past costs a short sleep, so that it cannot cause a busy loop.
    pub fn run<C: Can<Frame = Frame>>(
        &mut self,
        now: Instant,
        can: &mut C,
    ) -> Result<Duration, C::Error> {
        let Self { members, port } = self;
        (members.room, members.has_heard) = (BURST, false);
        if let Err(PortError::Receive(error) | PortError::Transmit(error)) =
            port.poll(members, now, can)
        {
            return Err(error);
        }
        let left = members.deadline().map_or(CHECK_INTERVAL, |due| due - now);
        Ok(match members.has_heard || members.room == 0 {
            true => Duration::ZERO,
            false => left.clamp(Duration::from_micros(100), CHECK_INTERVAL),
        })
    }
}

impl<E: Endpoint> Endpoint for Members<'_, E> {
    fn handle_frame(&mut self, now: Instant, frame: &Frame) {
        (self.room, self.has_heard) = (BURST, true);
        for member in &mut *self.all {
            member.handle_frame(now, frame);
        }
    }

    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        let room = self.room.checked_sub(1)?;
        let count: usize = self.all.len();
        let (sender, frame): (usize, Frame) = (self.next..count)
            .chain(0..self.next)
            .find_map(|index| Some((index, self.all[index].poll_transmit(now)?)))?;
        (self.next, self.room) = ((sender + 1) % count, room);
        for (index, member) in self.all.iter_mut().enumerate() {
            if index != sender {
                member.handle_frame(now, &frame);
            }
        }
        Some(frame)
    }

    fn handle_timeout(&mut self, now: Instant) {
        for member in &mut *self.all {
            member.handle_timeout(now);
        }
    }

    fn handle_controller_state(&mut self, now: Instant, state: ControllerState) {
        for member in &mut *self.all {
            member.handle_controller_state(now, state);
        }
    }

    fn deadline(&self) -> Option<Instant> {
        self.all.iter().filter_map(E::deadline).min()
    }
}
