//! `canopen errors`.

use canopen_od::standard::ERROR_REGISTER;
use canopen_proto::NodeId;
use serde_json::json;

use super::set::perform;
use crate::{Failure, Link, Output, known::Known};

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  canopen --bus sim errors 3
  canopen --bus sim errors 3 --clear --yes")]
pub struct Errors {
    /// The node-ID, 1 to 127
    node: NodeId,
    /// Print a JSON object an error
    #[arg(long)]
    json: bool,
    /// Empty the history after showing it
    #[arg(long, conflicts_with = "json")]
    clear: bool,
    /// Do so without asking
    #[arg(long, short, requires = "clear")]
    yes: bool,
    #[command(flatten)]
    known: Known,
}

impl Errors {
    pub fn run(self, link: &mut Link, output: &Output) -> Result<(), Failure> {
        let (node, device) = (self.node, self.known.device(self.node, link)?);
        let client = link.client()?;
        let register = client.read_optional(node, ERROR_REGISTER)?;
        if let Some(register) = register.filter(|_| !self.json) {
            output.line(format_args!("error register: {register}"))?;
        }
        let errors = device.errors(client)?;
        for (sub, error) in (1..).zip(&errors) {
            let (code, information, text) = (error.code.raw(), error.information, &error.meaning);
            if self.json {
                output.line(
                    json!({"sub": sub, "code": code, "information": information, "text": text}),
                )?;
            } else {
                output.line(format_args!(
                    "{sub:3}  {code:04X}h  {information:04X}h  {text}"
                ))?;
            }
        }
        if errors.is_empty() && !self.json {
            output.line("no errors are recorded")?;
        }
        if !self.clear {
            return Ok(());
        }
        output.flush()?;
        let action = (device.find("clear-errors"))
            .map_err(|_| Failure::failed(format_args!("node {node}: its history is read-only")))?;
        perform(&device, client, &action, self.yes, output)
    }
}
