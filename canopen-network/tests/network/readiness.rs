//! A node is reported started and ready only when it is.

use canopen_network::{
    NetworkOptions,
    proto::{
        Frame,
        nmt::{Command, State, Target},
    },
};

use crate::{flawed::Flawed, rig::*};

const START: &str = "000#0105";

fn planned() -> NetworkOptions {
    NetworkOptions::new().with_node(cyclic(DRIVE))
}

#[test]
fn after_a_reset_a_node_is_ready_when_it_runs_again() {
    run(planned(), &[5], async |rig, devices| {
        let node = rig.network.node_at(DRIVE);
        for (command, target) in [
            (Command::ResetNode, DRIVE.into()),
            (Command::ResetCommunication, Target::All),
        ] {
            node.ready().await.unwrap();
            rig.bus.start_trace();
            rig.network.nmt(command, target).await.unwrap();
            node.ready().await.unwrap();
            assert!(rig.frames().contains(&START.into()));
            assert_eq!(devices[0].borrow().state(), State::Operational);
        }
    });
}

#[test]
fn after_a_reset_an_unplanned_node_is_ready_at_its_boot_up() {
    run(NetworkOptions::new(), &[5], async |rig, _| {
        rig.bus.start_trace();
        rig.network.nmt(Command::ResetNode, DRIVE).await.unwrap();
        rig.network.node_at(DRIVE).ready().await.unwrap();
        assert_eq!(rig.frames(), ["000#8105", "705#00"]);
    });
}

#[test]
fn a_lost_start_is_repeated() {
    run(planned(), &[], async |rig, _| {
        Flawed::attach(&rig, START, None, 1);
        until(&mut rig.network.events(), "node 5: started").await;
        assert_eq!(rig.network.state(DRIVE), Some(State::Operational));
    });
}

#[test]
fn a_node_that_follows_no_start_is_reported_and_can_be_started_later() {
    run(planned(), &[], async |rig, _| {
        let (mut events, node) = (rig.network.events(), rig.network.node_at(DRIVE));
        let left = Flawed::attach(&rig, START, None, 4);
        until(&mut events, "node 5: does not follow the start command").await;
        rig.sleep(ms(200)).await;
        assert_eq!((left.take(), events.try_next()), (1, None));
        let outputs = node.outputs().set("Controlword", 15);
        let error = outputs.set("Target position", 1).send().unwrap_err();
        assert_eq!(error.to_string(), "node 5 is not running");
        rig.network.nmt(Command::Start, DRIVE).await.unwrap();
        node.ready().await.unwrap();
    });
}

#[test]
fn a_node_that_is_halted_right_after_its_start_is_not_started_again() {
    run(planned(), &[5], async |rig, devices| {
        let is_start = |frame: &Frame| (frame.to_string() == START).then_some(());
        until(&mut rig.network.events(), "node 5: configured").await;
        let mut other = canopen_network::stack::client::AsyncClient::new(rig.bus.port());
        other.wait_for(ms(1), is_start).await.unwrap().unwrap();
        let halt = Command::EnterPreOperational;
        rig.network.nmt(halt, DRIVE).await.unwrap();
        rig.sleep(ms(200)).await;
        assert_eq!(devices[0].borrow().state(), State::PreOperational);
    });
}

#[test]
fn a_pdo_whose_parameters_were_refused_is_read_again() {
    for (refusals, wait) in [(1, 0), (2, 1100), (4, 3100)] {
        let options = NetworkOptions::new().with_sync(ms(50));
        run(options, &[], async move |rig, _| {
            let node = rig.network.node(DRIVE, &*EDS);
            let left = Flawed::attach(&rig, "585#4F001A00", Some("585#80001A0022000008"), 0);
            node.map(canopen_network::PdoMap::tpdo(1, ["Statusword"]))
                .await
                .unwrap();
            left.set(refusals);
            node.write("1800:02", 1).await.unwrap();
            node.ready().await.unwrap();
            rig.network.nmt(Command::Start, DRIVE).await.unwrap();
            rig.sleep(ms(wait + 60)).await;
            let status = node.latest::<u16>("Statusword").unwrap().unwrap();
            assert_eq!((status.value, left.get()), (0x250, 0));
        });
    }
}

#[test]
fn a_pdo_is_read_again_after_a_write_whose_confirmation_was_lost() {
    run(planned(), &[], async |rig, _| {
        let left = Flawed::attach(&rig, "585#60001401", None, 0);
        let node = rig.network.node_at(DRIVE);
        node.ready().await.unwrap();
        left.set(1);
        assert!(node.write("1400:01", 0x8000_0205_u32).await.is_err());
        node.ready().await.unwrap();
        let outputs = node.outputs().set("Controlword", 15);
        let error = outputs.set("Target position", 1).send().unwrap_err();
        assert!(error.to_string().ends_with("is known to carry it"));
    });
}

#[test]
fn ready_fails_when_a_reset_brings_no_boot_up() {
    for options in [planned(), NetworkOptions::new()] {
        run(options, &[], async |rig, _| {
            Flawed::attach(&rig, "000#8105", None, 1);
            let node = rig.network.node_at(DRIVE);
            rig.sleep(ms(5)).await;
            node.ready().await.unwrap();
            rig.network.nmt(Command::ResetNode, DRIVE).await.unwrap();
            let sent_at = rig.bus.now();
            for _ in 0..2 {
                let error = node.ready().await.unwrap_err();
                assert_eq!(error.to_string(), "node 5: no boot-up message in time");
                assert_eq!((rig.bus.now() - sent_at + ms(5)).as_secs(), 10);
            }
            rig.network.nmt(Command::ResetNode, DRIVE).await.unwrap();
            node.ready().await.unwrap();
        });
    }
}
