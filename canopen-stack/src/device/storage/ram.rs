//! Storage in memory.

use super::{Bank, Storage, StorageError};

/// The two halves of an array, slice or `Vec` as banks: for simulations, tests and battery-backed RAM.
#[derive(Debug, Clone)]
pub struct RamStorage<B>(B);

impl<B: AsMut<[u8]>> RamStorage<B> {
    /// Uses `bytes` with what they hold.
    pub const fn new(bytes: B) -> Self {
        Self(bytes)
    }

    /// Gives the bytes back.
    pub fn into_inner(self) -> B {
        self.0
    }

    fn bank(&mut self, bank: Bank) -> &mut [u8] {
        let bytes: &mut [u8] = self.0.as_mut();
        let (a, b) = bytes
            .split_at_mut_checked(bytes.len() / 2)
            .unwrap_or_default();
        if bank == Bank::A { a } else { b }
    }

    fn part(&mut self, bank: Bank, offset: u32, len: usize) -> Result<&mut [u8], StorageError> {
        self.bank(bank)
            .get_mut(offset as usize..)
            .and_then(|rest| rest.get_mut(..len))
            .ok_or(StorageError::Full)
    }
}

impl<B: AsMut<[u8]>> Storage for RamStorage<B> {
    fn read(&mut self, bank: Bank, offset: u32, buffer: &mut [u8]) -> Result<(), StorageError> {
        let part: &[u8] = self.part(bank, offset, buffer.len())?;
        buffer
            .iter_mut()
            .zip(part)
            .for_each(|(to, from)| *to = *from);
        Ok(())
    }

    fn erase(&mut self, bank: Bank) -> Result<(), StorageError> {
        self.bank(bank).fill(0xFF);
        Ok(())
    }

    fn write(&mut self, bank: Bank, offset: u32, data: &[u8]) -> Result<(), StorageError> {
        self.part(bank, offset, data.len())?
            .iter_mut()
            .zip(data)
            .for_each(|(to, from)| *to = *from);
        Ok(())
    }
}
