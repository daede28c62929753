//! Program download (CiA 302): a device's side of an update over the bus.
//!
//! With the `embedded-storage` feature, `Program` is 1F50h, 1F51h, 1F56h and 1F57h over any
//! `NorFlash`. The host's side is [`AsyncClient::flash`](crate::client::AsyncClient::flash).
//!
//! **The bus authenticates nobody.** Any node can send an image, and its checksum guards only
//! against accidents. Check a signature in `Bootloader::verify` where that matters.

#[cfg(feature = "embedded-storage")]
mod download;
mod header;
#[cfg(feature = "embedded-storage")]
mod objects;
#[cfg(feature = "embedded-storage")]
mod slot;

#[cfg(feature = "embedded-storage")]
pub use self::{
    download::{Bootloader, BootloaderError},
    objects::Program,
};
pub use header::{Header, Rejection};

/// What a [`Station`](super::Station) needs of a `Program`, for [`Device::program`](super::Device::program).
pub trait ProgramDownload: sealed::Work {}

pub(super) mod sealed {
    use canopen_proto::nmt::State;

    use crate::Instant;

    pub trait Work {
        /// The node is in this state.
        fn enter(&mut self, state: State);

        /// Does one short piece of work, and returns whether the processor is to restart.
        /// `has_replied` says that the driver has taken every SDO reply.
        fn work(&mut self, now: Instant, has_replied: bool) -> bool;

        fn deadline(&self) -> Instant;
    }
}

/// The values of 1F51h.
pub(crate) mod control {
    pub const STOP: u8 = 0;
    pub const START: u8 = 1;
    #[cfg(feature = "embedded-storage")]
    pub const RESET: u8 = 2;
    pub const CLEAR: u8 = 3;
    /// Zephyr's own. It reads so while a new program is on trial, and writing it ends the trial.
    pub const CONFIRM: u8 = 0x80;
}

/// Bit 0 of 1F57h.
pub(crate) const BUSY: u32 = 1;
