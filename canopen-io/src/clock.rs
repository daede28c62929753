//! The host's time, as the state machines take it.

use core::time::Duration;
use std::sync::LazyLock;

use canopen_stack::Instant;

/// A clock that counts from its creation and never goes back. Copies agree with each other.
#[derive(Debug, Clone, Copy)]
pub struct HostClock {
    start: std::time::Instant,
}

impl HostClock {
    /// A clock that reads zero now.
    pub fn new() -> Self {
        Self {
            start: std::time::Instant::now(),
        }
    }

    /// The clock of all real buses in this process, so that a client's timers outlast its bus.
    #[doc(hidden)]
    pub fn shared() -> Self {
        static SHARED: LazyLock<HostClock> = LazyLock::new(HostClock::new);
        *SHARED
    }

    /// The present time.
    pub fn now(&self) -> Instant {
        Instant::ZERO + self.start.elapsed()
    }

    /// The time that is left until `deadline`, or zero.
    pub fn until(&self, deadline: Instant) -> Duration {
        deadline - self.now()
    }

    /// Blocks the thread until `deadline`.
    pub fn sleep_until(&self, deadline: Instant) {
        std::thread::sleep(self.until(deadline));
    }
}

impl Default for HostClock {
    fn default() -> Self {
        Self::new()
    }
}
