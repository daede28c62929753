//! The chip's own controller, on PA11 and PA12.

#![no_std]
#![no_main]

use bxcan::{Fifo, filter::Mask32};
use stm32f1xx_hal::{pac, prelude::*};
use stm32f103::{
    bx_can::BxCan,
    device::{self, Button},
};

#[cortex_m_rt::entry]
fn main() -> ! {
    let chip = pac::Peripherals::take().unwrap();
    let mut rcc = stm32f103::start_clocks(chip.RCC, chip.FLASH);
    let mut now = stm32f103::clock(&mut cortex_m::Peripherals::take().unwrap());
    let mut pins = chip.GPIOA.split(&mut rcc);
    let button = pins.pa0.into_pull_up_input(&mut pins.crl);

    // 250 kbit/s: 9 cycles a quantum, 16 quanta a bit, sampled at 87.5 %.
    let controller = chip.CAN.can(chip.USB, (pins.pa12, pins.pa11), &mut rcc);
    let mut can = bxcan::Can::builder(controller)
        .set_bit_timing(0x001C_0008)
        .leave_disabled();
    // Without a filter it receives nothing.
    can.modify_filters()
        .enable_bank(0, Fifo::Fifo0, Mask32::accept_all());
    nb::block!(can.enable_non_blocking()).ok();

    let (mut station, mut can) = (device::station(), BxCan(can));
    loop {
        station
            .node_mut()
            .set(Button::PRESSED, button.is_low().into())
            .ok();
        station.node_mut().set_controller_state(now(), can.state());
        station.poll(now(), &mut can);
    }
}
