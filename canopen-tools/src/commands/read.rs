//! `canopen read`.

use std::path::PathBuf;

use canopen_network::device::Device;
use canopen_proto::value::{DataType, Kind, Value};

use super::to_json;
use crate::{
    Failure, Link, Output,
    destination::Destination,
    object::{Object, ObjectArguments},
    progress::Progress,
    values::json_of,
};

/// The longest value that `read` and `write` hold in memory.
pub const MAX_BYTES: u32 = 256 << 20;

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  canopen --bus sim read 1 1018:01 --hex
  canopen --bus sim read 1 'Voltage A'
  canopen read 5 2000:01 --type i16
  canopen read 5 statusword --eds drive.eds
  canopen read 5 1021 --block --out stored.eds")]
pub struct Read {
    #[command(flatten)]
    object: ObjectArguments,
    /// Put the bytes in a file, which is replaced only if all of them arrive
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Print an integer in hex, and anything else as its bytes
    #[arg(long, conflicts_with = "out")]
    hex: bool,
    /// Print a JSON object
    #[arg(long, conflicts_with_all = ["out", "hex"])]
    json: bool,
}

impl Read {
    pub fn run(self, link: &mut Link, output: &Output) -> Result<(), Failure> {
        let object: Object = self.object.resolve(link)?;
        let destination = self.out.as_deref().map(Destination::check).transpose()?;
        let bytes: Vec<u8> = self.upload(link, &object)?;
        if let Some(destination) = destination {
            return destination.write(&bytes);
        }
        // The value has arrived, so a node that will not say what it is costs only the type.
        let data_type: DataType =
            (object.data_type(link).ok().flatten()).unwrap_or(DataType::Domain);
        let value = Value::decode(data_type, &bytes)
            .map_err(|error| Failure::Failed(object.about(error)))?;
        if self.json {
            let device =
                (self.object.device(link)).unwrap_or_else(|_| Device::new(object.node, None, None));
            let mut json = json_of(&device.explain(object.address, &bytes));
            (json["node"], json["value"]) = (object.node.get().into(), to_json(value));
            output.line(json)?;
        } else if self.hex {
            output.line(in_hex(data_type, &bytes))?;
        } else {
            output.line(value)?;
        }
        let padding: &[u8] = &bytes[data_type.size().unwrap_or(bytes.len())..];
        let sign: u8 = if matches!(value, Value::Signed(..0)) {
            0xFF
        } else {
            0
        };
        if padding.iter().any(|&byte| byte != 0 && byte != sign) {
            let all = Value::Bytes(&bytes[..bytes.len().min(16)]);
            output.warn(object.about(format_args!(
                "{} bytes are more than a {data_type}: {all}",
                bytes.len()
            )))?;
        }
        Ok(())
    }

    fn upload(&self, link: &mut Link, object: &Object) -> Result<Vec<u8>, Failure> {
        let client = link.client()?;
        let options = (client.options().with_block(self.object.block)).with_size_limit(MAX_BYTES);
        let (mut bytes, bar): (Vec<u8>, Progress) = (Vec::new(), Progress::of_bytes());
        client.read_stream(object.node, object.address, options, |part, progress| {
            bytes.extend(part);
            bar.show(
                bytes.len(),
                progress.total.unwrap_or(progress.done) as usize,
            );
            Ok(())
        })?;
        Ok(bytes)
    }
}

fn in_hex(data_type: DataType, bytes: &[u8]) -> String {
    match (data_type.kind(), data_type.size()) {
        (Kind::Unsigned | Kind::Signed | Kind::Boolean, Some(size)) => {
            let digits = bytes
                .iter()
                .take(size)
                .rev()
                .map(|byte| format!("{byte:02X}"));
            format!("0x{}", digits.collect::<String>())
        }
        _ => Value::Bytes(bytes).to_string(),
    }
}
