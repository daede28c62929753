use canopen_od::standard;
use canopen_proto::{NodeId, nmt::State};
use canopen_stack::{
    AsyncTransport,
    client::{AsyncClient, Error, ExpectedNode, Network},
    manager::{Event, IdentityFilter, NodeSet, Supervision, SyncProducer},
};

use crate::{bus::*, nodes::*};

const OTHER: NodeId = NodeId::of::<6>();

async fn round_trip<T: AsyncTransport>(
    client: &mut AsyncClient<T>,
    node: NodeId,
) -> Result<bool, Error<T::Error>> {
    let value = pattern(700, node.get());
    client.write_bytes(node, OBJECT, &value).await?;
    Ok(client.read_bytes(node, OBJECT, &mut [0; 1000]).await? == value)
}

fn yielding(ids: &[u8]) -> AsyncClient<Yielding> {
    AsyncClient::new(Yielding(
        with_nodes(ids.iter().map(|&id| thermostat(id)).collect()).into_transport(),
    ))
}

#[test]
fn two_procedures_take_as_long_as_one() {
    let mut client = with_nodes(vec![thermostat(5), thermostat(6)]);
    let start = client.now();
    assert_eq!(
        client.run(async |client| round_trip(client, NODE).await),
        Ok(true)
    );
    let (alone, start) = (client.now() - start, client.now());
    let results = client.join(
        async |client| round_trip(client, NODE).await,
        async |client| round_trip(client, OTHER).await,
    );
    assert_eq!(results, Ok((Ok(true), Ok(true))));
    assert_eq!(client.now() - start, alone);
}

#[test]
fn the_host_keeps_its_duties_and_does_those_of_the_lanes() {
    let mut client = with_nodes(vec![thermostat(5)]);
    client
        .manager_mut()
        .set_sync(Some(SyncProducer::new(ms(200))));
    let guarding = Supervision::Guarding {
        period: ms(300),
        factor: 2,
    };
    let (_, absent) = client
        .join(
            async |client| client.manager_mut().supervise(NODE, guarding).unwrap(),
            async |client| client.read(OTHER, standard::VENDOR_ID).await,
        )
        .unwrap();
    assert!(absent.unwrap_err().is_timeout());
    assert_eq!(client.transport().times_of("080#"), [1, 201, 401]);
    assert_eq!(
        client.next_event(ms(200)),
        Ok(Some(Event::Seen {
            node: NODE,
            state: State::PreOperational
        }))
    );
    client.sleep(ms(200)).unwrap();
    assert_eq!(client.transport().times_of("705#R1"), [1, 301, 601]);
}

#[test]
fn a_procedure_may_await_other_things_and_join_again() {
    let mut client = yielding(&[5, 6]);
    let results = finish(client.join(
        async |client| {
            yield_once().await;
            client.read(NODE, Thermostat::SETPOINT).await
        },
        async |client| {
            client
                .join(
                    async |client| round_trip(client, OTHER).await,
                    async |client| client.sleep(ms(5)).await,
                )
                .await
        },
    ));
    assert_eq!(results, Ok((Ok(21), Ok((Ok(true), Ok(()))))));
}

#[test]
fn a_dropped_join_aborts_its_transfers() {
    let mut client = yielding(&[5, 6]);
    let join = client.join(
        async |client| round_trip(client, NODE).await,
        async |client| round_trip(client, OTHER).await,
    );
    assert!(poll_up_to(20, join).is_none());
    finish(client.flush()).unwrap();
    let sent = client.transport().0.sent_frames();
    assert_eq!(
        sent[sent.len() - 2..],
        ["605#8000200000000008", "606#8000200000000008"]
    );
    assert_eq!(finish(round_trip(&mut client, NODE)), Ok(true));
}

#[test]
fn a_dead_bus_ends_the_join() {
    let mut client = with_nodes(vec![]);
    client.transport_mut().down = true;
    let result = client.join(async |client| round_trip(client, NODE).await, async |_| ());
    assert_eq!(result, Err(Error::Transport("bus-off")));
}

/// As `tokio::spawn` demands.
fn spawn<R: Send + 'static>(future: impl Future<Output = R> + Send + 'static) -> R {
    std::thread::spawn(|| finish(future)).join().unwrap()
}

#[test]
fn futures_can_move_to_another_thread() {
    let mut client = yielding(&[5, 6]);
    let results = spawn(async move {
        assert_eq!(client.scan(NodeSet::ALL).await?.len(), 2);
        assert_eq!(
            client
                .lss_assign(IdentityFilter::ANY, false, |_| None)
                .await?,
            0
        );
        client
            .backup(NODE, [OBJECT], &mut [0; 8], |_, value| {
                assert!(value.is_ok())
            })
            .await?;
        let nodes = [ExpectedNode::new(NODE)];
        client.run_network(&mut Network::new(&nodes), ms(1)).await?;
        client
            .join(
                async |client| round_trip(client, NODE).await,
                async |client| client.node_info(OTHER).await.is_ok(),
            )
            .await
    });
    assert_eq!(results, Ok((Ok(true), true)));
}

#[cfg(feature = "alloc")]
#[test]
fn many_procedures_run_at_once_on_another_thread() {
    let mut client = yielding(&[1, 2, 4]);
    let (results, millis) = spawn(async move {
        let nodes: Vec<NodeId> = NodeId::all().take(6).collect();
        let results = client
            .join_all(nodes, async |client, node| round_trip(client, node).await)
            .await;
        (results.unwrap(), client.transport().0.millis())
    });
    let answered: Vec<_> = results.iter().map(|result| *result == Ok(true)).collect();
    assert_eq!(answered, [true, true, false, true, false, false]);
    assert_eq!(millis, 501);
}

#[test]
fn two_procedures_cannot_share_a_node_or_lss() {
    let mut client = with_nodes(vec![thermostat(5)]);
    let shared = client.join(
        async |client| client.read(NODE, standard::VENDOR_ID).await,
        async |client| client.write(NODE, standard::HEARTBEAT_TIME_MS, 1).await,
    );
    assert_eq!(
        shared.unwrap_err().to_string(),
        "node 5, 1017h:00: another transfer is under way"
    );
    client.flush().unwrap();
    assert_eq!(
        client.transport().sent_frames(),
        [
            "605#4018100100000000",
            "605#8018100100000008",
            "605#8017100000000008"
        ]
    );
    assert!(client.read(NODE, standard::HEARTBEAT_TIME_MS).is_ok());
    let shared = client.join(
        async |client| client.lss_identify_unconfigured().await,
        async |client| client.lss_store().await,
    );
    assert_eq!(
        shared.unwrap_err().to_string(),
        "LSS: another command is under way"
    );
}
