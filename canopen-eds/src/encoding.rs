//! From a file's bytes to its lines.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::{Error, error::Warnings};

/// Decodes UTF-8, UTF-16 or Windows-1252, and ends every line with `\n` alone.
pub fn decode(bytes: &[u8], warnings: &mut Warnings) -> Result<String, Error> {
    if bytes.starts_with(b"\xFF\xFE\0\0") || bytes.starts_with(b"\0\0\xFE\xFF") {
        return Err(Error::NotEds("it is in UTF-32; save it as UTF-8"));
    }
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(|| (unmarked(bytes), 0));
    let mut bytes: Cow<'_, [u8]> = Cow::Borrowed(&bytes[mark..]);
    if encoding != UTF_8 {
        let (text, damaged) = encoding.decode_without_bom_handling(&bytes);
        if damaged {
            let line: usize = text.split('\u{FFFD}').take(1).flat_map(str::lines).count();
            warn!(warnings, line.max(1), "damaged UTF-16 is read as U+FFFD");
        }
        bytes = Cow::Owned(text.into_owned().into_bytes());
    }
    // DOS editors end a file with Ctrl-Z, and devices pad the one in 1021h with zeros.
    let last: Option<usize> = bytes.iter().rposition(|byte| !matches!(byte, 0 | 0x1A));
    let mut rest: &[u8] = &bytes[..last.map_or(0, |last| last + 1)];
    let mut text = String::with_capacity(rest.len() + 1);
    let (mut number, mut guessed): (usize, bool) = (0, false);
    while !rest.is_empty() {
        let end: Option<usize> = rest.iter().position(|byte| matches!(byte, b'\r' | b'\n'));
        let (line, tail) = rest.split_at(end.unwrap_or(rest.len()));
        rest = match tail {
            [b'\r', b'\r', b'\n', tail @ ..] | [b'\r', b'\n', tail @ ..] | [_, tail @ ..] => tail,
            [] => tail,
        };
        number += 1;
        // Line by line, since a file may have been edited under two encodings.
        match str::from_utf8(line) {
            Ok(line) => text += line.trim_start_matches('\u{FEFF}'),
            Err(_) => {
                if !std::mem::replace(&mut guessed, true) {
                    warn!(warnings, number, "not UTF-8; read as Windows-1252");
                }
                text += &WINDOWS_1252.decode_without_bom_handling(line).0;
            }
        }
        text.push('\n');
    }
    Ok(text)
}

/// Without a byte-order mark, UTF-16 shows in the zero half of each ASCII character.
fn unmarked(bytes: &[u8]) -> &'static Encoding {
    let units: &[[u8; 2]] = bytes[..bytes.len().min(256)].as_chunks().0;
    let mostly_zero = |half: usize| {
        let is_ascii = |unit: &&[u8; 2]| unit[half] == 0 && unit[1 - half] != 0;
        2 * units.iter().filter(is_ascii).count() > units.len()
    };
    match (mostly_zero(0), mostly_zero(1)) {
        (true, _) => UTF_16BE,
        (_, true) => UTF_16LE,
        _ => UTF_8,
    }
}

/// Why text without any object is no EDS.
pub fn diagnose(text: &str) -> &'static str {
    match text.trim_start().as_bytes() {
        [] => "the file is empty",
        [b'<', ..] => "it is XML or HTML; XDD and XDC files are not read",
        [b'P', b'K', 3, 4, ..] | [0x1F, ..] => "it is an archive; unpack it first",
        bytes if bytes.contains(&0) => "it is binary data",
        _ => "it has no object section, such as [1000]",
    }
}
