//! The place of a value in an object dictionary.

use core::{fmt, str::FromStr};

use crate::ParseError;

/// An index and a sub-index. Displays as `1018h:01`.
///
/// Parses `1018:01`, `0x1018:1`, `1018h` and `1018sub1`, always as hex and in any letter case.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[doc(alias = "multiplexer")]
pub struct Address {
    index: u16,
    sub: u8,
}

impl Address {
    /// The address `index:sub`.
    #[inline]
    pub const fn new(index: u16, sub: u8) -> Self {
        Self { index, sub }
    }

    /// The object's index.
    #[inline]
    pub const fn index(self) -> u16 {
        self.index
    }

    /// The sub-index within the object.
    #[inline]
    pub const fn sub(self) -> u8 {
        self.sub
    }

    /// Reads bytes 1 to 3 of an SDO or MPDO payload.
    #[inline]
    pub(crate) const fn from_payload(word: u64) -> Self {
        Self::new((word >> 8) as u16, (word >> 24) as u8)
    }

    /// Bytes 1 to 3 of an SDO or MPDO payload.
    #[inline]
    pub(crate) const fn to_payload(self) -> u64 {
        (self.index as u64) << 8 | (self.sub as u64) << 24
    }
}

impl From<(u16, u8)> for Address {
    fn from((index, sub): (u16, u8)) -> Self {
        Self::new(index, sub)
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04X}h:{:02X}", self.index, self.sub)
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for Address {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let (index, sub) = text
            .split_once(':')
            .or_else(|| split_at_sub(text))
            .unwrap_or((text, "0"));
        let sub: Option<u8> = hex(sub).and_then(|sub| sub.try_into().ok());
        hex(index)
            .zip(sub)
            .map(Self::from)
            .ok_or(ParseError::Address)
    }
}

fn split_at_sub(text: &str) -> Option<(&str, &str)> {
    let (index, rest) = text.split_at_checked(text.find(['s', 'S'])?)?;
    let (word, sub) = rest.split_at_checked(3)?;
    word.eq_ignore_ascii_case("sub").then_some((index, sub))
}

fn hex(text: &str) -> Option<u16> {
    let digits: &str = (text.strip_prefix("0x"))
        .or_else(|| text.strip_prefix("0X"))
        .or_else(|| text.strip_suffix(['h', 'H']))
        .unwrap_or(text);
    u16::from_str_radix(digits, 16)
        .ok()
        .filter(|_| !digits.starts_with('+'))
}
