//! Why a call failed.

use std::path::PathBuf;

use canopen_io::bus::BusError;
use canopen_proto::{Address, NodeId, pdo::Direction, value::ValueError};
use canopen_stack::{client, manager::PdoError};

/// Why a call failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The bus could not be opened, is lost at present, or was closed.
    #[error(transparent)]
    Bus(#[from] BusError),
    /// A node refused or did not answer, or a value does not suit its object.
    #[error(transparent)]
    Request(client::Error<BusError>),
    /// No object of the node has this name.
    #[error("node {node}: no object is named {name:?}{}", suggest(near))]
    #[non_exhaustive]
    UnknownName {
        /// The node.
        node: NodeId,
        /// The name asked for.
        name: String,
        /// Names that may have been meant.
        near: Vec<String>,
    },
    /// A node's description does not have or allow what was asked.
    #[error("node {node}: {cause}")]
    #[non_exhaustive]
    Description {
        /// The node.
        node: NodeId,
        /// What is wrong.
        cause: canopen_eds::Error,
    },
    /// No PDO that is switched on carries the object, as far as the node's mappings have been read.
    #[error("node {node}, {address}: no {direction} is known to carry it")]
    #[non_exhaustive]
    NotMapped {
        /// The node.
        node: NodeId,
        /// The object.
        address: Address,
        /// The kind of PDO that was needed.
        direction: Direction,
    },
    /// An RPDO was not sent, as another of its objects has been given no value.
    #[error("node {node}, {address}: it shares an RPDO with what was set, and has no value yet")]
    #[non_exhaustive]
    Unset {
        /// The node.
        node: NodeId,
        /// The object that has no value.
        address: Address,
    },
    /// Outputs were refused, as the node is lost, yet to be started, or seen to have left Operational.
    #[error("node {0} is not running")]
    NotRunning(NodeId),
    /// A node cannot be set up as it was described. Nothing was sent for that.
    #[error("node {node}: {cause}")]
    #[non_exhaustive]
    Invalid {
        /// The node.
        node: NodeId,
        /// What is wrong.
        cause: String,
    },
    /// A name or value that a user gave is wrong. Nothing was written.
    #[error("{0}")]
    Input(String),
    /// A network's file cannot be read, or has a mistake.
    #[error("{}{}: {cause}", path.display(), line.map(|line| format!(", line {line}")).unwrap_or_default())]
    #[non_exhaustive]
    File {
        /// The file.
        path: PathBuf,
        /// The line, counted from 1.
        line: Option<usize>,
        /// What is wrong.
        cause: String,
    },
    /// The caller had the work stopped before it was done.
    #[error("interrupted")]
    Interrupted,
    /// A [profile](crate::profile::Profile)'s own failure.
    #[error(transparent)]
    Profile(Box<dyn std::error::Error + Send + Sync>),
}

fn suggest(near: &[String]) -> String {
    let quoted: Vec<_> = near.iter().map(|name| format!("{name:?}")).collect();
    match near {
        [] => String::new(),
        _ => format!("; did you mean {}?", quoted.join(" or ")),
    }
}

impl Error {
    pub(crate) fn invalid(node: NodeId, cause: impl ToString) -> Self {
        Self::Invalid {
            node,
            cause: cause.to_string(),
        }
    }

    pub(crate) fn value(node: NodeId, address: Address, error: ValueError) -> Self {
        Self::Request(client::Error::Value {
            node,
            address,
            error,
        })
    }
}

impl From<client::Error<BusError>> for Error {
    fn from(error: client::Error<BusError>) -> Self {
        match error {
            client::Error::Transport(error) => Self::Bus(error),
            error => Self::Request(error),
        }
    }
}

impl From<PdoError> for Error {
    fn from(error: PdoError) -> Self {
        Self::Request(error.into())
    }
}
