//! The FenaCOM rotary encoder (CiA 406, class C2): its dictionary, a client and an emulation.

#![no_std]
#![warn(
    clippy::indexing_slicing,
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic
)]

mod dictionary;
mod emulation;
mod flags;
mod settings;
mod shaft;
mod switches;

pub mod position;

pub use dictionary::Fenacom;
pub use emulation::Emulation;
pub use flags::{Alarms, Operation, Warnings};
pub use settings::{ErrorBehaviour, ErrorClass, Tpdo, Transmission};
pub use shaft::SimulatedShaft;
pub use switches::{SwitchError, Switches};

/// What one count of 6508h stands for.
const OPERATING_TIME_UNIT: core::time::Duration = core::time::Duration::from_secs(360);
