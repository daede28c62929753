//! One line of a file, as text and as the bytes that it had.

use std::borrow::Cow;

use crate::{
    dialect::{BITS_REMARK, UNIT_REMARK},
    error::{Excerpt, Warnings},
};

#[derive(Debug, Clone)]
pub struct Line {
    pub text: Box<str>,
    /// The file's bytes, if they are not those of `text`. Boxed twice to keep a line small.
    raw: Option<Box<Box<[u8]>>>,
    /// 0 for a line that was added.
    number: u32,
    /// Blank lines, comments and stray text, of which a run is one `Line` with `\n` between.
    is_filler: bool,
}

/// A `key=value` line, both sides trimmed.
#[derive(Clone, Copy)]
pub struct Pair<'a> {
    pub key: &'a str,
    pub value: &'a str,
    pub line: usize,
    source: &'a Line,
}

impl Line {
    pub fn new(text: Cow<'_, str>, bytes: &[u8], number: usize, is_filler: bool) -> Self {
        Self {
            raw: (text.as_bytes() != bytes).then(|| Box::new(bytes.into())),
            text: text.into(),
            number: number as u32,
            is_filler,
        }
    }

    pub fn added(text: &str) -> Self {
        Self::new(text.into(), text.as_bytes(), 0, false)
    }

    pub fn number(&self) -> usize {
        self.number as usize
    }

    pub fn bytes(&self) -> &[u8] {
        self.raw.as_deref().map_or(self.text.as_bytes(), |raw| raw)
    }

    /// The bytes of each of the file's lines that this one holds.
    pub fn parts(&self) -> impl Iterator<Item = &[u8]> {
        let most = if self.is_filler { usize::MAX } else { 1 };
        self.bytes().splitn(most, |&byte| byte == b'\n')
    }

    pub fn pair(&self) -> Option<Pair<'_>> {
        let (key, value) = split(&self.text).filter(|_| !self.is_filler)?;
        Some(Pair {
            key,
            value,
            line: self.number(),
            source: self,
        })
    }

    pub fn has_key(&self, matches: impl Fn(&str) -> bool) -> bool {
        self.pair().is_some_and(|pair| matches(pair.key))
    }

    /// The same value under another key.
    pub fn with_key(&self, key: &str) -> Self {
        let value = self.text.split_once('=').map_or("", |(_, value)| value);
        let bytes = [key.as_bytes(), b"=", after_equals(self.bytes())].concat();
        Self::new(
            format!("{key}={value}").into(),
            &bytes,
            self.number(),
            false,
        )
    }
}

/// The key and the value of a line that has them.
pub fn split(text: &str) -> Option<(&str, &str)> {
    let equals = text.bytes().position(|byte| byte == b'=')?;
    let key = text[..equals].trim();
    let is_remark = || {
        [UNIT_REMARK, BITS_REMARK]
            .iter()
            .any(|remark| key.eq_ignore_ascii_case(remark))
    };
    (!key.is_empty() && (!is_comment(key) || is_remark())).then(|| (key, text[equals + 1..].trim()))
}

fn after_equals(bytes: &[u8]) -> &[u8] {
    bytes
        .splitn(2, |&byte| byte == b'=')
        .nth(1)
        .unwrap_or_default()
}

pub fn is_comment(text: &str) -> bool {
    text.starts_with([';', '#']) || text.starts_with("//")
}

impl<'a> Pair<'a> {
    /// The untrimmed value as the file has it, if the line is not in UTF-8.
    pub fn raw_value(self) -> Option<&'a [u8]> {
        Some(after_equals(self.source.raw.as_deref()?))
    }

    pub fn warn_replaces(self, earlier: Self, warnings: &mut Warnings) {
        let (key, old, line) = (Excerpt(self.key), Excerpt(earlier.value), earlier.line);
        warn!(
            warnings,
            self.line, "{key} is repeated; this replaces {old} of line {line}"
        );
    }
}
