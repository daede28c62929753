//! Endpoints for the tests of the buses.
#![allow(dead_code, reason = "each test program uses a part")]

pub mod peer;

use std::{collections::VecDeque, time::Duration};

use canopen_proto::{CobId, Frame};
use canopen_stack::{Endpoint, Instant};

pub fn frame(text: &str) -> Frame {
    text.parse().unwrap()
}

pub fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// Returns the payload of each SDO request as the reply.
#[derive(Debug)]
pub struct Echo {
    node: u32,
    pub heard: usize,
    pub replies: VecDeque<Frame>,
}

impl Echo {
    pub fn new(node: u32) -> Self {
        Self {
            node,
            heard: 0,
            replies: VecDeque::new(),
        }
    }
}

impl Endpoint for Echo {
    fn handle_frame(&mut self, _: Instant, frame: &Frame) {
        self.heard += 1;
        if frame.cob_id().number() == 0x600 + self.node {
            let id = CobId::from_raw(0x580 + self.node).id();
            self.replies.extend(Frame::new(id, frame.data()));
        }
    }

    fn poll_transmit(&mut self, _: Instant) -> Option<Frame> {
        self.replies.pop_front()
    }

    fn deadline(&self) -> Option<Instant> {
        None
    }
}

/// Sends a 32-bit count, at once and then every period.
#[derive(Debug)]
pub struct Ticker {
    id: CobId,
    period: Duration,
    due: Instant,
    count: u32,
}

impl Ticker {
    pub fn new(id: u32, period: Duration) -> Self {
        Self {
            id: CobId::from_raw(id),
            period,
            due: Instant::ZERO,
            count: 0,
        }
    }
}

impl Endpoint for Ticker {
    fn handle_frame(&mut self, _: Instant, _: &Frame) {}

    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        (self.due <= now).then(|| {
            self.due = now + self.period;
            self.count += 1;
            Frame::from_array(self.id, (self.count - 1).to_le_bytes())
        })
    }

    fn deadline(&self) -> Option<Instant> {
        Some(self.due)
    }
}
