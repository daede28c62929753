//! The names of a drive's error codes.

use core::fmt;

use canopen_proto::emcy::ErrorCode;

/// An error code as a drive means it. Displays as `8611h (following error)`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Fault(ErrorCode);

impl Fault {
    /// The fault of this code, from 603Fh or an emergency.
    pub const fn new(code: ErrorCode) -> Self {
        Self(code)
    }

    /// The code.
    pub const fn code(self) -> ErrorCode {
        self.0
    }

    /// The name that CiA 402 or CiA 301 gives the code, or else its group.
    pub fn name(self) -> Option<&'static str> {
        let code = self.0;
        (drive_name(code.raw()).or(code.name()))
            .or_else(|| drive_name(code.raw() & 0xFFF0))
            .or_else(|| drive_name(code.raw() & 0xFF00))
            .or_else(|| code.class()?.name())
    }
}

const fn drive_name(code: u16) -> Option<&'static str> {
    Some(match code {
        0x2220 => "continuous overcurrent inside the drive",
        0x2230 => "short circuit or earth leakage inside the drive",
        0x2310 => "continuous overcurrent",
        0x2320 => "short circuit or earth leakage",
        0x2330 => "earth leakage",
        0x2340 => "short circuit",
        0x2350 => "overload",
        0x3110 => "mains overvoltage",
        0x3120 => "mains undervoltage",
        0x3130 => "phase failure",
        0x3210 => "DC link overvoltage",
        0x3220 => "DC link undervoltage",
        0x4110 => "ambient overtemperature",
        0x4210 => "device overtemperature",
        0x4310 => "drive overtemperature",
        0x5100 => "supply",
        0x5400 => "power section",
        0x5500 => "data storage",
        0x6010 => "watchdog reset",
        0x6310 => "loss of parameters",
        0x6320 => "parameter error",
        0x7110 => "brake chopper",
        0x7120 => "motor",
        0x7121 => "motor blocked",
        0x7122 => "motor or commutation error",
        0x7300 => "sensor",
        0x7303 => "resolver 1",
        0x7305 => "incremental sensor 1",
        0x7310 => "speed sensor",
        0x7320 => "position sensor",
        0x7500 => "communication module",
        0x8300 => "torque control",
        0x8311 => "excess torque",
        0x8400 => "velocity control",
        0x8500 => "position control",
        0x8600 => "positioning",
        0x8611 => "following error",
        0x8612 => "reference limit",
        0x8613 => "homing error",
        0x8700 => "synchronisation",
        _ => return None,
    })
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = self.name().unwrap_or("unknown");
        write!(f, "{:04X}h ({name})", self.0.raw())
    }
}
