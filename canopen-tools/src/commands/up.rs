//! `canopen up`.

use std::{path::PathBuf, thread, time::Duration};

use canopen_network::{NetworkOptions, block_on};

use crate::{Failure, Link, Output, device::ENCODING, interrupt::Interrupt};

/// How soon an event is printed, and a signal noticed.
const TICK: Duration = Duration::from_millis(20);

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  canopen --bus socketcan:can0 up network.toml

A network's file:
  sync_ms = 10          # optional

  [[node]]
  id = 5
  file = \"drive.dcf\"    # optional: an EDS or DCF, relative to this file
  heartbeat_ms = 100    # optional
  mandatory = true      # optional: no node starts until this one is configured")]
pub struct Up {
    /// The network, as TOML
    file: PathBuf,
}

impl Up {
    pub fn run(self, link: &Link, output: &Output) -> Result<(), Failure> {
        let options = NetworkOptions::load_as(&self.file, ENCODING.get().copied().flatten())?;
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
                output.line(event.value)?;
            }
            output.flush()?;
            thread::sleep(TICK);
        }
        Ok(block_on(network.close())?)
    }
}
