//! The PM-3133's Modbus register map, to and from the types that CANopen uses.
//!
//! The feature `modbus-client` adds a `Client`. With another Modbus stack, read a [`Span`] and decode
//! it, or encode a value and write it. Addresses are those on the wire, counted from zero.
//!
//! ```
//! use canopen_device_pm3133::modbus::{self, Block};
//! use canopen_device_pm3133::{Measurand, Wiring};
//!
//! assert_eq!((Block::Distortion.span().address, Block::Distortion.span().count), (0x116A, 4));
//! let readings = Block::Distortion.decode(&[0x0000, 0x3FC0, 0x0000, 0x40D0])?;
//! assert_eq!(readings.get(Measurand::CURRENT_THD), Some(6.5));
//!
//! assert_eq!(modbus::encode_setting(Wiring::ThreeWireTwoCt)?, (0x100A, 3));
//! # Ok::<(), modbus::Error>(())
//! ```

#[cfg(feature = "modbus-client")]
mod client;
#[cfg(feature = "modbus-client")]
mod port;
mod values;

use canopen_od::Scalar;
#[cfg(feature = "modbus-client")]
pub use client::{Client, ClientError};
#[cfg(feature = "modbus-client")]
pub use port::Endpoint;
pub use values::Block;

use crate::{
    CtRatio, Information, Irreversible, Measurand, Model, PhaseSequence, PtRatio, Relay, Relays,
    Setting, Settings, Unsupported, dictionary::COMMAND,
};

/// Why registers could not be decoded or encoded.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Error {
    /// There are more or fewer registers or coils than the span has.
    #[error("expected {expected} registers or coils, found {found}")]
    Length {
        /// The span's count.
        expected: usize,
        /// The number given.
        found: usize,
    },
    /// A register holds a number that the manual does not list.
    #[error("register {address:04X}h cannot be {value}")]
    Value {
        /// The register.
        address: u16,
        /// Its content.
        value: u16,
    },
    /// The register is no setting.
    #[error("register {0:04X}h is not a setting")]
    NotASetting(u16),
    /// The register map is the PM-3133's alone.
    #[error("the register map is not that of a {0}")]
    WrongModel(Model),
    /// The readings lack a value of the block.
    #[error("there is no value for {0}")]
    Missing(Measurand),
    /// The value does not fit its integer register.
    #[error("the value of {0} does not fit its register")]
    OutOfRange(Measurand),
    /// The PM-3133 cannot hold the setting.
    #[error(transparent)]
    Unsupported(#[from] Unsupported),
}

/// Consecutive registers or coils, for one request.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Span {
    /// The first.
    pub address: u16,
    /// How many.
    pub count: u16,
}

const fn span(address: u16, count: u16) -> Span {
    Span { address, count }
}

const PT_RATIO: u16 = 0x1003;
const CT_RATIO: u16 = 0x1004;
const WIRING: u16 = 0x100A;
const CLEAR_ENERGY: u16 = 0x100B;
const FACTORY_RESET: u16 = 0x100C;
const MAINS_FREQUENCY: u16 = 0x100D;
const ACCUMULATION: u16 = 0x1010;
const HARMONIC_PHASE: u16 = 0x1011;
const DISPLAYED_VOLTAGE: u16 = 0x1012;
const WIRING_TYPE: u16 = 0x0200;
const MODEL_NAME: u16 = 0x0202;
const MODEL_TYPE: u16 = 0x0203;
const FIRMWARE: u16 = 0x0204;

/// The coils of the relays.
pub const RELAYS: Span = span(0x1000, 2);
/// The coils of the relays' power-on state.
pub const POWER_ON_RELAYS: Span = span(0x1010, 2);
/// The holding registers of the settings. What lies between is undocumented or write-only.
pub const SETTINGS: [Span; 4] = [
    span(PT_RATIO, 2),
    span(WIRING, 1),
    span(MAINS_FREQUENCY, 1),
    span(ACCUMULATION, 3),
];
/// The input registers of the system information.
pub const INFORMATION: Span = span(WIRING_TYPE, 5);

fn exactly<T: Copy, const N: usize>(items: &[T]) -> Result<[T; N], Error> {
    items.try_into().or(Err(Error::Length {
        expected: N,
        found: items.len(),
    }))
}

/// Every bit of a register counts, even where CANopen has the code in eight.
fn code<T: Scalar>(address: u16, value: u16) -> Result<T, Error> {
    T::from_raw(value.into())
        .filter(|code| code.to_raw() == u64::from(value))
        .ok_or(Error::Value { address, value })
}

fn ratio<T>(address: u16, value: u16, check: fn(u16) -> Option<T>) -> Result<T, Error> {
    check(value).ok_or(Error::Value { address, value })
}

fn pt_ratio(value: u16) -> Result<PtRatio, Error> {
    ratio(PT_RATIO, value, |raw| PtRatio::from_raw(Model::Pm3133, raw))
}

/// The coils of [`RELAYS`] or [`POWER_ON_RELAYS`].
pub fn decode_relays(coils: &[bool]) -> Result<Relays, Error> {
    exactly(coils).map(|[do0, do1]| Relays::new(do0, do1))
}

/// The coils for [`RELAYS`] or [`POWER_ON_RELAYS`].
pub const fn encode_relays(relays: Relays) -> [bool; 2] {
    [relays.is_on(Relay::Do0), relays.is_on(Relay::Do1)]
}

/// The registers of all [`SETTINGS`], one span after the other.
pub fn decode_settings(registers: &[u16]) -> Result<Settings, Error> {
    let [pt, ct, wiring, mains, accumulation, phase, voltage] = exactly(registers)?;
    Ok(Settings {
        pt_ratio: pt_ratio(pt)?,
        ct_ratio: ratio(CT_RATIO, ct, CtRatio::new)?,
        mains_frequency: code(MAINS_FREQUENCY, mains)?,
        wiring: Some(code(WIRING, wiring)?),
        accumulation: Some(code(ACCUMULATION, accumulation)?),
        harmonic_phase: Some(code(HARMONIC_PHASE, phase)?),
        displayed_voltage: Some(code(DISPLAYED_VOLTAGE, voltage)?),
    })
}

/// The setting that a holding register holds.
pub fn decode_setting(address: u16, value: u16) -> Result<Setting, Error> {
    match address {
        PT_RATIO => pt_ratio(value).map(Setting::PtRatio),
        CT_RATIO => ratio(address, value, CtRatio::new).map(Setting::CtRatio),
        WIRING => code(address, value).map(Setting::Wiring),
        MAINS_FREQUENCY => code(address, value).map(Setting::MainsFrequency),
        ACCUMULATION => code(address, value).map(Setting::Accumulation),
        HARMONIC_PHASE => code(address, value).map(Setting::HarmonicPhase),
        DISPLAYED_VOLTAGE => code(address, value).map(Setting::DisplayedVoltage),
        _ => Err(Error::NotASetting(address)),
    }
}

/// The address of a setting's holding register, and the value to write there.
pub fn encode_setting(setting: impl Into<Setting>) -> Result<(u16, u16), Error> {
    let setting: Setting = setting.into();
    let address: u16 = match setting {
        Setting::PtRatio(_) => PT_RATIO,
        Setting::CtRatio(_) => CT_RATIO,
        Setting::Wiring(_) => WIRING,
        Setting::MainsFrequency(_) => MAINS_FREQUENCY,
        Setting::Accumulation(_) => ACCUMULATION,
        Setting::HarmonicPhase(_) => HARMONIC_PHASE,
        Setting::DisplayedVoltage(_) => DISPLAYED_VOLTAGE,
    };
    let value: Option<u16> = setting.raw(Model::Pm3133);
    Ok((
        address,
        value.ok_or(Unsupported::Setting(Model::Pm3133, setting))?,
    ))
}

/// The [`INFORMATION`] registers of a PM-3133. The commands that destroy data start here, so that
/// the model has been seen first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Identification {
    information: Information,
    firmware: (u8, u8),
}

impl Identification {
    /// For a server to [`encode`](Self::encode). `None` if a part of the version is above 99.
    pub const fn new(information: Information, firmware_version: (u8, u8)) -> Option<Self> {
        match firmware_version {
            firmware @ (..=99, ..=99) => Some(Self {
                information,
                firmware,
            }),
            _ => None,
        }
    }

    /// Reads the registers. Any model name but 3133 is an error.
    pub fn decode(registers: &[u16]) -> Result<Self, Error> {
        let [wiring_type, sequence, name, model_type, version] = exactly(registers)?;
        let invalid = |address: u16, value: u16| Error::Value { address, value };
        if name != 3133 {
            return Err(invalid(MODEL_NAME, name));
        }
        let digits: [u8; 4] = [12, 8, 4, 0].map(|shift: u8| (version >> shift & 0xF) as u8);
        let [a @ ..=9, b @ ..=9, c @ ..=9, d @ ..=9] = digits else {
            return Err(invalid(FIRMWARE, version));
        };
        Ok(Self {
            information: Information::new(
                code(WIRING_TYPE, wiring_type)?,
                PhaseSequence::from_raw(sequence.into()),
                code(MODEL_TYPE, model_type)?,
            ),
            firmware: (10 * a + b, 10 * c + d),
        })
    }

    /// The registers. An unknown phase sequence goes as 0.
    pub fn encode(self) -> [u16; 5] {
        let bcd = |number: u8| (number / 10 % 10) << 4 | (number % 10);
        [
            self.information.wiring_type.into(),
            (self.information.phase_sequence).map_or(0, |sequence| sequence as u16),
            3133,
            self.information.nominal_frequency as u16,
            u16::from_be_bytes([bcd(self.firmware.0), bcd(self.firmware.1)]),
        ]
    }

    /// What CANopen reports too.
    pub const fn information(self) -> Information {
        self.information
    }

    /// The numbers before and after the point: `(1, 7)` for 1.07.
    pub const fn firmware_version(self) -> (u8, u8) {
        self.firmware
    }

    /// The holding register and the value that set every energy counter to zero.
    pub const fn clear_energy(self, consent: Irreversible) -> Result<(u16, u16), Error> {
        command(CLEAR_ENERGY, consent)
    }

    /// The holding register and the value that give the settings their factory values.
    pub const fn factory_reset(self, consent: Irreversible) -> Result<(u16, u16), Error> {
        command(FACTORY_RESET, consent)
    }
}

const fn command(address: u16, consent: Irreversible) -> Result<(u16, u16), Error> {
    match consent.0 {
        Model::Pm3133 => Ok((address, COMMAND as u16)),
        other => Err(Error::WrongModel(other)),
    }
}
