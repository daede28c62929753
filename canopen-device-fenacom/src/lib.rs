//! The FenaCOM rotary encoder (CiA 406, class C2): its dictionary, a client and an emulation.
//!
//! ```
//! use canopen_device_fenacom::position::{Count, Scaling};
//! use canopen_device_fenacom::{Emulation, Encoder, Fenacom};
//! use canopen_io::virtual_bus::VirtualBus;
//! use canopen_proto::NodeId;
//! use canopen_stack::client::Client;
//!
//! let (bus, node) = (VirtualBus::new(), NodeId::of::<3>());
//! let device = bus.attach(Emulation::new(node, Fenacom::default()));
//! let mut client = Client::new(bus.port());
//!
//! let mut encoder = Encoder::identify(&mut client, node)?;
//! encoder.set_scaling(Some(Scaling::new(Count::of::<256>(), Count::of::<65536>())))?;
//! encoder.set_preset(512)?;
//! device.borrow_mut().set_shaft(1024); // a quarter of a turn
//! let position = encoder.position()?;
//! assert_eq!((position.value(), position.turns(), position.degrees()), (576, 2, 90.0));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! - [`Encoder`] and [`AsyncEncoder`] operate a FenaCOM or another maker's CiA 406 encoder.
//! - [`Fenacom`] describes every object, and has a typed key for each.
//! - [`Emulation`] is the device, on a host or a microcontroller; [`SimulatedShaft`] turns it.
//! - [`position`] has the arithmetic of scaling, preset and direction.
//! - [`Switches`] converts between the rotary switches and a node-ID and bit rate.
//!
//! The crate was checked against the encoder's manual, not against hardware. It needs no `std` and
//! no heap.
//!
//! # Features
//!
//! - `defmt`: `defmt::Format` for settings, readings and errors.
//! - `serde`: `Serialize` and `Deserialize` for settings and readings.

#![no_std]
#![warn(
    clippy::indexing_slicing,
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic
)]

mod client;
mod dictionary;
mod emulation;
mod error;
mod flags;
mod readings;
mod settings;
mod shaft;
mod switches;

pub mod position;

pub use client::{AsyncEncoder, Cam, Encoder, Model, Tpdo, WorkArea};
pub use dictionary::Fenacom;
pub use emulation::Emulation;
pub use error::Error;
pub use flags::{Alarms, Operation, Warnings};
pub use readings::{Information, Reading, Readings};
pub use settings::{ErrorBehaviour, ErrorClass, Transmission};
pub use shaft::SimulatedShaft;
pub use switches::{SwitchError, Switches};

/// What one count of 6508h stands for.
const OPERATING_TIME_UNIT: core::time::Duration = core::time::Duration::from_secs(360);
