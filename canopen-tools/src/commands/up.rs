//! `canopen up`.

use std::{path::PathBuf, thread, time::Duration};

use canopen_network::{Event, NetworkOptions, block_on};
use canopen_stack::{client::BootStatus, manager};

use crate::{Failure, Link, Output, device::load_options, interrupt::Interrupt};

/// How soon an event is printed, and a signal noticed.
const TICK: Duration = Duration::from_millis(20);

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  canopen --bus socketcan:can0 up network.toml
  canopen --bus socketcan:can0 up master.dcf

A network's file:
  sync_ms = 10          # optional

  [[node]]
  id = 5
  file = \"drive.dcf\"    # optional: an EDS or DCF, relative to this file
  heartbeat_ms = 100    # optional
  mandatory = true      # optional: no node starts until this one is configured")]
pub struct Up {
    /// The network, as TOML or as a manager's DCF such as dcfgen writes
    file: PathBuf,
    /// Also open the files that a DCF names in this folder, and not only in its own
    #[arg(long, value_name = "DIR")]
    allow_folder: Vec<PathBuf>,
}

impl Up {
    pub fn run(self, link: &Link, output: &Output) -> Result<(), Failure> {
        let options = NetworkOptions::load_with(&self.file, &load_options(&self.allow_folder))?;
        let planned = options.nodes();
        options
            .warnings()
            .try_for_each(|warning| output.warn(warning))?;
        let interrupt = Interrupt::catch()?;
        let network = link.network(options)?;
        let mut events = network.events();
        while !interrupt.is_raised() {
            while let Some(event) = events.try_next() {
                if event.missed > 0 {
                    output.warn(format_args!("events missed: {}", event.missed))?;
                }
                let status = match event.value {
                    Event::Failed { error, .. } => Some(BootStatus::of(&error)),
                    Event::Node(
                        manager::Event::Booted { node } | manager::Event::Rebooted { node },
                    ) => (!planned.contains(node)).then_some(BootStatus::NotListed),
                    _ => None,
                };
                let status = status.map(|it| format!(" ({it})")).unwrap_or_default();
                output.line(format_args!("{}{status}", event.value))?;
            }
            output.flush()?;
            thread::sleep(TICK);
        }
        Ok(block_on(network.close())?)
    }
}
