//! From a file's bytes to its elements, within limits, and ways to look at them.

use std::{cell::OnceCell, collections::HashMap};

use encoding_rs::UTF_8;
use roxmltree::{Document, NodeId, ParsingOptions};

use crate::{
    Error,
    encoding::{self, CodePage},
    error::Warnings,
};

pub type Element<'a> = roxmltree::Node<'a, 'a>;

/// Of elements, texts and comments.
const MAX_NODES: u32 = 1_000_000;
const MAX_DEPTH: usize = 64;
/// The parser's time grows with the squares of these two.
const MAX_ATTRIBUTES: usize = 256;
const MAX_PREFIXES: usize = 4096;

/// The elements whose text is read.
const TEXTS: [&str; 7] = [
    "label",
    "description",
    "vendorName",
    "vendorID",
    "productName",
    "productID",
    "orderNumber",
];

/// A file as text, with `\n` for every line end.
pub struct Source {
    text: String,
    line_starts: Vec<usize>,
    /// The text of each of the [`TEXTS`], which comments or markup may have cut into pieces.
    texts: OnceCell<HashMap<NodeId, String>>,
}

impl Source {
    /// `is_known` says that the user or a byte-order mark has named the encoding.
    pub fn decode(bytes: &[u8], given: CodePage, is_known: bool, warnings: &mut Warnings) -> Self {
        let code_page = declared(bytes).filter(|_| !is_known).unwrap_or(given);
        let (mut text, mut line_starts, mut doubted) = (String::new(), Vec::new(), false);
        for line in encoding::lines(bytes) {
            line_starts.push(text.len());
            let decoded = code_page.decode(line);
            if !doubted
                && decoded.as_bytes() != line
                && let Some(doubt) = code_page.doubt(&decoded)
            {
                doubted = true;
                warn!(warnings, line_starts.len(), "{doubt}");
            }
            // Nothing may precede the declaration.
            if text.is_empty() {
                text.extend(
                    Some(decoded.trim_start())
                        .filter(|line| !line.is_empty())
                        .map(|line| format!("{line}\n")),
                );
            } else {
                text.extend([&decoded, "\n"]);
            }
        }
        let texts = OnceCell::new();
        Self {
            text,
            line_starts,
            texts,
        }
    }

    pub fn text(&self, element: Element<'_>) -> Option<&str> {
        filled(Some(self.texts.get()?.get(&element.id())?))
    }

    /// The English one of an element's labels, or else the first.
    pub fn label(&self, parent: Element<'_>) -> Option<&str> {
        let labels = || children(parent, "label");
        let is_english = |label: &Element<'_>| {
            attribute(*label, "lang")
                .and_then(|tag| tag.get(..2))
                .is_some_and(|tag| tag.eq_ignore_ascii_case("en"))
        };
        (labels().filter(is_english).chain(labels())).find_map(|label| self.text(label))
    }

    pub fn line(&self, element: Element<'_>) -> usize {
        self.line_at(element.range().start)
    }

    fn line_at(&self, position: usize) -> usize {
        self.line_starts.partition_point(|&start| start <= position)
    }

    fn error(&self, position: usize, cause: impl ToString) -> Error {
        Error::Xdd {
            line: self.line_at(position),
            cause: cause.to_string(),
        }
    }

    pub fn parse(&self) -> Result<Document<'_>, Error> {
        self.check_tags()?;
        let options = ParsingOptions {
            allow_dtd: false,
            nodes_limit: MAX_NODES,
            ..ParsingOptions::default()
        };
        let document = Document::parse_with_options(&self.text, options);
        let document = document.map_err(|error| self.explain(&error))?;
        let mut depths = vec![0; document.descendants().count()];
        for element in document.descendants().filter(Element::is_element) {
            let depth = 1 + element
                .parent()
                .map_or(0, |parent| depths[parent.id().get_usize()]);
            if depth > MAX_DEPTH {
                let cause = format!("elements nest deeper than the limit of {MAX_DEPTH}");
                return Err(self.error(element.range().start, cause));
            }
            depths[element.id().get_usize()] = depth;
        }
        self.texts.get_or_init(|| texts(&document));
        Ok(document)
    }

    fn explain(&self, error: &roxmltree::Error) -> Error {
        use roxmltree::Error::{
            DtdDetected, NodesLimitReached, UnclosedRootNode, UnexpectedEndOfStream,
        };
        let end = self.text.len().saturating_sub(1);
        match error {
            DtdDetected => self.error(
                self.text.find("<!DOCTYPE").unwrap_or(0),
                "a DOCTYPE is not read, so that no entity is expanded; remove it",
            ),
            NodesLimitReached => self.error(
                end,
                format_args!("the XML is over the limit of {MAX_NODES} nodes"),
            ),
            UnclosedRootNode | UnexpectedEndOfStream => self.error(end, "the XML is cut short"),
            error => {
                let blank_lines = self.line_at(0) - 1;
                let said = error
                    .to_string()
                    .replace(&format!(" at {}", error.pos()), "");
                let said: String = said
                    .chars()
                    .take(200)
                    .map(|c| if c.is_control() { '?' } else { c })
                    .collect();
                Error::Xdd {
                    line: blank_lines + error.pos().row as usize,
                    cause: format!("not well-formed XML: {said}"),
                }
            }
        }
    }

    /// Counts from above, without parsing: an attribute has a `=` and two quotes, and no `<`.
    fn check_tags(&self) -> Result<(), Error> {
        let (mut position, mut prefixes, mut declarations) = (0, 0, 0);
        for tag in self.text.split('<') {
            let count = |marks: &[u8]| tag.bytes().filter(|byte| marks.contains(byte)).count();
            if tag.len() > MAX_ATTRIBUTES && count(b"=").min(count(b"\"'") / 2) > MAX_ATTRIBUTES {
                let cause =
                    format_args!("an element is over the limit of {MAX_ATTRIBUTES} attributes");
                return Err(self.error(position, cause));
            }
            for (at, mark) in tag.match_indices("xmlns") {
                declarations += 1;
                prefixes += usize::from(tag[at + mark.len()..].starts_with(':'));
            }
            if prefixes.saturating_mul(declarations) > MAX_PREFIXES * MAX_PREFIXES {
                return Err(self.error(position, "too many namespaces are declared"));
            }
            position += tag.len() + 1;
        }
        Ok(())
    }
}

/// The code page that `<?xml … encoding="…"?>` names.
fn declared(bytes: &[u8]) -> Option<CodePage> {
    let head = String::from_utf8_lossy(&bytes[..bytes.len().min(256)]).to_ascii_lowercase();
    let (declaration, _) = head.trim_start().strip_prefix("<?xml")?.split_once("?>")?;
    let label = declaration
        .split_once("encoding")?
        .1
        .split(['"', '\''])
        .nth(1)?;
    let named = encoding_rs::Encoding::for_label(label.as_bytes())?;
    // An editor that saves a file as UTF-8 leaves its declaration as it was.
    let is_outdated = named.is_single_byte() && str::from_utf8(bytes).is_ok();
    (named.is_ascii_compatible() && named != UTF_8 && !is_outdated).then(|| CodePage::named(named))
}

/// By its local name, in any letter case.
pub fn is(element: Element<'_>, name: &str) -> bool {
    element.tag_name().name().eq_ignore_ascii_case(name)
}

pub fn children<'a>(parent: Element<'a>, name: &'static str) -> impl Iterator<Item = Element<'a>> {
    parent.children().filter(move |&child| is(child, name))
}

pub fn child<'a>(parent: Element<'a>, name: &'static str) -> Option<Element<'a>> {
    children(parent, name).next()
}

pub fn descendant<'a>(ancestor: Element<'a>, name: &str) -> Option<Element<'a>> {
    ancestor.descendants().find(|&element| is(element, name))
}

/// As it is written, unless it is empty.
pub fn verbatim<'a>(element: Element<'a>, name: &str) -> Option<&'a str> {
    let found = element
        .attributes()
        .find(|found| found.name().eq_ignore_ascii_case(name));
    Some(found?.value()).filter(|value| !value.is_empty())
}

pub fn attribute<'a>(element: Element<'a>, name: &str) -> Option<&'a str> {
    filled(verbatim(element, name))
}

fn texts(document: &Document<'_>) -> HashMap<NodeId, String> {
    let (mut texts, mut end) = (HashMap::new(), 0);
    for element in document.descendants() {
        // One within another is only a part of that, so no text is kept twice.
        if element.range().start >= end && TEXTS.iter().any(|name| is(element, name)) {
            end = element.range().end;
            let pieces = element.descendants().filter(Element::is_text);
            texts.insert(
                element.id(),
                pieces.filter_map(|piece| piece.text()).collect(),
            );
        }
    }
    texts
}

fn filled(text: Option<&str>) -> Option<&str> {
    text.map(str::trim).filter(|text| !text.is_empty())
}

/// An index, a type or flags: hex, whose `0x` some tools write.
pub fn hex<N: TryFrom<u64>>(digits: &str) -> Option<N> {
    let bare = (digits.strip_prefix("0x").or(digits.strip_prefix("0X"))).unwrap_or(digits);
    u64::from_str_radix(bare, 16).ok()?.try_into().ok()
}
