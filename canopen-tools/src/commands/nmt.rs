//! `canopen nmt`.

use canopen_proto::nmt::{Command, Target};
use canopen_stack::manager::NodeSet;

use crate::{Failure, Link, link::is_mute};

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
        let client = link.client()?;
        // Only a node's answer shows that a mute adapter sends, and a stopped node gives none.
        for nodes in [self.target.node().into_iter().collect(), NodeSet::ALL] {
            if is_mute(client) {
                client.scan(nodes)?;
            }
        }
        if is_mute(client) && command != Command::Stop {
            client.nmt(command, self.target)?;
            client.scan(NodeSet::ALL)?;
            // If it shows life only now, it may have slept through the command.
            if is_mute(client) {
                return Ok(());
            }
        }
        Ok(client.nmt(command, self.target)?)
    }
}

fn parse_target(text: &str) -> Result<Target, &'static str> {
    if text.eq_ignore_ascii_case("all") {
        return Ok(Target::All);
    }
    (text.parse().map(Target::Node)).or(Err("expected a node-ID from 1 to 127, or all"))
}
