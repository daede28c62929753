//! `canopen configure`.

use std::path::PathBuf;

use canopen_network::Configuration;
use canopen_proto::NodeId;
use canopen_stack::client::Applied;

use crate::{
    Failure, Link, Output, device::load_eds, output::diagnose, profile::PROFILES,
    progress::Progress,
};

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  canopen configure 5 drive.dcf
  canopen configure 5 drive.dcf && canopen write 5 1010:01 save --type str")]
pub struct Configure {
    /// The node-ID, 1 to 127
    node: NodeId,
    /// The file whose ParameterValues are written
    dcf: PathBuf,
}

impl Configure {
    pub fn run(self, link: &mut Link, output: &Output) -> Result<(), Failure> {
        let node: NodeId = self.node;
        let dcf = load_eds(&self.dcf)?;
        if dcf.values_to_write(node).is_empty() {
            return Err(Failure::in_file(
                &self.dcf,
                "no setting has a ParameterValue, so there is nothing to write",
            ));
        }
        let client = link.client()?;
        let profile = PROFILES.recognise(client, node)?;
        let configuration = Configuration::prepare(client, node, &dcf, profile)?;
        for doubt in configuration.doubts() {
            output.warn(Failure::in_file(&self.dcf, doubt))?;
        }

        let (total, mut outcomes, bar) = (
            configuration.settings().len(),
            Vec::new(),
            Progress::of_objects(),
        );
        let result = configuration.apply(client, |address, applied| {
            outcomes.push((address, applied));
            bar.show(outcomes.len(), total);
        });
        drop(bar);
        let mut applied: usize = 0;
        for (address, outcome) in outcomes {
            match outcome {
                Applied::Written | Applied::Unchanged => applied += 1,
                Applied::Refused(error) => diagnose(format_args!("refused: {error}")),
                Applied::Withheld => output.warn(format_args!(
                    "node {node}, {address}: not written, so that its PDO stays off"
                ))?,
                _ => {}
            }
        }
        match result {
            Ok(0) => output.line(format_args!("node {node}: settings applied: {applied}")),
            Ok(refused) => Err(Failure::failed(format_args!(
                "node {node}: settings refused: {refused}, applied: {applied}"
            ))),
            Err(error) => Err(Failure::failed(format_args!(
                "{error}; the node is partly configured, and PDOs may be off"
            ))),
        }
    }
}
