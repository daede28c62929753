//! The device side, driven as a manager would drive it. Expected frames are written from CiA 301,
//! 303-3 and 305, never with our encoders. The node is number 5 unless a test says otherwise.

mod bench;
mod rig;

mod block;
mod mapping;
mod rpdo;
mod sdo;
mod stream;
mod tpdo;
