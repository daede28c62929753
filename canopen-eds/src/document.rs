//! The file as sections of lines. Every line is kept as written, understood or not.

use std::{
    collections::{BTreeMap, HashMap},
    fmt,
};

use canopen_proto::Address;

use crate::error::{Excerpt, Warnings};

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
        Self::of_object(&name).unwrap_or_else(|| match name.as_str() {
            // CiA 306 has the misspelling; some tools correct it.
            "devicecommissioning" => Self::Other("devicecomissioning".into()),
            _ => Self::Other(name.into()),
        })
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

#[derive(Debug, Clone, PartialEq)]
struct Line {
    text: Box<str>,
    /// 0 for a line that was added.
    number: usize,
}

/// A `key=value` line, both sides trimmed.
#[derive(Clone, Copy)]
pub struct Pair<'a> {
    pub key: &'a str,
    pub value: &'a str,
    pub line: usize,
}

impl Line {
    fn added(text: String) -> Self {
        Self {
            text: text.into(),
            number: 0,
        }
    }

    fn pair(&self) -> Option<Pair<'_>> {
        let equals: usize = self.text.bytes().position(|byte| byte == b'=')?;
        let key: &str = self.text[..equals].trim();
        (!key.is_empty() && !is_comment(key)).then(|| Pair {
            key,
            value: self.text[equals + 1..].trim(),
            line: self.number,
        })
    }

    fn has_key(&self, matches: impl Fn(&str) -> bool) -> bool {
        self.pair().is_some_and(|pair| matches(pair.key))
    }
}

pub fn is_comment(text: &str) -> bool {
    text.starts_with([';', '#']) || text.starts_with("//")
}

#[derive(Debug, Clone)]
pub struct Document {
    /// Each starts with its header, but the first, which is what precedes any header.
    blocks: Vec<Vec<Line>>,
    /// The blocks of each section: several if it is repeated.
    sections: BTreeMap<Role, Vec<usize>>,
    /// The length of the file when written.
    len: usize,
}

/// A section, with any repetitions of it.
#[derive(Clone, Copy)]
pub struct Section<'a> {
    document: &'a Document,
    blocks: &'a [usize],
}

impl<'a> Section<'a> {
    pub fn line(self) -> usize {
        self.document.blocks[self.blocks[0]][0].number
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
        let mut seen: HashMap<String, Pair<'_>> = HashMap::new();
        for pair in self.pairs() {
            if let Some(earlier) = seen.insert(pair.key.to_ascii_lowercase(), pair) {
                pair.warn_replaces(earlier, warnings);
            }
        }
    }
}

impl Pair<'_> {
    pub fn warn_replaces(self, earlier: Self, warnings: &mut Warnings) {
        let (key, old, line) = (Excerpt(self.key), Excerpt(earlier.value), earlier.line);
        warn!(
            warnings,
            self.line, "{key} is repeated; this replaces {old} of line {line}"
        );
    }
}

impl Document {
    pub fn parse(text: &str, warnings: &mut Warnings) -> Self {
        let mut document = Self {
            blocks: vec![Vec::new()],
            sections: BTreeMap::new(),
            len: 0,
        };
        for (text, number) in text.split_terminator('\n').zip(1..) {
            let (trimmed, text): (&str, Box<str>) = (text.trim(), text.into());
            let line = Line { text, number };
            if let Some(header) = trimmed.strip_prefix('[') {
                let closed: Option<(&str, &str)> = header.split_once(']');
                let (name, rest) = closed.unwrap_or((header, ""));
                if closed.is_none() || !(rest.is_empty() || is_comment(rest.trim_start())) {
                    let (header, name) = (Excerpt(trimmed), Excerpt(name));
                    warn!(
                        warnings,
                        number, "{header} is read as the start of section {name}"
                    );
                }
                if !document.open(Role::of(name)) {
                    let name = Excerpt(name);
                    warn!(
                        warnings,
                        number, "section {name} is repeated; its keys are merged"
                    );
                }
            } else if !(trimmed.is_empty() || is_comment(trimmed)) {
                let in_section: bool = document.blocks.len() > 1;
                if !in_section || trimmed.starts_with('=') || !trimmed.contains('=') {
                    warn!(
                        warnings,
                        number,
                        "stray text {} is ignored",
                        Excerpt(trimmed)
                    );
                }
            }
            document.push(line);
        }
        document
    }

    /// Starts a block, and returns whether it is its section's first.
    fn open(&mut self, role: Role) -> bool {
        let blocks: &mut Vec<usize> = self.sections.entry(role).or_default();
        blocks.push(self.blocks.len());
        self.blocks.push(Vec::new());
        blocks.len() == 1
    }

    fn push(&mut self, line: Line) {
        self.len += line.text.len() + 2;
        let last: usize = self.blocks.len() - 1;
        self.blocks[last].push(line);
    }

    /// Adds a line to the section that was added last.
    pub fn append(&mut self, line: &str) {
        self.push(Line::added(line.to_owned()));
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
        if !self.sections.contains_key(&role) {
            let last: Option<&Line> = self.blocks.last().and_then(|block| block.last());
            if last.is_some_and(|line| !line.text.is_empty()) {
                self.push(Line::added(String::new()));
            }
            self.open(role.clone());
            self.push(Line::added(format!("[{section}]")));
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
            Line::added(format!("{key}={value}")),
        );
        self.len += line.text.len() + 2;
        lines.insert(place, line);
    }

    pub fn remove(&mut self, role: &Role, is_key: impl Fn(&str) -> bool) {
        for &block in self.sections.get(role).into_iter().flatten() {
            let lines = self.blocks[block].extract_if(1.., |line| line.has_key(&is_key));
            self.len -= lines.map(|line| line.text.len() + 2).sum::<usize>();
        }
    }
}

impl fmt::Display for Document {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (self.blocks.iter().flatten()).try_for_each(|line| write!(f, "{}\r\n", line.text))
    }
}
