//! The emulated rotary encoder, with storage.

#![no_std]
#![no_main]

use canopen_device_fenacom::{Emulation, Fenacom};
use canopen_images::{
    BlankCan, BlankStorage, any, counts_as_ram, input, now, output, sleep_until, switches,
};
use canopen_stack::{Endpoint, Port, device::Event};

counts_as_ram!((Emulation<BlankStorage>, Port));

#[unsafe(no_mangle)]
extern "C" fn main() -> ! {
    let objects: Fenacom = Fenacom::default().with_serial_number(input());
    let mut encoder = Emulation::with_storage(switches(), objects, BlankStorage);
    let mut port = Port::new();
    output(encoder.bit_rate().index().into());
    loop {
        encoder.set_shaft(input());
        encoder.set_alarms(any());
        encoder.set_warnings(any());
        let _ = port.poll(&mut encoder, now(), &mut BlankCan);
        while let Some(event) = encoder.poll_event() {
            if let Event::SwitchBitRate(rate) = event {
                output(rate.index().into());
            }
        }
        sleep_until(encoder.deadline());
    }
}
