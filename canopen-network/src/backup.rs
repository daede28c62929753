//! Reading a node's settings into a DCF.

use canopen_eds::Eds;
use canopen_proto::NodeId;
use canopen_stack::client::Client;

use crate::{
    BlockingLink, Error, Warning,
    duplicates::require_one_device,
    profile::{Profile, Role},
};

/// The longest value in a backup.
pub(crate) const MAX_VALUE: usize = 1 << 20;

/// A node's settings.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Backup {
    /// The description, with a `ParameterValue` for each setting that was read.
    pub dcf: Eds,
    /// How many settings that is.
    pub saved: usize,
    /// Why each of the others is missing: it was refused or garbled, or is over 1 MiB or of another type.
    pub gaps: Vec<Warning>,
}

impl Backup {
    /// Reads each setting of `description`, but for what `profile` says are commands. `progress` is
    /// told how many of how many are done. It blocks, so a task calls it through `spawn_blocking`.
    pub fn read(
        client: &mut Client<BlockingLink>,
        node: NodeId,
        description: Eds,
        profile: Option<&dyn Profile>,
        mut progress: impl FnMut(usize, usize),
    ) -> Result<Self, Error> {
        require_one_device(client, node)?;
        let (mut dcf, in_dcf) = (description, |cause| Error::Description { node, cause });
        let mut addresses = dcf.begin_backup(node).map_err(in_dcf)?;
        addresses.retain(|&address| profile.is_none_or(|it| it.role(address) != Role::Command));
        let (total, mut values, mut gaps) = (addresses.len(), Vec::new(), Vec::new());
        client.backup(
            node,
            addresses,
            &mut vec![0; MAX_VALUE],
            |address, result| {
                match result {
                    Ok(bytes) => values.push((address, bytes.to_vec())),
                    Err(error) => gaps.push(error.to_string()),
                }
                progress(values.len() + gaps.len(), total);
            },
        )?;
        for (address, bytes) in values {
            match dcf.set_bytes(address, &bytes) {
                Err(error @ canopen_eds::Error::Value { .. }) => {
                    gaps.push(format!("node {node}, {error}"))
                }
                result => result.map_err(in_dcf)?,
            }
        }
        Ok(Self {
            dcf,
            saved: total - gaps.len(),
            gaps: gaps.into_iter().map(Warning).collect(),
        })
    }
}
