//! Holds frames back until the CAN bus has had time for those before them.
//!
//! slcan has no flow control. A USB adapter takes lines far faster than it can send them, and its
//! queue of 3 to 28 frames then overflows, on some firmware in silence.

use core::time::Duration;
use std::time::Instant;

use canopen_proto::{Frame, load::worst_case_bits, lss::BitRate};

/// The rate that is assumed of an adapter that keeps its own.
const USUAL_RATE: u32 = 125_000;

/// The bits of a frame with 8 bytes, and of its line with start and stop bits.
const FRAME_BITS: u32 = 135;
const LINE_BITS: u32 = 220;

/// How long accepted frames may wait, since the timeouts of their replies are already running.
const BACKLOG: Duration = Duration::from_millis(50);

#[derive(Debug)]
pub(super) struct Pace {
    bit: Duration,
    /// How many frames of others one of ours gives way to, so that no flood stops us for good.
    yields: u32,
    /// When the bus will have carried all that was written.
    free_at: Instant,
}

impl Pace {
    /// `slow_baud` is the speed of a serial line that is known to be the narrower part.
    pub fn new(rate: Option<BitRate>, slow_baud: Option<u32>, now: Instant) -> Self {
        let known = rate.and_then(BitRate::bits_per_second);
        let second = Duration::from_secs(1);
        let line = slow_baud.map_or(Duration::ZERO, |baud| second * LINE_BITS / baud);
        Self {
            bit: (second / known.unwrap_or(USUAL_RATE)).max(line / FRAME_BITS),
            // At a guessed rate, the others' share of the bus is a guess too.
            yields: if known.is_some() { 8 } else { 1 },
            free_at: now,
        }
    }

    /// The frames that may be accepted and not yet written.
    pub fn backlog(&self) -> usize {
        (BACKLOG.div_duration_f32(self.bit * FRAME_BITS) as usize).max(2)
    }

    /// How long to wait before writing `frame`. `heard_bits` are those that others have sent since
    /// the last call, and that may have won the bus from our frames.
    pub fn delay(&mut self, now: Instant, frame: &Frame, heard_bits: u32) -> Duration {
        let heard = self.bit * heard_bits.min(self.yields * FRAME_BITS);
        let start = (self.free_at + heard).max(now);
        self.free_at = start + self.bit * worst_case_bits(frame.id(), frame.data().len());
        // One frame ahead, so that the bus does not idle while the thread wakes.
        (start - now).saturating_sub(self.bit * FRAME_BITS)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The microseconds at which four full frames are written, if all are offered at once.
    fn times(rate: Option<BitRate>, slow_baud: Option<u32>, heard_bits: u32) -> [u128; 4] {
        let start = Instant::now();
        let (mut pace, mut now) = (Pace::new(rate, slow_baud, start), start);
        let frame = "605#4000100000000000".parse().unwrap();
        [0, heard_bits, heard_bits, heard_bits].map(|heard| {
            now += pace.delay(now, &frame, heard);
            (now - start).as_micros()
        })
    }

    #[test]
    fn frames_leave_as_fast_as_the_bus_and_the_line_carry_them() {
        assert_eq!(times(Some(BitRate::Kbit1000), None, 0), [0, 0, 135, 270]);
        assert_eq!(times(None, None, 0), [0, 0, 1080, 2160]);
        assert_eq!(times(None, Some(22_000), 0), [0, 0, 9999, 19_999]);
    }

    #[test]
    fn the_frames_of_others_take_their_time_up_to_a_limit() {
        let fastest = Some(BitRate::Kbit1000);
        assert_eq!(times(fastest, None, 100), [0, 100, 335, 570]);
        assert_eq!(times(fastest, None, u32::MAX), [0, 1080, 2295, 3510]);
    }
}
