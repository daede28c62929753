//! `canopen watch`.

use std::time::{Duration, SystemTime};

use canopen_network::profile::{Profile, Reading, Readings};
use canopen_proto::NodeId;
use canopen_stack::{Instant, manager::NodeSet};
use serde_json::{Value as Json, json};

use super::{eds::to_json, scan::or_warn};
use crate::{
    Failure, Link, Output,
    interrupt::Interrupt,
    link::Client,
    profile::{self, PROFILES},
};

/// How soon a signal is noticed between rounds.
const TICK: Duration = Duration::from_millis(50);

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  canopen --bus sim watch --count 3
  canopen --bus socketcan:can0 watch 1 2 --interval 10000 --json")]
pub struct Watch {
    /// The nodes [default: every one with a profile that a scan finds]
    #[arg(value_name = "NODE")]
    nodes: Vec<NodeId>,
    /// End after this many rounds over all of them [default: at Ctrl-C]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// The time from one round to the next
    #[arg(long, value_name = "MS", default_value = "1000")]
    interval: u32,
    /// Print a JSON object a node and round
    #[arg(long)]
    json: bool,
}

type Device = (NodeId, &'static dyn Profile);

impl Watch {
    pub fn run(self, link: &mut Link, output: &Output) -> Result<(), Failure> {
        let interrupt = Interrupt::catch()?;
        let client: &mut Client = link.client()?;
        let devices: Vec<Device> = self.find(client, output)?;
        let (mut due, mut missed): (Instant, u64) = (client.now(), 0);
        'rounds: for round in 1..=self.count.unwrap_or(u64::MAX) {
            while client.now() < due && !interrupt.is_raised() {
                client.sleep(TICK.min(due - client.now()))?;
            }
            for &(node, device) in &devices {
                if interrupt.is_raised() {
                    break 'rounds;
                }
                match or_warn(device.readings(client, node), output)?.flatten() {
                    None => missed += 1,
                    Some(readings) if self.json => {
                        output.line(to_line(&readings, (node, device), round))?
                    }
                    Some(readings) => print(&readings, (node, device), round, output)?,
                }
                output.flush()?;
            }
            // A slow round is not made up for.
            due = (due + Duration::from_millis(self.interval.into())).max(client.now());
        }
        match missed {
            0 => Ok(()),
            _ => Err(Failure::failed(format_args!("readings missed: {missed}"))),
        }
    }

    fn find(&self, client: &mut Client, output: &Output) -> Result<Vec<Device>, Failure> {
        let mut devices: Vec<Device> = Vec::new();
        for node in self.nodes.iter().copied().collect::<NodeSet>().iter() {
            let device = PROFILES.recognise(client, node)?.ok_or_else(|| {
                Failure::failed(format_args!(
                    "node {node} is neither a known meter nor an encoder"
                ))
            })?;
            devices.push((node, device));
        }
        if self.nodes.is_empty() {
            for node in client.scan(NodeSet::ALL)?.iter() {
                let device = or_warn(PROFILES.recognise(client, node), output)?.flatten();
                devices.extend(device.map(|device| (node, device)));
            }
        }
        if devices.is_empty() {
            return Err(Failure::failed(
                "no meter or encoder answers; `canopen scan` lists the nodes",
            ));
        }
        Ok(devices)
    }
}

fn to_line(readings: &Readings, (node, device): Device, round: u64) -> Json {
    let element = |it: &Reading| {
        let (index, sub, value) = (
            it.address.index(),
            it.address.sub(),
            to_json(it.value.borrowed()),
        );
        json!({"index": index, "sub": sub, "name": it.name, "value": value, "unit": it.unit})
    };
    json!({
        "node": node.get(),
        "profile": profile::Profile::named(device.name()).map(|profile| profile.to_string()),
        "round": round,
        "time": SystemTime::UNIX_EPOCH.elapsed().ok().map(|time| time.as_secs_f64()),
        "values": readings.values.iter().map(element).collect::<Vec<_>>(),
    })
}

fn print(
    readings: &Readings,
    (node, device): Device,
    round: u64,
    output: &Output,
) -> Result<(), Failure> {
    let line = |label: String, cells: &[String], unit: &str| {
        let cells: String = cells.iter().map(|cell| format!(" {cell:>10}")).collect();
        output.line(format!("{label:26}{cells}  {unit}").trim_end())
    };
    line(
        format!("node {node}  {}  round {round}", device.name()),
        &readings.columns,
        "",
    )?;
    for row in &readings.rows {
        line(format!("  {}", row.label), &row.cells, &row.unit)?;
    }
    output.line("")
}
