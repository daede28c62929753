//! Why a device was not commissioned.

use std::convert::Infallible;

use canopen_io::bus::BusError;
use canopen_proto::{
    NodeId,
    lss::{Identity, UNCONFIGURED},
};
use canopen_stack::client;

type ClientError = client::Error<BusError>;

/// Why a device was not given its node-ID or bit rate, or not for good.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The bus failed, or a node did not answer.
    #[error(transparent)]
    Request(#[from] ClientError),
    /// The chosen device could not be selected, or refused the setting.
    #[error(
        "{}: {cause}{}",
        node.map_or(identity.to_string(), |node| format!("node {node}")),
        if *was_stopped { "; it was stopped for another try, and sent to Pre-operational" } else { "" }
    )]
    #[non_exhaustive]
    Refused {
        /// The device.
        identity: Identity,
        /// The node-ID by which it was chosen.
        node: Option<NodeId>,
        /// Whether it was stopped for another try, and so is pre-operational now.
        was_stopped: bool,
        /// What happened.
        cause: ClientError,
    },
    /// A node garbled its 1018h, so that it cannot be selected.
    #[error(transparent)]
    NoIdentity(client::Error<Infallible>),
    /// Another device has the new node-ID. Nothing was changed.
    #[error("node-ID {0} is in use")]
    Taken(NodeId),
    /// No device lacks a node-ID.
    #[error("no device without a node-ID answers")]
    NoDevice,
    /// More than one device lacks a node-ID. Nothing was changed.
    #[error("several devices have no node-ID")]
    Several(Vec<Identity>),
    /// Two devices have the node-ID by which one was chosen. Nothing was changed.
    #[error("node {0}: two devices answer")]
    SameNodeId(NodeId),
    /// Devices with these node-IDs, or with none, are selected together. Nothing was changed.
    #[error(
        "the devices with the node-IDs {{{}}} have the same identity, and would all be changed; \
         unplug all but one",
        .0.iter().map(|id| id.map_or(UNCONFIGURED, NodeId::get).to_string()).collect::<Vec<_>>().join(", ")
    )]
    SameIdentity(Vec<Option<NodeId>>),
    /// The device goes on under its old node-ID.
    #[error(
        "the device took the node-ID, but is still node {0}: either its switches override it, or \
         it needs an NMT reset of the node"
    )]
    Kept(NodeId),
    /// The device does not answer under its new node-ID.
    #[error(
        "the device took node-ID {0}, but does not answer to it; it may need an NMT reset of all \
         nodes, or a power cycle"
    )]
    Silent(NodeId),
    /// The device has its new node-ID, and did not store it.
    #[error("the device took the node-ID, but only until it is switched off: {0}")]
    NotStored(ClientError),
}
