//! The bit-timing table of CiA 305.

use core::{fmt, str::FromStr};

use crate::ParseError;

/// An entry of the standard bit-timing table, table 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum BitRate {
    /// 1 Mbit/s.
    Kbit1000 = 0,
    /// 800 kbit/s.
    Kbit800 = 1,
    /// 500 kbit/s.
    Kbit500 = 2,
    /// 250 kbit/s.
    Kbit250 = 3,
    /// 125 kbit/s.
    Kbit125 = 4,
    /// 100 kbit/s. CiA 305 reserves index 5, and many devices use it for this rate.
    Kbit100 = 5,
    /// 50 kbit/s.
    Kbit50 = 6,
    /// 20 kbit/s.
    Kbit20 = 7,
    /// 10 kbit/s.
    Kbit10 = 8,
    /// The device detects the rate.
    Auto = 9,
}

impl BitRate {
    /// The entry at `index`.
    pub const fn from_index(index: u8) -> Option<Self> {
        Some(match index {
            0 => Self::Kbit1000,
            1 => Self::Kbit800,
            2 => Self::Kbit500,
            3 => Self::Kbit250,
            4 => Self::Kbit125,
            5 => Self::Kbit100,
            6 => Self::Kbit50,
            7 => Self::Kbit20,
            8 => Self::Kbit10,
            9 => Self::Auto,
            _ => return None,
        })
    }

    /// The position in the table.
    pub const fn index(self) -> u8 {
        self as u8
    }

    /// The entry for exactly this rate.
    pub fn from_bits_per_second(rate: u32) -> Option<Self> {
        (0..9)
            .filter_map(Self::from_index)
            .find(|entry| entry.bits_per_second() == Some(rate))
    }

    /// The rate; `None` for [`Auto`](Self::Auto).
    pub const fn bits_per_second(self) -> Option<u32> {
        Some(match self {
            Self::Kbit1000 => 1_000_000,
            Self::Kbit800 => 800_000,
            Self::Kbit500 => 500_000,
            Self::Kbit250 => 250_000,
            Self::Kbit125 => 125_000,
            Self::Kbit100 => 100_000,
            Self::Kbit50 => 50_000,
            Self::Kbit20 => 20_000,
            Self::Kbit10 => 10_000,
            Self::Auto => return None,
        })
    }
}

/// Parses a fixed rate in any letter case: `250000`, `250k`, `1M`, or `250 kbit/s` as displayed.
impl FromStr for BitRate {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        const UNITS: [(&str, u32); 5] = [
            ("", 1),
            ("k", 1000),
            ("kbit/s", 1000),
            ("m", 1_000_000),
            ("mbit/s", 1_000_000),
        ];
        let unit: &str = text.trim_start_matches(|character: char| character.is_ascii_digit());
        let number: Option<u32> = text
            .strip_suffix(unit)
            .and_then(|digits| digits.parse().ok());
        let scale = UNITS
            .into_iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(unit.trim_start()));
        let rate: Option<u32> = number
            .zip(scale)
            .and_then(|(number, (_, scale))| number.checked_mul(scale));
        rate.and_then(Self::from_bits_per_second)
            .ok_or(ParseError::BitRate)
    }
}

impl fmt::Display for BitRate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.bits_per_second() {
            Some(rate) => write!(f, "{} kbit/s", rate / 1000),
            None => f.write_str("automatic"),
        }
    }
}
