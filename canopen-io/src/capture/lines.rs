//! Cuts a stream into lines, whatever its encoding and line ends.

use std::io::{self, Read};

use encoding_rs::{Decoder, UTF_16BE, UTF_16LE};

use super::{ENDLESS_LINE, Error, MAX_LINE, Refusal, words::find_low};

const CHUNK: usize = 32 << 10;

/// Files that are not read, by their first four bytes.
const SIGNATURES: [(&[u8], &str); 14] = [
    (b"MDF ", MDF),
    (b"UnFi", MDF),
    (b"\x34\xCD\xB2\xA1", MODIFIED_PCAP),
    (b"\xA1\xB2\xCD\x34", MODIFIED_PCAP),
    (b"***B", "a BUSMASTER log; convert it to .asc"),
    (b"\x1F\x8B", "gzip within gzip; unpack it first"),
    (
        b"PK\x03\x04",
        "a zip archive or a workbook; unpack it, or save it as CSV",
    ),
    (b"BZh9", "compressed with bzip2; unpack it first"),
    (b"7z\xBC\xAF", "a 7-Zip archive; unpack it first"),
    (b"\xFD7zX", "compressed with xz; unpack it first"),
    (b"\x28\xB5\x2F\xFD", "compressed with zstd; unpack it first"),
    (b"\x04\x22\x4D\x18", "compressed with LZ4; unpack it first"),
    (b"\xFF\xFE\0\0", UTF_32),
    (b"\0\0\xFE\xFF", UTF_32),
];
const MDF: &str = "an MDF file (MF4); convert it to .asc or .blf";
const MODIFIED_PCAP: &str = "a modified pcap; convert it with `editcap -F pcap`";
const UTF_32: &str = "UTF-32 text; save it as UTF-8";

pub(super) struct Lines<R> {
    input: R,
    /// `Some` for UTF-16. Any other encoding has ASCII where it matters, and passes as it is.
    decoder: Option<Decoder>,
    chunk: Box<[u8]>,
    text: Vec<u8>,
    /// Where the next line starts in `text`.
    start: usize,
    started: bool,
    ended: bool,
    after_return: bool,
    /// How much of an overlong line has been passed, while its end is yet to come.
    skipped: Option<usize>,
}

impl<R: Read> Lines<R> {
    pub fn new(input: R) -> Self {
        Self {
            input,
            decoder: None,
            chunk: vec![0; CHUNK].into(),
            text: Vec::new(),
            start: 0,
            started: false,
            ended: false,
            after_return: false,
            skipped: None,
        }
    }

    /// The next line without its end; of an overlong one, a part longer than [`MAX_LINE`].
    /// The input is read only when no whole line is at hand.
    #[inline(always)]
    pub fn next(&mut self) -> Result<Option<&[u8]>, Error> {
        let mut searched: usize = 0;
        loop {
            if self.after_return && self.start < self.text.len() {
                self.start += usize::from(self.text[self.start] == b'\n');
                self.after_return = false;
            }
            let (start, rest): (usize, &[u8]) = (self.start, &self.text[self.start..]);
            let is_end = |byte: &u8| matches!(byte, b'\n' | b'\r');
            if let Some(more) = find_low(&rest[searched..], b'\r', is_end) {
                let len: usize = std::mem::take(&mut searched) + more;
                self.after_return = rest[len] == b'\r';
                self.start += len + 1;
                if self.skipped.take().is_none() {
                    return Ok(Some(&self.text[start..start + len]));
                }
                continue;
            }
            if let Some(skipped) = &mut self.skipped {
                *skipped += rest.len();
                if *skipped > ENDLESS_LINE {
                    return Err(Error::NotACapture(Refusal::EndlessLine));
                }
                self.start = self.text.len();
            } else if rest.len() > MAX_LINE || (self.ended && !rest.is_empty()) {
                self.skipped = Some(0);
                self.start = self.text.len();
                return Ok(Some(&self.text[start..]));
            }
            if self.ended {
                return Ok(None);
            }
            self.text.drain(..std::mem::take(&mut self.start));
            searched = self.text.len();
            self.fill()?;
        }
    }

    #[inline(never)]
    fn fill(&mut self) -> Result<(), Error> {
        let mut len: usize = self.read(0)?;
        if !std::mem::replace(&mut self.started, true) {
            while len < 4 && !self.ended {
                len += self.read(len)?;
            }
            self.decoder = decoder_for(&self.chunk[..len]).map_err(Error::NotACapture)?;
        }
        let bytes: &[u8] = &self.chunk[..len];
        match &mut self.decoder {
            None => self.text.extend_from_slice(bytes),
            Some(decoder) => {
                let old: usize = self.text.len();
                let room: usize = decoder.max_utf8_buffer_length(len).unwrap_or(0);
                self.text.resize(old + room, 0);
                let (_, _, written, _) =
                    decoder.decode_to_utf8(bytes, &mut self.text[old..], self.ended);
                self.text.truncate(old + written);
            }
        }
        Ok(())
    }

    fn read(&mut self, offset: usize) -> io::Result<usize> {
        loop {
            match self.input.read(&mut self.chunk[offset..]) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                result => return result.inspect(|&len| self.ended = len == 0),
            }
        }
    }
}

fn decoder_for(head: &[u8]) -> Result<Option<Decoder>, Refusal> {
    if let Some((_, kind)) = SIGNATURES.iter().find(|(mark, _)| head.starts_with(mark)) {
        return Err(Refusal::OtherFormat(kind));
    }
    Ok(match head {
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, 1..=0x7F, 0, ..] => Some(UTF_16LE.new_decoder()),
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, 0, 1..=0x7F, ..] => Some(UTF_16BE.new_decoder()),
        _ => None,
    })
}
