//! `canopen sim`.

use std::path::PathBuf;

use canopen_io::{
    bus::{Bus, BusOptions},
    slcan::Server,
};
use canopen_network::profile::Simulated;

use crate::{
    Failure, Link, Output,
    interrupt::Interrupt,
    profile::Profile,
    simulation::{self, Placement},
};

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  canopen sim --listen 5000 pm3133@1 fenacom@3 --rpm 30
  canopen sim --listen 127.0.0.1:0 --state state drive.eds@5 drive.eds@255
  canopen sim --bus socketcan:vcan0 pm3114@2")]
pub struct Sim {
    #[arg(value_name = "DEVICE@NODE", required = true, help = format!(
        "A profile ({}), EDS or DCF, and its node-ID or 255 for none",
        Profile::names()
    ))]
    devices: Vec<Placement>,
    /// Serve an slcan bus over TCP. A bare port means loopback, and port 0 picks one
    #[arg(long, value_name = "ADDR:PORT", value_parser = parse_listen)]
    listen: Option<String>,
    /// Keep saved settings in this folder [default: until the end of the run]
    #[arg(long, value_name = "DIR")]
    state: Option<PathBuf>,
    /// Turn each encoder's shaft, in turns a minute
    #[arg(long, default_value = "0", allow_negative_numbers = true, value_parser = parse_speed)]
    rpm: f64,
}

impl Sim {
    pub fn run(self, link: &Link, output: &Output) -> Result<(), Failure> {
        let has_one_place: bool = match self.listen {
            Some(_) => !link.is_explicit(),
            None => link.name().is_ok_and(|name| name != simulation::BUS),
        };
        if !has_one_place {
            return Err(Failure::usage(
                "give either --listen ADDR:PORT, or --bus with a bus other than sim",
            ));
        }
        let mut devices: Vec<Simulated> =
            simulation::build(&self.devices, self.state.as_deref(), self.rpm)?;
        let interrupt = Interrupt::catch()?;
        let keep_going = |_: &mut [Simulated]| !interrupt.is_raised();
        if let Some(address) = &self.listen {
            let failed =
                |error| Failure::failed(format_args!("cannot listen on {address}: {error}"));
            let mut server: Server = Server::bind(address).map_err(failed)?;
            output.line(format_args!("listening on {}", server.local_addr()))?;
            output.flush()?;
            return server.serve(&mut devices, keep_going).map_err(failed);
        }
        let mut bus: Bus = link.open(&BusOptions::new())?;
        output.line(format_args!("joined {}", link.name()?))?;
        output.flush()?;
        bus.serve(&mut devices, keep_going)?;
        Ok(bus.close()?)
    }
}

fn parse_listen(text: &str) -> Result<String, &'static str> {
    let (host, port): (&str, &str) = text.rsplit_once(':').unwrap_or(("", text));
    let port: u16 = port.parse().or(Err(
        "expected a port, or an address and a port such as 127.0.0.1:5000",
    ))?;
    let host: &str = if host.is_empty() { "127.0.0.1" } else { host };
    Ok(format!("{host}:{port}"))
}

fn parse_speed(text: &str) -> Result<f64, &'static str> {
    (text.parse().ok())
        .filter(|rpm: &f64| rpm.abs() <= 1e6)
        .ok_or("expected a number from -1000000 to 1000000")
}
