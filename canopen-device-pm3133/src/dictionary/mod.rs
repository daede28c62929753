//! The meters' object dictionaries, and what they have in common.

mod pm311x;
mod pm3133;

use core::ops::RangeInclusive;

use canopen_proto::{Address, CobId, lss::Identity, pdo::Mapping, sdo::AbortCode};
use canopen_stack::device::{Communication, Device, Options, Pdo};
pub use pm311x::{Pm3112, Pm3114};
pub use pm3133::Pm3133;

use crate::{HarmonicPhase, MainsFrequency, Model, Relays, model::FIRST_INDEX};

/// The vendor-ID of ICP DAS.
pub(crate) const VENDOR: u32 = 0x13C;
/// The product code of the PM-3133.
pub(crate) const PRODUCT: u32 = 0x3133;
/// What is written to clear the energy or to reset the settings.
pub(crate) const COMMAND: u8 = 0x55;
/// The number of TPDOs.
pub(crate) const TPDOS: usize = 20;

/// The dictionary of one model: [`Pm3133`], [`Pm3112`] or [`Pm3114`]. It is sealed.
pub trait MeterDictionary: Device + Default + Internals {
    /// The model that it describes.
    const MODEL: Model;
}

/// What the emulation and the simulated load need of a dictionary.
pub trait Internals {
    /// The objects that a factory reset covers.
    #[doc(hidden)]
    const SETTINGS: RangeInclusive<u16>;

    #[doc(hidden)]
    fn journal(&self) -> Journal;

    #[doc(hidden)]
    fn mark_saved(&mut self);

    #[doc(hidden)]
    fn inputs(&self) -> Inputs;

    #[doc(hidden)]
    fn relays(&self) -> Relays;

    /// Acts on the power-on values, once they are loaded.
    #[doc(hidden)]
    fn power_on(&mut self) {}
}

/// What writes from the bus leave to be done outside the dictionary.
#[derive(Debug, Clone, Copy, Default)]
pub struct Journal {
    pub(crate) energy_clears: u32,
    /// Whether the settings have to be stored now.
    pub(crate) is_unsaved: bool,
}

impl Journal {
    fn clear_energy<const N: usize>(&mut self, counters: [&mut [f32; N]; 3]) {
        for counter in counters {
            *counter = [0.0; N];
        }
        self.energy_clears = self.energy_clears.wrapping_add(1);
    }
}

/// The settings that bear on the measurements.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Inputs {
    pub(crate) raw_pt_ratio: u16,
    pub(crate) ct_ratio: u16,
    pub(crate) mains_frequency: MainsFrequency,
    pub(crate) harmonic_phase: HarmonicPhase,
    pub(crate) is_line_to_line: bool,
}

const OPTIONS: Options = Options::new()
    .without_block_transfer()
    .without_lss()
    .without_change_detection();

/// The services that every model has.
const fn communication(identity: Identity) -> Communication {
    // Neither manual gives a device type.
    Communication::new(0, identity)
        .error_history(5)
        .sync_consumer()
        .guarding()
        .store()
        .emcy()
        .sdo_servers(1)
}

/// Each group of four TPDOs carries two neighbouring objects, a channel to a PDO.
pub(crate) const fn default_mapping(model: Model, position: usize) -> ([Mapping; 2], usize) {
    let (index, sub) = (
        FIRST_INDEX + 2 * (position / 4) as u16,
        (position % 4) as u8 + 1,
    );
    let len: usize = match model {
        Model::Pm3112 if sub > 2 => 0,
        Model::Pm3112 | Model::Pm3114 if index == 0x3208 => 1,
        _ => 2,
    };
    let first = Mapping::new(Address::new(index, sub), 32);
    ([first, Mapping::new(Address::new(index + 1, sub), 32)], len)
}

/// The entries that [`default_pdos`] borrows.
#[allow(clippy::indexing_slicing, reason = "runs in the compiler")]
const MAPPINGS: [[Mapping; 2]; TPDOS] = {
    let mut all: [[Mapping; 2]; TPDOS] = [[Mapping::from_raw(0); 2]; TPDOS];
    let mut position: usize = 0;
    while position < TPDOS {
        all[position] = default_mapping(Model::Pm3133, position).0;
        position += 1;
    }
    all
};

#[allow(clippy::indexing_slicing, reason = "runs in the compiler")]
const fn default_pdos(model: Model) -> [Pdo; TPDOS] {
    let mappings: &'static [[Mapping; 2]; TPDOS] = &MAPPINGS;
    let mut pdos: [Pdo; TPDOS] = [Pdo::new(&[]); TPDOS];
    let mut position: usize = 0;
    while position < TPDOS {
        let len: usize = default_mapping(model, position).1;
        let pdo = Pdo::new(mappings[position].split_at(len).0);
        pdos[position] = match model {
            Model::Pm3133 => pdo.capacity(2),
            Model::Pm3112 | Model::Pm3114 => pdo.fixed_mapping(),
        };
        position += 1;
    }
    pdos
}

fn require(is_valid: bool) -> Result<(), AbortCode> {
    is_valid.then_some(()).ok_or(AbortCode::INVALID_VALUE)
}

/// The meters know only 11-bit identifiers, and their manuals keep those of SYNC and TIME from PDOs.
fn vet_identifier(address: Address, raw: u64) -> Result<(), AbortCode> {
    let is_cob_id: bool = matches!(
        (address.index(), address.sub()),
        (0x1005 | 0x1014, 0) | (0x1800..=0x1813, 1)
    );
    let id = CobId::from_raw(raw as u32);
    let is_reserved: bool =
        address.index() >= 0x1800 && id.is_enabled() && matches!(id.number(), 0x80 | 0x100);
    require(!(is_cob_id && (id.is_extended() || is_reserved)))
}

/// Gives the objects that a factory reset covers their defaults.
fn reset_settings<D: MeterDictionary>(dictionary: &mut D) {
    let mut position: usize = 0;
    while let Some(&entry) = dictionary.entries().get(position) {
        if D::SETTINGS.contains(&entry.address().index()) {
            dictionary.reset(entry, None);
        }
        position += 1;
    }
}
