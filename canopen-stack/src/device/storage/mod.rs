//! Where a node keeps its settings.
//!
//! A save writes a whole new image to the bank that is not in use, and a load takes the newest image
//! whose checksum holds. Power lost at any moment therefore leaves the old settings or the new.
//!
//! So does a medium that fails. A read is tried three times. If it still fails, a save is refused, and
//! a load starts over from the defaults and posts
//! [`SettingsUnreadable`](super::Event::SettingsUnreadable).
//!
//! # Format, version 1
//!
//! Numbers are little-endian. Every later release reads this format.
//!
//! | bytes | content |
//! | --- | --- |
//! | 4 | `COP` and the version, 1 |
//! | 4 | The image's number: one more than the last, modulo 2³² |
//! | 8 + n, for each value | Index (2), sub-index (1), data type (1), n (4), the value (n) |
//! | 8 | Zeros |
//! | 4 | CRC-32 (ISO-HDLC) of all before it |
//!
//! Bit 7 of the data type says that the node-ID is to be added: a COB-ID that was derived from the
//! node-ID follows it. Index 0 holds what LSS stored: the node-ID at sub-index 1, and the index of
//! the bit rate at 2.
//!
//! Values are found by address, so they outlast firmware that adds or drops objects. A value is
//! passed over if its object is no longer stored, refuses it, or has another type; among UNSIGNED8,
//! 16 and 32 the type may change.

pub(super) mod image;
#[cfg(feature = "embedded-storage")]
mod nor_flash;
mod ram;

#[cfg(feature = "embedded-storage")]
pub use nor_flash::NorFlashStorage;
pub use ram::RamStorage;

/// One of a storage's two areas. Writing or erasing one must never harm the other.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum Bank {
    /// The first.
    A,
    /// The second.
    B,
}

/// Why settings could not be saved.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum StorageError {
    /// The medium failed to read, erase or write.
    #[error("the storage medium failed")]
    Medium,
    /// The access goes past the end of the bank.
    #[error("the settings do not fit the storage")]
    Full,
    /// The node has no storage.
    #[error("the node has no storage")]
    Absent,
    /// The dictionary refused to give a value that is to be stored.
    #[error("a stored object could not be read")]
    Value,
}

/// Two banks of non-volatile bytes.
///
/// A save is one [`erase`](Self::erase), [`write`](Self::write)s from offset 0 on without gaps, and
/// one [`flush`](Self::flush); meanwhile only the other bank is read.
pub trait Storage {
    /// Fills `buffer` from `offset` on. Where nothing was written, any bytes or an error will do.
    fn read(&mut self, bank: Bank, offset: u32, buffer: &mut [u8]) -> Result<(), StorageError>;

    /// Empties the bank for writing.
    fn erase(&mut self, bank: Bank) -> Result<(), StorageError>;

    /// Appends `data`, of any length, at `offset`.
    fn write(&mut self, bank: Bank, offset: u32, data: &[u8]) -> Result<(), StorageError>;

    /// Returns once all that was written would survive a loss of power.
    fn flush(&mut self, bank: Bank) -> Result<(), StorageError> {
        let _ = bank;
        Ok(())
    }

    /// `false` if there is no medium, so that LSS answers "not supported".
    #[inline]
    fn is_present(&self) -> bool {
        true
    }
}

/// The storage of a node that has none. A save is refused, and none of its code is linked.
#[derive(Debug, Clone, Copy, Default)]
pub struct NoStorage;

impl Storage for NoStorage {
    #[inline]
    fn read(&mut self, _: Bank, _: u32, _: &mut [u8]) -> Result<(), StorageError> {
        Err(StorageError::Absent)
    }

    #[inline]
    fn erase(&mut self, _: Bank) -> Result<(), StorageError> {
        Err(StorageError::Absent)
    }

    #[inline]
    fn write(&mut self, _: Bank, _: u32, _: &[u8]) -> Result<(), StorageError> {
        Err(StorageError::Absent)
    }

    #[inline]
    fn is_present(&self) -> bool {
        false
    }
}

macro_rules! forward_storage {
    ($pointer:ty) => {
        impl<S: Storage + ?Sized> Storage for $pointer {
            fn read(
                &mut self,
                bank: Bank,
                offset: u32,
                buffer: &mut [u8],
            ) -> Result<(), StorageError> {
                S::read(self, bank, offset, buffer)
            }

            fn erase(&mut self, bank: Bank) -> Result<(), StorageError> {
                S::erase(self, bank)
            }

            fn write(&mut self, bank: Bank, offset: u32, data: &[u8]) -> Result<(), StorageError> {
                S::write(self, bank, offset, data)
            }

            fn flush(&mut self, bank: Bank) -> Result<(), StorageError> {
                S::flush(self, bank)
            }

            fn is_present(&self) -> bool {
                S::is_present(self)
            }
        }
    };
}

forward_storage!(&mut S);
#[cfg(feature = "alloc")]
forward_storage!(alloc::boxed::Box<S>);
