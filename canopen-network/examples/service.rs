//! Three drives in a 10 ms cycle, and a power meter that another task reads meanwhile.
//! `cargo run -p canopen-network --example service`. The devices are simulated; for real ones,
//! end the options with `.open("socketcan:can0")`.

use std::{error::Error, time::Duration};

use canopen_network::pm3133::{AsyncMeter, Emulation, Pm3133, SimulatedLoad};
use canopen_network::profile::Simulation;
use canopen_network::{Network, NetworkOptions, NodeId, NodePlan, PdoMap, eds::Eds, io::bus::Bus};

type Outcome = Result<(), Box<dyn Error + Send + Sync>>;

const DRIVES: [NodeId; 3] = [NodeId::of::<2>(), NodeId::of::<3>(), NodeId::of::<4>()];
const METER: NodeId = NodeId::of::<1>();

async fn control(network: Network) -> Outcome {
    let (drives, mut ticks) = (DRIVES.map(|id| network.node_at(id)), network.ticks());
    for _ in 0..100 {
        ticks.next().await.ok_or("the network is closed")?;
        for drive in &drives {
            // Not there yet, or no longer: the network boots it, and the cycle goes on.
            let Some(position) = drive.latest::<i32>("Position actual value")? else {
                continue;
            };
            let outputs = drive.outputs().set("Controlword", 0x0F);
            if let Err(error) = outputs.set("Target position", position.value + 10).send() {
                eprintln!("{error}");
            }
        }
    }
    Ok(())
}

async fn measure(network: Network) -> Outcome {
    let mut client = network.client();
    let mut meter = AsyncMeter::identify(&mut client, METER).await?;
    meter
        .read_all()
        .await?
        .iter()
        .for_each(|reading| println!("{reading:.2}"));
    Ok(())
}

#[tokio::main]
async fn main() -> Outcome {
    let eds = Eds::parse(include_bytes!("../samples/drive.eds"))?;
    let mut options = NetworkOptions::new().with_sync(Duration::from_millis(10));
    for id in DRIVES {
        let plan = NodePlan::described(id, &eds)
            .with_heartbeat(Duration::from_millis(100))
            .with_pdo(PdoMap::tpdo(1, ["Statusword", "Position actual value"]))
            .with_pdo(PdoMap::rpdo(1, ["Controlword", "Target position"]));
        options = options.with_node(plan.mandatory());
    }
    let simulate = move || {
        let drives = DRIVES.map(|id| Simulation::new(id).of_eds(eds.clone()));
        let meter = SimulatedLoad::new(Emulation::new(METER, Pm3133::default()));
        Bus::simulate(drives.into_iter().flatten().chain([Box::new(meter) as _]))
    };
    let network = options.open_with(simulate).await?;
    let mut events = network.events();
    tokio::spawn(async move {
        while let Some(event) = events.next().await {
            println!("{}", event.value);
        }
    });
    let metering = tokio::spawn(measure(network.clone()));
    tokio::spawn(control(network.clone())).await??;
    metering.await??;
    Ok(network.close().await?)
}

#[test]
fn runs() -> Outcome {
    main()
}
