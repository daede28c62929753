//! What a client's user may choose.

use core::time::Duration;

use crate::Modes;

/// How patient and how strict a [`Drive`](super::Drive) is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[must_use]
pub struct Options {
    pub(super) timeout: Duration,
    pub(super) motion_timeout: Option<Duration>,
    pub(super) tolerance: Option<u32>,
    pub(super) modes: Option<Modes>,
}

impl Options {
    /// 10 s for a change of state or mode, no limit for a motion, and the drive's own window and modes.
    pub const fn new() -> Self {
        Self {
            timeout: Duration::from_secs(10),
            motion_timeout: None,
            tolerance: None,
            modes: None,
        }
    }

    /// The longest wait for a change of state or mode, and for a move that makes no way.
    pub const fn with_timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    /// The longest time that a move, a homing or a stop may take.
    pub const fn with_motion_timeout(mut self, timeout: Duration) -> Self {
        self.motion_timeout = Some(timeout);
        self
    }

    /// How far from its target a move may end, in place of 6067h.
    pub const fn with_tolerance(mut self, distance: u32) -> Self {
        self.tolerance = Some(distance);
        self
    }

    /// The modes that the drive has, in place of a 6502h that is wrong.
    pub const fn with_modes(mut self, modes: Modes) -> Self {
        self.modes = Some(modes);
        self
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}
