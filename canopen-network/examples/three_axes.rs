//! Three axes in cyclic position mode at 1 ms, on a simulated bus of 1 Mbit/s and its virtual clock.
//! `cargo run -p canopen-network --example three_axes`. For real drives, end the options with
//! `.open("socketcan:can0")`.

use std::{convert::Infallible, error::Error, f64::consts::PI, future::ready, time::Duration};

use canopen_network::cia402::{Axis, Cia402, CyclicMode::Position, DriveNode, SimulatedMotor};
use canopen_network::profile::{CyclicAxis, Profiles};
use canopen_network::{Network, NetworkOptions, NodeId, NodePlan, block_on};
use canopen_network::{io::virtual_bus::VirtualBus, proto::lss::BitRate, stack::device::Node};

type Outcome = Result<(), Box<dyn Error>>;

const DRIVES: [NodeId; 3] = [NodeId::of::<1>(), NodeId::of::<2>(), NodeId::of::<3>()];
const DISTANCES: [i32; 3] = [3600, -1800, 900];
const CYCLE: Duration = Duration::from_millis(1);
const CYCLES: u32 = 500;

/// Takes all axes along a straight line, with a smooth start and end.
async fn travel(network: &Network) -> Outcome {
    let mut axes = Vec::new();
    for node in DRIVES.map(|id| network.node_at(id)) {
        node.ready().await?;
        axes.push(CyclicAxis::prepare(node, Axis::FIRST, Position).await?);
    }
    let (mut ticks, mut cycle) = (network.ticks(), 0);
    // The last set-point takes a few cycles to arrive.
    while cycle < CYCLES + 5 {
        ticks.next().await.ok_or("the network is closed")?;
        let share = (1.0 - (PI * f64::from(cycle.min(CYCLES)) / f64::from(CYCLES)).cos()) / 2.0;
        let mut all_follow = true;
        for (axis, distance) in axes.iter_mut().zip(DISTANCES) {
            all_follow &= axis.step(|origin| origin + (share * f64::from(distance)) as i32)?;
        }
        cycle += u32::from(all_follow);
    }
    Ok(())
}

fn main() -> Outcome {
    let bus = VirtualBus::new().with_bit_rate(BitRate::Kbit1000);
    let drives = DRIVES.map(|id| {
        let mut motor = SimulatedMotor::new();
        motor.set_place(5000);
        bus.attach(DriveNode::new(Node::new(id, Cia402::default()), [motor]))
    });
    let eds = Profiles::builtin().named("cia402").and_then(|it| it.eds());
    let (eds, mut options) = (eds.ok_or("no EDS")?, NetworkOptions::new().with_sync(CYCLE));
    for id in DRIVES {
        let plan = NodePlan::described(id, &eds).mandatory();
        options = options.with_node(CyclicAxis::plan(plan, Axis::FIRST, Position, CYCLE));
    }
    let (network, runner) = options.attach(|| ready(Ok::<_, Infallible>(bus.port())))?;
    let run = async {
        let outcome = travel(&network).await;
        // The axes were dropped, and their quick stops leave with the next cycles.
        let mut ticks = network.ticks();
        for _ in 0..5 {
            ticks.next().await;
        }
        network.close().await?;
        outcome
    };
    block_on(async { tokio::join!(run, runner) }).0?;
    for (drive, distance) in drives.iter().zip(DISTANCES) {
        let (place, [state]) = (drive.borrow().motors()[0].place(), drive.borrow().states());
        println!("at {place}, {state}");
        assert_eq!(place, (5000 + distance).into());
        assert_eq!(state.to_string(), "switch on disabled");
    }
    Ok(())
}

#[test]
fn runs() -> Outcome {
    main()
}
