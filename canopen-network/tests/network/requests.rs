//! Requests of several tasks.

use canopen_network::{
    Error, NetworkOptions, NodeId, od::standard::VENDOR_ID, proto::Address, stack::manager::NodeSet,
};
use tokio::{join, task::spawn_local};

use crate::rig::*;

#[test]
fn requests_to_one_node_queue_in_their_order() {
    run(NetworkOptions::new(), &[5], async |rig, _| {
        let node = rig.network.node(DRIVE, &*EDS);
        let tasks = (0..20u8).map(|task| {
            let node = node.clone();
            spawn_local(async move {
                node.write("Log", vec![task; 30]).await.unwrap();
                node.read::<String>("Device name").await.unwrap()
            })
        });
        for task in tasks.collect::<Vec<_>>() {
            assert_eq!(task.await.unwrap(), "Sample drive");
        }
        assert_eq!(node.read::<Vec<u8>>("Log").await.unwrap(), [19; 30]);
    });
}

#[test]
fn requests_to_different_nodes_run_side_by_side() {
    run(NetworkOptions::new(), &[5], async |rig, _| {
        let start = rig.bus.now();
        let read = async |id| {
            let result = rig
                .network
                .node_at(NodeId::new(id).unwrap())
                .read(VENDOR_ID)
                .await;
            (
                result.map_err(|error| error.to_string()),
                (rig.bus.now() - start).as_millis(),
            )
        };
        let (first, again, other, present) =
            join!(biased; read(100), read(100), read(101), read(5));
        let silent = |id| Err(format!("node {id}, 1018h:01: no reply in time"));
        assert_eq!(
            [first, again, other],
            [(silent(100), 500), (silent(100), 1000), (silent(101), 500)]
        );
        assert_eq!(present, (Ok(0x1234), 0));
    });
}

#[test]
fn a_cancelled_writes_confirmation_does_not_pass_for_the_next() {
    run(NetworkOptions::new(), &[], async |rig, _| {
        let node = rig.network.node(DRIVE, &*EDS);
        rig.bus.start_trace();
        tokio::select! {
            result = node.write("Controlword", 1) => panic!("{result:?}"),
            () = rig.sleep(ms(5)) => {}
        }
        let late = async {
            use canopen_network::stack::Transport;
            rig.sleep(ms(5)).await;
            rig.bus
                .port()
                .send(&"585#6040600000000000".parse().unwrap())
                .unwrap();
        };
        let (second, ()) = join!(node.write("Controlword", 2), late);
        assert!(matches!(second, Err(Error::Request(error)) if error.is_timeout()));
        let trace = rig.frames();
        assert_eq!(
            trace[..4],
            [
                "605#2B40600001000000",
                "605#8040600000000008",
                "585#6040600000000000",
                "605#2B40600002000000"
            ]
        );
    });
}

#[test]
fn a_request_that_is_cancelled_in_the_queue_sends_nothing() {
    run(NetworkOptions::new(), &[], async |rig, _| {
        let node = rig.network.node(ABSENT, &*EDS);
        rig.bus.start_trace();
        let cancelled = async {
            rig.sleep(ms(1)).await;
            tokio::select! {
                result = node.write("Controlword", 1) => panic!("{result:?}"),
                () = rig.sleep(ms(5)) => {}
            }
        };
        assert!(join!(node.read::<u16>("Statusword"), cancelled).0.is_err());
        rig.sleep(ms(5)).await;
        let trace = rig.frames();
        assert_eq!(trace, ["664#4041600000000000", "664#8041600000000405"]);
    });
}

#[test]
fn a_scan_and_a_join_share_the_nodes_with_other_tasks() {
    run(
        NetworkOptions::new().with_timeout(ms(50)),
        &[5, 6],
        async |rig, _| {
            let (mut scanning, mut joining) = (rig.network.client(), rig.network.client());
            let ids = [DRIVE, NodeId::of::<6>()];
            let names = async {
                for id in [ids, ids, ids].concat() {
                    assert_eq!(
                        rig.network
                            .node(id, &*EDS)
                            .read::<String>("Device name")
                            .await
                            .unwrap(),
                        "Sample drive"
                    );
                }
            };
            let infos = joining.join_all(ids, async |client, id| {
                client.node_info(id).await.unwrap().name.unwrap()
            });
            let (found, infos, ()) = join!(scanning.scan(NodeSet::ALL), infos, names);
            assert_eq!(found.unwrap(), NodeSet::from_iter(ids));
            assert!(
                infos
                    .unwrap()
                    .iter()
                    .all(|name| name.to_string() == "Sample drive")
            );
        },
    );
}

#[test]
fn a_closed_network_fails_requests_and_ends_subscriptions() {
    run(NetworkOptions::new(), &[], async |rig, _| {
        let (node, mut ticks) = (rig.network.node_at(ABSENT), rig.network.ticks());
        let close = async {
            rig.sleep(ms(5)).await;
            rig.network.close().await.unwrap();
        };
        let (waiting, tick, ()) = join!(node.read(VENDOR_ID), ticks.next(), close);
        assert_eq!(
            (waiting.unwrap_err().to_string().as_str(), tick),
            ("the network is closed", None)
        );
        assert!(matches!(node.read(VENDOR_ID).await, Err(Error::Bus(_))));
        assert!(node.ready().await.is_err() && rig.network.ticks().next().await.is_none());
    });
}

#[test]
fn joins_that_take_the_same_nodes_in_another_order_do_not_stall_each_other() {
    run(NetworkOptions::new(), &[5, 6], async |rig, _| {
        let (start, log) = (rig.bus.now(), Address::new(0x2001, 0));
        let write = async |ids: [NodeId; 2]| {
            let mut client = rig.network.client();
            let writes = client.join_all(ids, async |client, id| {
                client.write_bytes(id, log, &[1; 70]).await
            });
            assert_eq!(writes.await.unwrap(), [Ok(()), Ok(())]);
        };
        let other = NodeId::of::<6>();
        join!(write([DRIVE, other]), write([other, DRIVE]));
        let took = rig.bus.now() - start;
        assert!(took < ms(50), "{took:?}");
    });
}

#[test]
fn a_confirmation_after_its_timeout_does_not_pass_for_the_next_write() {
    run(NetworkOptions::new(), &[], async |rig, _| {
        let node = rig.network.node(DRIVE, &*EDS);
        let late = async {
            use canopen_network::stack::Transport;
            rig.sleep(ms(510)).await;
            let confirmation = "585#6040600000000000".parse().unwrap();
            rig.bus.port().send(&confirmation).unwrap();
        };
        let write = |value| node.write("Controlword", value);
        let (first, second, ()) = join!(biased; write(1), write(2), late);
        for result in [first, second] {
            assert!(matches!(result, Err(Error::Request(error)) if error.is_timeout()));
        }
    });
}
