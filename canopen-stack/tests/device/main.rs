//! The device side, driven as a manager would drive it. Expected frames are written by
//! hand, never with our encoders. The node is number 5 unless a test says otherwise.

mod bench;
mod rig;

#[cfg(feature = "alloc")]
mod alike;
mod block;
mod computed;
mod crowded;
mod emcy;
mod emcy_consumer;
mod error_control;
mod events;
#[cfg(feature = "embedded-storage")]
mod flash;
mod foreign;
mod format;
mod leds;
mod lss;
mod many;
mod mapping;
mod mpdo;
mod nmt;
mod port;
mod power;
#[cfg(feature = "embedded-storage")]
mod program;
mod promises;
mod rpdo;
mod runner;
mod sdo;
mod setter;
mod srdo;
mod stall;
mod standard;
mod startup;
mod station;
mod store;
mod stream;
mod sync;
mod time;
mod tpdo;
mod unpowered;
mod withdrawal;
