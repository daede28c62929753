//! A CANopen rotary encoder on a Cortex-M4, with no heap and no operating system.
//!
//! For another board, replace `Slcan` by its HAL's `embedded_can::nb::Can`, `read_sensor` by the
//! sensor's driver, and `RamStorage` by `NorFlashStorage`.

#![no_std]
#![no_main]

mod clock;
mod slcan;
mod uart;

use canopen_device_fenacom::{Emulation, Fenacom};
use canopen_proto::NodeId;
use canopen_stack::{
    Endpoint, Instant, Port,
    device::{Event, storage::RamStorage},
};
use clock::Clock;
use cortex_m::{Peripherals, peripheral::SCB};
use slcan::Slcan;
use uart::Uart;

/// Applies until a manager stores another.
const NODE_ID: NodeId = NodeId::of::<1>();
const SERIAL_NUMBER: u32 = 1;

#[cortex_m_rt::entry]
fn main() -> ! {
    let Some(peripherals) = Peripherals::take() else {
        SCB::sys_reset()
    };
    let mut clock = Clock::start(peripherals.SYST);

    // Saved settings outlast an NMT reset here, but not a loss of power.
    let mut banks: [u8; 1280] = [0; _];
    let objects: Fenacom = Fenacom::default().with_serial_number(SERIAL_NUMBER);
    let mut encoder = Emulation::with_storage(NODE_ID, objects, RamStorage::new(&mut banks));
    // On flash memory, a save every six minutes would wear it out.
    encoder.set_operating_time_autosave(false);

    let mut can = Slcan::new(Uart::start(), encoder.bit_rate());
    let mut port = Port::new();
    loop {
        let now: Instant = clock.now();
        encoder.set_shaft(read_sensor(now));

        // This driver cannot fail. Pass a real controller's errors on to the node, with
        // `set_controller_state` and `report_overrun`.
        let has_more: bool = port.poll(&mut encoder, now, &mut can).unwrap_or(false);
        let is_due: bool = !port.is_blocked() && encoder.deadline().is_some_and(|at| at <= now);

        while let Some(event) = encoder.poll_event() {
            match event {
                Event::SwitchBitRate(rate) => can.set_bit_rate(rate),
                Event::ResetNode => can.set_bit_rate(encoder.bit_rate()),
                _ => {}
            }
        }

        // The clock's tick ends the sleep after 1 ms, in time for any deadline and the next sample.
        if !(has_more || is_due) {
            can.sleep();
        }
    }
}

/// The board has no sensor, so the shaft creeps clockwise at ten steps a second.
fn read_sensor(now: Instant) -> u32 {
    (now.as_micros() / 100_000) as u32
}

#[panic_handler]
fn restart(_: &core::panic::PanicInfo<'_>) -> ! {
    SCB::sys_reset()
}
