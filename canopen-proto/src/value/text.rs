//! The characters of a string as it came off the bus.

use core::fmt::{self, Write};

/// A VISIBLE_STRING or UNICODE_STRING, cut at its first zero unit.
///
/// `Display` gives the characters as they are, control characters included: escape them before
/// they reach a terminal.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Text<'a> {
    bytes: &'a [u8],
    utf16: bool,
}

impl<'a> Text<'a> {
    /// A VISIBLE_STRING. Devices go beyond ASCII, so it is read as UTF-8, or failing that Latin-1.
    pub fn visible(bytes: &'a [u8]) -> Self {
        Self {
            bytes: bytes.split(|&byte| byte == 0).next().unwrap_or(bytes),
            utf16: false,
        }
    }

    /// A UNICODE_STRING: little-endian UTF-16. Half a unit at the end reads as U+FFFD.
    pub fn unicode(bytes: &'a [u8]) -> Self {
        let zero: Option<usize> = bytes
            .as_chunks::<2>()
            .0
            .iter()
            .position(|unit| *unit == [0, 0]);
        Self {
            bytes: zero
                .and_then(|units| bytes.get(..2 * units))
                .unwrap_or(bytes),
            utf16: true,
        }
    }

    /// The bytes before the first zero unit.
    pub const fn as_bytes(self) -> &'a [u8] {
        self.bytes
    }

    /// The characters.
    pub fn chars(self) -> impl Iterator<Item = char> + 'a {
        let (utf8, latin1, utf16): (&str, &[u8], &[u8]) = match str::from_utf8(self.bytes) {
            _ if self.utf16 => ("", &[], self.bytes),
            Ok(text) => (text, &[], &[]),
            Err(_) => ("", self.bytes, &[]),
        };
        let (units, half) = utf16.as_chunks::<2>();
        let wide = char::decode_utf16(units.iter().map(|unit| u16::from_le_bytes(*unit)));
        (utf8.chars())
            .chain(latin1.iter().map(|&byte| char::from(byte)))
            .chain(wide.map(|unit| unit.unwrap_or(char::REPLACEMENT_CHARACTER)))
            .chain(half.iter().map(|_| char::REPLACEMENT_CHARACTER))
    }

    pub(super) const fn is_utf16(self) -> bool {
        self.utf16
    }
}

impl<'a> From<&'a str> for Text<'a> {
    fn from(text: &'a str) -> Self {
        Self::visible(text.as_bytes())
    }
}

impl fmt::Display for Text<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.chars()
            .try_for_each(|character| f.write_char(character))
    }
}
