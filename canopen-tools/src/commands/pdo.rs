//! `canopen pdo`.

use std::time::Duration;

use canopen_network::device::{Delivery, Device, PdoChange, Trigger};
use canopen_proto::{
    CobId, NodeId,
    pdo::{Direction, Mapping, PdoNumber, TransmissionType},
};
use canopen_stack::manager::RemotePdo;
use serde_json::json;

use crate::{
    Failure, Link, Output, interrupt::Interrupt, known::Known, output::diagnose, values::json_of,
};

#[derive(Debug, clap::Subcommand)]
#[command(after_help = "Examples:
  canopen --bus sim pdo show 1
  canopen --bus sim pdo set 1 tpdo1 'Voltage A' 'Current A' --every 1000")]
pub enum Pdo {
    /// List a node's PDOs as it has them now
    #[command(after_help = "Examples:
  canopen --bus sim pdo show 3
  canopen --bus sim pdo show 1 tpdo2 --json")]
    Show {
        /// The node-ID, 1 to 127
        node: NodeId,
        /// One PDO, such as tpdo1 [default: all]
        #[arg(value_parser = parse_name)]
        pdo: Option<Name>,
        /// Print a JSON object a PDO
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        known: Known,
    },
    /// Change a PDO and switch it on. What is not given stays as it is
    #[command(after_help = "Examples:
  canopen --bus sim pdo set 1 tpdo1 'Voltage A' 'Current A' --every 1000
  canopen --bus sim pdo set 1 tpdo6 --cob-id 0x201 --on request
  canopen pdo set 5 rpdo1 controlword 607A --on sync --eds drive.eds")]
    Set {
        #[command(flatten)]
        which: Which,
        /// The names or addresses of what it carries
        #[arg(value_name = "OBJECT")]
        objects: Vec<String>,
        /// When it goes: sync, change, request, or a transmission type such as 5 for every fifth SYNC
        #[arg(long, value_name = "WHEN", value_parser = parse_trigger)]
        on: Option<Trigger>,
        /// The event timer: a TPDO's period or an RPDO's timeout. 0 stops it
        #[arg(long, value_name = "MS")]
        every: Option<u16>,
        /// The least time between two
        #[arg(long, value_name = "MS", value_parser = clap::value_parser!(u16).range(..=6553))]
        inhibit: Option<u16>,
        /// Its identifier, in hex
        #[arg(long, value_name = "ID", value_parser = parse_cob_id)]
        cob_id: Option<CobId>,
    },
    /// Switch a PDO off
    #[command(after_help = "Examples:
  canopen --bus sim pdo off 1 tpdo2")]
    Off(Which),
    /// Ask an operational node for a TPDO by remote frame, and print its values
    #[command(after_help = "Examples:
  canopen pdo request 1 tpdo2")]
    Request {
        #[command(flatten)]
        which: Which,
        /// Print a JSON object a value
        #[arg(long)]
        json: bool,
    },
    /// Send a node its RPDO
    #[command(after_help = "Examples:
  canopen pdo send 5 rpdo1 0x0F -20000 --eds drive.eds")]
    Send {
        #[command(flatten)]
        which: Which,
        /// A raw value for each mapped object, in the order of `pdo show`
        #[arg(value_name = "VALUE", required = true, allow_negative_numbers = true)]
        values: Vec<String>,
    },
}

type Name = (Direction, PdoNumber);

#[derive(Debug, clap::Args)]
pub struct Which {
    /// The node-ID, 1 to 127
    node: NodeId,
    /// tpdo1, rpdo1 and so on
    #[arg(value_parser = parse_name)]
    pdo: Name,
    #[command(flatten)]
    known: Known,
}

impl Which {
    fn read(&self, link: &mut Link) -> Result<(Device<'static>, RemotePdo), Failure> {
        let device = self.known.device(self.node, link)?;
        let pdo = device.pdo(link.client()?, self.pdo.0, self.pdo.1)?;
        Ok((device, pdo))
    }
}

impl Pdo {
    pub fn run(self, link: &mut Link, output: &Output) -> Result<(), Failure> {
        match self {
            Self::Show {
                node,
                pdo,
                json,
                known,
            } => {
                let (device, client) = (known.device(node, link)?, link.client()?);
                let pdos = match pdo {
                    Some((direction, number)) => vec![device.pdo(client, direction, number)?],
                    None => [
                        device.pdos(client, Direction::Transmit)?,
                        device.pdos(client, Direction::Receive)?,
                    ]
                    .concat(),
                };
                if pdos.is_empty() {
                    output.warn(format_args!("node {node} has no PDO"))?;
                }
                let line = if json { json_line } else { text_line };
                pdos.iter()
                    .try_for_each(|pdo| output.line(line(&device, pdo)))
            }
            Self::Set {
                which,
                objects,
                on,
                every,
                inhibit,
                cob_id,
            } => {
                let millis = |millis: u16| Duration::from_millis(millis.into());
                let mut change = PdoChange::default();
                (change.objects, change.trigger, change.cob_id) = (objects, on, cob_id);
                (change.every, change.inhibit) = (every.map(millis), inhibit.map(millis));
                let (device, old) = which.read(link)?;
                // The PDO is off during the change, which a first signal therefore does not end.
                Interrupt::catch()?;
                output.line(text_line(
                    &device,
                    &device.set_pdo(link.client()?, &old, &change)?,
                ))
            }
            Self::Off(which) => {
                let (device, old) = which.read(link)?;
                output.line(text_line(
                    &device,
                    &device.disable_pdo(link.client()?, &old)?,
                ))
            }
            Self::Request { which, json } => {
                let (device, pdo) = which.read(link)?;
                let values =
                    link.client()?
                        .request_pdo(&pdo)
                        .map_err(|error| match error.is_timeout() {
                            true => {
                                Failure::failed(format_args!("{error}; is the node operational?"))
                            }
                            false => error.into(),
                        })?;
                device
                    .pdo_readings(&values)
                    .iter()
                    .try_for_each(|it| match json {
                        true => output.line(json_of(it)),
                        false => output.line(format_args!("{} = {it}", it.name)),
                    })
            }
            Self::Send { which, values } => {
                let (device, pdo) = which.read(link)?;
                if device.send_pdo(link.client()?, &pdo, &values)? != Delivery::ReadBack {
                    diagnose(
                        "note: sent, but not read back: it waits for SYNC, or an object is write-only",
                    );
                }
                Ok(())
            }
        }
    }
}

fn name_of(pdo: &RemotePdo) -> String {
    format!("{}{}", pdo.direction, pdo.number).to_lowercase()
}

fn text_line(device: &Device<'_>, pdo: &RemotePdo) -> String {
    let time = |label: &str, time: Option<Duration>| {
        let millis = time.filter(|time| !time.is_zero())?.as_micros() as f64 / 1000.0;
        Some(format!("{label} {millis} ms"))
    };
    let kind = pdo.transmission_type.map(|kind| match kind {
        _ if kind.is_event_driven() => format!("on an event ({})", kind.raw()),
        _ if pdo.direction == Direction::Receive && kind.is_synchronous() => "at SYNC".into(),
        _ => kind.to_string(),
    });
    let timer = if pdo.direction == Direction::Transmit {
        "every"
    } else {
        "timeout"
    };
    let when = [
        kind,
        time(timer, pdo.event_timer),
        time("inhibit", pdo.inhibit_time),
    ];
    let object = |entry: &Mapping| match entry.is_dummy() {
        true => format!("a gap of {} bits", entry.bits()),
        false => device.raw_term(entry.address()).name,
    };
    let objects: Vec<_> = pdo.mapping().iter().map(object).collect();
    format!(
        "{:7} {:3}  {}  {}: {}",
        name_of(pdo),
        if pdo.cob_id.is_enabled() { "on" } else { "off" },
        pdo.cob_id.without_flags(),
        when.into_iter().flatten().collect::<Vec<_>>().join(", "),
        if objects.is_empty() {
            "nothing".into()
        } else {
            objects.join(", ")
        },
    )
}

fn json_line(device: &Device<'_>, pdo: &RemotePdo) -> String {
    let object = |entry: &Mapping| {
        let (address, name) = (entry.address(), device.raw_term(entry.address()).name);
        let name = (name != address.to_string()).then_some(name);
        json!({"index": address.index(), "sub": address.sub(), "bits": entry.bits(), "name": name})
    };
    json!({
        "pdo": name_of(pdo),
        "enabled": pdo.cob_id.is_enabled(),
        "cob_id": pdo.cob_id.number(),
        "type": pdo.transmission_type.map(TransmissionType::raw),
        "every_ms": pdo.event_timer.map(|time| time.as_millis() as u64),
        "inhibit_ms": pdo.inhibit_time.map(|time| time.as_micros() as f64 / 1000.0),
        "objects": pdo.mapping().iter().map(object).collect::<Vec<_>>(),
    })
    .to_string()
}

fn parse_name(text: &str) -> Result<Name, &'static str> {
    let parse = |text: String| {
        let (direction, number) = match text.split_once("pdo")? {
            ("t" | "tx", number) => (Direction::Transmit, number),
            ("r" | "rx", number) => (Direction::Receive, number),
            _ => return None,
        };
        Some((direction, PdoNumber::new(number.trim().parse().ok()?)?))
    };
    parse(text.to_lowercase()).ok_or("expected tpdo1 to tpdo512, or rpdo1 to rpdo512")
}

fn parse_trigger(text: &str) -> Result<Trigger, &'static str> {
    Ok(Trigger::Type(match &*text.to_lowercase() {
        "change" => return Ok(Trigger::Change),
        "sync" => TransmissionType::EVERY_SYNC,
        "request" => TransmissionType::RTR,
        number => (number.parse().map(TransmissionType::from_raw)).or(Err(
            "expected sync, change, request, or a number from 0 to 255",
        ))?,
    }))
}

fn parse_cob_id(text: &str) -> Result<CobId, &'static str> {
    let text = text.to_lowercase();
    match u32::from_str_radix(text.trim_start_matches("0x").trim_end_matches('h'), 16) {
        Ok(raw @ (..=0x7FF | 0x2000_0000..=0x3FFF_FFFF)) => Ok(CobId::from_raw(raw)),
        _ => Err("expected up to 7FF in hex, or a 29-bit identifier plus 20000000"),
    }
}
