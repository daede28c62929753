//! A node's objects by name.

use std::{sync::Arc, time::Duration};

use canopen_proto::{NodeId, pdo::Direction};
use canopen_stack::{Instant, client};

use crate::{
    Data, Error, Network, Object, Outputs, PdoMap, Subscription,
    description::Description,
    hub::Mapped,
    subscription::{CAPACITY, subscription},
    value::{check_holds_all, from_mapped},
};

/// A node of a [`Network`]. Clones are cheap, and any task may use one.
///
/// An object is given by its name, its address or a key, and its value as any [`Data`].
#[derive(Debug, Clone)]
pub struct Node {
    pub(crate) network: Network,
    pub(crate) description: Arc<Description>,
}

/// The value of a mapped object in the process image.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Latest<T> {
    /// What the node sent last. It stays when the node or the bus is lost: mind its age.
    pub value: T,
    /// When that arrived.
    pub at: Instant,
    /// How long ago that was.
    pub age: Duration,
}

impl Node {
    pub(crate) const fn new(network: Network, description: Arc<Description>) -> Self {
        Self {
            network,
            description,
        }
    }

    /// The node-ID.
    pub fn id(&self) -> NodeId {
        self.description.node
    }

    /// Reads an object by SDO.
    pub async fn read<T: Data>(&self, object: impl Object<T>) -> Result<T, Error> {
        let (address, data_type) = self.description.find_as(object)?;
        let options = self.network.hub().options.sdo;
        let bytes = self
            .network
            .client()
            .read_vec(self.id(), address, options)
            .await?;
        T::from_bytes(data_type, &bytes).map_err(|error| Error::value(self.id(), address, error))
    }

    /// Writes an object by SDO. A write is never repeated unasked.
    pub async fn write<T: Data>(&self, object: impl Object<T>, value: T) -> Result<(), Error> {
        let (address, _, bytes) = self.description.encode(object, &value)?;
        Ok(self
            .network
            .client()
            .write_bytes(self.id(), address, &bytes)
            .await?)
    }

    /// Maps a PDO and switches it on. That lasts until the node reboots; a
    /// [plan](crate::NodePlan::with_pdo) maps it at each boot.
    pub async fn map(&self, map: PdoMap) -> Result<(), Error> {
        let mut pdo = map.resolve(&self.description)?;
        let mut client = self.network.client();
        if let Some(present) = client.read_pdo(pdo.node, pdo.direction, pdo.number).await? {
            pdo.cob_id = map.keeps(present.cob_id).unwrap_or(pdo.cob_id);
        }
        client.write_pdo(&pdo).await?;
        self.network
            .hub()
            .lock()
            .image
            .track_pdos(pdo.node, [(pdo.direction, pdo.number)]);
        self.track_pdos().await
    }

    /// Reads the node's mappings, and from then on keeps its PDOs in the process image. The network
    /// reads them again whenever they may have changed. It does all that unasked for a planned node
    /// with an EDS, and in [`map`](Self::map) and [`subscribe`](Self::subscribe).
    pub async fn track_pdos(&self) -> Result<(), Error> {
        let hub = self.network.hub();
        hub.lock().image.track(&self.description);
        hub.read_mappings(&mut self.network.client(), self.id())
            .await
    }

    /// Waits until the node is started, if it is planned, and its tracked mappings are read. After
    /// an NMT reset it waits for the node's boot-up first. It waits through a lost bus too.
    ///
    /// It fails when the network is closed, and from 10 s after a reset that has brought no boot-up
    /// message, until the node boots, is lost or is reset again.
    pub async fn ready(&self) -> Result<(), Error> {
        let node = self.id();
        let ready = self
            .network
            .hub()
            .wait_for(|state| match (&state.ending, &state.outage) {
                (Some(_), Some(closed)) => Some(Err(closed.clone().into())),
                _ if state.image.has_missed_boot_up(node) => {
                    Some(Err(client::Error::NoBootUp(node).into()))
                }
                _ => (state.is_connected() && state.image.is_ready(node)).then_some(Ok(())),
            });
        ready.await
    }

    /// Each value that a TPDO brings of this object, also after a reboot. Up to 1,024 wait.
    ///
    /// `T` must hold every value of the object's type. Unless the node's plan maps the object, the
    /// node must be there to show that a TPDO does.
    pub async fn subscribe<T: Data>(
        &self,
        object: impl Object<T>,
    ) -> Result<Subscription<T>, Error> {
        let (node, hub) = (self.id(), self.network.hub());
        let (address, data_type) = self.description.find_as(object)?;
        check_holds_all::<T>(data_type).map_err(|error| Error::value(node, address, error))?;
        if !hub
            .plan(node)
            .is_some_and(|plan| plan.inputs.contains(&address))
        {
            self.track_pdos().await?;
            hub.lock()
                .image
                .check_mapped(node, address, Direction::Transmit)?;
        }
        let (feed, subscription) = subscription(CAPACITY);
        let push =
            move |Mapped { raw, bits, at }| feed.push(at, from_mapped(data_type, raw, bits).ok());
        hub.subscribe(|state| state.image.subscribe(node, address, Box::new(push)));
        Ok(subscription)
    }

    /// The latest value that a TPDO brought, or `None` if none has yet. Nothing is sent.
    pub fn latest<T: Data>(&self, object: impl Object<T>) -> Result<Option<Latest<T>>, Error> {
        let (node, hub) = (self.id(), self.network.hub());
        let (address, data_type) = self.description.find_as(object)?;
        let Some(Mapped { raw, bits, at }) = hub.lock().image.latest(node, address)? else {
            return Ok(None);
        };
        let value = from_mapped(data_type, raw, bits)
            .map_err(|error| Error::value(node, address, error))?;
        Ok(Some(Latest {
            value,
            at,
            age: hub.now() - at,
        }))
    }

    /// Begins a set of values for the node's RPDOs.
    pub fn outputs(&self) -> Outputs<'_> {
        Outputs::new(self)
    }
}
