//! The choices that an encoder offers, as types.

use core::time::Duration;

use canopen_od::Scalar;
use canopen_proto::pdo::TransmissionType;

/// When a TPDO is sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Transmission {
    /// Type 0: at a SYNC, if the position has changed.
    SyncOnChange,
    /// Types 1 to 240: at every so many SYNCs.
    EverySync(u8),
    /// Type 252: on request, with the position at a SYNC.
    SyncOnRequest,
    /// Type 253: on request.
    OnRequest,
    /// Type 254: when the position changes.
    OnChange {
        /// The least gap between two frames, rounded up to 100 µs; at most 6.5535 s.
        inhibit_time: Duration,
        /// The longest gap, rounded up to 1 ms; at most 65.535 s. Zero is none.
        event_timer: Duration,
    },
    /// Type 255: with this period, rounded up to 1 ms; at most 65.535 s. Zero is off.
    Cyclic(Duration),
}

impl Transmission {
    /// The mode of a TPDO with these parameters; `None` for a reserved type.
    pub(crate) fn from_parameters(
        kind: TransmissionType,
        inhibit_time: Duration,
        event_timer: Duration,
    ) -> Option<Self> {
        Some(match kind {
            TransmissionType::SYNC_ACYCLIC => Self::SyncOnChange,
            TransmissionType::SYNC_RTR => Self::SyncOnRequest,
            TransmissionType::RTR => Self::OnRequest,
            TransmissionType::EVENT_MANUFACTURER => Self::OnChange {
                inhibit_time,
                event_timer,
            },
            TransmissionType::EVENT => Self::Cyclic(event_timer),
            _ => Self::EverySync(kind.sync_interval()?),
        })
    }

    /// The type, and the inhibit time and event timer where they matter; or the count of SYNCs that
    /// no type has.
    pub(crate) fn parameters(self) -> Result<(TransmissionType, Option<(Duration, Duration)>), u8> {
        Ok(match self {
            Self::SyncOnChange => (TransmissionType::SYNC_ACYCLIC, None),
            Self::EverySync(syncs) => (TransmissionType::every(syncs).ok_or(syncs)?, None),
            Self::SyncOnRequest => (TransmissionType::SYNC_RTR, None),
            Self::OnRequest => (TransmissionType::RTR, None),
            Self::OnChange {
                inhibit_time,
                event_timer,
            } => (
                TransmissionType::EVENT_MANUFACTURER,
                Some((inhibit_time, event_timer)),
            ),
            Self::Cyclic(period) => (TransmissionType::EVENT, Some((Duration::ZERO, period))),
        })
    }
}

/// A kind of error, as a sub-index of 1029h.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum ErrorClass {
    /// A lost heartbeat or guarding request, or bus-off.
    Communication = 1,
    /// An alarm.
    Encoder = 2,
}

/// What an error does to the NMT state.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default, Scalar)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[repr(u8)]
#[non_exhaustive]
pub enum ErrorBehaviour {
    /// Operational ends in Pre-operational.
    #[default]
    PreOperational = 0,
    /// Nothing.
    NoChange = 1,
    /// The node stops.
    Stop = 2,
}
