//! Finding out which device has which identity and node-ID.

use std::{collections::BTreeSet, time::Duration};

use canopen_proto::{
    Frame, NodeId, Service,
    lss::{Identity, Mode, Request, Response},
    nmt::Command,
};
use canopen_stack::{
    client::NodeInfo,
    manager::{IdentityFilter, NodeSet},
};

use super::{Client, Error, Target};

/// The longest wait for what may never come: a stopped node's heartbeat, or a second device's answer.
const LISTEN_TIME: Duration = Duration::from_millis(1100);

fn patience(client: &Client) -> Duration {
    client.options().timeout().min(LISTEN_TIME)
}

pub(super) fn answers(client: &mut Client, node: NodeId) -> Result<bool, Error> {
    Ok(!client.scan(NodeSet::from_iter([node]))?.is_empty())
}

/// Whether a device other than `target` has the node-ID.
pub(super) fn is_taken(client: &mut Client, node: NodeId, target: Target) -> Result<bool, Error> {
    Ok(match target {
        Target::Node(own) if own == node => false,
        Target::Identity(own) if answers(client, node)? => {
            own != identity_of(client.node_info(node)?)
        }
        Target::Identity(own) => is_stopped(client, node)? && !holds(client, own, node)?,
        _ => answers(client, node)? || is_stopped(client, node)?,
    })
}

/// A node that answers no SDO shows only by its heartbeat or by node guarding.
fn is_stopped(client: &mut Client, node: NodeId) -> Result<bool, Error> {
    let cob_id = Service::Heartbeat(node).cob_id();
    let state =
        |frame: &Frame| (frame.cob_id() == cob_id && !frame.data().is_empty()).then_some(());
    // Listening comes first: a request starts life guarding, and upsets another manager's toggle.
    if client.wait_for(LISTEN_TIME, state)?.is_some() {
        return Ok(true);
    }
    let request = Frame::new_remote(cob_id, 1).expect("one byte fits a frame");
    Ok(client.exchange(request, patience(client), state)?.is_some())
}

/// Whether the device with this identity says by LSS that it has the node-ID.
fn holds(client: &mut Client, identity: Identity, node: NodeId) -> Result<bool, Error> {
    client.lss_switch_all(Mode::Waiting)?;
    let told = (client.lss_select(identity)).and_then(|()| client.lss_inquire_node_id());
    client.lss_switch_all(Mode::Waiting)?;
    Ok(told == Ok(Some(node)))
}

/// Devices without a serial number share an identity, and so are selected together.
pub(super) fn require_alone(client: &mut Client, known: Option<NodeId>) -> Result<(), Error> {
    let request = Request::InquireNodeId.encode();
    let request = Frame::from_array(Service::LssRequest.cob_id(), request);
    let mut ids: BTreeSet<u8> = known.iter().map(|node| node.get()).collect();
    client.exchange(request, patience(client), |frame| {
        if frame.cob_id() == Service::LssResponse.cob_id()
            && let Ok(Response::InquireNodeId(id)) = Response::decode(frame.data())
        {
            ids.insert(id);
        }
        None::<()>
    })?;
    match ids.len() {
        ..=1 => Ok(()),
        _ => Err(Error::SameIdentity(
            ids.into_iter().map(NodeId::new).collect(),
        )),
    }
}

pub(super) fn only_unconfigured(client: &mut Client) -> Result<Identity, Error> {
    let mut found = Vec::new();
    client.lss_scan(IdentityFilter::ANY, |identity| found.push(identity))?;
    match found[..] {
        [identity] => Ok(identity),
        [] => Err(Error::NoDevice),
        _ => Err(Error::Several(found)),
    }
}

/// The running node that has this identity.
pub(super) fn node_with(client: &mut Client, identity: Identity) -> Result<Option<NodeId>, Error> {
    let nodes = client.scan(NodeSet::ALL)?;
    let alone = nodes.without(client.find_duplicates(nodes)?);
    let has_it =
        |&node: &NodeId| (client.node_info(node)).is_ok_and(|it| identity_of(it) == identity);
    Ok(alone.iter().find(has_it))
}

/// The identity of the one device at `node`. A stopped one leaves that state to tell it.
pub(super) fn identity_at(client: &mut Client, node: NodeId) -> Result<Identity, Error> {
    let is_silent = !answers(client, node)?;
    if is_silent {
        client.nmt(Command::EnterPreOperational, node)?;
    }
    let shared = client.find_duplicates(NodeSet::from_iter([node]))?;
    let info = client.node_info(node);
    if is_silent {
        client.nmt(Command::Stop, node)?;
    }
    if !shared.is_empty() {
        return Err(Error::SameNodeId(node));
    }
    let info = info?;
    let identity = identity_of(info);
    // A garbled name does not matter to LSS.
    let is_told = [info.vendor, info.product, info.revision, info.serial]
        .iter()
        .all(Option::is_some);
    match info.fault {
        Some(fault) if !is_told => Err(Error::NoIdentity(fault)),
        _ => Ok(identity),
    }
}

fn identity_of(info: NodeInfo) -> Identity {
    let [vendor, product, revision, serial] =
        [info.vendor, info.product, info.revision, info.serial].map(Option::unwrap_or_default);
    Identity::new(vendor, product, revision, serial)
}
