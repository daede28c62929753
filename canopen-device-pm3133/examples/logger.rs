//! Logs every meter on a bus as CSV, a line a meter and second. A meter may come, go and return;
//! a value that it lacks or did not send is left empty.
//!
//! ```text
//! cargo run -p canopen-device-pm3133 --example logger -- socketcan:can0 voltage-a active-power-total
//! ```
//!
//! The meters stream the values, unless `--poll` has them read by SDO. Without a bus, two simulated
//! meters give eight seconds, in which one loses its power for a while.

use std::collections::BTreeMap;
use std::{error::Error, io::Write, process::ExitCode, time::Duration};

use canopen_device_pm3133::{
    self as meters, Emulation, Measurand, Meter, Model, Pm3114, Pm3133, SimulatedLoad, Snapshot,
    Transmission,
};
use canopen_io::{bus::Bus, virtual_bus::VirtualBus};
use canopen_proto::NodeId;
use canopen_stack::client::{self, Client};
use canopen_stack::manager::{Event, NodeSet};
use canopen_stack::{Instant, Transport};

type Outcome<T = ()> = Result<T, Box<dyn Error + Send + Sync>>;

const USAGE: &str = "usage: logger [--poll] [BUS] [VALUE]...";
const DEFAULT_COLUMNS: [&str; 3] = ["voltage-a", "active-power-a", "active-power-total"];
const PERIOD: Duration = Duration::from_secs(1);

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let words: Vec<&str> = arguments.iter().map(String::as_str).collect();
    match run(&words, &mut std::io::stdout()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("{error}");
            ExitCode::FAILURE
        }
    }
}

fn run(words: &[&str], out: &mut impl Write) -> Outcome {
    let (polls, words): (bool, &[&str]) = match words {
        ["--poll", rest @ ..] => (true, rest),
        _ => (false, words),
    };
    let (address, names): (Option<&str>, &[&str]) = match words {
        [address, rest @ ..] if address.contains(':') => (Some(address), rest),
        _ => (None, words),
    };
    let names: &[&str] = if names.is_empty() {
        &DEFAULT_COLUMNS
    } else {
        names
    };
    let columns: Vec<Measurand> = (names.iter())
        .map(|name| {
            name.parse()
                .map_err(|error| format!("{name:?}: {error}\n{USAGE}"))
        })
        .collect::<Result<_, String>>()?;

    if let Some(address) = address {
        let mut logger = Logger::start(Bus::open(address)?, columns, polls, out)?;
        loop {
            logger.round(out)?;
        }
    }

    let bus = VirtualBus::new();
    bus.attach(SimulatedLoad::new(Emulation::new(
        NodeId::of::<1>(),
        Pm3133::default(),
    )));
    let pm3114 = || SimulatedLoad::new(Emulation::new(NodeId::of::<2>(), Pm3114::default()));
    let unsteady = bus.attach(pm3114());
    let mut logger = Logger::start(bus.port(), columns, polls, out)?;
    for second in 0..8 {
        match second {
            2 => unsteady.power_off(),
            5 => drop(unsteady.replace(pm3114())),
            _ => {}
        }
        logger.round(out)?;
    }
    Ok(())
}

/// A meter that has answered. Without a snapshot it is polled.
struct Known {
    model: Model,
    snapshot: Option<Snapshot>,
    /// Spares a polled meter that is away a timeout for each value.
    is_silent: bool,
}

struct Logger<T> {
    client: Client<T>,
    columns: Vec<Measurand>,
    polls: bool,
    meters: BTreeMap<NodeId, Known>,
    /// The nodes to look for: at first all, and then those that booted or fell silent.
    wanted: NodeSet,
    start: Instant,
    due: Instant,
}

impl<T: Transport<Error: Error + Send + Sync + 'static>> Logger<T> {
    fn start(bus: T, columns: Vec<Measurand>, polls: bool, out: &mut impl Write) -> Outcome<Self> {
        write!(out, "Time (s),Node,Model")?;
        for column in &columns {
            match column.quantity().unit() {
                Some(unit) => write!(out, ",{column} ({unit})")?,
                None => write!(out, ",{column}")?,
            }
        }
        writeln!(out)?;
        let mut client = Client::new(bus);
        client.set_timeout(PERIOD / 5);
        Ok(Self {
            start: client.now(),
            due: client.now(),
            client,
            columns,
            polls,
            meters: BTreeMap::new(),
            wanted: NodeSet::ALL,
        })
    }

    fn round(&mut self, out: &mut impl Write) -> Outcome {
        // One scan takes one timeout, however many meters are away.
        let found: NodeSet = self.client.scan(self.wanted)?;
        self.wanted = (self.wanted.iter())
            .filter(|node| self.meters.contains_key(node) || found.contains(*node))
            .collect();
        for node in found.iter() {
            if survive(self.connect(node))?.is_some() {
                self.wanted.remove(node);
            }
        }
        // A slow round is not made up for, and leaves a new stream the time to arrive.
        self.due = (self.due + PERIOD).max(self.client.now() + PERIOD * 2 / 3);
        self.listen()?;

        let nodes: Vec<(NodeId, Model)> = self.meters.iter().map(|(&n, m)| (n, m.model)).collect();
        for (node, model) in nodes {
            let time: Duration = self.due - self.start;
            let mut line: String = format!("{:.1},{node},{model}", time.as_secs_f64());
            for column in self.columns.clone() {
                line += &match self.value(node, column)? {
                    Some(value) => format!(",{value:.4}"),
                    None => ",".into(),
                };
            }
            writeln!(out, "{line}")?;
        }
        Ok(())
    }

    /// The model is asked for each time, because a meter may have been exchanged.
    fn connect(&mut self, node: NodeId) -> Result<(), meters::Error<T::Error>> {
        let Some(model) = Meter::recognise(&mut self.client, node)? else {
            self.meters.remove(&node);
            return Ok(());
        };
        let mut snapshot: Option<Snapshot> = None;
        if !self.polls {
            let mut values: Vec<Measurand> = self.columns.clone();
            values.retain(|&value| model.has(value));
            let mut meter = Meter::new(&mut self.client, node, model);
            let twice_a_line = Transmission::Cyclic(PERIOD / 2);
            match meter.stream(&values, twice_a_line, &meter.spare_identifiers()) {
                Ok(stream) => snapshot = Some(stream),
                Err(error @ meters::Error::Client(_)) => return Err(error),
                Err(error) => eprintln!("{error}; polling instead"),
            }
        }
        self.meters.insert(
            node,
            Known {
                model,
                snapshot,
                is_silent: false,
            },
        );
        Ok(())
    }

    /// Takes in the TPDOs until the next line is due.
    fn listen(&mut self) -> Outcome {
        while self.client.now() < self.due {
            match self.client.next_event(self.due - self.client.now())? {
                Some(Event::Pdo(pdo)) => {
                    for snapshot in self.meters.values_mut().flat_map(|m| &mut m.snapshot) {
                        if let Err(error) = snapshot.handle_frame(pdo.at, &pdo.frame) {
                            eprintln!("node {}: {error}", pdo.node);
                        }
                    }
                }
                Some(Event::Booted { node } | Event::Rebooted { node }) => self.wanted.insert(node),
                _ => {}
            }
        }
        Ok(())
    }

    fn value(&mut self, node: NodeId, column: Measurand) -> Outcome<Option<f32>> {
        let Some(known) = self.meters.get_mut(&node).filter(|m| m.model.has(column)) else {
            return Ok(None);
        };
        let value: Option<f32> = match &known.snapshot {
            Some(snapshot) => snapshot.fresh(column, self.due, PERIOD),
            None if known.is_silent => None,
            None => survive(Meter::new(&mut self.client, node, known.model).read(column))?,
        };
        if value.is_none() {
            known.is_silent = true;
            self.wanted.insert(node);
        }
        Ok(value)
    }
}

/// A meter's failure is a warning. Only that of the bus ends the log.
fn survive<V, E>(result: Result<V, meters::Error<E>>) -> Outcome<Option<V>>
where
    E: Error + Send + Sync + 'static,
{
    match result {
        Ok(value) => Ok(Some(value)),
        Err(meters::Error::Client(client::Error::Transport(error))) => Err(error.into()),
        Err(error) => {
            eprintln!("{error}");
            Ok(None)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn log(words: &[&str]) -> String {
        let mut text = Vec::new();
        run(words, &mut text).unwrap();
        String::from_utf8(text).unwrap()
    }

    /// The rest of each line of a meter.
    fn values<'a>(text: &'a str, model: &str) -> Vec<&'a str> {
        text.lines()
            .filter_map(|line| Some(line.split_once(model)?.1))
            .collect()
    }

    #[test]
    fn a_meter_that_is_away_leaves_a_gap_and_disturbs_no_other() {
        for mode in [&[][..], &["--poll"]] {
            let text = log(&[mode, &["voltage-a", "Active power total"]].concat());
            let start = "Time (s),Node,Model,Voltage A (V),Active power total (kW)\n1.0,1,";
            assert!(text.starts_with(start), "{text}");
            assert_eq!(values(&text, ",1,PM-3133"), [",230.4000,7.6762"; 8]);
            let (on, off) = (",230.4000,", ",,");
            assert_eq!(
                values(&text, ",2,PM-3114"),
                [on, on, off, off, off, on, on, on],
                "{text}"
            );
        }
    }

    #[test]
    fn what_cannot_be_streamed_is_polled() {
        let text = log(&["voltage-thd", "voltage-a"]);
        assert_eq!(values(&text, ",1,PM-3133"), [",0.0000,230.4000"; 8]);
    }

    #[test]
    fn a_meter_that_comes_late_is_found() {
        let (bus, mut text) = (VirtualBus::new(), Vec::new());
        let columns = vec!["voltage-a".parse().unwrap()];
        let mut logger = Logger::start(bus.port(), columns, false, &mut Vec::new()).unwrap();
        logger.round(&mut text).unwrap();
        bus.attach(SimulatedLoad::new(Emulation::new(
            NodeId::of::<9>(),
            Pm3114::default(),
        )));
        (0..2).for_each(|_| logger.round(&mut text).unwrap());
        assert_eq!(String::from_utf8(text).unwrap(), "3.0,9,PM-3114,230.4000\n");
    }

    #[test]
    fn an_unknown_value_is_named() {
        let error = run(&["volts"], &mut Vec::new()).unwrap_err().to_string();
        assert!(error.starts_with("\"volts\": not the name"), "{error}");
    }
}
