//! What is measured, and where.

use core::{fmt, str::FromStr};

use canopen_proto::Address;

use crate::{Model, model::FIRST_INDEX};

/// A phase of the PM-3133, or a channel of a PM-311x.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
#[doc(alias = "phase")]
pub enum Channel {
    /// The first.
    A,
    /// The second.
    B,
    /// The third, which the PM-3112 lacks.
    C,
    /// The fourth, on the PM-3114 alone.
    D,
    /// All phases of a PM-3133: the average of voltage, current and frequency, else the total.
    #[doc(alias = "average")]
    Total,
}

/// A kind of measurement.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Quantity {
    /// In kW.
    ActivePower,
    /// In kWh.
    ActiveEnergy,
    /// In V.
    Voltage,
    /// In A.
    Current,
    /// In kvar.
    ReactivePower,
    /// In kVA.
    ApparentPower,
    /// Active power over apparent power.
    PowerFactor,
    /// In kVAh.
    ApparentEnergy,
    /// In kvarh.
    ReactiveEnergy,
    /// In Hz, on the PM-3133 alone.
    Frequency,
    /// The voltage's total harmonic distortion, on the PM-3133 alone. The manual gives no unit.
    VoltageThd,
    /// The current's total harmonic distortion, on the PM-3133 alone. The manual gives no unit.
    CurrentThd,
}

impl Quantity {
    /// Those with a value for each channel, in order of index.
    pub(crate) const BY_CHANNEL: [Self; 10] = [
        Self::ActivePower,
        Self::ActiveEnergy,
        Self::Voltage,
        Self::Current,
        Self::ReactivePower,
        Self::ApparentPower,
        Self::PowerFactor,
        Self::ApparentEnergy,
        Self::ReactiveEnergy,
        Self::Frequency,
    ];

    /// This quantity on `channel`. Distortion has one value, for the phase that
    /// [`HarmonicPhase`](crate::HarmonicPhase) selects, so only [`Channel::Total`] names it.
    pub const fn on(self, channel: Channel) -> Measurand {
        Measurand {
            quantity: self,
            channel,
        }
    }

    /// The unit's symbol.
    pub const fn unit(self) -> Option<&'static str> {
        Some(match self {
            Self::ActivePower => "kW",
            Self::ActiveEnergy => "kWh",
            Self::Voltage => "V",
            Self::Current => "A",
            Self::ReactivePower => "kvar",
            Self::ApparentPower => "kVA",
            Self::ApparentEnergy => "kVAh",
            Self::ReactiveEnergy => "kvarh",
            Self::Frequency => "Hz",
            Self::PowerFactor | Self::VoltageThd | Self::CurrentThd => return None,
        })
    }
}

/// One of a meter's values: `Quantity::Voltage.on(Channel::A)`. Displays as its name, and parses
/// from it in any letter case, with `-` or `_` for a space: `active-power-total`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Measurand {
    quantity: Quantity,
    channel: Channel,
}

impl Measurand {
    /// The voltage's distortion on the [selected phase](crate::HarmonicPhase).
    pub const VOLTAGE_THD: Self = Quantity::VoltageThd.on(Channel::Total);
    /// The current's distortion on the [selected phase](crate::HarmonicPhase).
    pub const CURRENT_THD: Self = Quantity::CurrentThd.on(Channel::Total);

    /// The most values that a model has.
    pub(crate) const SLOTS: usize = 42;

    /// What is measured.
    pub const fn quantity(self) -> Quantity {
        self.quantity
    }

    /// Where it is measured.
    pub const fn channel(self) -> Channel {
        self.channel
    }

    /// The name that it has in the dictionary and the EDS, such as `Voltage A`.
    pub const fn name(self) -> &'static str {
        macro_rules! name {
            ($quantity:literal, $all:literal) => {
                match self.channel {
                    Channel::A => concat!($quantity, " A"),
                    Channel::B => concat!($quantity, " B"),
                    Channel::C => concat!($quantity, " C"),
                    Channel::D => concat!($quantity, " D"),
                    Channel::Total => concat!($quantity, $all),
                }
            };
        }
        match self.quantity {
            Quantity::ActivePower => name!("Active power", " total"),
            Quantity::ActiveEnergy => name!("Active energy", " total"),
            Quantity::Voltage => name!("Voltage", " average"),
            Quantity::Current => name!("Current", " average"),
            Quantity::ReactivePower => name!("Reactive power", " total"),
            Quantity::ApparentPower => name!("Apparent power", " total"),
            Quantity::PowerFactor => name!("Power factor", " total"),
            Quantity::ApparentEnergy => name!("Apparent energy", " total"),
            Quantity::ReactiveEnergy => name!("Reactive energy", " total"),
            Quantity::Frequency => name!("Frequency", " average"),
            Quantity::VoltageThd => name!("Voltage THD", ""),
            Quantity::CurrentThd => name!("Current THD", ""),
        }
    }

    /// Where a model that has it keeps it.
    pub(crate) const fn address(self) -> Address {
        let sub: u8 = match self.channel {
            Channel::Total => 4,
            channel => channel as u8 + 1,
        };
        match self.quantity {
            Quantity::VoltageThd => Address::new(0x320A, 1),
            Quantity::CurrentThd => Address::new(0x320A, 2),
            quantity => Address::new(FIRST_INDEX + quantity as u16, sub),
        }
    }
}

impl fmt::Display for Measurand {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// The text names nothing that any model measures.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[error("not the name of a meter's value, such as voltage-a or active-power-total")]
#[non_exhaustive]
pub struct ParseMeasurandError;

impl FromStr for Measurand {
    type Err = ParseMeasurandError;

    fn from_str(text: &str) -> Result<Self, ParseMeasurandError> {
        let plain = |byte: u8| match byte {
            b'-' | b'_' => b' ',
            _ => byte.to_ascii_lowercase(),
        };
        (Model::ALL.iter().flat_map(|model| model.measurands()))
            .find(|known| known.name().bytes().map(plain).eq(text.bytes().map(plain)))
            .ok_or(ParseMeasurandError)
    }
}
