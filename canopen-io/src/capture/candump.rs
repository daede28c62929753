//! The log and screen forms of can-utils' candump, which may be mixed.

use std::time::Duration;

use embedded_can::Id;

use super::{
    Content, ErrorFrame, LineError,
    error_frame::ERROR_FLAG,
    words::{
        Line, Parsed, Payload, Words, byte_count, hex_pair, identifier, is, number, remote,
        seconds, split_once,
    },
};

#[derive(Default)]
pub(super) struct Candump {
    /// `candump -e` explains an error frame on the lines after it.
    after_error: bool,
}

impl Candump {
    pub fn parse<'a>(&mut self, line: &'a [u8]) -> Parsed<'a> {
        if self.after_error && is_error_detail(line.trim_ascii()) {
            return Ok(None);
        }
        self.after_error = false;
        let line: Line<'a> = frame_line(line)?;
        self.after_error = matches!(line.content, Content::Error(_));
        Ok(Some(line))
    }
}

/// Such as `bus-off` or `controller-problem{rx-error-warning}`.
fn is_error_detail(line: &[u8]) -> bool {
    let name: &[u8] = split_once(line, b'{').map_or(line, |(name, _)| name);
    is(
        name,
        &[
            "tx-timeout",
            "lost-arbitration",
            "controller-problem",
            "protocol-violation",
            "transceiver-status",
            "no-acknowledgement-on-tx",
            "bus-off",
            "bus-error",
            "restarted-after-bus-off",
            "error-counter-tx-rx",
        ],
    )
}

fn frame_line(line: &[u8]) -> Result<Line<'_>, LineError> {
    let (time, rest): (Option<Duration>, &[u8]) = match line.trim_ascii_start() {
        [b'(', rest @ ..] => {
            let (stamp, rest) = split_once(rest, b')').ok_or(LineError::Time)?;
            (Some(timestamp(stamp.trim_ascii())?), rest)
        }
        rest => (None, rest),
    };
    let mut words = Words::new(rest);
    let first: &[u8] = words.take();
    let after_first: Words<'_> = words;
    let (channel, content): (&[u8], Content) = if let Some(parts) = split_once(words.take(), b'#') {
        (first, log_frame(parts, words)?)
    } else if let Some(parts) = split_once(first, b'#') {
        (&[], log_frame(parts, after_first)?)
    } else if is(first, &["DROPCOUNT:"]) {
        return Err(LineError::Dropped);
    } else {
        (first, screen_frame(after_first)?)
    };
    Ok(Line {
        time,
        channel,
        content,
    })
}

fn timestamp(stamp: &[u8]) -> Result<Duration, LineError> {
    seconds(stamp).or_else(|error| calendar_time(stamp).ok_or(error))
}

/// `2023-11-14 22:13:20.010000`, which names no zone, as if it were UTC.
pub(super) fn calendar_time(stamp: &[u8]) -> Option<Duration> {
    let mut words = Words::new(stamp);
    let (year, rest) = split_once(words.take(), b'-')?;
    let (month, day) = split_once(rest, b'-')?;
    let (hour, rest) = split_once(words.take(), b':')?;
    let (minute, second) = split_once(rest, b':')?;
    let within = |digits: &[u8], least: u64, most: u64| -> Option<u64> {
        number(digits, 10).filter(|value| (least..=most).contains(value))
    };
    let (year, month): (u64, u64) = (within(year, 1970, 9999)?, within(month, 1, 12)?);
    let days_before = |month: u64| -> u64 {
        // Years that begin in March have their leap day last.
        let (year, month) = (year - u64::from(month < 3), (month + 9) % 12);
        year * 365 + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 - 719_468
    };
    let day: u64 = within(day, 1, days_before(month + 1) - days_before(month))?;
    let hours: u64 = (days_before(month) + day - 1) * 24 + within(hour, 0, 23)?;
    let second: Duration = seconds(second).ok().filter(|time| time.as_secs() <= 60)?;
    let minutes: u64 = hours * 60 + within(minute, 0, 59)?;
    (words.rest().is_empty()).then(|| Duration::from_secs(minutes * 60) + second)
}

/// What stands in the identifier's place.
enum Head {
    Id(Id),
    Error(u32),
}

impl Head {
    fn parse(digits: &[u8]) -> Result<Self, LineError> {
        match digits.len() {
            3 => identifier(digits, 16, false).map(Self::Id),
            8 => match number::<u32>(digits, 16) {
                Some(class) if class / ERROR_FLAG == 1 => Ok(Self::Error(class)),
                _ => identifier(digits, 16, true).map(Self::Id),
            },
            _ => Err(LineError::Identifier),
        }
    }

    fn id(self) -> Result<Id, LineError> {
        match self {
            Self::Id(id) => Ok(id),
            Self::Error(_) => Err(LineError::Identifier),
        }
    }

    fn classic(self, payload: &Payload) -> Result<Content, LineError> {
        match self {
            Self::Id(id) => payload.classic(id),
            Self::Error(class) => {
                let (bytes, mut data): (&[u8], [u8; 8]) = (payload.bytes(), [0; 8]);
                (data.get_mut(..bytes.len()).ok_or(LineError::Length)?).copy_from_slice(bytes);
                Ok(ErrorFrame::new(class, data).into())
            }
        }
    }
}

/// `601#40`, `705#R1` or `185##10102`, and perhaps a direction after it.
fn log_frame((id, data): (&[u8], &[u8]), mut after: Words<'_>) -> Result<Content, LineError> {
    let head = Head::parse(id)?;
    if !after.rest().is_empty() {
        after.take_if(&["R", "T"]);
        if !matches!(after.rest(), [] | [b'#' | b';', ..]) {
            return Err(LineError::Data);
        }
    }
    // `_E` is a length code above 8.
    let data: &[u8] = match data {
        [data @ .., b'_', code] if code.is_ascii_hexdigit() => data,
        data => data,
    };
    match data {
        [b'R' | b'r'] => remote(head.id()?, Some(0)),
        [b'R' | b'r', code @ ..] => remote(head.id()?, number(code, 16)),
        [b'#', flags, data @ ..] => {
            let flags: u8 = number(&[*flags], 16).ok_or(LineError::Data)?;
            packed_bytes(data)?.fd(head.id()?, flags & 1 != 0, flags & 2 != 0)
        }
        data => head.classic(&packed_bytes(data)?),
    }
}

/// Hex pairs with nothing or, as cansend allows, a dot between.
fn packed_bytes(mut text: &[u8]) -> Result<Payload, LineError> {
    let mut payload = Payload::new();
    while !text.is_empty() {
        let (pair, rest) = text.split_at_checked(2).ok_or(LineError::Data)?;
        payload.push(hex_pair(pair).ok_or(LineError::Data)?)?;
        text = rest.strip_prefix(b".").unwrap_or(rest);
    }
    Ok(payload)
}

/// `TX B -  185  [02]  01 02  '..'`, of which the direction, flags and characters are optional.
fn screen_frame(mut words: Words<'_>) -> Result<Content, LineError> {
    let (brs, esi): (bool, bool) = if words.take_if(&["RX", "TX"]) {
        (is(words.take(), &["B"]), is(words.take(), &["E"]))
    } else {
        (false, false)
    };
    let id: &[u8] = words.take();
    let (len, is_fd): (Option<usize>, bool) = match words.take() {
        [b'[', digits @ .., b']'] => (number(digits, 10), digits.len() > 1),
        [b'{', code, b'}'] => (number(&[*code], 16).map(|code: usize| code.min(8)), false),
        _ => return Err(LineError::NotAFrame),
    };
    // Old versions and other tools do not pad the identifier, which a log must.
    let head = match id.len() {
        1 | 2 => Head::Id(identifier(id, 16, false)?),
        4..=7 => Head::Id(identifier(id, 16, number(id, 16) > Some(0x7FF_u32))?),
        _ => Head::parse(id)?,
    };
    let len: usize =
        (len.filter(|&len| len <= if is_fd { 64 } else { 8 })).ok_or(LineError::Length)?;
    if words.take_if(&["remote"]) {
        return remote(head.id()?, Some(len));
    }
    let payload: Payload = screen_bytes(words, len)?;
    if is_fd {
        payload.fd(head.id()?, brs, esi)
    } else {
        head.classic(&payload)
    }
}

fn screen_bytes(words: Words<'_>, len: usize) -> Result<Payload, LineError> {
    let byte = |word: &[u8]| -> Option<u8> {
        // `candump -i` shows bits.
        hex_pair(word).or_else(|| number(word, 2).filter(|_| word.len() == 8))
    };
    let text: &[u8] = split_once(words.rest(), b'\'').map_or(words.rest(), |(data, _)| data);
    let mut words = Words::new(text);
    if words.peek(0).contains(&b'`') {
        // `candump -S` shows the last byte first.
        let mut payload = Payload::new();
        for word in words.take().rsplit(|&separator| separator == b'`') {
            payload.push(byte(word).ok_or(LineError::Data)?)?;
        }
        return match payload.bytes().len() {
            found if found == len => Ok(payload),
            found => Err(byte_count(len, found)),
        };
    }
    let payload: Payload = words.take_bytes(len, byte)?;
    words.expect_no_more_bytes(len).map(|()| payload)
}
