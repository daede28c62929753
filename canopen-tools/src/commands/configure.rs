//! `canopen configure`.

use std::path::PathBuf;

use canopen_eds::Eds;
use canopen_io::bus::Bus;
use canopen_od::standard::{PRODUCT_CODE, VENDOR_ID};
use canopen_proto::{Address, NodeId};
use canopen_stack::client::{Applied, Client, Setting};

use crate::{
    Failure, Link, Output,
    device::load_eds,
    output::diagnose,
    profile::{Profile, Recognised},
    progress::Progress,
};

const PRESET: Address = Address::new(0x6003, 0);
const FENACOM_NODE_ID: Address = Address::new(0x3000, 0);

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
        let dcf: Eds = load_eds(&self.dcf)?;
        let mut values: Vec<(Address, Vec<u8>)> = dcf.values_to_write(node);
        if values.is_empty() {
            return Err(Failure::in_file(
                &self.dcf,
                "no setting has a ParameterValue, so there is nothing to write",
            ));
        }
        let client: &mut Client<Bus> = link.client()?;
        let is_for_another: bool =
            (dcf.commissioning().and_then(|place| place.node)).is_some_and(|own| own != node);
        if let Some(device) = Recognised::at(client, node)? {
            values.retain(|&(address, _)| !device.is_command(address));
            if is_for_another && device.profile() == Some(Profile::Fenacom) {
                values.retain(|&(address, _)| address != FENACOM_NODE_ID);
            }
            // Writing a preset again would move the zero to wherever the shaft is now.
            if let Recognised::Encoder(_) = device
                && let Ok(preset) = client.read_vec(node, PRESET, client.options())
            {
                values.retain(|(address, bytes)| (*address, bytes) != (PRESET, &preset));
            }
        }
        for doubt in doubts(&dcf, node, is_for_another, client) {
            output.warn(Failure::in_file(&self.dcf, doubt))?;
        }

        let settings: Vec<Setting<'_>> = (values.iter())
            .map(|(address, bytes)| Setting::new(*address, bytes))
            .collect();
        let (mut outcomes, bar): (Vec<(Address, Applied)>, Progress) =
            (Vec::new(), Progress::of_objects());
        let result = client.apply(node, &settings, |address, applied| {
            outcomes.push((address, applied));
            bar.show(outcomes.len(), settings.len());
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

/// Why the node may not end up as the file's author meant.
fn doubts(dcf: &Eds, node: NodeId, is_for_another: bool, client: &mut Client<Bus>) -> Vec<String> {
    let mut doubts: Vec<String> = Vec::new();
    if !dcf.warnings().is_empty() {
        doubts.push("it has doubtful lines; `canopen eds check` lists them".into());
    }
    if is_for_another {
        doubts.push(format!(
            "it is not node {node}'s, and COB-IDs without $NODEID are written as they stand"
        ));
    }
    let info = dcf.device_info();
    for (key, expected) in [
        (VENDOR_ID, info.vendor_id),
        (PRODUCT_CODE, info.product_code),
    ] {
        // Some files' `[DeviceInfo]` contradicts their own 1018h.
        let listed: Option<u64> = (dcf.parameter(key.address()))
            .and_then(|entry| entry.value().or(entry.default())?.raw(None))
            .filter(|&number| number != 0);
        if let Some(expected @ 1..) = listed.or(expected.map(u64::from))
            && let Ok(found) = client.read(node, key)
            && u64::from(found) != expected
        {
            doubts.push(format!(
                "it expects {expected:08X}h in {}, and node {node} has {found:08X}h",
                key.address()
            ));
        }
    }
    for parameter in dcf.parameters() {
        if let Some(file) = parameter.download_file() {
            doubts.push(format!(
                "{}: {file} is not sent; use `canopen write --in`",
                parameter.address()
            ));
        }
    }
    doubts
}
