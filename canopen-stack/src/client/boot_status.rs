//! The letters by which CiA 302 tells how a node's boot-up went.

use core::fmt;

use super::Error;

/// How a node's boot-up went wrong, or for `L` that none was needed. Displays as
/// `boot status C: wrong device type`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
#[repr(u8)]
pub enum BootStatus {
    /// A: the node is not among those to boot.
    NotListed = b'A',
    /// B: 1000h was not answered.
    NoAnswer = b'B',
    /// C: 1000h differs.
    DeviceType = b'C',
    /// D: 1018h:01 differs.
    Vendor = b'D',
    /// E: a node that may not be reset sent no heartbeat.
    NoStateByHeartbeat = b'E',
    /// F: a node that may not be reset did not answer node guarding.
    NoStateByGuarding = b'F',
    /// G: the software cannot be checked.
    SoftwareUnknown = b'G',
    /// H: the software differs, and is not updated.
    Software = b'H',
    /// J: a setting was not taken.
    Configuration = b'J',
    /// K: no heartbeat came once the node was configured.
    NoHeartbeat = b'K',
    /// L: the node was Operational, and is left running.
    WasOperational = b'L',
    /// M: 1018h:02 differs.
    Product = b'M',
    /// N: 1018h:03 differs.
    Revision = b'N',
    /// O: 1018h:04 differs.
    SerialNumber = b'O',
}

impl BootStatus {
    /// That of a boot-up which [failed](super::NetworkEvent::Failed) with this error.
    pub fn of<E>(error: &Error<E>) -> Self {
        let (address, differs) = match error {
            Error::Silent { status, .. } => return *status,
            Error::Mismatch { address, .. } => (*address, true),
            Error::Value { address, .. } => (*address, false),
            Error::Sdo(error) => (error.address, false),
            _ => return Self::Configuration,
        };
        match (address.index(), address.sub(), differs) {
            (0x1000, _, false) => Self::NoAnswer,
            (0x1000, _, true) => Self::DeviceType,
            (0x1018, 1, _) => Self::Vendor,
            (0x1018, 2, _) => Self::Product,
            (0x1018, 3, _) => Self::Revision,
            (0x1018, 4, _) => Self::SerialNumber,
            (0x1F56, _, false) => Self::SoftwareUnknown,
            (0x1F56, _, true) => Self::Software,
            _ => Self::Configuration,
        }
    }

    /// The letter, from `A` to `O`.
    pub const fn letter(self) -> char {
        self as u8 as char
    }
}

impl fmt::Display for BootStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let meaning = match self {
            Self::NotListed => "not among the nodes to boot",
            Self::NoAnswer => "no device type",
            Self::DeviceType => "wrong device type",
            Self::Vendor => "wrong vendor-ID",
            Self::NoStateByHeartbeat => "no heartbeat from a node that may not be reset",
            Self::NoStateByGuarding => "no guarding reply from a node that may not be reset",
            Self::SoftwareUnknown => "software unknown",
            Self::Software => "wrong software",
            Self::Configuration => "not configured",
            Self::NoHeartbeat => "no heartbeat",
            Self::WasOperational => "already operational",
            Self::Product => "wrong product code",
            Self::Revision => "wrong revision",
            Self::SerialNumber => "wrong serial number",
        };
        write!(f, "boot status {}: {meaning}", self.letter())
    }
}
