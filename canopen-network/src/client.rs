//! Clients that run any procedure on a shared network.

use std::ops::{Deref, DerefMut};

use canopen_io::bus::{Bus, BusError};
use canopen_proto::Frame;
use canopen_stack::{
    AsyncTransport, Instant, Transport,
    client::{
        self, AsyncClient,
        shared::{Answer, Channels, Want},
    },
    manager::Change,
};

use crate::{Link, Network, block_on};

/// An [`AsyncClient`] on a [`Network`], for one task at a time.
///
/// Each of its transfers and LSS services waits for its turn. Another task's may come between two
/// of them. What it tells its manager takes effect for the whole network, at its next call or when
/// it is dropped. It has events of its own, and keeps the latest 4,096 frames for them.
///
/// Frames that its manager holds when the bus is lost are dropped, and its next call fails with the cause.
#[derive(Debug)]
pub struct Client {
    inner: Box<AsyncClient<Link>>,
    _network: Network,
}

impl Client {
    pub(crate) fn new(network: Network) -> Self {
        Self {
            inner: network.hub().client(),
            _network: network,
        }
    }

    /// Drops the frames from before the bus came back, so that those queued next are known to be new.
    fn fresh(&mut self) -> &mut AsyncClient<Link> {
        if self.inner.transport().is_outdated() {
            self.inner.hand_on();
        }
        &mut self.inner
    }
}

impl Deref for Client {
    type Target = AsyncClient<Link>;

    fn deref(&self) -> &Self::Target {
        &self.inner
    }
}

impl DerefMut for Client {
    fn deref_mut(&mut self) -> &mut Self::Target {
        self.fresh()
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        self.inner.hand_on();
    }
}

/// A blocking [`Client`](client::Client) on a [`Network`], as [`Client`] is an async one.
#[derive(Debug)]
pub struct BlockingClient {
    inner: Box<client::Client<BlockingLink>>,
    _network: Network,
}

impl BlockingClient {
    pub(crate) fn new(network: Network) -> Self {
        let (link, deputy) = network.hub().link();
        let mut inner = Box::new(client::Client::with_manager(
            BlockingLink(Way::Shared(link)),
            deputy,
        ));
        inner.set_options(network.hub().options.sdo);
        Self {
            inner,
            _network: network,
        }
    }

    /// As [`Client::fresh`].
    fn fresh(&mut self) -> &mut client::Client<BlockingLink> {
        if matches!(&self.inner.transport().0, Way::Shared(link) if link.is_outdated()) {
            self.inner.run(async |client| client.hand_on());
        }
        &mut self.inner
    }
}

impl Deref for BlockingClient {
    type Target = client::Client<BlockingLink>;

    fn deref(&self) -> &Self::Target {
        &self.inner
    }
}

impl DerefMut for BlockingClient {
    fn deref_mut(&mut self) -> &mut Self::Target {
        self.fresh()
    }
}

impl Drop for BlockingClient {
    fn drop(&mut self) {
        self.inner.run(async |client| client.hand_on());
    }
}

/// The transport of a blocking client: a share of a [`Network`], or a [`Bus`] that it has to itself.
#[derive(Debug)]
pub struct BlockingLink(Way);

#[derive(Debug)]
enum Way {
    Shared(Link),
    Own(Bus),
}

impl From<Bus> for BlockingLink {
    fn from(bus: Bus) -> Self {
        Self(Way::Own(bus))
    }
}

impl BlockingLink {
    /// The bus, if it is not shared.
    pub fn bus(&self) -> Option<&Bus> {
        match &self.0 {
            Way::Shared(_) => None,
            Way::Own(bus) => Some(bus),
        }
    }

    /// Gives the bus back, if it is not shared.
    pub fn into_bus(self) -> Option<Bus> {
        match self.0 {
            Way::Shared(_) => None,
            Way::Own(bus) => Some(bus),
        }
    }
}

impl Transport for BlockingLink {
    type Error = BusError;

    fn now(&self) -> Instant {
        match &self.0 {
            Way::Shared(link) => link.now(),
            Way::Own(bus) => bus.now(),
        }
    }

    fn send(&mut self, frame: &Frame) -> Result<bool, BusError> {
        match &mut self.0 {
            Way::Shared(link) => block_on(link.send(frame)),
            Way::Own(bus) => bus.send(frame),
        }
    }

    fn receive(&mut self, deadline: Instant) -> Result<Option<Frame>, BusError> {
        match &mut self.0 {
            Way::Shared(link) => block_on(link.receive(deadline)),
            Way::Own(bus) => bus.receive(deadline),
        }
    }

    fn is_shared(&self) -> bool {
        matches!(self.0, Way::Shared(_))
    }

    fn shared_turn(&mut self, want: Want, deadline: Instant) -> Result<Answer, BusError> {
        match &mut self.0 {
            Way::Shared(link) => block_on(link.shared_turn(want, deadline)),
            Way::Own(_) => Ok(Answer::EXPIRED),
        }
    }

    fn shared_change(&mut self, change: Change) -> bool {
        match &mut self.0 {
            Way::Shared(link) => link.shared_change(change),
            Way::Own(_) => false,
        }
    }

    fn shared_channels(&mut self, open: Channels) {
        if let Way::Shared(link) = &mut self.0 {
            link.shared_channels(open);
        }
    }

    fn shared_join(&mut self, is_running: bool) {
        if let Way::Shared(link) = &mut self.0 {
            link.shared_join(is_running);
        }
    }
}
