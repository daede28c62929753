//! Why a procedure of the client failed.

use core::time::Duration;

use canopen_proto::{NodeId, sdo::AbortCode};
use canopen_stack::client;

use crate::position::Count;

/// Why a procedure failed, on a transport whose own error is `E`.
///
/// A variant's first node-ID is the encoder's.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Error<E> {
    /// The bus failed, or the device refused or did not answer.
    #[error(transparent)]
    Client(#[from] client::Error<E>),
    /// The node is some other device.
    #[error("node {node} is no CiA 406 encoder: its device type is {device_type:08X}h")]
    NotAnEncoder {
        /// The node.
        node: NodeId,
        /// Its 1000h.
        device_type: u32,
    },
    /// The objects 3000h-4000h mean something else on other makers' encoders. Nothing was sent.
    #[error("node {0} is no FenaCOM, and this setting is not part of CiA 406")]
    NotFenacom(NodeId),
    /// A FenaCOM cannot scale to this. Nothing was sent.
    #[error("node {0}: a FenaCOM scales only to powers of two, not to {1}")]
    NotPowerOfTwo(NodeId, Count),
    /// A TPDO cannot wait for this many SYNCs. Nothing was sent.
    #[error("node {0}: an interval of {1} SYNCs is not 1 to 240")]
    SyncInterval(NodeId, u8),
    /// The cyclic timer cannot count this far. Nothing was sent.
    #[error("node {0}: the cyclic timer ends at 65.535 s, not {1:?}")]
    Period(NodeId, Duration),
    /// The user area has no such place. Nothing was sent.
    #[error("node {0}: the user area has places 1 to 8, not {1}")]
    UserPlace(NodeId, u8),
    /// Another node answers to the wanted node-ID. Nothing was changed.
    #[error("node {0}: the node-ID {1} is in use")]
    NodeIdInUse(NodeId, NodeId),
    /// The node-ID was stored, but the encoder came back with its old one.
    #[error("node {0} kept its node-ID: set its rotary switches to 00")]
    NodeIdKept(NodeId),
    /// No channel can have this number. Nothing was sent.
    #[error("node {0}: channels are 1 to 254, not {1}")]
    NoChannel(NodeId, u8),
    /// The encoder has only the objects of 32 bits. Nothing was changed.
    #[error("node {0} takes no preset beyond 32 bits, such as {1}")]
    PresetTooLarge(NodeId, u64),
    /// The channel lacks this cam. Nothing was changed.
    #[error("node {0} has no cam {1} on that channel")]
    NoCam(NodeId, u8),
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
