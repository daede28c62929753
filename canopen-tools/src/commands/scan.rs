//! `canopen scan`.

use std::io::{self, IsTerminal};

use canopen_network::{
    Error,
    device::{Asking, Survey, survey},
};
use canopen_proto::{NodeId, nmt::State};
use canopen_stack::{client::NodeInfo, manager::NodeSet};
use serde_json::json;

use crate::{Failure, Link, Output, profile::PROFILES};

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  canopen --bus sim scan
  canopen --bus socketcan:can0 scan --timeout 100 --json
  canopen --bus socketcan:can0 scan --guard")]
pub struct Scan {
    /// Print a JSON object a node
    #[arg(long)]
    json: bool,
    /// Add a column of NMT states [default: on a terminal]
    #[arg(long)]
    states: bool,
    /// Ask every node-ID for its state, which finds a stopped node that has no heartbeat. That starts
    /// the life guarding of a node that has a life time
    #[arg(long)]
    guard: bool,
}

impl Scan {
    pub fn run(mut self, link: &mut Link, output: &Output) -> Result<(), Failure> {
        self.states |= self.guard || io::stdout().is_terminal();
        let client = link.client()?;
        let asking = match (self.guard, self.states || self.json) {
            (true, _) => Asking::All,
            (false, true) => Asking::Harmless,
            (false, false) => Asking::Nobody,
        };
        let Survey {
            running,
            shared,
            states,
            ..
        } = survey(client, asking)?;
        let nodes: NodeSet = running.iter().chain(states.keys().copied()).collect();
        if nodes.is_empty() {
            return output.warn("no node answers; check the bit rate, and that none is stopped");
        }
        if !self.json {
            let state = if self.states { "state            " } else { "" };
            output.line(format_args!(
                "node  profile  type       vendor     product    revision   serial     {state}name",
            ))?;
        }
        for node in nodes.iter() {
            let info = if shared.contains(node) {
                output.warn(format_args!(
                    "node {node}: two devices answer; give one of them another node-ID"
                ))?;
                None
            } else if running.contains(node) {
                or_warn(client.node_info(node), output)?
            } else {
                None
            };
            if let Some(fault) = info.and_then(|info| info.fault) {
                output.warn(fault)?;
            }
            let profile = match info {
                Some(_) => or_warn(PROFILES.recognise(client, node), output)?.flatten(),
                None => None,
            };
            output.line(self.row(
                node,
                info,
                profile.map(|it| it.name()),
                states.get(&node).copied(),
            ))?;
            output.flush()?;
        }
        Ok(())
    }

    fn row(
        &self,
        node: NodeId,
        info: Option<NodeInfo>,
        profile: Option<&str>,
        state: Option<State>,
    ) -> String {
        let numbers: [Option<u32>; 5] = info.map_or([None; 5], |info| {
            [
                info.device_type,
                info.vendor,
                info.product,
                info.revision,
                info.serial,
            ]
        });
        let name: Option<String> = info.and_then(|info| Some(info.name?.to_string()));
        let profile: Option<String> = profile.map(Into::into);
        if self.json {
            let [device_type, vendor, product, revision, serial] = numbers;
            return json!({
                "node": node.get(), "profile": profile, "name": name, "device_type": device_type,
                "vendor": vendor, "product": product, "revision": revision, "serial": serial,
                "state": state.map(|state| state.to_string()),
            })
            .to_string();
        }
        let numbers: [String; 5] = numbers
            .map(|number| number.map_or(format!("{:9}", "-"), |number| format!("{number:08X}h")));
        let [profile, mut name, told] =
            [profile, name, state.map(|it| it.to_string())].map(|text| text.unwrap_or("-".into()));
        if self.states {
            name = format!("{told:15}  {name}");
        } else if state == Some(State::Stopped) {
            name = format!("({told})");
        }
        format!("{node:4}  {profile:7}  {}  {name}", numbers.join("  "))
    }
}

/// One node's failure does not end a command that serves many. The bus's does.
pub fn or_warn<T>(
    result: Result<T, impl Into<Error>>,
    output: &Output,
) -> Result<Option<T>, Failure> {
    match result.map_err(Into::into) {
        Ok(value) => Ok(Some(value)),
        Err(Error::Bus(error)) => Err(error.into()),
        Err(error) => output.warn(error).map(|()| None),
    }
}
