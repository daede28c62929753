//! A host's bus for tokio.

use core::future::poll_fn;

use canopen_proto::Frame;
use canopen_stack::{AsyncTransport, Instant, Transport};
use tokio::task::{coop::consume_budget, spawn_blocking};
#[cfg(target_os = "linux")]
use {
    std::os::fd::OwnedFd,
    tokio::io::{Interest, unix::AsyncFd},
};

use super::{Bus, BusError, Link, Observation};
use crate::{
    HostClock,
    capture::{Content, Record},
};

/// A [`Bus`] that tasks wait on. Its futures are `Send`, and dropping one loses no frame.
///
/// It needs a tokio runtime with I/O and timers enabled, and meets deadlines to that timer's
/// millisecond. Dropping it blocks while accepted frames are written; [`close`](Self::close) does not.
#[derive(Debug)]
pub struct AsyncBus {
    /// A second handle to a SocketCAN socket.
    #[cfg(target_os = "linux")]
    readiness: Option<AsyncFd<OwnedFd>>,
    bus: Bus,
}

impl AsyncBus {
    /// Opens a bus as [`Bus::open`] does, without blocking the runtime.
    pub async fn open(address: &str) -> Result<Self, BusError> {
        let address: String = address.into();
        Self::new(
            spawn_blocking(move || Bus::open(&address))
                .await
                .map_err(BusError::io)??,
        )
    }

    /// Takes over a bus that was opened with options, or is simulated.
    ///
    /// # Panics
    ///
    /// Outside a runtime with I/O enabled, if the bus is SocketCAN.
    #[allow(
        deprecated,
        reason = "its successor is `unsafe`, for handles that may not own their descriptor"
    )]
    pub fn new(bus: Bus) -> Result<Self, BusError> {
        Ok(Self {
            #[cfg(target_os = "linux")]
            readiness: match &bus.link {
                Link::Socket(socket) => (socket.duplicate())
                    .and_then(|handle| AsyncFd::with_interest(handle, Interest::READABLE))
                    .map(Some)
                    .map_err(|error| BusError::io(error).on(&bus.name))?,
                Link::Pipe(_) => None,
            },
            bus,
        })
    }

    /// The clock that deadlines refer to.
    pub fn clock(&self) -> HostClock {
        self.bus.clock
    }

    /// As [`Bus::lost_frames`].
    pub fn lost_frames(&self) -> u64 {
        self.bus.lost_frames()
    }

    /// As [`Bus::observe`].
    pub async fn observe(&mut self, deadline: Instant) -> Result<Option<Record>, BusError> {
        // A flooded bus must not starve the other tasks.
        consume_budget().await;
        let waiting: Option<Record> = self.bus.observe(Instant::ZERO)?;
        let left = self.bus.clock.until(deadline);
        if waiting.is_some() || left.is_zero() {
            return Ok(waiting);
        }
        tokio::time::timeout(left, self.next())
            .await
            .ok()
            .transpose()
    }

    /// As [`Bus::close`], without blocking the runtime.
    pub async fn close(self) -> Result<(), BusError> {
        let bus: Bus = self.bus;
        spawn_blocking(move || bus.close())
            .await
            .map_err(BusError::io)?
    }

    async fn next(&mut self) -> Result<Record, BusError> {
        let result: Result<Observation, BusError> = match &mut self.bus.link {
            Link::Pipe(pipe) => poll_fn(|context| pipe.poll_receive(context.waker())).await,
            #[cfg(target_os = "linux")]
            Link::Socket(socket) => loop {
                let readiness = self.readiness.as_ref().expect("a socket is registered");
                let mut ready = match readiness.ready(Interest::READABLE | Interest::ERROR).await {
                    Ok(ready) => ready,
                    Err(error) => break Err(BusError::io(error)),
                };
                match socket.receive(core::time::Duration::ZERO).transpose() {
                    Some(result) => break result,
                    None => ready.clear_ready(),
                }
            },
        };
        let seen: Observation = result.map_err(|error| error.on(&self.bus.name))?;
        self.bus.controller.note(&seen.content);
        Ok(seen.into_record(&self.bus.channel))
    }
}

impl AsyncTransport for AsyncBus {
    type Error = BusError;

    fn now(&self) -> Instant {
        self.bus.now()
    }

    async fn send(&mut self, frame: &Frame) -> Result<bool, BusError> {
        consume_budget().await;
        self.bus.send(frame)
    }

    async fn receive(&mut self, deadline: Instant) -> Result<Option<Frame>, BusError> {
        let mut overtime: u32 = 0;
        while let Some(record) = self.observe(self.bus.patience(deadline)).await? {
            if let Content::Frame(frame) = record.content() {
                return Ok(Some(*frame));
            }
            if self.bus.has_skipped_enough(deadline, &mut overtime) {
                break;
            }
        }
        self.bus.report().map(|()| None)
    }
}
