//! The `canopen` command. It exits 0 on success, 1 on a failure of bus, device or file, and 2 on
//! wrong usage.

mod commands;
mod device;
mod failure;
mod output;
mod profile;

use std::process::ExitCode;

use clap::Parser;

use commands::Command;
use failure::Failure;
use output::Output;

/// Work with CANopen networks, captures and device descriptions
#[derive(Debug, Parser)]
#[command(name = "canopen", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let output = Output::new();
    let outcome: Result<(), Failure> = arguments.command.run(&output);
    match output.flush().and(outcome) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => failure.report(),
    }
}
