//! `canopen save`.

use canopen_network::device::Device;
use canopen_od::standard::ParameterGroup;
use canopen_proto::NodeId;

use crate::{Failure, Link, Output};

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  canopen --bus sim save 3
  canopen --bus sim save 3 --group communication")]
pub struct Save {
    /// The node-ID, 1 to 127
    node: NodeId,
    /// The settings to keep
    #[arg(long, ignore_case = true, default_value = "all")]
    group: Group,
}

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
enum Group {
    All,
    Communication,
    Application,
    Manufacturer,
}

impl Save {
    pub fn run(self, link: &mut Link, output: &Output) -> Result<(), Failure> {
        let group = match self.group {
            Group::All => ParameterGroup::All,
            Group::Communication => ParameterGroup::Communication,
            Group::Application => ParameterGroup::Application,
            Group::Manufacturer => ParameterGroup::Manufacturer,
        };
        Device::new(self.node, None, None).save(link.client()?, group)?;
        output.line(format_args!("node {}: saved", self.node))
    }
}
