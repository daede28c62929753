//! The CANopen state machines, with no I/O, heap or panic inside.
//!
//! ```
//! use canopen_od::ObjectDictionary;
//! use canopen_proto::{NodeId, lss::Identity};
//! use canopen_stack::device::{Communication, Device, Node};
//! use canopen_stack::{Endpoint, Instant, memory, standard_objects};
//!
//! standard_objects! {
//!     struct Standard = Communication::new(0, Identity::new(0x1234, 1, 1, 0));
//! }
//!
//! #[derive(ObjectDictionary)]
//! struct Lamp {
//!     #[od(flatten)]
//!     standard: Standard,
//!     #[od(index = 0x2000, access = "rw", range = 0..=100)]
//!     brightness: u8,
//! }
//!
//! impl Device for Lamp {
//!     type Memory = memory!(Lamp);
//! }
//!
//! let (mut node, now) = (Node::new(NodeId::of::<5>(), Lamp::default()), Instant::ZERO);
//! assert_eq!(node.poll_transmit(now), Some("705#00".parse()?));
//! node.handle_frame(now, &"605#2F00200032000000".parse()?);
//! assert_eq!(node.poll_transmit(now), Some("585#6000200000000000".parse()?));
//! assert_eq!(node.objects().brightness, 50);
//! # Ok::<(), canopen_proto::ParseError>(())
//! ```
//!
//! # Layers
//!
//! - [`device`] is a node, and [`manager`] is whoever runs the network. Each is an [`Endpoint`]: it
//!   takes frames and the time, and is polled for frames to send, events and its next deadline.
//! - [`Port`] connects an endpoint to an `embedded-can` driver, and [`device::runner`] runs a node
//!   under an async executor.
//! - [`client`] puts blocking and async calls on top of the manager, over a [`Transport`] or an
//!   [`AsyncTransport`].
//!
//! # Features
//!
//! - `alloc`: nodes over a run-time dictionary, and `Vec` and `String` in the clients.
//! - `embedded-storage`: `NorFlashStorage`, which keeps a node's settings in NOR flash, and
//!   `Program`, which takes updates over the bus.
//! - `log`: a node traces its frames, and logs its changes of state and its refusals.
//! - `defmt`: the same through `defmt`, and `defmt::Format` for events and errors.
//! - `serde`: `Serialize` and `Deserialize` for times and settings.

#![no_std]
#![warn(
    clippy::indexing_slicing,
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic
)]

#[cfg(feature = "alloc")]
extern crate alloc;

#[macro_use]
mod trace;

mod endpoint;
mod port;
mod schedule;
mod time;
mod transport;

pub mod client;
pub mod device;
pub mod manager;

pub use endpoint::{Endpoint, Outbox};
pub use port::{Port, PortError};
pub use time::Instant;
pub use transport::{AsyncTransport, Transport};
