//! `canopen set`.

use std::io::{self, IsTerminal};

use canopen_network::{
    device::Device,
    profile::{Connection, Term},
};
use canopen_proto::NodeId;

use super::write::refuse_option;
use crate::{Failure, Link, Output, known::Reach, output::diagnose};

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  canopen --bus sim set 1 'PT ratio' 6
  canopen --bus sim set 1 wiring 3P4W
  canopen --bus sim set 3 preset 1000
  canopen --bus sim set 1 clear-energy --yes
  canopen set 1 ct-ratio 40 --modbus tcp:192.168.255.1:502

`canopen get NODE` lists the settings. The actions are clear-errors, restore-defaults, and
those of the node's profile.")]
pub struct Set {
    /// The node-ID, 1 to 127
    node: NodeId,
    /// A setting, or an action
    name: String,
    /// A number in the setting's unit, or the name of a value. An action takes none
    #[arg(allow_hyphen_values = true)]
    value: Option<String>,
    /// Carry out an action without asking
    #[arg(long, short)]
    yes: bool,
    #[command(flatten)]
    reach: Reach,
}

impl Set {
    pub fn run(self, link: &mut Link, output: &Output) -> Result<(), Failure> {
        refuse_option(self.value.as_deref().unwrap_or_default())?;
        let mut way = self.reach.open(link)?;
        let device = way.device(self.node)?;
        let (term, connection) = (device.find(&self.name)?, way.connection()?);
        let text = match &self.value {
            Some(text) => text,
            None if term.is_action() => {
                return perform(&device, connection, &term, self.yes, output);
            }
            None => {
                let actions: Vec<_> = device.actions().map(|it| it.name.as_str()).collect();
                return Err(Failure::usage(format_args!(
                    "{} needs a VALUE; only these actions take none: {}",
                    term.name,
                    actions.join(", ")
                )));
            }
        };
        let note = term
            .note
            .as_ref()
            .map(|note| format!("; {note}"))
            .unwrap_or_default();
        match device.set(connection, &term, text)? {
            Some(reading) => output.line(format_args!(
                "node {}: {} is {reading}{note}",
                self.node, term.name
            )),
            None => output.warn(format_args!(
                "node {}: {} was written, and cannot be read back",
                self.node, term.name
            )),
        }
    }
}

/// Carries out an action, after asking unless `yes`.
pub fn perform(
    device: &Device<'_>,
    connection: &mut dyn Connection,
    action: &Term,
    yes: bool,
    output: &Output,
) -> Result<(), Failure> {
    let (node, name) = (device.node(), &action.name);
    let effect = format!(
        "node {node}: {name} {}",
        action.note.as_deref().unwrap_or("cannot be undone")
    );
    if !yes {
        if !io::stdin().is_terminal() {
            return Err(Failure::usage(format_args!(
                "{effect}; confirm it with --yes"
            )));
        }
        diagnose(format_args!("{effect}. Go on? [y/N]"));
        let mut answer = String::new();
        io::stdin()
            .read_line(&mut answer)
            .map_err(Failure::failed)?;
        if !matches!(&*answer.trim().to_lowercase(), "y" | "yes") {
            return Err(Failure::failed("not confirmed, so nothing was done"));
        }
    }
    device.perform(connection, action)?;
    output.line(format_args!("node {node}: {name} is done"))
}
