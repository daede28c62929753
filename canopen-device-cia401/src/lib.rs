//! CiA 401 I/O modules: a client for any maker's, the device's side, and simulated terminals.
//!
//! ```
//! use canopen_device_cia401::{Cia401, IoNode, Module, SimulatedPins};
//! use canopen_io::virtual_bus::VirtualBus;
//! use canopen_proto::NodeId;
//! use canopen_stack::{client::Client, device::Node};
//!
//! let (bus, id) = (VirtualBus::new(), NodeId::of::<4>());
//! bus.attach(IoNode::new(Node::new(id, Cia401::default()), SimulatedPins::looped()));
//! let mut client = Client::new(bus.port());
//!
//! let mut module = Module::identify(&mut client, id)?;
//! assert_eq!(module.count(canopen_device_cia401::Kind::DigitalOutput), 16);
//! module.set_digital_output(9, true)?;
//! assert!(module.digital_input(9)?);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! - [`Module`] and [`AsyncModule`] find what a module has, and operate it.
//! - [`io_objects!`] declares inputs and outputs of any count; [`Cia401`] is a whole module.
//! - [`IoNode`] is the device, around [`Pins`] of yours or [`SimulatedPins`].
//!
//! The crate was not tried on hardware, and nothing in it is a safety function. It needs no `std`
//! and no heap.
//!
//! # Features
//!
//! - `defmt`: `defmt::Format` for settings and errors.
//! - `serde`: `Serialize` and `Deserialize` for settings.

#![no_std]
#![warn(
    clippy::indexing_slicing,
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic
)]

mod client;
mod device;
mod dictionary;
mod error;
mod index;
mod kind;
mod simulation;

pub use client::{AnalogueEvents, AsyncModule, Edges, Module};
pub use device::{IoNode, Pins};
pub use dictionary::{Cia401, default_rpdos, default_tpdos};
pub use error::Error;
pub use kind::Kind;
pub use simulation::SimulatedPins;

/// The most groups of eight lines, or channels, that an object holds.
const MOST: usize = 254;
