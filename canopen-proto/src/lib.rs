//! CANopen frames to typed messages and back: no state, no allocation, no panic.
//!
//! ```
//! use canopen_proto::{Frame, Message};
//!
//! // Any `embedded_can::Frame` will do in place of ours.
//! let frame: Frame = "085#1042090000000000".parse()?;
//! let message = Message::decode(&frame)?;
//! if let Message::Emcy { node, emcy } = message {
//!     assert_eq!((node.get(), emcy.code.raw()), (5, 0x4210));
//! }
//! assert_eq!(message.encode::<Frame>()?, frame);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Layers
//!
//! - [`Message`] classifies a frame by the predefined connection set ([`Service`]).
//! - Each service has a module that decodes a payload whatever its identifier, for networks whose
//!   COB-IDs were reconfigured: [`nmt`], [`sync`], [`time`], [`emcy`], [`sdo`], [`pdo`], [`lss`].
//!   [`srdo`] has the parameters of CiA 304.
//! - [`value`] reads and writes the CiA 301 data types, and [`load`] counts bits on the wire.
//!
//! Encoders send each message at its full length, with unused bytes zero. Decoders accept a padded
//! frame, and a short one that holds every byte its command announces. A missing byte is an
//! error, never a zero.
//!
//! # Features
//!
//! - `defmt`: `defmt::Format` for messages, identifiers and errors.
//! - `serde`: `Serialize` and `Deserialize` for identifiers, codes and settings.

#![no_std]
#![warn(
    clippy::indexing_slicing,
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic
)]

#[macro_use]
mod codes;

mod address;
mod error;
mod frame;
mod id;
mod message;
mod payload;
mod service;

pub mod emcy;
pub mod load;
pub mod lss;
pub mod nmt;
pub mod pdo;
pub mod sdo;
pub mod srdo;
pub mod sync;
pub mod time;
pub mod value;

pub use address::Address;
pub use error::{DecodeError, EncodeError, ParseError};
pub use frame::Frame;
pub use id::{CobId, NodeId};
pub use message::Message;
#[doc(hidden)]
pub use payload::word as __word;
pub use service::Service;
