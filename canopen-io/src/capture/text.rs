//! Recognises which of the text formats a capture has, and yields its records.

use std::{collections::VecDeque, io::Read, sync::Arc};

use super::{
    Error, Format, LineError, MAX_LINE, Record, Refusal,
    asc::Asc,
    candump::Candump,
    csv::{self, Csv},
    lines::Lines,
    trc::Trc,
    words::{Line, Parsed},
};

/// So many bad lines before any header or frame make an input no capture.
const MAX_PREAMBLE: usize = 100;
const ESCAPE: u8 = 0x1B;

pub(super) struct Text<R> {
    lines: Lines<R>,
    number: u64,
    parser: Parser,
    /// The last record's channel, which the next one usually shares.
    channel: Arc<str>,
    /// A line without its decoration.
    plain: Vec<u8>,
    /// What was found before the format was: bad lines, and then perhaps one record.
    /// The overlong ones are already reported.
    held: VecDeque<Result<Record, (u64, LineError)>>,
    saw_binary: bool,
}

impl<R> Text<R> {
    pub fn format(&self) -> Option<Format> {
        self.parser.format
    }
}

impl<R: Read> Text<R> {
    pub fn new(input: R) -> Self {
        Self {
            lines: Lines::new(input),
            number: 0,
            parser: Parser::default(),
            channel: Arc::default(),
            plain: Vec::new(),
            held: VecDeque::new(),
            saw_binary: false,
        }
    }

    #[inline(always)]
    pub fn read(&mut self) -> Result<Option<Record>, Error> {
        loop {
            if self.parser.format.is_some()
                && let Some(held) = self.held.pop_front()
            {
                match held {
                    Err((_, LineError::TooLong)) => continue,
                    held => return held.map(Some).map_err(line_error),
                }
            }
            let Some(line) = self.lines.next()? else {
                return self.refusal().map_or(Ok(None), Err);
            };
            self.number += 1;
            let was_recognised: bool = self.parser.format.is_some();
            self.saw_binary |= !was_recognised && line.contains(&0);
            let parsed: Parsed<'_> = match line.len() {
                ..=MAX_LINE => self.parser.parse(undecorated(line, &mut self.plain)),
                // A J1939 transfer takes one line, of which the start shows that it is no frame.
                _ if self.parser.format == Some(Format::Asc) => {
                    let start = undecorated(&line[..MAX_LINE], &mut self.plain);
                    let is_event = matches!(self.parser.asc.parse(start), Ok(None));
                    is_event.then_some(None).ok_or(LineError::TooLong)
                }
                _ => Err(LineError::TooLong),
            };
            let item: Result<Record, (u64, LineError)> = match parsed {
                Ok(None) => continue,
                Ok(Some(line)) => Ok(record(line, &mut self.channel)),
                Err(cause) => Err((self.number, cause)),
            };
            if was_recognised {
                return item.map(Some).map_err(line_error);
            }
            // Binary data need never end a line.
            let is_overlong = matches!(item, Err((_, LineError::TooLong)));
            let hopeless = self.saw_binary && is_overlong;
            self.held.push_back(item);
            if self.parser.format.is_none() && (hopeless || self.held.len() == MAX_PREAMBLE) {
                return self.refusal().map_or(Ok(None), Err);
            }
            // Nor need text, so this cannot wait until the format is known.
            if is_overlong {
                return Err(line_error((self.number, LineError::TooLong)));
            }
        }
    }

    fn refusal(&self) -> Option<Error> {
        let &(first, cause) = self.held.front()?.as_ref().err()?;
        Some(Error::NotACapture(if self.saw_binary {
            Refusal::Binary
        } else {
            Refusal::NoFrames {
                first,
                cause,
                last: self.number,
            }
        }))
    }
}

fn line_error((number, cause): (u64, LineError)) -> Error {
    Error::Line {
        number,
        cause,
        is_packet: false,
    }
}

#[inline]
fn record(line: Line<'_>, channel: &mut Arc<str>) -> Record {
    if channel.as_bytes() != line.channel {
        *channel = String::from_utf8_lossy(line.channel).into();
    }
    Record::new(line.time, Arc::clone(channel), line.content)
}

/// The line without what terminals and editors add: the colours of `candump -c`, byte-order marks,
/// no-break spaces and the end-of-file mark of DOS.
#[inline(always)]
fn undecorated<'a>(line: &'a [u8], plain: &'a mut Vec<u8>) -> &'a [u8] {
    // No early exit and, with a last chunk that overlaps, no odd bytes, so that this vectorises.
    let unusual = |found: bool, &byte: &u8| found | !(b' '..=b'~').contains(&byte);
    let is_plain = |chunk: &[u8; 16]| !chunk.iter().fold(false, unusual);
    if line.last_chunk().is_some_and(is_plain) && line.as_chunks().0.iter().all(is_plain) {
        return line;
    }
    plain.clear();
    let mut rest: &[u8] = line;
    loop {
        rest = match rest {
            [] | [0x1A] => return plain,
            [0xEF, 0xBB, 0xBF, rest @ ..] => rest,
            [0xC2, 0xA0, rest @ ..] => {
                plain.push(b' ');
                rest
            }
            [ESCAPE, b'[', tail @ ..] if let Some(rest) = after_colour(tail) => rest,
            [byte, rest @ ..] => {
                plain.push(*byte);
                rest
            }
        };
    }
}

fn after_colour(text: &[u8]) -> Option<&[u8]> {
    let end: usize = (text.iter()).position(|byte| !matches!(byte, b'0'..=b'9' | b';'))?;
    text[end..].strip_prefix(b"m")
}

#[derive(Default)]
struct Parser {
    format: Option<Format>,
    candump: Candump,
    trc: Trc,
    asc: Asc,
    csv: Csv,
}

impl Parser {
    #[inline(always)]
    fn parse<'a>(&mut self, line: &'a [u8]) -> Parsed<'a> {
        match (self.format, line.trim_ascii()) {
            // The usual line of the usual format.
            (Some(Format::Candump), line @ [b'(', ..]) => self.candump.parse(line),
            (_, line) => self.parse_any(line),
        }
    }

    fn parse_any<'a>(&mut self, line: &'a [u8]) -> Parsed<'a> {
        if let [] | [b';' | b'#', ..] | [b'/', b'/', ..] = line
            // A first cell may be empty, or a spreadsheet's `#N/A`.
            && !self.csv.is_row(line)
        {
            if matches!(self.format, None | Some(Format::Trc)) && self.trc.header(line) {
                self.format = Some(Format::Trc);
            }
            return Ok(None);
        }
        match self.format {
            Some(Format::Candump) => self.candump.parse(line),
            Some(Format::Trc) => self.trc.parse(line),
            Some(Format::Asc) => self.asc.parse(line),
            Some(table) => self.csv.parse(table, line),
            None => self.recognise(line),
        }
    }

    fn recognise<'a>(&mut self, line: &'a [u8]) -> Parsed<'a> {
        let as_candump: Parsed<'a> = self.candump.parse(line);
        let (format, parsed): (Format, Parsed<'a>) = if as_candump.is_ok() {
            (Format::Candump, as_candump)
        } else if let Some(table) = self.csv.header(line) {
            (table, Ok(None))
        } else if csv::is_filler(line) {
            return Ok(None);
        } else if self.asc.header(line) {
            (Format::Asc, Ok(None))
        } else if let parsed @ Ok(_) = self.trc.parse(line) {
            (Format::Trc, parsed)
        } else if let parsed @ Ok(Some(_)) = self.asc.parse(line) {
            (Format::Asc, parsed)
        } else {
            return as_candump;
        };
        self.format = Some(format);
        parsed
    }
}
