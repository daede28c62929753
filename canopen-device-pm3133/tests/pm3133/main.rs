//! The meters: their manuals' objects and exchanges, the clients, and the emulation.

mod client;
mod common;
mod emulation;
mod manual_exchanges;
mod manual_objects;
#[cfg(feature = "modbus")]
mod modbus;
mod streaming;
mod types;
