//! The commands, a file each.

mod backup;
mod configure;
mod decode;
mod eds;
mod flash;
mod lss;
mod monitor;
mod nmt;
mod read;
mod scan;
mod sim;
mod up;
mod watch;
mod write;

use crate::{Failure, Link, Output};

#[derive(Debug, clap::Subcommand)]
pub enum Command {
    /// List the nodes, with identity, name and recognised profile
    Scan(scan::Scan),
    /// Print an object's value
    Read(read::Read),
    /// Set an object's value
    Write(write::Write),
    /// Start, stop or reset nodes
    Nmt(nmt::Nmt),
    /// Show the readings of the devices that have a profile
    Watch(watch::Watch),
    /// Explain the traffic live, sending nothing
    Monitor(monitor::Monitor),
    /// Explain a capture (candump, .trc, .asc, .blf, pcap, CSV), a line a frame
    Decode(decode::Decode),
    /// Find unconfigured devices, and set node-IDs and bit rates
    #[command(subcommand)]
    Lss(lss::Lss),
    /// Save a node's settings to a DCF
    Backup(backup::Backup),
    /// Write a DCF's settings to a node
    Configure(configure::Configure),
    /// Replace a node's program (CiA 302), and see that the new one runs
    Flash(flash::Flash),
    /// Make a program into an image for a device that is built on this stack
    Image(flash::Image),
    /// Boot and supervise the network that a file describes, until stopped
    Up(up::Up),
    /// Simulate devices, as an slcan server or on a bus
    Sim(sim::Sim),
    /// Check, list and convert device descriptions (EDS and DCF)
    #[command(subcommand)]
    Eds(eds::EdsCommand),
}

impl Command {
    pub fn run(self, link: &mut Link, output: &Output) -> Result<(), Failure> {
        match self {
            Self::Scan(command) => command.run(link, output),
            Self::Read(command) => command.run(link, output),
            Self::Write(command) => command.run(link),
            Self::Nmt(command) => command.run(link),
            Self::Watch(command) => command.run(link, output),
            Self::Monitor(command) => command.run(link, output),
            Self::Decode(command) => command.run(output),
            Self::Lss(command) => command.run(link, output),
            Self::Backup(command) => command.run(link, output),
            Self::Configure(command) => command.run(link, output),
            Self::Flash(command) => command.run(link, output),
            Self::Image(command) => command.run(output),
            Self::Up(command) => command.run(link, output),
            Self::Sim(command) => command.run(link, output),
            Self::Eds(command) => command.run(output),
        }
    }
}
