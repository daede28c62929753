//! The pieces that every format's lines are made of.

use std::time::Duration;

use canopen_proto::Frame;
use embedded_can::{ExtendedId, Id, StandardId};

use super::{Content, FdFrame, LineError};

/// The bytes that each length code of CAN FD stands for.
pub(super) const FD_LENGTHS: [usize; 16] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 12, 16, 20, 24, 32, 48, 64];

/// What a line holds; `None` for a header, a comment or an event that is no frame.
pub(super) type Parsed<'a> = Result<Option<Line<'a>>, LineError>;

/// A record that still borrows its channel's name.
pub(super) struct Line<'a> {
    pub time: Option<Duration>,
    pub channel: &'a [u8],
    pub content: Content,
}

/// The words of a line. Past the end, every word is empty.
#[derive(Clone, Copy)]
pub(super) struct Words<'a>(&'a [u8]);

impl<'a> Words<'a> {
    pub fn new(line: &'a [u8]) -> Self {
        Self(line.trim_ascii())
    }

    #[inline]
    pub fn take(&mut self) -> &'a [u8] {
        let end: Option<usize> = find_low(self.0, b' ', u8::is_ascii_whitespace);
        let (word, rest) = self.0.split_at(end.unwrap_or(self.0.len()));
        self.0 = rest.trim_ascii_start();
        word
    }

    /// The word that follows `skipped` others, without taking any.
    pub fn peek(mut self, skipped: usize) -> &'a [u8] {
        for _ in 0..skipped {
            self.take();
        }
        self.take()
    }

    /// Takes the next word if it is one of `choices`.
    pub fn take_if(&mut self, choices: &[&str]) -> bool {
        let found: bool = is(self.peek(0), choices);
        if found {
            self.take();
        }
        found
    }

    pub fn rest(self) -> &'a [u8] {
        self.0
    }

    /// Takes `len` bytes, a word each.
    pub fn take_bytes(
        &mut self,
        len: usize,
        byte: impl Fn(&[u8]) -> Option<u8>,
    ) -> Result<Payload, LineError> {
        let mut payload = Payload::new();
        for found in 0..len {
            match self.take() {
                [] => return Err(byte_count(len, found)),
                word => payload.push(byte(word).ok_or(LineError::Data)?)?,
            }
        }
        Ok(payload)
    }

    /// Refuses hex pairs that follow the `announced` ones.
    pub fn expect_no_more_bytes(mut self, announced: usize) -> Result<(), LineError> {
        match std::iter::from_fn(|| hex_pair(self.take())).count() {
            0 => Ok(()),
            more => Err(byte_count(announced, announced + more)),
        }
    }
}

pub(super) fn byte_count(announced: usize, found: usize) -> LineError {
    LineError::ByteCount { announced, found }
}

/// Whether `word` is one of `choices`, in any letter case.
pub(super) fn is(word: &[u8], choices: &[&str]) -> bool {
    (choices.iter()).any(|choice| word.eq_ignore_ascii_case(choice.as_bytes()))
}

#[inline]
pub(super) fn split_once(text: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    let position: usize = find_low(text, separator, |&byte| byte == separator)?;
    Some((&text[..position], &text[position + 1..]))
}

/// The position of the first `wanted` byte, where none is above the ASCII character `highest`.
/// It passes eight higher bytes at a step.
#[inline]
pub(super) fn find_low(text: &[u8], highest: u8, wanted: impl Fn(&u8) -> bool) -> Option<usize> {
    const ONES: u64 = u64::MAX / 0xFF;
    let mut passed: usize = 0;
    for chunk in text.as_chunks::<8>().0 {
        let bytes = u64::from_le_bytes(*chunk);
        // The first byte that is low enough is the first to borrow, which sets its top bit.
        let low: u64 = bytes.wrapping_sub(ONES * u64::from(highest + 1)) & !bytes & (ONES << 7);
        passed += low.trailing_zeros() as usize / 8;
        if low != 0 {
            break;
        }
    }
    Some(passed + text[passed..].iter().position(wanted)?)
}

/// Each byte's value as a digit, or FFh.
const DIGITS: [u8; 256] = {
    let mut digits: [u8; 256] = [0xFF; 256];
    let mut byte: usize = 0;
    while byte < digits.len() {
        if let Some(digit) = (byte as u8 as char).to_digit(16) {
            digits[byte] = digit as u8;
        }
        byte += 1;
    }
    digits
};

/// Digits alone, in a radix of up to 16: no sign, no prefix.
#[inline]
pub(super) fn number<T: TryFrom<u64>>(digits: &[u8], radix: u32) -> Option<T> {
    let radix = u64::from(radix);
    let value =
        |digit: &u8| Some(DIGITS[usize::from(*digit)].into()).filter(|&value| value < radix);
    // Sixteen digits cannot overflow.
    let (first, more) = digits.split_at(digits.len().min(16));
    let sum: u64 =
        (first.iter()).try_fold(0, |sum: u64, digit| Some(sum * radix + value(digit)?))?;
    let sum: u64 = (more.iter()).try_fold(sum, |sum: u64, digit| {
        sum.checked_mul(radix)?.checked_add(value(digit)?)
    })?;
    T::try_from(sum).ok().filter(|_| !digits.is_empty())
}

#[inline]
pub(super) fn hex_pair(word: &[u8]) -> Option<u8> {
    number(<&[u8; 2]>::try_from(word).ok()?, 16)
}

/// A decimal number of seconds, with a point or a comma. Digits beyond nanoseconds are dropped.
pub(super) fn seconds(word: &[u8]) -> Result<Duration, LineError> {
    let (whole, fraction): (&[u8], &[u8]) = match find_low(word, b'.', |byte| b".,".contains(byte))
    {
        Some(point) => (&word[..point], &word[point + 1..]),
        None => (word, b"0"),
    };
    let (kept, dropped) = fraction.split_at(fraction.len().min(9));
    match (number(whole, 10), number::<u32>(kept, 10)) {
        (Some(whole), Some(part)) if dropped.iter().all(u8::is_ascii_digit) => Ok(Duration::new(
            whole,
            part * 10_u32.pow(9 - kept.len() as u32),
        )),
        _ => Err(LineError::Time),
    }
}

#[inline]
pub(super) fn identifier(digits: &[u8], radix: u32, extended: bool) -> Result<Id, LineError> {
    numbered_id(
        number(digits, radix).ok_or(LineError::Identifier)?,
        extended,
    )
}

#[inline]
pub(super) fn numbered_id(number: u32, extended: bool) -> Result<Id, LineError> {
    if extended {
        ExtendedId::new(number).map(Id::from)
    } else {
        (number.try_into().ok().and_then(StandardId::new)).map(Id::from)
    }
    .ok_or(LineError::Identifier)
}

/// The bytes that a classic frame's length code stands for: 9 to 15 mean 8.
pub(super) fn classic_len(code: Option<usize>) -> Result<usize, LineError> {
    (code.filter(|&code| code <= 15))
        .map(|code| code.min(8))
        .ok_or(LineError::Length)
}

pub(super) fn remote(id: Id, code: Option<usize>) -> Result<Content, LineError> {
    (Frame::new_remote(id, classic_len(code)?))
        .map(Content::Frame)
        .ok_or(LineError::Length)
}

/// Up to 64 bytes of data.
pub(super) struct Payload {
    bytes: [u8; 64],
    len: usize,
}

impl Payload {
    pub fn new() -> Self {
        Self {
            bytes: [0; 64],
            len: 0,
        }
    }

    pub fn of(bytes: &[u8]) -> Result<Self, LineError> {
        let mut payload = Self::new();
        bytes.iter().try_for_each(|&byte| payload.push(byte))?;
        Ok(payload)
    }

    pub fn push(&mut self, byte: u8) -> Result<(), LineError> {
        *self.bytes.get_mut(self.len).ok_or(LineError::Length)? = byte;
        self.len += 1;
        Ok(())
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes[..self.len]
    }

    pub fn classic(&self, id: Id) -> Result<Content, LineError> {
        (Frame::new(id, self.bytes()).map(Content::Frame)).ok_or(LineError::Length)
    }

    pub fn fd(&self, id: Id, brs: bool, esi: bool) -> Result<Content, LineError> {
        (FdFrame::new(id, self.bytes()))
            .map(|frame| frame.with_flags(brs, esi).into())
            .ok_or(LineError::Length)
    }
}

#[cfg(test)]
mod tests {
    use super::{find_low, number};

    #[test]
    fn the_search_in_steps_finds_what_a_plain_one_does() {
        for (filler, planted) in [b'\t', b' ', b'!', b'a', 0x80, 0xA0, 0xFF]
            .into_iter()
            .flat_map(|filler| (0..=255).map(move |byte| (filler, byte)))
        {
            for at in 0..19 {
                let mut text = [filler; 19];
                text[at] = planted;
                let is_space = |byte: &u8| *byte == b' ';
                assert_eq!(
                    find_low(&text, b' ', is_space),
                    text.iter().position(is_space)
                );
            }
        }
    }

    #[test]
    fn numbers_are_those_of_the_standard_library_up_to_overflow() {
        for radix in [2, 10, 16] {
            for digit in ["0", "1", "2", "9", "a", "F", "g", ":", "é"] {
                for text in (0..=66).map(|len| digit.repeat(len)) {
                    assert_eq!(
                        number(text.as_bytes(), radix),
                        u64::from_str_radix(&text, radix).ok(),
                        "{text}"
                    );
                }
            }
        }
    }
}
