//! What a network does by itself, as clients like any other: the boot-up, and reading mappings.

use std::{sync::Arc, time::Duration};

use canopen_proto::NodeId;
use canopen_stack::client::{self, AsyncClient, NetworkEvent};

use super::{Hub, Link};
use crate::{Error, Event, NodePlan};

impl Hub {
    /// Boots the planned nodes and keeps them running, until the bus is lost.
    pub(super) async fn boot(self: Arc<Self>) {
        let plans = &self.options.nodes;
        let settings: Vec<_> = plans.iter().map(NodePlan::settings).collect();
        let expected: Vec<_> = (plans.iter().zip(&settings))
            .map(|(plan, it)| plan.expected(it))
            .collect();
        let mut network = client::Network::new(&expected)
            .with_reset(self.options.reset)
            .with_start(self.options.starts);
        if let Some(command) = self.options.on_mandatory_loss {
            network = network.on_mandatory_loss(command);
        }
        let mut client = self.client();
        loop {
            let step = client.run_network(&mut network, Duration::MAX).await;
            let mut state = self.lock();
            let event = match step {
                Ok(Some(NetworkEvent::Configured(node))) => {
                    state.image.configured(node);
                    Event::Configured(node)
                }
                Ok(Some(NetworkEvent::Verified(node))) => {
                    state.image.configured(node);
                    Event::Verified(node)
                }
                Ok(Some(NetworkEvent::WasOperational(node))) => {
                    state.image.configured(node);
                    state.image.told_to_start(node, false);
                    Event::WasOperational(node)
                }
                Ok(Some(NetworkEvent::Started(node))) => {
                    let has_heartbeat = self.plan(node).is_some_and(NodePlan::has_heartbeat);
                    match state.image.told_to_start(node, has_heartbeat) {
                        Some(event) => event,
                        None => continue,
                    }
                }
                Ok(Some(NetworkEvent::Failed { node, error })) => Event::Failed { node, error },
                // The loop has reported it.
                Ok(_) => continue,
                Err(client::Error::Transport(_)) => return,
                Err(error) => Event::NotSent(error),
            };
            state.publish(self.now(), event);
            state.wake_runner();
        }
    }

    /// Reads those of a node's tracked PDOs whose parameters are not known.
    pub(crate) async fn read_mappings(
        &self,
        client: &mut AsyncClient<Link>,
        node: NodeId,
    ) -> Result<(), Error> {
        loop {
            let next = self.lock().image.next_to_read(node, self.now());
            let Some(((direction, number), version)) = next else {
                return Ok(());
            };
            let mut read = client.read_pdo(node, direction, number).await;
            // The abort may have been left over from another transfer.
            if read
                .as_ref()
                .is_err_and(|error| error.abort_code().is_some())
            {
                read = client.read_pdo(node, direction, number).await;
            }
            let pdo = match read {
                // One odd PDO costs only itself.
                Err(error) if error.is_absent() => Ok(None),
                Err(client::Error::Pdo(_) | client::Error::Value { .. }) => Ok(None),
                Err(error) if error.abort_code().is_some() => Err(self.now()),
                read => Ok(read?),
            };
            client.hand_on();
            let mut state = self.lock();
            state.image.learn(node, (direction, number), version, pdo);
            state.wake_watchers();
            state.wake_runner();
        }
    }

    pub(super) async fn reread_mappings(self: Arc<Self>, node: NodeId) {
        let has_failed = self.read_mappings(&mut self.client(), node).await.is_err();
        self.change(|state| state.image.end_reading(node, self.now(), has_failed));
    }
}
