//! The commands, a file each.

mod decode;
mod eds;

use crate::{Failure, Output};

#[derive(Debug, clap::Subcommand)]
pub enum Command {
    /// Explain a candump, PEAK .trc or Vector .asc capture, a line a frame
    Decode(decode::Decode),
    /// Check, list and convert device descriptions (EDS and DCF)
    #[command(subcommand)]
    Eds(eds::EdsCommand),
}

impl Command {
    pub fn run(self, output: &Output) -> Result<(), Failure> {
        match self {
            Self::Decode(command) => command.run(output),
            Self::Eds(command) => command.run(output),
        }
    }
}
