//! Flash memory, a stream and a blocking driver that may do anything.

use core::hint::black_box;

use canopen_images::any;
use canopen_od::Domain;
use canopen_proto::{Frame, sdo::AbortCode};
use embedded_can::ErrorKind;
use embedded_storage::nor_flash::{ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash};

#[derive(Default)]
pub struct Blank;

fn outcome<A, T: Copy>(arguments: A) -> T {
    black_box(arguments);
    any()
}

impl ErrorType for Blank {
    type Error = NorFlashErrorKind;
}

impl ReadNorFlash for Blank {
    const READ_SIZE: usize = 4;

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), NorFlashErrorKind> {
        outcome((offset, bytes))
    }

    fn capacity(&self) -> usize {
        any()
    }
}

impl NorFlash for Blank {
    const WRITE_SIZE: usize = 8;
    const ERASE_SIZE: usize = 2048;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), NorFlashErrorKind> {
        outcome((from, to))
    }

    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), NorFlashErrorKind> {
        outcome((offset, bytes))
    }
}

impl Domain for Blank {
    fn begin_read(&mut self) -> Result<Option<u32>, AbortCode> {
        any()
    }

    fn read(&mut self, offset: u32, buffer: &mut [u8]) -> Result<usize, AbortCode> {
        outcome((offset, buffer))
    }

    fn begin_write(&mut self, size: Option<u32>) -> Result<(), AbortCode> {
        outcome(size)
    }

    fn write(&mut self, offset: u32, data: &[u8]) -> Result<(), AbortCode> {
        outcome((offset, data))
    }

    fn commit(&mut self) -> Result<(), AbortCode> {
        any()
    }

    fn abort(&mut self) {
        any()
    }
}

impl embedded_can::blocking::Can for Blank {
    type Frame = Frame;
    type Error = ErrorKind;

    fn transmit(&mut self, frame: &Frame) -> Result<(), ErrorKind> {
        outcome(frame)
    }

    fn receive(&mut self) -> Result<Frame, ErrorKind> {
        any()
    }
}
