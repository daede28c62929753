//! A CAN bus in memory with a clock of its own: deterministic, and as fast as the processor.
//!
//! [Attach](VirtualBus::attach) nodes, managers or any other [`Endpoint`]. Then talk to them in
//! candump's notation, or give a [port](VirtualBus::port) to a client or to code that expects a driver.
//!
//! ```
//! use canopen_io::virtual_bus::VirtualBus;
//! use canopen_proto::Frame;
//! use canopen_stack::{Endpoint, Instant};
//!
//! /// Answers each SYNC with its value.
//! struct Sensor { value: u8, asked: bool }
//!
//! impl Endpoint for Sensor {
//!     fn handle_frame(&mut self, _: Instant, frame: &Frame) {
//!         self.asked |= frame.cob_id().number() == 0x80;
//!     }
//!     fn poll_transmit(&mut self, _: Instant) -> Option<Frame> {
//!         std::mem::take(&mut self.asked).then(|| format!("181#{:02X}", self.value).parse().ok())?
//!     }
//!     fn deadline(&self) -> Option<Instant> { None }
//! }
//!
//! let bus = VirtualBus::new();
//! let sensor = bus.attach(Sensor { value: 1, asked: false });
//! bus.expect("080#", "181#01");
//! sensor.borrow_mut().value = 42;
//! bus.expect("080#", "181#2A");
//! ```

mod attached;
mod faults;
mod medium;
mod port;
mod script;
mod station;

use core::{
    cell::{RefCell, RefMut},
    fmt,
    time::Duration,
};
use std::rc::Rc;

use canopen_proto::{Frame, lss::BitRate};
use canopen_stack::{Endpoint, Instant};

pub use attached::Attached;
pub use faults::Faults;
use medium::Medium;
pub use port::{VirtualError, VirtualPort};

/// A simulated bus. Clones are handles to the same bus, and all stay on one thread.
///
/// Time passes only while something waits: [`run_for`](Self::run_for), a port, or an expectation.
/// Each sender's frames keep their order, and of those that wait at the same moment the lowest
/// identifier goes first. An attached endpoint has one transmit mailbox. While that is full, or the
/// endpoint is bus-off, only its timers run, up to a millisecond late. Nobody receives their own frames.
#[derive(Clone)]
pub struct VirtualBus {
    medium: Rc<RefCell<Medium>>,
}

impl VirtualBus {
    /// An empty bus at time zero, on which frames take no time.
    ///
    /// So that endpoints which never fall silent cannot stop the clock, frames after the 10,000th
    /// without a pause take as long as at 1 Mbit/s.
    pub fn new() -> Self {
        Self::starting_at(Instant::ZERO)
    }

    /// An empty bus whose clock reads `start`.
    pub fn starting_at(start: Instant) -> Self {
        let mut medium = Medium::default();
        medium.now = start;
        medium.add(None);
        Self {
            medium: Rc::new(RefCell::new(medium)),
        }
    }

    /// Makes each frame take its real time, stuff bits included. With [`BitRate::Auto`] frames take
    /// no time again.
    #[must_use]
    pub fn with_bit_rate(self, rate: BitRate) -> Self {
        self.medium().bits_per_second = rate.bits_per_second();
        self
    }

    /// Puts an endpoint on the bus. It is first polled when the bus next runs.
    pub fn attach<E: Endpoint + 'static>(&self, endpoint: E) -> Attached<E> {
        let endpoint: Rc<RefCell<E>> = Rc::new(RefCell::new(endpoint));
        Attached {
            index: self.medium().add(Some(endpoint.clone())),
            bus: self.clone(),
            endpoint,
        }
    }

    /// A new controller on the bus, which receives what is sent from now on.
    pub fn port(&self) -> VirtualPort {
        VirtualPort::new(self.clone())
    }

    /// The virtual time.
    pub fn now(&self) -> Instant {
        self.medium().now
    }

    /// Lets `span` pass, and does all that is due up to and including its end.
    pub fn run_for(&self, span: Duration) {
        self.run_until(self.now() + span);
    }

    /// Does all that is due up to and including `time`. The clock never goes back.
    pub fn run_until(&self, time: Instant) {
        self.medium().run(time, |_| false);
    }

    /// Replaces the faults, and starts from their seed.
    pub fn set_faults(&self, faults: Faults) {
        self.medium().faults = Some(faults);
    }

    /// Injects no more faults. A frame that is already late still arrives, and a sender that is
    /// bus-off recovers in its time.
    pub fn clear_faults(&self) {
        self.medium().faults = None;
    }

    /// Records every frame that arrives from now on. The trace grows until it is taken.
    pub fn start_trace(&self) {
        self.medium().trace.get_or_insert_default();
    }

    /// Ends the recording, and returns the frames with their times of arrival.
    pub fn take_trace(&self) -> Vec<(Instant, Frame)> {
        self.medium().trace.take().unwrap_or_default()
    }

    /// The number of frames that have arrived.
    pub fn frame_count(&self) -> u64 {
        self.medium().frame_count
    }

    /// The number of seeded faults that have struck.
    pub fn fault_count(&self) -> u64 {
        self.medium().fault_count
    }

    /// How long frames have occupied the wire, the present one included.
    pub fn busy_time(&self) -> Duration {
        self.medium().busy
    }

    fn medium(&self) -> RefMut<'_, Medium> {
        (self.medium.try_borrow_mut()).expect("an attached endpoint must not use its virtual bus")
    }
}

impl Default for VirtualBus {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for VirtualBus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("VirtualBus");
        if let Ok(medium) = self.medium.try_borrow() {
            fields.field("now", &medium.now);
            fields.field("frame_count", &medium.frame_count);
        }
        fields.finish_non_exhaustive()
    }
}
