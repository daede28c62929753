use std::{cell::Cell, collections::VecDeque, convert::Infallible, rc::Rc};

use canopen_proto::Frame;
use canopen_stack::{
    Instant, Transport,
    client::{Client, Clock, NbTransport},
};

use crate::bus::*;

#[derive(Clone, Default)]
struct Timer(Rc<Cell<Instant>>);

impl Clock for Timer {
    fn now(&self) -> Instant {
        self.0.get()
    }

    fn sleep_until(&mut self, deadline: Instant) {
        self.0.set(deadline.min(self.now() + ms(1)));
    }
}

/// One mailbox, which takes a millisecond to empty and gives way to a lower identifier.
#[derive(Default)]
struct Controller {
    timer: Timer,
    mailbox: Option<(Instant, Frame)>,
    wire: Vec<Frame>,
    replies: VecDeque<Frame>,
}

impl Controller {
    fn run(&mut self) {
        self.wire.extend(
            self.mailbox
                .take_if(|(since, _)| self.timer.now() >= *since + ms(1))
                .map(|(_, frame)| frame),
        );
    }
}

impl embedded_can::nb::Can for Controller {
    type Frame = Frame;
    type Error = Infallible;

    fn transmit(&mut self, frame: &Frame) -> nb::Result<Option<Frame>, Infallible> {
        self.run();
        if self
            .mailbox
            .is_some_and(|(_, waiting)| waiting.id() <= frame.id())
        {
            return Err(nb::Error::WouldBlock);
        }
        Ok(self
            .mailbox
            .replace((self.timer.now(), *frame))
            .map(|(_, displaced)| displaced))
    }

    fn receive(&mut self) -> nb::Result<Frame, Infallible> {
        self.run();
        self.replies
            .pop_front_if(|_| !self.wire.is_empty())
            .ok_or(nb::Error::WouldBlock)
    }
}

fn transport() -> NbTransport<Controller, Timer> {
    let controller = Controller::default();
    let timer = controller.timer.clone();
    NbTransport::new(controller, timer)
}

#[test]
fn a_displaced_frame_is_sent_again_before_newer_ones() {
    let mut client = Client::new(transport());
    for text in ["605#01", "080#", "605#02", "000#0105"] {
        client.send(frame(text)).unwrap();
    }
    client.sleep(ms(10)).unwrap();
    assert_eq!(
        client.transport_mut().driver_mut().wire,
        ["080#", "605#01", "000#0105", "605#02"].map(frame)
    );
}

#[test]
fn a_refused_frame_is_not_kept() {
    let mut transport = transport();
    assert_eq!(transport.send(&frame("605#01")), Ok(true));
    assert_eq!(transport.send(&frame("605#02")), Ok(false));
    assert_eq!(transport.receive(Instant::from_millis(5)), Ok(None));
    assert_eq!(transport.now(), Instant::from_millis(5));
    assert_eq!(transport.driver_mut().wire, [frame("605#01")]);
}

#[test]
fn a_client_reads_through_a_driver() {
    let mut client = Client::new(transport());
    client
        .transport_mut()
        .driver_mut()
        .replies
        .push_back(frame("585#4F0020002A000000"));
    assert_eq!(client.read_bytes(NODE, OBJECT, &mut [0; 4]).unwrap(), [42]);
}
