//! The RUN and ERROR indicators of CiA 303-3.

use canopen_proto::nmt::State;

use super::emcy_producer::Faults;
use crate::Instant;

/// The error state of the CAN controller.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum ControllerState {
    /// Error active: all is well.
    Active,
    /// An error counter has reached the warning level.
    Warning,
    /// Error passive.
    Passive,
    /// Bus-off.
    BusOff,
}

/// How an indicator shines.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Pattern {
    /// Dark.
    Off,
    /// Lit.
    On,
    /// 50 ms on, 50 ms off.
    Flickering,
    /// 200 ms on, 200 ms off.
    Blinking,
    /// One flash of 200 ms, then 1 s off.
    SingleFlash,
    /// Two flashes.
    DoubleFlash,
    /// Three flashes.
    TripleFlash,
    /// Four flashes.
    QuadrupleFlash,
}

impl Pattern {
    fn is_lit(self, tick: u32) -> bool {
        let flashes: u32 = match self {
            Self::Off => return false,
            Self::On => return true,
            Self::Flickering => return tick & 1 == 0,
            Self::Blinking => return tick & 4 == 0,
            // The four patterns of flashes are declared in order.
            _ => self as u32 - Self::Blinking as u32,
        };
        let step: u32 = (tick / 4).checked_rem(2 * flashes + 4).unwrap_or(0);
        step & 1 == 0 && step < 2 * flashes
    }
}

/// What the two indicators show. Sample them every 25 ms or faster; they set no deadline.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Leds {
    /// The green one: the NMT state.
    pub run: Pattern,
    /// The red one: the gravest communication error.
    pub error: Pattern,
}

impl Leds {
    #[inline]
    pub(super) fn new(
        state: State,
        in_lss: bool,
        controller: ControllerState,
        faults: Faults,
    ) -> Self {
        let run = match state {
            _ if in_lss => Pattern::Flickering,
            State::Operational => Pattern::On,
            State::PreOperational => Pattern::Blinking,
            _ => Pattern::SingleFlash,
        };
        let error = match controller {
            ControllerState::BusOff => Pattern::On,
            _ if in_lss => Pattern::Flickering,
            _ if faults.contains(Faults::RPDO_TIMEOUT) => Pattern::QuadrupleFlash,
            _ if faults.contains(Faults::SYNC_TIMEOUT) => Pattern::TripleFlash,
            _ if faults.contains(Faults::ERROR_CONTROL) => Pattern::DoubleFlash,
            ControllerState::Warning | ControllerState::Passive => Pattern::SingleFlash,
            ControllerState::Active => Pattern::Off,
        };
        Self { run, error }
    }

    /// Whether RUN is lit at `now`.
    pub fn is_run_lit(self, now: Instant) -> bool {
        self.run.is_lit(tick(now))
    }

    /// Whether ERROR is lit at `now`. When both flicker, they alternate.
    pub fn is_error_lit(self, now: Instant) -> bool {
        self.error
            .is_lit(tick(now) ^ u32::from(self.error == Pattern::Flickering))
    }
}

/// Counts steps of 50.2 ms without a 64-bit division.
fn tick(now: Instant) -> u32 {
    (now.as_micros() >> 10) as u32 / 49
}
