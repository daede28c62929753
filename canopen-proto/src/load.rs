//! How long frames occupy a classic CAN bus.
//!
//! Lengths run from the start of frame to the end of the three-bit intermission.

use core::time::Duration;

use embedded_can::Id;

use crate::{CobId, Frame};

/// CRC delimiter, acknowledge slot and delimiter, end of frame and intermission: never stuffed.
const TRAILER_BITS: u32 = 13;

/// The length of this frame, with the stuff bits that its content needs.
pub fn frame_bits(frame: &Frame) -> u32 {
    let (id, remote) = (frame.cob_id().number(), u32::from(frame.is_remote()));
    let mut wire = Wire::default();
    wire.send(0, 1);
    if frame.cob_id().is_extended() {
        wire.send(id >> 18, 11);
        wire.send(0b11, 2);
        wire.send(id, 18);
    } else {
        wire.send(id, 11);
    }
    wire.send(remote << 6 | frame.dlc() as u32, 7);
    for &byte in frame.data() {
        wire.send(byte.into(), 8);
    }
    wire.send(wire.crc, 15);
    wire.bits + TRAILER_BITS
}

/// The greatest length of a frame with this kind of identifier and `len` data bytes, at most 8.
pub fn worst_case_bits(id: impl Into<Id>, len: usize) -> u32 {
    let stuffed: u32 = if CobId::new(id).is_extended() { 54 } else { 34 } + 8 * len.min(8) as u32;
    // A stuff bit starts the next run itself, so at worst one follows every four bits.
    stuffed + (stuffed - 1) / 4 + TRAILER_BITS
}

/// The share of `period` that `bits` fill: 1.0 is a full bus. `None` if the rate or period is zero.
pub fn bus_load(bits: u64, period: Duration, bits_per_second: u32) -> Option<f64> {
    let capacity: f64 = period.as_secs_f64() * f64::from(bits_per_second);
    (capacity > 0.0).then(|| bits as f64 / capacity)
}

/// Counts the stuffed part of a frame while computing its CRC.
#[derive(Default)]
struct Wire {
    bits: u32,
    crc: u32,
    level: u32,
    run: u32,
}

impl Wire {
    fn send(&mut self, field: u32, width: u32) {
        for position in (0..width).rev() {
            let bit: u32 = field >> position & 1;
            self.crc = (self.crc << 1 ^ ((self.crc >> 14 ^ bit) * 0x4599)) & 0x7FFF;
            self.run = if bit == self.level { self.run + 1 } else { 1 };
            self.level = bit;
            self.bits += 1;
            if self.run == 5 {
                (self.level, self.run) = (bit ^ 1, 1);
                self.bits += 1;
            }
        }
    }
}
