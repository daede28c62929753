//! The CANopen object dictionary: describe a device once, as a struct.
//!
//! ```
//! use canopen_od::{Dictionary, ObjectDictionary};
//! use canopen_proto::sdo::AbortCode;
//!
//! #[derive(ObjectDictionary)]
//! struct Thermostat {
//!     /// Room temperature
//!     #[od(index = 0x2000, access = "ro", pdo, unit = "°C")]
//!     temperature: f32,
//!     /// Setpoint
//!     #[od(index = 0x2001, access = "rw", default = 21, range = 5..=30, store)]
//!     setpoint: u8,
//! }
//!
//! let mut thermostat = Thermostat::default();
//! thermostat.temperature = 19.5;
//! assert_eq!(thermostat.read(Thermostat::TEMPERATURE), Ok(19.5));
//! assert_eq!(thermostat.write(Thermostat::SETPOINT, 31), Err(AbortCode::TOO_HIGH));
//! assert_eq!(thermostat.setpoint, 21);
//! ```
//!
//! - [`ObjectDictionary`] makes of a struct a [`Dictionary`], a constant table of [`Entry`]s in
//!   flash, and a typed [`Key`] for each field, with which hosts read and write the device.
//! - Fields are [`Scalar`](trait@Scalar)s, bounded strings such as [`VisibleString`], arrays of
//!   scalars, streamed [`Domain`]s, or other dictionaries.
//! - [`standard`] has keys for the objects that every device may have.
//!
//! # Features
//!
//! - `alloc`: `RuntimeDictionary`, and `String` and `Vec<u8>` as the types of keys.
//! - `defmt`: `defmt::Format` for entries and values.
//! - `serde`: `Serialize` and `Deserialize` for access rights and odd-width integers.

#![no_std]
#![warn(
    clippy::indexing_slicing,
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic
)]

#[cfg(feature = "alloc")]
extern crate alloc;

mod description;
mod dictionary;
mod domain;
mod entry;
mod key;
#[cfg(feature = "alloc")]
mod runtime;
mod scalar;
mod string;
mod value;

#[doc(hidden)]
#[path = "support.rs"]
pub mod __support;
pub mod access;
pub mod standard;

pub use canopen_od_derive::{ObjectDictionary, Scalar};
pub use description::{Constant, Description, ObjectKind};
pub use dictionary::{Dictionary, StaticDictionary};
pub use domain::{Domain, Streamed};
pub use entry::{Access, Entry};
pub use key::{ArrayKey, Key, PartKey};
#[cfg(feature = "alloc")]
pub use runtime::{DuplicateEntry, RuntimeDictionary};
pub use scalar::{I24, I40, I48, I56, Scalar, U24, U40, U48, U56, Virtual};
pub use string::{DomainBuffer, OctetString, UnicodeString, VisibleString};
pub use value::ObjectValue;
