//! The words of a request.

use super::refusal::{Refusal, expected};

/// What is left of a line. At a comment and past the end, every word is empty.
#[derive(Clone, Copy)]
pub struct Words<'a>(pub &'a [u8]);

impl<'a> Words<'a> {
    pub fn take(&mut self) -> &'a [u8] {
        let rest = self.0.trim_ascii_start();
        let end = match rest {
            [b'#', ..] => Some(0),
            _ => rest.iter().position(u8::is_ascii_whitespace),
        };
        let word;
        (word, self.0) = rest.split_at(end.unwrap_or(rest.len()));
        word
    }

    pub fn peek(mut self) -> &'a [u8] {
        self.take()
    }

    pub fn is_empty(self) -> bool {
        self.peek().is_empty()
    }

    pub fn count(mut self) -> usize {
        std::iter::from_fn(|| self.take().first()).count()
    }

    /// The next word in lower case, cut to a length that no keyword has.
    pub fn keyword(&mut self) -> String {
        let word = self.take();
        String::from_utf8_lossy(&word[..word.len().min(32)]).to_ascii_lowercase()
    }

    pub fn has_number(self) -> bool {
        self.peek().first().is_some_and(u8::is_ascii_digit)
    }

    pub fn number<N: TryFrom<i128>>(&mut self, what: &str) -> Result<N, Refusal> {
        self.one_of(what, Some)
    }

    /// A number that `convert` knows.
    pub fn one_of<N: TryFrom<i128>, T>(
        &mut self,
        what: &str,
        convert: impl FnOnce(N) -> Option<T>,
    ) -> Result<T, Refusal> {
        let number = integer(self.take()).and_then(|number| number.try_into().ok());
        number.and_then(convert).ok_or_else(|| expected(what))
    }

    pub fn flag(&mut self) -> Result<bool, Refusal> {
        self.one_of("0 or 1", |flag: u8| (flag < 2).then_some(flag == 1))
    }

    /// One word, or what is in double quotes, where two quotes stand for one.
    pub fn text(&mut self) -> Result<Vec<u8>, Refusal> {
        let [b'"', rest @ ..] = self.0.trim_ascii_start() else {
            let word = Some(self.take()).filter(|word| !word.is_empty());
            return word.map(Vec::from).ok_or_else(|| expected("a value"));
        };
        let (mut rest, mut text) = (rest, Vec::new());
        loop {
            let byte;
            (byte, rest) = match rest {
                [] => return Err(expected("a closing quote")),
                [b'"', b'"', rest @ ..] => (b'"', rest),
                [b'"', rest @ ..] => {
                    self.0 = rest;
                    return Ok(text);
                }
                [byte, rest @ ..] => (*byte, rest),
            };
            text.push(byte);
        }
    }
}

/// As in C: `0x` is hex, and a leading zero octal.
pub fn integer(word: &[u8]) -> Option<i128> {
    let (sign, word) = match word {
        [b'-', rest @ ..] => (-1, rest),
        [b'+', rest @ ..] | rest => (1, rest),
    };
    let (radix, digits) = match word {
        [b'0', b'x' | b'X', digits @ ..] => (16, digits),
        [b'0', ..] => (8, word),
        _ => (10, word),
    };
    let digits = str::from_utf8(digits)
        .ok()
        .filter(|digits| !digits.starts_with('+'))?;
    Some(sign * i128::from(u64::from_str_radix(digits, radix).ok()?))
}
