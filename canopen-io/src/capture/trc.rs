//! PEAK-System's trace files, versions 1.0 to 1.3 and 2.x.

use std::time::Duration;

use embedded_can::Id;

use super::{
    Content, ErrorFrame, LineError,
    words::{
        FD_LENGTHS, Line, Parsed, Payload, Words, classic_len, hex_pair, identifier, is, number,
        remote, seconds, split_once,
    },
};

const VERSION_2_0: &[u8] = b"NOTIdlD";
const VERSION_2_1: &[u8] = b"NOTBIdRLD";
const VERSION_2_TYPES: [&str; 10] = ["DT", "FD", "FB", "FE", "BI", "RR", "ST", "EC", "ER", "EV"];
const VERSION_1_TYPES: [&str; 4] = ["Rx", "Tx", "Warng", "Error"];

#[derive(Default)]
pub(super) struct Trc {
    /// The letters of `$COLUMNS`; empty in version 1 and without a header, where lines show their layout.
    columns: Vec<u8>,
}

impl Trc {
    /// Takes in a comment, and tells whether it was a keyword of this format.
    pub fn header(&mut self, line: &[u8]) -> bool {
        let Some((key, value)) = split_once(line, b'=') else {
            return false;
        };
        let (key, value): (&[u8], &[u8]) = (key.trim_ascii(), value.trim_ascii());
        if is(key, &[";$FILEVERSION"]) {
            self.columns = match value {
                [b'1', ..] => Vec::new(),
                b"2.0" => VERSION_2_0.into(),
                _ => VERSION_2_1.into(),
            };
        } else if is(key, &[";$COLUMNS"]) {
            self.columns = columns(value);
        } else {
            return false;
        }
        true
    }

    pub fn parse<'a>(&self, line: &'a [u8]) -> Parsed<'a> {
        let words = Words::new(line);
        match &self.columns[..] {
            [] if words.peek(0).ends_with(b")") => version_1(words),
            [] => Self::version_2(columns_shown(words).ok_or(LineError::NotAFrame)?, words),
            columns => Self::version_2(columns, words),
        }
    }

    fn version_2<'a>(columns: &[u8], mut words: Words<'a>) -> Parsed<'a> {
        let mut time: Option<Duration> = None;
        let [mut kind, mut channel, mut id, mut length]: [&[u8]; 4] = [&[]; 4];
        let mut length_is_code: bool = true;
        for column in columns.iter().take_while(|&&column| column != b'D') {
            let word: &[u8] = words.take();
            match column {
                b'N' if number::<u64>(word, 10).is_none() => return Err(LineError::NotAFrame),
                b'O' => time = Some(milliseconds(word)?),
                b'T' => kind = word,
                b'B' => channel = word,
                b'I' => id = word,
                b'l' | b'L' => (length, length_is_code) = (word, *column == b'L'),
                _ => {}
            }
        }
        let length: Option<usize> = number(length, 10);
        let content: Content = match kind.to_ascii_uppercase().as_slice() {
            b"ST" | b"EC" | b"EV" => return Ok(None),
            b"ER" => ErrorFrame::BUS_ERROR.into(),
            b"RR" => remote(frame_id(id)?, length)?,
            b"DT" => data(words, classic_len(length)?)?.classic(frame_id(id)?)?,
            kind @ (b"FD" | b"FB" | b"FE" | b"BI") => {
                let len: Option<usize> = if length_is_code {
                    length.and_then(|code| FD_LENGTHS.get(code).copied())
                } else {
                    length
                };
                let (brs, esi) = (matches!(kind, b"FB" | b"BI"), matches!(kind, b"FE" | b"BI"));
                data(words, len.ok_or(LineError::Length)?)?.fd(frame_id(id)?, brs, esi)?
            }
            _ => return Err(LineError::NotAFrame),
        };
        Ok(Some(Line {
            time,
            channel,
            content,
        }))
    }
}

/// The usual columns that a line of version 2 fits. The bus moves the direction by one.
fn columns_shown(words: Words<'_>) -> Option<&'static [u8]> {
    let kind = (1..=2).find(|&position| is(words.peek(position), &VERSION_2_TYPES))?;
    let has_bus = is(words.peek(kind + 3), &["Rx", "Tx"]);
    let columns = match (has_bus, words.peek(kind + 4)) {
        (true, b"-") => VERSION_2_1,
        (true, _) => b"NOTBIdLD",
        (false, _) => VERSION_2_0,
    };
    Some(&columns[2 - kind..])
}

/// Letter case tells `d` from `D` and `l` from `L`, but the data always comes last. So only the
/// length's case is needed, and it matters only above 8 bytes.
fn columns(list: &[u8]) -> Vec<u8> {
    let mut letters: Vec<u8> = (list.iter().copied())
        .filter(u8::is_ascii_alphabetic)
        .map(|letter| match letter {
            b'l' => b'l',
            b'd' | b'D' => b'd',
            other => other.to_ascii_uppercase(),
        })
        .collect();
    if let Some(last @ b'd') = letters.last_mut() {
        *last = b'D';
    }
    letters
}

/// `1) 144.5 [bus] [Rx] 0728 [-] 1 7F`.
fn version_1(mut words: Words<'_>) -> Parsed<'_> {
    (words.take().strip_suffix(b")"))
        .and_then(|digits| number::<u64>(digits, 10))
        .ok_or(LineError::NotAFrame)?;
    let time: Duration = milliseconds(words.take())?;
    let has_bus: bool = is(words.peek(1), &VERSION_1_TYPES);
    let channel: &[u8] = if has_bus { words.take() } else { &[] };
    let is_error: bool = is(words.peek(0), &["Error"]);
    words.take_if(&VERSION_1_TYPES);
    let id: &[u8] = words.take();
    words.take_if(&["-"]);
    let code: Option<usize> = number(words.take(), 10);
    let content: Content = if is_error || words.take_if(&["ERROR"]) {
        ErrorFrame::BUS_ERROR.into()
    } else if is(id, &["FFFFFFFF"]) {
        // A change of the controller's status.
        return Ok(None);
    } else if words.take_if(&["RTR"]) {
        remote(frame_id(id)?, code)?
    } else {
        data(words, classic_len(code)?)?.classic(frame_id(id)?)?
    };
    Ok(Some(Line {
        time: Some(time),
        channel,
        content,
    }))
}

fn milliseconds(word: &[u8]) -> Result<Duration, LineError> {
    Ok(seconds(word)? / 1000)
}

fn frame_id(digits: &[u8]) -> Result<Id, LineError> {
    identifier(digits, 16, digits.len() > 4)
}

fn data(mut words: Words<'_>, len: usize) -> Result<Payload, LineError> {
    let payload: Payload = words.take_bytes(len, hex_pair)?;
    words.expect_no_more_bytes(len).map(|()| payload)
}
