//! From the objects to the terminals.

use canopen_stack::device::{Device, storage::Storage};

use super::{IoNode, Pins};
use crate::index::{
    ANALOGUE_ERROR_MODE, ANALOGUE_ERROR_VALUE, ANALOGUE_OUTPUT, DIGITAL_OUTPUT, ERROR_MODE,
    ERROR_VALUE, MASK, POLARITY,
};

/// The bits of `new` that are in `mask`, and the others of `old`.
const fn merge(old: u8, new: u8, mask: u8) -> u8 {
    new & mask | old & !mask
}

impl<D: Device, P: Pins, S: Storage> IoNode<D, P, S> {
    pub(super) fn drive_outputs(&mut self) {
        for group in 1..=self.count(DIGITAL_OUTPUT) {
            let get = |offset, default| self.byte(DIGITAL_OUTPUT + offset, group, default);
            let (wanted, polarity) = (get(0, 0), get(POLARITY, 0));
            let mask = if self.has_failed { 0 } else { get(MASK, 0xFF) };
            if let Some(driven) = self.driven.get_mut(usize::from(group - 1)) {
                *driven = merge(*driven, wanted, mask);
                self.pins.set_digital_outputs(group, *driven ^ polarity);
            }
        }
        for channel in 1..=self.count(ANALOGUE_OUTPUT) {
            if let Some(value) = self.find(ANALOGUE_OUTPUT, channel)
                && let Some(applied) = self.applied.get_mut(usize::from(channel - 1))
            {
                *applied = value as i16;
                self.pins.set_analogue_output(channel, *applied);
            }
        }
    }

    /// They go into the objects, so that the old values do not come back when the error ends.
    pub(super) fn take_error_values(&mut self) {
        for group in 1..=self.count(DIGITAL_OUTPUT) {
            let get = |offset, default| self.byte(DIGITAL_OUTPUT + offset, group, default);
            let (value, mode) = (get(ERROR_VALUE, 0), get(ERROR_MODE, 0xFF));
            if let Some(driven) = self.driven.get_mut(usize::from(group - 1)) {
                *driven = merge(*driven, value, mode);
                let levels = *driven;
                self.put(DIGITAL_OUTPUT, group, levels.into());
            }
        }
        for channel in 1..=self.count(ANALOGUE_OUTPUT) {
            let value = match self.byte(ANALOGUE_ERROR_MODE, channel, 1) {
                0 => self
                    .applied
                    .get(usize::from(channel - 1))
                    .map(|&it| it.into()),
                _ => self.find(ANALOGUE_ERROR_VALUE, channel),
            };
            self.put(
                ANALOGUE_OUTPUT,
                channel,
                value.unwrap_or(0).clamp(-0x8000, 0x7FFF),
            );
        }
    }
}
