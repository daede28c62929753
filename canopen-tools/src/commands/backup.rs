//! `canopen backup`.

use std::path::PathBuf;

use canopen_eds::{Eds, Error};
use canopen_proto::{Address, NodeId};

use crate::{
    Failure, Link, Output, destination::Destination, object::Description, profile::Recognised,
    progress::Progress,
};

/// The longest value in a backup.
const MAX_VALUE: usize = 1 << 20;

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
        let given: Option<Eds> = self.description.given()?;
        let destination = Destination::check(&self.out)?;
        let client = link.client()?;
        let device: Option<Recognised> = Recognised::at(client, node)?;
        let mut dcf: Eds = match (given, device.and_then(Recognised::profile)) {
            (Some(eds), _) => eds,
            (None, Some(profile)) => profile.eds()?,
            (None, None) => {
                return Err(Failure::usage(format_args!(
                    "node {node} has no known profile: give --eds FILE"
                )));
            }
        };
        let in_dcf = |error: Error| Failure::in_file(&self.out, error);
        let mut addresses: Vec<Address> = dcf.begin_backup(node).map_err(in_dcf)?;
        addresses.retain(|&address| !device.is_some_and(|device| device.is_command(address)));

        let (total, bar): (usize, Progress) = (addresses.len(), Progress::of_objects());
        let mut values: Vec<(Address, Vec<u8>)> = Vec::new();
        let mut gaps: Vec<String> = Vec::new();
        client.backup(
            node,
            addresses,
            &mut vec![0; MAX_VALUE],
            |address, result| {
                match result {
                    Ok(bytes) => values.push((address, bytes.to_vec())),
                    Err(error) => gaps.push(error.to_string()),
                }
                bar.show(values.len() + gaps.len(), total);
            },
        )?;
        drop(bar);
        for (address, bytes) in values {
            match dcf.set_bytes(address, &bytes) {
                Err(error @ Error::Value { .. }) => gaps.push(format!("node {node}, {error}")),
                result => result.map_err(in_dcf)?,
            }
        }
        gaps.iter().try_for_each(|gap| output.warn(gap))?;
        let saved: usize = total - gaps.len();
        if saved == 0 {
            return Err(Failure::failed(format_args!(
                "node {node}: no setting was read, so nothing is saved"
            )));
        }
        destination.write(dcf.to_string().as_bytes())?;
        output.line(format_args!(
            "node {node}: {saved} of {total} settings saved to {}",
            self.out.display()
        ))
    }
}
