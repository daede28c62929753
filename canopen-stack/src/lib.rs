//! The CANopen state machines, with no I/O, heap or panic inside.
//!
//! Each takes frames and the time, and is polled for frames to send, events and its next deadline:
//! see [`Endpoint`]. [`Port`] connects any of them to an `embedded-can` driver.

#![no_std]
#![warn(
    clippy::indexing_slicing,
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic
)]

#[cfg(feature = "alloc")]
extern crate alloc;

mod endpoint;
mod port;
mod time;
mod transport;

pub mod client;
pub mod device;
pub mod manager;

pub use endpoint::Endpoint;
pub use port::{Port, PortError};
pub use time::Instant;
pub use transport::{AsyncTransport, Transport};
