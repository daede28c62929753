//! Finds the nodes of a bus, gives each a heartbeat, starts it, and prints a second of events.
//!
//! `cargo run -p canopen-io --example blocking_host [socketcan:can0]`
//!
//! Without an argument it simulates three nodes.

mod thermostat;

use std::{
    error::Error,
    io::{self, Write},
    process::ExitCode,
    time::Duration,
};

use canopen_io::bus::Bus;
use canopen_od::standard::{HEARTBEAT_TIME_MS, VENDOR_ID};
use canopen_proto::{NodeId, nmt::Command};
use canopen_stack::{
    Instant,
    client::Client,
    manager::{NodeSet, Supervision},
};

fn run(address: Option<String>, out: &mut impl Write) -> Result<(), Box<dyn Error>> {
    let bus: Bus = match address {
        Some(address) => Bus::open(&address)?,
        None => thermostat::simulate()?,
    };
    let mut client: Client<Bus> = Client::new(bus);

    let nodes: NodeSet = client.scan(NodeId::all().collect())?;
    if nodes.is_empty() {
        return Err("no node answered".into());
    }
    for node in nodes.iter() {
        if let Some(vendor) = client.read_optional(node, VENDOR_ID)? {
            writeln!(out, "node {node}: vendor {vendor:08X}h")?;
        }
        match client.write(node, HEARTBEAT_TIME_MS, 200) {
            Ok(()) => {
                let timeout: Duration = Duration::from_millis(600);
                let manager = client.manager_mut();
                manager.supervise(node, Supervision::Heartbeat { timeout })?;
            }
            // Not every device has a heartbeat.
            Err(error) => eprintln!("{error}"),
        }
        client.nmt(Command::Start, node)?;
    }

    let end: Instant = client.now() + Duration::from_secs(1);
    while client.now() < end {
        if let Some(event) = client.next_event(end - client.now())? {
            writeln!(out, "{event}")?;
        }
    }
    Ok(client.into_transport().close()?)
}

fn main() -> ExitCode {
    run(std::env::args().nth(1), &mut io::stdout()).map_or_else(
        |error| {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

#[test]
fn starts_the_simulated_nodes() {
    let mut out = Vec::new();
    run(None, &mut out).unwrap();
    let out = String::from_utf8(out).unwrap();
    assert!(out.contains("node 3: vendor 00001234h"), "{out}");
    assert!(out.contains("node 3: TPDO 1, 183#0000B841"), "{out}");
}
