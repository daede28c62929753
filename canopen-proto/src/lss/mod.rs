//! Layer setting services (CiA 305): giving a device its node-ID and bit rate over the bus.

mod bit_rate;
mod identity;
mod request;
mod response;

pub use bit_rate::BitRate;
pub use identity::{Identity, IdentityField};
pub use request::{Fastscan, IdentifyField, Mode, Request};
pub use response::{Refusal, Response};

use crate::{DecodeError, payload::head};

/// The node-ID of a device that has none.
pub const UNCONFIGURED: u8 = 0xFF;

/// The four bytes after the command.
fn number(data: &[u8]) -> Result<u32, DecodeError> {
    head(data).map(|[_, a, b, c, d]| u32::from_le_bytes([a, b, c, d]))
}

/// The two bytes after the command.
fn pair(data: &[u8]) -> Result<[u8; 2], DecodeError> {
    head(data).map(|[_, first, second]| [first, second])
}

/// The byte after the command.
fn byte(data: &[u8]) -> Result<u8, DecodeError> {
    head(data).map(|[_, byte]| byte)
}

fn payload(command: u8, parameters: u64) -> [u8; 8] {
    (u64::from(command) | parameters << 8).to_le_bytes()
}
