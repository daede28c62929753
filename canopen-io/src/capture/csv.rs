//! The tables of IXXAT's MiniMon, SavvyCAN and python-can, also as a spreadsheet saves them.

use std::time::Duration;

use base64::{Engine, prelude::BASE64_STANDARD};

use super::{
    Content, ErrorFrame, Format, LineError,
    words::{
        Line, Parsed, Payload, Words, byte_count, identifier, is, number, remote, seconds,
        split_once,
    },
};

/// The columns that each format needs, in the order in which its rows are taken apart.
const COLUMNS: [(Format, &[&str]); 3] = [
    (
        Format::MiniMon,
        &["Time", "Identifier (hex)", "Format", "Flags", "Data (hex)"],
    ),
    (
        Format::SavvyCan,
        &["Time Stamp", "ID", "Extended", "Bus", "LEN", "D1"],
    ),
    (
        Format::PythonCan,
        &[
            "timestamp",
            "arbitration_id",
            "extended",
            "remote",
            "error",
            "dlc",
            "data",
        ],
    ),
];
const SEPARATORS: [u8; 4] = *b",;\t|";
const MINIMON_TITLE: [&str; 3] = ["ASCII", "Trace", "IXXAT"];
const MINIMON_KEYS: [&str; 5] = ["Date", "Start time", "Stop time", "Overruns", "Baudrate"];

#[derive(Default)]
pub(super) struct Csv {
    separator: u8,
    /// Where each of the format's columns stands.
    places: Vec<usize>,
    /// Where SavvyCAN's `D1`, `D2` and so on stand.
    bytes: Vec<usize>,
}

impl Csv {
    /// Takes in a line, and returns the format of which it is the title or the header.
    #[inline(never)]
    pub fn header(&mut self, line: &[u8]) -> Option<Format> {
        let title = Words::new(line.strip_prefix(b"\"").unwrap_or(line));
        if (0..)
            .zip(MINIMON_TITLE)
            .all(|(at, word)| is(title.peek(at), &[word]))
        {
            return Some(Format::MiniMon);
        }
        for separator in SEPARATORS {
            let cells = cells(line, separator);
            for (format, names) in COLUMNS {
                let place = |name: &str| cells.iter().position(|cell| is_named(cell, name));
                if let Some(places) = names.iter().copied().map(place).collect() {
                    let bytes = (1..=64)
                        .map_while(|number| place(&format!("D{number}")))
                        .collect();
                    *self = Self {
                        separator,
                        places,
                        bytes,
                    };
                    return Some(format);
                }
            }
        }
        None
    }

    /// Whether a line has the cells of a row, although it starts as a comment does.
    #[inline(never)]
    pub fn is_row(&self, line: &[u8]) -> bool {
        !self.places.is_empty() && cells(line, self.separator).len() >= self.places.len()
    }

    #[inline(never)]
    pub fn parse<'a>(&mut self, format: Format, line: &'a [u8]) -> Parsed<'a> {
        let cause = match self.row(format, line) {
            Ok(row) => return Ok(Some(row)),
            Err(cause) => cause,
        };
        match split_once(line.strip_prefix(b"\"").unwrap_or(line), b':') {
            Some((key, value))
                if format == Format::MiniMon
                    && MINIMON_KEYS.iter().any(|name| is_named(key, name)) =>
            {
                let has_lost = is(key, &["Overruns"])
                    && value.iter().any(|digit| matches!(digit, b'1'..=b'9'));
                (!has_lost).then_some(None).ok_or(LineError::Dropped)
            }
            _ if is_filler(line) || self.is_header_of(format, line) => Ok(None),
            _ => Err(cause),
        }
    }

    /// Files that were joined repeat their header.
    fn is_header_of(&mut self, format: Format, line: &[u8]) -> bool {
        let mut other = Self::default();
        let is_header = other.header(line) == Some(format);
        if is_header {
            *self = other;
        }
        is_header
    }

    fn row<'a>(&self, format: Format, line: &'a [u8]) -> Result<Line<'a>, LineError> {
        let cells = cells(line, self.separator);
        // Where a length tells how much data there is, an empty last cell may be left out.
        let needed = self
            .places
            .len()
            .saturating_sub((format != Format::MiniMon).into());
        if needed == 0 || self.places[..needed].iter().any(|&at| at >= cells.len()) {
            return Err(LineError::NotAFrame);
        }
        let cell = |column: usize| cells.get(self.places[column]).copied().unwrap_or_default();
        let (time, channel, content) = match format {
            Format::MiniMon => {
                let content = minimon(std::array::from_fn(cell));
                (time_of_day(cell(0)).map(Some), &[][..], content)
            }
            Format::SavvyCan => {
                // The header stops at `D8`, also for CAN FD.
                let further = self.bytes.last().map_or(0, |last| last + 1)..;
                let data = (self.bytes.iter().copied().chain(further))
                    .map_while(|at| cells.get(at).copied());
                (
                    microseconds(cell(0)),
                    cell(3),
                    savvy_can(std::array::from_fn(cell), data),
                )
            }
            _ => (
                float_seconds(cell(0)).map(Some),
                &[][..],
                python_can(std::array::from_fn(cell)),
            ),
        };
        if !channel.iter().all(u8::is_ascii_alphanumeric) {
            return Err(LineError::NotAFrame);
        }
        Ok(Line {
            time: time?,
            channel,
            content: content?,
        })
    }
}

/// Whatever its letter case, blanks and underscores.
fn is_named(cell: &[u8], name: &str) -> bool {
    fn letters(text: &[u8]) -> impl Iterator<Item = u8> {
        let is_letter = |byte: &&u8| !byte.is_ascii_whitespace() && **byte != b'_';
        text.iter().filter(is_letter).map(u8::to_ascii_lowercase)
    }
    letters(cell).eq(letters(name.as_bytes()))
}

/// An empty row, or Excel's note of the separator.
pub(super) fn is_filler(line: &[u8]) -> bool {
    let is_empty = |byte: &u8| SEPARATORS.contains(byte) || b"\" ".contains(byte);
    let note = line.get(..4).filter(|start| is(start, &["sep="]));
    line[note.map_or(0, <[u8]>::len)..].iter().all(is_empty)
}

/// Without their quotes and the blanks around them.
fn cells(line: &[u8], separator: u8) -> Vec<&[u8]> {
    let mut is_quoted = false;
    let is_end = |&byte: &u8| {
        is_quoted ^= byte == b'"';
        byte == separator && !is_quoted
    };
    let cells = line.split(is_end).map(|cell| match cell.trim_ascii() {
        [b'"', inner @ .., b'"'] => inner.trim_ascii(),
        cell => cell,
    });
    cells.collect()
}

/// `"00:02:20.66";"83";"Std";"";"7F 00 "`.
fn minimon([_, id, format, flags, data]: [&[u8]; 5]) -> Result<Content, LineError> {
    if !is(format, &["Std", "Ext"]) {
        return Err(LineError::NotAFrame);
    }
    let id = identifier(hex_digits(id), 16, is(format, &["Ext"]))?;
    if flags.windows(3).any(|flag| is(flag, &["Rtr"])) {
        // `Remote request  DLC = 1`.
        let code = split_once(data, b'=').map(|(_, code)| code.trim_ascii());
        return remote(id, code.map_or(Some(0), |code| number(code, 10)));
    }
    let (mut words, mut payload) = (Words::new(data), Payload::new());
    while let word @ [_, ..] = words.take() {
        payload.push(byte(word)?)?;
    }
    payload.classic(id)
}

/// `166064000,0000021A,false,Rx,0,2,FE,36,00,00,00,00,00,00,`.
fn savvy_can<'a>(
    [_, id, extended, _, len]: [&[u8]; 5],
    mut data: impl Iterator<Item = &'a [u8]>,
) -> Result<Content, LineError> {
    let id = identifier(hex_digits(id), 16, truth(extended)?)?;
    let len: usize = whole(len).ok_or(LineError::Length)?;
    let mut payload = Payload::new();
    for found in 0..len {
        let cell = data.next().filter(|cell| !cell.is_empty());
        payload.push(byte(cell.ok_or(byte_count(len, found))?)?)?;
    }
    any_length(&payload, id)
}

/// `1483389946.197,0x21a,0,0,0,2,/jY=`.
fn python_can(cells: [&[u8]; 7]) -> Result<Content, LineError> {
    let [_, id, extended, is_remote, is_error, len, data] = cells;
    if truth(is_error)? {
        return Ok(ErrorFrame::BUS_ERROR.into());
    }
    // Without the prefix, a spreadsheet or a script may have made it decimal.
    let digits = Some(hex_digits(id)).filter(|digits| digits.len() < id.len());
    let id = identifier(digits.ok_or(LineError::Identifier)?, 16, truth(extended)?)?;
    if truth(is_remote)? {
        return remote(id, whole(len));
    }
    let (len, mut room) = (whole(len).ok_or(LineError::Length)?, [0; 66]);
    match BASE64_STANDARD.decode_slice(data, &mut room) {
        Ok(found) if found == len => any_length(&Payload::of(&room[..len])?, id),
        Ok(found) => Err(byte_count(len, found)),
        Err(_) => Err(LineError::Data),
    }
}

/// Only its length shows that a frame is CAN FD.
fn any_length(payload: &Payload, id: embedded_can::Id) -> Result<Content, LineError> {
    payload
        .classic(id)
        .or_else(|_| payload.fd(id, false, false))
}

fn hex_digits(cell: &[u8]) -> &[u8] {
    match cell {
        [b'0', b'x' | b'X', digits @ ..] | digits => digits,
    }
}

/// A spreadsheet drops a leading zero.
fn byte(cell: &[u8]) -> Result<u8, LineError> {
    number(hex_digits(cell), 16).ok_or(LineError::Data)
}

/// pandas writes `8.0` in a column that has a gap.
fn whole<T: TryFrom<u64>>(cell: &[u8]) -> Option<T> {
    number(cell.strip_suffix(b".0").unwrap_or(cell), 10)
}

fn truth(cell: &[u8]) -> Result<bool, LineError> {
    let cell = cell.strip_suffix(b".0").unwrap_or(cell);
    let is_true = is(cell, &["1", "true", "wahr", "vrai"]);
    (is_true || is(cell, &["0", "false", "falsch", "faux"]))
        .then_some(is_true)
        .ok_or(LineError::NotAFrame)
}

fn time_of_day(cell: &[u8]) -> Result<Duration, LineError> {
    let mut parts = cell.rsplitn(3, |&byte| byte == b':');
    let second = seconds(parts.next().unwrap_or_default())?;
    let whole = parts.zip([60, 3600]).try_fold(0, |sum, (part, unit)| {
        Some(sum + u64::from(number::<u32>(part, 10)?) * unit)
    });
    (whole.and_then(|whole| second.checked_add(Duration::from_secs(whole)))).ok_or(LineError::Time)
}

/// SavvyCAN writes a negative time when its clock was set, which leaves the frame without one.
fn microseconds(cell: &[u8]) -> Result<Option<Duration>, LineError> {
    let digits = cell.strip_prefix(b"-");
    let count = whole(digits.unwrap_or(cell)).ok_or(LineError::Time)?;
    Ok(digits.is_none().then(|| Duration::from_micros(count)))
}

/// Python writes a small time as `5e-05`.
fn float_seconds(cell: &[u8]) -> Result<Duration, LineError> {
    seconds(cell).or_else(|error| {
        let float = String::from_utf8_lossy(cell).replace(',', ".").parse();
        Duration::try_from_secs_f64(float.map_err(|_| error)?).map_err(|_| error)
    })
}
