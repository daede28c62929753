//! The clients. Each procedure is written for [`AsyncMeter`], and [`Meter`] runs the same body.

mod blocking;
mod error;
mod identify;
mod settings;
mod stream;
mod tpdo;

use core::time::Duration;

pub use blocking::Meter;
use canopen_od::{
    Key,
    access::ReadOnly,
    standard::{GUARD_TIME_MS, LIFE_TIME_FACTOR},
};
use canopen_proto::{Address, NodeId, nmt::Command};
use canopen_stack::{
    AsyncTransport,
    client::{self, AsyncClient},
    manager::{AnyManager, Manager, Supervision},
};
pub use error::Error;
pub use stream::Transmission;

use crate::{Measurand, Model, Readings, Unsupported};

/// A meter of a known model, through an async client. [`Meter`] is the blocking form.
///
/// It holds only the node-ID and the model, so with several meters on one client, keep those and
/// make it [anew](Self::new) for each use.
#[derive(Debug)]
pub struct AsyncMeter<'c, T, M = Manager> {
    client: &'c mut AsyncClient<T, M>,
    node: NodeId,
    model: Model,
}

impl<'c, T: AsyncTransport, M: AnyManager> AsyncMeter<'c, T, M> {
    /// A meter whose model the caller states. Nothing is sent.
    pub const fn new(client: &'c mut AsyncClient<T, M>, node: NodeId, model: Model) -> Self {
        Self {
            client,
            node,
            model,
        }
    }

    /// The model.
    pub const fn model(&self) -> Model {
        self.model
    }

    /// The node-ID.
    pub const fn node_id(&self) -> NodeId {
        self.node
    }

    /// The client, for the time, SYNC and whatever else is not the meter's.
    pub const fn client(&mut self) -> &mut AsyncClient<T, M> {
        self.client
    }

    /// Reads one value by SDO, in the quantity's unit.
    pub async fn read(&mut self, measurand: Measurand) -> Result<f32, Error<T::Error>> {
        let address: Address = self.supported(self.model.address_of(measurand))?;
        let key: Key<f32, ReadOnly> = Key::new(address.index(), address.sub());
        Ok(self.client.read(self.node, key).await?)
    }

    /// Reads every value by SDO, one after the other. The meter may update them in between.
    pub async fn read_all(&mut self) -> Result<Readings, Error<T::Error>> {
        let mut readings = Readings::new(self.model);
        for measurand in self.model.measurands() {
            let value: f32 = self.read(measurand).await?;
            self.supported(readings.set(measurand, value))?;
        }
        Ok(readings)
    }

    /// Puts the meter in Operational, where it sends TPDOs.
    pub async fn start(&mut self) -> Result<(), Error<T::Error>> {
        Ok(self.client.nmt(Command::Start, self.node).await?)
    }

    /// Resets the meter, and waits for its boot-up message.
    pub async fn reset(&mut self, timeout: Duration) -> Result<(), Error<T::Error>> {
        Ok(self.client.reset(self.node, timeout).await?)
    }

    /// Starts node guarding in both directions. The client asks every `period`, and either side
    /// takes the other as lost after `factor` periods of silence, or never if that is zero.
    ///
    /// The period is rounded up to 1 ms. The client asks only while one of its calls runs, and
    /// reports through its events.
    pub async fn guard(&mut self, period: Duration, factor: u8) -> Result<(), Error<T::Error>> {
        let millis: u16 = self.millis(period)?;
        self.client.write(self.node, GUARD_TIME_MS, millis).await?;
        self.client
            .write(self.node, LIFE_TIME_FACTOR, factor)
            .await?;
        let period = Duration::from_millis(millis.into());
        let supervision = Supervision::Guarding { period, factor };
        let outcome = self.client.manager_mut().supervise(self.node, supervision);
        Ok(outcome.map_err(client::Error::from)?)
    }

    /// Ends node guarding in both directions. The client stops asking even if the meter is gone.
    pub async fn stop_guarding(&mut self) -> Result<(), Error<T::Error>> {
        self.client.manager_mut().release(self.node);
        self.client.write(self.node, LIFE_TIME_FACTOR, 0).await?;
        Ok(self.client.write(self.node, GUARD_TIME_MS, 0).await?)
    }

    fn supported<V>(&self, result: Result<V, Unsupported>) -> Result<V, Error<T::Error>> {
        result.map_err(|cause| Error::Unsupported(self.node, cause))
    }

    fn millis(&self, period: Duration) -> Result<u16, Error<T::Error>> {
        match u16::try_from(period.as_nanos().div_ceil(1_000_000)) {
            Ok(millis @ 1..) => Ok(millis),
            _ => Err(Error::Period(self.node, period)),
        }
    }
}
