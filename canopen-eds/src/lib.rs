//! CANopen device descriptions (CiA 306): read, check, change and write EDS and DCF files.
//! XDD and XDC files (CiA 311) are read as the EDS or DCF that says the same.
//!
//! ```
//! use canopen_eds::{Datum, Eds};
//! use canopen_proto::{NodeId, value::{DataType, Value}};
//!
//! let mut eds = Eds::parse(
//!     "[1014]
//!     ParameterName=COB-ID EMCY
//!     DataType=0x0007
//!     AccessType=rw
//!     DefaultValue=$NODEID+0x80",
//! )?;
//! let default = eds.parameter((0x1014, 0)).and_then(|emcy| emcy.default());
//! assert_eq!(default.unwrap().resolve(NodeId::new(5)), Value::Unsigned(0x85));
//!
//! eds.set_value((0x1014, 0), Datum::parse(DataType::Unsigned32, "0x80000085")?)?;
//! assert!(eds.to_string().ends_with("ParameterValue=0x80000085\r\n"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! - [`Eds::load`] reads what vendors ship. No value is dropped or changed without a [`Warning`].
//! - [`Eds::parameters`] lists the entries, and [`find_by_name`] finds one in any dictionary.
//! - [`Eds::set_value`], [`Eds::set_commissioning`] and [`Eds::save`] make a DCF.
//! - [`Eds::begin_backup`] and [`Eds::values_to_write`] list what to read from a device and write to it.
//! - [`ConciseDcf`] is the binary list of writes of CiA 302, and [`Folders`] opens the files that a DCF names.
//! - [`Eds::to_dictionary`] gives a dictionary that runs, and [`Eds::from_dictionary`] describes one.
//! - [`Eds::to_rust`] generates a struct with typed keys, for firmware or a host.
//!
//! The crate has no features.

#[macro_use]
mod error;

mod concise;
mod datum;
mod dialect;
mod dictionary;
mod document;
mod edit;
mod encoding;
mod export;
mod file;
mod folders;
mod implicit;
mod info;
mod keys;
mod line;
mod lookup;
mod number;
mod objects;
mod parameter;
mod pdos;
#[doc(hidden)]
pub mod replace;
mod rust;
mod settings;
mod survey;
mod text;
mod value_doubts;
mod xdd;

pub use concise::ConciseDcf;
pub use datum::Datum;
pub use dialect::Dialect;
pub use encoding::Encoding;
pub use error::{DatumError, Error, Warning};
pub use file::Eds;
pub use folders::Folders;
#[doc(hidden)]
pub use folders::read_limited as __read_limited;
pub use info::{Commissioning, DeviceInfo};
pub use lookup::{NameIndex, find_by_name};
pub use parameter::Parameter;
