//! The examples' own files, with the real bxcan, mcp2515 and embassy-boot, over modelled hardware.

#[path = "../../../stm32g431/src/boot.rs"]
mod boot;
#[path = "../../../stm32f103/src/bx_can.rs"]
mod bx_can;
#[path = "../../../stm32f103/src/device.rs"]
mod device;
#[path = "../../../stm32f103/src/spi_can.rs"]
mod spi_can;

mod bx;
mod mcp;
mod power;
