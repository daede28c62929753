//! The commands, a file each.

mod backup;
mod check;
mod completions;
mod configure;
mod decode;
mod drive;
mod dump;
mod eds;
mod errors;
mod flash;
mod gateway;
mod get;
mod lss;
mod monitor;
mod nmt;
mod pdo;
mod plot;
mod read;
mod save;
mod scan;
mod send;
mod set;
mod sim;
mod switches;
mod top;
mod up;
mod watch;
mod write;

pub use eds::to_json;

use crate::{Failure, Link, Output};

#[derive(Debug, clap::Subcommand)]
pub enum Command {
    /// List the nodes, with identity, NMT state and recognised profile
    Scan(scan::Scan),
    /// Print an object's raw value
    Read(read::Read),
    /// Set an object's raw value
    Write(write::Write),
    /// Print every readable object of a node
    Dump(dump::Dump),
    /// Print a node's error history
    Errors(errors::Errors),
    /// Test a node against the standard and its EDS
    Check(check::Check),
    /// Print settings in real terms: units, scale and named values
    Get(get::Get),
    /// Change a setting in real terms, or carry out an action
    Set(set::Set),
    /// Have a node keep its settings
    Save(save::Save),
    /// Print the switch positions for a node-ID and bit rate
    Switches(switches::Switches),
    /// Show, map, request and send PDOs
    #[command(subcommand)]
    Pdo(pdo::Pdo),
    /// Send SYNC
    Sync(send::Sync),
    /// Send any frames
    Send(send::Send),
    /// Show a live dashboard of nodes, values, emergencies and bus load
    Top(top::Top),
    /// Draw signals of a capture as SVG
    Plot(plot::Plot),
    /// Print a shell's completion script
    Completions(completions::Completions),
    /// Start, stop or reset nodes
    Nmt(nmt::Nmt),
    /// Enable, move, home and stop a CiA 402 drive
    Drive(drive::Drive),
    /// Show or log values, by SDO, PDO or Modbus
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
    /// Serve CiA 309-3 requests from stdin or TCP
    Gateway(gateway::Serve),
    /// Simulate devices, as an slcan server or on a bus
    Sim(sim::Sim),
    /// Check, list and convert device descriptions (EDS, DCF, XDD and XDC)
    #[command(subcommand)]
    Eds(eds::EdsCommand),
}

impl Command {
    pub fn run(self, link: &mut Link, output: &Output) -> Result<(), Failure> {
        match self {
            Self::Scan(command) => command.run(link, output),
            Self::Read(command) => command.run(link, output),
            Self::Write(command) => command.run(link),
            Self::Dump(command) => command.run(link, output),
            Self::Errors(command) => command.run(link, output),
            Self::Check(command) => command.run(link, output),
            Self::Get(command) => command.run(link, output),
            Self::Set(command) => command.run(link, output),
            Self::Save(command) => command.run(link, output),
            Self::Pdo(command) => command.run(link, output),
            Self::Sync(command) => command.run(link, output),
            Self::Send(command) => command.run(link, output),
            Self::Top(command) => command.run(link, output),
            Self::Switches(command) => command.run(output),
            Self::Plot(command) => command.run(output),
            Self::Completions(command) => command.run(output),
            Self::Nmt(command) => command.run(link),
            Self::Drive(command) => command.run(link, output),
            Self::Watch(command) => command.run(link, output),
            Self::Monitor(command) => command.run(link, output),
            Self::Decode(command) => command.run(output),
            Self::Lss(command) => command.run(link, output),
            Self::Backup(command) => command.run(link, output),
            Self::Configure(command) => command.run(link, output),
            Self::Flash(command) => command.run(link, output),
            Self::Image(command) => command.run(output),
            Self::Up(command) => command.run(link, output),
            Self::Gateway(command) => command.run(link),
            Self::Sim(command) => command.run(link, output),
            Self::Eds(command) => command.run(output),
        }
    }
}
