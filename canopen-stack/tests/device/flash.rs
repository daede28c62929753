//! `NorFlashStorage` over flash that insists on its rules.

use canopen_stack::device::storage::{Bank, NorFlashStorage, Storage, StorageError};
use embedded_storage::nor_flash::{
    ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash, check_erase, check_read, check_write,
};

use crate::power::{cut_everywhere, loaded, save};

const PAGE: usize = 64;
const REGION: std::ops::Range<u32> = 64..320;

/// Six pages. A breach of the rules or of `REGION` panics.
struct Flash<const READ: usize, const WRITE: usize> {
    bytes: [u8; 6 * PAGE],
    /// As with error correction, a byte is programmed once between erases.
    is_erased: [bool; 6 * PAGE],
    /// The bytes that it still erases or writes. The one after them is left half done.
    supply: usize,
}

impl<const READ: usize, const WRITE: usize> Flash<READ, WRITE> {
    fn used() -> Self {
        Self {
            bytes: [0x5A; 6 * PAGE],
            is_erased: [false; 6 * PAGE],
            supply: usize::MAX,
        }
    }

    fn spend(&mut self, address: usize, half_done: u8) -> Result<(), NorFlashErrorKind> {
        assert!(REGION.contains(&(address as u32)));
        (self.bytes[address], self.is_erased[address]) = (half_done, false);
        self.supply = self.supply.checked_sub(1).ok_or(NorFlashErrorKind::Other)?;
        Ok(())
    }
}

impl<const READ: usize, const WRITE: usize> ErrorType for Flash<READ, WRITE> {
    type Error = NorFlashErrorKind;
}

impl<const READ: usize, const WRITE: usize> ReadNorFlash for Flash<READ, WRITE> {
    const READ_SIZE: usize = READ;

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        check_read(self, offset, bytes.len()).unwrap();
        assert!(REGION.start <= offset && offset + bytes.len() as u32 <= REGION.end);
        bytes.copy_from_slice(&self.bytes[offset as usize..][..bytes.len()]);
        Ok(())
    }

    fn capacity(&self) -> usize {
        self.bytes.len()
    }
}

impl<const READ: usize, const WRITE: usize> NorFlash for Flash<READ, WRITE> {
    const WRITE_SIZE: usize = WRITE;
    const ERASE_SIZE: usize = PAGE;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        check_erase(self, from, to).unwrap();
        for address in from as usize..to as usize {
            self.spend(address, self.bytes[address] | 0x0F)?;
            (self.bytes[address], self.is_erased[address]) = (0xFF, true);
        }
        Ok(())
    }

    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        check_write(self, offset, bytes.len()).unwrap();
        assert!(bytes.as_ptr().addr().is_multiple_of(4));
        for (address, &byte) in (offset as usize..).zip(bytes) {
            assert!(self.is_erased[address], "{address} is written twice");
            self.spend(address, byte | 0x0F)?;
            self.bytes[address] &= byte;
        }
        Ok(())
    }
}

fn cut<const READ: usize, const WRITE: usize, const UNIT: usize>() {
    cut_everywhere(
        || NorFlashStorage::<_, UNIT>::with_unit(Flash::<READ, WRITE>::used(), REGION).unwrap(),
        |storage, bytes| storage.flash_mut().supply = bytes,
    );
}

#[test]
fn a_cut_at_any_byte_of_flash_written_in_bytes() {
    cut::<1, 1, 1>();
}

#[test]
fn a_cut_at_any_byte_of_flash_written_in_words() {
    cut::<4, 4, 8>();
    cut::<1, 8, 32>();
}

#[test]
fn a_cut_at_any_byte_of_flash_written_in_pages() {
    cut::<16, 64, 64>();
}

#[test]
fn a_region_must_be_two_halves_of_whole_pages_within_the_flash() {
    let accepts = |(start, end)| NorFlashStorage::new(Flash::<1, 4>::used(), start..end).is_some();
    assert!(
        [(0, 128), (64, 320), (0, 384), (256, 384)]
            .into_iter()
            .all(accepts)
    );
    assert!(
        ![
            (0, 0),
            (128, 0),
            (0, 64),
            (0, 192),
            (0, 129),
            (32, 160),
            (320, 448)
        ]
        .into_iter()
        .any(accepts)
    );
}

#[test]
fn a_bank_takes_bytes_up_to_its_end_and_no_further() {
    let mut storage = NorFlashStorage::new(Flash::<4, 4>::used(), REGION).unwrap();
    let (data, mut back): (Vec<u8>, _) = ((0..128).collect(), [0; 125]);
    for bank in [Bank::A, Bank::B] {
        storage.erase(bank).unwrap();
        storage.write(bank, 0, &data[..5]).unwrap();
        storage.write(bank, 5, &data[5..]).unwrap();
        storage.flush(bank).unwrap();
        storage.read(bank, 3, &mut back).unwrap();
        assert_eq!(back, data[3..]);
        assert_eq!(storage.write(bank, 128, &[0]), Err(StorageError::Full));
        assert_eq!(storage.read(bank, 4, &mut back), Err(StorageError::Full));
        assert_eq!(
            storage.read(bank, u32::MAX, &mut back),
            Err(StorageError::Full)
        );
    }
    assert_eq!(storage.into_inner().bytes[64..320], data.repeat(2));
}

#[test]
fn bank_a_is_the_first_half_of_the_region() {
    let mut storage = NorFlashStorage::new(Flash::<4, 4>::used(), REGION).unwrap();
    for (bank, name) in [(Bank::A, b"A"), (Bank::B, b"B")] {
        storage.erase(bank).unwrap();
        storage.write(bank, 0, name).unwrap();
        storage.flush(bank).unwrap();
    }
    let bytes = storage.into_inner().bytes;
    assert_eq!([&bytes[64..66], &bytes[192..194]], [b"A\xFF", b"B\xFF"]);
}

#[test]
fn settings_outlast_the_adapter() {
    let mut flash = Flash::<1, 4>::used();
    for generation in 1..=4 {
        save(
            &mut NorFlashStorage::new(&mut flash, REGION).unwrap(),
            generation,
        )
        .unwrap();
        assert_eq!(
            loaded(&mut NorFlashStorage::new(&mut flash, REGION).unwrap()),
            generation
        );
    }
}
