//! What a network reports.

use std::{convert::Infallible, fmt};

use canopen_io::bus::BusError;
use canopen_proto::NodeId;
use canopen_stack::{client, manager};

/// Something that happened to the bus or to a node.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// The bus is open, for the first time or again, and the planned nodes are being booted.
    Connected,
    /// The bus failed, or cannot be opened again for a new reason. Requests fail with this cause.
    Disconnected(BusError),
    /// A frame was not sent, on a bus that is still open.
    NotSent(client::Error<BusError>),
    /// A TPDO was too short for its mapping, and is not in the process image.
    BadPdo(manager::PdoError),
    /// A planned node is the expected device, has its settings and is supervised.
    Configured(NodeId),
    /// A planned node's heartbeat says that it has started. One without a heartbeat was only sent
    /// the command.
    Started(NodeId),
    /// A planned node's heartbeat says that it has followed none of three start commands.
    NotStarted(NodeId),
    /// A planned node is silent, is another device, or refused a setting. A silent one is asked for
    /// again; the others get another try when they reboot.
    #[non_exhaustive]
    Failed {
        /// The node.
        node: NodeId,
        /// The cause.
        error: client::Error<Infallible>,
    },
    /// A node was seen, lost or rebooted, changed its state or reports an error. It is never a PDO.
    Node(manager::Event),
    /// In place of `Configured`: a planned node's 1020h says that it has its file's settings.
    Verified(NodeId),
    /// In place of `Configured` and `Started`: a node that a manager's DCF keeps alive was running.
    WasOperational(NodeId),
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Connected => f.write_str("connected"),
            Self::Disconnected(ref cause) => write!(f, "disconnected: {cause}"),
            Self::NotSent(ref cause) => cause.fmt(f),
            Self::BadPdo(cause) => cause.fmt(f),
            Self::Configured(node) => client::NetworkEvent::Configured(node).fmt(f),
            Self::Started(node) => client::NetworkEvent::Started(node).fmt(f),
            Self::NotStarted(node) => write!(f, "node {node}: does not follow the start command"),
            Self::Failed { node, error } => client::NetworkEvent::Failed { node, error }.fmt(f),
            Self::Node(event) => event.fmt(f),
            Self::Verified(node) => client::NetworkEvent::Verified(node).fmt(f),
            Self::WasOperational(node) => client::NetworkEvent::WasOperational(node).fmt(f),
        }
    }
}
