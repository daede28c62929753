//! Telling the models apart, by reading alone.

use canopen_od::{
    Key, ObjectValue,
    access::ReadOnly,
    standard::{PRODUCT_CODE, VENDOR_ID},
};
use canopen_proto::NodeId;
use canopen_stack::{
    AsyncTransport,
    client::{self, AsyncClient},
    manager::AnyManager,
};

use super::{AsyncMeter, Error};
use crate::{
    Model,
    dictionary::{PRODUCT, VENDOR},
};

/// The value, or `None` if the node refuses it or has something else there.
async fn probe<T: AsyncTransport, M: AnyManager, V: ObjectValue>(
    client: &mut AsyncClient<T, M>,
    node: NodeId,
    key: Key<V, ReadOnly>,
) -> Result<Option<V>, client::Error<T::Error>> {
    match client.read(node, key).await {
        Err(client::Error::Value { .. }) => Ok(None),
        Err(error) if error.abort_code().is_some() => Ok(None),
        result => result.map(Some),
    }
}

/// The model whose arrays and records are as long as the node's.
pub(super) async fn by_shape<T: AsyncTransport, M: AnyManager>(
    client: &mut AsyncClient<T, M>,
    node: NodeId,
) -> Result<Option<Model>, client::Error<T::Error>> {
    let mut shape: [Option<u8>; 4] = [None; 4];
    for (len, index) in shape.iter_mut().zip([0x3200, 0x3208, 0x3209, 0x320A]) {
        *len = probe(client, node, Key::new(index, 0)).await?;
        if len.is_none() {
            break;
        }
    }
    Ok(match shape {
        [Some(4), Some(4), Some(4), Some(2)] => Some(Model::Pm3133),
        [Some(2), Some(2), Some(2), Some(3)] => Some(Model::Pm3112),
        [Some(4), Some(4), Some(2), Some(3)] => Some(Model::Pm3114),
        _ => None,
    })
}

impl<'c, T: AsyncTransport, M: AnyManager> AsyncMeter<'c, T, M> {
    /// The node's model, or `None` if it is another device. Nothing is written.
    ///
    /// A PM-3133 has a product code. A PM-311x has none, and is known by its dictionary's shape.
    #[doc(alias = "recognize")]
    pub async fn recognise(
        client: &mut AsyncClient<T, M>,
        node: NodeId,
    ) -> Result<Option<Model>, client::Error<T::Error>> {
        // The PM-311x manual leaves the vendor-ID open, so the unassigned one passes too.
        let Some(vendor @ (VENDOR | 0)) = probe(client, node, VENDOR_ID).await? else {
            return Ok(None);
        };
        Ok(match (vendor, probe(client, node, PRODUCT_CODE).await?) {
            (VENDOR, Some(PRODUCT)) => Some(Model::Pm3133),
            (_, None) => (by_shape(client, node).await?).filter(|&model| model != Model::Pm3133),
            _ => None,
        })
    }

    /// The meter at `node`, whose model is found as by [`recognise`](Self::recognise).
    pub async fn identify(
        client: &'c mut AsyncClient<T, M>,
        node: NodeId,
    ) -> Result<Self, Error<T::Error>> {
        let model: Option<Model> = Self::recognise(client, node).await?;
        Ok(Self::new(
            client,
            node,
            model.ok_or(Error::NotAMeter(node))?,
        ))
    }
}
