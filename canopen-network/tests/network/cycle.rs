//! SYNC, the process image and subscriptions.

use canopen_network::{
    NetworkOptions, NodeId, PdoMap,
    proto::{Address, nmt::Command},
    stack::{Transport, manager::SdoOptions},
};
use tokio::task::spawn_local;

use crate::rig::*;

fn options(period: u64) -> NetworkOptions {
    NetworkOptions::new()
        .with_sync(ms(period))
        .with_node(cyclic(DRIVE))
}

#[test]
fn a_1_ms_cycle_misses_no_beat_while_other_tasks_time_out_and_move_blocks() {
    cycle_under_load(4, ms(5) / 4);
    // A node that sends a whole block keeps another's heartbeat in its only mailbox.
    cycle_under_load(127, ms(20));
}

fn cycle_under_load(block_size: u8, oldest_input: std::time::Duration) {
    run(options(1), &[5, 6, 7], async move |rig, devices| {
        let node = rig.network.node_at(DRIVE);
        node.ready().await.unwrap();
        let absent = (100..110).map(|id| {
            let node = rig.network.node(NodeId::new(id).unwrap(), &*EDS);
            spawn_local(async move { assert!(node.read::<u16>("Statusword").await.is_err()) })
        });
        let blocks = [6, 7].map(|id| {
            let (mut client, id) = (rig.network.client(), NodeId::new(id).unwrap());
            spawn_local(async move {
                let (log, block, value) = (
                    Address::new(0x2001, 0),
                    SdoOptions::new().with_block_size(block_size),
                    [id.get(); 2000],
                );
                client
                    .write_bytes_with(id, log, &value, block)
                    .await
                    .unwrap();
                assert_eq!(client.read_vec(id, log, block).await.unwrap(), value);
            })
        });
        let tasks: Vec<_> = absent.chain(blocks).collect();
        let mut ticks = rig.network.ticks();
        rig.bus.start_trace();
        for cycle in 0..1000 {
            assert_eq!(ticks.next().await.unwrap().missed, 0);
            node.outputs()
                .set("Controlword", 15)
                .set("Target position", cycle)
                .send()
                .unwrap();
            assert!(
                cycle < 2
                    || node
                        .latest::<i32>("Position actual value")
                        .unwrap()
                        .unwrap()
                        .age
                        < oldest_input
            );
        }
        for task in tasks {
            assert!(task.is_finished());
            task.await.unwrap();
        }
        rig.sleep(ms(3)).await;
        let trace = rig.bus.take_trace();
        let syncs = Rig::times_of(&trace, "080#");
        // At most the one frame that is on the wire goes first.
        let off_beat = syncs
            .iter()
            .map(|at| at % 1000)
            .filter(|late| !(40..=55 + 135).contains(late));
        assert_eq!(off_beat.collect::<Vec<_>>(), []);
        assert!(
            syncs.len() >= 1000
                && syncs
                    .windows(2)
                    .all(|pair| pair[1] / 1000 == pair[0] / 1000 + 1)
        );
        assert_eq!(
            (
                Rig::times_of(&trace, "205#").len(),
                get(&devices[0], 0x607A)
            ),
            (1000, 999)
        );
    });
}

#[test]
fn a_cycle_that_leaves_no_room_does_not_starve_requests() {
    let options = NetworkOptions::new().with_sync(ms(1) / 8);
    run(options, &[5], async |rig, _| {
        assert_eq!(
            rig.network
                .node(DRIVE, &*EDS)
                .read::<u16>("Statusword")
                .await
                .unwrap(),
            0x250
        );
    });
}

#[test]
fn block_writes_leave_room_for_heartbeats() {
    run(
        NetworkOptions::new().with_node(cyclic(DRIVE)),
        &[5, 6, 7],
        async |rig, _| {
            rig.network.node_at(DRIVE).ready().await.unwrap();
            let write = async |id| {
                let (log, block) = (Address::new(0x2001, 0), SdoOptions::new().with_block(true));
                rig.network
                    .client()
                    .write_bytes_with(id, log, &[1; 4000], block)
                    .await
                    .unwrap();
            };
            rig.bus.start_trace();
            tokio::join!(write(NodeId::of::<6>()), write(NodeId::of::<7>()));
            let beats = Rig::times_of(&rig.bus.take_trace(), "705#");
            assert!(
                beats.len() > 5 && beats.windows(2).all(|pair| pair[1] - pair[0] < 21_000),
                "{beats:?}"
            );
        },
    );
}

#[test]
fn outputs_leave_once_after_the_next_sync_and_none_is_invented() {
    run(options(10), &[5], async |rig, _| {
        let node = rig.network.node_at(DRIVE);
        let refusal =
            |outputs: canopen_network::Outputs<'_>| outputs.send().unwrap_err().to_string();
        assert_eq!(
            refusal(node.outputs().set("Controlword", 6)),
            "node 5 is not running"
        );
        node.ready().await.unwrap();
        assert!(
            refusal(node.outputs().set("Controlword", 6))
                .starts_with("node 5, 607Ah:00: it shares an RPDO")
        );
        assert_eq!(
            refusal(node.outputs().set("Gain", 6)),
            "node 5, 2000h:00: no RPDO is known to carry it"
        );
        assert!(
            refusal(
                node.outputs()
                    .set("Controlword", -1)
                    .set("Target position", 0)
            )
            .contains("out of range")
        );
        rig.network.ticks().next().await;
        rig.sleep(ms(1)).await;
        rig.bus.start_trace();
        node.outputs()
            .set("Controlword", 6)
            .set("Target position", -2)
            .send()
            .unwrap();
        node.outputs().set("Controlword", 7).send().unwrap();
        rig.sleep(ms(25)).await;
        let trace = rig
            .bus
            .take_trace()
            .into_iter()
            .map(|(_, frame)| frame.to_string());
        let ours: Vec<_> = trace
            .filter(|frame| frame.starts_with(['0', '2']))
            .collect();
        assert_eq!(ours, ["080#", "205#0700FEFFFFFF", "080#"]);
    });
}

#[test]
fn a_slow_subscriber_learns_what_it_missed_and_holds_up_nobody() {
    run(options(1), &[5], async |rig, _| {
        let node = rig.network.node_at(DRIVE);
        node.ready().await.unwrap();
        let mut slow = node
            .subscribe::<i64>("Position actual value")
            .await
            .unwrap();
        let mut quick = node.subscribe::<u16>("Statusword").await.unwrap();
        let mut ticks = rig.network.ticks();
        for _ in 0..1100 {
            let update = quick.next().await.unwrap();
            assert_eq!((update.value, update.missed), (0x250, 0));
        }
        let updates: Vec<_> = std::iter::from_fn(|| slow.try_next()).collect();
        assert_eq!(
            (
                updates.len(),
                updates[0].missed,
                updates[1].missed,
                updates[0].value
            ),
            (1024, 76, 0, -7)
        );
        assert!(ticks.try_next().unwrap().missed >= 1098 && ticks.try_next().is_none());
    });
}

#[test]
fn the_image_keeps_a_lost_nodes_value_with_its_age() {
    run(options(10), &[5], async |rig, devices| {
        let (node, mut events) = (rig.network.node_at(DRIVE), rig.network.events());
        node.subscribe::<u16>("Statusword")
            .await
            .unwrap()
            .next()
            .await;
        devices[0].power_off();
        until(&mut events, "node 5: lost").await;
        let latest = node.latest::<u16>("Statusword").unwrap().unwrap();
        assert!(latest.value == 0x250 && latest.age >= ms(30), "{latest:?}");
        assert_eq!(rig.network.state(DRIVE), None);
        assert!(
            node.outputs()
                .set("Controlword", 6)
                .set("Target position", 0)
                .send()
                .is_err()
        );
    });
}

#[test]
fn a_node_that_has_left_operational_takes_no_outputs() {
    run(options(10), &[5], async |rig, _| {
        let (node, mut events) = (rig.network.node_at(DRIVE), rig.network.events());
        node.ready().await.unwrap();
        rig.sleep(ms(50)).await;
        node.outputs()
            .set("Controlword", 15)
            .set("Target position", 1)
            .send()
            .unwrap();
        rig.network.nmt(Command::Stop, DRIVE).await.unwrap();
        until(&mut events, "node 5: now stopped").await;
        let refusal = || node.outputs().set("Controlword", 15).send().unwrap_err();
        assert!(matches!(
            refusal(),
            canopen_network::Error::NotRunning(DRIVE)
        ));
        rig.network.nmt(Command::Start, DRIVE).await.unwrap();
        until(&mut events, "node 5: now operational").await;
        assert!(matches!(refusal(), canopen_network::Error::Unset { .. }));
    });
}

#[test]
fn a_mapping_that_changes_is_read_again_and_never_misread() {
    run(
        NetworkOptions::new().with_sync(ms(5)),
        &[5],
        async |rig, devices| {
            let node = rig.network.node(DRIVE, &*EDS);
            let unmapped = node
                .subscribe::<i32>("Position actual value")
                .await
                .unwrap_err();
            assert_eq!(
                unmapped.to_string(),
                "node 5, 6064h:00: no TPDO is known to carry it"
            );
            let mut status = node.subscribe::<u16>("Statusword").await.unwrap();
            node.map(PdoMap::tpdo(1, ["Position actual value", "Statusword"]))
                .await
                .unwrap();
            node.map(PdoMap::rpdo(1, ["Target position"]).on_change())
                .await
                .unwrap();
            rig.network.nmt(Command::Start, DRIVE).await.unwrap();
            assert_eq!(status.next().await.unwrap().value, 0x250);
            assert_eq!(
                node.latest::<i32>("Position actual value")
                    .unwrap()
                    .unwrap()
                    .value,
                -7
            );

            // Its default RPDO would take the target for a controlword.
            node.outputs().set("Target position", 15).send().unwrap();
            devices[0].replace(drive(DRIVE));
            set(&devices[0], 0x6041, 0x237);
            rig.sleep(ms(1)).await;
            node.ready().await.unwrap();
            rig.network.nmt(Command::Start, DRIVE).await.unwrap();
            assert_eq!(status.next().await.unwrap().value, 0x237);
            assert!(node.outputs().set("Target position", 15).send().is_err());

            // Behind the node's back.
            let mut client = rig.network.client();
            let (direction, first) = (
                canopen_network::proto::pdo::Direction::Receive,
                canopen_network::proto::pdo::PdoNumber::of::<1>(),
            );
            let mut rpdo = client
                .read_pdo(DRIVE, direction, first)
                .await
                .unwrap()
                .unwrap();
            client
                .remap_pdo(
                    &mut rpdo,
                    &[canopen_network::proto::pdo::Mapping::from_raw(0x607A_0020)],
                )
                .await
                .unwrap();
            assert!(node.outputs().set("Controlword", 15).send().is_err());
            node.ready().await.unwrap();
            node.outputs().set("Target position", 9).send().unwrap();
            rig.sleep(ms(20)).await;
            assert_eq!((get(&devices[0], 0x6040), get(&devices[0], 0x607A)), (0, 9));
        },
    );
}

#[test]
fn emergencies_short_pdos_and_anothers_sync_are_reported() {
    run(
        NetworkOptions::new().with_node(cyclic(DRIVE)),
        &[5],
        async |rig, _| {
            rig.network.node_at(DRIVE).ready().await.unwrap();
            let (mut emergencies, mut events, mut ticks) = (
                rig.network.emergencies(),
                rig.network.events(),
                rig.network.ticks(),
            );
            for frame in ["085#1023010000000000", "185#01", "080#"] {
                rig.bus.port().send(&frame.parse().unwrap()).unwrap();
            }
            let (node, emcy) = emergencies.next().await.unwrap().value;
            assert!(node == DRIVE && emcy.to_string().contains("2310h"));
            until(&mut events, "node 5, TPDO 1: the frame has 1 of 6 bytes").await;
            assert_eq!(ticks.next().await.unwrap().value, 1);
        },
    );
}

#[test]
fn a_node_that_returns_from_being_lost_takes_outputs_again() {
    run(options(10), &[5], async |rig, devices| {
        let (node, mut events) = (rig.network.node_at(DRIVE), rig.network.events());
        node.ready().await.unwrap();
        devices[0].bus_off(ms(100));
        until(&mut events, "node 5: lost").await;
        while rig.network.state(DRIVE).is_none() {
            events.next().await;
        }
        // Many devices send a heartbeat as soon as the boot-up has made them pre-operational.
        rig.bus.port().send(&"705#7F".parse().unwrap()).unwrap();
        node.ready().await.unwrap();
        for wait in [0, 200] {
            rig.sleep(ms(wait)).await;
            let outputs = node.outputs().set("Controlword", 6);
            outputs.set("Target position", 0).send().unwrap();
        }
    });
}
