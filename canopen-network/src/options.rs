//! How a network is opened.

use std::{fmt::Display, sync::Arc, time::Duration};

use canopen_eds::Eds;
use canopen_io::{
    HostClock,
    bus::{Bus, BusAddress, BusError, BusOptions},
};
use canopen_proto::{CobId, NodeId, lss::BitRate, nmt::Command};
use canopen_stack::{
    AsyncTransport,
    manager::{NodeSet, SdoOptions, SyncProducer},
};

use crate::{Error, Network, NodePlan, Warning, hub, profile::Profiles};

/// How a [`Network`] is opened. By default it sends nothing by itself.
#[derive(Debug, Clone)]
#[must_use]
pub struct NetworkOptions {
    pub(crate) sync: Option<Duration>,
    pub(crate) nodes: Vec<NodePlan>,
    pub(crate) reset: bool,
    /// What only a manager's DCF sets: SYNC with its identifier and counter, and the four below.
    pub(crate) sync_producer: Option<SyncProducer>,
    pub(crate) heartbeat: Option<(NodeId, Duration)>,
    pub(crate) emergencies: Vec<(NodeId, CobId)>,
    pub(crate) starts: bool,
    pub(crate) on_mandatory_loss: Option<Command>,
    pub(crate) sdo: SdoOptions,
    pub(crate) bit_rate: Option<BitRate>,
    pub(crate) warnings: Vec<Warning>,
    profiles: Profiles,
}

impl NetworkOptions {
    /// No SYNC, no planned node, and a timeout of 500 ms.
    pub fn new() -> Self {
        Self {
            sync: None,
            nodes: Vec::new(),
            reset: true,
            sync_producer: None,
            heartbeat: None,
            emergencies: Vec::new(),
            starts: true,
            on_mandatory_loss: None,
            sdo: SdoOptions::new(),
            bit_rate: None,
            warnings: Vec::new(),
            profiles: Profiles::builtin(),
        }
    }

    /// Sends SYNC each `period`, which makes the cycle of the process image.
    pub const fn with_sync(mut self, period: Duration) -> Self {
        (self.sync, self.sync_producer) = (Some(period), None);
        self
    }

    /// Boots a node, and keeps it running.
    pub fn with_node(mut self, plan: NodePlan) -> Self {
        self.nodes.push(plan);
        self
    }

    /// The nodes that are to be booted.
    pub fn nodes(&self) -> NodeSet {
        self.nodes.iter().map(|it| it.description.node).collect()
    }

    /// The description that a planned node has.
    pub fn description(&self, node: NodeId) -> Option<&Eds> {
        let plan = self.nodes.iter().find(|it| it.description.node == node)?;
        plan.dcf.as_deref()
    }

    /// Whether each connection begins by resetting the planned nodes' communication, as is the default.
    pub const fn with_reset(mut self, reset: bool) -> Self {
        self.reset = reset;
        self
    }

    /// The wait for one SDO reply, in the boot-up and for every node and client.
    pub const fn with_timeout(mut self, timeout: Duration) -> Self {
        self.sdo = self.sdo.with_timeout(timeout);
        self
    }

    /// The rate at which the bus runs, by which requests are paced so that none is in the way of
    /// SYNC. It changes nothing on the bus. By default it is an adapter's own, or else 1 Mbit/s.
    pub const fn with_bit_rate(mut self, rate: BitRate) -> Self {
        self.bit_rate = Some(rate);
        self
    }

    /// The profiles that say which values of a node's DCF are no plain settings.
    pub fn with_profiles(mut self, profiles: Profiles) -> Self {
        self.profiles = profiles;
        self
    }

    /// Opens the bus that `address` names, in a form that [`BusAddress`] lists. A thread of its own
    /// runs the network, and opens the bus again whenever it fails.
    pub async fn open(self, address: &str) -> Result<Network, Error> {
        let address: BusAddress = address.parse()?;
        self.open_with(move || BusOptions::new().open(&address))
            .await
    }

    /// As [`open`](Self::open), for a bus with options or a simulated one. If the first call of
    /// `open` fails, so does this. Later ones come every 200 ms until one succeeds.
    pub async fn open_with(
        self,
        open: impl FnMut() -> Result<Bus, BusError> + Send + 'static,
    ) -> Result<Network, Error> {
        let network = self.prepare(Some(HostClock::shared()))?;
        hub::spawn(Arc::clone(network.hub()), open)?;
        network.hub().opened().await?;
        Ok(network)
    }

    /// A network on any transport, such as a port of the virtual bus, and the future that runs it
    /// until it is closed. No thread is started, and calls wait until that future is polled.
    ///
    /// `connect` is called at the start and at once after each failure, its own included, so it should
    /// pause before it fails. Its transports must share one clock, which others see up to 1 ms late.
    pub fn attach<T, E, F>(
        self,
        mut connect: impl FnMut() -> F,
    ) -> Result<(Network, impl Future<Output = ()>), Error>
    where
        T: AsyncTransport<Error: Display>,
        E: Display,
        F: Future<Output = Result<T, E>>,
    {
        let network = self.prepare(None)?;
        let connect = move || {
            let connecting = connect();
            async { connecting.await.map(hub::Foreign).map_err(BusError::closed) }
        };
        let runner = hub::run(Arc::clone(network.hub()), connect);
        Ok((network, runner))
    }

    fn prepare(mut self, clock: Option<HostClock>) -> Result<Network, Error> {
        let mut planned = NodeSet::EMPTY;
        for plan in std::mem::take(&mut self.nodes) {
            let node = plan.description.node;
            if planned.contains(node) {
                return Err(Error::invalid(node, "it is planned twice"));
            }
            planned.insert(node);
            self.nodes.push(plan.finish(&self.profiles)?);
        }
        Ok(Network::new(hub::Hub::new(self, clock)))
    }
}

impl Default for NetworkOptions {
    fn default() -> Self {
        Self::new()
    }
}
