//! `canopen dump`.

use std::ops::RangeInclusive;

use canopen_network::profile::Reading;
use canopen_proto::{Address, NodeId};

use crate::{Failure, Link, Output, known::Known, progress::Progress, values::json_of};

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  canopen --bus sim dump 3
  canopen --bus sim dump 1 1018 3200-3203 --json
  canopen dump 5 --eds drive.eds")]
pub struct Dump {
    /// The node-ID, 1 to 127
    node: NodeId,
    /// Indices in hex, or ranges such as 2000-20FF [default: all that are described, or else 1000-9FFF]
    #[arg(value_name = "INDEX", value_parser = parse_range)]
    ranges: Vec<RangeInclusive<u16>>,
    /// Print a JSON object an entry
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    known: Known,
}

impl Dump {
    pub fn run(self, link: &mut Link, output: &Output) -> Result<(), Failure> {
        let device = self.known.device(self.node, link)?;
        let (indices, bar) = (device.indices(&self.ranges), Progress::of_objects());
        let mut is_empty = true;
        for (done, &index) in indices.iter().enumerate() {
            bar.show(done, indices.len());
            for entry in device.dump(link.client()?, index)? {
                is_empty &= entry.is_err();
                bar.above(|| {
                    match entry {
                        Ok(reading) if self.json => output.line(json_of(&reading)),
                        Ok(reading) => output.line(row(reading)),
                        Err(error) => output.warn(error),
                    }?;
                    output.flush()
                })?;
            }
        }
        if is_empty {
            return Err(Failure::failed(format_args!(
                "node {}: nothing could be read there",
                self.node
            )));
        }
        Ok(())
    }
}

fn row(mut reading: Reading) -> String {
    let meaning = reading.text.take().map(|text| format!(" ({text})"));
    let address = reading.address.to_string();
    let name = if reading.name == address {
        ""
    } else {
        &reading.name
    };
    // The wide communication objects without a unit are codes and bit fields.
    let value = match reading.value {
        canopen_network::Value::Unsigned(code @ 0x80..)
            if reading.address.index() < 0x2000 && reading.unit.is_none() =>
        {
            format!("{code} ({code:X}h)")
        }
        _ => reading.to_string(),
    };
    format!(
        "{address}  {name:44}  {value}{}",
        meaning.unwrap_or_default()
    )
}

fn parse_range(text: &str) -> Result<RangeInclusive<u16>, &'static str> {
    let index = |text: &str| {
        Some(
            text.parse::<Address>()
                .ok()
                .filter(|it| it.sub() == 0)?
                .index(),
        )
    };
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    (index(first)
        .zip(index(last))
        .map(|(first, last)| first..=last))
    .filter(|range| !range.is_empty())
    .ok_or("expected an index in hex, or a range such as 2000-20FF")
}
