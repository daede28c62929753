//! Recognises a capture's format and yields its records.

use std::{
    fmt,
    io::Read,
    iter::FusedIterator,
    mem,
    panic::{RefUnwindSafe, UnwindSafe},
};

use super::{Error, Record, blf::Blf, pcap::Pcap, pcapng::Pcapng, source, text::Text};

/// The format of a capture.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// can-utils' candump, in its log form or any of its screen forms.
    Candump,
    /// PEAK-System `.trc`.
    Trc,
    /// Vector `.asc`.
    Asc,
    /// tcpdump's `.pcap`.
    Pcap,
    /// Wireshark's `.pcapng`.
    Pcapng,
    /// Vector `.blf`.
    Blf,
    /// The trace of IXXAT's MiniMon.
    MiniMon,
    /// SavvyCAN's own CSV, also known as GVRET.
    SavvyCan,
    /// python-can's CSV.
    PythonCan,
}

/// Reads a capture of any [`Format`], plain or in gzip, recognised by its content, in constant memory.
///
/// It buffers by itself, and reads its input only when it has no whole line or packet left, so it
/// follows a pipe live. After an [`Error::Line`] it goes on; any other error is its last item.
pub struct Reader<R> {
    state: State<R>,
    ended: bool,
}

enum State<R> {
    Unread(R),
    Unreadable,
    Text(Box<Text<source::Source<R>>>),
    Pcap(Box<Pcap<R>>),
    Pcapng(Box<Pcapng<R>>),
    Blf(Box<Blf<R>>),
}

impl<R> Reader<R> {
    /// The format, once a header or a frame has shown it.
    pub fn format(&self) -> Option<Format> {
        match &self.state {
            State::Unread(_) | State::Unreadable => None,
            State::Text(text) => text.format(),
            State::Pcap(_) => Some(Format::Pcap),
            State::Pcapng(_) => Some(Format::Pcapng),
            State::Blf(_) => Some(Format::Blf),
        }
    }
}

impl<R: Read> Reader<R> {
    /// Reads from `input`.
    pub fn new(input: R) -> Self {
        Self {
            state: State::Unread(input),
            ended: false,
        }
    }

    /// Out of line, which keeps the path of a line of text short.
    #[inline(never)]
    fn read(&mut self) -> Result<Option<Record>, Error> {
        match &mut self.state {
            State::Text(text) => text.read(),
            State::Pcap(pcap) => pcap.read(),
            State::Pcapng(pcapng) => pcapng.read(),
            State::Blf(blf) => blf.read(),
            State::Unread(_) | State::Unreadable => self.begin(),
        }
    }

    #[cold]
    fn begin(&mut self) -> Result<Option<Record>, Error> {
        let State::Unread(input) = mem::replace(&mut self.state, State::Unreadable) else {
            return Ok(None);
        };
        let mut source = source::open(input)?;
        // Text can start as pcapng and BLF do, but then has no zero byte.
        let is_binary = |head: &[u8]| head.len() < 8 || head.contains(&0);
        let mark = source.peek(4)?.to_vec();
        self.state = match &mark[..] {
            [0xD4, 0xC3, 0xB2, 0xA1] | [0xA1, 0xB2, 0xC3, 0xD4] => Self::pcap(source)?,
            [0x4D, 0x3C, 0xB2, 0xA1] | [0xA1, 0xB2, 0x3C, 0x4D] => Self::pcap(source)?,
            b"\n\r\r\n" if is_binary(source.peek(8)?) => State::Pcapng(Pcapng::new(source).into()),
            b"LOGG" if is_binary(source.peek(8)?) => State::Blf(Blf::open(source)?.into()),
            _ => State::Text(Text::new(source).into()),
        };
        self.read()
    }

    fn pcap(source: source::Source<R>) -> Result<State<R>, Error> {
        Ok(State::Pcap(Pcap::open(source)?.into()))
    }
}

impl<R: Read> Iterator for Reader<R> {
    type Item = Result<Record, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.ended {
            return None;
        }
        let item = match &mut self.state {
            State::Text(text) => text.read().transpose(),
            _ => self.read().transpose(),
        };
        if matches!(item, Some(Ok(_) | Err(Error::Line { .. }))) {
            return item;
        }
        self.ended = true;
        item.map(|last| last.map_err(Error::unwrapped))
    }
}

impl<R: Read> FusedIterator for Reader<R> {}

// The gzip decoder can hold an `io::Error`, which would take these away.
impl<R: UnwindSafe> UnwindSafe for Reader<R> {}
impl<R: RefUnwindSafe> RefUnwindSafe for Reader<R> {}

impl<R> fmt::Debug for Reader<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader")
            .field("format", &self.format())
            .finish_non_exhaustive()
    }
}
