//! Asking for values, for a program that watches the answers with all other traffic.

use std::time::Duration;

use canopen_proto::{Address, Frame, NodeId, Service, sdo::Request};
use canopen_stack::Instant;

use crate::{device::Device, profile::Form};

/// How long a node has for an answer, before the rest of its round is left out.
const PATIENCE: Duration = Duration::from_millis(500);

/// Reads the [signals](Device::signals) of up to four bytes by SDO, one at a time. It does no I/O.
#[derive(Debug)]
pub struct Poller {
    objects: Vec<(NodeId, Address)>,
    period: Duration,
    next: usize,
    round: Instant,
    /// The node whose answer is due, and when.
    waiting: Option<(NodeId, Instant)>,
}

impl Poller {
    /// One that begins a round over the devices each `period`.
    pub fn new<'a>(devices: impl IntoIterator<Item = &'a Device<'a>>, period: Duration) -> Self {
        let objects = devices.into_iter().flat_map(|device| {
            (device.signals().into_iter())
                .filter(|it| matches!(it.form, Form::Plain(kind) if kind.size() <= Some(4)))
                .map(|it| (device.node(), it.address))
        });
        Self {
            objects: objects.collect(),
            period,
            next: 0,
            round: Instant::ZERO,
            waiting: None,
        }
    }

    /// The request to send now, if one is due.
    pub fn poll(&mut self, now: Instant) -> Option<Frame> {
        match self.waiting {
            Some((_, deadline)) if now < deadline => return None,
            Some((silent, _)) => {
                self.next += (self.objects[self.next..].iter())
                    .take_while(|it| it.0 == silent)
                    .count();
                self.waiting = None;
            }
            None => {}
        }
        self.next = self.next.checked_rem(self.objects.len())?;
        if self.next == 0 {
            if now < self.round {
                return None;
            }
            self.round = now + self.period;
        }
        let (node, address) = self.objects[self.next];
        (self.next, self.waiting) = (self.next + 1, Some((node, now + PATIENCE)));
        let request = Request::Upload { address }.encode();
        Some(Frame::from_array(
            Service::SdoRequest(node).cob_id(),
            request,
        ))
    }

    /// Takes a frame that was received.
    pub fn handle_frame(&mut self, frame: &Frame) {
        (self.waiting).take_if(|(node, _)| frame.cob_id() == Service::SdoResponse(*node).cob_id());
    }
}
