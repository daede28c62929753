//! The device side: a CiA 301 node over any dictionary.
//!
//! ```
//! use core::time::Duration;
//!
//! use canopen_od::ObjectDictionary;
//! use canopen_proto::{NodeId, lss::Identity};
//! use canopen_stack::device::{Communication, Device, Node, Pdo};
//! use canopen_stack::{Endpoint, Instant, memory, standard_objects};
//!
//! standard_objects! {
//!     struct Standard = Communication::new(0, Identity::new(0x1234, 1, 1, 0))
//!         .heartbeat(Duration::from_secs(1))
//!         .tpdos(&[Pdo::new(&[Thermostat::TEMPERATURE.mapping()])]);
//! }
//!
//! #[derive(ObjectDictionary)]
//! struct Thermostat {
//!     #[od(flatten)]
//!     standard: Standard,
//!     /// Room temperature
//!     #[od(index = 0x2000, access = "ro", pdo, unit = "°C")]
//!     temperature: f32,
//! }
//!
//! impl Device for Thermostat {
//!     type Memory = memory!(Thermostat);
//! }
//!
//! let mut node = Node::new(NodeId::of::<5>(), Thermostat::default());
//! let now = Instant::ZERO;
//! assert_eq!(node.poll_transmit(now), Some("705#00".parse()?));
//! node.objects_mut().temperature = 21.5;
//! node.handle_frame(now, &"000#0105".parse()?);
//! assert_eq!(node.poll_transmit(now), Some("185#0000AC41".parse()?));
//! # Ok::<(), canopen_proto::ParseError>(())
//! ```
//!
//! The dictionary holds every object, 1000h-1FFFh included, and the node runs the services whose
//! objects it finds there. It makes no difference whether they came from [`Communication`], from
//! fields of your own, or from an EDS. What a dictionary cannot say is in [`Options`].

mod agenda;
mod alarm;
#[cfg(test)]
mod alone;
mod bytes;
mod clock;
mod context;
mod emcy_consumer;
mod emcy_producer;
mod event;
mod heartbeat_consumer;
mod heartbeat_producer;
mod leds;
mod lss;
mod memory;
mod mpdo;
mod nmt;
mod nmt_startup;
mod node;
mod node_guarding;
mod optional;
mod options;
mod outlet;
mod parameters;
mod pdo;
mod reset;
mod route;
mod router;
mod safety;
mod sdo;
mod service;
mod services;
mod standard;
mod station;
mod store;
mod sync;
mod time;
mod verify_configuration;

pub mod program;
pub mod runner;
pub mod storage;

pub use event::Event;
pub use leds::{ControllerState, Leds, Pattern};
#[cfg(feature = "alloc")]
pub use memory::Heap;
pub use memory::Memory;
pub use node::{Node, ServiceError};
pub use options::{Device, Options};
pub use safety::{SrdoFault, SrdoState};
pub use standard::{Adjustment, Communication, Pdo};
pub use station::{Request, RequestError, Server, Station};

/// What the macros expand to. None of it is public API.
#[doc(hidden)]
pub mod __support {
    pub use canopen_od as od;
    pub use canopen_proto as proto;

    pub use super::{
        memory::{Census, Fixed},
        standard::{Layout, Table},
    };
}
