//! Flash memory, a stream, drivers, a timer and a bootloader that may do anything.

use core::{future::poll_fn, hint::black_box};

use canopen_od::Domain;
use canopen_proto::{Frame, sdo::AbortCode};
use canopen_stack::{
    Instant,
    device::{
        ControllerState,
        program::{Bootloader, BootloaderError},
        runner::{Driver, Timer},
    },
};
use embedded_can::ErrorKind;
use embedded_storage::nor_flash::{ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash};

use crate::any;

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

impl Driver for Blank {
    type Frame = Frame;

    fn transmit(
        &mut self,
        frame: &Frame,
    ) -> impl Future<Output = Result<Option<Frame>, ErrorKind>> {
        poll_fn(move |context| outcome((frame, context)))
    }

    fn receive(&mut self) -> impl Future<Output = Result<Frame, ErrorKind>> {
        poll_fn(|context| outcome(context))
    }

    fn state(&mut self) -> Option<ControllerState> {
        any()
    }
}

impl Timer for Blank {
    fn now(&self) -> Instant {
        any()
    }

    fn sleep_until(&mut self, deadline: Instant) -> impl Future<Output = ()> {
        poll_fn(move |context| outcome((deadline, context)))
    }
}

impl Bootloader for Blank {
    fn activate(&mut self) -> Result<(), BootloaderError> {
        any()
    }

    fn is_on_trial(&mut self) -> bool {
        any()
    }

    fn confirm(&mut self) -> Result<(), BootloaderError> {
        any()
    }
}
