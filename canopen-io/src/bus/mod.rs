//! A host's buses on the real clock: SocketCAN, slcan on a serial port or over TCP, and simulated.
//!
//! ```no_run
//! use canopen_io::bus::Bus;
//! use canopen_stack::Transport;
//! use std::time::Duration;
//!
//! let mut bus = Bus::open("socketcan:can0")?;
//! let deadline = bus.now() + Duration::from_secs(1);
//! while let Some(frame) = bus.receive(deadline)? {
//!     println!("{frame}");
//! }
//! # Ok::<(), canopen_io::bus::BusError>(())
//! ```

mod adapter;
mod address;
mod alarm;
#[cfg(feature = "tokio")]
mod asynchronous;
mod controller;
mod error;
mod observation;
mod opening;
mod pace;
mod pipe;
mod runner;
#[cfg(target_os = "linux")]
mod socket;

use core::{fmt, time::Duration};
use std::{collections::VecDeque, sync::Arc};

use canopen_proto::{Frame, lss::BitRate};
use canopen_stack::{Endpoint, Instant, Transport};

use crate::{
    HostClock,
    capture::{Content, Record},
};
pub use address::BusAddress;
use address::Target;
#[doc(hidden)]
pub use alarm::Alarm;
#[cfg(feature = "tokio")]
pub use asynchronous::AsyncBus;
use controller::Controller;
pub use error::{BusError, BusErrorKind, BusWarning};
use observation::Observation;
use pipe::Pipe;

/// The most frames that `send` reads ahead, to learn what has become of the controller.
const LOOK_AHEAD: usize = 1024;

/// How a [`Bus`] is opened.
#[derive(Debug, Clone)]
#[must_use]
pub struct BusOptions {
    passive: bool,
    timeout: Duration,
}

impl BusOptions {
    /// A bus that can send, with a timeout of five seconds.
    pub const fn new() -> Self {
        Self {
            passive: false,
            timeout: Duration::from_secs(5),
        }
    }

    /// Whether sending fails with [`BusErrorKind::Passive`]. The controller still acknowledges the
    /// frames of others, without which a lone device could send nothing.
    pub const fn with_passive(mut self, passive: bool) -> Self {
        self.passive = passive;
        self
    }

    /// How long connecting, a write that makes no progress, or closing may take; at least 1 ms.
    /// Looking up a host's name has the system's own limit, and so has `@auto`.
    pub fn with_timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout.max(Duration::from_millis(1));
        self
    }

    /// Opens the bus at `address`.
    pub fn open(&self, address: &BusAddress) -> Result<Bus, BusError> {
        let link: Result<Link, BusError> = match &address.target {
            #[cfg(target_os = "linux")]
            Target::SocketCan { interface } => socket::Socket::open(interface).map(Link::Socket),
            #[cfg(not(target_os = "linux"))]
            Target::SocketCan { .. } => Err(BusError::new(
                BusErrorKind::Unsupported,
                "SocketCAN exists only on Linux",
            )),
            Target::Serial {
                path,
                rate,
                options,
            } => adapter::open_serial(path, *rate, *options, self.timeout).map(Link::Pipe),
            Target::Tcp {
                host,
                port,
                rate,
                is_mute,
            } => adapter::open_tcp(host, *port, *rate, *is_mute, self.timeout).map(Link::Pipe),
        };
        Ok(Bus {
            link: link.map_err(|error| error.on(address))?,
            name: address.to_string(),
            channel: match &address.target {
                Target::SocketCan { interface } => interface.as_str().into(),
                _ => "slcan0".into(),
            },
            clock: HostClock::shared(),
            options: self.clone(),
            controller: Controller::new(match &address.target {
                #[cfg(target_os = "linux")]
                Target::SocketCan { interface } => socket::is_bus_off(interface),
                _ => false,
            }),
            ahead: VecDeque::new(),
        })
    }

    /// Opens a bus named `sim` with only `endpoints` on it, which a thread runs until it is closed.
    pub fn simulate<E: Endpoint + Send + 'static>(
        &self,
        endpoints: impl IntoIterator<Item = E>,
    ) -> Result<Bus, BusError> {
        let mut endpoints: Vec<E> = endpoints.into_iter().collect();
        let (pipe, clock) = (Arc::<Pipe>::default(), HostClock::shared());
        let spawned: Result<(), BusError> = pipe.spawn(move |pipe| {
            runner::simulate(pipe, clock, &mut endpoints);
            Ok(())
        });
        spawned.map_err(|error| error.on("sim"))?;
        Ok(Bus {
            link: Link::Pipe(pipe),
            name: "sim".into(),
            channel: "sim0".into(),
            clock,
            options: self.clone(),
            controller: Controller::new(false),
            ahead: VecDeque::new(),
        })
    }
}

impl Default for BusOptions {
    fn default() -> Self {
        Self::new()
    }
}

enum Link {
    #[cfg(target_os = "linux")]
    Socket(socket::Socket),
    Pipe(Arc<Pipe>),
}

/// An open bus, with [`Transport`] and embedded-can's `nb` and `blocking` traits.
///
/// A full transmit queue is back-pressure and error frames are skipped: neither is a failure. After
/// a failure, what had arrived can still be received, and then every call fails; open the bus anew.
/// [`Refused`](BusErrorKind::Refused) and [`BusOff`](BusErrorKind::BusOff) pass, and need no reopening.
/// Dropping a bus waits, up to its timeout, until the frames that it accepted are handed on.
pub struct Bus {
    link: Link,
    name: String,
    channel: Arc<str>,
    clock: HostClock,
    options: BusOptions,
    controller: Controller,
    /// What `send` has read, and the user has not.
    ahead: VecDeque<Observation>,
}

impl Bus {
    /// Opens the bus that `address` names, in a form that [`BusAddress`] lists.
    pub fn open(address: &str) -> Result<Self, BusError> {
        BusOptions::new().open(&address.parse()?)
    }

    /// As [`BusOptions::simulate`], with the default options.
    pub fn simulate<E: Endpoint + Send + 'static>(
        endpoints: impl IntoIterator<Item = E>,
    ) -> Result<Self, BusError> {
        BusOptions::new().simulate(endpoints)
    }

    /// The clock that deadlines refer to.
    pub fn clock(&self) -> HostClock {
        self.clock
    }

    /// Like [`Transport::receive`], for a monitor: with error frames, and with the time since 1970
    /// at which the kernel or the driver's thread received each. The channel is the interface's
    /// name, `slcan0` or `sim0`. A bus-off or an adapter's refusal is an error frame, not an error.
    pub fn observe(&mut self, deadline: Instant) -> Result<Option<Record>, BusError> {
        loop {
            let left: Duration = self.clock.until(deadline);
            let received = match self.ahead.pop_front() {
                None => self.read(left),
                waiting => Ok(waiting),
            };
            if left.is_zero() || !matches!(received, Ok(None)) {
                let received: Option<Observation> =
                    received.map_err(|error| error.on(&self.name))?;
                return Ok(received.map(|seen| seen.into_record(&self.channel)));
            }
        }
    }

    /// May return `None` early.
    fn read(&mut self, timeout: Duration) -> Result<Option<Observation>, BusError> {
        let seen = match &mut self.link {
            #[cfg(target_os = "linux")]
            Link::Socket(socket) => socket.receive(timeout),
            Link::Pipe(pipe) => pipe.receive(timeout),
        }?;
        Ok(seen.inspect(|seen| self.controller.note(&seen.content)))
    }

    /// The rate that an slcan adapter was set to, also by `@auto`.
    pub fn bit_rate(&self) -> Option<BitRate> {
        self.pipe()?.lock().rate
    }

    /// What is doubtful about the bus at this moment.
    pub fn warnings(&self) -> Vec<BusWarning> {
        let is_ambiguous = self.bit_rate() == Some(BitRate::Kbit800);
        let is_mute = self.pipe().is_some_and(|pipe| pipe.lock().is_unproved);
        let ambiguous = is_ambiguous.then_some(BusWarning::AmbiguousBitRate);
        (ambiguous.into_iter())
            .chain(is_mute.then_some(BusWarning::Mute))
            .collect()
    }

    fn pipe(&self) -> Option<&Pipe> {
        match &self.link {
            #[cfg(target_os = "linux")]
            Link::Socket(_) => None,
            Link::Pipe(pipe) => Some(pipe),
        }
    }

    /// The frames that an slcan adapter refused, or sent damaged or as CAN FD, and those that were
    /// dropped with 65,536 newer ones waiting. What the kernel drops on SocketCAN is not counted.
    pub fn lost_frames(&self) -> u64 {
        self.pipe().map_or(0, |pipe| pipe.lock().lost)
    }

    /// Does what dropping does, and tells if an accepted frame could not be handed on or was refused.
    pub fn close(mut self) -> Result<(), BusError> {
        self.shut_down().map_err(|error| error.on(&self.name))?;
        // A closed pipe comes to an end, which a busy socket need not.
        let limit = self.pipe().map_or(LOOK_AHEAD, |_| usize::MAX);
        (0..limit).all(|_| matches!(self.read(Duration::ZERO), Ok(Some(_))));
        self.report()
    }

    /// The kernel sends by itself what it has accepted.
    fn shut_down(&self) -> Result<(), BusError> {
        (self.pipe()).map_or(Ok(()), |pipe| pipe.close(self.options.timeout))
    }

    /// Until when to wait for a frame: not at all while there is a failure to report.
    fn patience(&self, deadline: Instant) -> Instant {
        match self.controller.has_news() {
            true => Instant::ZERO,
            false => deadline,
        }
    }

    fn report(&mut self) -> Result<(), BusError> {
        (self.controller.report()).map_err(|error| error.on(&self.name))
    }

    /// The kernel takes frames for a controller that is bus-off, and drops them.
    fn check_controller(&mut self) -> Result<(), BusError> {
        while self.pipe().is_none() {
            if self.ahead.len() == LOOK_AHEAD {
                // A recovery may be among what is not read yet.
                return Ok(());
            }
            match self.read(Duration::ZERO) {
                Ok(Some(seen)) => self.ahead.push_back(seen),
                Ok(None) => break,
                Err(error) => return Err(error),
            }
        }
        self.controller.check()
    }

    /// Waits up to the timeout for room.
    fn send_patiently(&mut self, frame: &Frame) -> Result<(), BusError> {
        let deadline: Instant = self.now() + self.options.timeout;
        let mut refusals: u32 = 0;
        while !self.send(frame)? {
            if self.now() >= deadline {
                return Err(BusError::stalled(self.options.timeout).on(&self.name));
            }
            let pause: Duration = back_off(&mut refusals);
            match &self.link {
                // `poll` reports room in the socket, not in the interface's queue.
                #[cfg(target_os = "linux")]
                Link::Socket(_) => std::thread::sleep(pause),
                Link::Pipe(pipe) => pipe.wait_for_room(pause),
            }
        }
        Ok(())
    }

    /// Whether to stop looking for a frame behind other traffic, of which there may be no end.
    fn has_skipped_enough(&self, deadline: Instant, overtime: &mut u32) -> bool {
        *overtime += u32::from(self.now() >= deadline);
        *overtime > 1000
    }
}

/// The pause before a refused frame is offered again: from 0.2 ms, doubling to 13 ms.
fn back_off(refusals: &mut u32) -> Duration {
    *refusals = (*refusals + 1).min(7);
    Duration::from_micros(100 << *refusals)
}

impl Drop for Bus {
    fn drop(&mut self) {
        drop(self.shut_down());
    }
}

impl fmt::Debug for Bus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Bus").field(&self.name).finish()
    }
}

impl Transport for Bus {
    type Error = BusError;

    fn now(&self) -> Instant {
        self.clock.now()
    }

    fn send(&mut self, frame: &Frame) -> Result<bool, BusError> {
        let allowed = match self.options.passive {
            true => Err(BusError::new(
                BusErrorKind::Passive,
                "the bus was opened to listen only",
            )),
            false => self.check_controller(),
        };
        let sent = allowed.and_then(|()| match &mut self.link {
            #[cfg(target_os = "linux")]
            Link::Socket(socket) => socket.send(frame),
            Link::Pipe(pipe) => pipe.send(frame),
        });
        sent.map_err(|error| error.on(&self.name))
    }

    fn receive(&mut self, deadline: Instant) -> Result<Option<Frame>, BusError> {
        let mut overtime: u32 = 0;
        while let Some(record) = self.observe(self.patience(deadline))? {
            if let Content::Frame(frame) = record.content() {
                return Ok(Some(*frame));
            }
            if self.has_skipped_enough(deadline, &mut overtime) {
                break;
            }
        }
        self.report().map(|()| None)
    }
}

impl embedded_can::nb::Can for Bus {
    type Frame = Frame;
    type Error = BusError;

    fn transmit(&mut self, frame: &Frame) -> nb::Result<Option<Frame>, BusError> {
        self.send(frame)?
            .then_some(None)
            .ok_or(nb::Error::WouldBlock)
    }

    fn receive(&mut self) -> nb::Result<Frame, BusError> {
        Transport::receive(self, Instant::ZERO)?.ok_or(nb::Error::WouldBlock)
    }
}

/// `transmit` waits for room up to the bus's timeout, and `receive` for as long as the bus works.
impl embedded_can::blocking::Can for Bus {
    type Frame = Frame;
    type Error = BusError;

    fn transmit(&mut self, frame: &Frame) -> Result<(), BusError> {
        self.send_patiently(frame)
    }

    fn receive(&mut self) -> Result<Frame, BusError> {
        loop {
            if let Some(frame) = Transport::receive(self, self.now() + Duration::from_secs(3600))? {
                return Ok(frame);
            }
        }
    }
}
