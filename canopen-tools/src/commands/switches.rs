//! `canopen switches`.

use canopen_network::profile::Profile;
use canopen_proto::{NodeId, lss::BitRate};

use crate::{Failure, Output, known::any_profile};

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  canopen switches pm3133 10 500k
  canopen switches fenacom 35")]
pub struct Switches {
    /// The kind of device
    #[arg(ignore_case = true, value_parser = any_profile())]
    profile: &'static dyn Profile,
    /// The node-ID that it is to have
    node: NodeId,
    /// The bit rate, such as 250k [default: as the device is delivered]
    rate: Option<BitRate>,
}

impl Switches {
    pub fn run(self, output: &Output) -> Result<(), Failure> {
        let switches = self.profile.switches(self.node, self.rate)?;
        let Some(width) = switches.iter().map(|it| it.0.len()).max() else {
            let name = self.profile.name();
            return Err(Failure::usage(format_args!(
                "the profile {name} knows of no switches"
            )));
        };
        (switches.iter())
            .try_for_each(|(name, position)| output.line(format_args!("{name:width$}  {position}")))
    }
}
