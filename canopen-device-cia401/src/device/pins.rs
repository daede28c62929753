//! What a module's author supplies.

use core::time::Duration;

use canopen_stack::device::Event;

/// A module's terminals. Groups of eight lines and channels count from 1, as their sub-indices do.
///
/// Only those that the dictionary has are asked for. Outputs are set at the start, and again
/// whenever they may have changed.
pub trait Pins {
    /// The levels of eight lines, with the lowest in bit 0.
    fn digital_inputs(&mut self, group: u8) -> u8 {
        let _ = group;
        0
    }

    /// The value of a channel.
    fn analogue_input(&mut self, channel: u8) -> i16 {
        let _ = channel;
        0
    }

    /// Drives eight lines.
    fn set_digital_outputs(&mut self, group: u8, levels: u8) {
        let _ = (group, levels);
    }

    /// Drives a channel.
    fn set_analogue_output(&mut self, channel: u8, value: i16) {
        let _ = (channel, value);
    }

    /// The time between two samples of the inputs. With `None`, they are sampled after each write
    /// from the bus and each [`pins_mut`](super::IoNode::pins_mut).
    fn period(&self) -> Option<Duration> {
        Some(Duration::from_millis(1))
    }

    /// Learns of each event of the node, which [`IoNode`](super::IoNode) polls.
    fn handle_event(&mut self, event: Event) {
        let _ = event;
    }
}
