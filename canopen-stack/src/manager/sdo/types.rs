//! What a transfer is given and what it gives back.

use core::time::Duration;

use canopen_proto::{Address, NodeId, sdo::AbortCode};

use crate::manager::timers::micros;

/// How to carry out one transfer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct SdoOptions {
    pub(super) timeout: Duration,
    pub(super) time_limit_micros: u64,
    pub(crate) size_limit: Option<u32>,
    /// 0 for no block transfer.
    pub(super) block_size: u8,
}

impl SdoOptions {
    /// Expedited or segmented, with a timeout of 500 ms and no limit on time or size.
    pub const fn new() -> Self {
        Self {
            timeout: Duration::from_millis(500),
            time_limit_micros: u64::MAX,
            size_limit: None,
            block_size: 0,
        }
    }

    /// The longest time without progress: the wait for one reply, a full transmit queue included.
    /// A block transfer that can recover from the silence gets that long once more.
    #[must_use]
    pub const fn with_timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    /// The longest time for the whole transfer.
    #[must_use]
    pub const fn with_time_limit(mut self, limit: Duration) -> Self {
        self.time_limit_micros = micros(limit);
        self
    }

    /// The most bytes to accept in a read.
    #[must_use]
    pub const fn with_size_limit(mut self, bytes: u32) -> Self {
        self.size_limit = Some(bytes);
        self
    }

    /// Whether to try a block transfer. A device that refuses or ignores it gets an ordinary one, and
    /// a write of up to four bytes is always expedited.
    #[must_use]
    pub const fn with_block(self, block: bool) -> Self {
        self.with_block_size(if block { 127 } else { 0 })
    }

    /// Tries a block transfer, and in a read asks for blocks of so many segments, at most 127. Keep
    /// it within the driver's receive queue. Zero turns block transfer off.
    #[must_use]
    pub const fn with_block_size(mut self, segments: u8) -> Self {
        self.block_size = if segments < 127 { segments } else { 127 };
        self
    }

    /// The longest time without progress.
    pub const fn timeout(self) -> Duration {
        self.timeout
    }
}

impl Default for SdoOptions {
    fn default() -> Self {
        Self::new()
    }
}

/// How far a transfer has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Progress {
    /// The bytes received, or sent at least once.
    pub done: u32,
    /// The size of the value, if it is known.
    pub total: Option<u32>,
}

/// A transfer that failed. Displays as `node 5, 2000h:01: read-only (abort 06010002h)`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[error("node {node}, {address}: {fault}")]
#[non_exhaustive]
pub struct SdoError {
    /// The server.
    pub node: NodeId,
    /// The object.
    pub address: Address,
    /// The cause.
    pub fault: SdoFault,
}

/// Why a transfer failed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum SdoFault {
    /// The device aborted.
    #[error("{0}")]
    Refused(AbortCode),
    /// The device did not answer in time. A write may or may not have taken effect.
    #[error("no reply in time")]
    Timeout,
    /// The driver had no room for a frame in time.
    #[error("the transmit queue stayed full")]
    Congested,
    /// The device broke the protocol, and was sent this abort.
    #[error("invalid reply: {0}")]
    Protocol(AbortCode),
    /// The device keeps answering without moving the transfer on.
    #[error("the transfer makes no progress")]
    Stalled,
    /// The device booted during the transfer.
    #[error("the node rebooted during the transfer")]
    Rebooted,
    /// The value is longer than the reader has room for.
    #[error("the value is longer than {limit} bytes")]
    TooLong {
        /// The room, in bytes.
        limit: u32,
    },
    /// The application gave the transfer up with this abort.
    #[error("cancelled: {0}")]
    Cancelled(AbortCode),
    /// The channel has not finished its previous transfer.
    #[error("another transfer is under way")]
    Busy,
}

impl SdoFault {
    /// The abort that tells the device.
    pub(super) const fn abort_to_send(self) -> Option<AbortCode> {
        match self {
            Self::Refused(_) | Self::Busy => None,
            Self::Timeout | Self::Congested | Self::Stalled => Some(AbortCode::TIMEOUT),
            Self::Protocol(code) | Self::Cancelled(code) => Some(code),
            Self::Rebooted => Some(AbortCode::GENERAL),
            Self::TooLong { .. } => Some(AbortCode::OUT_OF_MEMORY),
        }
    }
}
