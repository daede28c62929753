//! A driver with a frame type of its own, which can do more and less than ours.

use std::collections::VecDeque;

use canopen_stack::{Port, PortError};
use embedded_can::{ErrorKind, Frame, Id};

use crate::{
    bench::{Bench, boot, frame},
    rig::Rig,
};

/// Holds the payloads of CAN FD, and only identifiers of 11 bits.
struct Native(Id, Vec<u8>);

impl Frame for Native {
    fn new(id: impl Into<Id>, data: &[u8]) -> Option<Self> {
        Some(Self(id.into(), data.into())).filter(|frame| !frame.is_extended())
    }

    fn new_remote(_: impl Into<Id>, _: usize) -> Option<Self> {
        None
    }

    fn is_extended(&self) -> bool {
        matches!(self.0, Id::Extended(_))
    }

    fn is_remote_frame(&self) -> bool {
        false
    }

    fn id(&self) -> Id {
        self.0
    }

    fn dlc(&self) -> usize {
        self.1.len()
    }

    fn data(&self) -> &[u8] {
        &self.1
    }
}

#[derive(Default)]
struct Controller {
    received: VecDeque<Native>,
    sent: Vec<String>,
}

impl Controller {
    /// Receives the frame, padded to `len` bytes.
    fn hear(&mut self, text: &str, len: usize) {
        let mut data = frame(text).data().to_vec();
        data.resize(len, 0);
        self.received.push_back(Native(frame(text).id(), data));
    }
}

impl embedded_can::blocking::Can for Controller {
    type Frame = Native;
    type Error = ErrorKind;

    fn transmit(&mut self, Native(id, data): &Native) -> Result<(), ErrorKind> {
        let frame = canopen_proto::Frame::new(*id, data).unwrap();
        self.sent.push(frame.to_string());
        Ok(())
    }

    fn receive(&mut self) -> Result<Native, ErrorKind> {
        self.received.pop_front().ok_or(ErrorKind::Other)
    }
}

impl embedded_can::nb::Can for Controller {
    type Frame = Native;
    type Error = ErrorKind;

    fn transmit(&mut self, frame: &Native) -> nb::Result<Option<Native>, ErrorKind> {
        embedded_can::blocking::Can::transmit(self, frame)?;
        Ok(None)
    }

    fn receive(&mut self) -> nb::Result<Native, ErrorKind> {
        self.received.pop_front().ok_or(nb::Error::WouldBlock)
    }
}

type Serve = fn(&mut Bench<Rig>, &mut Port, &mut Controller) -> Result<(), PortError<ErrorKind>>;

/// Each way to serve a driver, until it has no more frames.
const WAYS: [Serve; 3] = [
    |bus, _, can| bus.node.poll(bus.now, can),
    |bus, port, can| port.poll(&mut bus.node, bus.now, can).map(drop),
    |bus, port, can| {
        while !can.received.is_empty() {
            port.step_blocking(&mut bus.node, || bus.now, can)?;
        }
        port.flush_blocking(&mut bus.node, bus.now, can)
    },
];

#[test]
fn a_frame_that_the_driver_cannot_hold_is_reported_once_and_blocks_no_other() {
    for serve in WAYS {
        let (mut bus, mut port, mut can) = (boot::<Rig>(), Port::new(), Controller::default());
        bus.set(0x1800, 1, 0x2001_2345u32);
        bus.pdo(0x1801, 255, &[0x2000_0008]);
        can.hear("000#0105", 2);
        assert_eq!(
            serve(&mut bus, &mut port, &mut can),
            Err(PortError::Unsupported(frame("00012345#0000")))
        );
        assert!(bus.node.deadline().unwrap() <= bus.now);
        assert_eq!(serve(&mut bus, &mut port, &mut can), Ok(()));
        assert_eq!(can.sent, ["285#2A"]);
        assert_eq!(bus.node.deadline(), None);
    }
}

#[test]
fn a_can_fd_frame_is_passed_over_and_not_cut_to_eight_bytes() {
    for serve in WAYS {
        let (mut bus, mut port, mut can) = (boot::<Rig>(), Port::new(), Controller::default());
        can.hear("605#2F00200001000000", 12);
        can.hear("000#8105", 64);
        can.hear("605#4000200000000000", 8);
        assert_eq!(serve(&mut bus, &mut port, &mut can), Ok(()));
        assert_eq!(can.sent, ["585#4F0020002A000000"]);
        assert_eq!(bus.events(), []);
    }
}

/// As several drivers do, it keeps eight bytes and the length code that was on the wire.
struct Sliced(usize);

impl Frame for Sliced {
    fn new(_: impl Into<Id>, data: &[u8]) -> Option<Self> {
        Some(Self(data.len()))
    }

    fn new_remote(_: impl Into<Id>, _: usize) -> Option<Self> {
        None
    }

    fn is_extended(&self) -> bool {
        false
    }

    fn is_remote_frame(&self) -> bool {
        false
    }

    fn id(&self) -> Id {
        frame("605#").id()
    }

    fn dlc(&self) -> usize {
        self.0
    }

    fn data(&self) -> &[u8] {
        &[0x40, 0x00, 0x20, 0, 0, 0, 0, 0][..self.0]
    }
}

#[test]
fn the_data_of_a_frame_with_a_length_code_above_8_is_not_asked_for() {
    struct Codes(std::ops::Range<usize>, usize);
    impl embedded_can::nb::Can for Codes {
        type Frame = Sliced;
        type Error = ErrorKind;
        fn transmit(&mut self, _: &Sliced) -> nb::Result<Option<Sliced>, ErrorKind> {
            self.1 += 1;
            Ok(Some(Sliced(15)))
        }
        fn receive(&mut self) -> nb::Result<Sliced, ErrorKind> {
            self.0.next().map(Sliced).ok_or(nb::Error::WouldBlock)
        }
    }
    let (mut bus, mut can) = (boot::<Rig>(), Codes(8..16, 0));
    bus.node.poll(bus.now, &mut can).unwrap();
    assert_eq!((can.0.len(), can.1), (0, 1));
    for code in 9..16 {
        assert_eq!(canopen_proto::Frame::from_frame(&Sliced(code)), None);
        let refusal = canopen_proto::DecodeError::LengthCode(code as u8);
        assert_eq!(canopen_proto::Message::decode(&Sliced(code)), Err(refusal));
    }
}
