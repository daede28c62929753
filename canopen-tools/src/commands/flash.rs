//! `canopen flash`, and `canopen image`, which makes its files for this stack's devices.

use std::{
    num::ParseIntError,
    path::{Path, PathBuf},
    time::Duration,
};

use canopen_proto::NodeId;
use canopen_stack::{
    client::{FlashError, FlashOptions},
    device::program::Header,
    manager::NodeSet,
};
use serde_json::json;

use super::write::contents;
use crate::{Failure, Link, Output, destination::Destination, progress::Progress};

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  canopen flash 5 firmware.img
  canopen flash 5 zephyr.signed.bin --wait 120")]
pub struct Flash {
    node: NodeId,
    /// The image, in the form that the device takes. It is sent as it is
    file: PathBuf,
    /// The program's number: the sub-index of 1F50h
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..=254))]
    program: u8,
    /// The longest wait for the device to erase, to check, or to restart
    #[arg(long, value_name = "SECONDS", default_value_t = 60)]
    wait: u16,
    /// Write in segments, for a device or adapter that loses the frames of a block
    #[arg(long)]
    no_block: bool,
    /// Print a JSON object
    #[arg(long)]
    json: bool,
}

impl Flash {
    pub fn run(self, link: &mut Link, output: &Output) -> Result<(), Failure> {
        let (node, image) = (self.node, read(&self.file)?);
        let client = link.client()?;
        if !client
            .find_duplicates(NodeSet::from_iter([node]))?
            .is_empty()
        {
            return Err(Failure::failed(format_args!(
                "node {node}: two devices answer; unplug one"
            )));
        }
        let options = FlashOptions::new()
            .with_program(self.program)
            .with_patience(Duration::from_secs(self.wait.into()))
            .with_block(!self.no_block);
        let bar = Progress::of_bytes();
        let flashed = client.flash(node, &image, options, |it| {
            bar.show(it.done as usize, image.len())
        });
        drop(bar);
        let flashed = flashed.map_err(|error| match error {
            FlashError::Damaged | FlashError::Foreign { .. } => Failure::in_file(&self.file, error),
            error => Failure::failed(error),
        })?;
        match flashed.running {
            None => output.warn(format_args!(
                "node {node} has no 1F56h, so only 1F51h shows that a program runs"
            ))?,
            same if same == flashed.previous => {
                output.warn(format_args!("node {node} identifies its program as before"))?
            }
            _ => {}
        }
        if self.json {
            let (previous, running) = (flashed.previous, flashed.running);
            return output.line(json!({"node": node.get(), "bytes": image.len(), "previous": previous, "running": running}));
        }
        let name = flashed
            .running
            .map_or(String::new(), |id| format!(" {id:08X}h"));
        output.line(format_args!("node {node} runs the new program{name}"))
    }
}

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  canopen image firmware.bin --vendor 0x1234 --product 1 --out firmware.img")]
pub struct Image {
    /// The program as it is to lie in flash, from `objcopy -O binary`
    program: PathBuf,
    /// The vendor-ID (1018h:01) of the devices that are to take it
    #[arg(long, value_parser = parse_number)]
    vendor: u32,
    /// Their product code (1018h:02)
    #[arg(long, value_parser = parse_number)]
    product: u32,
    /// The image to write
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Print a JSON object
    #[arg(long)]
    json: bool,
}

impl Image {
    pub fn run(self, output: &Output) -> Result<(), Failure> {
        let (destination, program) = (Destination::check(&self.out)?, read(&self.program)?);
        let is_hex = |text: &[u8]| program.starts_with(text) && program.is_ascii();
        let header = if Header::decode(&program).is_some() {
            Err("it is an image already")
        } else if program.starts_with(b"\x7FELF")
            || program.starts_with(b"UF2\n")
            || is_hex(b":")
            || is_hex(b"S0")
        {
            Err("it is no raw program: convert it with `objcopy -O binary`")
        } else {
            Header::new(self.vendor, self.product, &program).ok_or("it holds no program")
        };
        let header = header.map_err(|cause| Failure::in_file(&self.program, cause))?;
        destination.write(&[&header.encode()[..], &program].concat())?;
        if self.json {
            return output.line(json!({"bytes": header.len, "identification": header.checksum}));
        }
        output.line(format_args!(
            "program {:08X}h, {} bytes",
            header.checksum, header.len
        ))
    }
}

fn read(path: &Path) -> Result<Vec<u8>, Failure> {
    contents(path).map_err(|error| Failure::in_file(path, error))
}

fn parse_number(text: &str) -> Result<u32, ParseIntError> {
    let text = text.to_ascii_lowercase();
    match text.strip_prefix("0x").or(text.strip_suffix('h')) {
        Some(digits) => u32::from_str_radix(digits, 16),
        None => text.parse(),
    }
}
