//! `canopen watch`.

use std::{
    collections::BTreeMap,
    thread,
    time::{Duration, Instant, SystemTime},
};

use canopen_network::{
    Error,
    device::{Device, PdoEvent, PdoListener},
    profile::{Reading, Readings, Term},
    record::{CSV_HEADER, csv_row},
};
use canopen_proto::NodeId;
use canopen_stack::manager::NodeSet;
use serde_json::json;

use super::scan::or_warn;
use crate::{
    Failure, Link, Output,
    device::network_description,
    interrupt::{Interrupt, TICK},
    known::{Reach, Way},
    profile::{PROFILES, Profile},
    values::json_of,
};

/// How long no PDO comes from a node before that is worth a warning.
const SILENCE: Duration = Duration::from_secs(5);

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  canopen --bus sim watch --count 3
  canopen --bus socketcan:can0 watch 1 2 --interval 10000 --json
  canopen watch 1 --value 'Voltage A' --value 'Current A' --csv > meter.csv
  canopen watch 5 --pdo --eds drive.eds
  canopen watch --modbus tcp:192.168.255.1:502")]
pub struct Watch {
    /// The nodes [default: every one with a profile or a description that a scan finds]
    #[arg(value_name = "NODE")]
    nodes: Vec<NodeId>,
    /// Only this value, by name or address. It may be given several times
    #[arg(long = "value", value_name = "NAME")]
    values: Vec<String>,
    /// Show the TPDOs as they come, instead of asking by SDO
    #[arg(long, conflicts_with_all = ["modbus", "interval"])]
    pdo: bool,
    /// End after this many rounds over all of them, or this many PDOs [default: at Ctrl-C]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// The time from one round to the next
    #[arg(long, value_name = "MS", default_value = "1000")]
    interval: u32,
    /// Print a JSON object a node and round
    #[arg(long)]
    json: bool,
    /// Print a row a value: time,node,index,sub,name,value,unit. It implies --reconnect
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    /// Go on after the bus is lost, as soon as it opens again
    #[arg(long)]
    reconnect: bool,
    #[command(flatten)]
    reach: Reach,
}

/// A device, and its chosen values if any were chosen.
type Watched = (Device<'static>, Vec<Term>);

struct Session<'a> {
    options: &'a Watch,
    way: Way<'a>,
    output: &'a Output,
    interrupt: Interrupt,
    missed: u64,
}

impl Watch {
    pub fn run(self, link: &mut Link, output: &Output) -> Result<(), Failure> {
        if self.nodes.is_empty() && self.reach.known.is_given() && !self.reach.is_modbus() {
            return Err(Failure::usage("--eds and --profile need a NODE"));
        }
        let mut session = Session {
            options: &self,
            interrupt: Interrupt::catch()?,
            way: self.reach.open(link)?,
            output,
            missed: 0,
        };
        let watched: Vec<Watched> = self.choose(session.find()?)?;
        if self.csv {
            output.line(CSV_HEADER)?;
        }
        if self.pdo {
            session.listen(&watched)
        } else {
            session.poll(&watched)
        }?;
        match session.missed {
            0 => Ok(()),
            missed => Err(Failure::failed(format_args!("readings missed: {missed}"))),
        }
    }

    /// Each name must fit some node. A node that has none of them is left out.
    fn choose(&self, devices: Vec<Device<'static>>) -> Result<Vec<Watched>, Failure> {
        let mut watched: Vec<Watched> = devices.into_iter().map(|it| (it, Vec::new())).collect();
        for name in &self.values {
            let mut failures = Vec::new();
            for (device, terms) in &mut watched {
                match device.find(name) {
                    Ok(term) => terms.push(term),
                    Err(error) => failures.push(error),
                }
            }
            if failures.len() == watched.len() {
                return Err(failures.swap_remove(0).into());
            }
        }
        watched.retain(|(_, terms)| self.values.is_empty() || !terms.is_empty());
        Ok(watched)
    }
}

impl Session<'_> {
    fn find(&mut self) -> Result<Vec<Device<'static>>, Failure> {
        let (options, mut devices) = (self.options, Vec::new());
        let mut nodes: NodeSet = options.nodes.iter().copied().collect();
        if nodes.is_empty() && options.reach.is_modbus() {
            nodes.insert(NodeId::MIN);
        }
        let has_values =
            |device: &Device<'_>| device.profile().is_some() || !device.signals().is_empty();
        for node in nodes {
            let device = self.way.device(node)?;
            if !has_values(&device) && !options.pdo && options.values.is_empty() {
                return Err(Failure::failed(format_args!(
                    "node {node} is neither a known meter nor an encoder, drive or I/O module; give --eds FILE or --profile"
                )));
            }
            devices.push(device);
        }
        if nodes.is_empty() {
            let client = self.way.link.client()?;
            for node in client.scan(NodeSet::ALL)? {
                if let Some(profile) = or_warn(PROFILES.recognise(client, node), self.output)? {
                    devices.push(Device::new(
                        node,
                        network_description(node)?.as_ref(),
                        profile,
                    ));
                }
            }
            devices.retain(|device| has_values(device) || options.pdo);
        }
        if devices.is_empty() {
            return Err(Failure::failed(
                "no meter or encoder answers, nor a drive or I/O module; `canopen scan` lists the nodes",
            ));
        }
        Ok(devices)
    }

    fn poll(&mut self, watched: &[Watched]) -> Result<(), Failure> {
        let mut due = Instant::now();
        for round in 1..=self.options.count.unwrap_or(u64::MAX) {
            while Instant::now() < due && !self.interrupt.is_raised() {
                let pause = TICK.min(due - Instant::now());
                if self.options.reach.is_modbus() {
                    thread::sleep(pause);
                } else if let Err(error) = self.way.link.client()?.sleep(pause) {
                    self.survive(error.into())?;
                }
            }
            for (device, terms) in watched {
                if self.interrupt.is_raised() {
                    return Ok(());
                }
                match device.readings(self.way.connection()?, terms) {
                    Ok(readings) => self.print(device, &readings, round, Duration::ZERO)?,
                    Err(error) => self.survive(error)?,
                }
            }
            // A slow round is not made up for.
            due = (due + Duration::from_millis(self.options.interval.into())).max(Instant::now());
        }
        Ok(())
    }

    fn listen(&mut self, watched: &[Watched]) -> Result<(), Failure> {
        let mut listener =
            PdoListener::new(self.way.link.client()?, watched.iter().map(|it| &it.0))?;
        for (device, terms) in watched {
            let own = listener.pdos().filter(|pdo| pdo.node == device.node());
            let mapped: Vec<_> = own
                .flat_map(|pdo| pdo.mapping())
                .map(|it| it.address())
                .collect();
            if let Some(term) = terms.iter().find(|term| !mapped.contains(&term.address)) {
                let (node, name) = (device.node(), &term.name);
                return Err(Failure::failed(format_args!(
                    "node {node}: no TPDO carries {name}; `canopen pdo set` maps it"
                )));
            }
        }
        if listener.pdos().next().is_none() {
            return Err(Failure::failed(
                "no TPDO is on; `canopen pdo set` switches one on",
            ));
        }
        let mut shown = 0;
        // A node that was reported silent is not in it.
        let mut latest: BTreeMap<NodeId, Instant> = (watched.iter())
            .map(|it| (it.0.node(), Instant::now()))
            .collect();
        while shown < self.options.count.unwrap_or(u64::MAX) && !self.interrupt.is_raised() {
            let client = self.way.link.client()?;
            match listener.next(client, TICK) {
                Ok(Some(PdoEvent::Values {
                    node,
                    at,
                    mut values,
                    ..
                })) => {
                    let (age, found) = (
                        client.now() - at,
                        watched.iter().find(|it| it.0.node() == node),
                    );
                    let Some((device, terms)) = found else {
                        continue;
                    };
                    values.retain(|it| {
                        terms.is_empty() || terms.iter().any(|term| term.address == it.address)
                    });
                    if !values.is_empty() {
                        shown += 1;
                        latest.insert(node, Instant::now());
                        self.print(device, &Readings::new(values), shown, age)?;
                    }
                }
                Ok(Some(PdoEvent::Missed(cause))) => {
                    self.survive(Error::Profile(cause.to_string().into()))?
                }
                Ok(_) => {}
                Err(error) => {
                    self.survive(error)?;
                    listener.refresh();
                }
            }
            for (node, _) in latest.extract_if(.., |_, at| at.elapsed() > SILENCE) {
                self.output.warn(format_args!(
                    "node {node}: no PDO for 5 s; it must be operational, and may need SYNC or a timer"
                ))?;
            }
        }
        Ok(())
    }

    /// Counts a miss. A lost bus ends the run, unless it is to be opened again.
    fn survive(&mut self, error: Error) -> Result<(), Failure> {
        self.missed += 1;
        match error {
            Error::Bus(error) if self.options.reconnect || self.options.csv => {
                self.way.link.reconnect(&error, &self.interrupt);
                Ok(())
            }
            Error::Bus(_) | Error::Input(_) => Err(error.into()),
            error => self.output.warn(error),
        }
    }

    fn print(
        &self,
        device: &Device<'_>,
        readings: &Readings,
        round: u64,
        age: Duration,
    ) -> Result<(), Failure> {
        let (node, output, values) = (device.node(), self.output, &readings.values);
        let time = SystemTime::UNIX_EPOCH
            .elapsed()
            .ok()
            .map(|now| now.saturating_sub(age));
        let profile: Option<&str> = device.profile().map(|profile| profile.name());
        if self.options.csv {
            for Reading {
                address,
                name,
                value,
                unit,
                ..
            } in values
            {
                output.line(csv_row(
                    time,
                    Some(node),
                    *address,
                    Some(name),
                    value.borrowed(),
                    unit.as_deref(),
                ))?;
            }
        } else if self.options.json {
            output.line(json!({
                "node": node.get(),
                "profile": profile.filter(|name| Profile::named(name).is_some()),
                "round": round,
                "time": time.map(|time| time.as_secs_f64()),
                "values": values.iter().map(json_of).collect::<Vec<_>>(),
            }))?;
        } else if self.options.pdo {
            let values: Vec<_> = values
                .iter()
                .map(|it| format!("{} = {it}", it.name))
                .collect();
            output.line(format_args!("node {node}  {}", values.join(", ")))?;
        } else {
            let labels = readings.rows.iter().map(|row| row.label.chars().count());
            let width = labels.max().unwrap_or(0).clamp(24, 50) + 2;
            let line = |label: String, cells: &[String], unit: &str| {
                let cells: String = cells.iter().map(|cell| format!(" {cell:>10}")).collect();
                output.line(format!("{label:width$}{cells}  {unit}").trim_end())
            };
            line(
                format!("node {node}  {}  round {round}", profile.unwrap_or("-")),
                &readings.columns,
                "",
            )?;
            for row in &readings.rows {
                line(format!("  {}", row.label), &row.cells, &row.unit)?;
            }
            output.line("")?;
        }
        output.flush()
    }
}
