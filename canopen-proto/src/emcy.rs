//! Emergency messages, their error codes and the error register.

use core::fmt;

use crate::{
    DecodeError,
    payload::{Hex, head},
};

/// The payload of an emergency message.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Emcy {
    /// What happened.
    pub code: ErrorCode,
    /// The sender's 1001h.
    pub register: ErrorRegister,
    /// Bytes whose meaning the manufacturer defines.
    pub data: [u8; 5],
}

impl Emcy {
    /// An emergency of these parts.
    #[inline(always)]
    pub const fn new(code: ErrorCode, register: ErrorRegister, data: [u8; 5]) -> Self {
        Self {
            code,
            register,
            data,
        }
    }

    /// Reads a payload of eight bytes.
    #[inline]
    pub fn decode(data: &[u8]) -> Result<Self, DecodeError> {
        head(data).map(Self::from_array)
    }

    /// For `canopen-stack`: as `decode`, for a payload that is whole.
    #[doc(hidden)]
    #[inline(always)]
    pub const fn from_array([low, high, register, data @ ..]: [u8; 8]) -> Self {
        Self::new(
            ErrorCode(u16::from_le_bytes([low, high])),
            ErrorRegister::from_bits_retain(register),
            data,
        )
    }

    /// The payload.
    #[inline(always)]
    pub const fn encode(self) -> [u8; 8] {
        let ([low, high], [a, b, c, d, e]) = (self.code.0.to_le_bytes(), self.data);
        [low, high, self.register.bits(), a, b, c, d, e]
    }
}

impl fmt::Display for Emcy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}, register {} [{}]",
            self.code,
            self.register,
            Hex(&self.data)
        )
    }
}

bitflags::bitflags! {
    /// Object 1001h: the kinds of error that a node has at present.
    #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
    #[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
    pub struct ErrorRegister: u8 {
        /// Any error.
        const GENERIC = 0x01;
        /// Current.
        const CURRENT = 0x02;
        /// Voltage.
        const VOLTAGE = 0x04;
        /// Temperature.
        const TEMPERATURE = 0x08;
        /// Overrun, error state, or a lost peer.
        const COMMUNICATION = 0x10;
        /// Defined by the device profile.
        const PROFILE = 0x20;
        /// Defined by the manufacturer.
        const MANUFACTURER = 0x80;
    }
}

impl fmt::Display for ErrorRegister {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_empty() {
            f.write_str("clear")
        } else {
            bitflags::parser::to_writer(self, f)
        }
    }
}

#[cfg(feature = "defmt")]
impl defmt::Format for ErrorRegister {
    fn format(&self, f: defmt::Formatter<'_>) {
        defmt::write!(f, "ErrorRegister({=u8:#04x})", self.bits());
    }
}

/// An emergency error code. Codes without a name keep their value.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct ErrorCode(u16);

named_codes! {
    ErrorCode: u16, "{:04X}h";
    RESET = 0x0000, "error reset";
    GENERIC = 0x1000, "generic error";
    CURRENT = 0x2000, "current";
    INPUT_CURRENT = 0x2100, "input current";
    INTERNAL_CURRENT = 0x2200, "internal current";
    OUTPUT_CURRENT = 0x2300, "output current";
    VOLTAGE = 0x3000, "voltage";
    MAINS_VOLTAGE = 0x3100, "mains voltage";
    INTERNAL_VOLTAGE = 0x3200, "internal voltage";
    OUTPUT_VOLTAGE = 0x3300, "output voltage";
    TEMPERATURE = 0x4000, "temperature";
    AMBIENT_TEMPERATURE = 0x4100, "ambient temperature";
    DEVICE_TEMPERATURE = 0x4200, "device temperature";
    HARDWARE = 0x5000, "device hardware";
    SOFTWARE = 0x6000, "device software";
    INTERNAL_SOFTWARE = 0x6100, "internal software";
    USER_SOFTWARE = 0x6200, "user software";
    DATA_SET = 0x6300, "data set";
    ADDITIONAL_MODULES = 0x7000, "additional modules";
    MONITORING = 0x8000, "monitoring";
    COMMUNICATION = 0x8100, "communication";
    CAN_OVERRUN = 0x8110, "CAN overrun";
    ERROR_PASSIVE = 0x8120, "CAN error passive";
    HEARTBEAT = 0x8130, "heartbeat or life guard error";
    BUS_OFF_RECOVERED = 0x8140, "recovered from bus-off";
    ID_COLLISION = 0x8150, "CAN identifier collision";
    PROTOCOL = 0x8200, "protocol error";
    PDO_TOO_SHORT = 0x8210, "PDO too short";
    PDO_TOO_LONG = 0x8220, "PDO too long";
    MPDO_DESTINATION = 0x8230, "MPDO destination missing";
    SYNC_LENGTH = 0x8240, "unexpected SYNC length";
    RPDO_TIMEOUT = 0x8250, "RPDO timeout";
    EXTERNAL = 0x9000, "external error";
    ADDITIONAL_FUNCTIONS = 0xF000, "additional functions";
    DEVICE_SPECIFIC = 0xFF00, "device specific";
}

impl ErrorCode {
    /// Whether the code ends an error: 00xxh.
    #[inline]
    pub const fn is_reset(self) -> bool {
        self.0 >> 8 == 0
    }

    /// The named class that the code falls in: [`DEVICE_TEMPERATURE`](Self::DEVICE_TEMPERATURE)
    /// for 4210h.
    pub fn class(self) -> Option<Self> {
        let broad = Self(self.0 & 0xF000);
        [Self(self.0 & 0xFF00), broad]
            .into_iter()
            .find(|class| class.name().is_some() && class.is_reset() == self.is_reset())
    }

    /// The bits of 1001h that an error with this code sets.
    pub const fn register(self) -> ErrorRegister {
        ErrorRegister::GENERIC.union(match self.0 >> 8 {
            0x00 => return ErrorRegister::empty(),
            0x20..=0x2F => ErrorRegister::CURRENT,
            0x30..=0x3F => ErrorRegister::VOLTAGE,
            0x40..=0x4F => ErrorRegister::TEMPERATURE,
            0x81 | 0x82 => ErrorRegister::COMMUNICATION,
            0xFF => ErrorRegister::MANUFACTURER,
            _ => ErrorRegister::empty(),
        })
    }
}

/// `4210h (device temperature)`: the code with its name, or else its class's.
impl fmt::Display for ErrorCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name: Option<&str> = self.name().or_else(|| self.class()?.name());
        write!(f, "{:04X}h ({})", self.0, name.unwrap_or("unknown"))
    }
}
