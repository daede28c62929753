//! Why a procedure of the client failed.

use core::fmt;

use canopen_proto::{NodeId, sdo::AbortCode};
use canopen_stack::client;

use crate::{Axis, Fault, Mode, Statusword};

/// Why a procedure failed, on a transport whose own error is `E`.
///
/// After any error of a motion but [`NotHalted`](Self::NotHalted), the axis has taken a halt, is
/// being stopped by someone else, or is not enabled.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Error<E> {
    /// The bus failed, or the device refused or did not answer.
    #[error(transparent)]
    Client(#[from] client::Error<E>),
    /// The node is some other device.
    #[error("node {0} is no CiA 402 drive")]
    NotADrive(NodeId),
    /// The drive has no statusword for this axis.
    #[error("node {0} has no axis {1}")]
    NoAxis(NodeId, Axis),
    /// The drive does not list the mode in 6502h.
    #[error("node {0} does not support {1}")]
    Unsupported(NodeId, Mode),
    /// The client cannot tell what the axis would do in this mode of its maker's.
    #[error("node {0} is in {1}, whose set-points are unknown: disable it and set another mode")]
    UnknownMode(NodeId, Mode),
    /// The drive did not show the mode in time.
    #[error("node {0} did not change to {1}")]
    ModeNotTaken(NodeId, Mode),
    /// The axis is not in Operation enabled.
    #[error("node {0} is not enabled: {1}")]
    NotEnabled(NodeId, Statusword),
    /// The axis has a fault, with this code if the drive tells.
    #[error("node {0} has a fault: {code}", code = OrUnknown(.1))]
    Fault(NodeId, Option<Fault>),
    /// The drive did not follow a controlword in time.
    #[error("node {0} did not follow its controlword: {1}")]
    NoReaction(NodeId, Statusword),
    /// A motion, or a stop, has outlasted its time.
    #[error("node {0}: the motion did not end in time")]
    Timeout(NodeId),
    /// The interrupt flag was raised, or someone else has stopped the axis or changed its mode.
    #[error("node {0}: the motion was interrupted")]
    Interrupted(NodeId),
    /// The axis has ended a move elsewhere, or makes no way.
    #[error("node {node} is at {position}, not at its target {target}: {statusword}")]
    #[non_exhaustive]
    NotReached {
        /// The node.
        node: NodeId,
        /// Where it was to go.
        target: i32,
        /// Where it is.
        position: i32,
        /// What it said last.
        statusword: Statusword,
    },
    /// A distance leads beyond 32 bits.
    #[error("node {0}: the target is beyond the range of positions")]
    OutOfRange(NodeId),
    /// 6098h is 0.
    #[error("node {0} has no homing method set")]
    NoHomingMethod(NodeId),
    /// The drive reports a homing error, or does not search.
    #[error("node {0}: homing failed")]
    HomingFailed(NodeId),
    /// The PDOs are not as [`use_pdos`](crate::AsyncDrive::use_pdos) needs them.
    #[error("node {0} has no PDOs for its controlword and statusword")]
    NoPdos(NodeId),
    /// An RPDO was lost or had no effect, or someone else has written over it.
    #[error(
        "node {0} did not take its RPDO: is it operational, and does SYNC run if it needs that?"
    )]
    PdoIgnored(NodeId),
    /// A motion failed, and then so did the halt, for this cause. A quick stop was sent, unconfirmed.
    #[error("node {0} may still be moving, as its halt failed: {1}")]
    NotHalted(NodeId, client::Error<E>),
}

struct OrUnknown<'a>(&'a Option<Fault>);

impl fmt::Display for OrUnknown<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Some(fault) => fault.fmt(f),
            None => f.write_str("it gives no code"),
        }
    }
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
        matches!(self, Self::Client(error) | Self::NotHalted(_, error) if error.is_timeout())
    }
}
