//! Two devices on one node-ID, which would both take each write, and answer for each other.

use canopen_proto::NodeId;
use canopen_stack::{client::Client, manager::NodeSet};

use crate::{BlockingLink, Error};

pub(crate) fn require_one_device(
    client: &mut Client<BlockingLink>,
    node: NodeId,
) -> Result<(), Error> {
    let shared = client.find_duplicates(NodeSet::from_iter([node]))?;
    let cause = "two devices answer; give one of them another node-ID";
    (shared.first()).map_or(Ok(()), |node| Err(Error::invalid(node, cause)))
}
