//! Three drives in a 10 ms cycle, and a power meter that another task reads meanwhile.
//! `cargo run -p canopen-network --example service`. The devices are simulated; for real ones,
//! end the options with `.open("socketcan:can0")`.

use std::{error::Error, time::Duration};

use canopen_network::cia402::{Axis, CyclicMode::Position};
use canopen_network::pm3133::{AsyncMeter, Emulation, Pm3133, SimulatedLoad};
use canopen_network::profile::{CyclicAxis, Profiles, Simulation};
use canopen_network::{Network, NetworkOptions, NodeId, NodePlan, io::bus::Bus};

type Outcome = Result<(), Box<dyn Error + Send + Sync>>;

const DRIVES: [NodeId; 3] = [NodeId::of::<2>(), NodeId::of::<3>(), NodeId::of::<4>()];
const METER: NodeId = NodeId::of::<1>();
const CYCLE: Duration = Duration::from_millis(10);

async fn control(network: Network) -> Outcome {
    let mut axes = Vec::new();
    for node in DRIVES.map(|id| network.node_at(id)) {
        node.ready().await?;
        let axis = CyclicAxis::prepare(node, Axis::FIRST, Position).await?;
        axes.push(axis.with_patience(200 * CYCLE));
    }
    let (mut ticks, mut travel) = (network.ticks(), 0);
    while travel < 1000 {
        ticks.next().await.ok_or("the network is closed")?;
        // The first steps enable each axis. If one drops out, all are dropped, which stops them.
        let steps = axes.iter_mut().map(|it| it.step(|origin| origin + travel));
        if steps.collect::<Result<Vec<_>, _>>()? == [true; 3] {
            travel += 10;
        }
    }
    Ok(())
}

async fn measure(network: Network) -> Outcome {
    let mut client = network.client();
    let mut meter = AsyncMeter::identify(&mut client, METER).await?;
    for reading in meter.read_all().await?.iter() {
        println!("{reading:.2}");
    }
    Ok(())
}

#[tokio::main]
async fn main() -> Outcome {
    let all = Profiles::builtin();
    let eds = all.named("cia402").and_then(|it| it.eds()).ok_or("EDS")?;
    let mut options = NetworkOptions::new().with_sync(CYCLE);
    for id in DRIVES {
        let plan = NodePlan::described(id, &eds).with_heartbeat(100 * CYCLE);
        options = options.with_node(CyclicAxis::plan(plan, Axis::FIRST, Position, CYCLE));
    }
    let simulate = move || {
        let drives = DRIVES.map(|id| all.simulate_file(Simulation::new(id), eds.clone()));
        let meter = SimulatedLoad::new(Emulation::new(METER, Pm3133::default()));
        Bus::simulate(drives.into_iter().flatten().chain([Box::new(meter) as _]))
    };
    let network = options.open_with(simulate).await?;
    let metering = tokio::spawn(measure(network.clone()));
    let outcome = tokio::spawn(control(network.clone())).await?;
    // The quick stops leave with the next cycles.
    tokio::time::sleep(5 * CYCLE).await;
    outcome.and(metering.await?)?;
    Ok(network.close().await?)
}

#[test]
fn runs() -> Outcome {
    main()
}
