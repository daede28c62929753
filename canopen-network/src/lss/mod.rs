//! Giving one device a node-ID or a bit rate by LSS, and leaving all others as they are.
//!
//! ```no_run
//! use canopen_network::{Network, NodeId, lss::Target};
//!
//! # fn run(network: &Network) -> Result<(), canopen_network::lss::Error> {
//! let client = &mut network.blocking_client();
//! let identity = Target::Unconfigured.set_node_id(client, NodeId::new(5), true)?;
//! println!("{identity} is node 5");
//! # Ok(()) }
//! ```

mod error;
mod search;

use std::time::Duration;

use canopen_proto::{
    NodeId,
    lss::{BitRate, Identity, Mode},
    nmt::Command,
};

use crate::BlockingLink;
pub use error::Error;
use search::{answers, is_taken, node_with, require_alone};

type Client = canopen_stack::client::Client<BlockingLink>;

/// How long a device may take to answer under its new node-ID.
const BOOT_TIME: Duration = Duration::from_secs(5);
/// How long a device that was to lose its node-ID is watched for a boot-up with it.
const RESET_TIME: Duration = Duration::from_millis(500);

/// The device that is meant. A running one that ignores LSS is stopped for another try, and ends
/// up pre-operational. The methods block, so a task calls them through `spawn_blocking`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Target {
    /// The only one that has no node-ID.
    Unconfigured,
    /// The one that has this node-ID now.
    Node(NodeId),
    /// The one with this identity.
    Identity(Identity),
}

impl Target {
    /// Sets the node-ID, or with `None` takes it away, and has it stored if `store`. Then it resets
    /// the device's communication, waits for its answer, and returns its identity.
    pub fn set_node_id(
        self,
        client: &mut Client,
        new: Option<NodeId>,
        store: bool,
    ) -> Result<Identity, Error> {
        // Before the device is chosen, which may take stopping it.
        if let Some(new) = new
            && is_taken(client, new, self)?
        {
            return Err(Error::Taken(new));
        }
        let (identity, (old, stored)) = self.configure(client, |client| {
            let old = client.lss_inquire_node_id()?;
            client.lss_set_node_id(new)?;
            Ok((old, if store { client.lss_store() } else { Ok(()) }))
        })?;
        match (old, new) {
            (Some(old), Some(_)) => client.nmt(Command::ResetCommunication, old)?,
            (Some(old), None) => match client.reset_communication(old, RESET_TIME) {
                Ok(()) => return Err(Error::Kept(old)),
                Err(error) if error.is_timeout() => {}
                Err(error) => return Err(error.into()),
            },
            (None, Some(_)) => client.lss_start(identity)?,
            (None, None) => {}
        }
        let deadline = client.now() + BOOT_TIME;
        while let Some(new) = new
            && !answers(client, new)?
        {
            if let Some(old) = old.filter(|&old| old != new)
                && answers(client, old)?
            {
                return Err(Error::Kept(old));
            }
            if client.now() >= deadline {
                return Err(Error::Silent(new));
            }
        }
        stored.map(|()| identity).map_err(Error::NotStored)
    }

    /// Stores the bit rate for the device's next power-on, and returns its identity.
    pub fn set_bit_rate(self, client: &mut Client, rate: BitRate) -> Result<Identity, Error> {
        let (identity, ()) = self.configure(client, |client| {
            client.lss_set_bit_rate(rate)?;
            Ok(client.lss_store()?)
        })?;
        Ok(identity)
    }

    /// Asks the device by LSS for its identity, and for the node-ID that it uses.
    pub fn inquire(self, client: &mut Client) -> Result<(Identity, Option<NodeId>), Error> {
        let ask = |client: &mut Client| {
            Ok((
                client.lss_inquire_identity()?,
                client.lss_inquire_node_id()?,
            ))
        };
        Ok(self.configure(client, ask)?.1)
    }

    /// Has the device store the node-ID and bit rate that it was given, and returns its identity.
    pub fn store(self, client: &mut Client) -> Result<Identity, Error> {
        Ok(self.configure(client, |client| Ok(client.lss_store()?))?.0)
    }

    /// Runs `steps` with the device, and no other, in configuration.
    fn configure<T>(
        self,
        client: &mut Client,
        steps: impl FnOnce(&mut Client) -> Result<T, Error>,
    ) -> Result<(Identity, T), Error> {
        let (identity, node) = match self {
            Self::Unconfigured => (search::only_unconfigured(client)?, None),
            Self::Node(node) => (search::identity_at(client, node)?, Some(node)),
            Self::Identity(identity) => (identity, None),
        };
        client.lss_switch_all(Mode::Waiting)?;
        let mut selected = client.lss_select(identity);
        // Some devices serve LSS only in Stopped.
        let stopped = match (&selected, node) {
            (Err(error), None) if error.is_timeout() => node_with(client, identity)?,
            (Err(error), node) if error.is_timeout() => node,
            _ => None,
        };
        if let Some(node) = stopped {
            client.nmt(Command::Stop, node)?;
            selected = client.lss_select(identity);
        }
        let outcome = (selected.map_err(Error::from))
            .and_then(|()| require_alone(client, node))
            .and_then(|()| steps(client));
        client.lss_switch_all(Mode::Waiting)?;
        if let Some(node) = stopped {
            client.nmt(Command::EnterPreOperational, node)?;
        }
        match outcome {
            Err(Error::Request(cause)) => Err(Error::Refused {
                identity,
                node,
                was_stopped: stopped.is_some(),
                cause,
            }),
            outcome => Ok((identity, outcome?)),
        }
    }
}
