//! CiA 402 drives: a client for any maker's, the device's side, and a simulated axis.
//!
//! ```
//! use canopen_device_cia402::{Cia402, Drive, DriveNode, SimulatedMotor};
//! use canopen_io::virtual_bus::VirtualBus;
//! use canopen_proto::NodeId;
//! use canopen_stack::{client::Client, device::Node};
//!
//! let (bus, id) = (VirtualBus::new(), NodeId::of::<2>());
//! bus.attach(DriveNode::new(Node::new(id, Cia402::default()), [SimulatedMotor::new()]));
//! let mut client = Client::new(bus.port());
//!
//! let mut drive = Drive::identify(&mut client, id)?;
//! drive.enable()?;
//! drive.move_to(10_000)?;
//! assert_eq!(drive.position()?, 10_000);
//! drive.disable()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! - [`Drive`] and [`AsyncDrive`] operate one axis. [`Cycle`] does so in the cyclic modes.
//! - [`Controlword`], [`Statusword`], [`State`] and [`Mode`] are shared by host and firmware.
//! - [`AxisObjects`] describes an axis and has its keys; [`Cia402`] is a whole drive.
//! - [`DriveNode`] is the device, around a [`Motor`] of yours or a [`SimulatedMotor`].
//!
//! The crate was not tried on hardware, and nothing in it is a safety function. It needs no `std`
//! and no heap.
//!
//! # Features
//!
//! - `defmt`: `defmt::Format` for words, states and errors.
//! - `serde`: `Serialize` and `Deserialize` for words and states.

#![no_std]
#![warn(
    clippy::indexing_slicing,
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic
)]

mod axis;
mod client;
mod cycle;
mod device;
mod dictionary;
mod error;
mod fault;
mod mode;
mod scale;
mod simulation;
mod state;
mod words;

pub use axis::Axis;
pub use client::{AsyncDrive, Drive, Options, Status};
pub use cycle::{Cycle, CycleError, CyclicMode, Sample};
pub use device::{Demand, DriveNode, Feedback, Motor, Ramp};
pub use dictionary::{AxisObjects, Cia402};
pub use error::Error;
pub use fault::Fault;
pub use mode::{Mode, Modes};
pub use scale::Scale;
pub use simulation::SimulatedMotor;
pub use state::{Command, State};
pub use words::{Controlword, Statusword};
