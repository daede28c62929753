//! State machines for whoever runs the network. None does I/O, allocates or panics.
//!
//! [`Manager`] joins them into one [`Endpoint`](crate::Endpoint), and each also works alone. To
//! wait for results instead of polling for them, use a [`client`](crate::client).
//!
//! ```
//! use core::time::Duration;
//! use canopen_proto::{NodeId, nmt::{Command, State}};
//! use canopen_stack::{Endpoint, Instant, manager::{Event, Manager, Supervision}};
//!
//! let node = NodeId::of::<5>();
//! let mut manager: Manager = Manager::new();
//! manager.supervise(node, Supervision::Heartbeat { timeout: Duration::from_millis(300) })?;
//! manager.nmt(Command::Start, node)?;
//! assert_eq!(manager.poll_transmit(Instant::ZERO), Some("000#0105".parse()?));
//!
//! manager.handle_frame(Instant::from_millis(100), &"705#05".parse()?);
//! assert_eq!(manager.poll_event(), Some(Event::Seen { node, state: State::Operational }));
//! assert_eq!(manager.deadline(), Some(Instant::from_millis(400)));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod any;
mod deputy;
mod emcy;
mod endpoint;
mod event;
mod lss;
mod node_set;
mod pdo;
mod producers;
mod routes;
mod sdo;
mod supervisor;
mod timers;
mod transmit;

pub(crate) use {endpoint::nmt_frame, event::Queue, supervisor::booted};

pub use any::AnyManager;
#[doc(hidden)]
pub use deputy::{Change, Status};
pub use emcy::EmcyConsumer;
pub use endpoint::Manager;
pub use event::{Event, ReceivedPdo};
pub use lss::{IdentityFilter, LssAnswer, LssCommand, LssError, LssManager, LssTiming};
pub use node_set::{NodeSet, Nodes};
pub use pdo::{PdoError, PdoFault, PdoValues, RemotePdo};
pub use producers::{SyncProducer, TimeProducer};
pub use sdo::{Progress, SdoClient, SdoError, SdoFault, SdoOptions};
pub use supervisor::{Supervision, Supervisor};

/// Which fixed capacity is used up. Nothing was changed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum CapacityError {
    /// The table of supervised nodes.
    #[error("no room to supervise another node")]
    Nodes,
    /// The table of COB-IDs that differ from the predefined ones.
    #[error("no room to listen to another COB-ID")]
    CobIds,
    /// The queue of frames to send.
    #[error("no room to queue another frame")]
    Outbox,
    /// The SDO channels.
    #[error("every SDO channel is in use")]
    Transfers,
}
