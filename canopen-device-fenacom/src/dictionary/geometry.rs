//! The objects whose defaults depend on the sensor that is fitted.

use canopen_od::{Constant, Description, Dictionary, Entry, ObjectDictionary, StaticDictionary};
use canopen_proto::{NodeId, sdo::AbortCode};

use super::require;
use crate::position::{Count, Resolution, Scaling};

const TWELVE_BITS: Count = Count::of::<4096>();

#[derive(Debug, Clone, ObjectDictionary)]
pub(super) struct Objects {
    /// Measuring units per revolution
    #[od(index = 0x6001, access = "rw", default = TWELVE_BITS, store, vet = Self::vet_units)]
    pub units_per_turn: Count,
    /// Total measuring range in measuring units
    #[od(index = 0x6002, access = "rw", default = Count::of::<{ 1 << 24 }>(), store, vet = Self::vet_range)]
    pub range: Count,
    /// Single-turn resolution
    #[od(index = 0x6501, access = "ro", default = TWELVE_BITS)]
    pub steps_per_turn: Count,
    /// Number of distinguishable revolutions
    #[od(index = 0x6502, access = "ro", default = TWELVE_BITS)]
    pub turns: Count,
}

impl Objects {
    const fn resolution(&self) -> Resolution {
        Resolution::new(self.steps_per_turn, self.turns)
    }

    fn vet_units(&self, units: Count) -> Result<(), AbortCode> {
        vet_count(units, self.steps_per_turn)
    }

    fn vet_range(&self, range: Count) -> Result<(), AbortCode> {
        vet_count(range, self.resolution().unscaled().range)
    }
}

fn vet_count(count: Count, limit: Count) -> Result<(), AbortCode> {
    require(count.is_power_of_two())?;
    (count.get() <= limit.get())
        .then_some(())
        .ok_or(AbortCode::TOO_HIGH)
}

/// [`Objects`], with defaults that follow the resolution instead of being constants.
#[derive(Debug, Clone, Default)]
pub(super) struct Geometry(Objects);

impl Geometry {
    pub const fn new(resolution: Resolution) -> Self {
        Self(Objects {
            units_per_turn: resolution.steps_per_turn,
            range: resolution.unscaled().range,
            steps_per_turn: resolution.steps_per_turn,
            turns: resolution.turns,
        })
    }

    pub const fn resolution(&self) -> Resolution {
        self.0.resolution()
    }

    pub const fn scaling(&self) -> Scaling {
        Scaling::new(self.0.units_per_turn, self.0.range)
    }

    fn default_of(&self, entry: Entry) -> Option<u64> {
        Self::new(self.resolution()).get(entry).ok()
    }
}

impl StaticDictionary for Geometry {
    const ENTRIES: &'static [Entry] = Objects::ENTRIES;
}

impl Dictionary for Geometry {
    fn entries(&self) -> &[Entry] {
        Self::ENTRIES
    }

    fn get(&self, entry: Entry) -> Result<u64, AbortCode> {
        self.0.get(entry)
    }

    // Saved values come this way too, so those of a finer sensor are passed over.
    fn set(&mut self, entry: Entry, raw: u64) -> Result<(), AbortCode> {
        self.0.set(entry, raw)
    }

    fn reset(&mut self, entry: Entry, _: Option<NodeId>) {
        if let Some(default) = self.default_of(entry) {
            let _ = self.0.put(entry, default);
        }
    }

    fn describe(&self, entry: Entry) -> Description<'_> {
        let mut description: Description<'_> = self.0.describe(entry);
        description.default = self.default_of(entry).map(Constant::Raw);
        description
    }
}
