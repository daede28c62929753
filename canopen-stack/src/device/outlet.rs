//! Where a service puts its frames.

use canopen_proto::Frame;

use super::route::Route;
use crate::schedule::{Sink, Uptake};

/// A service changes its state only once the outlet has taken the frame. So a frame that the driver
/// has no room for is not kept anywhere, and cannot outlive its reason.
pub(super) struct Outlet<'a> {
    sink: &'a mut dyn Sink,
    /// Its answer to the latest frame.
    pub uptake: Uptake,
}

impl<'a> Outlet<'a> {
    #[inline(always)]
    pub fn new(sink: &'a mut dyn Sink) -> Self {
        Self {
            sink,
            uptake: Uptake::Taken,
        }
    }

    /// Whether it may take another frame.
    #[inline(always)]
    pub fn is_open(&self) -> bool {
        self.uptake == Uptake::Taken
    }

    #[inline(always)]
    pub fn takes(&mut self, frame: &Frame) -> bool {
        self.uptake = self.sink.take(frame);
        let is_taken = self.uptake != Uptake::Refused;
        if is_taken {
            trace!(trace, "sent {}", frame);
        }
        is_taken
    }

    /// Offers the `len` bytes of `word`, which is zero beyond them.
    #[inline(never)]
    pub fn takes_word(&mut self, route: Route, word: u64, len: usize) -> bool {
        self.takes(&route.frame(word, len))
    }
}
