//! The encoder against its manual, and the client against frames and against the emulation.

mod arithmetic;
mod client;
mod exchanges;
mod objects;
mod scripted;

use std::time::Duration;

use canopen_device_fenacom::{Emulation, Fenacom};
use canopen_io::virtual_bus::{Attached, VirtualBus};
use canopen_proto::NodeId;
use canopen_stack::device::storage::RamStorage;

type Device = Emulation<RamStorage<[u8; 1280]>>;

const NODE: NodeId = NodeId::of::<1>();
const SERIAL: u32 = 0x0A0B_0C0D;

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

fn device(objects: Fenacom) -> Device {
    Emulation::with_storage(
        NODE,
        objects.with_serial_number(SERIAL),
        RamStorage::new([0; _]),
    )
}

/// An encoder on a bus of its own, just booted.
struct Bench {
    bus: VirtualBus,
    device: Attached<Device>,
}

impl Bench {
    fn new() -> Self {
        Self::of(Fenacom::default())
    }

    fn of(objects: Fenacom) -> Self {
        let bus = VirtualBus::new();
        let device = bus.attach(device(objects));
        assert_eq!(bus.received().len(), 1);
        Self { bus, device }
    }

    /// Starts over from the storage alone, with the shaft where it was.
    fn power_cycle(&self) {
        let old = self.device.replace(device(Fenacom::default()));
        let shaft = old.shaft();
        let mut new = Emulation::with_storage(
            NODE,
            Fenacom::default().with_serial_number(SERIAL),
            old.into_parts().1,
        );
        new.set_shaft(shaft);
        self.device.replace(new);
    }

    fn turn_to(&self, steps: u32) {
        self.device.borrow_mut().set_shaft(steps);
    }

    /// The command byte and data of node 1's reply.
    fn sdo(&self, command: u8, index: u16, sub: u8, data: u32) -> (u8, u32) {
        let address = format!("{:04X}{sub:02X}", index.swap_bytes());
        let frames = self.bus.exchange(&format!(
            "601#{command:02X}{address}{:08X}",
            data.swap_bytes()
        ));
        let reply = frames
            .iter()
            .find(|frame| frame.starts_with("581#"))
            .unwrap();
        assert_eq!(reply[6..12], address);
        let hex = |digits| u32::from_str_radix(digits, 16).unwrap();
        (hex(&reply[4..6]) as u8, hex(&reply[12..]).swap_bytes())
    }

    #[track_caller]
    fn read(&self, index: u16, sub: u8) -> u32 {
        let (command, value) = self.sdo(0x40, index, sub, 0);
        assert_ne!(command, 0x80, "{index:X}:{sub} aborts with {value:08X}");
        value
    }

    /// Writes without a size, and returns the abort code or 0.
    fn try_write(&self, index: u16, sub: u8, value: u32) -> u32 {
        let (command, code) = self.sdo(0x22, index, sub, value);
        assert_eq!(command, if code == 0 { 0x60 } else { 0x80 });
        code
    }

    #[track_caller]
    fn write(&self, index: u16, sub: u8, value: u32) {
        assert_eq!(self.try_write(index, sub, value), 0, "{index:X}:{sub}");
    }
}
