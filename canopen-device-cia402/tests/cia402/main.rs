//! The device against frames, and the client against the device and against drives that deviate.

mod client;
mod cycle;
mod deviations;
mod device;
mod pdo;
mod property;

use std::time::Duration;

use canopen_device_cia402::{Cia402, Drive, DriveNode, SimulatedMotor, State};
use canopen_io::virtual_bus::{Attached, VirtualBus, VirtualPort};
use canopen_proto::{Frame, NodeId, emcy::ErrorCode};
use canopen_stack::{Endpoint, Instant, client::Client, device::Node};

type Device = DriveNode<Cia402, SimulatedMotor>;

const NODE: NodeId = NodeId::of::<1>();
const OVERHEATED: ErrorCode = ErrorCode::from_raw(0x4310);

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

fn device(motor: SimulatedMotor) -> Device {
    DriveNode::new(Node::new(NODE, Cia402::default()), [motor])
}

/// An expedited write without a size.
fn download(index: u16, sub: u8, value: i32) -> String {
    let (index, value) = (index.swap_bytes(), value.swap_bytes());
    format!("601#22{index:04X}{sub:02X}{value:08X}")
}

/// Someone else on the bus, who sends a frame at a given time.
struct Later(Instant, Option<Frame>);

impl Endpoint for Later {
    fn handle_frame(&mut self, _: Instant, _: &Frame) {}

    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        self.1.take_if(|_| now >= self.0)
    }

    fn deadline(&self) -> Option<Instant> {
        self.1.map(|_| self.0)
    }
}

struct Bench {
    bus: VirtualBus,
    device: Attached<Device>,
}

impl Bench {
    fn new() -> Self {
        Self::of(SimulatedMotor::new())
    }

    fn of(motor: SimulatedMotor) -> Self {
        let bus = VirtualBus::new();
        let device = bus.attach(device(motor));
        bus.received();
        Self { bus, device }
    }

    fn drive(&self) -> Drive<'static, VirtualPort> {
        drive_on(&self.bus)
    }

    fn enabled(&self) -> Drive<'static, VirtualPort> {
        let mut drive = self.drive();
        drive.enable().unwrap();
        drive
    }

    fn later(&self, millis: u64, frame: &str) {
        let at = self.bus.now() + ms(millis);
        self.bus.attach(Later(at, Some(frame.parse().unwrap())));
    }

    fn state(&self) -> State {
        self.device.borrow().states()[0]
    }

    fn motor(&self) -> SimulatedMotor {
        self.device.borrow().motors()[0].clone()
    }

    fn set_fault(&self, fault: Option<ErrorCode>) {
        self.device.borrow_mut().motors_mut()[0].set_fault(fault);
        self.bus.run_for(ms(1));
    }

    /// Checks that the axis stands and goes on standing, and returns where.
    #[track_caller]
    fn rests(&self) -> i64 {
        let motor = self.motor();
        self.bus.run_for(ms(300));
        assert_eq!(
            (motor.velocity(), motor.place()),
            (0.0, self.motor().place())
        );
        motor.place()
    }

    /// The command byte and data of the SDO reply.
    fn sdo(&self, request: &str) -> (u8, i32) {
        self.bus.received();
        let frames = self.bus.exchange(request);
        let reply = frames.iter().rfind(|it| it.starts_with("581#")).unwrap();
        let hex = |digits| u32::from_str_radix(digits, 16).unwrap();
        (
            hex(&reply[4..6]) as u8,
            hex(&reply[12..]).swap_bytes() as i32,
        )
    }

    fn read(&self, index: u16) -> i32 {
        self.sdo(&format!("601#40{:04X}0000000000", index.swap_bytes()))
            .1
    }

    #[track_caller]
    fn write(&self, index: u16, sub: u8, value: i32) {
        assert_eq!(self.sdo(&download(index, sub, value)), (0x60, 0));
    }

    /// Writes controlwords, and returns the statusword after the last.
    fn command(&self, words: &[i32]) -> i32 {
        words.iter().for_each(|&word| self.write(0x6040, 0, word));
        self.read(0x6041)
    }
}

fn drive_on(bus: &VirtualBus) -> Drive<'static, VirtualPort> {
    Drive::identify(Box::leak(Box::new(Client::new(bus.port()))), NODE).unwrap()
}
