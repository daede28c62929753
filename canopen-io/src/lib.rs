//! CAN buses, clocks and capture files for CANopen hosts.
pub mod analyzer;
pub mod capture;
pub mod virtual_bus;
