//! The device's side.

mod inputs;
mod outputs;
mod pins;

use canopen_proto::{
    Address, Frame,
    nmt::State,
    value::{Kind, low_bits, sign_extend},
};
use canopen_stack::{
    Endpoint, Instant, Outbox,
    device::{
        ControllerState, Device, Event, Node,
        storage::{NoStorage, Storage},
    },
};
pub use pins::Pins;

use crate::MOST;

/// A node whose inputs and outputs obey CiA 401: polarity, event masks and limits, and error values
/// when it is stopped or loses its manager.
///
/// It works on whichever of the profile's 8-bit digital and 16-bit analogue objects the dictionary
/// has. Give that [`without_change_detection`], or every change is sent whatever the masks say.
/// Drive it as an [`Endpoint`], through a [`Port`](canopen_stack::Port) over an `embedded-can` driver.
///
/// [`without_change_detection`]: canopen_stack::device::Options::without_change_detection
#[derive(Debug)]
pub struct IoNode<D: Device, P, S = NoStorage> {
    node: Node<D, S>,
    pins: P,
    /// The digital outputs before polarity, which a mask may keep from following 6200h.
    driven: [u8; MOST],
    /// The analogue outputs as the terminals have them.
    applied: [i16; MOST],
    /// The analogue inputs at their latest event.
    reported: [i16; MOST],
    has_failed: bool,
    next_update: Instant,
}

impl<D: Device, P: Pins, S: Storage> IoNode<D, P, S> {
    /// Joins a node and its terminals. The first poll sets the outputs.
    pub const fn new(node: Node<D, S>, pins: P) -> Self {
        Self {
            node,
            pins,
            driven: [0; MOST],
            applied: [0; MOST],
            reported: [0; MOST],
            has_failed: false,
            next_update: Instant::ZERO,
        }
    }

    /// The node.
    pub const fn node(&self) -> &Node<D, S> {
        &self.node
    }

    /// The node, for the application's own objects. Frames and events go through the module.
    pub const fn node_mut(&mut self) -> &mut Node<D, S> {
        self.next_update = Instant::ZERO;
        &mut self.node
    }

    /// The terminals.
    pub const fn pins(&self) -> &P {
        &self.pins
    }

    /// The terminals. The next poll samples them.
    pub const fn pins_mut(&mut self) -> &mut P {
        self.next_update = Instant::ZERO;
        &mut self.pins
    }

    /// Says whether the device has a fault. While it has, the outputs keep their error values.
    pub const fn set_failed(&mut self, has_failed: bool) {
        (self.has_failed, self.next_update) = (has_failed, Instant::ZERO);
    }

    fn find(&self, index: u16, sub: u8) -> Option<i64> {
        let objects = self.node.objects();
        let entry = objects.find(Address::new(index, sub)).ok()?;
        let (raw, data_type) = (objects.get(entry).ok()?, entry.data_type());
        Some(match data_type.kind() {
            Kind::Signed => sign_extend(raw, data_type.bits()?),
            _ => raw as i64,
        })
    }

    fn byte(&self, index: u16, sub: u8, default: u8) -> u8 {
        self.find(index, sub).map_or(default, |value| value as u8)
    }

    fn count(&self, index: u16) -> u8 {
        self.byte(index, 0, 0).min(MOST as u8)
    }

    fn put(&mut self, index: u16, sub: u8, value: i64) {
        if let Ok(entry) = self.node.objects().find(Address::new(index, sub)) {
            let raw = low_bits(value as u64, entry.data_type().bits().unwrap_or(0));
            // A description's own limits may refuse it, and nobody could be told.
            let _ = self.node.objects_mut().put(entry, raw);
        }
    }

    /// Acts on the node's events, and serves the terminals if any object may have changed or it is time.
    fn advance(&mut self, now: Instant) {
        while let Some(event) = self.node.poll_event() {
            self.next_update = Instant::ZERO;
            match event {
                Event::ResetNode => (self.driven, self.applied) = ([0; MOST], [0; MOST]),
                Event::ResetCommunication
                | Event::StateChanged(State::Stopped)
                | Event::PeerLost(_)
                | Event::PeerRebooted(_)
                | Event::GuardingLost
                | Event::RpdoTimeout(_) => self.take_error_values(),
                Event::StateChanged(State::Operational) => self.announce(None),
                Event::Written(address) => self.announce(Some(address)),
                _ => {}
            }
            self.pins.handle_event(event);
        }
        if now >= self.next_update {
            if self.has_failed {
                self.take_error_values();
            }
            self.drive_outputs();
            self.sample_inputs();
            let never = Instant::from_micros(u64::MAX);
            self.next_update = self.pins.period().map_or(never, |period| now + period);
        }
    }
}

impl<D: Device, P: Pins, S: Storage> Endpoint for IoNode<D, P, S> {
    fn handle_frame(&mut self, now: Instant, frame: &Frame) {
        self.advance(now);
        self.node.handle_frame(now, frame);
        self.advance(now);
    }

    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        self.handle_timeout(now);
        self.node.poll_transmit(now)
    }

    fn handle_timeout(&mut self, now: Instant) {
        self.node.handle_timeout(now);
        self.advance(now);
    }

    fn handle_controller_state(&mut self, now: Instant, state: ControllerState) {
        self.node_mut().set_controller_state(now, state);
        if state == ControllerState::BusOff {
            self.take_error_values();
        }
        self.advance(now);
    }

    fn deadline(&self) -> Option<Instant> {
        let own = Some(self.next_update).filter(|it| it.as_micros() != u64::MAX);
        own.into_iter().chain(self.node.deadline()).min()
    }

    fn outbox(&mut self) -> Option<Outbox<'_>> {
        self.node.outbox()
    }
}
