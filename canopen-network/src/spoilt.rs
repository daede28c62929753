//! The PDOs and the supervision that a skipped value would leave half old and half new.

use std::collections::HashSet;

use canopen_eds::{Eds, Warning};
use canopen_proto::{Address, CobId, NodeId};
use canopen_stack::client::Client;

use crate::{BlockingLink, Error, change::number_if_told};

const SUPERVISION: u16 = 0x100C;

/// The groups of objects that must stay as they are, each by its first index.
pub(crate) struct Spoilt(HashSet<u16>);

impl Spoilt {
    /// A PDO that stays keeps its identifier, so one that was to take that over stays too.
    pub fn find(client: &mut Client<BlockingLink>, node: NodeId, dcf: &Eds) -> Result<Self, Error> {
        let skipped = dcf.skipped_values();
        let mut pending: Vec<_> = (skipped.iter().filter_map(Warning::address))
            .filter_map(group)
            .collect();
        let mut groups = HashSet::new();
        while let Some(index) = pending.pop() {
            if !groups.insert(index) || index == SUPERVISION {
                continue;
            }
            let kept = number_if_told(client, node, Address::new(index, 1))?.and_then(in_use);
            let wanted = |index| in_use(dcf.parameter((index, 1))?.value()?.raw(Some(node))?);
            if kept.is_some() && wanted(index) != kept {
                let pdos = (0x1400..0x1600).chain(0x1800..0x1A00);
                pending.extend(pdos.filter(|&heir| wanted(heir) == kept));
            }
        }
        Ok(Self(groups))
    }

    pub fn contains(&self, address: Address) -> bool {
        group(address).is_some_and(|index| self.0.contains(&index))
    }
}

/// The identifier of a PDO that is on.
fn in_use(cob_id: u64) -> Option<CobId> {
    let cob_id = CobId::from_raw(cob_id as u32);
    cob_id.is_enabled().then(|| cob_id.without_flags())
}

fn group(address: Address) -> Option<u16> {
    match address.index() {
        0x100C | 0x100D | 0x1016 => Some(SUPERVISION),
        index @ 0x1400..0x1C00 => Some(index & !0x200),
        _ => None,
    }
}
