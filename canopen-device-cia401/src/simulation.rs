//! Terminals for tests and simulations.

use core::time::Duration;

use crate::{MOST, Pins};

/// Terminals that are arrays. Group or channel 1 is element 0.
#[derive(Debug, Clone)]
pub struct SimulatedPins {
    /// The levels at the digital inputs.
    pub digital_inputs: [u8; MOST],
    /// The levels at the digital outputs.
    pub digital_outputs: [u8; MOST],
    /// The values at the analogue inputs.
    pub analogue_inputs: [i16; MOST],
    /// The values at the analogue outputs.
    pub analogue_outputs: [i16; MOST],
    is_looped: bool,
}

impl SimulatedPins {
    /// Terminals that are all at zero.
    pub const fn new() -> Self {
        Self {
            digital_inputs: [0; MOST],
            digital_outputs: [0; MOST],
            analogue_inputs: [0; MOST],
            analogue_outputs: [0; MOST],
            is_looped: false,
        }
    }

    /// Terminals with a wire from each output to the input of its number.
    pub const fn looped() -> Self {
        Self {
            is_looped: true,
            ..Self::new()
        }
    }
}

impl Default for SimulatedPins {
    fn default() -> Self {
        Self::new()
    }
}

fn get<T: Copy + Default>(values: &[T], number: u8) -> T {
    let value = values.get(usize::from(number).wrapping_sub(1));
    value.copied().unwrap_or_default()
}

fn set<T>(values: &mut [T], number: u8, value: T) {
    if let Some(place) = values.get_mut(usize::from(number).wrapping_sub(1)) {
        *place = value;
    }
}

impl Pins for SimulatedPins {
    fn digital_inputs(&mut self, group: u8) -> u8 {
        get(&self.digital_inputs, group)
    }

    fn analogue_input(&mut self, channel: u8) -> i16 {
        get(&self.analogue_inputs, channel)
    }

    fn set_digital_outputs(&mut self, group: u8, levels: u8) {
        set(&mut self.digital_outputs, group, levels);
        if self.is_looped {
            set(&mut self.digital_inputs, group, levels);
        }
    }

    fn set_analogue_output(&mut self, channel: u8, value: i16) {
        set(&mut self.analogue_outputs, channel, value);
        if self.is_looped {
            set(&mut self.analogue_inputs, channel, value);
        }
    }

    fn period(&self) -> Option<Duration> {
        None
    }
}
