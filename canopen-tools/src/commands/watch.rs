//! `canopen watch`.

use std::time::{Duration, SystemTime};

use canopen_device_fenacom::{self as encoder, Encoder};
use canopen_device_pm3133::{self as meter, Channel, Meter};
use canopen_io::bus::{Bus, BusError};
use canopen_proto::{Address, NodeId, value::Value};
use canopen_stack::{
    Instant,
    client::{Client, Error},
    manager::NodeSet,
};
use serde_json::{Value as Json, json};

use super::{eds::to_json, scan::or_warn};
use crate::{Failure, Link, Output, interrupt::Interrupt, profile::Recognised};

/// How soon a signal is noticed between rounds.
const TICK: Duration = Duration::from_millis(50);

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  canopen --bus sim watch --count 3
  canopen --bus socketcan:can0 watch 1 2 --interval 10000 --json")]
pub struct Watch {
    /// The nodes [default: every meter and encoder that a scan finds]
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

enum Readings {
    Meter(Box<meter::Readings>),
    Encoder(encoder::Readings),
}

impl Watch {
    pub fn run(self, link: &mut Link, output: &Output) -> Result<(), Failure> {
        let interrupt = Interrupt::catch()?;
        let client: &mut Client<Bus> = link.client()?;
        let devices: Vec<(NodeId, Recognised)> = self.find(client, output)?;
        let (mut due, mut missed): (Instant, u64) = (client.now(), 0);
        'rounds: for round in 1..=self.count.unwrap_or(u64::MAX) {
            while client.now() < due && !interrupt.is_raised() {
                client.sleep(TICK.min(due - client.now()))?;
            }
            for &(node, device) in &devices {
                if interrupt.is_raised() {
                    break 'rounds;
                }
                match read(client, node, device, output)? {
                    None => missed += 1,
                    Some(readings) if self.json => {
                        output.line(readings.json(node, device, round))?
                    }
                    Some(readings) => readings.print(node, device, round, output)?,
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

    fn find(
        &self,
        client: &mut Client<Bus>,
        output: &Output,
    ) -> Result<Vec<(NodeId, Recognised)>, Failure> {
        let mut devices: Vec<(NodeId, Recognised)> = Vec::new();
        for node in self.nodes.iter().copied().collect::<NodeSet>().iter() {
            let device: Recognised = Recognised::at(client, node)?.ok_or_else(|| {
                Failure::failed(format_args!(
                    "node {node} is neither a known meter nor an encoder"
                ))
            })?;
            devices.push((node, device));
        }
        if self.nodes.is_empty() {
            for node in client.scan(NodeSet::ALL)?.iter() {
                let device: Option<Recognised> =
                    or_warn(Recognised::at(client, node), output)?.flatten();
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

/// `None`, after a warning, if the node fails.
fn read(
    client: &mut Client<Bus>,
    node: NodeId,
    device: Recognised,
    output: &Output,
) -> Result<Option<Readings>, Failure> {
    let result: Result<Readings, Error<BusError>> = match device {
        Recognised::Meter(model) => match Meter::new(client, node, model).read_all() {
            Ok(readings) => Ok(Readings::Meter(Box::new(readings))),
            Err(meter::Error::Client(error)) => Err(error),
            Err(error) => return output.warn(error).map(|()| None),
        },
        Recognised::Encoder(model) => match Encoder::new(client, node, model).read_all() {
            Ok(readings) => Ok(Readings::Encoder(readings)),
            Err(encoder::Error::Client(error)) => Err(error),
            Err(error) => return output.warn(error).map(|()| None),
        },
    };
    or_warn(result, output)
}

impl Readings {
    fn json(&self, node: NodeId, device: Recognised, round: u64) -> Json {
        let element = |address: Address, name: &str, value: Value<'_>, unit: Option<&str>| json!({"index": address.index(), "sub": address.sub(), "name": name, "value": to_json(value), "unit": unit});
        let values: Vec<Json> = match self {
            Self::Meter(readings) => (readings.iter())
                .map(|it| element(it.address(), it.name(), Value::Real32(it.value), it.unit()))
                .collect(),
            Self::Encoder(readings) => (readings.iter())
                .map(|it| {
                    let is_whole: bool = it.value.fract() == 0.0;
                    let value = if is_whole {
                        Value::Signed(it.value as i64)
                    } else {
                        Value::Real64(it.value)
                    };
                    element(it.address(), it.name(), value, it.unit())
                })
                .collect(),
        };
        json!({
            "node": node.get(),
            "profile": device.profile().map(|profile| profile.to_string()),
            "round": round,
            "time": SystemTime::UNIX_EPOCH.elapsed().ok().map(|time| time.as_secs_f64()),
            "values": values,
        })
    }

    fn print(
        &self,
        node: NodeId,
        device: Recognised,
        round: u64,
        output: &Output,
    ) -> Result<(), Failure> {
        let kind: String =
            (device.profile()).map_or("encoder".into(), |profile| profile.to_string());
        let title: String = format!("node {node}  {kind}  round {round}");
        let rows: Vec<String> = match self {
            Self::Meter(readings) => meter_table(&title, readings),
            Self::Encoder(readings) => encoder_table(title, readings),
        };
        rows.iter()
            .try_for_each(|row| output.line(row.trim_end()))?;
        output.line("")
    }
}

fn row(label: &str, cells: impl IntoIterator<Item = String>, unit: &str) -> String {
    let cells: String = cells
        .into_iter()
        .map(|cell| format!(" {cell:>10}"))
        .collect();
    format!("{label:26}{cells}  {unit}")
}

/// A row a quantity, and a column a channel.
fn meter_table(title: &str, readings: &meter::Readings) -> Vec<String> {
    let heads = readings
        .model()
        .channels()
        .iter()
        .map(|channel| match channel {
            Channel::Total => "total/avg".to_owned(),
            channel => format!("{channel:?}"),
        });
    let mut rows: Vec<String> = vec![row(title, heads, "")];
    let all: Vec<meter::Reading> = readings.iter().collect();
    for line in all.chunk_by(|a, b| a.measurand.quantity() == b.measurand.quantity()) {
        let name: &str = line[0].name();
        let label: String = format!("  {}", name.strip_suffix(" A").unwrap_or(name));
        let cells = line.iter().map(|reading| format!("{:.3}", reading.value));
        rows.push(row(&label, cells, line[0].unit().unwrap_or_default()));
    }
    rows
}

fn encoder_table(title: String, readings: &encoder::Readings) -> Vec<String> {
    let mut rows: Vec<String> = vec![title];
    for (position, reading) in readings.iter().enumerate() {
        let mut unit: String = reading.unit().unwrap_or_default().into();
        if position == 0 {
            let (turns, degrees) = (readings.position.turns(), readings.position.degrees());
            unit += &format!(" (turn {turns}, {degrees:.2}°)");
        }
        rows.push(row(
            &format!("  {}", reading.name()),
            [reading.value.to_string()],
            &unit,
        ));
    }
    rows
}
