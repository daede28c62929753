//! The LSS requests.

use canopen_proto::{
    NodeId,
    lss::{self, Identity, IdentityField, UNCONFIGURED},
};
use canopen_stack::{
    client,
    manager::{LssAnswer, LssCommand, LssError},
};

use super::{
    refusal::{Code, Refusal},
    request::Search,
    session::{ClientError, OK, refusal},
};
use crate::Client;

pub async fn service(client: &mut Client, command: LssCommand) -> Result<String, Refusal> {
    let unsupported = match command {
        LssCommand::SetNodeId(_) => Code::LssNodeId,
        LssCommand::SetBitTiming { .. } => Code::LssBitRate,
        _ => Code::LssStore,
    };
    let answer = client.lss(command).await;
    match answer.map_err(|error| lss_refusal(error, unsupported))? {
        LssAnswer::Number(number) => Ok(format!("0x{number:08X}")),
        LssAnswer::NodeId(node) => Ok(format!("0x{:02X}", node.map_or(UNCONFIGURED, NodeId::get))),
        LssAnswer::Present(false) => Err(nobody()),
        _ => Ok(OK.into()),
    }
}

/// What it has done so far goes into `notes`, as comments.
pub async fn search(
    client: &mut Client,
    search: Search,
    notes: &mut String,
) -> Result<String, Refusal> {
    let found = match search {
        Search::Identity => client.lss_inquire_identity().await.map(Some),
        Search::Fastscan(filter) => client.lss_fastscan(filter).await,
        Search::Slowscan(bounds) => slowscan(client, bounds).await,
        Search::Assign {
            first,
            store,
            filter,
        } => {
            let (mut ids, mut given, mut is_complete) = (first.get().., String::new(), true);
            let assign = |identity| {
                let node = ids.next().and_then(NodeId::new);
                match node {
                    Some(node) => {
                        given += &format!("# Node-ID {node} assigned to: {}\n", show(identity))
                    }
                    None => is_complete = false,
                }
                node
            };
            return match client.lss_assign(filter, store, assign).await {
                Ok(count) => {
                    *notes = match is_complete {
                        true => format!("{given}# Found {count} nodes, search finished.\n"),
                        false => format!("{given}# Not all nodes scanned!\n"),
                    };
                    Ok(OK.into())
                }
                Err(error) => {
                    *notes = given.replace("assigned to", "offered to");
                    Err(lss_refusal(error, Code::LssNodeId))
                }
            };
        }
    };
    found.map_err(refusal)?.map(show).ok_or_else(nobody)
}

/// Halves the range of revisions and then that of serial numbers, and selects the lowest device.
async fn slowscan(
    client: &mut Client,
    [low, high]: [Identity; 2],
) -> Result<Option<Identity>, ClientError> {
    let [vendor, product, revision, serial] =
        IdentityField::ALL.map(|field| (low.get(field), high.get(field)));
    let mut is_any_in = async |[revisions, serials]: [(u32, u32); 2]| {
        (client.lss_identify(
            vendor.0,
            product.0,
            revisions.0..=revisions.1,
            serials.0..=serials.1,
        ))
        .await
    };
    let mut ranges = [revision, serial];
    if !is_any_in(ranges).await? {
        return Ok(None);
    }
    for field in 0..ranges.len() {
        while let (first, last) = ranges[field]
            && first < last
        {
            let middle = first.midpoint(last);
            ranges[field] = (first, middle);
            if !is_any_in(ranges).await? {
                ranges[field] = (middle + 1, last);
            }
        }
    }
    let identity = Identity::new(vendor.0, product.0, ranges[0].0, ranges[1].0);
    client.lss_select(identity).await.map(|()| Some(identity))
}

fn show(identity: Identity) -> String {
    (IdentityField::ALL.map(|field| format!("0x{:08X}", identity.get(field)))).join(" ")
}

fn nobody() -> Refusal {
    Code::Timeout.because("no device answers")
}

fn lss_refusal(error: ClientError, unsupported: Code) -> Refusal {
    match error {
        client::Error::Lss(LssError::Refused {
            refusal, service, ..
        }) => match refusal {
            lss::Refusal::Unsupported if service == "store" => Code::LssStore,
            lss::Refusal::Unsupported => unsupported,
            lss::Refusal::Storage => Code::LssMedium,
            _ => Code::LssManufacturer,
        }
        .because(error),
        error => refusal(error),
    }
}
