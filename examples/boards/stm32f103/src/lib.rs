//! What the two programs share.

#![no_std]

pub mod bx_can;
pub mod device;
pub mod spi_can;

use canopen_stack::Instant;
use cortex_m::{Peripherals, peripheral::DWT};
use panic_reset as _;
use stm32f1xx_hal::{
    pac,
    prelude::*,
    rcc::{Config, Rcc},
};

/// 72 MHz from a crystal of 8 MHz, with 36 MHz for the CAN controller.
pub fn start_clocks(rcc: pac::RCC, flash: pac::FLASH) -> Rcc {
    let config = Config::hse(8.MHz()).sysclk(72.MHz()).pclk1(36.MHz());
    rcc.freeze(config, &mut flash.constrain().acr)
}

/// The cycle counter as a clock. It wraps in a minute, so read it more often than that.
pub fn clock(core: &mut Peripherals) -> impl FnMut() -> Instant + use<> {
    core.DCB.enable_trace();
    core.DWT.enable_cycle_counter();
    let mut cycles: u64 = 0;
    move || {
        cycles += u64::from(DWT::cycle_count().wrapping_sub(cycles as u32));
        Instant::from_micros(cycles / 72)
    }
}
