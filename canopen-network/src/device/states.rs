//! Finding the nodes and their NMT states without upsetting any.

use std::{collections::BTreeMap, time::Duration};

use canopen_od::standard::{GUARD_TIME_MS, LIFE_TIME_FACTOR};
use canopen_proto::{
    Frame, NodeId, Service,
    nmt::{Heartbeat, State},
};
use canopen_stack::{
    Transport, client,
    manager::{NodeSet, Supervision},
};

use super::Client;
use crate::Error;

/// How long heartbeats, and another manager's guarding, are listened for.
const LISTEN_TIME: Duration = Duration::from_millis(1100);
/// How soon a full transmit queue is tried again.
const RETRY: Duration = Duration::from_millis(1);

/// Which nodes a [`survey`] asks for their state, of those that it has not heard within 1.1 s.
/// The question is a guarding request, which starts the life guarding of a node that has a life time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Asking {
    /// None, and it listens only for as long as the scan takes.
    Nobody,
    /// Those that tell by SDO that they have no life time. A stopped node cannot.
    Harmless,
    /// Every node-ID.
    All,
}

/// What a [`survey`] has found.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Survey {
    /// The nodes that answer SDO.
    pub running: NodeSet,
    /// Those of them for which two devices answer.
    pub shared: NodeSet,
    /// The state of each node that has told it, stopped ones too.
    pub states: BTreeMap<NodeId, State>,
}

/// Scans the bus, and meanwhile listens for states. It ends any supervision that the client had.
pub fn survey(client: &mut Client, asking: Asking) -> Result<Survey, Error> {
    for node in NodeSet::ALL {
        let timeout = Duration::ZERO;
        (client
            .manager_mut()
            .supervise(node, Supervision::Heartbeat { timeout }))
        .expect("a manager has room for every node");
    }
    let found = scan_and_listen(client, asking);
    for node in NodeSet::ALL {
        client.manager_mut().release(node);
    }
    let (mut survey, askable) = found?;
    let heard = survey.states.keys().copied().collect();
    ask(client, askable.without(heard), &mut survey.states)?;
    Ok(survey)
}

/// Also gives the nodes that may be asked.
fn scan_and_listen(client: &mut Client, asking: Asking) -> Result<(Survey, NodeSet), Error> {
    let end = client.now() + LISTEN_TIME;
    let running = client.scan(NodeSet::ALL)?;
    let shared = client.find_duplicates(running)?;
    let mut askable = NodeSet::EMPTY;
    match asking {
        Asking::Nobody => {}
        Asking::Harmless => {
            for node in running.without(shared) {
                if !may_guard_life(client, node)? {
                    askable.insert(node);
                }
            }
        }
        Asking::All => askable = NodeSet::ALL,
    }
    if asking != Asking::Nobody {
        let now = client.now();
        client.sleep(end.max(now) - now)?;
    }
    let states = (NodeSet::ALL.iter())
        .filter_map(|node| Some((node, client.manager_mut().state(node)?)))
        .collect();
    Ok((
        Survey {
            running,
            shared,
            states,
        },
        askable,
    ))
}

fn ask(
    client: &mut Client,
    nodes: NodeSet,
    states: &mut BTreeMap<NodeId, State>,
) -> Result<(), Error> {
    let timeout = client.options().timeout();
    // Not through the client, which would pass over the answers that come while it sends.
    let bus = client.transport_mut();
    for node in nodes {
        let request = Frame::new_remote(Service::Heartbeat(node).cob_id(), 1);
        let (request, deadline) = (request.expect("one byte fits a frame"), bus.now() + timeout);
        while !bus.send(&request)? {
            if bus.now() >= deadline {
                return Err(client::Error::Congested(request).into());
            }
            if let Some(frame) = bus.receive(bus.now() + RETRY)? {
                note(states, &frame);
            }
        }
    }
    let deadline = bus.now() + timeout.min(LISTEN_TIME);
    while bus.now() < deadline
        && nodes.iter().any(|node| !states.contains_key(&node))
        && let Some(frame) = bus.receive(deadline)?
    {
        note(states, &frame);
    }
    Ok(())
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
