//! The layout of the flash, and the remedy for a word that a loss of power has torn.

use core::{cell::RefCell, ops::Range};

use cortex_m::peripheral::SCB;
use embassy_embedded_hal::flash::partition::BlockingPartition;
use embassy_stm32::{
    flash::{Blocking, Flash},
    pac,
};
use embassy_sync::blocking_mutex::{Mutex, raw::NoopRawMutex};

pub const STATE: Range<u32> = 0x3000..0x3800;
#[allow(dead_code, reason = "the bootloader has no settings")]
pub const SETTINGS: Range<u32> = 0x3800..0x4800;
pub const ACTIVE: Range<u32> = 0x4800..0x1_2000;
/// embassy-boot needs a page more here.
pub const UPDATE: Range<u32> = 0x1_2000..0x2_0000;

pub type SharedFlash = Mutex<NoopRawMutex, RefCell<Flash<'static, Blocking>>>;

pub fn part(
    flash: &SharedFlash,
    range: Range<u32>,
) -> BlockingPartition<'_, NoopRawMutex, Flash<'static, Blocking>> {
    BlockingPartition::new(flash, range.start, range.end - range.start)
}

/// Reading a torn word fails its error correction, which raises this interrupt, at every boot. The
/// settings have a checksum and the bootloader distrusts what it finds half done, so the read may go on.
#[cortex_m_rt::exception]
unsafe fn NonMaskableInt() {
    let status = pac::FLASH.eccr().read();
    if !status.eccd() || status.addr_ecc() < STATE.start {
        SCB::sys_reset();
    }
    // Writing the flag back clears it.
    pac::FLASH.eccr().write_value(status);
}
