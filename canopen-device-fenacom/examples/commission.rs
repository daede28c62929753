//! Commissions a FenaCOM that has no node-ID: finds it by LSS, sets it up, saves, resets and verifies.
//!
//! ```text
//! cargo run -p canopen-device-fenacom --example commission -- socketcan:can0 7 250 ccw 1024 65536 100
//! ```
//!
//! Without arguments it gives a simulated encoder those settings. Of several encoders without a
//! node-ID, it takes the one with the lowest identity.

use std::{error::Error, fmt::Debug, io::Write, process::ExitCode, str::FromStr, time::Duration};

use canopen_device_fenacom::position::{Count, Direction, Position, Scaling};
use canopen_device_fenacom::{Emulation, Encoder, Fenacom};
use canopen_io::{bus::Bus, virtual_bus::VirtualBus};
use canopen_od::standard::ParameterGroup;
use canopen_proto::NodeId;
use canopen_proto::lss::{BitRate, Identity};
use canopen_stack::device::storage::RamStorage;
use canopen_stack::manager::{Event, NodeSet};
use canopen_stack::{Instant, Transport, client::Client};

type Outcome<T = ()> = Result<T, Box<dyn Error + Send + Sync>>;

const USAGE: &str = "usage: commission [BUS NODE KBIT/S cw|ccw UNITS-PER-TURN RANGE PRESET]";
const EXAMPLE: [&str; 6] = ["7", "250", "ccw", "1024", "65536", "100"];
const BOOT_TIME: Duration = Duration::from_secs(3);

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
    if let [address, settings @ ..] = words {
        let plan = Plan::parse(settings)?;
        return commission(&mut Client::new(Bus::open(address)?), &plan, out);
    }
    let bus = VirtualBus::new();
    bus.attach(unconfigured(RamStorage::new([0; 1280])));
    commission(&mut Client::new(bus.port()), &Plan::parse(&EXAMPLE)?, out)
}

fn unconfigured(storage: RamStorage<[u8; 1280]>) -> Emulation<RamStorage<[u8; 1280]>> {
    let objects: Fenacom = Fenacom::default().with_serial_number(4711);
    let mut encoder = Emulation::with_storage(None, objects, storage);
    encoder.set_shaft(12_345);
    encoder
}

struct Plan {
    node: NodeId,
    bit_rate: BitRate,
    direction: Direction,
    scaling: Scaling,
    preset: u32,
}

impl Plan {
    /// Refuses what any FenaCOM would, before the bus is touched.
    fn parse(words: &[&str]) -> Outcome<Self> {
        let &[node, kbits, direction, units_per_turn, range, preset] = words else {
            return Err(USAGE.into());
        };
        let (units_per_turn, range): (Count, Count) = (parse(units_per_turn)?, parse(range)?);
        if !(units_per_turn.is_power_of_two() && range.is_power_of_two()) {
            return Err("a FenaCOM scales only to powers of two".into());
        }
        let preset: u32 = parse(preset)?;
        if u64::from(preset) >= range.get() {
            return Err(format!("the preset must be below the range, {range}").into());
        }
        let bit_rate = BitRate::from_bits_per_second(parse::<u32>(kbits)?.saturating_mul(1000));
        Ok(Self {
            node: parse(node)?,
            bit_rate: bit_rate.ok_or(format!("{kbits} kbit/s is no CANopen bit rate"))?,
            direction: parse(direction)?,
            scaling: Scaling::new(units_per_turn, range),
            preset,
        })
    }
}

fn parse<T: FromStr<Err: Error>>(word: &str) -> Outcome<T> {
    Ok(word.parse().map_err(|error| format!("{word:?}: {error}"))?)
}

fn commission<T>(client: &mut Client<T>, plan: &Plan, out: &mut impl Write) -> Outcome
where
    T: Transport<Error: Error + Send + Sync + 'static>,
{
    let identity: Identity = assign(client, plan.node)?;
    writeln!(out, "node {} is {identity}", plan.node)?;

    // The preset comes last, since direction and scaling move the position.
    let mut encoder = Encoder::identify(client, plan.node)?;
    encoder.set_direction(plan.direction)?;
    encoder.set_scaling(Some(plan.scaling))?;
    encoder.set_preset(plan.preset)?;
    let offset: i32 = encoder.offset()?;
    encoder.store_node_id(plan.node)?;
    encoder.save(ParameterGroup::All)?;

    encoder.reset(BOOT_TIME)?;
    verify("node-ID", encoder.node_id(), plan.node)?;
    verify("direction", encoder.direction()?, plan.direction)?;
    verify("scaling", encoder.scaling()?, Some(plan.scaling))?;
    verify("preset", encoder.preset()?, plan.preset)?;
    // The shaft may have moved, so the offset is checked and the position only shown.
    verify("offset", encoder.offset()?, offset)?;
    let position: Position = encoder.position()?;
    writeln!(out, "verified: {}, at {position:.2}", plan.direction)?;

    // After a reset with another bit rate the encoder is not heard, so this follows the reset.
    encoder.store_bit_rate_by_lss(plan.bit_rate)?;
    verify("bit rate", encoder.pending_bit_rate()?, plan.bit_rate)?;
    Ok(writeln!(out, "{} from the next power-on", plan.bit_rate)?)
}

/// Gives one encoder the node-ID without storing it, so that a power cycle undoes a failed run.
fn assign<T>(client: &mut Client<T>, node: NodeId) -> Outcome<Identity>
where
    T: Transport<Error: Error + Send + Sync + 'static>,
{
    if client.scan(NodeSet::from_iter([node]))?.contains(node) {
        return Err(format!("the node-ID {node} is in use").into());
    }
    let mut first: Option<Identity> = None;
    client.lss_assign(Fenacom::identity_filter(), false, |identity| {
        (*first.get_or_insert(identity) == identity).then_some(node)
    })?;
    let identity: Identity = first.ok_or("no FenaCOM without a node-ID answers")?;

    let end: Instant = client.now() + BOOT_TIME;
    while let Some(event) = client.next_event(end - client.now())? {
        if event == (Event::Booted { node }) || event == (Event::Rebooted { node }) {
            return Ok(identity);
        }
    }
    Err(format!("the encoder did not boot as node {node}").into())
}

fn verify<V: PartialEq + Debug>(name: &str, found: V, wanted: V) -> Outcome {
    if found != wanted {
        return Err(format!("the {name} reads back as {found:?}, not {wanted:?}").into());
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn attempt(bus: &VirtualBus, words: [&str; 6]) -> Result<(), String> {
        let plan = Plan::parse(&words).unwrap();
        commission(&mut Client::new(bus.port()), &plan, &mut Vec::new()).map_err(|e| e.to_string())
    }

    fn new() -> Emulation<RamStorage<[u8; 1280]>> {
        unconfigured(RamStorage::new([0; 1280]))
    }

    #[test]
    fn the_simulation_reports_each_step() {
        let mut text = Vec::new();
        run(&[], &mut text).unwrap();
        assert_eq!(
            String::from_utf8(text).unwrap(),
            "node 7 is vendor 00000400h, product 00000001h, revision 00010001h, serial 00001267h\n\
             verified: counter-clockwise, at 100 (turn 0, 35.16°)\n\
             250 kbit/s from the next power-on\n"
        );
    }

    #[test]
    fn everything_outlasts_a_power_cycle_and_a_second_encoder_is_left_alone() {
        let bus = VirtualBus::new();
        let device = bus.attach(new());
        let other = bus.attach(Emulation::new(
            None,
            Fenacom::default().with_serial_number(4712),
        ));
        attempt(&bus, EXAMPLE).unwrap();
        assert_eq!(other.borrow().node().id(), None);

        let device = bus.attach(unconfigured(device.detach().into_parts().1));
        bus.expect("607#4004600000000000", "587#4304600064000000");
        assert_eq!(device.borrow().bit_rate(), BitRate::Kbit250);
        assert_eq!(
            attempt(&bus, EXAMPLE).unwrap_err(),
            "the node-ID 7 is in use"
        );
    }

    #[test]
    fn a_refused_setting_stores_nothing() {
        let bus = VirtualBus::new();
        let device = bus.attach(new());
        let error = attempt(&bus, ["7", "250", "cw", "8192", "65536", "0"]).unwrap_err();
        assert_eq!(error, "node 7, 6001h:00: value too high (abort 06090031h)");
        assert_eq!(
            unconfigured(device.detach().into_parts().1).node().id(),
            None
        );
        let error = attempt(&bus, EXAMPLE).unwrap_err();
        assert_eq!(error, "no FenaCOM without a node-ID answers");
    }

    #[test]
    fn bad_arguments_are_named() {
        for (place, word, cause) in [
            (0, "128", "\"128\""),
            (1, "300", "300 kbit/s"),
            (2, "left", "ccw"),
            (3, "360", "powers of two"),
            (4, "0", "a count"),
            (5, "65536", "below the range"),
        ] {
            let mut words = EXAMPLE;
            words[place] = word;
            let error = Plan::parse(&words).err().unwrap().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
