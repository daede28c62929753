//! Swaps an update in, or back out if it was not confirmed, and starts the program.

#![no_std]
#![no_main]

#[path = "../flash.rs"]
mod flash;

use embassy_boot::{AlignedBuffer, BootLoader, BootLoaderConfig};
use embassy_stm32::{
    flash::{FLASH_BASE, Flash},
    peripherals::FLASH,
};
use flash::{ACTIVE, STATE, SharedFlash, UPDATE, part};
use panic_reset as _;

#[cortex_m_rt::entry]
fn main() -> ! {
    // SAFETY: nothing else runs, and the program is to find the chip as after a reset.
    let flash = SharedFlash::new(Flash::new_blocking(unsafe { FLASH::steal() }).into());
    let [active, dfu, state] = [ACTIVE, UPDATE, STATE].map(|range| part(&flash, range));
    let mut loader = BootLoader::new(BootLoaderConfig { active, dfu, state });
    if loader
        .prepare_boot(&mut AlignedBuffer([0; 2048]).0)
        .is_err()
    {
        cortex_m::peripheral::SCB::sys_reset();
    }
    let start = FLASH_BASE as u32 + ACTIVE.start;
    // SAFETY: a program's vector table is there.
    unsafe {
        cortex_m::Peripherals::steal().SCB.vtor.write(start);
        cortex_m::asm::bootload(start as *const u32)
    }
}
