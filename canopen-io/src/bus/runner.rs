//! Endpoints that run on the real clock.

use core::time::Duration;

use canopen_proto::Frame;
use canopen_stack::{Endpoint, Instant, Transport};

use super::{Bus, BusError, BusErrorKind, pipe::Pipe};
use crate::{HostClock, group::Group};

/// The frames that are moved one way before the other has its turn.
const BURST: usize = 1024;

impl Bus {
    /// Joins `endpoints` to this bus, where they also hear each other, and runs them on this thread
    /// until `keep_going` returns `false` or the bus fails. The thread sleeps while they are idle.
    ///
    /// `keep_going` is called whenever the thread wakes, at least every 100 ms: it can check a flag,
    /// feed measurements or take events. A frame that the driver has no room for when it returns
    /// `false` is given the bus's timeout. A bus-off or an adapter's refusal does not end the run.
    pub fn serve<E: Endpoint>(
        &mut self,
        endpoints: &mut [E],
        mut keep_going: impl FnMut(&mut [E]) -> bool,
    ) -> Result<(), BusError> {
        let mut group: Group<'_, E> = Group::new(endpoints);
        let mut held: Option<Frame> = None;
        let mut refusals: u32 = 0;
        while keep_going(group.members) {
            let now: Instant = self.now();
            let mut sent: usize = 0;
            while sent < BURST
                && let Some(frame) = held.take().or_else(|| group.poll_transmit(now))
            {
                if !self.send(&frame).or_else(ride_out)? {
                    held = Some(frame);
                    group.handle_timeout(now);
                    break;
                }
                (sent, refusals) = (sent + 1, 0);
            }
            let wake: Instant = match held {
                Some(_) => now + super::back_off(&mut refusals),
                None if sent == BURST => now,
                None => group.wake_time(now),
            };
            if let Some(frame) = self.receive(wake).or_else(ride_out)? {
                group.handle_frame(self.now(), &frame);
            }
        }
        held.map_or(Ok(()), |frame| self.send_patiently(&frame))
    }
}

/// A device waits for its bus to come back: the failure counts as nothing sent, or nothing received.
fn ride_out<T: Default>(error: BusError) -> Result<T, BusError> {
    match error.kind() {
        BusErrorKind::BusOff | BusErrorKind::Refused => Ok(T::default()),
        _ => Err(error),
    }
}

/// The thread of a simulated bus.
pub(super) fn simulate<E: Endpoint>(pipe: &Pipe, clock: HostClock, endpoints: &mut [E]) {
    let mut group: Group<'_, E> = Group::new(endpoints);
    // Returns how long the endpoints can sleep.
    let transmit = |group: &mut Group<'_, E>| -> Duration {
        let now: Instant = clock.now();
        let frames = core::iter::from_fn(|| group.poll_transmit(now)).take(BURST);
        match frames.map(|frame| pipe.deliver(frame)).count() {
            BURST => Duration::ZERO,
            _ => group.wake_time(now) - now,
        }
    };
    while let Some(frames) = pipe.take_outgoing(transmit(&mut group)) {
        for frame in frames {
            group.handle_frame(clock.now(), &frame);
            transmit(&mut group);
            pipe.mark_sent(1);
        }
    }
}
