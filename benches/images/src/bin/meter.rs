//! The emulated PM-3133 power meter, with storage.

#![no_std]
#![no_main]

use canopen_device_pm3133::{Emulation, Pm3133};
use canopen_images::{BlankCan, BlankStorage, any, counts_as_ram, now, output, sleep_until};
use canopen_proto::NodeId;
use canopen_stack::{Endpoint, Port};

counts_as_ram!((Emulation<Pm3133, BlankStorage>, Port));

#[unsafe(no_mangle)]
extern "C" fn main() -> ! {
    let mut meter = Emulation::with_storage(any::<NodeId>(), Pm3133::default(), BlankStorage);
    let mut port = Port::new();
    loop {
        output(meter.set(any(), any()).is_ok().into());
        output(meter.energy_clears());
        let _ = port.poll(&mut meter, now(), &mut BlankCan);
        sleep_until(meter.deadline());
    }
}
