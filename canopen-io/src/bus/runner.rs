//! Endpoints that run on the real clock.

use core::{convert::Infallible, time::Duration};

use canopen_proto::Frame;
use canopen_stack::{Endpoint, Instant, Transport, device::ControllerState};
use embedded_can::nb::Can;

use super::{Bus, BusError, BusErrorKind, LOOK_AHEAD, controller::Controller, pipe::Pipe};
use crate::{HostClock, capture::Content, group::Group};

impl Bus {
    /// Joins `endpoints` to this bus, where they also hear each other, and runs them on this thread
    /// until `keep_going` returns `false` or the bus fails. The thread sleeps while they are idle.
    ///
    /// `keep_going` is called whenever the thread wakes, at least every 100 ms: it can check a flag,
    /// feed measurements or take events. A frame that the driver has no room for when it returns
    /// `false` is given the bus's timeout. A bus-off or an adapter's refusal does not end the run,
    /// and the endpoints are told each change of the controller's state.
    pub fn serve<E: Endpoint>(
        &mut self,
        endpoints: &mut [E],
        mut keep_going: impl FnMut(&mut [E]) -> bool,
    ) -> Result<(), BusError> {
        let mut group = Group::new(endpoints);
        let controller = self.controller.clone();
        // An endpoint begins by taking its controller for active.
        let first = Some(controller.state).filter(|&state| state != ControllerState::Active);
        let mut served = Served {
            bus: self,
            states: first.into_iter().collect(),
            controller,
            refused: None,
            refusals: 0,
        };
        while keep_going(group.members()) {
            let now = served.bus.now();
            for state in served.states.drain(..) {
                group.handle_controller_state(now, state);
            }
            let mut sleep = group.run(now, &mut served)?;
            served.refused.take_if(|_| !group.is_blocked());
            if served.refused.is_some() && !sleep.is_zero() {
                sleep = super::back_off(&mut served.refusals);
            }
            if served.states.is_empty() {
                served.bus.wait_for_input(sleep)?;
            }
        }
        (served.refused).map_or(Ok(()), |frame| self.send_patiently(&frame))
    }

    fn wait_for_input(&mut self, timeout: Duration) -> Result<(), BusError> {
        if self.ahead.is_empty() && !timeout.is_zero() {
            let seen = self.read(timeout).map_err(|error| error.on(&self.name))?;
            self.ahead.extend(seen);
        }
        Ok(())
    }
}

/// A bus as a device's driver, which waits for it to come back from a bus-off.
struct Served<'a> {
    bus: &'a mut Bus,
    /// The bus's own is ahead by what `send` has read, and may have passed a whole bus-off.
    controller: Controller,
    /// The states that the controller has gone through, for the endpoints.
    states: Vec<ControllerState>,
    refused: Option<Frame>,
    refusals: u32,
}

impl Can for Served<'_> {
    type Frame = Frame;
    type Error = BusError;

    fn transmit(&mut self, frame: &Frame) -> nb::Result<Option<Frame>, BusError> {
        match self.bus.send(frame) {
            Ok(true) => {
                (self.refused, self.refusals) = (None, 0);
                return Ok(None);
            }
            Ok(false) => {}
            Err(error) if matches!(error.kind(), BusErrorKind::BusOff | BusErrorKind::Refused) => {}
            Err(error) => return Err(error.into()),
        }
        self.refused = Some(*frame);
        Err(nb::Error::WouldBlock)
    }

    fn receive(&mut self) -> nb::Result<Frame, BusError> {
        for _ in 0..LOOK_AHEAD {
            let record = self.bus.observe(Instant::ZERO)?;
            let record = record.ok_or(nb::Error::WouldBlock)?;
            let before = self.controller.state;
            self.controller.note(record.content());
            if self.controller.state != before {
                self.states.push(self.controller.state);
            }
            if let Content::Frame(frame) = record.content() {
                return Ok(*frame);
            }
        }
        Err(nb::Error::WouldBlock)
    }
}

/// The thread of a simulated bus.
pub(super) fn simulate<E: Endpoint>(pipe: &Pipe, clock: HostClock, endpoints: &mut [E]) {
    let mut group = Group::new(endpoints);
    let mut sleep = Duration::ZERO;
    while let Some(frames) = pipe.take_outgoing(sleep) {
        let mut far_end = FarEnd(pipe, frames.iter());
        loop {
            let Ok(next) = group.run(clock.now(), &mut far_end);
            if far_end.1.len() == 0 {
                break sleep = next;
            }
        }
        pipe.mark_sent(frames.len());
    }
}

/// The simulated devices' end of a pipe, and what the user has sent.
struct FarEnd<'a>(&'a Pipe, core::slice::Iter<'a, Frame>);

impl Can for FarEnd<'_> {
    type Frame = Frame;
    type Error = Infallible;

    fn transmit(&mut self, frame: &Frame) -> nb::Result<Option<Frame>, Infallible> {
        self.0.deliver(*frame);
        Ok(None)
    }

    fn receive(&mut self) -> nb::Result<Frame, Infallible> {
        self.1.next().copied().ok_or(nb::Error::WouldBlock)
    }
}
