//! The bus that the global options name.

use std::{env, thread, time::Duration};

use canopen_io::bus::{Bus, BusAddress, BusError, BusOptions, BusWarning};
use canopen_network::{BlockingLink, Network, NetworkOptions, block_on};
use canopen_stack::manager::{LssTiming, NodeSet, SdoOptions};

use crate::{Failure, interrupt::Interrupt, output::diagnose, simulation};

pub type Client = canopen_stack::client::Client<BlockingLink>;

/// How long a network's start waits for nodes that may be missing, to see if any answers twice.
const ROLL_CALL: Duration = Duration::from_millis(100);

/// How soon a lost bus is tried again.
const RETRY: Duration = Duration::from_millis(200);

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Bus options")]
pub struct LinkOptions {
    /// socketcan:can0, slcan:/dev/ttyACM0@250k (or @auto), slcan-tcp:HOST:PORT, or sim for two
    /// meters and an encoder in this process. Add ,mute for an adapter that answers nothing [env: CANOPEN_BUS]
    #[arg(long, global = true)]
    bus: Option<String>,
    /// The longest wait for one reply [default: 500 for SDO, 100 for LSS]
    #[arg(long, global = true, value_name = "MS", value_parser = clap::value_parser!(u32).range(1..))]
    timeout: Option<u32>,
}

/// Opens the bus when it is first needed, so that wrong usage is found before anything is sent.
pub struct Link {
    options: LinkOptions,
    client: Option<Client>,
}

impl Link {
    pub fn new(options: LinkOptions) -> Self {
        Self {
            options,
            client: None,
        }
    }

    /// Whether the command line itself names a bus.
    pub fn is_explicit(&self) -> bool {
        self.options.bus.is_some()
    }

    pub fn name(&self) -> Result<String, Failure> {
        let inherited = || Some(env::var_os("CANOPEN_BUS")?.to_string_lossy().into_owned());
        (self.options.bus.clone().or_else(inherited))
            .filter(|name| !name.is_empty())
            .ok_or_else(|| {
                Failure::usage(
                    "no bus: give --bus or set CANOPEN_BUS to socketcan:can0, \
                     slcan:/dev/ttyACM0, slcan-tcp:HOST:PORT or sim",
                )
            })
    }

    /// The bus, for a command that needs no client and runs until it is stopped.
    pub fn open(&self, options: &BusOptions) -> Result<Bus, Failure> {
        let bus = self.open_on_trial(options)?;
        self.warn(&bus, |warning| warning == BusWarning::Mute)?;
        Ok(bus)
    }

    /// As [`open`](Self::open), with nothing on stderr.
    pub fn open_quietly(&self, options: &BusOptions) -> Result<Bus, Failure> {
        Ok(match self.name()?.as_str() {
            simulation::BUS => options.simulate(simulation::demonstration()?)?,
            name => options.open(&name.parse::<BusAddress>().map_err(Failure::usage)?)?,
        })
    }

    /// Opens a bus that was lost as soon as that works, unless a signal comes first.
    pub fn reopen(
        &self,
        cause: &BusError,
        options: &BusOptions,
        interrupt: &Interrupt,
    ) -> Option<Bus> {
        diagnose(format_args!("warning: {cause}; trying to open it again"));
        while !interrupt.is_raised() {
            thread::sleep(RETRY);
            if let Ok(bus) = self.open_quietly(options) {
                diagnose(format_args!("{} is open again", self.name().ok()?));
                return Some(bus);
            }
        }
        None
    }

    /// Replaces the client by one on a [reopened](Self::reopen) bus.
    pub fn reconnect(&mut self, cause: &BusError, interrupt: &Interrupt) {
        self.client = None;
        self.client =
            (self.reopen(cause, &BusOptions::new(), interrupt)).map(|bus| self.client_on(bus));
    }

    /// The client's bus, for a command that has no more use for the client.
    pub fn take_bus(&mut self) -> Result<Bus, Failure> {
        (self.client.take()).map_or_else(
            || self.open(&BusOptions::new()),
            |client| Ok(into_bus(client)),
        )
    }

    /// The longest wait for one reply.
    pub fn timeout(&self) -> Duration {
        self.stated_timeout().unwrap_or(SdoOptions::new().timeout())
    }

    /// `--timeout`.
    pub fn stated_timeout(&self) -> Option<Duration> {
        (self.options.timeout).map(|millis| Duration::from_millis(millis.into()))
    }

    fn open_on_trial(&self, options: &BusOptions) -> Result<Bus, Failure> {
        let (name, bus) = (self.name()?, self.open_quietly(options)?);
        if name.to_ascii_lowercase().contains("@auto")
            && let Some(rate) = bus.bit_rate()
        {
            diagnose(format_args!("{name}: detected {rate}"));
        }
        // An adapter that answers no command may yet pass on a frame.
        self.warn(&bus, |warning| warning != BusWarning::Mute)?;
        Ok(bus)
    }

    fn warn(&self, bus: &Bus, is_due: impl Fn(BusWarning) -> bool) -> Result<(), Failure> {
        for warning in bus
            .warnings()
            .into_iter()
            .filter(|&warning| is_due(warning))
        {
            diagnose(format_args!("warning: {}: {warning}", self.name()?));
        }
        Ok(())
    }

    pub fn client(&mut self) -> Result<&mut Client, Failure> {
        let client: Client = match self.client.take() {
            Some(client) => client,
            None => self.connect()?,
        };
        Ok(self.client.insert(client))
    }

    fn connect(&self) -> Result<Client, Failure> {
        Ok(self.client_on(self.open_on_trial(&BusOptions::new())?))
    }

    fn client_on(&self, bus: Bus) -> Client {
        let mut client: Client = Client::new(bus.into());
        if let Some(millis) = self.options.timeout {
            let timeout = Duration::from_millis(millis.into());
            client.set_timeout(timeout);
            client.set_lss_timing(LssTiming::new().with_timeout(timeout));
        }
        client
    }

    /// A network that opens the bus again whenever it fails.
    pub fn network(&self, mut options: NetworkOptions) -> Result<Network, Failure> {
        if let Some(millis) = self.options.timeout {
            options = options.with_timeout(Duration::from_millis(millis.into()));
        }
        let (mut first, name, nodes) = (Some(self.connect()?), self.name()?, options.nodes());
        // The network has checked its plans by the time it asks for a bus.
        let open = move || match first.take() {
            Some(client) => call_roll(client, nodes, &name),
            None => Bus::open(&name),
        };
        Ok(block_on(options.open_with(open))?)
    }

    /// Waits until the last frame has left. Nothing counts as done through an adapter that has
    /// given no sign of life.
    pub fn close(mut self, outcome: Result<(), Failure>) -> Result<(), Failure> {
        let Some(mut client) = self.client.take() else {
            return outcome;
        };
        let outcome = outcome.and(client.flush().map_err(Failure::from));
        if is_mute(&client) {
            let cause = format!("{}: {}", self.name()?, BusWarning::Mute);
            if outcome.is_ok() {
                return Err(Failure::Failed(cause));
            }
            diagnose(format_args!("warning: {cause}"));
        }
        outcome.and(into_bus(client).close().map_err(Failure::from))
    }
}

/// Whether nothing has shown so far that the adapter works.
pub fn is_mute(client: &Client) -> bool {
    (client.transport().bus()).is_some_and(|bus| bus.warnings().contains(&BusWarning::Mute))
}

/// Gives up a client's bus, unless two devices answer for one of `nodes`.
fn call_roll(mut client: Client, nodes: NodeSet, name: &str) -> Result<Bus, BusError> {
    client.set_timeout(ROLL_CALL);
    // Any other failure is the network's to report, and to outlast.
    if let Some(node) = client.find_duplicates(nodes).unwrap_or_default().first() {
        let cause = format!("node {node}: two devices answer; give one of them another node-ID");
        return Err(BusError::closed(cause));
    }
    if is_mute(&client) {
        diagnose(format_args!("warning: {name}: {}", BusWarning::Mute));
    }
    Ok(into_bus(client))
}

fn into_bus(client: Client) -> Bus {
    (client.into_transport().into_bus()).expect("`connect` shares no bus")
}
