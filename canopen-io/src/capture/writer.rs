//! The candump log writer.

use std::{
    fmt,
    io::{self, Write},
    time::Duration,
};

use super::Record;

/// Writes records as `candump -L` does, for can-utils, Wireshark and python-can to read.
#[derive(Debug)]
pub struct Writer<W> {
    output: W,
}

impl<W: Write> Writer<W> {
    /// Writes to `output`, which should be buffered unless each line must arrive at once.
    pub fn new(output: W) -> Self {
        Self { output }
    }

    /// Writes one whole line. A missing time is 0 and a missing channel `can0`. A channel's name
    /// keeps 64 characters, with `_` for any that would break the line's form.
    pub fn write(&mut self, record: &Record) -> io::Result<()> {
        let fits = |c: char| -> bool { c.is_ascii_graphic() && c != '#' };
        let channel: String = match record.channel() {
            "" => "can0".into(),
            name => (name.chars().take(64))
                .map(|c| if fits(c) { c } else { '_' })
                .collect(),
        };
        let time = Seconds(record.time().unwrap_or_default());
        let line: String = format!("({time}) {channel} {}\n", record.content());
        self.output.write_all(line.as_bytes())
    }

    /// Flushes the output.
    pub fn flush(&mut self) -> io::Result<()> {
        self.output.flush()
    }

    /// The output, not flushed.
    pub fn into_inner(self) -> W {
        self.output
    }
}

/// Displays a time as seconds with six decimals.
pub(crate) struct Seconds(pub Duration);

impl fmt::Display for Seconds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // One write for the fraction: `{:06}` writes its zeros one at a time.
        let (mut text, mut micros): ([u8; 7], u32) = ([b'.'; 7], self.0.subsec_micros());
        for cell in text[1..].iter_mut().rev() {
            *cell = b'0' + (micros % 10) as u8;
            micros /= 10;
        }
        write!(f, "{}", self.0.as_secs())?;
        f.write_str(str::from_utf8(&text).map_err(|_| fmt::Error)?)
    }
}
