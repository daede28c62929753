//! The three models, and what each has.

use core::fmt;

use canopen_proto::Address;

use crate::{Channel, Measurand, Pm3114, Pm3133, Quantity, Setting};

/// A meter's model. It decides what 3209h, 320Ah and sub-index 4 mean.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Model {
    /// Three phases and their total.
    Pm3133,
    /// Two single-phase channels.
    Pm3112,
    /// Four single-phase channels.
    Pm3114,
}

/// Something that a model cannot do.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Unsupported {
    /// The model does not measure this.
    #[error("a {0} does not measure {1}")]
    Measurand(Model, Measurand),
    /// The model lacks this setting, or cannot hold its value.
    #[error("a {0} cannot be set to {1:?}")]
    Setting(Model, Setting),
    /// The model has no system information.
    #[error("a {0} has no system information")]
    Information(Model),
    /// The model has no power-on state for its relays.
    #[error("a {0} has no power-on state for its relays")]
    PowerOnRelays(Model),
    /// The model's mapping is read-only.
    #[error("the PDO mapping of a {0} is fixed")]
    Remapping(Model),
}

/// The caller's word that data is to be destroyed for good, on a meter of one model.
#[derive(Debug)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Irreversible(pub(crate) Model);

impl Irreversible {
    /// Agrees to one such command, provided that the node proves to be this model.
    pub const fn on(model: Model) -> Self {
        Self(model)
    }
}

/// The index of the first measurement.
pub(crate) const FIRST_INDEX: u16 = 0x3200;

impl Model {
    /// Every model.
    pub const ALL: &'static [Self] = &[Self::Pm3133, Self::Pm3112, Self::Pm3114];

    /// The maker's name for it, such as `PM-3133`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Pm3133 => "PM-3133",
            Self::Pm3112 => "PM-3112",
            Self::Pm3114 => "PM-3114",
        }
    }

    /// Its channels, in the order of their sub-indices.
    pub const fn channels(self) -> &'static [Channel] {
        match self {
            Self::Pm3133 => &[Channel::A, Channel::B, Channel::C, Channel::Total],
            Self::Pm3112 => &[Channel::A, Channel::B],
            Self::Pm3114 => &[Channel::A, Channel::B, Channel::C, Channel::D],
        }
    }

    /// Everything that it measures, in order of address.
    pub fn measurands(self) -> impl Iterator<Item = Measurand> + Clone {
        (0..Measurand::SLOTS as u8)
            .map(|slot| Address::new(FIRST_INDEX + u16::from(slot / 4), slot % 4 + 1))
            .filter_map(move |address| self.measurand_at(address))
    }

    /// Whether it measures this.
    pub fn has(self, measurand: Measurand) -> bool {
        self.address_of(measurand).is_ok()
    }

    /// The object that holds `measurand`.
    pub fn address_of(self, measurand: Measurand) -> Result<Address, Unsupported> {
        let address: Address = measurand.address();
        if self.measurand_at(address) == Some(measurand) {
            Ok(address)
        } else {
            Err(Unsupported::Measurand(self, measurand))
        }
    }

    /// What the object at `address` measures.
    pub fn measurand_at(self, address: Address) -> Option<Measurand> {
        let row: usize = address.index().checked_sub(FIRST_INDEX)?.into();
        match (self, address.index(), address.sub()) {
            (Self::Pm3112 | Self::Pm3114, 0x3209.., _) => None,
            (_, 0x320A, 1) => Some(Measurand::VOLTAGE_THD),
            (_, 0x320A, 2) => Some(Measurand::CURRENT_THD),
            (_, _, sub) => {
                let channel: Channel = *self.channels().get(usize::from(sub.checked_sub(1)?))?;
                Some(Quantity::BY_CHANNEL.get(row)?.on(channel))
            }
        }
    }

    /// Whether a write to `address` clears the energy or resets the settings.
    ///
    /// On a PM-311x these read as the very value that triggers them, so leave them out of a backup
    /// that is to be written back.
    pub fn is_command(self, address: Address) -> bool {
        let commands: [Address; 2] = match self {
            Self::Pm3133 => [
                Pm3133::CLEAR_ENERGY.address(),
                Pm3133::FACTORY_RESET.address(),
            ],
            Self::Pm3112 | Self::Pm3114 => [
                Pm3114::CLEAR_ENERGY.address(),
                Pm3114::FACTORY_RESET.address(),
            ],
        };
        commands.contains(&address)
    }

    /// The place of `measurand`'s value in a table of [`Measurand::SLOTS`].
    pub(crate) fn slot(self, measurand: Measurand) -> Result<usize, Unsupported> {
        let address: Address = self.address_of(measurand)?;
        Ok(4 * usize::from(address.index() - FIRST_INDEX) + usize::from(address.sub() - 1))
    }
}

impl fmt::Display for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
