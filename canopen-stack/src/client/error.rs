//! Why a procedure failed.

use canopen_proto::{Address, Frame, NodeId, sdo::AbortCode, value::ValueError};

use super::BootStatus;
use crate::manager::{CapacityError, LssError, PdoError, PdoFault, SdoError, SdoFault};

/// Why a procedure failed, on a transport whose own error is `E`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Error<E> {
    /// The bus is unusable.
    #[error("{0}")]
    Transport(E),
    /// The transport had no room for this frame in time.
    #[error("{0} was not sent: the transmit queue stayed full")]
    Congested(Frame),
    /// An SDO transfer failed.
    #[error(transparent)]
    Sdo(#[from] SdoError),
    /// An object's bytes are not of the type asked for, or a value does not fit its object.
    #[error("node {node}, {address}: {error}")]
    Value {
        /// The node.
        node: NodeId,
        /// The object.
        address: Address,
        /// The cause.
        error: ValueError,
    },
    /// A node is not the device that was expected.
    #[error("node {node}, {address}: expected {expected:08X}h, found {found:08X}h")]
    Mismatch {
        /// The node.
        node: NodeId,
        /// The object that tells.
        address: Address,
        /// The value that it should have.
        expected: u32,
        /// The value that it has.
        found: u32,
    },
    /// A node that was reset sent no boot-up message.
    #[error("node {0}: no boot-up message in time")]
    NoBootUp(NodeId),
    /// A node that is being booted did not tell its state.
    #[error("node {node}: no heartbeat or guarding reply in time")]
    #[non_exhaustive]
    Silent {
        /// The node.
        node: NodeId,
        /// The step that needed it.
        status: BootStatus,
    },
    /// A PDO could not be used.
    #[error(transparent)]
    Pdo(#[from] PdoError),
    /// An LSS service failed.
    #[error(transparent)]
    Lss(#[from] LssError),
    /// A table of the manager is full.
    #[error(transparent)]
    Capacity(#[from] CapacityError),
}

impl<E> Error<E> {
    /// The code with which the device refused an SDO transfer.
    pub const fn abort_code(&self) -> Option<AbortCode> {
        match self {
            Self::Sdo(SdoError {
                fault: SdoFault::Refused(code),
                ..
            }) => Some(*code),
            _ => None,
        }
    }

    /// Whether the device says that it has no such object or sub-index.
    pub const fn is_absent(&self) -> bool {
        matches!(
            self.abort_code(),
            Some(AbortCode::NO_OBJECT | AbortCode::NO_SUB_INDEX)
        )
    }

    /// Whether a device did not answer.
    pub const fn is_timeout(&self) -> bool {
        matches!(
            self,
            Self::Sdo(SdoError {
                fault: SdoFault::Timeout,
                ..
            }) | Self::Pdo(PdoError {
                fault: PdoFault::Timeout,
                ..
            }) | Self::Lss(LssError::Timeout { .. })
                | Self::NoBootUp(_)
                | Self::Silent { .. }
        )
    }

    /// Whether a device answered, but with a refusal or with nonsense: a fault of one object.
    pub(super) const fn is_odd_answer(&self) -> bool {
        match self {
            Self::Sdo(error) => !matches!(
                error.fault,
                SdoFault::Timeout | SdoFault::Congested | SdoFault::Rebooted | SdoFault::Busy
            ),
            Self::Value { .. } => true,
            _ => false,
        }
    }

    /// Separates the transport's error from all others.
    pub(super) fn split<F>(self) -> Result<Error<F>, E> {
        Ok(match self {
            Self::Transport(error) => return Err(error),
            Self::Congested(frame) => Error::Congested(frame),
            Self::Sdo(error) => Error::Sdo(error),
            Self::Value {
                node,
                address,
                error,
            } => Error::Value {
                node,
                address,
                error,
            },
            Self::Mismatch {
                node,
                address,
                expected,
                found,
            } => Error::Mismatch {
                node,
                address,
                expected,
                found,
            },
            Self::NoBootUp(node) => Error::NoBootUp(node),
            Self::Silent { node, status } => Error::Silent { node, status },
            Self::Pdo(error) => Error::Pdo(error),
            Self::Lss(error) => Error::Lss(error),
            Self::Capacity(error) => Error::Capacity(error),
        })
    }
}

/// Takes any refusal as the lack of an optional object: devices differ in the code that they use.
pub(super) fn unless_refused<V, E>(result: Result<V, Error<E>>) -> Result<Option<V>, Error<E>> {
    match result {
        Err(error) if error.abort_code().is_some() => Ok(None),
        result => result.map(Some),
    }
}
