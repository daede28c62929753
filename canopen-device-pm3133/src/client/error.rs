//! Why a meter's procedure failed.

use core::time::Duration;

use canopen_proto::{CobId, NodeId, pdo::PdoNumber, sdo::AbortCode};
use canopen_stack::client;

use crate::{Measurand, Model, TpdoError, Unsupported};

/// Why a procedure failed, on a transport whose own error is `E`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Error<E> {
    /// The bus failed, or the node refused or did not answer.
    #[error(transparent)]
    Client(#[from] client::Error<E>),
    /// The node is none of the models.
    #[error("node {0} is not a PM-3133, PM-3112 or PM-3114")]
    NotAMeter(NodeId),
    /// The node is not the model that was confirmed. Nothing was written.
    #[error("node {0} is not a {1}")]
    WrongModel(NodeId, Model),
    /// The model cannot do this. Nothing was sent.
    #[error("node {0}: {1}")]
    Unsupported(NodeId, Unsupported),
    /// There is no such TPDO, or its frame is too short.
    #[error("node {0}: {1}")]
    Tpdo(NodeId, TpdoError),
    /// A requested TPDO did not come: it is off, or the meter is not in Operational.
    #[error("node {0}: TPDO {1} was requested and did not come")]
    NoAnswer(NodeId, PdoNumber),
    /// The snapshot belongs to another meter.
    #[error("node {0}: the snapshot is of node {1}")]
    OtherSnapshot(NodeId, NodeId),
    /// No TPDO carries the measurand.
    #[error("node {0}: no TPDO carries {1}")]
    NotMapped(NodeId, Measurand),
    /// A TPDO needs an identifier, and too few were given.
    #[error("node {0}: no identifier is left for TPDO {1}")]
    NoIdentifier(NodeId, PdoNumber),
    /// CiA 301 bars the identifier from PDOs, or it has flags or more than 11 bits.
    #[error("node {0}: a TPDO cannot have the identifier {1}")]
    RestrictedIdentifier(NodeId, CobId),
    /// The identifier belongs to something else on the bus.
    #[error("node {0}: the identifier {1} is in use")]
    IdentifierInUse(NodeId, CobId),
    /// The period is zero, or does not fit the meter's 16 bits of milliseconds.
    #[error("node {0}: a period of {1:?} is not 1 ms to 65.535 s")]
    Period(NodeId, Duration),
    /// The number of SYNCs is out of range.
    #[error("node {0}: an interval of {1} SYNCs is not 1 to 240")]
    SyncInterval(NodeId, u8),
}

impl<E> Error<E> {
    /// The code with which the meter refused an SDO transfer.
    pub const fn abort_code(&self) -> Option<AbortCode> {
        match self {
            Self::Client(error) => error.abort_code(),
            _ => None,
        }
    }

    /// Whether the meter did not answer.
    pub const fn is_timeout(&self) -> bool {
        matches!(self, Self::Client(error) if error.is_timeout())
            || matches!(self, Self::NoAnswer(..))
    }
}
