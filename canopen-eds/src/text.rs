//! Free text on the right of a `=`: names and strings.
//!
//! CiA 306 has no escapes. What a bare value cannot hold goes in quotes, with `\xNN` for a byte.

use std::{borrow::Cow, fmt::Write};

use crate::{
    document::{Pair, is_comment},
    error::{Excerpt, Warnings},
};

/// Where the bytes of a code page are kept while a value is cut out: none of these is a blank.
const PRIVATE_USE: u32 = 0xE000;

/// A name or a text, in UTF-8 but for its escapes.
pub fn read_bytes<'a>(pair: Pair<'a>, warnings: &mut Warnings) -> Cow<'a, [u8]> {
    let (text, is_quoted, comment) = cut(pair.value);
    if let Some(comment) = comment.map(Excerpt) {
        warn!(
            warnings,
            pair.line, "{comment} is read as a comment; quote the value to keep it"
        );
    }
    match is_quoted {
        true => unescape(text.as_bytes()).into(),
        false => text.as_bytes().into(),
    }
}

/// A string value as the file has it, which is how a device gets it.
pub fn file_bytes<'a>(pair: Pair<'a>, warnings: &mut Warnings) -> Cow<'a, [u8]> {
    let decoded = read_bytes(pair, warnings);
    let Some(raw) = pair.raw_value() else {
        return decoded;
    };
    let hide = |&byte: &u8| {
        char::from_u32(u32::from(byte) + if byte.is_ascii() { 0 } else { PRIVATE_USE })
    };
    let hidden: String = raw.iter().filter_map(hide).collect();
    let (text, is_quoted, _) = cut(hidden.trim());
    let bytes: Vec<u8> = text.chars().map(|character| character as u8).collect();
    if is_quoted { unescape(&bytes) } else { bytes }.into()
}

/// The text of a value, whether it was in quotes, and a comment that may have been meant as text.
fn cut(value: &str) -> (&str, bool, Option<&str>) {
    if let Some(inner) = quoted(value) {
        let rest = value[inner.len() + 2..].trim_start();
        return (inner, true, rest.ends_with('"').then_some(rest));
    }
    match comment_start(value) {
        Some(start) => (value[..start].trim_end(), false, Some(&value[start..])),
        None => (value, false, None),
    }
}

pub fn read(pair: Pair<'_>, warnings: &mut Warnings) -> String {
    String::from_utf8_lossy(&read_bytes(pair, warnings)).into_owned()
}

/// A number or keyword without any comment and quotes.
pub fn token(value: &str) -> &str {
    let bytes: &[u8] = value.as_bytes();
    let end: Option<usize> =
        (0..bytes.len()).find(|&at| matches!(bytes[at..], [b';' | b'#', ..] | [b'/', b'/', ..]));
    let value: &str = value[..end.unwrap_or(value.len())].trim_end();
    quoted(value).map_or(value, str::trim)
}

fn quoted(value: &str) -> Option<&str> {
    let (inner, rest) = value.strip_prefix('"')?.split_once('"')?;
    // In `"rack "#2" left"`, the second quote opens a quotation.
    let is_text = is_comment(rest) && rest.contains('"');
    (rest.is_empty() || is_comment(rest.trim_start()) && !is_text).then_some(inner)
}

/// Only a `;` after a blank: `Motor #1` and `0=off;1=on` are text.
pub fn comment_start(value: &str) -> Option<usize> {
    let after_blank = |at: &usize| {
        value[..*at]
            .chars()
            .next_back()
            .is_none_or(char::is_whitespace)
    };
    value.match_indices(';').map(|(at, _)| at).find(after_blank)
}

fn unescape(mut rest: &[u8]) -> Vec<u8> {
    let mut bytes: Vec<u8> = Vec::with_capacity(rest.len());
    while let [first, tail @ ..] = rest {
        let escaped: Option<u8> = match rest {
            [b'\\', b'x', high, low, ..] => hex_byte(&[*high, *low]),
            _ => None,
        };
        bytes.push(escaped.unwrap_or(*first));
        rest = if escaped.is_some() { &rest[4..] } else { tail };
    }
    bytes
}

pub fn hex_byte(digits: &[u8]) -> Option<u8> {
    (digits.iter()).try_fold(0, |byte, &digit| {
        Some(byte << 4 | char::from(digit).to_digit(16)? as u8)
    })
}

/// Controls, and what reorders or breaks a line on display.
pub fn is_unprintable(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}' | '\u{FEFF}')
}

/// The spelling that [`read_bytes`] turns back into `bytes`.
pub fn write(bytes: impl AsRef<[u8]>) -> String {
    let bytes: &[u8] = bytes.as_ref();
    if let Ok(text) = str::from_utf8(bytes)
        && text == text.trim()
        && quoted(text).is_none()
        && comment_start(text).is_none()
        && !text.contains(|character| character != '\t' && is_unprintable(character))
    {
        return text.to_owned();
    }
    quote(bytes, is_unprintable)
}

/// A spelling with the same meaning as `value`, in any code page.
pub fn in_ascii(value: &str) -> Cow<'_, str> {
    if value.is_ascii() {
        return value.into();
    }
    let bytes = quoted(value).map_or_else(|| value.into(), |inner| unescape(inner.as_bytes()));
    quote(&bytes, |character| !(' '..='~').contains(&character)).into()
}

fn quote(bytes: &[u8], needs_escape: fn(char) -> bool) -> String {
    let mut text = String::from('"');
    let escape = |text: &mut String, bytes: &[u8]| {
        for byte in bytes {
            let _ = write!(text, "\\x{byte:02X}");
        }
    };
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            if needs_escape(character) || matches!(character, '"' | '\\' | ';') {
                escape(&mut text, character.encode_utf8(&mut [0; 4]).as_bytes());
            } else {
                text.push(character);
            }
        }
        escape(&mut text, chunk.invalid());
    }
    text + "\""
}
