//! What the LSS manager sends, on 7E5h.

use core::fmt;

use super::{BitRate, IdentityField, UNCONFIGURED, payload};
use crate::{DecodeError, Frame, payload::Fields};

/// The LSS state of a device.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum Mode {
    /// It can be selected and identified.
    Waiting = 0,
    /// It can be configured and inquired.
    Configuration = 1,
}

/// The six steps of an identification, in the order that they are sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum IdentifyField {
    /// The vendor-ID.
    Vendor = 0,
    /// The product code.
    Product = 1,
    /// The lowest revision that answers.
    RevisionLow = 2,
    /// The highest revision that answers.
    RevisionHigh = 3,
    /// The lowest serial number that answers.
    SerialLow = 4,
    /// The highest serial number that answers.
    SerialHigh = 5,
}

impl IdentifyField {
    #[inline(always)]
    const fn nth(step: u8) -> Self {
        match step {
            0 => Self::Vendor,
            1 => Self::Product,
            2 => Self::RevisionLow,
            3 => Self::RevisionHigh,
            4 => Self::SerialLow,
            _ => Self::SerialHigh,
        }
    }
}

/// One question of a Fastscan, which finds an unconfigured device's identity bit by bit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Fastscan {
    value: u32,
    lowest_bit: u8,
    field: IdentityField,
    next: IdentityField,
}

impl Fastscan {
    /// Starts a scan. Every unconfigured device answers.
    pub const RESET: Self = Self {
        value: 0,
        lowest_bit: 0x80,
        field: IdentityField::Vendor,
        next: IdentityField::Vendor,
    };

    /// Asks whether `field` equals `value` from bit 31 down to `lowest_bit`; a device that matches
    /// down to bit 0 moves on to `next`. `None` if `lowest_bit` is above 31.
    pub const fn new(
        field: IdentityField,
        value: u32,
        lowest_bit: u8,
        next: IdentityField,
    ) -> Option<Self> {
        if lowest_bit < 32 {
            Some(Self {
                value,
                lowest_bit,
                field,
                next,
            })
        } else {
            None
        }
    }

    /// The lowest bit compared; `None` in a reset.
    pub const fn lowest_bit(self) -> Option<u8> {
        if self.lowest_bit < 32 {
            Some(self.lowest_bit)
        } else {
            None
        }
    }

    /// The number compared with.
    pub const fn value(self) -> u32 {
        self.value
    }

    /// The field compared.
    pub const fn field(self) -> IdentityField {
        self.field
    }

    /// The field that a matching device expects next.
    pub const fn next(self) -> IdentityField {
        self.next
    }

    #[inline(always)]
    fn decode(fields: Fields) -> Result<Self, DecodeError> {
        let [_, lowest_bit, field, next] = fields.number()?.to_le_bytes();
        if lowest_bit == Self::RESET.lowest_bit {
            return Ok(Self::RESET);
        }
        if field | next >= 4 {
            return Err(DecodeError::LssParameter(field.max(next)));
        }
        if lowest_bit >= 32 {
            return Err(DecodeError::LssParameter(lowest_bit));
        }
        Ok(Self {
            value: fields.parameter(4)?,
            lowest_bit,
            field: IdentityField::nth(field),
            next: IdentityField::nth(next),
        })
    }
}

/// A frame from the LSS manager.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Request {
    /// Switches every device. There is no reply.
    SwitchGlobal(Mode),
    /// One of four steps that switch the device with this identity to configuration.
    SwitchSelective(IdentityField, u32),
    /// Sets the pending node-ID: 1 to 127, or [`UNCONFIGURED`]. The device refuses others.
    ConfigureNodeId(u8),
    /// Sets the pending bit rate.
    ConfigureBitTiming {
        /// 0 for the table of [`BitRate`]; from 128 on, a manufacturer's.
        table: u8,
        /// The entry in that table.
        index: u8,
    },
    /// Has devices fall silent, switch to the pending bit rate, and stay silent as long again.
    ActivateBitTiming {
        /// Each of the two silences, in milliseconds.
        delay_ms: u16,
    },
    /// Stores the pending node-ID and bit rate.
    Store,
    /// Asks for one number of the identity.
    InquireIdentity(IdentityField),
    /// Asks for the active node-ID.
    InquireNodeId,
    /// One of six steps that ask whether any device lies in a range of identities.
    Identify(IdentifyField, u32),
    /// Asks whether any device lacks a node-ID.
    IdentifyUnconfigured,
    /// A step of a Fastscan.
    Fastscan(Fastscan),
}

impl Request {
    /// Reads a payload.
    pub fn decode(data: &[u8]) -> Result<Self, DecodeError> {
        Self::from_fields(Fields::new(data)?)
    }

    /// For `canopen-stack`: as `decode`, for a data frame, whose bytes need no gathering.
    #[doc(hidden)]
    #[inline(always)]
    pub fn from_frame(frame: &Frame) -> Result<Self, DecodeError> {
        Self::from_fields(Fields::of(frame)?)
    }

    #[inline(always)]
    fn from_fields(fields: Fields) -> Result<Self, DecodeError> {
        let command = fields.command();
        Ok(match command {
            0x04 => Self::SwitchGlobal(match fields.byte(1)? {
                0 => Mode::Waiting,
                1 => Mode::Configuration,
                mode => return Err(DecodeError::LssParameter(mode)),
            }),
            0x11 => Self::ConfigureNodeId(fields.byte(1)?),
            0x13 => Self::ConfigureBitTiming {
                index: fields.byte(2)?,
                table: fields.byte(1)?,
            },
            0x15 => Self::ActivateBitTiming {
                delay_ms: fields.parameter(2)? as u16,
            },
            0x17 => Self::Store,
            0x40..=0x43 => Self::SwitchSelective(IdentityField::nth(command), fields.parameter(4)?),
            0x46..=0x4B => Self::Identify(IdentifyField::nth(command - 0x46), fields.parameter(4)?),
            0x4C => Self::IdentifyUnconfigured,
            0x51 => Self::Fastscan(Fastscan::decode(fields)?),
            0x5A..=0x5D => Self::InquireIdentity(IdentityField::nth(command - 0x5A)),
            0x5E => Self::InquireNodeId,
            _ => return Err(DecodeError::UnknownCommand(command)),
        })
    }

    /// The payload.
    pub fn encode(self) -> [u8; 8] {
        match self {
            Self::SwitchGlobal(mode) => payload(0x04, mode as u64),
            Self::ConfigureNodeId(node) => payload(0x11, node.into()),
            Self::ConfigureBitTiming { table, index } => {
                payload(0x13, u16::from_le_bytes([table, index]).into())
            }
            Self::ActivateBitTiming { delay_ms } => payload(0x15, delay_ms.into()),
            Self::Store => payload(0x17, 0),
            Self::SwitchSelective(field, value) => payload(0x40 + field as u8, value.into()),
            Self::Identify(field, value) => payload(0x46 + field as u8, value.into()),
            Self::IdentifyUnconfigured => payload(0x4C, 0),
            Self::Fastscan(Fastscan {
                value,
                lowest_bit,
                field,
                next,
            }) => {
                let [a, b, c, d] = value.to_le_bytes();
                [0x51, a, b, c, d, lowest_bit, field as u8, next as u8]
            }
            Self::InquireIdentity(field) => payload(0x5A + field as u8, 0),
            Self::InquireNodeId => payload(0x5E, 0),
        }
    }
}

impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::SwitchGlobal(Mode::Waiting) => f.write_str("switch all to waiting"),
            Self::SwitchGlobal(Mode::Configuration) => f.write_str("switch all to configuration"),
            Self::SwitchSelective(field, value) => write!(f, "select {field} {value:08X}h"),
            Self::ConfigureNodeId(UNCONFIGURED) => f.write_str("clear node-ID"),
            Self::ConfigureNodeId(node) => write!(f, "set node-ID {node}"),
            Self::ConfigureBitTiming { table, index } => match BitRate::from_index(index) {
                Some(rate) if table == 0 => write!(f, "set bit rate {rate}"),
                _ => write!(f, "set bit timing {index} of table {table}"),
            },
            Self::ActivateBitTiming { delay_ms } => write!(f, "switch bit rate in {delay_ms} ms"),
            Self::Store => f.write_str("store"),
            Self::InquireIdentity(field) => write!(f, "inquire {field}"),
            Self::InquireNodeId => f.write_str("inquire node-ID"),
            Self::Identify(field, value) => {
                let field: &str = match field {
                    IdentifyField::Vendor => "vendor",
                    IdentifyField::Product => "product",
                    IdentifyField::RevisionLow => "revision from",
                    IdentifyField::RevisionHigh => "revision up to",
                    IdentifyField::SerialLow => "serial from",
                    IdentifyField::SerialHigh => "serial up to",
                };
                write!(f, "identify {field} {value:08X}h")
            }
            Self::IdentifyUnconfigured => f.write_str("identify unconfigured devices"),
            Self::Fastscan(Fastscan::RESET) => f.write_str("Fastscan reset"),
            Self::Fastscan(Fastscan {
                value,
                lowest_bit,
                field,
                next,
            }) => {
                write!(
                    f,
                    "Fastscan {field} {value:08X}h down to bit {lowest_bit}, next {next}"
                )
            }
        }
    }
}
