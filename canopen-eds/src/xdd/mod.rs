//! XDD and XDC files (CiA 311), translated to the lines of an EDS or DCF.
//!
//! Each line keeps the number of the element that it came from, so warnings point into the XML.

mod device;
mod objects;
mod references;
mod xml;

use self::{
    references::References,
    xml::{Element, Source},
};
use crate::{
    Eds, Error,
    document::Document,
    encoding::CodePage,
    error::{Excerpt, Warnings},
    text,
};

const ROOT: &str = "ISO15745ProfileContainer";

pub fn is_xdd(text: &[u8]) -> bool {
    let is_root = |name: &[u8]| name.eq_ignore_ascii_case(ROOT.as_bytes());
    text.trim_ascii_start().starts_with(b"<") && text.windows(ROOT.len()).any(is_root)
}

/// `is_known` says that the user or a byte-order mark has named the encoding.
pub fn translate(
    bytes: &[u8],
    code_page: CodePage,
    is_known: bool,
    warnings: &mut Warnings,
) -> Result<Document, Error> {
    let source = Source::decode(bytes, code_page, is_known, warnings);
    let tree = source.parse()?;
    let root = tree.root_element();
    let mut lists =
        (root.descendants()).filter(|&element| xml::child(element, "CANopenObject").is_some());
    let list = lists.next().ok_or_else(|| Error::Xdd {
        line: source.line(root),
        cause: match xml::descendant(root, "ObjectList") {
            Some(_) => "it describes a device of POWERLINK or another bus, not of CANopen".into(),
            None => "it has no CANopenObject".into(),
        },
    })?;
    for further in lists {
        warn!(
            warnings,
            source.line(further),
            "only the first list of objects is read"
        );
    }
    // A project may hold several devices, whose IDs repeat.
    let root = list
        .ancestors()
        .find(|&element| xml::is(element, ROOT))
        .unwrap_or(root);
    let mut references = References::new(root, &source, warnings);
    let mut translation = Translation {
        source: &source,
        document: Document::new(CodePage::default()),
        line: 1,
        dropped: 0,
        warnings,
    };
    translation.file_info(root)?;
    translation.device_info(root, list, &mut references)?;
    translation.commissioning(root)?;
    translation.dummy_usage(root)?;
    translation.objects(list, &mut references)?;
    Ok(translation.document)
}

struct Translation<'a, 'w> {
    source: &'a Source,
    document: Document,
    /// That of the element in hand.
    line: usize,
    /// Bytes that were looked at and not written.
    dropped: usize,
    warnings: &'w mut Warnings,
}

impl Translation<'_, '_> {
    fn section(&mut self, name: &str, element: Element<'_>) -> Result<(), Error> {
        self.line = self.source.line(element);
        (self.document).append_section(name, self.line, self.warnings)
    }

    /// An EDS would take the end of `16#FF` for a comment, and read 16.
    fn number<'v>(&mut self, name: &str, value: Option<&'v str>) -> Option<&'v str> {
        let value = value?;
        if !value.contains(['#', ';']) && !value.contains("//") {
            return Some(value);
        }
        self.dropped += value.len();
        let value = Excerpt(value);
        warn!(
            self.warnings,
            self.line, "{name} {value} is no decimal or 0x number, and is not used"
        );
        None
    }

    fn number_key(&mut self, key: &str, value: Option<&str>) -> Result<(), Error> {
        let value = self.number(key, value);
        self.key(key, value)
    }

    /// Adds a key if it has a value, which can never be more than that key's text.
    fn key(&mut self, key: &str, value: Option<impl AsRef<str>>) -> Result<(), Error> {
        if let Some(value) = value {
            let line = format!("{key}={}", text::write(value.as_ref()));
            self.document.append_from(&line, self.line);
        }
        let is_within = self.document.written_len() + self.dropped <= Eds::MAX_BYTES;
        is_within.then_some(()).ok_or(Error::TooLarge)
    }
}
