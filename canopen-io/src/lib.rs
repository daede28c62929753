//! CAN buses, clocks and capture files for CANopen hosts.
pub mod analyzer;
pub mod bus;
pub mod capture;
pub mod slcan;
pub mod virtual_bus;

mod clock;
mod group;

pub use clock::Clock;
