//! Finds the nodes of a bus, and reads the identity and first TPDO of all of them at once.
//!
//! `cargo run -p canopen-io --features tokio --example tokio_host [socketcan:can0]`
//!
//! Without an argument it simulates three nodes.

mod thermostat;

use std::{
    io::{self, Write},
    process::ExitCode,
};

use canopen_io::bus::AsyncBus;
use canopen_proto::{
    NodeId,
    pdo::{Direction, PdoNumber},
};
use canopen_stack::{
    AsyncTransport,
    client::{AsyncClient, Error, NodeInfo},
    manager::{NodeSet, RemotePdo},
};

/// A dozen requests to one node, each waiting for its reply.
async fn describe<T: AsyncTransport>(
    client: &mut AsyncClient<T>,
    node: NodeId,
) -> Result<String, Error<T::Error>> {
    let info: NodeInfo = client.node_info(node).await?;
    let name: String = info.name.map(|name| name.to_string()).unwrap_or_default();
    let pdo: Option<RemotePdo> = client
        .read_pdo(node, Direction::Transmit, PdoNumber::of::<1>())
        .await?;
    let mapped: usize = pdo.map_or(0, |pdo| pdo.mapping().len());
    // `Debug` escapes what a device may have put in its name.
    Ok(format!(
        "node {node}: {name:?}, objects in TPDO 1: {mapped}"
    ))
}

async fn run(
    address: Option<String>,
    out: &mut impl Write,
) -> Result<(), Box<dyn std::error::Error>> {
    let bus: AsyncBus = match address {
        Some(address) => AsyncBus::open(&address).await?,
        None => AsyncBus::new(thermostat::simulate()?)?,
    };
    let mut client: AsyncClient<AsyncBus> = AsyncClient::new(bus);

    let nodes: NodeSet = client.scan(NodeId::all().collect()).await?;
    if nodes.is_empty() {
        return Err("no node answered".into());
    }
    let reports = client.join_all(nodes.iter(), async |client, node| {
        describe(client, node).await
    });
    for report in reports.await? {
        // One node's failure does not concern the others.
        writeln!(out, "{}", report.unwrap_or_else(|error| error.to_string()))?;
    }
    Ok(())
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    if let Err(error) = run(std::env::args().nth(1), &mut io::stdout()).await {
        eprintln!("error: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

#[tokio::test]
async fn describes_the_simulated_nodes() {
    let mut out = Vec::new();
    run(None, &mut out).await.unwrap();
    let lines = (1..=3).map(|node| format!("node {node}: \"Thermostat\", objects in TPDO 1: 1\n"));
    assert_eq!(String::from_utf8(out).unwrap(), lines.collect::<String>());
}
