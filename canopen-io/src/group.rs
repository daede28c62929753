//! Several endpoints that share one connection to a bus.

use std::{cell::Cell, rc::Rc, time::Duration};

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
    held: Rc<Cell<Held>>,
}

/// The frame that the port holds for a driver without room.
#[derive(Clone, Copy, Default)]
enum Held {
    #[default]
    Nothing,
    Waiting {
        sender: usize,
        frame: Frame,
    },
    Withdrawn,
}

/// A driver that takes a withdrawn frame off the port without sending it.
struct Gate<'a, C>(&'a mut C, Rc<Cell<Held>>);

impl<C: Can<Frame = Frame>> Can for Gate<'_, C> {
    type Frame = Frame;
    type Error = C::Error;

    fn transmit(&mut self, frame: &Frame) -> nb::Result<Option<Frame>, C::Error> {
        let displaced = match self.1.get() {
            Held::Withdrawn => None,
            _ => self.0.transmit(frame)?,
        };
        self.1.take();
        Ok(displaced)
    }

    fn receive(&mut self) -> nb::Result<Frame, C::Error> {
        self.0.receive()
    }
}

impl<E: Endpoint> Members<'_, E> {
    /// Call it between any two changes to the members, since the second could hide the first.
    fn review(&mut self, now: Instant) {
        if let Held::Waiting { sender, frame } = self.held.get()
            && (self.all[sender].outbox()).is_some_and(|outbox| outbox.withdraws(now, &frame))
        {
            self.held.set(Held::Withdrawn);
        }
    }
}

impl<'a, E: Endpoint> Group<'a, E> {
    pub fn new(all: &'a mut [E]) -> Self {
        Self {
            members: Members {
                all,
                next: 0,
                room: BURST,
                has_heard: false,
                held: Rc::default(),
            },
            port: Port::new(),
        }
    }

    pub fn members(&mut self) -> &mut [E] {
        self.members.all
    }

    /// Whether a frame waits for the driver.
    pub fn is_blocked(&self) -> bool {
        self.port.is_blocked()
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
        members.review(now);
        let mut gate = Gate(can, Rc::clone(&members.held));
        if let Err(PortError::Receive(error) | PortError::Transmit(error)) =
            port.poll(members, now, &mut gate)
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
        self.review(now);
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
        self.held.set(Held::Waiting { sender, frame });
        Some(frame)
    }

    fn handle_timeout(&mut self, now: Instant) {
        for member in &mut *self.all {
            member.handle_timeout(now);
        }
        self.review(now);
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

#[cfg(test)]
mod tests {
    use std::{collections::VecDeque, convert::Infallible};

    use canopen_proto::NodeId;
    use canopen_stack::device::Node;

    use super::*;

    #[derive(Default)]
    struct Driver {
        received: VecDeque<Frame>,
        is_busy: bool,
        sent: Vec<String>,
    }

    impl Can for Driver {
        type Frame = Frame;
        type Error = Infallible;

        fn transmit(&mut self, frame: &Frame) -> nb::Result<Option<Frame>, Infallible> {
            if self.is_busy {
                return Err(nb::Error::WouldBlock);
            }
            self.sent.push(frame.to_string());
            Ok(None)
        }

        fn receive(&mut self) -> nb::Result<Frame, Infallible> {
            self.received.pop_front().ok_or(nb::Error::WouldBlock)
        }
    }

    const EDS: &str = "[1800]\nSubNumber=3\nObjectType=9\n\
        [1800sub0]\nDataType=5\nAccessType=ro\nDefaultValue=2\n\
        [1800sub1]\nDataType=7\nAccessType=rw\nDefaultValue=$NODEID+0x180\n\
        [1800sub2]\nDataType=5\nAccessType=rw\nDefaultValue=255\n\
        [1A00]\nSubNumber=2\nObjectType=9\n\
        [1A00sub0]\nDataType=5\nAccessType=rw\nDefaultValue=1\n\
        [1A00sub1]\nDataType=7\nAccessType=rw\nDefaultValue=0x20000008\n\
        [2000]\nDataType=5\nAccessType=ro\nPDOMapping=1\nDefaultValue=7";

    #[test]
    fn a_frame_that_waits_for_the_driver_ends_with_its_reason() {
        let eds = canopen_eds::Eds::parse(EDS).unwrap();
        for (cause, commands, sent) in [
            ("000#0105", "000#0206", "185#07"),
            ("000#0105", "000#0205", ""),
            ("000#0105", "000#8205", "705#00"),
            ("605#4000200000000000", "000#0206", "585#4F00200007000000"),
            ("605#4000200000000000", "000#0205 000#8005", ""),
        ] {
            let mut nodes = [NodeId::of::<6>(), NodeId::of::<5>()]
                .map(|id| Node::new(id, eds.to_dictionary(Some(id))));
            let (mut group, mut can) = (Group::new(&mut nodes), Driver::default());
            for (frames, is_busy) in [("", false), (cause, true), (commands, true), ("", false)] {
                let frames = frames.split_whitespace().map(str::parse::<Frame>);
                can.received.extend(frames.map(Result::unwrap));
                (can.is_busy, can.sent) = (is_busy, Vec::new());
                let Ok(_) = group.run(Instant::ZERO, &mut can);
            }
            assert_eq!(can.sent.join(" "), sent, "{cause}, then {commands}");
        }
    }
}
