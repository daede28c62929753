//! The ICP DAS PM-3133, PM-3112 and PM-3114 power meters: dictionaries, a client and an emulation.
//!
//! ```
//! use canopen_device_pm3133::{Channel, Emulation, Meter, Model, Pm3133, Quantity, SimulatedLoad};
//! use canopen_io::virtual_bus::VirtualBus;
//! use canopen_proto::NodeId;
//! use canopen_stack::client::Client;
//!
//! let (bus, node) = (VirtualBus::new(), NodeId::of::<1>());
//! bus.attach(SimulatedLoad::new(Emulation::new(node, Pm3133::default())));
//! let mut client = Client::new(bus.port());
//!
//! let readings = Meter::identify(&mut client, node)?.read_all()?;
//! assert_eq!(readings.model(), Model::Pm3133);
//! assert_eq!(readings.get(Quantity::Voltage.on(Channel::A)), Some(230.4));
//! for reading in readings.iter() {
//!     println!("{reading:.2}");
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! - [`Meter`] and [`AsyncMeter`] read, configure, guard and stream.
//! - [`Tpdo`] and [`Snapshot`] decode frames without a client or a bus.
//! - [`Pm3133`], [`Pm3112`] and [`Pm3114`] describe every object, and have a typed key for each.
//! - [`Emulation`] is the device, on a host or a microcontroller; [`SimulatedLoad`] feeds it.
//! - [`Switches`] converts between the DIP switches and a node-ID, bit rate and wiring.
//!
//! The crate was checked against the meters' manuals, not against hardware. It needs no `std` and
//! no heap.
//!
//! # Features
//!
//! - `modbus`: the `modbus` module, the PM-3133's register map to and from the same types.
//! - `modbus-client`: `modbus::Client`, for RTU and TCP. This feature needs `std`.
//! - `defmt`: `defmt::Format` for settings, readings and errors.
//! - `serde`: `Serialize` and `Deserialize` for settings and readings.

#![no_std]
#![warn(
    clippy::indexing_slicing,
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic
)]

#[cfg(feature = "modbus-client")]
extern crate std;

mod client;
mod dictionary;
mod emulation;
mod load;
mod measurand;
mod model;
mod readings;
mod settings;
mod snapshot;
mod switches;
mod tpdo;

#[cfg(feature = "modbus")]
pub mod modbus;

pub use client::{AsyncMeter, Error, Meter, Transmission};
pub use dictionary::{MeterDictionary, Pm3112, Pm3114, Pm3133};
pub use emulation::Emulation;
pub use load::SimulatedLoad;
pub use measurand::{Channel, Measurand, ParseMeasurandError, Quantity};
pub use model::{Irreversible, Model, Unsupported};
pub use readings::{Reading, Readings};
pub use settings::{
    Accumulation, CtRatio, DisplayedVoltage, HarmonicPhase, Information, MainsFrequency,
    NominalFrequency, PhaseSequence, PtRatio, Relay, Relays, Setting, Settings, Wiring, WiringType,
};
pub use snapshot::Snapshot;
pub use switches::{SwitchError, Switches};
pub use tpdo::{Tpdo, TpdoError};
