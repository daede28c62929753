//! Blank hardware for the images. Every access is volatile, so that the optimiser can assume
//! nothing about frames, times or stored bytes.

#![no_std]

pub mod hardware;
pub mod reference;

use core::{convert::Infallible, panic::PanicInfo};

use canopen_proto::{CobId, Frame, NodeId};
use canopen_stack::{
    Instant,
    device::storage::{Bank, Storage, StorageError},
};

const REGISTER: *mut u32 = 0x4000_0000 as *mut u32;

/// A number from outside.
#[inline(always)]
pub fn input() -> u32 {
    // SAFETY: the images are never run.
    unsafe { REGISTER.read_volatile() }
}

/// Keeps a number from being optimised away.
#[inline(always)]
pub fn output(value: u32) {
    // SAFETY: the images are never run.
    unsafe { REGISTER.write_volatile(value) }
}

/// 64 bits from outside.
#[inline(always)]
pub fn wide_input() -> u64 {
    u64::from(input()) << 32 | u64::from(input())
}

/// The clock.
pub fn now() -> Instant {
    Instant::from_micros(wide_input())
}

/// The node-ID switches.
pub fn switches() -> Option<NodeId> {
    NodeId::new(input() as u8)
}

/// Sets the alarm.
pub fn sleep_until(deadline: Option<Instant>) {
    output(deadline.map_or(0, |deadline| deadline.as_micros() as u32));
}

/// Records the size of what `main` keeps on its stack, so that it counts as RAM.
#[macro_export]
macro_rules! counts_as_ram {
    ($type:ty) => {
        #[used]
        #[unsafe(link_section = ".node")]
        static mut SIZE: [u8; size_of::<$type>()] = [0; size_of::<$type>()];
    };
}

/// A CAN controller that may be busy, and may displace a frame.
pub struct BlankCan;

impl embedded_can::nb::Can for BlankCan {
    type Frame = Frame;
    type Error = Infallible;

    fn transmit(&mut self, frame: &Frame) -> nb::Result<Option<Frame>, Infallible> {
        if input() == 0 {
            return Err(nb::Error::WouldBlock);
        }
        for word in [
            frame.cob_id().raw(),
            frame.dlc() as u32,
            frame.word() as u32,
            (frame.word() >> 32) as u32,
        ] {
            output(word);
        }
        Ok(self.receive().ok())
    }

    #[inline(never)]
    fn receive(&mut self) -> nb::Result<Frame, Infallible> {
        let (id, len) = (CobId::from_raw(input()), input() as u8);
        match input() {
            0 => None,
            1 => Frame::new_remote(id, len.into()),
            _ => Some(Frame::from_word(id, wide_input(), len)),
        }
        .ok_or(nb::Error::WouldBlock)
    }
}

/// A medium that may hold anything, and may fail.
pub struct BlankStorage;

fn outcome(bank: Bank, offset: u32, bytes: *const u8, len: usize) -> Result<(), StorageError> {
    core::hint::black_box((bank, offset, bytes, len));
    if input() == 0 {
        Ok(())
    } else {
        Err(StorageError::Medium)
    }
}

impl Storage for BlankStorage {
    #[inline(never)]
    fn read(&mut self, bank: Bank, offset: u32, buffer: &mut [u8]) -> Result<(), StorageError> {
        outcome(bank, offset, buffer.as_mut_ptr(), buffer.len())
    }

    fn erase(&mut self, bank: Bank) -> Result<(), StorageError> {
        self.write(bank, 0, &[])
    }

    #[inline(never)]
    fn write(&mut self, bank: Bank, offset: u32, data: &[u8]) -> Result<(), StorageError> {
        outcome(bank, offset, data.as_ptr(), data.len())
    }
}

/// Any value of its type, as far as the optimiser knows.
#[inline(always)]
pub fn any<T: Copy>() -> T {
    // SAFETY: the images are never run.
    unsafe { REGISTER.cast::<T>().read_volatile() }
}

/// Refers to a symbol that does not exist, so an image links only if nothing can call this.
#[panic_handler]
fn panic(_: &PanicInfo<'_>) -> ! {
    unsafe extern "C" {
        safe fn a_panic_is_reachable() -> !;
    }
    a_panic_is_reachable()
}
