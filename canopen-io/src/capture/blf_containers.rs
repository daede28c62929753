//! The outer layer of a BLF file: containers, whose contents join to one stream of objects.

use std::io::{self, BufRead, Read};

use flate2::{Decompress, FlushDecompress, Status};

use super::{
    Damage,
    source::{Buffered, Order::Little, Source},
};

const CONTAINER: u64 = 10;
const CONTAINER_HEADER: u64 = 32;
const STORED: u64 = 0;
const ZLIB: u64 = 2;

/// What every object starts with.
pub(super) struct Head {
    pub header_len: usize,
    pub len: u64,
    pub kind: u64,
}

/// Passes the padding, on which writers disagree, and looks at the next object.
pub(super) fn next_head<R: Read>(
    input: &mut Buffered<R>,
) -> io::Result<Result<Option<Head>, Damage>> {
    let ahead = input.peek(8)?;
    match ahead.windows(4).position(|mark| mark == b"LOBJ") {
        Some(padding) => input.consume(padding),
        None if ahead.len() == 8 => return Ok(Err(Damage::Marker)),
        None if ahead.contains(&b'L') => return Ok(Err(Damage::Cut)),
        None => return Ok(Ok(None)),
    }
    let bytes = input.peek(16)?;
    let head = Head {
        header_len: Little.number(bytes, 4, 2) as usize,
        len: Little.number(bytes, 8, 4),
        kind: Little.number(bytes, 12, 4),
    };
    Ok(match (bytes.len(), head.len) {
        (..16, _) => Err(Damage::Cut),
        (_, ..16) => Err(Damage::Length),
        _ => Ok(Some(head)),
    })
}

pub(super) struct Containers<R> {
    source: Source<R>,
    /// What the file's header says. A file that was not closed says less.
    file_len: u64,
    /// Where the present container starts.
    pub start: u64,
    /// How much of it is yet to be taken.
    left: u64,
    /// With the length that it is to give.
    inflater: Option<(Decompress, u64)>,
}

impl<R: Read> Containers<R> {
    pub fn new(source: Source<R>, file_len: u64) -> Self {
        Self {
            source,
            file_len,
            start: 0,
            left: 0,
            inflater: None,
        }
    }

    /// Returns whether there is another.
    fn open_next(&mut self) -> io::Result<bool> {
        let head = next_head(&mut self.source)?;
        let start = self.source.offset();
        let Some(head) = head.map_err(|damage| damage.at(start))? else {
            let is_whole = start + 8 > self.file_len;
            return (is_whole.then_some(false)).ok_or_else(|| Damage::Cut.at(start));
        };
        (self.start, self.left) = (start, head.len);
        // Old files have their objects in no container.
        if head.kind == CONTAINER {
            let left = head.len.checked_sub(CONTAINER_HEADER);
            self.left = left.ok_or_else(|| Damage::Length.at(start))?;
            let mut room = [0; CONTAINER_HEADER as usize];
            let header = self.source.take_into(CONTAINER_HEADER, &mut room)?;
            let header = header.ok_or_else(|| Damage::Cut.at(start))?;
            self.inflater = match Little.number(header, 16, 2) {
                STORED => None,
                ZLIB => Some((Decompress::new(true), Little.number(header, 24, 4))),
                _ => return Err(Damage::Compression.at(start)),
            };
        }
        Ok(true)
    }

    /// Fills `room` or ends the container, so that its checksum is seen before its frames are.
    fn inflate(&mut self, room: &mut [u8]) -> io::Result<usize> {
        let (start, mut len) = (self.start, 0);
        while let Some((inflater, expected)) = &mut self.inflater
            && len < room.len()
        {
            let input = match self.source.fill_buf() {
                // The next call meets a cut gzip again.
                Err(error) if len > 0 && Damage::is_in(&error) => break,
                input => input?,
            };
            let input = &input[..self.left.min(input.len() as u64) as usize];
            let (is_dry, before) = (
                input.is_empty(),
                (inflater.total_in(), inflater.total_out()),
            );
            let status = inflater.decompress(input, &mut room[len..], FlushDecompress::None);
            let status = status.map_err(|_| Damage::Compression.at(start))?;
            let (taken, given) = (
                inflater.total_in() - before.0,
                inflater.total_out() - before.1,
            );
            self.source.consume(taken as usize);
            self.left -= taken;
            len += given as usize;
            let is_stuck = taken == 0 && given == 0;
            // Some loggers leave out the end of the stream.
            if status == Status::StreamEnd
                || (is_stuck && self.left == 0 && inflater.total_out() == *expected)
            {
                self.inflater = None;
                // Anything but padding is a wrong length, which the search for the next object finds.
                self.left = 0;
            } else if is_stuck && is_dry && self.left > 0 {
                return (Some(len).filter(|&len| len > 0)).ok_or_else(|| Damage::Cut.at(start));
            } else if is_stuck {
                return Err(Damage::Compression.at(start));
            }
        }
        Ok(len)
    }
}

impl<R: Read> Read for Containers<R> {
    fn read(&mut self, room: &mut [u8]) -> io::Result<usize> {
        loop {
            if self.inflater.is_some() {
                match self.inflate(room)? {
                    0 => continue,
                    len => return Ok(len),
                }
            } else if self.left > 0 {
                let len = (&mut self.source).take(self.left).read(room)?;
                self.left -= len as u64;
                return (Some(len).filter(|&len| len > 0))
                    .ok_or_else(|| Damage::Cut.at(self.start));
            } else if !self.open_next()? {
                return Ok(0);
            }
        }
    }
}
