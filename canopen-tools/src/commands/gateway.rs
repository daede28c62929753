//! `canopen gateway`.

use std::{
    io,
    net::{Ipv4Addr, TcpListener},
    thread,
    time::Duration,
};

use canopen_network::{Event, NetworkOptions, block_on, gateway::Gateway};

use crate::{Failure, Link, interrupt::Interrupt, output::diagnose};

/// How soon a signal is noticed.
const TICK: Duration = Duration::from_millis(20);

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  canopen --bus sim gateway < requests.txt
  canopen --bus socketcan:can0 gateway --listen 60000

A request reads like `[1] 5 read 0x1008 0 vs`, and `help` lists the others.")]
pub struct Serve {
    /// Serve TCP clients, not stdin. A bare port is on loopback. There is no authentication
    #[arg(long, value_name = "[ADDR:]PORT")]
    listen: Option<String>,
}

impl Serve {
    pub fn run(self, link: &Link) -> Result<(), Failure> {
        let listener = self.listen.as_deref().map(bind).transpose()?;
        let interrupt = Interrupt::catch()?;
        let network = link.network(NetworkOptions::new())?;
        if let Some(listener) = &listener {
            let address = listener.local_addr().map_err(Failure::failed)?;
            diagnose(format_args!("listening on {address}"));
            diagnose("warning: there is no authentication: whoever can connect controls the bus");
        }
        let (gateway, mut events, mut was_lost) = (Gateway::new(&network), network.events(), false);
        let server = thread::spawn(move || match listener {
            Some(listener) => gateway.listen(listener),
            None => gateway.serve(io::stdin(), io::stdout()),
        });
        while !interrupt.is_raised() && !server.is_finished() {
            while let Some(event) = events.try_next() {
                let is_lost = matches!(event.value, Event::Disconnected(_));
                was_lost |= is_lost;
                if is_lost || (was_lost && event.value == Event::Connected) {
                    diagnose(event.value);
                }
            }
            thread::sleep(TICK);
        }
        block_on(network.close())?;
        match server.join() {
            Ok(Err(error)) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            Ok(served) => served.map_err(Failure::failed),
            Err(panic) => std::panic::resume_unwind(panic),
        }
    }
}

fn bind(address: &str) -> Result<TcpListener, Failure> {
    match address.trim_start_matches(':').parse::<u16>() {
        Ok(port) => TcpListener::bind((Ipv4Addr::LOCALHOST, port)),
        Err(_) => TcpListener::bind(address),
    }
    .map_err(|error| match error.kind() {
        io::ErrorKind::InvalidInput => Failure::usage(format_args!(
            "--listen: {address:?} is no port or ADDR:PORT"
        )),
        _ => Failure::failed(format_args!("cannot listen on {address}: {error}")),
    })
}
