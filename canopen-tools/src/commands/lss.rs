//! `canopen lss`.

use std::{collections::BTreeSet, time::Duration};

use canopen_proto::{
    Frame, NodeId, Service,
    lss::{BitRate, Identity, Mode, Request, Response},
    nmt::Command,
};
use canopen_stack::{
    client::NodeInfo,
    manager::{IdentityFilter, NodeSet},
};
use serde_json::json;

use crate::{Failure, Link, Output, link::Client, simulation::OptionalNode};

/// How long a device may take to answer under its new node-ID.
const BOOT_TIME: Duration = Duration::from_secs(5);
/// How long a device that was to lose its node-ID is watched for a boot-up with it.
const RESET_TIME: Duration = Duration::from_millis(500);
/// The longest wait for what may never come: a stopped node's heartbeat, or a second device's answer.
const LISTEN_TIME: Duration = Duration::from_millis(1100);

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
                let found: Vec<Identity> = unconfigured(client)?;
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
            } => set_id(client, id.0, &device, !no_store, output),
            Self::SetBitrate { rate, device } => {
                let (identity, ()) = device.configure(client, |client| {
                    client.lss_set_bit_rate(rate)?;
                    Ok(client.lss_store()?)
                })?;
                output.line(format_args!(
                    "{} uses {rate} from its next power-on",
                    spell(&identity)
                ))
            }
        }
    }
}

fn set_id(
    client: &mut Client,
    new: Option<NodeId>,
    device: &Choice,
    store: bool,
    output: &Output,
) -> Result<(), Failure> {
    let wanted: NodeSet = new.into_iter().collect();
    // Before the device is chosen, which may take stopping it.
    if let Some(new) = new
        && device.node != Some(new)
        && is_taken(client, new, device.identity)?
    {
        return Err(Failure::failed(format_args!("node-ID {new} is in use")));
    }
    let (identity, (old, stored)) = device.configure(client, |client| {
        let old: Option<NodeId> = client.lss_inquire_node_id()?;
        client.lss_set_node_id(new)?;
        Ok((old, if store { client.lss_store() } else { Ok(()) }))
    })?;
    let name: String = spell(&identity);
    let result: String = new.map_or(format!("{name} has no node-ID"), |new| {
        format!("{name} is node {new}")
    });
    let kept = |old| {
        Failure::failed(format_args!(
            "{name} took the node-ID, but is still node {old}: either its switches override it, \
             or it needs `canopen nmt reset {old}`"
        ))
    };
    match (old, new) {
        (Some(old), Some(_)) => client.nmt(Command::ResetCommunication, old)?,
        (Some(old), None) => match client.reset_communication(old, RESET_TIME) {
            Ok(()) => return Err(kept(old)),
            Err(error) if error.is_timeout() => {}
            Err(error) => return Err(error.into()),
        },
        (None, Some(_)) => client.lss_start(identity)?,
        (None, None) => {}
    }
    let deadline = client.now() + BOOT_TIME;
    while client.scan(wanted)? != wanted {
        if let Some(old) = old
            && answers(client, old)?
        {
            return Err(kept(old));
        }
        if client.now() >= deadline {
            return Err(Failure::failed(format_args!(
                "{name} took the node-ID, but does not answer to it; it may need \
                 `canopen nmt reset all` or a power cycle"
            )));
        }
    }
    stored.map_err(|error| {
        Failure::failed(format_args!(
            "{result}, but only until it is switched off: {error}"
        ))
    })?;
    output.line(result)
}

impl Choice {
    /// Runs `steps` with the device, and no other, in configuration.
    fn configure<T>(
        &self,
        client: &mut Client,
        steps: impl FnOnce(&mut Client) -> Result<T, Failure>,
    ) -> Result<(Identity, T), Failure> {
        let identity: Identity = self.identity(client)?;
        client.lss_switch_all(Mode::Waiting)?;
        let mut selected = client.lss_select(identity);
        // Some devices serve LSS only in Stopped.
        let stopped = match (&selected, self.node) {
            (Err(error), None) if error.is_timeout() => node_with(client, identity)?,
            (Err(error), node) if error.is_timeout() => node,
            _ => None,
        };
        if let Some(node) = stopped {
            client.nmt(Command::Stop, node)?;
            selected = client.lss_select(identity);
        }
        let outcome: Result<T, Failure> = (selected.map_err(Failure::from))
            .and_then(|()| self.require_alone(client))
            .and_then(|()| steps(client));
        client.lss_switch_all(Mode::Waiting)?;
        if let Some(node) = stopped {
            client.nmt(Command::EnterPreOperational, node)?;
        }
        let name: String = self
            .node
            .map_or(spell(&identity), |node| format!("node {node}"));
        let value: T = outcome.map_err(|error| Failure::failed(format_args!("{name}: {error}")))?;
        Ok((identity, value))
    }

    /// Devices without a serial number share an identity, and so are selected together.
    fn require_alone(&self, client: &mut Client) -> Result<(), Failure> {
        let request = Request::InquireNodeId.encode();
        let request = Frame::from_array(Service::LssRequest.cob_id(), request);
        let mut ids: BTreeSet<u8> = self.node.iter().map(|node| node.get()).collect();
        let patience = client.options().timeout().min(LISTEN_TIME);
        client.exchange(request, patience, |frame| {
            if frame.cob_id() == Service::LssResponse.cob_id()
                && let Ok(Response::InquireNodeId(id)) = Response::decode(frame.data())
            {
                ids.insert(id);
            }
            None::<()>
        })?;
        if ids.len() > 1 {
            return Err(Failure::failed(format_args!(
                "the devices with the node-IDs {ids:?} have the same identity, and would all be \
                 changed; unplug all but one"
            )));
        }
        Ok(())
    }

    fn identity(&self, client: &mut Client) -> Result<Identity, Failure> {
        if let Some(identity) = self.identity {
            return Ok(identity);
        }
        if let Some(node) = self.node {
            return identity_at(client, node);
        }
        match &unconfigured(client)?[..] {
            [identity] => Ok(*identity),
            [] => Err(Failure::failed(
                "no device without a node-ID answers; choose another with --node or --identity",
            )),
            several => Err(Failure::failed(format_args!(
                "several devices have no node-ID; choose one with --identity: {}",
                several
                    .iter()
                    .map(spell)
                    .collect::<Vec<String>>()
                    .join(", ")
            ))),
        }
    }
}

fn unconfigured(client: &mut Client) -> Result<Vec<Identity>, Failure> {
    let mut found = Vec::new();
    client.lss_scan(IdentityFilter::ANY, |identity| found.push(identity))?;
    Ok(found)
}

fn identity_of(info: NodeInfo) -> Identity {
    let [vendor, product, revision, serial] =
        [info.vendor, info.product, info.revision, info.serial].map(Option::unwrap_or_default);
    Identity::new(vendor, product, revision, serial)
}

/// The running node that has this identity.
fn node_with(client: &mut Client, identity: Identity) -> Result<Option<NodeId>, Failure> {
    let nodes = client.scan(NodeSet::ALL)?;
    let alone = nodes.without(client.find_duplicates(nodes)?);
    Ok((alone.iter()).find(|&node| {
        client
            .node_info(node)
            .is_ok_and(|info| identity_of(info) == identity)
    }))
}

fn answers(client: &mut Client, node: NodeId) -> Result<bool, Failure> {
    Ok(!client.scan(NodeSet::from_iter([node]))?.is_empty())
}

/// Whether a device other than `chosen` has the node-ID. A stopped one shows only by its heartbeat.
fn is_taken(client: &mut Client, node: NodeId, chosen: Option<Identity>) -> Result<bool, Failure> {
    if answers(client, node)? {
        return Ok(chosen.is_none() || chosen != Some(identity_of(client.node_info(node)?)));
    }
    let heartbeat = Service::Heartbeat(node).cob_id();
    let pick =
        |frame: &Frame| (frame.cob_id() == heartbeat && !frame.data().is_empty()).then_some(());
    Ok(client.wait_for(LISTEN_TIME, pick)?.is_some())
}

/// The identity of the one device at `node`. A stopped one leaves that state to tell it.
fn identity_at(client: &mut Client, node: NodeId) -> Result<Identity, Failure> {
    let is_silent = !answers(client, node)?;
    if is_silent {
        client.nmt(Command::EnterPreOperational, node)?;
    }
    let shared = client.find_duplicates(NodeSet::from_iter([node]))?;
    let info = client.node_info(node);
    if is_silent {
        client.nmt(Command::Stop, node)?;
    }
    if !shared.is_empty() {
        return Err(Failure::failed(format_args!(
            "node {node}: two devices answer; choose one with --identity, or unplug the other"
        )));
    }
    let info = info?;
    info.fault
        .map_or(Ok(identity_of(info)), |fault| Err(Failure::failed(fault)))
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
    let numbers: Option<Vec<u32>> = (text.to_lowercase().split(':'))
        .map(|part| {
            u32::from_str_radix(part.trim_start_matches("0x").trim_end_matches('h'), 16).ok()
        })
        .collect();
    match numbers.as_deref() {
        Some(&[vendor, product, revision, serial]) => {
            Ok(Identity::new(vendor, product, revision, serial))
        }
        _ => Err("expected four hex numbers, such as 13C:1:10000:2A"),
    }
}
