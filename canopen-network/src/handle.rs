//! The handle that tasks share.

use std::{borrow::Borrow, sync::Arc};

use canopen_eds::Eds;
use canopen_proto::{
    NodeId,
    emcy::Emcy,
    nmt::{Command, State, Target},
};
use canopen_stack::Instant;

use crate::{
    BlockingClient, Client, Error, Event, NetworkOptions, Node, Subscription,
    description::Description, hub::Hub, subscription::CAPACITY,
};

/// One bus, for any number of tasks and threads. Clones are handles to the same network.
///
/// Requests to one node queue, and those to different nodes run side by side. SYNC, PDOs and
/// supervision go on whatever the tasks do. While the bus is lost, requests fail at once with the
/// cause. The network runs until it is [closed](Self::close), or its last handle, node and client
/// are dropped.
#[derive(Debug, Clone)]
pub struct Network(Arc<Owner>);

#[derive(Debug)]
struct Owner(Arc<Hub>);

impl Drop for Owner {
    fn drop(&mut self) {
        self.0.change(|state| state.is_closing = true);
    }
}

impl Network {
    pub(crate) fn new(hub: Hub) -> Self {
        Self(Arc::new(Owner(Arc::new(hub))))
    }

    pub(crate) fn hub(&self) -> &Arc<Hub> {
        &self.0.0
    }

    /// Opens a bus with the default [`NetworkOptions`].
    pub async fn open(address: &str) -> Result<Self, Error> {
        NetworkOptions::new().open(address).await
    }

    /// A node with the names and types of an EDS or DCF. Nothing is sent.
    pub fn node(&self, id: NodeId, eds: impl Borrow<Eds>) -> Node {
        Node::new(
            self.clone(),
            Arc::new(Description::new(id, Some(eds.borrow()))),
        )
    }

    /// A node with the names of its [plan](crate::NodePlan::described), if it has any. Keys and
    /// addresses need none.
    pub fn node_at(&self, id: NodeId) -> Node {
        let planned = self
            .hub()
            .plan(id)
            .map(|plan| Arc::clone(&plan.description));
        Node::new(
            self.clone(),
            planned.unwrap_or_else(|| Arc::new(Description::new(id, None))),
        )
    }

    /// A client for any procedure, such as those of the device crates.
    pub fn client(&self) -> Client {
        Client::new(self.clone())
    }

    /// A client for any blocking procedure.
    pub fn blocking_client(&self) -> BlockingClient {
        BlockingClient::new(self.clone())
    }

    /// Sends an NMT command to a [`NodeId`] or to [`Target::All`]. It returns once the frame is
    /// sent. After a reset, [`Node::ready`] waits until the node has booted again.
    pub async fn nmt(&self, command: Command, target: impl Into<Target>) -> Result<(), Error> {
        Ok(self.client().nmt(command, target).await?)
    }

    /// What happens to the bus and its nodes. The first call also gets what happened since the
    /// opening. Up to 1,024 events wait.
    pub fn events(&self) -> Subscription<Event> {
        self.hub().subscribe(|state| {
            (state.first_events.take()).unwrap_or_else(|| state.topics.events.subscribe(CAPACITY))
        })
    }

    /// The emergencies of all nodes. Up to 1,024 wait.
    pub fn emergencies(&self) -> Subscription<(NodeId, Emcy)> {
        self.hub()
            .subscribe(|state| state.topics.emergencies.subscribe(CAPACITY))
    }

    /// The number of each SYNC, from 1: the network's own, or else another producer's on 080h.
    /// Only the latest waits, so a late task is not given a burst.
    pub fn ticks(&self) -> Subscription<u64> {
        self.hub()
            .subscribe(|state| state.topics.ticks.subscribe(1))
    }

    /// The state of a supervised node; `None` if it was never seen or is lost, or the bus is.
    pub fn state(&self, node: NodeId) -> Option<State> {
        let state = self.hub().lock();
        state.mirror.state(node).filter(|_| state.outage.is_none())
    }

    /// Whether the bus is open at present.
    pub fn is_connected(&self) -> bool {
        self.hub().lock().is_connected()
    }

    /// The time on the bus's clock.
    pub fn now(&self) -> Instant {
        self.hub().now()
    }

    /// Ends the network for all its handles, and waits until the bus has sent what it had taken.
    /// Requests fail from then on, and subscriptions end. The nodes are left as they are.
    pub async fn close(&self) -> Result<(), Error> {
        self.hub().change(|state| state.is_closing = true);
        Ok(self.hub().wait_for(|state| state.ending.clone()).await?)
    }
}
