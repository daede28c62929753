//! The data types of CiA 309-3, and how their values are written.

use std::{
    fmt::{Display, LowerExp},
    num::FpCategory,
};

use base64::{
    Engine,
    prelude::{BASE64_STANDARD, BASE64_STANDARD_NO_PAD},
};
pub use canopen_proto::__word as little_endian;
use canopen_proto::value::{low_bits, sign_extend};

use super::{
    refusal::{Code, Refusal, expected},
    words::Words,
};

/// The most bytes of a value.
pub const MAX_VALUE: usize = 1 << 20;

/// The integers have their number of bits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Syntax {
    Boolean,
    Signed(u8),
    Unsigned(u8),
    /// Unsigned, and shown in hex.
    Pattern(u8),
    Real32,
    Real64,
    /// Days and milliseconds.
    Time,
    Text,
    Base64,
    HexPairs,
}

impl Syntax {
    pub fn parse(words: &mut Words<'_>) -> Result<Self, Refusal> {
        let name = words.keyword();
        let bits = (8..=64)
            .step_by(8)
            .find(|bits| name.get(1..) == Some(&bits.to_string()));
        Ok(match (name.as_bytes(), bits) {
            (b"b", _) => Self::Boolean,
            (b"r32", _) => Self::Real32,
            (b"r64", _) => Self::Real64,
            (b"t" | b"td", _) => Self::Time,
            (b"vs", _) => Self::Text,
            (b"os" | b"us" | b"d", _) => Self::Base64,
            (b"hex", _) => Self::HexPairs,
            ([b'i', ..], Some(bits)) => Self::Signed(bits),
            ([b'u', ..], Some(bits)) => Self::Unsigned(bits),
            ([b'x', ..], Some(bits)) => Self::Pattern(bits),
            _ => return Err(expected("a data type, such as u16, r32, vs or d")),
        })
    }

    /// `None` if values differ in length.
    pub fn bits(self) -> Option<u8> {
        match self {
            Self::Boolean => Some(1),
            Self::Signed(bits) | Self::Unsigned(bits) | Self::Pattern(bits) => Some(bits),
            Self::Real32 => Some(32),
            Self::Real64 => Some(64),
            Self::Time => Some(48),
            Self::Text | Self::Base64 | Self::HexPairs => None,
        }
    }

    /// Takes a value, and returns its bytes on the bus.
    pub fn read(self, words: &mut Words<'_>) -> Result<Vec<u8>, Refusal> {
        let bytes = match (self, self.bits()) {
            (_, Some(bits)) => {
                self.read_raw(words)?.to_le_bytes()[..bits.div_ceil(8).into()].to_vec()
            }
            (Self::Text, _) => words.text()?,
            (Self::Base64, _) => {
                let text = words.text()?;
                let bytes = BASE64_STANDARD
                    .decode(&text)
                    .or_else(|_| BASE64_STANDARD_NO_PAD.decode(&text));
                bytes.map_err(|_| expected("base64"))?
            }
            _ => hex_pairs(words).ok_or_else(|| expected("bytes in hex, of two digits each"))?,
        };
        if bytes.len() > MAX_VALUE {
            return Err(
                Code::OutOfMemory.because(format_args!("a value has at most {MAX_VALUE} bytes"))
            );
        }
        Ok(bytes)
    }

    /// Takes a value of a fixed length, and returns its bits.
    pub fn read_raw(self, words: &mut Words<'_>) -> Result<u64, Refusal> {
        let mut within = |bits: u8, least: i128| {
            let most = least + (1 << bits) - 1;
            let raw = |number| {
                (least..=most)
                    .contains(&number)
                    .then(|| low_bits(number as u64, bits))
            };
            words.one_of(&format!("a number from {least} to {most}"), raw)
        };
        match self {
            Self::Boolean => within(1, 0),
            Self::Signed(bits) => within(bits, -(1 << (bits - 1))),
            Self::Unsigned(bits) | Self::Pattern(bits) => within(bits, 0),
            Self::Time => Ok(within(16, 0)? << 32 | within(28, 0)?),
            _ => {
                let word = str::from_utf8(words.take()).unwrap_or_default();
                let real = match self {
                    Self::Real32 => {
                        (word.parse()).map(|real: f32| (real.to_bits().into(), real.classify()))
                    }
                    _ => (word.parse()).map(|real: f64| (real.to_bits(), real.classify())),
                };
                // A number that the type would turn into infinity or zero is none.
                let digits = word.split(['e', 'E']).next().unwrap_or_default();
                let real = real.ok().filter(|(_, category)| match category {
                    FpCategory::Infinite => word.contains(['i', 'I']),
                    FpCategory::Zero => !digits.contains(|digit| matches!(digit, '1'..='9')),
                    _ => true,
                });
                real.map(|(raw, _)| raw)
                    .ok_or_else(|| expected("a real that the type holds"))
            }
        }
    }

    /// Bytes of another length than the type's are shown in hex, as CANopenNode does.
    pub fn show(self, bytes: &[u8]) -> Vec<u8> {
        let text = match (self, self.bits()) {
            (Self::Text, _) => return quoted(bytes),
            (Self::Base64, _) => BASE64_STANDARD.encode(bytes),
            (_, Some(bits)) if bytes.len() == bits.div_ceil(8).into() => {
                self.show_raw(little_endian(bytes))
            }
            _ => {
                let pairs: String = bytes.iter().map(|byte| format!(" {byte:02X}")).collect();
                pairs.trim_start().into()
            }
        };
        text.into()
    }

    fn show_raw(self, raw: u64) -> String {
        match self {
            Self::Signed(bits) => sign_extend(raw, bits).to_string(),
            Self::Pattern(bits) => format!("0x{raw:0digits$X}", digits = usize::from(bits / 4)),
            Self::Real32 => real(f32::from_bits(raw as u32)),
            Self::Real64 => real(f64::from_bits(raw)),
            Self::Time => format!("{} {}", raw >> 32, low_bits(raw, 28)),
            _ => raw.to_string(),
        }
    }
}

/// With the fewest digits that give the same value back.
fn real(value: impl Display + LowerExp + Into<f64> + Copy) -> String {
    match value.into().abs() {
        0.0 | 1e-4..1e16 => value.to_string(),
        _ => format!("{value:e}").to_lowercase(),
    }
}

/// `01 A0` or `01A0`, up to the end of the line.
fn hex_pairs(words: &mut Words<'_>) -> Option<Vec<u8>> {
    let push = |byte: u8, &digit: &u8| Some(byte << 4 | char::from(digit).to_digit(16)? as u8);
    let mut bytes = Vec::new();
    while let word @ [_, ..] = words.take() {
        // `123` may be meant as `01 23`, `12 03` or `23 01`.
        if word.len() > 1 && word.len() % 2 == 1 {
            return None;
        }
        for pair in word.chunks(2) {
            bytes.push(pair.iter().try_fold(0, push)?);
        }
    }
    Some(bytes).filter(|bytes| !bytes.is_empty())
}

/// Up to its padding. A device's text must not end the line, and so pass for a reply.
fn quoted(bytes: &[u8]) -> Vec<u8> {
    let mut text = vec![b'"'];
    for &byte in bytes.iter().take_while(|&&byte| byte != 0) {
        match byte {
            b'"' => text.extend(b"\"\""),
            _ if byte != b'\t' && byte.is_ascii_control() => {
                text.extend(format!("\\x{byte:02X}").bytes())
            }
            _ => text.push(byte),
        }
    }
    text.push(b'"');
    text
}
