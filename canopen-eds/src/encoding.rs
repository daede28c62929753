//! From a file's bytes to its lines.

use std::{borrow::Cow, str::FromStr};

use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::{Error, error::Warnings};

/// A text encoding, parsed from a label such as `gbk`, `shift_jis` or `windows-1251`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Encoding(&'static encoding_rs::Encoding);

impl FromStr for Encoding {
    type Err = Error;

    fn from_str(label: &str) -> Result<Self, Error> {
        encoding_rs::Encoding::for_label(label.as_bytes())
            // Keys and brackets are looked for as ASCII.
            .filter(|&found| found.is_ascii_compatible() || found.output_encoding() == UTF_8)
            .filter(|&found| found != encoding_rs::REPLACEMENT)
            .map(Self)
            .ok_or_else(|| Error::UnknownEncoding(label.into()))
    }
}

/// How the bytes beyond ASCII are read.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct CodePage(Option<&'static encoding_rs::Encoding>);

impl CodePage {
    pub fn named(encoding: &'static encoding_rs::Encoding) -> Self {
        Self(Some(encoding))
    }

    pub fn is_named(self) -> bool {
        self.0.is_some()
    }

    /// Borrows what is read as UTF-8. Unless a code page is named, that is decided for each line,
    /// since a file may have been edited under two encodings.
    pub fn decode(self, bytes: &[u8]) -> Cow<'_, str> {
        match (str::from_utf8(bytes), self.0) {
            (Ok(text), None) => text.into(),
            (_, named) => {
                named
                    .unwrap_or(WINDOWS_1252)
                    .decode_without_bom_handling(bytes)
                    .0
            }
        }
    }

    /// Why the reading of a line that is not UTF-8 is doubtful.
    pub fn doubt(self, text: &str) -> Option<String> {
        match self.0 {
            None => Some("not UTF-8; read as Windows-1252".into()),
            Some(named) => (text.contains('\u{FFFD}')).then(|| format!("not {}", named.name())),
        }
    }
}

/// Turns UTF-16 into UTF-8, and drops what precedes and follows the text. A byte-order mark wins
/// over a name.
pub fn unwrap<'a>(
    bytes: &'a [u8],
    named: Option<Encoding>,
    warnings: &mut Warnings,
) -> Result<(Cow<'a, [u8]>, CodePage), Error> {
    if bytes.starts_with(b"\xFF\xFE\0\0") || bytes.starts_with(b"\0\0\xFE\xFF") {
        return Err(Error::NotEds("it is in UTF-32; save it as UTF-8"));
    }
    let (encoding, mark) = encoding_rs::Encoding::for_bom(bytes).unwrap_or_else(|| {
        let shown = unmarked(bytes);
        (
            named
                .filter(|_| shown == UTF_8)
                .map_or(shown, |named| named.0),
            0,
        )
    });
    let bytes = &bytes[mark..];
    if encoding.is_ascii_compatible() {
        let code_page = CodePage(Some(encoding).filter(|&encoding| encoding != UTF_8));
        return Ok((unpadded(bytes).into(), code_page));
    }
    let (text, damaged) = encoding.decode_without_bom_handling(bytes);
    if damaged {
        let line = text.split('\u{FFFD}').take(1).flat_map(str::lines).count();
        warn!(warnings, line.max(1), "damaged UTF-16 is read as U+FFFD");
    }
    Ok((unpadded(text.as_bytes()).to_vec().into(), CodePage(None)))
}

/// DOS editors end a file with Ctrl-Z, and devices pad the one in 1021h with zeros.
fn unpadded(bytes: &[u8]) -> &[u8] {
    let last = bytes.iter().rposition(|byte| !matches!(byte, 0 | 0x1A));
    &bytes[..last.map_or(0, |last| last + 1)]
}

/// The lines, without their ends, and without the marks of files that were joined.
pub fn lines(mut rest: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        rest.first()?;
        let end = rest.iter().position(|byte| matches!(byte, b'\r' | b'\n'));
        let (mut line, tail) = rest.split_at(end.unwrap_or(rest.len()));
        rest = match tail {
            [b'\r', b'\r', b'\n', tail @ ..] | [b'\r', b'\n', tail @ ..] | [_, tail @ ..] => tail,
            [] => tail,
        };
        while let [0xEF, 0xBB, 0xBF, unmarked @ ..] = line {
            line = unmarked;
        }
        Some(line)
    })
}

/// Without a byte-order mark, UTF-16 shows in the zero half of each ASCII character.
fn unmarked(bytes: &[u8]) -> &'static encoding_rs::Encoding {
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
pub fn diagnose(text: &[u8]) -> &'static str {
    match text.trim_ascii_start() {
        [] => "the file is empty",
        [b'<', ..] => "it is XML or HTML, and no XDD or XDC either",
        [b'P', b'K', 3, 4, ..] | [0x1F, ..] => "it is an archive; unpack it first",
        bytes if bytes.contains(&0) => "it is binary data",
        _ => "it has no object section, such as [1000]",
    }
}
