//! Keeps requests out of the way of SYNC and of heartbeats.
//!
//! A driver sends in order, so SYNC waits behind whatever was queued before it. The pacer estimates
//! when the wire will be free, and lets a request go only if it will have left by the next SYNC.
//! It also leaves gaps, as heartbeats lose arbitration to every request.

use std::time::Duration;

use canopen_proto::{Frame, load::frame_bits, lss::BitRate, sdo::Request};
use canopen_stack::{Instant, client::shared::Channel};

/// How far the driver's queue may reach ahead, so that the wire does not idle while the loop wakes.
const LEAD: Duration = Duration::from_millis(1);
/// The longest frame, with stuff bits.
const MOST_BITS: u32 = 135;

#[derive(Debug)]
pub(super) struct Pacer {
    bits_per_second: u32,
    free_at: Instant,
    last_sent_at: Instant,
    /// Whether a request has had to wait for the next SYNC, and for how many in a row all have.
    is_holding: bool,
    held_cycles: u8,
    /// A node that is sending a block, and until when at most. Its segments may beat any other
    /// request to the wire, and SYNC would wait behind that request.
    block: Option<(Channel, Instant)>,
}

impl Pacer {
    pub fn new(rate: Option<BitRate>) -> Self {
        Self {
            bits_per_second: rate.and_then(BitRate::bits_per_second).unwrap_or(1_000_000),
            free_at: Instant::ZERO,
            last_sent_at: Instant::ZERO,
            is_holding: false,
            held_cycles: 0,
            block: None,
        }
    }

    fn time_of(&self, bits: u32) -> Duration {
        Duration::from_micros((u64::from(bits) * 1_000_000).div_ceil(self.bits_per_second.into()))
    }

    /// From when a client's frame may be handed to the driver.
    pub fn admit(&mut self, now: Instant, frame: &Frame, next_sync: Option<Instant>) -> Instant {
        let start = self.free_at.max(now);
        // The PDOs that answer a SYNC are not known in advance, and hold up all that is queued.
        let lead = next_sync.map_or(LEAD, |_| self.time_of(MOST_BITS));
        let mut from = now + (start - now).saturating_sub(lead);
        let Some(next_sync) = next_sync else {
            return from;
        };
        let is_other = |sender| Channel::of_request(frame).is_some_and(|channel| channel != sender);
        if let Some((_, until)) = self
            .block
            .filter(|&(sender, until)| until > now && is_other(sender))
        {
            return until;
        }
        // A cycle that leaves no room must not starve the requests.
        if start + self.time_of(frame_bits(frame)) > next_sync && self.held_cycles < 2 {
            self.is_holding = true;
            from = from.max(next_sync.max(now) + Duration::from_micros(1));
        }
        from
    }

    pub fn sent_sync(&mut self, now: Instant) {
        self.held_cycles += u8::from(std::mem::take(&mut self.is_holding));
        self.occupy(now, 55);
    }

    pub fn sent_output(&mut self, now: Instant, frame: &Frame) {
        self.occupy(now, frame_bits(frame));
    }

    pub fn sent_request(&mut self, now: Instant, frame: &Frame) {
        self.held_cycles = 0;
        self.occupy(now, frame_bits(frame) * 5 / 4);
        let Some(channel) = Channel::of_request(frame) else {
            return;
        };
        self.block.take_if(|(sender, _)| *sender == channel);
        if let Ok(Request::BlockUploadStart | Request::BlockUploadAck(_)) =
            Request::decode(frame.data())
        {
            self.block = Some((channel, now + self.time_of(2 * 127 * MOST_BITS)));
        }
    }

    /// Notes that the node on this channel has sent its block, as its client has a frame for it.
    pub fn end_block(&mut self, has_frame_for: impl FnOnce(Channel) -> bool) {
        self.block.take_if(|(sender, _)| has_frame_for(*sender));
    }

    /// Another's frame has held up ours. The limit keeps a bus that is faster than assumed from
    /// holding requests for ever.
    pub fn received(&mut self, now: Instant, frame: &Frame) {
        if self.free_at > now {
            let limit = self.last_sent_at + LEAD + self.time_of(16 * MOST_BITS);
            self.free_at =
                (self.free_at + self.time_of(frame_bits(frame))).min(limit.max(self.free_at));
        }
    }

    fn occupy(&mut self, now: Instant, bits: u32) {
        self.last_sent_at = now;
        self.free_at = self.free_at.max(now) + self.time_of(bits);
    }
}
