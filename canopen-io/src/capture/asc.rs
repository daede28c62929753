//! Vector's ASCII logging format.

use std::time::Duration;

use embedded_can::Id;

use super::{
    Content, ErrorFrame, LineError,
    words::{
        FD_LENGTHS, Line, Parsed, Payload, Words, classic_len, identifier, is, number, remote,
        seconds,
    },
};

/// In the flags column of a `CANFD` line, which also carries classic frames.
const REMOTE: u32 = 1 << 4;
const FD: u32 = 1 << 12;

#[derive(Default)]
pub(super) struct Asc {
    decimal: bool,
    /// With relative timestamps, the time of the last event.
    clock: Option<Duration>,
}

impl Asc {
    /// Takes in a line, and tells whether it belongs to this format's header or trailer.
    pub fn header(&mut self, line: &[u8]) -> bool {
        let mut words = Words::new(line);
        let (first, second): (&[u8], &[u8]) = (words.take(), words.take());
        if is(first, &["base"]) && is(second, &["hex", "dec"]) {
            self.decimal = is(second, &["dec"]);
            self.clock = is(words.peek(1), &["relative"]).then_some(Duration::ZERO);
            return true;
        }
        // The date is in the recorder's language, but always has a time of day.
        (is(first, &["date"]) && (0..4).any(|position| words.peek(position).contains(&b':')))
            || (is(first, &["begin", "end"]) && is(second, &["triggerblock"]))
            || (is(first, &["internal"]) && is(second, &["events"]))
            || (is(first, &["start"]) && is(second, &["of", "der"]))
            || (is(first, &["no"]) && is(second, &["internal"]))
    }

    pub fn parse<'a>(&mut self, line: &'a [u8]) -> Parsed<'a> {
        let mut words = Words::new(line);
        let first: &[u8] = words.take();
        if !first.first().is_some_and(u8::is_ascii_digit) {
            return self
                .header(line)
                .then_some(None)
                .ok_or(LineError::NotAFrame);
        }
        let mut time: Duration = seconds(first)?;
        if let Some(clock) = &mut self.clock {
            time = clock.checked_add(time).ok_or(LineError::Time)?;
            *clock = time;
        }
        let is_fd_line: bool = words.take_if(&["CANFD"]);
        let channel: &[u8] = words.take();
        let content: Option<Content> = match number::<u32>(channel, 10) {
            Some(_) if is_fd_line => self.fd_line(words)?,
            Some(_) => self.classic_line(words)?,
            // Events of the tool and of other buses start with a name.
            None if !is_fd_line && channel.first().is_some_and(is_name_or_comment) => None,
            None => return Err(LineError::NotAFrame),
        };
        Ok(content.map(|content| Line {
            time: Some(time),
            channel,
            content,
        }))
    }

    /// `601 Rx d 8 40 …`, after the channel.
    fn classic_line(&self, mut words: Words<'_>) -> Result<Option<Content>, LineError> {
        if words.take_if(&["ErrorFrame"]) {
            return Ok(Some(ErrorFrame::BUS_ERROR.into()));
        }
        let name: &[u8] = words.take();
        let column = frame_id(name, self.radix());
        if words.take_if(&["TxRq"]) {
            return Ok(None);
        }
        if !words.take_if(&["Rx", "Tx"]) {
            // A channel's events, such as `Statistic:` and `J1939TP`, have a name and no direction.
            let is_event = column.is_err() && name.first().is_some_and(u8::is_ascii_alphabetic);
            return is_event.then_some(None).ok_or(LineError::NotAFrame);
        }
        // A message's name may stand for the identifier.
        let id = column.or_else(|error| frame_id(trailing_id(words).ok_or(error)?, 10))?;
        let (kind, length) = (words.take(), words.take());
        let code = length_code(length);
        if is(kind, &["r"]) {
            // Before version 8.5, a remote frame has no length.
            remote(id, code.or(Some(0))).map(Some)
        } else if is(kind, &["d"]) {
            self.data_frame(id, length, words).map(Some)
        } else {
            Err(LineError::NotAFrame)
        }
    }

    /// Some tools write CAN FD in the classic form, with its length in hex or decimal, or its code.
    fn data_frame(&self, id: Id, length: &[u8], words: Words<'_>) -> Result<Content, LineError> {
        let exactly = |len: usize| {
            let mut words = words;
            let payload = self.data(&mut words, len)?;
            words.expect_no_more_bytes(len).map(|()| payload)
        };
        let code = length_code(length);
        let classic = classic_len(code).and_then(exactly);
        classic
            .and_then(|payload| payload.classic(id))
            .or_else(|error| {
                let coded = code.and_then(|code| FD_LENGTHS.get(code).copied());
                let lengths = [number(length, 16), number(length, 10), coded];
                (lengths.into_iter().flatten())
                    .filter(|len| FD_LENGTHS[9..].contains(len))
                    .find_map(|len| exactly(len).ok())
                    .map_or(Err(error), |payload| payload.fd(id, false, false))
            })
    }

    /// `Rx 185 [name] brs esi dlc length data… duration bits flags …`, after the channel.
    fn fd_line(&self, mut words: Words<'_>) -> Result<Option<Content>, LineError> {
        if words.take_if(&["TxRq", "Statistic:"]) {
            return Ok(None);
        }
        if !words.take_if(&["Rx", "Tx"]) {
            return Err(LineError::NotAFrame);
        }
        if words.take_if(&["ErrorFrame"]) {
            return Ok(Some(ErrorFrame::BUS_ERROR.into()));
        }
        let id: Id = frame_id(words.take(), self.radix())?;
        if !is(words.peek(0), &["0", "1"]) {
            words.take();
        }
        let (brs, esi): (bool, bool) = (words.take() == b"1", words.take() == b"1");
        let code: Option<usize> = length_code(words.take());
        let len: usize = number(words.take(), 10).ok_or(LineError::Length)?;
        let payload: Payload = self.data(&mut words, len)?;
        match number::<u32>(words.peek(2), 16).unwrap_or(FD) {
            flags if flags & FD != 0 => payload.fd(id, brs, esi),
            flags if flags & REMOTE != 0 => remote(id, code),
            _ => payload.classic(id),
        }
        .map(Some)
    }

    fn data(&self, words: &mut Words<'_>, len: usize) -> Result<Payload, LineError> {
        // In hex a lone digit is a line cut short.
        words.take_bytes(len, |word| {
            number(word, self.radix()).filter(|_| self.decimal || word.len() == 2)
        })
    }

    fn radix(&self) -> u32 {
        if self.decimal { 10 } else { 16 }
    }
}

fn is_name_or_comment(first: &u8) -> bool {
    first.is_ascii_alphabetic() || matches!(first, b'/' | 0x80..)
}

/// One hex digit, or two decimal ones.
fn length_code(word: &[u8]) -> Option<usize> {
    number(word, if word.len() == 1 { 16 } else { 10 })
}

fn frame_id(word: &[u8], radix: u32) -> Result<Id, LineError> {
    match word {
        [digits @ .., b'x' | b'X'] => identifier(digits, radix, true),
        digits => identifier(digits, radix, false),
    }
}

/// The number in `ID = 1537`, with which newer versions end a line.
fn trailing_id(words: Words<'_>) -> Option<&[u8]> {
    let text: &[u8] = words.rest();
    (0..text.len())
        .filter(|&at| text[at] == b'=')
        .find_map(|equals| {
            let key = text[..equals].trim_ascii_end().last_chunk::<3>()?;
            is(key.trim_ascii_start(), &["ID"]).then(|| Words::new(&text[equals + 1..]).take())
        })
}
