//! What a CANopen program needs of a host: buses, a clock, stored settings and capture files.
//!
//! | module or type | job |
//! | --- | --- |
//! | [`bus`] | SocketCAN, slcan and simulated devices behind one type, on the real clock. |
//! | [`virtual_bus`] | A deterministic bus with a virtual clock and seeded faults, for tests. |
//! | [`slcan`] | The adapters' line format, and a server that puts devices on TCP. |
//! | [`capture`], [`analyzer`] | Capture files, and what their traffic means. |
//! | [`HostClock`], [`FileStorage`] | The time and the storage of a node that runs on a host. |
//!
//! ```
//! use canopen_io::bus::Bus;
//! use canopen_od::ObjectDictionary;
//! use canopen_proto::{NodeId, lss::Identity};
//! use canopen_stack::device::{Communication, Device, Node};
//! use canopen_stack::{Transport, memory, standard_objects};
//! use std::time::Duration;
//!
//! standard_objects! {
//!     struct Standard = Communication::new(0, Identity::new(0x1234, 1, 1, 0));
//! }
//!
//! #[derive(ObjectDictionary)]
//! struct Lamp {
//!     #[od(flatten)]
//!     standard: Standard,
//! }
//!
//! impl Device for Lamp {
//!     type Memory = memory!(Lamp);
//! }
//!
//! // With hardware: `Bus::open("socketcan:can0")` or `Bus::open("slcan:/dev/ttyACM0@250k")`.
//! let mut bus = Bus::simulate([Node::new(NodeId::of::<5>(), Lamp::default())])?;
//! let deadline = bus.now() + Duration::from_secs(30);
//! assert_eq!(bus.receive(deadline)?, Some("705#00".parse()?));
//! bus.send(&"605#4018100100000000".parse()?)?;
//! assert_eq!(bus.receive(deadline)?, Some("585#4318100134120000".parse()?));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Features
//!
//! - `tokio`: `bus::AsyncBus`, the same buses for async clients.
//!
//! SocketCAN exists only on Linux. Elsewhere the crate builds without it, and opening one fails.

mod clock;
mod file_storage;
mod group;

pub mod analyzer;
pub mod bus;
pub mod capture;
pub mod slcan;
pub mod virtual_bus;

pub use clock::HostClock;
pub use file_storage::FileStorage;
