//! `canopen nmt`.

use canopen_proto::nmt::{Command, Target};

use crate::{Failure, Link};

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  canopen nmt start all
  canopen nmt reset 5")]
pub struct Nmt {
    #[arg(ignore_case = true)]
    action: Action,
    /// A node-ID, or all
    #[arg(value_name = "NODE|all", value_parser = parse_target)]
    target: Target,
}

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
enum Action {
    Start,
    Stop,
    Preop,
    Reset,
    ResetComm,
}

impl Nmt {
    pub fn run(self, link: &mut Link) -> Result<(), Failure> {
        let command: Command = match self.action {
            Action::Start => Command::Start,
            Action::Stop => Command::Stop,
            Action::Preop => Command::EnterPreOperational,
            Action::Reset => Command::ResetNode,
            Action::ResetComm => Command::ResetCommunication,
        };
        Ok(link.client()?.nmt(command, self.target)?)
    }
}

fn parse_target(text: &str) -> Result<Target, &'static str> {
    if text.eq_ignore_ascii_case("all") {
        return Ok(Target::All);
    }
    (text.parse().map(Target::Node)).or(Err("expected a node-ID from 1 to 127, or all"))
}
