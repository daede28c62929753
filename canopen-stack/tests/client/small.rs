//! A client with small tables.

use canopen_od::standard::VENDOR_ID;
use canopen_proto::NodeId;
use canopen_stack::{
    AsyncTransport,
    client::{AsyncClient, Client, Error, Lane},
    manager::{AnyManager, CapacityError, Manager, Supervision},
};

use crate::{bus::*, nodes::*};

type Small = Manager<2, 8, 4, 0>;

async fn watch<T: AsyncTransport, M: AnyManager>(
    client: &mut AsyncClient<T, M>,
    node: NodeId,
) -> Result<(), Error<T::Error>> {
    client.read(node, VENDOR_ID).await?;
    Ok(client
        .manager_mut()
        .supervise(node, Supervision::Heartbeat { timeout: ms(100) })?)
}

#[test]
fn a_small_client_and_its_lanes_work_within_their_capacities() {
    assert!(size_of::<AsyncClient<Lane<'_>, Small>>() <= 2048);
    let bus = with_nodes((5..=7).map(thermostat).collect()).into_transport();
    let mut client = Client::with_manager(bus, Small::new());
    let results = client.join(
        async |client| watch(client, NODE).await,
        async |client| watch(client, NodeId::of::<6>()).await,
    );
    assert_eq!(results, Ok((Ok(()), Ok(()))));
    assert_eq!(
        client.run(async |client| watch(client, NodeId::of::<7>()).await),
        Err(CapacityError::Nodes.into())
    );
}
