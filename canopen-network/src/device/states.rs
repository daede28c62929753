//! Finding out the nodes' NMT states without upsetting any.

use std::{collections::BTreeMap, time::Duration};

use canopen_od::standard::{GUARD_TIME_MS, LIFE_TIME_FACTOR};
use canopen_proto::{
    Frame, NodeId, Service,
    nmt::{Heartbeat, State},
};
use canopen_stack::{Transport, client, manager::NodeSet};

use super::Client;
use crate::Error;

/// How long heartbeats, and another manager's guarding, are listened for.
const LISTEN_TIME: Duration = Duration::from_millis(1100);
/// How soon a full transmit queue is tried again.
const RETRY: Duration = Duration::from_millis(1);

/// The state of each node that tells it, stopped ones too. `running` is what a scan has found.
///
/// It listens for 1.1 s, and then sends a guarding request to each node-ID that was not heard. That
/// request starts life guarding, so a running node that has a life time is asked only if `insist`.
pub fn nmt_states(
    client: &mut Client,
    running: NodeSet,
    insist: bool,
) -> Result<BTreeMap<NodeId, State>, Error> {
    let mut unasked = NodeSet::ALL;
    for node in running {
        if !insist && may_guard_life(client, node)? {
            unasked.remove(node);
        }
    }
    let mut states = BTreeMap::new();
    client.wait_for(LISTEN_TIME, |frame| {
        note(&mut states, frame);
        None::<()>
    })?;
    unasked = unasked.without(states.keys().copied().collect());
    let timeout = client.options().timeout();
    // Not through the client, which would pass over the answers that come while it sends.
    let bus = client.transport_mut();
    for node in unasked {
        let request = Frame::new_remote(Service::Heartbeat(node).cob_id(), 1);
        let (request, deadline) = (request.expect("one byte fits a frame"), bus.now() + timeout);
        while !bus.send(&request)? {
            if bus.now() >= deadline {
                return Err(client::Error::Congested(request).into());
            }
            if let Some(frame) = bus.receive(bus.now() + RETRY)? {
                note(&mut states, &frame);
            }
        }
    }
    let deadline = bus.now() + timeout.min(LISTEN_TIME);
    while bus.now() < deadline
        && let Some(frame) = bus.receive(deadline)?
    {
        note(&mut states, &frame);
    }
    Ok(states)
}

fn may_guard_life(client: &mut Client, node: NodeId) -> Result<bool, Error> {
    for address in [GUARD_TIME_MS.address(), LIFE_TIME_FACTOR.address()] {
        match client.read_integer(node, address) {
            Ok(value) if value.unsigned() != 0 => {}
            Ok(_) => return Ok(false),
            Err(client::Error::Transport(error)) => return Err(error.into()),
            Err(error) => return Ok(!error.is_absent()),
        }
    }
    Ok(true)
}

fn note(states: &mut BTreeMap<NodeId, State>, frame: &Frame) {
    if let Some(Service::Heartbeat(node)) = Service::of(frame.id())
        && let Ok(heartbeat) = Heartbeat::decode(frame.data())
    {
        let state = match heartbeat.state() {
            State::Initialising => State::PreOperational,
            state => state,
        };
        states.insert(node, state);
    }
}
