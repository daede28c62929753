//! UART 0 of the MPS2, an Arm CMSDK UART with room for one byte each way.

use crate::clock::CORE_HZ;

const BAUD: u32 = 115_200;

/// Bits of `State`.
const TRANSMIT_FULL: u32 = 1 << 0;
const RECEIVE_FULL: u32 = 1 << 1;
/// Bits of `Control`.
const ENABLE_BOTH_WAYS: u32 = 0b11;
const ENABLE_RECEIVE_INTERRUPT: u32 = 1 << 3;
/// The receive interrupt in `InterruptClear`, and in the NVIC.
const RECEIVE_INTERRUPT: u32 = 1 << 1;
const RECEIVE_IRQ: u32 = 1 << 0;

#[derive(Clone, Copy)]
#[repr(usize)]
enum Register {
    Data = 0x4000_4000,
    State = 0x4000_4004,
    Control = 0x4000_4008,
    InterruptClear = 0x4000_400C,
    BaudDivider = 0x4000_4010,
    NvicEnable = 0xE000_E100,
    NvicUnpend = 0xE000_E280,
}

#[allow(
    unsafe_code,
    reason = "this stands in for the board's peripheral access crate"
)]
impl Register {
    fn read(self) -> u32 {
        // SAFETY: each variant is an aligned device register, outside all memory that Rust uses.
        unsafe { (self as usize as *const u32).read_volatile() }
    }

    fn write(self, value: u32) {
        // SAFETY: as above, and none of them starts a transfer to memory.
        unsafe { (self as usize as *mut u32).write_volatile(value) }
    }
}

pub struct Uart(());

impl Uart {
    pub fn start() -> Self {
        Register::BaudDivider.write(CORE_HZ / BAUD);
        Register::Control.write(ENABLE_BOTH_WAYS);
        // QEMU passes input on only after a read.
        if Register::State.read() & RECEIVE_FULL == 0 {
            Register::Data.read();
        }
        Register::NvicEnable.write(RECEIVE_IRQ);
        Self(())
    }

    pub fn read(&mut self) -> Option<u8> {
        (Register::State.read() & RECEIVE_FULL != 0).then(|| Register::Data.read() as u8)
    }

    /// `false` if there is no room for the byte.
    pub fn write(&mut self, byte: u8) -> bool {
        let has_room: bool = Register::State.read() & TRANSMIT_FULL == 0;
        if has_room {
            Register::Data.write(byte.into());
        }
        has_room
    }

    /// Sleeps until a byte or any interrupt comes.
    pub fn sleep(&mut self) {
        // A masked interrupt wakes the processor all the same, so this one needs no handler, and
        // cannot slip in between the check and the sleep.
        cortex_m::interrupt::free(|_| {
            Register::Control.write(ENABLE_BOTH_WAYS | ENABLE_RECEIVE_INTERRUPT);
            if Register::State.read() & RECEIVE_FULL == 0 {
                cortex_m::asm::wfi();
            }
            Register::Control.write(ENABLE_BOTH_WAYS);
            Register::InterruptClear.write(RECEIVE_INTERRUPT);
            Register::NvicUnpend.write(RECEIVE_IRQ);
            cortex_m::asm::dsb();
        });
    }
}
