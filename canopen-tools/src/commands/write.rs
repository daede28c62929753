//! `canopen write`.

use std::{
    env,
    fs::File,
    io::{self, Read},
    path::{Path, PathBuf},
    time::Duration,
};

use canopen_eds::Datum;
use canopen_network::profile::{Form, Reading, Term};
use canopen_proto::value::DataType;
use canopen_stack::manager::NodeSet;

use super::read::MAX_BYTES;
use crate::{
    Failure, Link,
    object::{Object, ObjectArguments},
    output::diagnose,
    profile::PROFILES,
    progress::Progress,
};

/// The wait for a second device's answer: a little more than a frame takes at 10 kbit/s.
const ECHO_WAIT: Duration = Duration::from_millis(15);

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  canopen --bus sim write 3 1017 500
  canopen --bus sim write 1 'CT ratio' 40
  canopen write 5 607A -20000 --type i32
  canopen write 5 controlword 0x0F --eds drive.eds
  canopen write 5 1F50:01 --in firmware.bin --block
  canopen write 5 1010:01 save --type str")]
pub struct Write {
    #[command(flatten)]
    object: ObjectArguments,
    /// A number such as 42, -7, 0x2A or 1.5, true or false, text, or hex pairs
    #[arg(required_unless_present = "input", allow_hyphen_values = true)]
    value: Option<String>,
    /// Send a file's bytes instead
    #[arg(long = "in", value_name = "FILE", conflicts_with = "value")]
    input: Option<PathBuf>,
    /// Write without asking first whether two devices have the node-ID
    #[arg(long)]
    force: bool,
}

impl Write {
    pub fn run(self, link: &mut Link) -> Result<(), Failure> {
        let text: &str = self.value.as_deref().unwrap_or_default();
        refuse_option(text)?;
        let object: Object = self.object.resolve(link)?;
        let bytes: Vec<u8> = match &self.input {
            Some(path) => contents(path).map_err(|error| Failure::in_file(path, error))?,
            None => encode(text, &object, link)?,
        };
        let client = link.client()?;
        let node = NodeSet::from_iter([object.node]);
        if !self.force && !client.find_duplicates_within(node, ECHO_WAIT)?.is_empty() {
            return Err(Failure::failed(format_args!(
                "node {}: two devices answer; unplug one, or write to both with --force",
                object.node
            )));
        }
        let (options, bar) = (
            client.options().with_block(self.object.block),
            Progress::of_bytes(),
        );
        client.write_stream(
            object.node,
            object.address,
            bytes.len() as u32,
            options,
            |offset, part| {
                part.copy_from_slice(&bytes[offset as usize..][..part.len()]);
                bar.show(offset as usize + part.len(), bytes.len());
                Ok(())
            },
        )?;
        if !self.force {
            self.explain(&object, &bytes, link);
        }
        Ok(())
    }

    /// Says what a raw value means where a profile scales it. The write is done, so a node
    /// that will not say what it is costs only this note.
    fn explain(&self, object: &Object, bytes: &[u8], link: &mut Link) {
        let is_scaled =
            |term: &Term| term.address == object.address && matches!(term.form, Form::Decimal(_));
        if PROFILES.iter().any(|it| it.terms().iter().any(is_scaled))
            && let Ok(device) = self.object.device(link)
            && let Reading {
                value,
                text: Some(meaning),
                ..
            } = device.explain(object.address, bytes)
        {
            let name = device.term(object.address).name;
            diagnose(format_args!(
                "note: node {}: the raw value {value} means {name} {meaning}; `canopen set` takes real terms",
                object.node
            ));
        }
    }
}

/// A mistyped option must not end up in the device.
pub fn refuse_option(text: &str) -> Result<(), Failure> {
    if text.starts_with("--") && !env::args_os().any(|argument| argument == "--") {
        return Err(Failure::usage(format_args!(
            "unknown option {text}; if it is the value, put -- before it"
        )));
    }
    Ok(())
}

fn encode(text: &str, object: &Object, link: &mut Link) -> Result<Vec<u8>, Failure> {
    let data_type: DataType = (object.data_type(link)?)
        .ok_or_else(|| Failure::Usage(object.about("its type is unknown: give --type or --eds")))?;
    let datum =
        Datum::parse(data_type, text).map_err(|error| Failure::Usage(object.about(error)))?;
    Ok(datum.to_bytes(Some(object.node)))
}

pub(super) fn contents(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes: Vec<u8> = Vec::new();
    (File::open(path)?.take(u64::from(MAX_BYTES) + 1)).read_to_end(&mut bytes)?;
    if bytes.len() > MAX_BYTES as usize {
        return Err(io::Error::other(format!(
            "over the limit of {} MiB",
            MAX_BYTES >> 20
        )));
    }
    Ok(bytes)
}
