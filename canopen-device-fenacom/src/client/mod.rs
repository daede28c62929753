//! The typed client. Each procedure is a method of [`AsyncEncoder`], which [`Encoder`] runs too.

mod blocking;
mod extensions;
mod measuring;
mod network;
mod parameters;
mod pdo;

use core::fmt;

pub use blocking::Encoder;
use canopen_od::{
    Key, ObjectValue,
    access::{Readable, Writable},
    standard::{DEVICE_TYPE, PRODUCT_CODE, VENDOR_ID},
};
use canopen_proto::NodeId;
use canopen_stack::{
    AsyncTransport,
    client::{self, AsyncClient},
    manager::{AnyManager, Manager},
};
pub use extensions::{Cam, WorkArea};
pub use pdo::Tpdo;

use crate::{Error, Fenacom, dictionary::PROFILE};

/// Whose encoder a node is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Model {
    /// A FenaCOM.
    Fenacom,
    /// Another maker's: only the objects of CiA 301 and CiA 406 are used.
    Generic,
}

impl Model {
    /// `FenaCOM`, or `CiA 406 encoder`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Fenacom => "FenaCOM",
            Self::Generic => "CiA 406 encoder",
        }
    }
}

impl fmt::Display for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// A FenaCOM, or any rotary CiA 406 encoder, on an async client's bus.
///
/// Settings apply at once, and outlast a reset only after [`save`](Self::save).
#[derive(Debug)]
pub struct AsyncEncoder<'c, T, M = Manager> {
    client: &'c mut AsyncClient<T, M>,
    node: NodeId,
    model: Model,
}

impl<'c, T: AsyncTransport, M: AnyManager> AsyncEncoder<'c, T, M> {
    /// Finds out what `node` is, by reading alone.
    ///
    /// An encoder names profile 406 in 1000h. A node that names none passes if it has a position
    /// and a resolution.
    pub async fn identify(
        client: &'c mut AsyncClient<T, M>,
        node: NodeId,
    ) -> Result<Self, Error<T::Error>> {
        let mut encoder = Self::new(client, node, Model::Generic);
        let device_type: u32 = encoder.read(DEVICE_TYPE).await?;
        if device_type as u16 == PROFILE {
            let vendor: Option<u32> = encoder.read_if_there(VENDOR_ID).await?;
            let product: Option<u32> = encoder.read_if_there(PRODUCT_CODE).await?;
            if Fenacom::has_identity(vendor, product) {
                encoder.model = Model::Fenacom;
            }
        } else if device_type as u16 != 0
            || encoder.read_if_there(Fenacom::POSITION).await?.is_none()
            || encoder
                .read_if_there(Fenacom::STEPS_PER_TURN)
                .await?
                .is_none()
        {
            return Err(Error::NotAnEncoder { node, device_type });
        }
        Ok(encoder)
    }

    /// The model that [`identify`](Self::identify) finds, or `None` if `node` is another device.
    #[doc(alias = "recognize")]
    pub async fn recognise(
        client: &mut AsyncClient<T, M>,
        node: NodeId,
    ) -> Result<Option<Model>, client::Error<T::Error>> {
        match AsyncEncoder::identify(client, node).await {
            Ok(encoder) => Ok(Some(encoder.model)),
            Err(Error::Client(error)) if error.abort_code().is_none() => Err(error),
            Err(_) => Ok(None),
        }
    }

    /// Takes `node` to be this model, without asking it.
    pub const fn new(client: &'c mut AsyncClient<T, M>, node: NodeId, model: Model) -> Self {
        Self {
            client,
            node,
            model,
        }
    }

    /// The node-ID. It follows the encoder through a change.
    pub const fn node_id(&self) -> NodeId {
        self.node
    }

    /// The model.
    pub const fn model(&self) -> Model {
        self.model
    }

    /// The client, for SYNC, supervision and events.
    pub const fn client(&mut self) -> &mut AsyncClient<T, M> {
        self.client
    }

    async fn read<V: ObjectValue, A: Readable>(
        &mut self,
        key: Key<V, A>,
    ) -> Result<V, Error<T::Error>> {
        Ok(self.client.read(self.node, key).await?)
    }

    /// Takes any refusal as the lack of the object: makers differ in the code that they use.
    async fn read_if_there<V: ObjectValue, A: Readable>(
        &mut self,
        key: Key<V, A>,
    ) -> Result<Option<V>, Error<T::Error>> {
        match self.read(key).await {
            Err(error) if error.abort_code().is_some() => Ok(None),
            result => result.map(Some),
        }
    }

    async fn write<V: ObjectValue, A: Writable>(
        &mut self,
        key: Key<V, A>,
        value: V,
    ) -> Result<(), Error<T::Error>> {
        Ok(self.client.write(self.node, key, value).await?)
    }

    fn require_fenacom(&self) -> Result<(), Error<T::Error>> {
        (self.model == Model::Fenacom)
            .then_some(())
            .ok_or(Error::NotFenacom(self.node))
    }
}
