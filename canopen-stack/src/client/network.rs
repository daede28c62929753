//! The nodes that a network should have, and how far the boot-up of each has come.

use core::{convert::Infallible, fmt, mem, time::Duration};

use canopen_od::standard;
use canopen_proto::{NodeId, nmt::Command};

use super::{BootStatus, Error, Setting};
use crate::{
    Instant,
    manager::{Event, IdentityFilter, NodeSet, SdoError, SdoFault, Supervision},
};

/// The nodes that are configured side by side: enough to fill a bus of 1 Mbit/s with nodes that take
/// 3 ms to answer. Each needs a client of its own, and so a heap.
const WINDOW: usize = if cfg!(feature = "alloc") { 16 } else { 1 };

type Failure = (NodeId, Error<Infallible>);

/// What one place of the window has done. It takes no further node after a failure.
#[derive(Debug, Clone, Copy)]
pub(super) struct Outcome {
    pub configured: NodeSet,
    /// Those among them that needed no settings, and those that were left running.
    pub verified: NodeSet,
    pub running: NodeSet,
    pub failure: Option<Failure>,
}

impl Outcome {
    const NONE: Self = Self {
        configured: NodeSet::EMPTY,
        verified: NodeSet::EMPTY,
        running: NodeSet::EMPTY,
        failure: None,
    };
}

/// A node that the network should have.
#[derive(Debug, Clone, Copy)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct ExpectedNode<'a> {
    pub(super) node: NodeId,
    pub(super) device_type: Option<u32>,
    pub(super) identity: IdentityFilter,
    pub(super) settings: &'a [Setting<'a>],
    pub(super) supervision: Option<Supervision>,
    pub(super) software: Option<u32>,
    pub(super) verified: Option<&'a [Setting<'a>]>,
    pub(super) keeps_alive: bool,
    pub(super) awaits_heartbeat: bool,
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
            software: None,
            verified: None,
            keeps_alive: false,
            awaits_heartbeat: false,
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

    /// What to [`apply`](super::AsyncClient::apply) at each boot. A refusal keeps the node from starting.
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

    /// What its 1F56h:01 must be.
    #[must_use]
    pub const fn with_software(mut self, identification: u32) -> Self {
        self.software = Some(identification);
        self
    }

    /// Writes no setting if the node's 1020h has the date and time that the settings give it, neither
    /// is zero, and the node holds each of `further`: numbers that the date does not vouch for.
    #[must_use]
    pub const fn unless_configured(mut self, further: &'a [Setting<'a>]) -> Self {
        self.verified = Some(further);
        self
    }

    /// Resets the node only [with all others](Network::on_mandatory_loss), and only checks its identity
    /// if it is found Operational. One that does not tell its state, by its heartbeat or else by node
    /// guarding, is left alone until it reboots.
    #[must_use]
    pub const fn keep_alive(mut self) -> Self {
        self.keeps_alive = true;
        self
    }

    /// Does not start a node that is supervised by heartbeat before one has come. A timeout that is
    /// no longer than the node's 1017h becomes two and a half times that.
    #[must_use]
    pub const fn awaiting_heartbeat(mut self) -> Self {
        self.awaits_heartbeat = true;
        self
    }

    /// Has no node started until this one is configured.
    #[must_use]
    pub const fn mandatory(mut self) -> Self {
        self.mandatory = true;
        self
    }
}

/// The expected nodes and how far each has come, for [`run_network`](super::AsyncClient::run_network).
#[derive(Debug, Clone)]
pub struct Network<'a> {
    pub(super) nodes: &'a [ExpectedNode<'a>],
    pub(super) reset: bool,
    pub(super) retry: Duration,
    starts: bool,
    on_mandatory_loss: Option<Command>,
    /// The nodes that are yet to be sent that command.
    pub(super) to_command: NodeSet,
    /// Seen to boot, and not configured since.
    pub(super) booted: NodeSet,
    verified: NodeSet,
    /// `None` until the network has been searched.
    pub(super) next_probe: Option<Instant>,
    /// Silent, and probed from time to time.
    pub(super) missing: NodeSet,
    /// There, and to be checked and configured.
    pub(super) due: NodeSet,
    pub(super) configured: NodeSet,
    pub(super) started: NodeSet,
    /// Missing from the start or newly configured, and not yet reported.
    pub(super) unreported: NodeSet,
    unreported_failures: [Option<Failure>; WINDOW],
    /// Kept here, so that it survives a future that is dropped.
    pub(super) outcomes: [Outcome; WINDOW],
}

impl<'a> Network<'a> {
    /// A network that is yet to be booted.
    pub const fn new(nodes: &'a [ExpectedNode<'a>]) -> Self {
        Self {
            nodes,
            reset: true,
            starts: true,
            on_mandatory_loss: None,
            to_command: NodeSet::EMPTY,
            booted: NodeSet::EMPTY,
            verified: NodeSet::EMPTY,
            retry: Duration::from_secs(1),
            next_probe: None,
            missing: NodeSet::EMPTY,
            unreported: NodeSet::EMPTY,
            due: NodeSet::EMPTY,
            configured: NodeSet::EMPTY,
            started: NodeSet::EMPTY,
            unreported_failures: [None; WINDOW],
            outcomes: [Outcome::NONE; WINDOW],
        }
    }

    /// Whether to begin by resetting each node's communication, as is the default.
    #[must_use]
    pub const fn with_reset(mut self, reset: bool) -> Self {
        self.reset = reset;
        self
    }

    /// Whether to start the nodes once they are configured, as is the default.
    #[must_use]
    pub const fn with_start(mut self, starts: bool) -> Self {
        self.starts = starts;
        self
    }

    /// What every expected node is sent when a mandatory one is lost. After a reset they are booted
    /// again. After any other command, no node is started any more.
    #[must_use]
    pub const fn on_mandatory_loss(mut self, command: Command) -> Self {
        self.on_mandatory_loss = Some(command);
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

    fn those(&self, pick: impl Fn(&ExpectedNode<'_>) -> bool) -> NodeSet {
        (self.nodes.iter().filter(|it| pick(it)).map(|it| it.node)).collect()
    }

    pub(super) fn kept_alive(&self) -> NodeSet {
        self.those(|it| it.keeps_alive)
    }

    pub(super) fn lose(&mut self, node: NodeId) {
        self.restart(node, false);
        self.booted.remove(node);
        if let Some(command) = self.on_mandatory_loss
            && self.those(|it| it.mandatory).contains(node)
        {
            (self.to_command, self.started) = (self.those(|_| true), NodeSet::EMPTY);
            self.starts &= matches!(command, Command::ResetNode | Command::ResetCommunication);
            self.configured = NodeSet::EMPTY;
            self.unreported = self.unreported.and(self.missing);
        }
    }

    pub(super) fn next_to_command(&self) -> Option<(NodeId, Command)> {
        self.to_command.first().zip(self.on_mandatory_loss)
    }

    /// Sends a node back to the beginning, as one that is there or one that is missing.
    pub(super) fn restart(&mut self, node: NodeId, there: bool) {
        if self.nodes.iter().any(|expected| expected.node == node) {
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

    /// Moves the nodes on that the window has dealt with, and returns those that fell silent.
    pub(super) fn take_outcomes(&mut self) -> NodeSet {
        let mut silent = NodeSet::EMPTY;
        for (outcome, unreported) in self.outcomes.iter_mut().zip(&mut self.unreported_failures) {
            let Outcome {
                configured,
                verified,
                running,
                failure,
            } = mem::replace(outcome, Outcome::NONE);
            self.due = self.due.without(configured);
            self.configured = self.configured.or(configured);
            self.unreported = self.unreported.or(configured);
            self.booted = self.booted.without(configured);
            self.verified = self.verified.without(configured).or(verified);
            self.started = self.started.or(running);
            if let Some((node, error)) = failure {
                *unreported = failure;
                self.due.remove(node);
                if matches!(error, Error::Sdo(_) | Error::Congested(_))
                    && error.abort_code().is_none()
                {
                    silent.insert(node);
                }
            }
        }
        self.missing = self.missing.or(silent);
        silent
    }

    /// The next failure or success to report, in the order of the node-IDs.
    pub(super) fn next_report(&mut self) -> Option<NetworkEvent> {
        let failures = self
            .unreported_failures
            .iter_mut()
            .filter(|failure| failure.is_some());
        let failure = failures.min_by_key(|failure| failure.map(|(node, _)| node));
        let first = self.unreported.first();
        if let Some((node, error)) =
            failure.and_then(|it| it.take_if(|(node, _)| first.is_none_or(|first| *node <= first)))
        {
            return Some(NetworkEvent::Failed { node, error });
        }
        let node = self.unreported.pop()?;
        if self.configured.contains(node) {
            return Some(
                match (self.started.contains(node), self.verified.contains(node)) {
                    (true, _) => NetworkEvent::WasOperational(node),
                    (_, true) => NetworkEvent::Verified(node),
                    _ => NetworkEvent::Configured(node),
                },
            );
        }
        let address = standard::DEVICE_TYPE.address();
        let error = SdoError {
            node,
            address,
            fault: SdoFault::Timeout,
        }
        .into();
        Some(NetworkEvent::Failed { node, error })
    }

    pub(super) fn next_to_start(&self) -> Option<NodeId> {
        let node: NodeId = self.configured.without(self.started).first()?;
        let ready = |expected: &ExpectedNode<'_>| {
            !expected.mandatory || self.configured.contains(expected.node)
        };
        (self.starts && self.nodes.iter().all(ready)).then_some(node)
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
    /// What [`next_event`](super::AsyncClient::next_event) would have returned.
    Event(Event),
    /// In place of `Configured`: [1020h says](ExpectedNode::unless_configured) that it has its settings.
    Verified(NodeId),
    /// In place of `Configured` and `Started`: a node that is [kept alive](ExpectedNode::keep_alive) runs.
    WasOperational(NodeId),
}

impl fmt::Display for NetworkEvent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Configured(node) => write!(f, "node {node}: configured"),
            Self::Started(node) => write!(f, "node {node}: started"),
            Self::Failed { error, .. } => write!(f, "boot-up failed: {error}"),
            Self::Event(event) => event.fmt(f),
            Self::Verified(node) => write!(f, "node {node}: configured already, as its 1020h says"),
            Self::WasOperational(node) => write!(
                f,
                "node {node}: left running ({})",
                BootStatus::WasOperational
            ),
        }
    }
}
