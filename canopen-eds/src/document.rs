//! The file as sections of lines. Every line is kept as written, understood or not.

use std::{borrow::Cow, collections::BTreeMap};

use canopen_proto::Address;

pub use crate::line::{Pair, is_comment};
use crate::{
    Eds, Error,
    encoding::{self, CodePage},
    error::{Excerpt, Warnings},
    line::{self, Line},
    text,
};

/// What a section's name says that it holds.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Object(u16, Part),
    /// The name in lower case.
    Other(Box<str>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Part {
    Head,
    Sub(u8),
    Names,
    Values,
    Denotations,
}

impl Role {
    pub fn of(name: &str) -> Self {
        let name: String = (name.chars().filter(|c| !c.is_whitespace()))
            .map(|c| c.to_ascii_lowercase())
            .collect();
        Self::of_object(&name).unwrap_or_else(|| {
            // CiA 306 misspells it, and tools and people correct that in several ways.
            let mut letters: Vec<u8> = name.bytes().filter(u8::is_ascii_alphanumeric).collect();
            letters.dedup();
            match &letters[..] {
                b"devicecomisioning" => Self::Other("devicecomissioning".into()),
                _ => Self::Other(name.into()),
            }
        })
    }

    /// The usual name of a section that can hold values.
    pub fn object_name(&self) -> Option<String> {
        match self {
            Self::Object(index, Part::Head) => Some(format!("{index:04X}")),
            Self::Object(index, Part::Sub(sub)) => Some(format!("{index:04X}sub{sub:X}")),
            Self::Object(index, Part::Values) => Some(format!("{index:04X}Value")),
            _ => None,
        }
    }

    fn of_object(name: &str) -> Option<Self> {
        let lists = [
            ("name", Part::Names),
            ("value", Part::Values),
            ("denotation", Part::Denotations),
        ];
        let listed =
            (lists.into_iter()).find_map(|(end, part)| Some((name.strip_suffix(end)?, part)));
        let (stem, part) = listed.unwrap_or((name, Part::Head));
        let address: Address = stem.parse().ok().filter(|_| stem.len() > 1)?;
        match (part, stem.contains(['s', ':'])) {
            (_, false) => Some(Self::Object(address.index(), part)),
            (Part::Head, true) => Some(Self::sub(address)),
            _ => None,
        }
    }

    pub fn sub(address: Address) -> Self {
        Self::Object(address.index(), Part::Sub(address.sub()))
    }
}

#[derive(Debug, Clone)]
pub struct Document {
    /// Each starts with its header, but the first, which is what precedes any header.
    blocks: Vec<Vec<Line>>,
    /// The blocks of each section: several if it is repeated.
    sections: BTreeMap<Role, Vec<usize>>,
    /// The length of the file when written with LF.
    len: usize,
    pub code_page: CodePage,
    /// Whether the file is not all UTF-8, so that added lines must keep to ASCII.
    pub is_legacy: bool,
}

/// A section, with any repetitions of it.
#[derive(Clone, Copy)]
pub struct Section<'a> {
    document: &'a Document,
    blocks: &'a [usize],
}

impl<'a> Section<'a> {
    pub fn line(self) -> usize {
        self.document.blocks[self.blocks[0]][0].number()
    }

    pub fn pairs(self) -> impl DoubleEndedIterator<Item = Pair<'a>> {
        (self.blocks.iter())
            .flat_map(|&block| &self.document.blocks[block][1..])
            .filter_map(Line::pair)
    }

    /// Of a repeated key, the last counts.
    pub fn get(self, key: &str) -> Option<Pair<'a>> {
        self.pairs()
            .rfind(|pair| pair.key.eq_ignore_ascii_case(key))
    }

    /// Looks among the first lines only, at a cost that does not grow with the section.
    pub fn find_early(self, key: &str) -> Option<Pair<'a>> {
        let lines = self.document.blocks[self.blocks[0]].iter().take(16);
        (lines
            .filter(|line| line.text.len() < 256)
            .filter_map(Line::pair))
        .find(|pair| pair.key.eq_ignore_ascii_case(key))
    }

    pub fn warn_of_repeats(self, warnings: &mut Warnings) {
        let key = |pair: &Pair<'a>| pair.key.bytes().map(|byte| byte.to_ascii_lowercase());
        let mut pairs: Vec<Pair<'a>> = self.pairs().collect();
        pairs.sort_by(|a, b| key(a).cmp(key(b)));
        for twins in pairs
            .windows(2)
            .filter(|twins| key(&twins[0]).eq(key(&twins[1])))
        {
            twins[1].warn_replaces(twins[0], warnings);
        }
    }
}

impl Document {
    pub fn new(code_page: CodePage) -> Self {
        Self {
            blocks: vec![Vec::new()],
            sections: BTreeMap::new(),
            len: 0,
            code_page,
            is_legacy: code_page.is_named(),
        }
    }

    pub fn parse(
        bytes: &[u8],
        code_page: CodePage,
        warnings: &mut Warnings,
    ) -> Result<Self, Error> {
        let mut document = Self::new(code_page);
        let (mut filler, mut keys, mut doubted) = (Filler::default(), 0, false);
        for (bytes, number) in encoding::lines(bytes).zip(1..) {
            let text = code_page.decode(bytes);
            if matches!(text, Cow::Owned(_)) {
                document.is_legacy = true;
                if !doubted && let Some(doubt) = code_page.doubt(&text) {
                    doubted = true;
                    warn!(warnings, number, "{doubt}");
                }
            }
            let trimmed = text.trim();
            let is_header = trimmed.starts_with('[');
            if !is_header && (document.blocks.len() == 1 || line::split(trimmed).is_none()) {
                if !(trimmed.is_empty() || is_comment(trimmed)) {
                    warn!(
                        warnings,
                        number,
                        "stray text {} is ignored",
                        Excerpt(trimmed)
                    );
                }
                filler.add(&text, bytes);
                continue;
            }
            filler.flush(&mut document);
            if is_header {
                document.read_header(trimmed, number, warnings);
            } else {
                keys += 1;
            }
            if keys > Eds::MAX_KEYS || document.blocks.len() - 1 > Eds::MAX_SECTIONS {
                return Err(Error::TooManyLines { line: number });
            }
            document.push(Line::new(text, bytes, number, false));
        }
        filler.flush(&mut document);
        Ok(document)
    }

    fn read_header(&mut self, header: &str, number: usize, warnings: &mut Warnings) {
        let closed = header[1..].split_once(']');
        let (name, rest) = closed.unwrap_or((&header[1..], ""));
        if closed.is_none() || !(rest.is_empty() || is_comment(rest.trim_start())) {
            let (header, name) = (Excerpt(header), Excerpt(name));
            warn!(
                warnings,
                number, "{header} is read as the start of section {name}"
            );
        }
        if !self.open(Role::of(name)) {
            let name = Excerpt(name);
            warn!(
                warnings,
                number, "section {name} is repeated; its keys are merged"
            );
        }
    }

    /// Starts a block, and returns whether it is its section's first.
    fn open(&mut self, role: Role) -> bool {
        let blocks: &mut Vec<usize> = self.sections.entry(role).or_default();
        blocks.push(self.blocks.len());
        self.blocks.push(Vec::new());
        blocks.len() == 1
    }

    fn push(&mut self, line: Line) {
        self.len += line.bytes().len() + 1;
        let last: usize = self.blocks.len() - 1;
        self.blocks[last].push(line);
    }

    /// Adds a line to the section that was added last.
    pub fn append(&mut self, line: &str) {
        self.push(Line::added(line));
    }

    /// Starts a section that stands for line `number` of another kind of file.
    pub fn append_section(
        &mut self,
        name: &str,
        number: usize,
        warnings: &mut Warnings,
    ) -> Result<(), Error> {
        if self.blocks.len() > Eds::MAX_SECTIONS {
            return Err(Error::TooManyLines { line: number });
        }
        if self.len > 0 {
            self.append("");
        }
        let header = format!("[{name}]");
        self.read_header(&header, number, warnings);
        self.append_from(&header, number);
        Ok(())
    }

    /// As [`append`](Self::append), for a line that stands for line `number` of another kind of file.
    pub fn append_from(&mut self, line: &str, number: usize) {
        self.push(Line::new(line.into(), line.as_bytes(), number, false));
    }

    pub fn written_len(&self) -> usize {
        self.len
    }

    pub fn section(&self, role: &Role) -> Option<Section<'_>> {
        self.sections.get(role).map(|blocks| Section {
            document: self,
            blocks,
        })
    }

    pub fn named(&self, name: &str) -> Option<Section<'_>> {
        self.section(&Role::of(name))
    }

    /// The objects' sections by index, then the others.
    pub fn sections(&self) -> impl Iterator<Item = (&Role, Section<'_>)> {
        (self.sections.iter()).map(|(role, blocks)| {
            (
                role,
                Section {
                    document: self,
                    blocks,
                },
            )
        })
    }

    /// Sets a key, adding the section if need be. No argument may hold a line break.
    pub fn set(&mut self, section: &str, key: &str, value: &str) {
        let role = Role::of(section);
        let value = if self.is_legacy {
            text::in_ascii(value)
        } else {
            value.into()
        };
        if !self.sections.contains_key(&role) {
            let last: Option<&Line> = self.blocks.last().and_then(|block| block.last());
            if last.is_some_and(|line| !(line.text.is_empty() || line.text.ends_with('\n'))) {
                self.push(Line::added(""));
            }
            self.open(role.clone());
            self.push(Line::added(&format!("[{section}]")));
        }
        let is_key = |other: &str| other.eq_ignore_ascii_case(key);
        let block: usize = self.sections[&role].last().copied().unwrap_or_default();
        let old: Option<usize> = self.blocks[block]
            .iter()
            .position(|line| line.has_key(is_key));
        self.remove(&role, is_key);
        let lines: &mut Vec<Line> = &mut self.blocks[block];
        let end = || {
            lines
                .iter()
                .rposition(|line| line.pair().is_some())
                .unwrap_or(0)
                + 1
        };
        let (place, line) = (
            old.unwrap_or_else(end),
            Line::added(&format!("{key}={value}")),
        );
        self.len += line.bytes().len() + 1;
        lines.insert(place, line);
    }

    /// Puts what `change` returns in the place of each of a section's keys.
    pub fn rewrite(&mut self, role: &Role, change: impl Fn(&Line, Pair<'_>) -> Option<Line>) {
        for &block in self.sections.get(role).into_iter().flatten() {
            for line in &mut self.blocks[block][1..] {
                if let Some(new) = line.pair().and_then(|pair| change(line, pair)) {
                    self.len = self.len + new.bytes().len() - line.bytes().len();
                    *line = new;
                }
            }
        }
    }

    pub fn lines(&self) -> impl Iterator<Item = &Line> {
        self.blocks.iter().flatten()
    }

    pub fn remove(&mut self, role: &Role, is_key: impl Fn(&str) -> bool) {
        for &block in self.sections.get(role).into_iter().flatten() {
            let lines = self.blocks[block].extract_if(1.., |line| line.has_key(&is_key));
            self.len -= lines.map(|line| line.bytes().len() + 1).sum::<usize>();
        }
    }
}

/// A run of lines that say nothing, gathered so that they cost no more than their bytes.
#[derive(Default)]
struct Filler {
    text: String,
    bytes: Vec<u8>,
}

impl Filler {
    fn add(&mut self, text: &str, bytes: &[u8]) {
        self.text.extend([text, "\n"]);
        self.bytes.extend(bytes);
        self.bytes.push(b'\n');
    }

    fn flush(&mut self, document: &mut Document) {
        if self.text.pop().and(self.bytes.pop()).is_some() {
            document.push(Line::new(self.text.as_str().into(), &self.bytes, 0, true));
            self.text.clear();
            self.bytes.clear();
        }
    }
}
