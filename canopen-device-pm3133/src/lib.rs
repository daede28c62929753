//! The ICP DAS PM-3133, PM-3112 and PM-3114 power meters.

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
mod load;
mod measurand;
mod model;
mod readings;
mod settings;
mod snapshot;
mod switches;
mod tpdo;

pub use client::{AsyncMeter, Error, Irreversible, Meter, Trigger};
pub use dictionary::{MeterDictionary, Pm3112, Pm3114, Pm3133};
pub use emulation::Emulation;
pub use load::SimulatedLoad;
pub use measurand::{Channel, Measurand, Quantity};
pub use model::{Model, Unsupported};
pub use readings::{Reading, Readings};
pub use settings::{
    Accumulation, CtRatio, DisplayedVoltage, HarmonicPhase, Information, MainsFrequency,
    NominalFrequency, PhaseSequence, PtRatio, Relay, Relays, Setting, Settings, Wiring, WiringType,
};
pub use snapshot::Snapshot;
pub use switches::{SwitchError, Switches};
pub use tpdo::{Tpdo, TpdoError};
