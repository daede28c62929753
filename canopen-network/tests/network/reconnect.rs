//! A bus that is lost, and comes back.

use std::{future::poll_fn, pin::pin, task::Poll};

use canopen_network::{
    NetworkOptions, block_on,
    io::{bus::BusErrorKind, virtual_bus::Faults},
    od::standard::VENDOR_ID,
    proto::{Address, nmt::State},
    stack::{
        client::{AsyncClient, Lane},
        manager::SdoOptions,
    },
};
use tokio::join;

use crate::{flawed::Flawed, rig::*};

#[test]
fn requests_fail_at_once_and_nothing_from_before_is_sent_after() {
    let plan = cyclic(DRIVE).with_setting("Gain", 2);
    run(
        NetworkOptions::new().with_sync(ms(10)).with_node(plan),
        &[5],
        async |rig, devices| {
            let (node, absent) = (rig.network.node_at(DRIVE), rig.network.node(ABSENT, &*EDS));
            let (mut events, mut client) = (rig.network.events(), rig.network.client());
            let mut status = node.subscribe::<u16>("Statusword").await.unwrap();
            node.ready().await.unwrap();
            let cut = async {
                rig.network.ticks().next().await;
                rig.sleep(ms(1)).await;
                node.outputs()
                    .set("Controlword", 15)
                    .set("Target position", 77)
                    .send()
                    .unwrap();
                rig.is_cut.set(true);
            };
            let (under_way, queued, ()) = join!(
                absent.write("Controlword", 1),
                absent.write("Controlword", 2),
                cut
            );
            let lost_at = rig.bus.now();
            client
                .manager_mut()
                .send("205#0F004D000000".parse().unwrap())
                .unwrap();
            let results = [
                under_way,
                queued,
                node.write("Controlword", 3).await,
                node.outputs().set("Controlword", 4).send(),
                client.sleep(ms(1)).await.map_err(Into::into),
            ];
            assert!(
                results.iter().all(|result| result
                    .as_ref()
                    .is_err_and(|it| it.to_string() == "unplugged")),
                "{results:?}"
            );
            assert!(rig.bus.now() == lost_at && !rig.network.is_connected());
            until(&mut events, "disconnected: unplugged").await;

            devices[0].replace(drive(DRIVE));
            rig.sleep(ms(100)).await;
            assert_eq!(events.try_next(), None);
            while status.try_next().is_some() {}
            rig.bus.start_trace();
            rig.is_cut.set(false);
            until(&mut events, "connected").await;
            until(&mut events, "node 5: started").await;
            assert_eq!(status.next().await.unwrap().value, 0x250);
            client.sleep(ms(50)).await.unwrap();
            let trace = rig.bus.take_trace();
            assert_eq!(
                [Rig::times_of(&trace, "205#"), Rig::times_of(&trace, "664#")],
                [[]; 2]
            );
            assert_eq!(
                (get(&devices[0], 0x2000), rig.network.state(DRIVE)),
                (2f32.to_bits().into(), Some(State::Operational))
            );
            // The target from before the loss does not fill the gap either.
            assert!(node.outputs().set("Controlword", 15).send().is_err());
        },
    );
}

#[test]
fn a_bus_that_cannot_be_opened_fails_the_opening() {
    let folder = tempfile::tempdir().unwrap();
    let missing = format!("slcan:{}", folder.path().join("port").display());
    for (address, kind) in [
        (&*missing, BusErrorKind::NotFound),
        ("can0", BusErrorKind::Address),
    ] {
        let error = block_on(canopen_network::Network::open(address)).unwrap_err();
        assert!(
            matches!(&error, canopen_network::Error::Bus(error) if error.kind() == kind),
            "{error}"
        );
    }
}

#[test]
fn a_frame_that_an_idle_client_held_through_the_loss_is_not_sent() {
    run(NetworkOptions::new(), &[], async |rig, _| {
        let (mut events, mut called) = (rig.network.events(), rig.network.client());
        let (mut dropped, mut blocking) = (rig.network.client(), rig.network.blocking_client());
        let (old, new) = ("205#0F00".parse().unwrap(), "205#0600".parse().unwrap());
        until(&mut events, "connected").await;
        called.manager_mut().send(old).unwrap();
        dropped.manager_mut().send(old).unwrap();
        blocking.manager_mut().send(old).unwrap();
        rig.is_cut.set(true);
        until(&mut events, "disconnected: unplugged").await;
        rig.is_cut.set(false);
        until(&mut events, "connected").await;
        rig.bus.start_trace();
        drop((dropped, blocking));
        called.manager_mut().send(new).unwrap();
        assert!(called.sleep(ms(5)).await.is_err());
        called.sleep(ms(5)).await.unwrap();
        assert_eq!(rig.frames(), ["205#0600"]);
    });
}

#[test]
fn the_failure_of_a_cancelled_call_is_not_given_to_the_next() {
    run(NetworkOptions::new(), &[5], async |rig, _| {
        let (mut events, mut client) = (rig.network.events(), rig.network.client());
        let cut = async {
            rig.sleep(ms(5)).await;
            rig.is_cut.set(true);
            until(&mut events, "disconnected: unplugged").await;
        };
        tokio::select! {
            biased;
            () = cut => {}
            result = client.sleep(ms(100)) => panic!("{result:?}"),
        }
        rig.is_cut.set(false);
        until(&mut events, "connected").await;
        assert_eq!(client.read(DRIVE, VENDOR_ID).await, Ok(0x1234));
    });
}

#[test]
fn a_procedure_that_outlasts_the_loss_sends_no_old_frame_and_is_told() {
    run(NetworkOptions::new(), &[], async |rig, _| {
        let (mut events, mut client) = (rig.network.events(), rig.network.client());
        let client: &mut AsyncClient<_> = &mut client;
        let (old, new) = ("205#0F00".parse().unwrap(), "205#0600".parse().unwrap());
        until(&mut events, "connected").await;
        client.manager_mut().send(old).unwrap();
        rig.is_cut.set(true);
        until(&mut events, "disconnected: unplugged").await;
        rig.is_cut.set(false);
        until(&mut events, "connected").await;
        rig.bus.start_trace();
        assert_eq!(client.flush().await.unwrap_err().to_string(), "unplugged");
        client.manager_mut().send(new).unwrap();
        client.sleep(ms(5)).await.unwrap();
        assert_eq!(rig.frames(), ["205#0600"]);
    });
}

#[test]
fn a_flush_fails_for_a_frame_that_was_dropped_on_its_way() {
    run(NetworkOptions::new(), &[], async |rig, _| {
        let (mut events, mut client) = (rig.network.events(), rig.network.client());
        until(&mut events, "connected").await;
        rig.bus.set_faults(Faults::new(0).full_queue(1.0));
        let frame = "205#0F00".parse().unwrap();
        client.manager_mut().send(frame).unwrap();
        client.sleep(ms(2)).await.unwrap();
        rig.is_cut.set(true);
        until(&mut events, "disconnected: unplugged").await;
        rig.bus.clear_faults();
        rig.is_cut.set(false);
        until(&mut events, "connected").await;
        assert_eq!(client.flush().await.unwrap_err().to_string(), "unplugged");
        assert_eq!(client.flush().await, Ok(()));
    });
}

#[test]
fn a_node_that_accepted_a_block_write_unheard_answers_the_next_request() {
    run(NetworkOptions::new(), &[], async |rig, _| {
        Flawed::attach(&rig, "585#A4", None, 1);
        rig.sleep(ms(5)).await;
        let (mut client, mut events) = (rig.network.client(), rig.network.events());
        let (log, options) = (Address::new(0x2001, 0), SdoOptions::new().with_block(true));
        let cut = async {
            rig.sleep(ms(5)).await;
            rig.is_cut.set(true);
        };
        let (written, ()) = join!(client.write_bytes_with(DRIVE, log, &[1; 60], options), cut);
        assert!(written.is_err());
        until(&mut events, "disconnected: unplugged").await;
        rig.sleep(ms(5)).await;
        rig.is_cut.set(false);
        until(&mut events, "connected").await;
        let vendor = rig.network.node_at(DRIVE).read(VENDOR_ID).await;
        assert_eq!(vendor.unwrap(), 0x1234);
    });
}

#[test]
fn a_join_that_sleeps_through_the_loss_fails_and_sends_no_old_frame() {
    run(NetworkOptions::new(), &[], async |rig, _| {
        let (mut events, mut client) = (rig.network.events(), rig.network.client());
        until(&mut events, "connected").await;
        rig.bus.start_trace();
        let outcome = {
            let mut join = pin!(client.join(
                async |lane| {
                    for frame in ["205#0F00", "206#0F00"] {
                        lane.manager_mut().send(frame.parse().unwrap()).unwrap();
                    }
                    rig.sleep(ms(50)).await;
                },
                async |lane| lane.sleep(ms(1)).await.unwrap(),
            ));
            // Its first turn ends before the loss, and it is not polled again until the return.
            assert!(poll_fn(|context| Poll::Ready(join.as_mut().poll(context).is_pending())).await);
            rig.sleep(ms(5)).await;
            rig.is_cut.set(true);
            until(&mut events, "disconnected: unplugged").await;
            rig.is_cut.set(false);
            until(&mut events, "connected").await;
            join.await
        };
        rig.sleep(ms(5)).await;
        assert_eq!(rig.frames(), [""; 0]);
        assert_eq!(outcome.unwrap_err().to_string(), "unplugged");
        // The dropped frames fail one more call, as any client's do.
        assert!(client.flush().await.is_err());
        rig.bus.start_trace();
        let send = async |lane: &mut AsyncClient<Lane<'_>>| {
            lane.manager_mut().send("205#0600".parse().unwrap())
        };
        assert_eq!(client.join(send, async |_| ()).await, Ok((Ok(()), ())));
        rig.sleep(ms(5)).await;
        assert_eq!(rig.frames(), ["205#0600"]);
    });
}
