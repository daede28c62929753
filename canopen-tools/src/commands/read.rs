//! `canopen read`.

use std::path::PathBuf;

use canopen_proto::value::{DataType, Value};

use crate::{
    Failure, Link, Output,
    destination::Destination,
    object::{Object, ObjectArguments},
    progress::Progress,
};

/// The longest value that `read` and `write` hold in memory.
pub const MAX_BYTES: u32 = 256 << 20;

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  canopen --bus sim read 1 1018:01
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
        output.line(value)?;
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
