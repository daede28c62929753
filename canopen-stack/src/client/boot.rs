//! The boot-up of a network, after CiA 302.

use core::{
    mem,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    time::Duration,
};

use canopen_proto::nmt::{Command, State};

use super::{
    AsyncClient, Error, ExpectedNode, Network, NetworkEvent,
    boot_node::Ready,
    network::Outcome,
    nmt::probe,
    shared::{Turn, Want},
};
use crate::{
    AsyncTransport, Instant,
    manager::{AnyManager, Event, NodeSet, nmt_frame},
};

/// The nodes that are due, for the places of the window to take one by one.
struct Batch<'a> {
    nodes: &'a [ExpectedNode<'a>],
    due: NodeSet,
    booted: NodeSet,
    /// An atomic only keeps the future `Send`: one task polls all places.
    taken: AtomicUsize,
    /// From then on no node is begun, so that events do not wait for a whole network.
    until: Instant,
}

impl Batch<'_> {
    async fn work<T: AsyncTransport, M: AnyManager>(
        &self,
        client: &mut AsyncClient<T, M>,
        outcome: &mut Outcome,
    ) -> Result<(), T::Error> {
        while let Some(node) = self.due.iter().nth(self.taken.load(Relaxed))
            && let Some(expected) = self.nodes.iter().find(|expected| expected.node == node)
        {
            self.taken.store(self.taken.load(Relaxed) + 1, Relaxed);
            match client.boot_node(expected, self.booted.contains(node)).await {
                Ok(ready) => {
                    outcome.configured.insert(node);
                    match ready {
                        Ready::Configured => {}
                        Ready::Verified => outcome.verified.insert(node),
                        Ready::Running => outcome.running.insert(node),
                    }
                }
                Err(error) => outcome.failure = Some((node, error.split()?)),
            }
            if outcome.failure.is_some() || client.now() >= self.until {
                break;
            }
        }
        Ok(())
    }

    /// Not by `join_all`, whose closure would borrow and so keep the future from being `Send`.
    #[cfg(feature = "alloc")]
    async fn work_side_by_side<T: AsyncTransport, M: AnyManager>(
        &self,
        client: &mut AsyncClient<T, M>,
        width: usize,
        outcomes: &mut [Outcome],
    ) -> Result<(), Error<T::Error>> {
        use alloc::vec::Vec;

        use super::{
            host::Host,
            join::{Join, finish},
            lane::{Account, Mailbox},
        };

        let (mailboxes, mut accounts): (Vec<Mailbox>, Vec<Account>) = outcomes
            .iter()
            .take(width)
            .map(|_| Default::default())
            .unzip();
        let mut lanes: Vec<_> = mailboxes
            .iter()
            .map(|mailbox| client.lane(mailbox))
            .collect();
        let mut join = Join {
            host: Host::new(client, &mailboxes, &mut accounts),
            lanes: &mut lanes,
        };
        let mut futures = Vec::new();
        for (lane, outcome) in join.lanes.iter_mut().zip(outcomes) {
            futures.push(async move {
                let Ok(()) = self.work(lane, outcome).await;
                finish(lane).await;
            });
        }
        join.host.serve_all(futures).await?;
        join.end().await
    }
}

impl<T: AsyncTransport, M: AnyManager> AsyncClient<T, M> {
    /// Boots a network and keeps it running. Call it in a loop, in place of
    /// [`next_event`](Self::next_event).
    ///
    /// Each node is checked, configured, supervised and started, and again after it reboots or
    /// returns from being lost. It gives `None` when there was nothing to do for `timeout`; a step
    /// that has begun is finished first. With `alloc`, up to 16 nodes are configured side by side.
    #[doc(alias = "boot")]
    pub async fn run_network(
        &mut self,
        network: &mut Network<'_>,
        timeout: Duration,
    ) -> Result<Option<NetworkEvent>, Error<T::Error>> {
        let deadline = self.begin_wait(timeout);
        self.send_due().await?;
        loop {
            let Some(next_probe) = network.next_probe else {
                self.search(network).await?;
                continue;
            };
            if let Some(event) = self.network_step(network).await? {
                return Ok(Some(event));
            }
            let mut wake = deadline;
            if !network.missing.is_empty() {
                if next_probe.is_due(self.now()) {
                    network.next_probe = Some(self.now() + network.retry);
                    self.ask_for(network.missing, network.kept_alive()).await?;
                    if self.now() >= deadline {
                        return self.network_step(network).await;
                    }
                    continue;
                }
                wake = wake.min(next_probe);
            }
            if matches!(self.turn(Want::Nothing, wake).await?, Turn::Expired) && wake == deadline {
                return self.network_step(network).await;
            }
        }
    }

    /// Resets the nodes and finds out which are there, in two timeouts however many are missing.
    async fn search(&mut self, network: &mut Network<'_>) -> Result<(), Error<T::Error>> {
        let all: NodeSet = network.nodes.iter().map(|expected| expected.node).collect();
        self.catch_up().await?;
        self.manager.news().booted = NodeSet::EMPTY;
        // A node in Stopped answers no request.
        let command = match network.reset {
            true => Command::ResetCommunication,
            false => Command::EnterPreOperational,
        };
        let disturbed = all.without(network.kept_alive());
        for expected in network.nodes {
            if disturbed.contains(expected.node) {
                self.nmt(command, expected.node).await?;
            }
        }
        let deadline = self.begin_wait(self.options.timeout());
        while network.reset
            && !disturbed.without(self.manager.news().booted).is_empty()
            && !matches!(self.turn(Want::Nothing, deadline).await?, Turn::Expired)
        {}
        let silent = all.without(self.manager.news().booted);
        let silent = silent.without(self.scan(silent).await?);
        self.manager.news().answered = NodeSet::EMPTY;
        (network.due, network.missing, network.unreported) = (all.without(silent), silent, silent);
        network.next_probe = Some(self.now() + network.retry);
        Ok(())
    }

    /// Asks for missing nodes. Their replies are found in the manager's news.
    async fn ask_for(
        &mut self,
        nodes: NodeSet,
        kept_alive: NodeSet,
    ) -> Result<(), Error<T::Error>> {
        for node in nodes {
            if !kept_alive.contains(node) {
                self.nmt(Command::EnterPreOperational, node).await?;
            }
            self.send(probe(node)).await?;
            // A small receive queue would not hold the replies to all requests.
            self.receive_waiting().await?;
        }
        Ok(())
    }

    /// Does the most urgent thing, if there is any.
    async fn network_step(
        &mut self,
        network: &mut Network<'_>,
    ) -> Result<Option<NetworkEvent>, Error<T::Error>> {
        loop {
            let silent = network.take_outcomes();
            let news = self.manager.news();
            let answered = mem::take(&mut news.answered).without(silent);
            network.booted = network.booted.or(news.booted);
            for node in mem::take(&mut news.booted).or(answered.and(network.missing)) {
                network.restart(node, true);
            }
            if let Some((node, command)) = network.next_to_command() {
                self.nmt(command, node).await?;
                network.to_command.remove(node);
                continue;
            }
            // A node must not be configured while the event of its boot-up is still queued.
            if let Some(event) = self.manager.poll_event() {
                self.follow_event(network, event);
                return Ok(Some(NetworkEvent::Event(event)));
            }
            if let Some(report) = network.next_report() {
                return Ok(Some(report));
            }
            if !network.due.is_empty() {
                self.configure_due(network).await?;
                continue;
            }
            let Some(node) = network.next_to_start() else {
                return Ok(None);
            };
            // A node that has rebooted since it was configured would start on its defaults.
            self.catch_up().await?;
            let has_rebooted =
                |manager: &mut M| !manager.news().booted.and(network.configured).is_empty();
            if self
                .send_unless(
                    nmt_frame(Command::Start, node.into()),
                    Want::Request,
                    has_rebooted,
                )
                .await?
            {
                network.started.insert(node);
                return Ok(Some(NetworkEvent::Started(node)));
            }
        }
    }

    fn follow_event(&mut self, network: &mut Network<'_>, event: Event) {
        match event {
            Event::Booted { node } | Event::Rebooted { node } => network.restart(node, true),
            Event::Lost { node } => network.lose(node),
            Event::Seen { node, .. } if network.missing.contains(node) => {
                network.restart(node, true)
            }
            // A loss may be among the dropped events.
            Event::Overflow {
                node_events: 1.., ..
            } => {
                for node in network.configured {
                    if self.manager.state(node) != Some(State::Operational) {
                        network.restart(node, true);
                    }
                }
            }
            _ => {}
        }
    }

    async fn configure_due(&mut self, network: &mut Network<'_>) -> Result<(), Error<T::Error>> {
        let batch = Batch {
            nodes: network.nodes,
            due: network.due,
            booted: network.booted,
            taken: AtomicUsize::new(0),
            until: self.now() + self.options.timeout(),
        };
        #[cfg(feature = "alloc")]
        if let width @ 2.. = batch.due.len().min(self.manager.node_capacity()) {
            return batch
                .work_side_by_side(self, width, &mut network.outcomes)
                .await;
        }
        let [outcome, ..] = &mut network.outcomes;
        batch.work(self, outcome).await.map_err(Error::Transport)
    }
}
