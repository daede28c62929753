//! The canopen command: decode, monitor, configure and simulate CANopen networks.
fn main() {}
