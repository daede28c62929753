//! The flash that takes a new program.

use embedded_storage::nor_flash::{NorFlash, ReadNorFlash};

use super::{Rejection, header::Checksum};

const BUFFER_LEN: usize = 256;

/// Some drivers need their buffers aligned to a word.
#[derive(Debug)]
#[repr(align(8))]
pub(super) struct Buffer([u8; BUFFER_LEN]);

impl Buffer {
    pub const ERASED: Self = Self([0xFF; BUFFER_LEN]);

    /// Adds the flash from `offset` on to `checksum`, as far as `end` and one buffer go. Returns
    /// where to go on.
    pub fn sum<F: ReadNorFlash>(
        &mut self,
        flash: &mut F,
        offset: u32,
        end: u32,
        checksum: &mut Checksum,
    ) -> Result<u32, Rejection> {
        const {
            assert!(
                BUFFER_LEN.is_multiple_of(F::READ_SIZE),
                "READ_SIZE must divide 256"
            )
        };
        let len = (end.saturating_sub(offset) as usize).min(BUFFER_LEN);
        let words = self.0.get_mut(..len.next_multiple_of(F::READ_SIZE));
        flash
            .read(offset, words.unwrap_or_default())
            .or(Err(Rejection::FLASH))?;
        checksum.update(self.0.get(..len).unwrap_or_default());
        Ok(offset + len as u32)
    }
}

/// Writes whole words, each once, and only to pages that it has erased itself. So it reads no word
/// that an earlier loss of power may have torn.
#[derive(Debug)]
pub(super) struct Slot<F> {
    pub flash: F,
    /// The longest program.
    pub room: u32,
    /// The end of the pages that were erased for this download.
    erased: u32,
    /// The bytes taken, those in the buffer included.
    pub len: u32,
    pub buffer: Buffer,
}

impl<F: NorFlash> Slot<F> {
    /// The bytes of one write. Few, as a flash may halt the processor while frames arrive.
    const UNIT: usize = {
        assert!(
            F::WRITE_SIZE <= BUFFER_LEN,
            "WRITE_SIZE must be at most 256"
        );
        32_usize.next_multiple_of(F::WRITE_SIZE)
    };

    pub fn new(flash: F, room: usize) -> Self {
        Self {
            room: room.min(flash.capacity()).try_into().unwrap_or(u32::MAX),
            flash,
            erased: 0,
            len: 0,
            buffer: Buffer::ERASED,
        }
    }

    /// Starts over, and takes no page to be erased.
    pub const fn forget(&mut self) {
        (self.erased, self.len) = (0, 0);
    }

    pub const fn is_erased(&self) -> bool {
        self.erased >= self.room
    }

    pub fn erase_page(&mut self) -> Result<(), Rejection> {
        let end = self.erased.saturating_add(F::ERASE_SIZE as u32);
        self.flash
            .erase(self.erased, end)
            .or(Err(Rejection::FLASH))?;
        self.erased = end;
        Ok(())
    }

    pub fn push(&mut self, byte: u8) -> Result<(), Rejection> {
        let within = self.len as usize % Self::UNIT;
        if let Some(place) = self.buffer.0.get_mut(within) {
            *place = byte;
        }
        self.len += 1;
        if within + 1 == Self::UNIT {
            self.write(Self::UNIT)?;
        }
        Ok(())
    }

    /// Writes what is left in the buffer, filled up to a word.
    pub fn flush(&mut self) -> Result<(), Rejection> {
        match self.len as usize % Self::UNIT {
            0 => Ok(()),
            count => self.write(count),
        }
    }

    /// Writes the last `count` bytes that were taken.
    fn write(&mut self, count: usize) -> Result<(), Rejection> {
        // Not every host waits for the erasure to end.
        while self.erased < self.len {
            self.erase_page()?;
        }
        let words = self
            .buffer
            .0
            .get_mut(..count.next_multiple_of(F::WRITE_SIZE));
        let words = words.unwrap_or_default();
        words.iter_mut().skip(count).for_each(|byte| *byte = 0xFF);
        self.flash
            .write(self.len - count as u32, words)
            .or(Err(Rejection::FLASH))
    }
}
