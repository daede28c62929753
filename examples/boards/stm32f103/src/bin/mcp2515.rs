//! An MCP2515 with a crystal of 8 MHz, on SPI1.

#![no_std]
#![no_main]

use embedded_hal_bus::spi::ExclusiveDevice;
use mcp2515::{CanSpeed, MCP2515, McpSpeed, Settings};
use stm32f1xx_hal::{pac, prelude::*};
use stm32f103::{
    device::{self, Button},
    spi_can::SpiCan,
};

#[cortex_m_rt::entry]
fn main() -> ! {
    let (chip, mut core) = (
        pac::Peripherals::take().unwrap(),
        cortex_m::Peripherals::take().unwrap(),
    );
    let mut rcc = stm32f103::start_clocks(chip.RCC, chip.FLASH);
    let mut now = stm32f103::clock(&mut core);
    let mut pins = chip.GPIOA.split(&mut rcc);
    let button = pins.pa0.into_pull_up_input(&mut pins.crl);

    let select = pins.pa4.into_push_pull_output(&mut pins.crl);
    let lines = (Some(pins.pa5), Some(pins.pa6), Some(pins.pa7));
    let spi = chip
        .SPI1
        .spi(lines, embedded_hal::spi::MODE_0.into(), 9.MHz(), &mut rcc);
    let mut controller = MCP2515::new(ExclusiveDevice::new_no_delay(spi, select).unwrap());
    let settings = Settings {
        can_speed: CanSpeed::Kbps250,
        mcp_speed: McpSpeed::MHz8,
        ..Settings::default()
    };
    controller
        .init(&mut core.SYST.delay(&rcc.clocks), settings)
        .unwrap();

    let (mut station, mut can) = (device::station(), SpiCan::new(controller));
    loop {
        station
            .node_mut()
            .set(Button::PRESSED, button.is_low().into())
            .ok();
        if let Some(state) = can.state() {
            station.node_mut().set_controller_state(now(), state);
        }
        station.poll(now(), &mut can);
    }
}
