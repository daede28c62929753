//! `canopen lss`.

use std::{ops::RangeInclusive, time::Duration};

use canopen_network::lss::{Error, Target};
use canopen_proto::{
    NodeId,
    lss::{BitRate, Identity, Mode},
};
use canopen_stack::manager::IdentityFilter;
use serde_json::json;

use crate::{Failure, Link, Output, link::Client, simulation::OptionalNode};

#[derive(Debug, clap::Subcommand)]
#[command(after_help = "Examples:
  canopen lss scan
  canopen lss set-id 5
  canopen lss set-bitrate 250k --node 5")]
pub enum Lss {
    /// List the devices that have no node-ID, by Fastscan
    #[command(after_help = "Examples:
  canopen lss scan
  canopen lss scan --timeout 20 --json")]
    Scan {
        /// Print a JSON object a device
        #[arg(long)]
        json: bool,
    },
    /// Give a device a node-ID, store it, and restart the device's communication
    #[command(after_help = "Examples:
  canopen lss set-id 5
  canopen lss set-id 5 --identity 0000013C:00000001:00010000:0000002A
  canopen lss set-id 6 --node 5")]
    SetId {
        /// The new node-ID, or 255 for none
        #[arg(value_name = "NEW")]
        id: OptionalNode,
        #[command(flatten)]
        device: Choice,
        /// Keep it only until the device is switched off
        #[arg(long)]
        no_store: bool,
    },
    /// Store the bit rate that a device uses from its next power-on
    #[command(after_help = "Examples:
  canopen lss set-bitrate 250k --node 5
  canopen lss set-bitrate 1M")]
    SetBitrate {
        /// 10k, 20k, 50k, 100k, 125k, 250k, 500k, 800k or 1M
        rate: BitRate,
        #[command(flatten)]
        device: Choice,
    },
    /// Have all devices change to the bit rate that each was given, without a power cycle
    #[command(after_help = "Examples:
  canopen lss activate-bitrate --delay 500

Nothing confirms it. Open the bus at the new rate, and end with `canopen lss switch waiting`.")]
    ActivateBitrate {
        /// How long the devices are silent before the change, and again after it
        #[arg(long, value_name = "MS", default_value = "100")]
        delay: u16,
    },
    /// Ask a device for its identity and node-ID
    #[command(after_help = "Examples:
  canopen lss inquire
  canopen lss inquire --node 5 --json")]
    Inquire {
        #[command(flatten)]
        device: Choice,
        /// Print a JSON object
        #[arg(long)]
        json: bool,
    },
    /// Ask whether any device of a product is there, or any without a node-ID. Exit 1 if none is
    #[command(after_help = "Examples:
  canopen lss identify
  canopen lss identify 400:1:0-FFFFFFFF:100-1FF")]
    Identify {
        /// Vendor, product, revisions and serial numbers in hex. The last two may be ranges or left out
        #[arg(value_name = "V:P[:R-R[:S-S]]", value_parser = parse_ranges)]
        ranges: Option<[RangeInclusive<u32>; 4]>,
    },
    /// Have a device store the node-ID and bit rate that it was given
    #[command(after_help = "Examples:
  canopen lss store --node 5")]
    Store(Choice),
    /// Switch all devices to an LSS state
    #[command(after_help = "Examples:
  canopen lss switch waiting")]
    Switch {
        #[arg(ignore_case = true)]
        state: LssState,
    },
}

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
pub enum LssState {
    Waiting,
    Configuration,
}

#[derive(Debug, clap::Args)]
pub struct Choice {
    /// The device that has this node-ID now [default: the only device that has none]
    #[arg(long, value_name = "N")]
    node: Option<NodeId>,
    /// The device with this vendor, product, revision and serial number, in hex as `lss scan`
    /// prints them
    #[arg(long, value_name = "V:P:R:S", conflicts_with = "node", value_parser = parse_identity)]
    identity: Option<Identity>,
}

impl Lss {
    pub fn run(self, link: &mut Link, output: &Output) -> Result<(), Failure> {
        let client: &mut Client = link.client()?;
        match self {
            Self::Scan { json } => {
                let mut found: Vec<Identity> = Vec::new();
                client.lss_scan(IdentityFilter::ANY, |identity| found.push(identity))?;
                if found.is_empty() {
                    output.warn("no device without a node-ID answers")?;
                }
                found.iter().try_for_each(|it| match json {
                    true => output.line(json!({
                        "vendor": it.vendor, "product": it.product, "revision": it.revision, "serial": it.serial,
                    })),
                    false => output.line(spell(it)),
                })
            }
            Self::SetId {
                id,
                device,
                no_store,
            } => {
                let result = device.target().set_node_id(client, id.0, !no_store);
                let name = spell(&result.map_err(advise)?);
                match id.0 {
                    Some(new) => output.line(format_args!("{name} is node {new}")),
                    None => output.line(format_args!("{name} has no node-ID")),
                }
            }
            Self::SetBitrate { rate, device } => {
                let name = spell(&device.target().set_bit_rate(client, rate).map_err(advise)?);
                output.line(format_args!("{name} uses {rate} from its next power-on"))
            }
            Self::ActivateBitrate { delay } => {
                let delay = Duration::from_millis(delay.into());
                client.lss_switch_all(Mode::Configuration)?;
                client.lss_activate_bit_rate(delay)?;
                Ok(client.sleep(2 * delay)?)
            }
            Self::Inquire { device, json } => {
                let (it, node) = device.target().inquire(client).map_err(advise)?;
                match (json, node) {
                    (true, _) => output.line(json!({
                        "vendor": it.vendor, "product": it.product, "revision": it.revision, "serial": it.serial,
                        "node": node.map(NodeId::get),
                    })),
                    (false, Some(node)) => output.line(format_args!("{} is node {node}", spell(&it))),
                    (false, None) => output.line(format_args!("{} has no node-ID", spell(&it))),
                }
            }
            Self::Identify { ranges } => {
                let is_there: bool = match ranges {
                    Some([vendor, product, revisions, serials]) => client.lss_identify(
                        *vendor.start(),
                        *product.start(),
                        revisions,
                        serials,
                    )?,
                    None => client.lss_identify_unconfigured()?,
                };
                match is_there {
                    true => output.line("a device answers"),
                    false => Err(Failure::failed(
                        "no such device answers; some do only when stopped",
                    )),
                }
            }
            Self::Store(device) => {
                let name = spell(&device.target().store(client).map_err(advise)?);
                output.line(format_args!("{name} has stored its node-ID and bit rate"))
            }
            Self::Switch { state } => Ok(client.lss_switch_all(match state {
                LssState::Waiting => Mode::Waiting,
                LssState::Configuration => Mode::Configuration,
            })?),
        }
    }
}

impl Choice {
    fn target(&self) -> Target {
        (self.identity.map(Target::Identity))
            .or(self.node.map(Target::Node))
            .unwrap_or(Target::Unconfigured)
    }
}

/// Adds what the command line can do about it.
fn advise(error: Error) -> Failure {
    let advice = match &error {
        Error::NoDevice => "; choose another with --node or --identity".into(),
        Error::Several(found) => {
            let names: Vec<String> = found.iter().map(spell).collect();
            format!("; choose one with --identity: {}", names.join(", "))
        }
        Error::SameNodeId(_) => "; choose one with --identity, or unplug the other".into(),
        Error::Kept(old) => format!(" (`canopen nmt reset {old}`)"),
        Error::Silent(_) => " (try `canopen nmt reset all`)".into(),
        _ => String::new(),
    };
    Failure::Failed(format!("{error}{advice}"))
}

fn spell(identity: &Identity) -> String {
    let Identity {
        vendor,
        product,
        revision,
        serial,
        ..
    } = identity;
    format!("{vendor:08X}:{product:08X}:{revision:08X}:{serial:08X}")
}

fn parse_identity(text: &str) -> Result<Identity, &'static str> {
    let numbers: Option<Vec<u32>> = text.split(':').map(parse_hex).collect();
    match numbers.as_deref() {
        Some(&[vendor, product, revision, serial]) => {
            Ok(Identity::new(vendor, product, revision, serial))
        }
        _ => Err("expected four hex numbers, such as 13C:1:10000:2A"),
    }
}

fn parse_hex(text: &str) -> Option<u32> {
    u32::from_str_radix(
        text.to_lowercase()
            .trim_start_matches("0x")
            .trim_end_matches('h'),
        16,
    )
    .ok()
}

fn parse_ranges(text: &str) -> Result<[RangeInclusive<u32>; 4], &'static str> {
    let range = |text: &str| {
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        Some(parse_hex(first)?..=parse_hex(last)?).filter(|range| !range.is_empty())
    };
    let is_single = |range: &RangeInclusive<u32>| range.start() == range.end();
    (text.split(':').map(range).collect::<Option<Vec<_>>>())
        .filter(|given| (2..=4).contains(&given.len()) && given[..2].iter().all(is_single))
        .map(|given| std::array::from_fn(|at| given.get(at).cloned().unwrap_or(0..=u32::MAX)))
        .ok_or("expected hex numbers such as 400:1, or 400:1:10001:100-1FF")
}
