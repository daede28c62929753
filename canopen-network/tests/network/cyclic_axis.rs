//! A drive's three cyclic modes over the process image.

use canopen_network::{
    Error, NetworkOptions, NodePlan,
    cia402::{Axis, AxisObjects as Od, Cia402, CyclicMode, DriveNode, SimulatedMotor, State},
    od::Dictionary,
    profile::{CyclicAxis, Profiles},
    stack::device::Node,
};

use crate::rig::*;

type Drive = canopen_network::io::virtual_bus::Attached<DriveNode<Cia402, SimulatedMotor>>;

/// Runs a test on a drive at place 700 with stale targets and offsets, and a fresh axis.
fn with_axis(mode: CyclicMode, test: impl AsyncFnOnce(&Rig, &Drive, CyclicAxis) + 'static) {
    let eds = Profiles::builtin().named("cia402").unwrap().eds().unwrap();
    let plan = NodePlan::described(DRIVE, &eds).with_heartbeat(ms(20));
    let plan = CyclicAxis::plan(plan, Axis::FIRST, mode, ms(1));
    let options = NetworkOptions::new().with_sync(ms(1)).with_node(plan);
    run(options, &[], async move |rig, _| {
        let mut motor = SimulatedMotor::new();
        motor.set_place(700);
        let drive = (rig.bus).attach(DriveNode::new(Node::new(DRIVE, Cia402::default()), [motor]));
        let node = rig.network.node_at(DRIVE);
        node.ready().await.unwrap();
        for key in [
            Od::TARGET_POSITION,
            Od::TARGET_VELOCITY,
            Od::POSITION_OFFSET,
            Od::VELOCITY_OFFSET,
        ] {
            node.write(key, 5000).await.unwrap();
        }
        for key in [Od::TARGET_TORQUE, Od::TORQUE_OFFSET] {
            node.write(key, 500).await.unwrap();
        }
        let axis = CyclicAxis::prepare(node, Axis::FIRST, mode).await;
        test(&rig, &drive, axis.unwrap()).await;
    });
}

/// The outcome of the last of 50 steps.
async fn steps(rig: &Rig, axis: &mut CyclicAxis, set_point: i32) -> Result<bool, Error> {
    let (mut ticks, mut outcome) = (rig.network.ticks(), Ok(false));
    for _ in 0..50 {
        ticks.next().await;
        outcome = axis.step(|_| set_point);
    }
    outcome
}

fn motion(drive: &Drive) -> (i64, f64) {
    let drive = drive.borrow();
    (drive.motors()[0].place(), drive.motors()[0].velocity())
}

#[test]
fn a_networks_client_moves_an_axis_by_pdo() {
    use canopen_network::{PdoMap, cia402::AsyncDrive, proto::Address};
    let eds = Profiles::builtin().named("cia402").unwrap().eds().unwrap();
    let inputs: [Address; 2] = [Od::STATUSWORD.into(), Od::POSITION.into()];
    let plan = NodePlan::described(DRIVE, &eds).with_pdo(PdoMap::tpdo(3, inputs));
    let options = NetworkOptions::new().with_sync(ms(5)).with_node(plan);
    run(options, &[], async move |rig, _| {
        let node = Node::new(DRIVE, Cia402::default());
        let drive = rig
            .bus
            .attach(DriveNode::new(node, [SimulatedMotor::new()]));
        rig.network.node_at(DRIVE).ready().await.unwrap();
        let mut client = rig.network.client();
        let mut axis = AsyncDrive::identify(&mut client, DRIVE).await.unwrap();
        axis.use_pdos().await.unwrap();
        rig.bus.start_trace();
        fn sendable<F: Send>(future: F) -> F {
            future
        }
        sendable(axis.enable()).await.unwrap();
        sendable(axis.move_to(900)).await.unwrap();
        assert_eq!(motion(&drive), (900, 0.0));
        sendable(axis.disable()).await.unwrap();
        let is_sdo = |frame: &String| frame.starts_with('6');
        let frames = rig.bus.take_trace().into_iter().map(|it| it.1.to_string());
        assert_eq!(frames.filter(is_sdo).count(), 0);
    });
}

#[test]
fn each_mode_enables_at_rest_follows_and_stops_when_dropped() {
    for (mode, rest, velocity) in [
        (CyclicMode::Position, 700, 0.0),
        (CyclicMode::Velocity, 0, -90.0),
        (CyclicMode::Torque, 0, -900.0),
    ] {
        with_axis(mode, async move |rig, drive, mut axis| {
            assert!(steps(rig, &mut axis, rest).await.unwrap());
            assert_eq!(motion(drive), (700, 0.0), "{mode:?}");
            assert!(steps(rig, &mut axis, -90).await.unwrap());
            assert!(motion(drive).0 < 700 && motion(drive).1 == velocity);
            drop(axis);
            rig.sleep(ms(10)).await;
            assert_eq!(drive.borrow().states(), [State::SwitchOnDisabled]);
        });
    }
}

#[test]
fn a_torque_beyond_16_bits_stops_the_axis() {
    with_axis(CyclicMode::Torque, async |rig, drive, mut axis| {
        steps(rig, &mut axis, 50).await.unwrap();
        assert!(steps(rig, &mut axis, 0x1_0032).await.is_err());
        assert_eq!(drive.borrow().states(), [State::SwitchOnDisabled]);
    });
}

#[test]
fn an_enabled_axis_keeps_its_offset_and_is_refused() {
    with_axis(CyclicMode::Velocity, async |rig, drive, mut axis| {
        steps(rig, &mut axis, 0).await.unwrap();
        let node = rig.network.node_at(DRIVE);
        node.write(Od::VELOCITY_OFFSET, 9).await.unwrap();
        let second = CyclicAxis::prepare(node, Axis::FIRST, CyclicMode::Velocity).await;
        assert!(matches!(second, Err(Error::Invalid { .. })));
        assert_eq!(
            drive.borrow().node().objects().read(Od::VELOCITY_OFFSET),
            Ok(9)
        );
    });
}

#[test]
fn a_rebooted_axis_is_not_enabled_again() {
    with_axis(CyclicMode::Velocity, async |rig, drive, mut axis| {
        steps(rig, &mut axis, 90).await.unwrap();
        rig.bus.send("000#8105");
        for _ in 0..5 {
            assert!(steps(rig, &mut axis, 90).await.is_err());
        }
        assert_eq!(drive.borrow().states(), [State::SwitchOnDisabled]);
    });
}

/// The drive does not watch its manager, and so runs on while the bus is away.
#[test]
fn an_axis_is_stopped_when_a_lost_bus_is_back() {
    with_axis(CyclicMode::Velocity, async |rig, drive, mut axis| {
        steps(rig, &mut axis, 90).await.unwrap();
        rig.is_cut.set(true);
        rig.sleep(ms(200)).await;
        assert!(axis.step(|_| 90).is_err());
        rig.is_cut.set(false);
        rig.network.node_at(DRIVE).ready().await.unwrap();
        assert!(steps(rig, &mut axis, 90).await.is_err());
        assert_eq!(motion(drive).1, 0.0);
    });
}
