//! What an encoder reports.

use core::{fmt, time::Duration};

use canopen_proto::Address;

use crate::{Alarms, Fenacom, Warnings, position::Position};

/// The value of one object. Displays as `Position value: 1024 steps`.
#[derive(Debug, Clone, Copy, PartialEq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Reading {
    address: Address,
    name: &'static str,
    unit: Option<&'static str>,
    /// The value, in its [unit](Self::unit).
    pub value: f64,
}

impl Reading {
    /// The object that holds the value.
    pub const fn address(&self) -> Address {
        self.address
    }

    /// That object's name.
    pub const fn name(&self) -> &'static str {
        self.name
    }

    /// The unit's symbol.
    pub const fn unit(&self) -> Option<&'static str> {
        self.unit
    }
}

impl fmt::Display for Reading {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: ", self.name)?;
        self.value.fmt(f)?;
        self.unit.map_or(Ok(()), |unit| write!(f, " {unit}"))
    }
}

/// The values that change by themselves. One that an encoder lacks is `None`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Readings {
    /// 6004h.
    pub position: Position,
    /// 6503h.
    pub alarms: Option<Alarms>,
    /// 6505h.
    pub warnings: Option<Warnings>,
    /// 6508h.
    pub operating_time: Option<Duration>,
}

impl Readings {
    /// The values present, one for each object, in order of address.
    pub fn iter(&self) -> impl Iterator<Item = Reading> + Clone + use<> {
        let position: Option<f64> = Some(self.position.value().into());
        let alarms: Option<f64> = self.alarms.map(|alarms| alarms.bits().into());
        let warnings: Option<f64> = self.warnings.map(|warnings| warnings.bits().into());
        let hours: Option<f64> = self.operating_time.map(|time| time.as_secs_f64() / 3600.0);
        [
            (
                Fenacom::POSITION.address(),
                "Position value",
                Some("steps"),
                position,
            ),
            (Fenacom::ALARMS.address(), "Alarms", None, alarms),
            (Fenacom::WARNINGS.address(), "Warnings", None, warnings),
            (
                Fenacom::OPERATING_TIME.address(),
                "Operating time",
                Some("h"),
                hours,
            ),
        ]
        .into_iter()
        .filter_map(|(address, name, unit, value)| {
            Some(Reading {
                address,
                name,
                unit,
                value: value?,
            })
        })
    }
}

/// What stays the same for an encoder's life. What it lacks is `None`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Information {
    /// The bits of 6503h that it can set: 6504h.
    pub supported_alarms: Option<Alarms>,
    /// The bits of 6505h that it can set: 6506h.
    pub supported_warnings: Option<Warnings>,
    /// The upper and lower byte of the software's version, from 6507h.
    pub software_version: Option<(u8, u8)>,
    /// The upper and lower byte of the profile's version, from 6507h.
    pub profile_version: Option<(u8, u8)>,
    /// How far the zero lies from the disk's own: 650Ah:01.
    pub manufacturer_offset: Option<i32>,
    /// 650Ah:02.
    pub min_position: Option<u32>,
    /// 650Ah:03. A FenaCOM gives its whole range here, and 0 for 2³².
    pub max_position: Option<u32>,
    /// 650Bh.
    pub serial_number: Option<u32>,
}
