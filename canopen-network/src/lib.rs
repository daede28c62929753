//! What a host program does with a CANopen network: one bus, shared by any number of tasks or threads.
//!
//! ```no_run
//! use canopen_network::{Network, NodeId, eds::Eds};
//!
//! # async fn run() -> Result<(), Box<dyn std::error::Error>> {
//! let network = Network::open("socketcan:can0").await?;
//! let pump = network.node(NodeId::of::<5>(), Eds::load("pump.eds")?);
//! let speed: f32 = pump.read("Speed").await?;
//! let mut pressure = pump.subscribe::<f32>("Pressure").await?;
//! while let Some(update) = pressure.next().await {
//!     println!("{} at {speed}", update.value);
//! }
//! # Ok(()) }
//! ```
//!
//! | for | use |
//! | --- | --- |
//! | Opening a bus, SYNC, and the nodes to boot | [`NetworkOptions`], [`NodePlan`] |
//! | Events, ticks, and clients for any procedure | [`Network`] |
//! | Objects by name, PDOs and the process image | [`Node`], [`PdoMap`] |
//! | Saving and restoring settings | [`Backup`], [`Configuration`] |
//! | Settings in real terms, dumps, errors and PDOs of one node | [`device`] |
//! | CSV, charts and a dashboard's data | [`record`] |
//! | Testing a device against the standard and its EDS | [`check`] |
//! | Giving a device a node-ID or bit rate | [`lss`] |
//! | Serving scripts by CiA 309-3 | [`gateway`] |
//! | What is special about a kind of device | [`profile`] |
//!
//! The futures need no particular executor. A plain thread waits for them with [`block_on`].
//! The crates below this one are re-exported, so that it is a program's only dependency. The feature
//! `modbus` lets a profile [open Modbus](profile::Profile::modbus).

mod backup;
mod change;
mod client;
mod concise;
mod configure;
mod description;
mod doubt;
mod duplicates;
mod error;
mod event;
mod file;
mod handle;
mod hub;
mod lock;
mod manager_dcf;
mod mapping;
mod node;
mod options;
mod outputs;
mod plan;
mod spoilt;
mod subscription;
mod value;
mod warning;

pub mod check;
pub mod device;
pub mod gateway;
pub mod lss;
pub mod profile;
pub mod record;

pub use backup::Backup;
pub use change::Change;
pub use client::{BlockingClient, BlockingLink, Client};
pub use configure::Configuration;
pub use description::{Object, ObjectRef};
pub use doubt::Doubt;
pub use error::Error;
pub use event::Event;
pub use file::LoadOptions;
pub use handle::Network;
pub use hub::Link;
pub use mapping::PdoMap;
pub use node::{Latest, Node};
pub use options::NetworkOptions;
pub use outputs::Outputs;
pub use plan::NodePlan;
pub use subscription::{Subscription, Update};
pub use value::{Data, Value};
pub use warning::Warning;

pub use canopen_proto::NodeId;
pub use {
    canopen_device_cia401 as cia401, canopen_device_cia402 as cia402,
    canopen_device_fenacom as fenacom, canopen_device_pm3133 as pm3133, canopen_eds as eds,
    canopen_io as io, canopen_od as od, canopen_proto as proto, canopen_stack as stack,
};

/// Blocks the thread until a future of this crate is done.
pub fn block_on<F: IntoFuture>(future: F) -> F::Output {
    pollster::block_on(future)
}
