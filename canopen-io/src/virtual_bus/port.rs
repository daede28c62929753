//! A CAN controller on the virtual bus.

use core::{future::poll_fn, task::Poll, time::Duration};

use canopen_proto::Frame;
use canopen_stack::{AsyncTransport, Instant, Transport};

use super::{
    VirtualBus,
    medium::{Medium, STALL, priority},
    station::Station,
};

/// Why a [`VirtualPort`] could not send or receive.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum VirtualError {
    /// The port cannot send until it has recovered.
    #[error("the virtual port is bus-off")]
    BusOff,
    /// A call of `blocking::Can` waited for the port's timeout.
    #[error("the virtual port timed out")]
    Timeout,
}

impl embedded_can::Error for VirtualError {
    fn kind(&self) -> embedded_can::ErrorKind {
        embedded_can::ErrorKind::Other
    }
}

/// A CAN controller on a [`VirtualBus`], with embedded-can's `nb` and `blocking` traits,
/// [`Transport`] and [`AsyncTransport`].
///
/// Waiting advances the virtual clock and runs the attached endpoints; the `nb` calls never advance
/// it. Tasks that await different ports of one bus take turns, under any executor: the clock moves
/// only when each has been polled, and only as far as the first of them must wake.
///
/// A port keeps the latest 16,384 frames that were not read.
#[derive(Debug)]
pub struct VirtualPort {
    bus: VirtualBus,
    index: usize,
    capacity: usize,
    timeout: Duration,
    /// The bus's turn when this port's task last gave way.
    yielded_at: Option<u64>,
}

impl VirtualPort {
    pub(super) fn new(bus: VirtualBus) -> Self {
        let index: usize = bus.medium().add(None);
        Self {
            bus,
            index,
            capacity: 10,
            timeout: Duration::from_secs(60),
            yielded_at: None,
        }
    }

    /// Sets how many frames can wait for the wire, at least one. The default is 10, as in SocketCAN.
    #[must_use]
    pub fn with_transmit_queue(mut self, frames: usize) -> Self {
        self.capacity = frames.max(1);
        self
    }

    /// Sets the virtual time after which `blocking::Can` gives up. The default is a minute.
    #[must_use]
    pub fn with_timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    /// The bus that this port is on.
    pub fn bus(&self) -> &VirtualBus {
        &self.bus
    }

    /// Empties the transmit queue and takes the port off the bus for `recovery`.
    pub fn bus_off(&self, recovery: Duration) {
        self.bus.medium().bus_off(self.index, recovery);
    }

    /// The number of frames that were dropped because nobody read them.
    pub fn overruns(&self) -> u64 {
        self.bus.medium().stations[self.index].overruns
    }

    fn has_room(&self, medium: &mut Medium) -> Result<bool, VirtualError> {
        let station: &Station = &medium.stations[self.index];
        if medium.now < station.off_until {
            return Err(VirtualError::BusOff);
        }
        Ok(station.queue.len() < self.capacity && !medium.strikes(|faults| faults.full_queue))
    }

    /// Runs the bus until some awaited port, that had no answer so far, has one.
    fn advance_for_tasks(medium: &mut Medium) {
        let waiting: Vec<(usize, Instant)> = (medium.stations.iter().enumerate())
            .filter_map(|(index, station)| Some((index, station.awaited_until?)))
            .filter(|&(index, until)| !medium.stations[index].can_answer(medium.now, until))
            .collect();
        if let Some(limit) = waiting.iter().map(|&(_, until)| until).min() {
            medium.run(limit, |medium| {
                (waiting.iter()).any(|&(index, _)| !medium.stations[index].inbox.is_empty())
            });
        }
        medium.turn += 1;
    }
}

/// Frames that the port has accepted are still sent.
impl Drop for VirtualPort {
    fn drop(&mut self) {
        // The bus is borrowed only if an attached endpoint drops a port; it then stays, unread.
        if let Ok(mut medium) = self.bus.medium.try_borrow_mut() {
            let station: &mut Station = &mut medium.stations[self.index];
            (station.in_use, station.powered) = (false, false);
        }
    }
}

impl Transport for VirtualPort {
    type Error = VirtualError;

    fn now(&self) -> Instant {
        self.bus.now()
    }

    fn send(&mut self, frame: &Frame) -> Result<bool, VirtualError> {
        let mut medium = self.bus.medium();
        let accepted: bool = self.has_room(&mut medium)?;
        if accepted {
            medium.enqueue(self.index, *frame);
        }
        medium.run_now();
        Ok(accepted)
    }

    fn receive(&mut self, deadline: Instant) -> Result<Option<Frame>, VirtualError> {
        let mut medium = self.bus.medium();
        medium.run(deadline, |medium| {
            !medium.stations[self.index].inbox.is_empty()
        });
        Ok(medium.stations[self.index].inbox.pop_front())
    }
}

/// Withdraws a task's deadline when its future ends or is dropped.
struct Awaiting<'a>(&'a VirtualBus, usize);

impl Drop for Awaiting<'_> {
    fn drop(&mut self) {
        self.0.medium().stations[self.1].awaited_until = None;
    }
}

impl AsyncTransport for VirtualPort {
    type Error = VirtualError;

    fn now(&self) -> Instant {
        self.bus.now()
    }

    async fn send(&mut self, frame: &Frame) -> Result<bool, VirtualError> {
        let accepted = Transport::send(self, frame)?;
        // The sender may have more to do before the clock moves.
        self.bus.medium().turn += u64::from(accepted);
        Ok(accepted)
    }

    async fn receive(&mut self, deadline: Instant) -> Result<Option<Frame>, VirtualError> {
        let _awaiting = Awaiting(&self.bus, self.index);
        poll_fn(|context| {
            let mut medium = self.bus.medium();
            medium.run_now();
            medium.stations[self.index].awaited_until = Some(deadline);
            let answered = |medium: &Medium| -> bool {
                medium.stations[self.index].can_answer(medium.now, deadline)
            };
            if !answered(&medium) && self.yielded_at == Some(medium.turn) {
                Self::advance_for_tasks(&mut medium);
            }
            if answered(&medium) {
                medium.turn += 1;
                return Poll::Ready(Ok(medium.stations[self.index].inbox.pop_front()));
            }
            self.yielded_at = Some(medium.turn);
            context.waker().wake_by_ref();
            Poll::Pending
        })
        .await
    }
}

impl embedded_can::nb::Can for VirtualPort {
    type Frame = Frame;
    type Error = VirtualError;

    fn transmit(&mut self, frame: &Frame) -> nb::Result<Option<Frame>, VirtualError> {
        let mut medium = self.bus.medium();
        let displacing: bool = (medium.faults.as_ref()).is_some_and(|faults| faults.displace > 0.0);
        if displacing
            && let Some(last) = medium.stations[self.index].queue.back_mut()
            && priority(frame) < priority(last)
        {
            return Ok(Some(core::mem::replace(last, *frame)));
        }
        if !self.has_room(&mut medium)? {
            return Err(nb::Error::WouldBlock);
        }
        if medium.strikes(|faults| faults.displace) {
            let until: Instant = medium.now + STALL;
            let station: &mut Station = &mut medium.stations[self.index];
            station.held_until = station.held_until.max(until);
        }
        medium.enqueue(self.index, *frame);
        medium.run_now();
        Ok(None)
    }

    fn receive(&mut self) -> nb::Result<Frame, VirtualError> {
        Transport::receive(self, Instant::ZERO)?.ok_or(nb::Error::WouldBlock)
    }
}

impl embedded_can::blocking::Can for VirtualPort {
    type Frame = Frame;
    type Error = VirtualError;

    fn transmit(&mut self, frame: &Frame) -> Result<(), VirtualError> {
        let deadline: Instant = self.bus.now() + self.timeout;
        while !Transport::send(self, frame)? {
            let mut medium = self.bus.medium();
            if medium.now >= deadline {
                return Err(VirtualError::Timeout);
            }
            let queued: usize = medium.stations[self.index].queue.len();
            let limit: Instant = deadline.min(medium.now + STALL);
            medium.run(limit, |medium| {
                medium.stations[self.index].queue.len() < queued
            });
        }
        Ok(())
    }

    fn receive(&mut self) -> Result<Frame, VirtualError> {
        let deadline: Instant = self.bus.now() + self.timeout;
        Transport::receive(self, deadline)?.ok_or(VirtualError::Timeout)
    }
}
