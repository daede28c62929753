//! Logs a meter's power and energy as CSV, a line a second. A value that is stale is left empty.
//!
//! ```text
//! cargo run -p canopen-device-pm3133 --example logger [BUS NODE [LINES]]
//! ```
//!
//! BUS is an address such as `socketcan:can0`. Without one, a simulated PM-3133 gives five lines.

use std::{error::Error, io::Write, time::Duration};

use canopen_device_pm3133::{
    Emulation, Measurand, Meter, Pm3133, Quantity, SimulatedLoad, Snapshot, Trigger,
};
use canopen_io::bus::Bus;
use canopen_proto::NodeId;
use canopen_stack::{Instant, Transport, client::Client, manager::Event};

type Outcome = Result<(), Box<dyn Error>>;

const PERIOD: Duration = Duration::from_secs(1);

fn main() -> Outcome {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let (bus, node, lines): (Bus, NodeId, u32) = match arguments.as_slice() {
        [] => (Bus::simulate([simulated_meter()])?, NodeId::MIN, 5),
        [bus, node] => (Bus::open(bus)?, node.parse()?, u32::MAX),
        [bus, node, lines] => (Bus::open(bus)?, node.parse()?, lines.parse()?),
        _ => return Err("usage: logger [BUS NODE [LINES]]".into()),
    };
    log(&mut Client::new(bus), node, lines, &mut std::io::stdout())
}

fn simulated_meter() -> SimulatedLoad<Pm3133> {
    SimulatedLoad::new(Emulation::new(NodeId::MIN, Pm3133::default()))
}

fn log<T>(client: &mut Client<T>, node: NodeId, lines: u32, out: &mut impl Write) -> Outcome
where
    T: Transport<Error: Error + 'static>,
{
    let mut meter: Meter<'_, T> = Meter::identify(client, node)?;
    // These travel in TPDOs 1 to 4, which have identifiers of their own.
    let columns: Vec<Measurand> = (meter.model().measurands())
        .filter(|column| {
            matches!(
                column.quantity(),
                Quantity::ActivePower | Quantity::ActiveEnergy
            )
        })
        .collect();
    let trigger = Trigger::Timer(PERIOD / 2);
    let mut snapshot: Snapshot = meter.stream(&columns, trigger, &[])?;

    write!(out, "Time (s)")?;
    for column in &columns {
        write!(
            out,
            ",{column} ({})",
            column.quantity().unit().unwrap_or_default()
        )?;
    }
    writeln!(out)?;

    let start: Instant = meter.client().now();
    for line in 1..=lines {
        let due: Instant = start + PERIOD * line;
        while meter.client().now() < due {
            let left: Duration = due - meter.client().now();
            if meter.next_event(&mut snapshot, left)? == Some(Event::Rebooted { node }) {
                snapshot = meter.stream(&columns, trigger, &[])?;
            }
        }
        write!(out, "{line}")?;
        for &column in &columns {
            match snapshot.fresh(column, due, PERIOD) {
                Some(value) => write!(out, ",{value:.4}")?,
                None => write!(out, ",")?,
            }
        }
        writeln!(out)?;
    }
    Ok(meter.stop_streaming(&snapshot)?)
}

#[test]
fn logs_a_line_a_second() -> Outcome {
    let bus = canopen_io::virtual_bus::VirtualBus::new();
    bus.attach(simulated_meter());
    let mut text = Vec::new();
    log(&mut Client::new(bus.port()), NodeId::MIN, 3, &mut text)?;
    let text = String::from_utf8(text)?;
    let lines: Vec<&str> = text.lines().collect();
    assert_eq!(lines.len(), 4);
    assert!(lines[0].starts_with("Time (s),Active power A (kW),"));
    assert!(
        lines[3].starts_with("3,2.7648,2.0908,2.8206,7.6762,0.00"),
        "{text}"
    );
    Ok(())
}
