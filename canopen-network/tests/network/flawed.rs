//! A drive with a fault at chosen frames.

use std::{cell::Cell, rc::Rc};

use canopen_network::{
    od::RuntimeDictionary,
    proto::Frame,
    stack::{Endpoint, Instant, device},
};

use crate::rig::*;

/// A drive on whose way in or out so many frames that begin with `start` are lost or replaced.
pub struct Flawed {
    drive: device::Node<RuntimeDictionary>,
    start: &'static str,
    replacement: Option<Frame>,
    times: Rc<Cell<u32>>,
}

impl Flawed {
    pub fn attach(rig: &Rig, start: &'static str, by: Option<&str>, times: u32) -> Rc<Cell<u32>> {
        let times = Rc::new(Cell::new(times));
        rig.bus.attach(Self {
            drive: drive(DRIVE),
            start,
            replacement: by.map(|frame| frame.parse().unwrap()),
            times: times.clone(),
        });
        times
    }

    fn pass(&self, frame: Frame) -> Option<Frame> {
        if self.times.get() == 0 || !frame.to_string().starts_with(self.start) {
            return Some(frame);
        }
        self.times.update(|times| times - 1);
        self.replacement
    }
}

impl Endpoint for Flawed {
    fn handle_frame(&mut self, now: Instant, frame: &Frame) {
        if let Some(frame) = self.pass(*frame) {
            self.drive.handle_frame(now, &frame);
        }
    }

    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        let frame = self.drive.poll_transmit(now)?;
        self.pass(frame)
    }

    fn deadline(&self) -> Option<Instant> {
        self.drive.deadline()
    }
}
