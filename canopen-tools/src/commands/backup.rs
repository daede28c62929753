//! `canopen backup`.

use std::path::PathBuf;

use canopen_proto::NodeId;

use crate::{
    Failure, Link, Output, destination::Destination, object::Description, profile::PROFILES,
    progress::Progress,
};

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  canopen backup 5 --eds drive.eds --out drive.dcf
  canopen --bus sim backup 1 --out meter.dcf")]
pub struct Backup {
    /// The node-ID, 1 to 127
    node: NodeId,
    #[command(flatten)]
    description: Description,
    /// The file, which is replaced only if the backup succeeds
    #[arg(long, value_name = "DCF")]
    out: PathBuf,
}

impl Backup {
    pub fn run(self, link: &mut Link, output: &Output) -> Result<(), Failure> {
        let node: NodeId = self.node;
        let given = self.description.given(node)?;
        let destination = Destination::for_description(&self.out)?;
        let client = link.client()?;
        let profile = PROFILES.recognise(client, node)?;
        let description = given.or_else(|| profile?.eds()).ok_or_else(|| {
            Failure::usage(format_args!(
                "node {node} has no known profile: give --eds FILE"
            ))
        })?;
        let bar = Progress::of_objects();
        let backup =
            canopen_network::Backup::read(client, node, description, profile, |done, total| {
                bar.show(done, total)
            })?;
        drop(bar);
        backup.gaps.iter().try_for_each(|gap| output.warn(gap))?;
        let (saved, total) = (backup.saved, backup.saved + backup.gaps.len());
        if saved == 0 {
            return Err(Failure::failed(format_args!(
                "node {node}: no setting was read, so nothing is saved"
            )));
        }
        destination
            .write(&(backup.dcf.to_bytes()).map_err(|error| Failure::in_file(&self.out, error))?)?;
        output.line(format_args!(
            "node {node}: {saved} of {total} settings saved to {}",
            self.out.display()
        ))
    }
}
