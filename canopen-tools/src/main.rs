//! The `canopen` command. It exits 0 on success, 1 on a failure of bus, device or file, and 2 on
//! wrong usage.

mod commands;
mod destination;
mod device;
mod failure;
mod help;
mod interrupt;
mod known;
mod link;
mod object;
mod output;
mod profile;
mod progress;
mod simulation;
mod values;
mod whole_lines;

use std::{path::PathBuf, process::ExitCode};

use clap::{CommandFactory, FromArgMatches, Parser};

use commands::Command;
use failure::Failure;
use link::{Link, LinkOptions};
use output::Output;

/// Work with CANopen networks, captures and device descriptions
#[derive(Debug, Parser)]
#[command(
    name = "canopen",
    version,
    after_help = "Examples:
  canopen --bus sim watch --count 3
  canopen --bus socketcan:can0 scan
  canopen --bus slcan:/dev/ttyACM0@250k read 5 1018:01
  canopen decode candump.log"
)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// The encoding of EDS and DCF files, such as gbk [default: UTF-8, UTF-16 or Windows-1252]
    #[arg(long, global = true, value_name = "NAME")]
    encoding: Option<canopen_eds::Encoding>,
    /// The file of `canopen up`, whose descriptions then serve every command [env: CANOPEN_NETWORK]
    #[arg(long, global = true, value_name = "FILE")]
    network: Option<PathBuf>,
    #[command(flatten)]
    link: LinkOptions,
}

fn main() -> ExitCode {
    let matches = help::grouped(Arguments::command()).get_matches();
    let arguments = Arguments::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    device::NETWORK_FILE.get_or_init(|| arguments.network);
    device::ENCODING.get_or_init(|| arguments.encoding);
    let output = Output::new();
    let mut link = Link::new(arguments.link);
    let outcome: Result<(), Failure> = arguments.command.run(&mut link, &output);
    match link.close(outcome).and(output.flush()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => failure.report(),
    }
}
