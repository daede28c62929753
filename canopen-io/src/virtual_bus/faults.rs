//! Seeded faults.

use core::time::Duration;

/// What goes wrong on a [`VirtualBus`](super::VirtualBus), and how often.
///
/// Each probability is per frame, from 0 to 1. The same seed and calls give the same run. Payloads
/// are never corrupted: a CAN controller discards such frames.
///
/// ```
/// use canopen_io::virtual_bus::{Faults, VirtualBus};
/// use std::time::Duration;
///
/// let bus = VirtualBus::new();
/// bus.set_faults(Faults::new(7).lose(0.01).delay(0.05, Duration::from_millis(20)));
/// bus.clear_faults();
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct Faults {
    state: u64,
    pub(super) lose: f64,
    pub(super) duplicate: f64,
    pub(super) delay: (f64, Duration),
    pub(super) reorder: (f64, Duration),
    pub(super) full_queue: f64,
    pub(super) displace: f64,
    pub(super) bus_off: (f64, Duration),
    pub(super) power_cycle: f64,
}

impl Faults {
    /// No faults yet.
    pub const fn new(seed: u64) -> Self {
        Self {
            state: seed,
            lose: 0.0,
            duplicate: 0.0,
            delay: (0.0, Duration::ZERO),
            reorder: (0.0, Duration::ZERO),
            full_queue: 0.0,
            displace: 0.0,
            bus_off: (0.0, Duration::ZERO),
            power_cycle: 0.0,
        }
    }

    /// A frame reaches nobody.
    pub const fn lose(mut self, probability: f64) -> Self {
        self.lose = probability;
        self
    }

    /// A frame arrives twice, as after an error in its last bit.
    pub const fn duplicate(mut self, probability: f64) -> Self {
        self.duplicate = probability;
        self
    }

    /// A frame waits up to `longest` in its sender, and that sender's later frames wait behind it.
    pub const fn delay(mut self, probability: f64, longest: Duration) -> Self {
        self.delay = (probability, longest);
        self
    }

    /// A frame arrives up to `longest` late, and later frames overtake it.
    pub const fn reorder(mut self, probability: f64, longest: Duration) -> Self {
        self.reorder = (probability, longest);
        self
    }

    /// A port refuses a frame for lack of room. An attached endpoint's frame waits a millisecond.
    pub const fn full_queue(mut self, probability: f64) -> Self {
        self.full_queue = probability;
        self
    }

    /// A frame given to a port's `nb::Can::transmit` waits a millisecond. While frames wait, one of
    /// higher priority takes the place of the last, which `transmit` hands back.
    pub const fn displace(mut self, probability: f64) -> Self {
        self.displace = probability;
        self
    }

    /// A sender goes bus-off for `recovery`: it loses its queue, and neither sends nor receives.
    pub const fn bus_off(mut self, probability: f64, recovery: Duration) -> Self {
        self.bus_off = (probability, recovery);
        self
    }

    /// After a frame, one of the endpoints that were given an
    /// [`on_power_cycle`](super::Attached::on_power_cycle) restarts.
    pub const fn power_cycle(mut self, probability: f64) -> Self {
        self.power_cycle = probability;
        self
    }

    /// SplitMix64, so that a seed means the same on every platform.
    fn next(&mut self) -> u64 {
        self.state = self.state.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let mixed: u64 = (self.state ^ self.state >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let mixed: u64 = (mixed ^ mixed >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
        mixed ^ mixed >> 31
    }

    pub(super) fn happens(&mut self, probability: f64) -> bool {
        probability > 0.0 && ((self.next() >> 11) as f64) < probability * (1u64 << 53) as f64
    }

    pub(super) fn below(&mut self, bound: u64) -> u64 {
        self.next() % bound.max(1)
    }

    /// A span from a microsecond to `longest`, if the fault happens.
    pub(super) fn span(&mut self, (probability, longest): (f64, Duration)) -> Option<Duration> {
        let longest: u64 = longest.as_micros().try_into().unwrap_or(u64::MAX);
        self.happens(probability)
            .then(|| Duration::from_micros(1 + self.below(longest)))
    }
}
