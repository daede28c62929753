//! Process data objects: their parameters, and values packed bit by bit.
//!
//! ```
//! use canopen_proto::pdo::Unpacker;
//!
//! let mut values = Unpacker::new(&[0xE3, 0xFF]);
//! assert_eq!((values.unsigned(4)?, values.signed(8)?, values.signed(4)?), (3, -2, -1));
//! # Ok::<(), canopen_proto::pdo::PackError>(())
//! ```

mod mpdo;
mod packing;
mod parameters;

pub use mpdo::{Addressing, Mpdo};
#[doc(hidden)]
pub use packing::Field;
pub use packing::{PackError, Packer, Unpacker};
pub use parameters::{Direction, Mapping, PdoNumber, TransmissionType};
