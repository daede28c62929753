//! A driver's errors as emergencies, at a rate that cannot fill the bus.

use canopen_proto::emcy::ErrorCode;
use embedded_can::ErrorKind;

use crate::{
    Instant,
    device::{Device, Node, storage::Storage},
};

const QUIET_MICROS: u64 = 1_000_000;

pub(super) struct DriverFaults {
    /// No overrun is reported before this.
    next_overrun: Instant,
    /// When 8100h ends.
    recovery: Instant,
}

impl DriverFaults {
    pub const NONE: Self = Self {
        next_overrun: Instant::ZERO,
        recovery: Instant::NEVER,
    };

    /// Takes the outcome of a poll.
    pub fn note<D: Device>(
        &mut self,
        node: &mut Node<D, impl Storage>,
        now: Instant,
        error: Option<ErrorKind>,
    ) {
        match error {
            Some(ErrorKind::Overrun) if self.next_overrun <= now => {
                self.next_overrun = now.plus_micros(QUIET_MICROS);
                node.report_overrun();
            }
            Some(ErrorKind::Overrun) | None => {}
            Some(_) => {
                self.recovery = now.plus_micros(QUIET_MICROS);
                // A node without EMCY has nobody to tell.
                let _ = node.raise_error(ErrorCode::COMMUNICATION);
            }
        }
        if self.recovery.is_due(now) {
            self.recovery = Instant::NEVER;
            node.clear_error(ErrorCode::COMMUNICATION);
        }
    }

    pub const fn deadline(&self) -> Instant {
        self.recovery
    }
}
