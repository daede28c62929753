//! Layer setting services (CiA 305): giving a device its node-ID and bit rate over the bus.

mod bit_rate;
mod identity;
mod request;
mod response;

pub use bit_rate::BitRate;
pub use identity::{Identity, IdentityField};
pub use request::{Fastscan, IdentifyField, Mode, Request};
pub use response::{Refusal, Response};

/// The node-ID of a device that has none.
pub const UNCONFIGURED: u8 = 0xFF;

#[inline(always)]
fn payload(command: u8, parameters: u64) -> [u8; 8] {
    (u64::from(command) | parameters << 8).to_le_bytes()
}
