//! What a drive's author supplies.

use core::time::Duration;

use canopen_proto::emcy::ErrorCode;
use canopen_stack::{Instant, device::Event};

/// The power stage and the control loop of one axis.
pub trait Motor {
    /// Takes a new demand, which holds until the next. Until the first, it is [`Demand::Off`].
    /// Treat one that you do not know as that too.
    fn apply(&mut self, demand: Demand);

    /// What the axis is doing. It is asked each [`period`](Self::period), after each write from the
    /// bus, and after each new demand.
    fn feedback(&mut self, now: Instant) -> Feedback;

    /// Forgets a latched fault, if its cause is gone.
    fn reset_fault(&mut self) {}

    /// The longest time between two calls of [`feedback`](Self::feedback).
    fn period(&self) -> Duration {
        Duration::from_millis(1)
    }

    /// Learns of each event of the node, which [`DriveNode`](super::DriveNode) polls.
    fn handle_event(&mut self, event: Event) {
        let _ = event;
    }
}

/// Rates of change of speed, in the speed's unit per second. Zero is as fast as the axis can.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Ramp {
    /// Away from standstill.
    pub acceleration: u32,
    /// Towards standstill.
    pub deceleration: u32,
}

/// What the motor is to do, in the drive's units. Set-points are within the dictionary's limits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Demand {
    /// Give no torque.
    Off,
    /// Come to rest, and hold the position.
    #[non_exhaustive]
    Stop {
        /// Zero is as fast as the axis can.
        deceleration: u32,
    },
    /// Go to a position.
    #[non_exhaustive]
    Position {
        /// Where to.
        target: i32,
        /// The highest speed on the way.
        velocity: u32,
        /// The ramps.
        ramp: Ramp,
    },
    /// Reach a position within one cycle.
    #[non_exhaustive]
    CyclicPosition {
        /// Where to.
        target: i32,
        /// The cycle.
        period: Duration,
    },
    /// Run at a velocity.
    #[non_exhaustive]
    Velocity {
        /// The velocity.
        target: i32,
        /// The ramps, which are zero in the cyclic mode.
        ramp: Ramp,
    },
    /// Run at so many turns a minute.
    #[non_exhaustive]
    Rpm {
        /// The speed.
        target: i16,
        /// The ramps.
        ramp: Ramp,
    },
    /// Give a torque.
    #[non_exhaustive]
    Torque {
        /// In thousandths of the rated torque.
        target: i16,
        /// Its change per second; zero is at once.
        slope: u32,
    },
    /// Search for the home position, and stop there. The new zero is `offset` beyond it.
    #[non_exhaustive]
    Home {
        /// 6098h.
        method: i8,
        /// The speed of the search for the switch.
        switch_speed: u32,
        /// The speed of the search for the zero.
        zero_speed: u32,
        /// Both ramps.
        acceleration: u32,
        /// 607Ch.
        offset: i32,
    },
}

/// What an axis is doing. Start from the default, which is that of a sound axis at rest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Feedback {
    /// 6064h.
    pub position: i32,
    /// 606Ch.
    pub velocity: i32,
    /// 6044h.
    pub rpm: i16,
    /// 6077h.
    pub torque: i16,
    /// Whether it moves. A stopping ramp lasts until it does not.
    pub is_moving: bool,
    /// Whether the latest demand is fulfilled: its set-point is reached, or home is found.
    pub is_done: bool,
    /// Whether the search for home has failed.
    pub has_homing_failed: bool,
    /// Whether a limit switch or another limit holds it back.
    pub is_limited: bool,
    /// Whether the power stage is still starting, and cannot be switched on.
    pub is_starting: bool,
    /// What is wrong, for as long as it is.
    pub fault: Option<ErrorCode>,
}
