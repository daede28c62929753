//! The boot-up of a network, after CiA 302.

use core::{convert::Infallible, fmt, time::Duration};

use canopen_od::{Key, standard};
use canopen_proto::{
    Frame, NodeId, Service,
    lss::IdentityField,
    nmt::{Command, State},
};

use super::{Applied, AsyncClient, Error, Setting, nmt::probe, pump::Turn};
use crate::{
    AsyncTransport, Instant,
    manager::{
        AnyManager, Event, IdentityFilter, NodeSet, SdoError, SdoFault, Supervision, booted,
    },
};

/// A node that the network should have.
#[derive(Debug, Clone, Copy)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct ExpectedNode<'a> {
    node: NodeId,
    device_type: Option<u32>,
    identity: IdentityFilter,
    settings: &'a [Setting<'a>],
    supervision: Option<Supervision>,
    mandatory: bool,
}

impl<'a> ExpectedNode<'a> {
    /// An optional node of any kind, with no settings or supervision.
    pub const fn new(node: NodeId) -> Self {
        Self {
            node,
            device_type: None,
            identity: IdentityFilter::ANY,
            settings: &[],
            supervision: None,
            mandatory: false,
        }
    }

    /// What its 1000h must be.
    #[must_use]
    pub const fn with_device_type(mut self, device_type: u32) -> Self {
        self.device_type = Some(device_type);
        self
    }

    /// What its 1018h must be. A higher minor revision, the low half of that number, also passes.
    #[must_use]
    pub const fn with_identity(mut self, identity: IdentityFilter) -> Self {
        self.identity = identity;
        self
    }

    /// What to [`apply`](AsyncClient::apply) at each boot. A refusal keeps the node from starting.
    #[must_use]
    pub const fn with_settings(mut self, settings: &'a [Setting<'a>]) -> Self {
        self.settings = settings;
        self
    }

    /// How to supervise it. Put its 1017h, or its 100Ch and 100Dh, among the settings.
    #[must_use]
    pub const fn with_supervision(mut self, supervision: Supervision) -> Self {
        self.supervision = Some(supervision);
        self
    }

    /// Has no node started until this one is configured.
    #[must_use]
    pub const fn mandatory(mut self) -> Self {
        self.mandatory = true;
        self
    }
}

/// The expected nodes and how far each has come, for [`AsyncClient::run_network`].
#[derive(Debug, Clone)]
pub struct Network<'a> {
    nodes: &'a [ExpectedNode<'a>],
    reset: bool,
    retry: Duration,
    /// `None` until the network has been searched.
    next_probe: Option<Instant>,
    /// Silent, and probed from time to time.
    missing: NodeSet,
    /// Missing from the start, and not yet reported.
    unreported: NodeSet,
    /// There, and to be checked and configured.
    due: NodeSet,
    configured: NodeSet,
    started: NodeSet,
}

impl<'a> Network<'a> {
    /// A network that is yet to be booted.
    pub const fn new(nodes: &'a [ExpectedNode<'a>]) -> Self {
        Self {
            nodes,
            reset: true,
            retry: Duration::from_secs(1),
            next_probe: None,
            missing: NodeSet::EMPTY,
            unreported: NodeSet::EMPTY,
            due: NodeSet::EMPTY,
            configured: NodeSet::EMPTY,
            started: NodeSet::EMPTY,
        }
    }

    /// Whether to begin by resetting each node's communication, as is the default.
    #[must_use]
    pub const fn with_reset(mut self, reset: bool) -> Self {
        self.reset = reset;
        self
    }

    /// How often a silent node is asked for: each second by default, and at most every 10 ms.
    #[must_use]
    pub fn with_retry(mut self, period: Duration) -> Self {
        self.retry = period.max(Duration::from_millis(10));
        self
    }

    /// The nodes that were started, and have since been neither lost nor rebooted.
    pub const fn started(&self) -> NodeSet {
        self.started
    }

    fn expected(&self, node: NodeId) -> Option<&'a ExpectedNode<'a>> {
        self.nodes.iter().find(|expected| expected.node == node)
    }

    /// Sends a node back to the beginning, as one that is there or one that is missing.
    fn restart(&mut self, node: NodeId, there: bool) {
        if self.expected(node).is_some() {
            for set in [
                &mut self.missing,
                &mut self.unreported,
                &mut self.due,
                &mut self.configured,
                &mut self.started,
            ] {
                set.remove(node);
            }
            if there {
                &mut self.due
            } else {
                &mut self.missing
            }
            .insert(node);
        }
    }

    fn next_to_start(&self) -> Option<NodeId> {
        let node: NodeId = self.configured.without(self.started).first()?;
        let ready = |expected: &ExpectedNode<'_>| {
            !expected.mandatory || self.configured.contains(expected.node)
        };
        self.nodes.iter().all(ready).then_some(node)
    }
}

/// A step of the boot-up, or any other event.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum NetworkEvent {
    /// A node is the expected device, has its settings and is supervised.
    Configured(NodeId),
    /// A node was sent the start command.
    Started(NodeId),
    /// A node is silent, is another device, or refused a setting. A silent one is asked for again;
    /// the others get another try when they reboot.
    Failed {
        /// The node.
        node: NodeId,
        /// The cause; of several refusals, the first.
        error: Error<Infallible>,
    },
    /// What [`AsyncClient::next_event`] would have returned.
    Event(Event),
}

impl fmt::Display for NetworkEvent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Configured(node) => write!(f, "node {node}: configured"),
            Self::Started(node) => write!(f, "node {node}: started"),
            Self::Failed { error, .. } => write!(f, "boot-up failed: {error}"),
            Self::Event(event) => event.fmt(f),
        }
    }
}

impl<T: AsyncTransport, M: AnyManager> AsyncClient<T, M> {
    /// Boots a network and keeps it running. Call it in a loop, in place of
    /// [`next_event`](Self::next_event).
    ///
    /// Each node is checked, configured, supervised and started, and again after it reboots or
    /// returns from being lost. It gives `None` when there was nothing to do for `timeout`; a step
    /// that has begun is finished first.
    #[doc(alias = "boot")]
    pub async fn run_network(
        &mut self,
        network: &mut Network<'_>,
        timeout: Duration,
    ) -> Result<Option<NetworkEvent>, Error<T::Error>> {
        let deadline: Instant = self.now() + timeout;
        self.send_due().await?;
        loop {
            let Some(next_probe) = network.next_probe else {
                self.search(network).await?;
                continue;
            };
            if let Some(event) = self.network_step(network).await? {
                return Ok(Some(event));
            }
            let mut wake: Instant = deadline;
            if !network.missing.is_empty() {
                if next_probe.is_due(self.now()) {
                    let mut unasked: NodeSet = network.missing;
                    while let Some(node) = unasked.first() {
                        unasked.remove(node);
                        self.send(probe(node)).await?;
                    }
                    network.next_probe = Some(self.now() + network.retry);
                }
                wake = wake.min(network.next_probe.unwrap_or(wake));
            }
            match self.turn(None, wake).await? {
                Turn::Received(frame) => {
                    if let Some(Service::SdoResponse(node)) = Service::of(frame.id())
                        && network.missing.contains(node)
                    {
                        network.restart(node, true);
                    }
                }
                Turn::Expired if wake == deadline => return self.network_step(network).await,
                _ => {}
            }
        }
    }

    /// Resets the nodes and finds out which are there, in two timeouts however many are missing.
    async fn search(&mut self, network: &mut Network<'_>) -> Result<(), Error<T::Error>> {
        let all: NodeSet = network.nodes.iter().map(|expected| expected.node).collect();
        let mut silent: NodeSet = all;
        if network.reset && !all.is_empty() {
            for expected in network.nodes {
                self.nmt(Command::ResetCommunication, expected.node).await?;
            }
            let last_boot_up = |frame: &Frame| {
                silent.remove(booted(frame)?);
                silent.is_empty().then_some(())
            };
            self.wait_for(self.options.timeout(), last_boot_up).await?;
        }
        silent = silent.without(self.scan(silent).await?);
        (network.due, network.missing, network.unreported) = (all.without(silent), silent, silent);
        network.next_probe = Some(self.now() + network.retry);
        Ok(())
    }

    /// Events come first: a node must not be configured while its boot-up message is still queued.
    async fn network_step(
        &mut self,
        network: &mut Network<'_>,
    ) -> Result<Option<NetworkEvent>, Error<T::Error>> {
        if let Some(event) = self.manager.poll_event() {
            match event {
                Event::Booted { node } | Event::Rebooted { node } => network.restart(node, true),
                Event::Lost { node } => network.restart(node, false),
                Event::Seen { node, .. } if network.missing.contains(node) => {
                    network.restart(node, true)
                }
                // A boot-up message may be among the dropped events.
                Event::Overflow {
                    node_events: 1.., ..
                } => {
                    for node in network.configured.iter() {
                        if self.manager.state(node) != Some(State::Operational) {
                            network.restart(node, true);
                        }
                    }
                }
                _ => {}
            }
            return Ok(Some(NetworkEvent::Event(event)));
        }
        if let Some(node) = network.unreported.first() {
            network.unreported.remove(node);
            let error = SdoError {
                node,
                address: standard::DEVICE_TYPE.address(),
                fault: SdoFault::Timeout,
            };
            return Ok(Some(NetworkEvent::Failed {
                node,
                error: error.into(),
            }));
        }
        if let Some(expected) = network.due.first().and_then(|node| network.expected(node)) {
            let node: NodeId = expected.node;
            let failure = self
                .boot_node(expected)
                .await
                .err()
                .map(Error::split)
                .transpose()
                .map_err(Error::Transport)?;
            network.due.remove(node);
            let Some(error) = failure else {
                network.configured.insert(node);
                return Ok(Some(NetworkEvent::Configured(node)));
            };
            if matches!(error, Error::Sdo(_) | Error::Congested(_)) && error.abort_code().is_none()
            {
                network.missing.insert(node);
            }
            return Ok(Some(NetworkEvent::Failed { node, error }));
        }
        let Some(node) = network.next_to_start() else {
            return Ok(None);
        };
        self.nmt(Command::Start, node).await?;
        network.started.insert(node);
        Ok(Some(NetworkEvent::Started(node)))
    }

    async fn boot_node(&mut self, expected: &ExpectedNode<'_>) -> Result<(), Error<T::Error>> {
        let node: NodeId = expected.node;
        // One that returns from being lost may be in any state.
        self.nmt(Command::EnterPreOperational, node).await?;
        self.check(
            node,
            standard::DEVICE_TYPE.address().index(),
            0,
            expected.device_type,
        )
        .await?;
        for field in IdentityField::ALL {
            self.check(node, 0x1018, field.sub(), expected.identity.get(field))
                .await?;
        }
        // A node that has lost its heartbeat time is not lost while it is given it back.
        self.manager.release(node);
        let mut refusal: Option<SdoError> = None;
        let keep_first = |_, applied: Applied| {
            if let Applied::Refused(error) = applied {
                refusal.get_or_insert(error);
            }
        };
        self.apply(node, expected.settings, keep_first).await?;
        refusal.map_or(Ok(()), Err)?;
        if let Some(supervision) = expected.supervision {
            self.manager.supervise(node, supervision)?;
            let now: Instant = self.now();
            self.manager.expect(now, node);
        }
        Ok(())
    }

    async fn check(
        &mut self,
        node: NodeId,
        index: u16,
        sub: u8,
        expected: Option<u32>,
    ) -> Result<(), Error<T::Error>> {
        let Some(expected) = expected else {
            return Ok(());
        };
        let key: Key<u32> = Key::new(index, sub);
        let found: u32 = self.read(node, key).await?;
        let compatible: bool = key.address() == standard::REVISION.address()
            && found >> 16 == expected >> 16
            && found > expected;
        if found == expected || compatible {
            return Ok(());
        }
        Err(Error::Mismatch {
            node,
            address: key.address(),
            expected,
            found,
        })
    }
}
