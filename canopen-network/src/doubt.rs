//! Why a node may not end up as a file's author meant.

use std::fmt;

use canopen_eds::{Eds, Warning};
use canopen_od::standard::{PRODUCT_CODE, VENDOR_ID};
use canopen_proto::{Address, CobId, NodeId, Service};
use canopen_stack::client::Client;

use crate::{
    BlockingLink, Change,
    configure::{expected_identity, is_for_another},
    profile::Profiles,
};

/// Something in a file that may not reach a node as its author meant. Displays as a sentence.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Doubt {
    address: Option<Address>,
    text: String,
    is_skipped: bool,
}

impl Doubt {
    pub(crate) fn new(address: Option<Address>, text: String, is_skipped: bool) -> Self {
        Self {
            address,
            text,
            is_skipped,
        }
    }

    /// The object, if it is about one.
    pub fn address(&self) -> Option<Address> {
        self.address
    }

    /// Whether it is a setting that cannot be written, so that the file cannot be restored whole.
    pub fn is_skipped(&self) -> bool {
        self.is_skipped
    }
}

impl fmt::Display for Doubt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// The doubts about a file's spelling, and about whether it is this node's.
pub(crate) fn about_file(client: &mut Client<BlockingLink>, node: NodeId, dcf: &Eds) -> Vec<Doubt> {
    let of = |is_skipped| move |it: Warning| Doubt::new(it.address(), it.to_string(), is_skipped);
    let mut doubts: Vec<_> = dcf.skipped_values().into_iter().map(of(true)).collect();
    doubts.extend(dcf.guessed_values().into_iter().map(of(false)));
    let mut add = |address, text| doubts.push(Doubt::new(address, text, false));
    if is_for_another(dcf, node) {
        let text = format!(
            "it is not node {node}'s, and COB-IDs without $NODEID are written as they stand"
        );
        add(None, text);
    }
    for key in [VENDOR_ID, PRODUCT_CODE] {
        let address = key.address();
        if let Some(expected) = expected_identity(dcf, address)
            && let Ok(found) = client.read(node, key)
            && found != expected
        {
            let text = format!(
                "it expects {expected:08X}h in {address}, and node {node} has {found:08X}h"
            );
            add(Some(address), text);
        }
    }
    // Some models have no product code.
    let profiles = Profiles::builtin();
    if let Ok(Some(model)) = profiles.recognise_file(dcf, node)
        && let Ok(false) = model.recognise(client, node)
        && model.dictionary().is_some()
    {
        let found = profiles.recognise(client, node).ok().flatten();
        let found = found.map_or(String::new(), |it| format!(": {}", it.summary()));
        let model = model.summary();
        let text = format!("it is for the {model}, and node {node} is another model{found}");
        add(None, text);
    }
    doubts
}

/// A concise DCF does not say whose it is, but another node's predefined identifier gives that away.
pub(crate) fn about_identifier(node: NodeId, change: &Change) -> Option<Doubt> {
    let cob_id = CobId::from_raw(u32::from_le_bytes(change.new[..].try_into().ok()?));
    let (address, service) = (change.address, Service::of(cob_id)?);
    let is_of_its_kind = matches!(
        (address.index(), address.sub(), service),
        (0x1014, 0, Service::Emcy(_))
            | (0x1400..=0x1403, 1, Service::Rpdo(..))
            | (0x1800..=0x1803, 1, Service::Tpdo(..))
    );
    let owner = service.node().filter(|&owner| owner != node)?;
    (is_of_its_kind && cob_id.is_enabled() && !change.is_met()).then(|| {
        let text =
            format!("{address} gets node {owner}'s identifier {cob_id}: is it that node's file?");
        Doubt::new(Some(address), text, false)
    })
}
