//! Storage in NOR flash, through `embedded-storage`.

use core::ops::Range;

use embedded_storage::nor_flash::NorFlash;

use super::{Bank, Storage, StorageError};

/// Some drivers need their buffers aligned to a word.
#[derive(Debug)]
#[repr(align(8))]
struct Unit<const N: usize>([u8; N]);

/// The two halves of a region of flash as banks. Each word is written once between erases.
///
/// `UNIT` is the size of the buffer for reads and writes: a multiple of the flash's `READ_SIZE` and
/// `WRITE_SIZE`, which the compiler checks.
#[derive(Debug)]
pub struct NorFlashStorage<F, const UNIT: usize = 32> {
    flash: F,
    start: u32,
    bank_len: u32,
    /// The bytes after the last whole unit written.
    pending: Unit<UNIT>,
    written: u32,
}

impl<F: NorFlash> NorFlashStorage<F> {
    /// Uses `region`; `None` unless it lies in the flash and each half is whole erase pages.
    pub fn new(flash: F, region: Range<u32>) -> Option<Self> {
        Self::with_unit(flash, region)
    }
}

impl<F: NorFlash, const UNIT: usize> NorFlashStorage<F, UNIT> {
    /// As [`new`](NorFlashStorage::new), for flash that is written in more than 32 bytes at a time.
    pub fn with_unit(flash: F, region: Range<u32>) -> Option<Self> {
        const {
            let fits: bool =
                UNIT > 0 && UNIT.is_multiple_of(F::READ_SIZE) && UNIT.is_multiple_of(F::WRITE_SIZE);
            assert!(
                fits,
                "UNIT must be a multiple of the flash's READ_SIZE and WRITE_SIZE"
            );
        }
        let len: u32 = region.end.checked_sub(region.start)?;
        let is_paged = |bytes: u32| (bytes as usize).is_multiple_of(F::ERASE_SIZE);
        let usable: bool =
            len > 0 && len.is_multiple_of(2) && is_paged(region.start) && is_paged(len / 2);
        (usable && region.end as usize <= flash.capacity()).then_some(Self {
            flash,
            start: region.start,
            bank_len: len / 2,
            pending: Unit([0xFF; UNIT]),
            written: 0,
        })
    }

    /// The flash, for what lies outside the region.
    pub fn flash_mut(&mut self) -> &mut F {
        &mut self.flash
    }

    /// Gives the flash back.
    pub fn into_inner(self) -> F {
        self.flash
    }

    fn bank_start(&self, bank: Bank) -> u32 {
        if bank == Bank::A {
            self.start
        } else {
            self.start + self.bank_len
        }
    }

    /// The address of the unit that holds `offset`, and the place within it.
    fn locate(&self, bank: Bank, offset: u32) -> Result<(u32, usize), StorageError> {
        let within: u32 = offset % UNIT as u32;
        let inside: bool = (offset - within)
            .checked_add(UNIT as u32)
            .is_some_and(|end| end <= self.bank_len);
        inside
            .then(|| (self.bank_start(bank) + (offset - within), within as usize))
            .ok_or(StorageError::Full)
    }

    fn program(&mut self, address: u32) -> Result<(), StorageError> {
        let outcome: Result<(), F::Error> = self.flash.write(address, &self.pending.0);
        self.pending.0 = [0xFF; UNIT];
        outcome.or(Err(StorageError::Medium))
    }
}

impl<F: NorFlash, const UNIT: usize> Storage for NorFlashStorage<F, UNIT> {
    fn read(&mut self, bank: Bank, mut offset: u32, buffer: &mut [u8]) -> Result<(), StorageError> {
        let mut unit: Unit<UNIT> = Unit([0; UNIT]);
        for (position, byte) in buffer.iter_mut().enumerate() {
            let (address, within) = self.locate(bank, offset)?;
            if position == 0 || within == 0 {
                self.flash
                    .read(address, &mut unit.0)
                    .or(Err(StorageError::Medium))?;
            }
            *byte = unit.0.get(within).copied().unwrap_or(0);
            offset += 1;
        }
        Ok(())
    }

    fn erase(&mut self, bank: Bank) -> Result<(), StorageError> {
        (self.pending.0, self.written) = ([0xFF; UNIT], 0);
        let start: u32 = self.bank_start(bank);
        self.flash
            .erase(start, start + self.bank_len)
            .or(Err(StorageError::Medium))
    }

    fn write(&mut self, bank: Bank, offset: u32, data: &[u8]) -> Result<(), StorageError> {
        self.written = offset;
        for &byte in data {
            let (address, within) = self.locate(bank, self.written)?;
            if let Some(place) = self.pending.0.get_mut(within) {
                *place = byte;
            }
            self.written += 1;
            if within + 1 == UNIT {
                self.program(address)?;
            }
        }
        Ok(())
    }

    fn flush(&mut self, bank: Bank) -> Result<(), StorageError> {
        match core::mem::take(&mut self.written) {
            written if (written as usize).is_multiple_of(UNIT) => Ok(()),
            written => self.program(self.locate(bank, written)?.0),
        }
    }
}
