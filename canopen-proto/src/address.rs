//! The place of a value in an object dictionary.

use core::{cmp::Ordering, fmt, str::FromStr};

use crate::{ParseError, payload::hex_digit};

/// An index and a sub-index. Displays as `1018h:01`.
///
/// Parses `1018:01`, `0x1018:1`, `1018h` and `1018sub1`, always as hex and in any letter case.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(from = "(u16, u8)", into = "(u16, u8)"))]
#[doc(alias = "multiplexer")]
pub struct Address {
    /// As in bytes 1 to 3 of a payload, so that codecs move it as one word.
    placed: u32,
}

impl Address {
    /// The address `index:sub`.
    #[inline]
    pub const fn new(index: u16, sub: u8) -> Self {
        Self {
            placed: (index as u32) << 8 | (sub as u32) << 24,
        }
    }

    /// The object's index.
    #[inline]
    pub const fn index(self) -> u16 {
        (self.placed >> 8) as u16
    }

    /// The sub-index within the object.
    #[inline]
    pub const fn sub(self) -> u8 {
        (self.placed >> 24) as u8
    }

    /// Reads bytes 1 to 3 of an SDO or MPDO payload.
    #[inline]
    pub(crate) const fn from_payload(word: u64) -> Self {
        Self {
            placed: word as u32 & !0xFF,
        }
    }

    /// Bytes 1 to 3 of an SDO or MPDO payload.
    #[inline]
    pub(crate) const fn to_payload(self) -> u64 {
        self.placed as u64
    }
}

impl From<(u16, u8)> for Address {
    fn from((index, sub): (u16, u8)) -> Self {
        Self::new(index, sub)
    }
}

impl From<Address> for (u16, u8) {
    fn from(address: Address) -> Self {
        (address.index(), address.sub())
    }
}

/// By index, then sub-index.
impl Ord for Address {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        (self.index(), self.sub()).cmp(&(other.index(), other.sub()))
    }
}

impl PartialOrd for Address {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

#[cfg(feature = "defmt")]
impl defmt::Format for Address {
    fn format(&self, f: defmt::Formatter<'_>) {
        defmt::write!(f, "{=u16:04X}h:{=u8:02X}", self.index(), self.sub());
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let pair = |byte: u8| [hex_digit(byte >> 4), hex_digit(byte)];
        let [high, low] = self.index().to_be_bytes();
        let text: [[u8; 2]; 4] = [pair(high), pair(low), *b"h:", pair(self.sub())];
        f.write_str(str::from_utf8(text.as_flattened()).unwrap_or_default())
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
