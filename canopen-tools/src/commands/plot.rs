//! `canopen plot`.

use std::path::PathBuf;

use canopen_network::record::Chart;

use super::decode::read_capture;
use crate::{Failure, Output, destination::Destination, device::Devices};

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  canopen plot today.log 'Active power A' 'Active power B' --device 1=pm3133 --out power.svg
  canopen plot today.log position@3 2000:01 --network network.toml --out axes.svg")]
pub struct Plot {
    /// The capture, or - for stdin
    file: PathBuf,
    /// The names or addresses of objects. NAME@NODE picks one node's
    #[arg(value_name = "NAME", required = true)]
    names: Vec<String>,
    /// The picture, which is replaced whole or not at all
    #[arg(long, value_name = "SVG")]
    out: PathBuf,
    #[command(flatten)]
    devices: Devices,
}

impl Plot {
    pub fn run(self, output: &Output) -> Result<(), Failure> {
        if self
            .out
            .canonicalize()
            .is_ok_and(|out| self.file.canonicalize().is_ok_and(|file| file == out))
        {
            return Err(Failure::usage("--out would replace the capture"));
        }
        let mut traffic = self.devices.traffic(output)?;
        let destination = Destination::check(&self.out)?;
        let mut chart = Chart::new(&self.names, &traffic);
        let bad_lines = read_capture(&self.file, output, |record| {
            Ok(chart.add(record, &traffic.explain(record))?)
        })?;
        let title = self.file.file_name().unwrap_or_default().to_string_lossy();
        destination.write(chart.to_svg(&title)?.as_bytes())?;
        bad_lines.map_or(Ok(()), Err)
    }
}
