//! A drive and an I/O module, on hardware that may report anything.

use core::{hint::black_box, time::Duration};

use canopen_device_cia401::{Cia401, IoNode, Pins};
use canopen_device_cia402::{Cia402, Demand, DriveNode, Feedback, Motor};
use canopen_images::any;
use canopen_stack::{Endpoint, Instant};

struct Blank;

impl Motor for Blank {
    fn apply(&mut self, demand: Demand) {
        black_box(demand);
    }

    fn feedback(&mut self, _: Instant) -> Feedback {
        any()
    }

    fn period(&self) -> Duration {
        any()
    }
}

impl Pins for Blank {
    fn digital_inputs(&mut self, _: u8) -> u8 {
        any()
    }

    fn analogue_input(&mut self, _: u8) -> i16 {
        any()
    }

    fn set_digital_outputs(&mut self, group: u8, levels: u8) {
        black_box((group, levels));
    }

    fn set_analogue_output(&mut self, channel: u8, value: i16) {
        black_box((channel, value));
    }
}

fn keep_endpoint<E: Endpoint>() {
    keep_methods!(E: handle_frame poll_transmit handle_timeout handle_controller_state deadline outbox);
}

pub fn keep_all() {
    keep_endpoint::<DriveNode<Cia402, Blank>>();
    keep_endpoint::<IoNode<Cia401, Blank>>();
    keep_methods!(DriveNode<Cia402, Blank>: new node node_mut motors motors_mut states);
    keep_methods!(IoNode<Cia401, Blank>: new node node_mut pins pins_mut set_failed);
}
