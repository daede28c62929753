//! Why a transfer ended early.

use core::fmt;

/// An SDO abort code. Codes without a name keep their value.
///
/// Displays as `read-only (abort 06010002h)`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct AbortCode(u32);

named_codes! {
    AbortCode: u32, "{:08X}h";
    TOGGLE = 0x0503_0000, "toggle bit not alternated";
    TIMEOUT = 0x0504_0000, "SDO timed out";
    UNKNOWN_COMMAND = 0x0504_0001, "unknown or unexpected command";
    BLOCK_SIZE = 0x0504_0002, "invalid block size";
    SEQUENCE = 0x0504_0003, "invalid sequence number";
    CRC = 0x0504_0004, "CRC mismatch";
    OUT_OF_MEMORY = 0x0504_0005, "out of memory";
    UNSUPPORTED_ACCESS = 0x0601_0000, "unsupported access";
    WRITE_ONLY = 0x0601_0001, "write-only";
    READ_ONLY = 0x0601_0002, "read-only";
    NO_OBJECT = 0x0602_0000, "no such object";
    NOT_MAPPABLE = 0x0604_0041, "object cannot be mapped to the PDO";
    PDO_TOO_LONG = 0x0604_0042, "mapping exceeds the PDO's length";
    INCOMPATIBLE_PARAMETER = 0x0604_0043, "incompatible parameter";
    INTERNAL_INCOMPATIBILITY = 0x0604_0047, "incompatibility within the device";
    HARDWARE = 0x0606_0000, "hardware error";
    LENGTH_MISMATCH = 0x0607_0010, "wrong length for the data type";
    TOO_LONG = 0x0607_0012, "data too long";
    TOO_SHORT = 0x0607_0013, "data too short";
    NO_SUB_INDEX = 0x0609_0011, "no such sub-index";
    INVALID_VALUE = 0x0609_0030, "invalid value";
    TOO_HIGH = 0x0609_0031, "value too high";
    TOO_LOW = 0x0609_0032, "value too low";
    MAX_BELOW_MIN = 0x0609_0036, "maximum is below minimum";
    NO_SDO_CONNECTION = 0x060A_0023, "no SDO connection available";
    GENERAL = 0x0800_0000, "general error";
    APPLICATION = 0x0800_0020, "the application cannot take or store the data";
    LOCAL_CONTROL = 0x0800_0021, "refused under local control";
    DEVICE_STATE = 0x0800_0022, "refused in the present device state";
    NO_DICTIONARY = 0x0800_0023, "no object dictionary";
    NO_DATA = 0x0800_0024, "no data available";
}

impl fmt::Display for AbortCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} (abort {:08X}h)",
            self.name().unwrap_or("unknown cause"),
            self.0
        )
    }
}

impl core::error::Error for AbortCode {}
