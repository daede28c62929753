//! Settings and system information, as CANopen and Modbus share them.

use core::{
    fmt,
    num::{NonZeroU16, NonZeroU32},
};

use canopen_od::Scalar;
use canopen_proto::value::DataType;

use crate::Model;

/// The ratio of the potential transformer, in steps of 0.01.
///
/// A PM-3133 holds 0.01 to 655.35. A PM-311x, by its manual, holds 0.1 to 6553.5 in steps of 0.1,
/// which makes its default 10; where that is in doubt, use [`from_raw`](Self::from_raw).
/// With `serde` it is the ratio itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct PtRatio {
    hundredths: NonZeroU32,
}

impl PtRatio {
    /// The ratio to the nearest 0.01; `None` unless that is 0.01 to 6553.5.
    pub const fn new(ratio: f32) -> Option<Self> {
        Self::from_hundredths((ratio * 100.0 + 0.5) as u32)
    }

    /// The ratio that `model` means by `raw`; `None` for zero.
    pub const fn from_raw(model: Model, raw: u16) -> Option<Self> {
        Self::from_hundredths(match model {
            Model::Pm3133 => raw as u32,
            Model::Pm3112 | Model::Pm3114 => raw as u32 * 10,
        })
    }

    /// The ratio.
    pub const fn get(self) -> f32 {
        self.hundredths.get() as f32 / 100.0
    }

    /// The number that `model` holds for it; `None` if it cannot hold it exactly.
    pub fn raw(self, model: Model) -> Option<u16> {
        let hundredths: u32 = self.hundredths.get();
        let raw: u32 = match model {
            Model::Pm3133 => hundredths,
            Model::Pm3112 | Model::Pm3114 => {
                hundredths.is_multiple_of(10).then_some(hundredths / 10)?
            }
        };
        raw.try_into().ok()
    }

    const fn from_hundredths(hundredths: u32) -> Option<Self> {
        match NonZeroU32::new(hundredths) {
            Some(hundredths) if hundredths.get() <= 655_350 => Some(Self { hundredths }),
            _ => None,
        }
    }
}

impl fmt::Display for PtRatio {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.get().fmt(f)
    }
}

#[cfg(feature = "serde")]
impl serde::Serialize for PtRatio {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_f32(self.get())
    }
}

#[cfg(feature = "serde")]
impl<'de> serde::Deserialize<'de> for PtRatio {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::new(f32::deserialize(deserializer)?)
            .ok_or_else(|| serde::de::Error::custom("a PT ratio is 0.01 to 6553.5"))
    }
}

/// The ratio of the current transformer, 1 to 65,535.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[doc(alias = "RtRatio")]
pub struct CtRatio(NonZeroU16);

impl CtRatio {
    /// `None` for zero.
    pub const fn new(ratio: u16) -> Option<Self> {
        match NonZeroU16::new(ratio) {
            Some(ratio) => Some(Self(ratio)),
            None => None,
        }
    }

    /// The ratio.
    pub const fn get(self) -> u16 {
        self.0.get()
    }
}

impl fmt::Display for CtRatio {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Declares enums whose numbers are the meter's codes.
macro_rules! codes {
    ($($(#[$doc:meta])* $name:ident: $width:ident { $($variants:tt)* })*) => {$(
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default, Scalar)]
        #[cfg_attr(feature = "defmt", derive(defmt::Format))]
        #[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
        #[non_exhaustive]
        #[repr($width)]
        pub enum $name { $($variants)* }
    )*};
}

codes! {
    /// How a PM-3133 is wired: its wiring mode. The setting counts only while DIP switches 9 and
    /// 10 are off.
    Wiring: u8 {
        /// 1P2W-1CT.
        SinglePhaseTwoWire = 1,
        /// 1P3W-2CT.
        SinglePhaseThreeWire = 2,
        /// 3P3W-2CT.
        ThreeWireTwoCt = 3,
        /// 3P3W-3CT.
        ThreeWireThreeCt = 4,
        /// 3P4W-3CT.
        #[default]
        FourWire = 5,
    }

    /// How a PM-3133 accumulates energy.
    Accumulation: u8 {
        /// Absolute accumulation is enabled.
        #[default]
        Absolute = 0,
        /// It is disabled, so energy keeps its sign.
        Signed = 1,
    }

    /// The phase whose harmonic distortion a PM-3133 measures.
    HarmonicPhase: u8 {
        /// None.
        #[default]
        Disabled = 0,
        /// Phase A.
        A = 1,
        /// Phase B.
        B = 2,
        /// Phase C.
        C = 3,
    }

    /// Which voltage a PM-3133 reports.
    DisplayedVoltage: u8 {
        /// Line to line with 3P3W-2CT, otherwise line to neutral.
        #[default]
        Automatic = 0,
        /// Line to neutral.
        LineToNeutral = 1,
        /// Line to line.
        LineToLine = 2,
    }

    /// The mains frequency that the meter expects, from its next power-on.
    MainsFrequency: u8 {
        /// The meter finds it.
        #[default]
        Automatic = 0x55,
        /// 50 Hz.
        Hz50 = 0x64,
        /// 60 Hz.
        Hz60 = 0x78,
    }

    /// The order of the phases.
    PhaseSequence: u16 {
        /// A, C, B.
        Negative = 0,
        /// A, B, C.
        #[default]
        Positive = 1,
    }

    /// What the manual calls the model type.
    NominalFrequency: u16 {
        /// 50 Hz.
        Hz50 = 1,
        /// 60 Hz.
        #[default]
        Hz60 = 2,
    }
}

/// The wiring that a PM-3133 works with, and who chose it. Its codes are not those of [`Wiring`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(try_from = "u16", into = "u16"))]
pub struct WiringType {
    wiring: Wiring,
    by_switches: bool,
}

impl WiringType {
    /// The wiring that the setting chose.
    pub const fn by_setting(wiring: Wiring) -> Self {
        Self {
            wiring,
            by_switches: false,
        }
    }

    /// The wiring that the DIP switches chose; `None` for single-phase, which they cannot.
    pub const fn by_switches(wiring: Wiring) -> Option<Self> {
        match wiring {
            Wiring::SinglePhaseTwoWire | Wiring::SinglePhaseThreeWire => None,
            _ => Some(Self {
                wiring,
                by_switches: true,
            }),
        }
    }

    /// The wiring.
    pub const fn wiring(self) -> Wiring {
        self.wiring
    }

    /// Whether the DIP switches override the setting.
    pub const fn is_by_switches(self) -> bool {
        self.by_switches
    }
}

impl Scalar for WiringType {
    const DATA_TYPE: DataType = DataType::Unsigned16;

    fn to_raw(self) -> u64 {
        self.wiring as u64 + if self.by_switches { 11 } else { 8 }
    }

    fn from_raw(raw: u64) -> Option<Self> {
        match raw & 0xFFFF {
            code @ 9..=13 => Wiring::from_raw(code - 8).map(Self::by_setting),
            code @ 14..=16 => Wiring::from_raw(code - 11).and_then(Self::by_switches),
            _ => None,
        }
    }
}

/// The meter's code, 9 to 16.
impl From<WiringType> for u16 {
    fn from(kind: WiringType) -> Self {
        kind.to_raw() as Self
    }
}

impl TryFrom<u16> for WiringType {
    type Error = canopen_proto::value::ValueError;

    fn try_from(code: u16) -> Result<Self, Self::Error> {
        Self::from_raw(code.into()).ok_or(Self::Error::OutOfRange(Self::DATA_TYPE))
    }
}

/// One of the two relays.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Relay {
    /// DO0.
    Do0,
    /// DO1.
    Do1,
}

/// Which relays are on. By default none is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Relays {
    do0: bool,
    do1: bool,
}

impl Relays {
    /// The states of DO0 and DO1.
    pub const fn new(do0: bool, do1: bool) -> Self {
        Self { do0, do1 }
    }

    /// Whether `relay` is on, which closes its contact.
    pub const fn is_on(self, relay: Relay) -> bool {
        match relay {
            Relay::Do0 => self.do0,
            Relay::Do1 => self.do1,
        }
    }

    /// The same, with `relay` switched.
    #[must_use]
    pub const fn with(self, relay: Relay, on: bool) -> Self {
        match relay {
            Relay::Do0 => Self::new(on, self.do1),
            Relay::Do1 => Self::new(self.do0, on),
        }
    }
}

/// Bits 0 and 1. The others have no relay, and are ignored.
impl Scalar for Relays {
    const DATA_TYPE: DataType = DataType::Unsigned8;

    fn to_raw(self) -> u64 {
        u64::from(self.do0) | u64::from(self.do1) << 1
    }

    fn from_raw(raw: u64) -> Option<Self> {
        Some(Self::new(raw & 1 != 0, raw & 2 != 0))
    }
}

macro_rules! settings {
    ($($(#[$doc:meta])* $name:ident,)*) => {
        /// One setting with its value. Each value's type converts into this.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        #[cfg_attr(feature = "defmt", derive(defmt::Format))]
        #[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
        #[non_exhaustive]
        pub enum Setting {
            $($(#[$doc])* $name($name),)*
        }

        $(impl From<$name> for Setting {
            fn from(value: $name) -> Self {
                Self::$name(value)
            }
        })*
    };
}

settings! {
    /// On every model.
    PtRatio,
    /// On every model.
    CtRatio,
    /// On every model.
    MainsFrequency,
    /// On the PM-3133 alone.
    Wiring,
    /// On the PM-3133 alone.
    Accumulation,
    /// On the PM-3133 alone.
    HarmonicPhase,
    /// On the PM-3133 alone.
    DisplayedVoltage,
}

impl Setting {
    /// The number that `model` holds for it, if it has the setting and can hold the value.
    pub(crate) fn raw(self, model: Model) -> Option<u16> {
        match self {
            Self::PtRatio(ratio) => ratio.raw(model),
            Self::CtRatio(ratio) => Some(ratio.get()),
            Self::MainsFrequency(code) => Some(code as u16),
            _ if model != Model::Pm3133 => None,
            Self::Wiring(code) => Some(code as u16),
            Self::Accumulation(code) => Some(code as u16),
            Self::HarmonicPhase(code) => Some(code as u16),
            Self::DisplayedVoltage(code) => Some(code as u16),
        }
    }
}

/// All of a meter's settings. Those that a PM-311x lacks are `None`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Settings {
    /// The potential transformer.
    pub pt_ratio: PtRatio,
    /// The current transformer.
    pub ct_ratio: CtRatio,
    /// The mains frequency to expect.
    pub mains_frequency: MainsFrequency,
    /// The wiring mode.
    pub wiring: Option<Wiring>,
    /// How energy accumulates.
    pub accumulation: Option<Accumulation>,
    /// The phase whose distortion is measured.
    pub harmonic_phase: Option<HarmonicPhase>,
    /// Which voltage is reported.
    pub displayed_voltage: Option<DisplayedVoltage>,
}

impl Settings {
    /// Each setting that is present.
    pub fn iter(&self) -> impl Iterator<Item = Setting> + use<> {
        let all: [Option<Setting>; 7] = [
            Some(self.pt_ratio.into()),
            Some(self.ct_ratio.into()),
            Some(self.mains_frequency.into()),
            self.wiring.map(Setting::from),
            self.accumulation.map(Setting::from),
            self.harmonic_phase.map(Setting::from),
            self.displayed_voltage.map(Setting::from),
        ];
        all.into_iter().flatten()
    }
}

/// A PM-3133's system information.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Information {
    /// The wiring in use.
    pub wiring_type: WiringType,
    /// The order of the phases, which the meter knows only with [`Wiring::FourWire`].
    pub phase_sequence: Option<PhaseSequence>,
    /// The model type.
    pub nominal_frequency: NominalFrequency,
}

impl Information {
    /// The information of a meter. `phase_sequence` is dropped unless it has four wires.
    pub fn new(
        wiring_type: WiringType,
        phase_sequence: Option<PhaseSequence>,
        nominal_frequency: NominalFrequency,
    ) -> Self {
        Self {
            wiring_type,
            phase_sequence: phase_sequence.filter(|_| wiring_type.wiring == Wiring::FourWire),
            nominal_frequency,
        }
    }
}
