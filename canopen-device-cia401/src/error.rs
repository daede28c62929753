//! Why a procedure of the client failed.

use canopen_proto::{NodeId, sdo::AbortCode};
use canopen_stack::client;

use crate::Kind;

/// Why a procedure failed, on a transport whose own error is `E`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Error<E> {
    /// The bus failed, or the device refused or did not answer.
    #[error(transparent)]
    Client(#[from] client::Error<E>),
    /// The node is some other device.
    #[error("node {0} is no CiA 401 module")]
    NotAModule(NodeId),
    /// The module has no line or channel of this number. Nothing was sent.
    #[error("node {0} has no {1} {2}; they count from 1")]
    Absent(NodeId, Kind, u16),
    /// The value needs more bits than the channel has. Nothing was sent.
    #[error("node {0}: {1} does not fit an analogue output")]
    OutOfRange(NodeId, i32),
}

impl<E> Error<E> {
    /// The code with which the device refused an SDO transfer.
    pub const fn abort_code(&self) -> Option<AbortCode> {
        match self {
            Self::Client(error) => error.abort_code(),
            _ => None,
        }
    }

    /// Whether the device did not answer.
    pub const fn is_timeout(&self) -> bool {
        matches!(self, Self::Client(error) if error.is_timeout())
    }
}
