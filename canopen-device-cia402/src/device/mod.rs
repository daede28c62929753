//! The device's side.

mod control;
mod motor;
mod objects;
mod operation;

use canopen_proto::{Frame, nmt};
use canopen_stack::{
    Endpoint, Instant, Outbox,
    device::{
        ControllerState, Device, Event, Node,
        storage::{NoStorage, Storage},
    },
};
use control::Control;
pub use motor::{Demand, Feedback, Motor, Ramp};
use objects::Objects;

use crate::{Axis, AxisObjects, State};

/// A node whose axes obey CiA 402: the state machine, the option codes, the handshakes, and the
/// reaction to a lost manager.
///
/// It works on whichever of the profile's objects the dictionary has. Drive it as an [`Endpoint`],
/// through a [`Port`](canopen_stack::Port) over an `embedded-can` driver.
#[derive(Debug)]
pub struct DriveNode<D: Device, M, S = NoStorage, const AXES: usize = 1> {
    node: Node<D, S>,
    motors: [M; AXES],
    controls: [Control; AXES],
    next_update: Instant,
}

impl<D: Device, M: Motor, S: Storage, const AXES: usize> DriveNode<D, M, S, AXES> {
    /// A motor for each axis. One whose axis has no controlword stays off.
    pub fn new(node: Node<D, S>, motors: [M; AXES]) -> Self {
        const { assert!(AXES <= 8, "a node has at most eight axes") };
        Self {
            node,
            motors,
            controls: [Control::NEW; AXES],
            next_update: Instant::ZERO,
        }
    }

    /// The node.
    pub const fn node(&self) -> &Node<D, S> {
        &self.node
    }

    /// The node, for the application's own objects. Frames and events go through the drive.
    pub const fn node_mut(&mut self) -> &mut Node<D, S> {
        self.next_update = Instant::ZERO;
        &mut self.node
    }

    /// The motors.
    pub const fn motors(&self) -> &[M; AXES] {
        &self.motors
    }

    /// The motors. The next poll asks for their feedback.
    pub const fn motors_mut(&mut self) -> &mut [M; AXES] {
        self.next_update = Instant::ZERO;
        &mut self.motors
    }

    /// The state of each axis.
    pub fn states(&self) -> [State; AXES] {
        self.controls.each_ref().map(Control::state)
    }

    fn lose_manager(&mut self, only_if_cyclic: bool) {
        for control in &mut self.controls {
            control.lose_manager(only_if_cyclic);
        }
    }

    /// Acts on the node's events, and runs the axes if any object may have changed or it is time.
    fn advance(&mut self, now: Instant) {
        while let Some(event) = self.node.poll_event() {
            self.next_update = Instant::ZERO;
            match event {
                Event::ResetNode => self.controls.iter_mut().for_each(Control::reset),
                Event::ResetCommunication
                | Event::StateChanged(nmt::State::Stopped)
                | Event::PeerLost(_)
                | Event::PeerRebooted(_)
                | Event::GuardingLost
                | Event::RpdoTimeout(_) => self.lose_manager(false),
                // No more set-points can come.
                Event::StateChanged(nmt::State::PreOperational) => self.lose_manager(true),
                _ => {}
            }
            for motor in &mut self.motors {
                motor.handle_event(event);
            }
        }
        if now < self.next_update {
            return;
        }
        self.next_update = Instant::from_micros(u64::MAX);
        for ((control, motor), axis) in
            (self.controls.iter_mut().zip(&mut self.motors)).zip(Axis::all())
        {
            let node = &mut self.node;
            let mut objects = Objects { node, axis };
            if objects.find(AxisObjects::CONTROLWORD).is_some() {
                control.update(now, &mut objects, motor);
                self.next_update = self.next_update.min(now + motor.period());
            }
        }
        // Two axes may have one code, and the reset of one must not clear it for both.
        for fault in self.controls.iter().filter_map(Control::fault) {
            // A full list or a missing EMCY producer leaves the statusword and 603Fh to tell.
            let _ = self.node.raise_error(fault);
        }
    }
}

impl<D: Device, M: Motor, S: Storage, const AXES: usize> Endpoint for DriveNode<D, M, S, AXES> {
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
            self.lose_manager(false);
        }
        self.advance(now);
    }

    fn deadline(&self) -> Option<Instant> {
        let own = self.next_update;
        Some(self.node.deadline().map_or(own, |node| node.min(own)))
    }

    fn outbox(&mut self) -> Option<Outbox<'_>> {
        self.node.outbox()
    }
}
