//! Vector's binary logging format: its header, and the objects that are CAN frames.

use std::{io::Read, sync::Arc, time::Duration};

use embedded_can::Id;

use super::{
    Content, Damage, Error, ErrorFrame, LineError, Record,
    blf_containers::{Containers, Head, next_head},
    candump::calendar_time,
    source::{Buffered, Order::Little, Source},
    words::{Payload, byte_count, classic_len, numbered_id, remote},
};

const MESSAGE: u64 = 1;
const ERROR: u64 = 2;
const ERROR_EXT: u64 = 73;
const MESSAGE_2: u64 = 86;
const FD_MESSAGE: u64 = 100;
const FD_MESSAGE_64: u64 = 101;
const FD_ERROR_64: u64 = 104;

/// Up to the end of the time of the start.
const FILE_HEADER: usize = 56;
/// Up to the end of the timestamp, in every version.
const OBJECT_HEADER: usize = 32;
/// More than any frame's object takes.
const MAX_FRAME_OBJECT: usize = 512;
/// Several times the usual container, which is thus checked before it is read.
const WINDOW: usize = 512 << 10;

pub(super) struct Blf<R> {
    objects: Buffered<Containers<R>>,
    start: Duration,
    frames: u64,
    /// The last record's channel, which the next one usually shares.
    channel: (u64, Arc<str>),
}

impl<R: Read> Blf<R> {
    pub fn open(mut source: Source<R>) -> Result<Self, Error> {
        let (len, mut room) = (Little.number(source.peek(8)?, 4, 4), [0; FILE_HEADER]);
        let header = source.take_into(len.max(FILE_HEADER as u64), &mut room)?;
        let header = header.ok_or_else(|| Damage::Cut.at(0))?;
        let [year, month, _, day, hour, minute, second, milli] =
            std::array::from_fn(|field| Little.number(header, 40 + 2 * field, 2));
        let date = format!("{year}-{month}-{day} {hour}:{minute}:{second}.{milli:03}");
        let containers = Containers::new(source, Little.number(header, 16, 8));
        Ok(Self {
            objects: Buffered::with_capacity(WINDOW, containers),
            start: calendar_time(date.as_bytes()).unwrap_or_default(),
            frames: 0,
            channel: (0, "0".into()),
        })
    }

    pub fn read(&mut self) -> Result<Option<Record>, Error> {
        let mut room = [0; MAX_FRAME_OBJECT];
        loop {
            let head = next_head(&mut self.objects)?;
            let Some(head) = head.map_err(|damage| self.damaged(damage))? else {
                return Ok(None);
            };
            let channel_len = match head.kind {
                MESSAGE | MESSAGE_2 | FD_MESSAGE | ERROR | ERROR_EXT => Some(2),
                FD_MESSAGE_64 | FD_ERROR_64 => Some(1),
                _ => None,
            };
            if channel_len.is_some() && head.len > MAX_FRAME_OBJECT as u64 {
                return Err(self.damaged(Damage::Length));
            }
            let object = self.objects.take_into(head.len, &mut room)?;
            let object = object.ok_or_else(|| self.damaged(Damage::Cut))?;
            let Some(channel_len) = channel_len else {
                continue;
            };
            self.frames += 1;
            let content = content(&head, object);
            let content = content.map_err(|cause| Error::packet(self.frames, cause))?;
            let ticks = Little.number(object, 24, 8);
            let since_start = match Little.number(object, 16, 4) {
                1 => Duration::from_micros(ticks) * 10,
                _ => Duration::from_nanos(ticks),
            };
            let channel = Little.number(object, head.header_len, channel_len);
            if channel != self.channel.0 {
                self.channel = (channel, channel.to_string().into());
            }
            let (time, channel) = (self.start + since_start, Arc::clone(&self.channel.1));
            return Ok(Some(Record::new(Some(time), channel, content)));
        }
    }

    fn damaged(&self, damage: Damage) -> Error {
        damage.at(self.objects.input.start).into()
    }
}

fn content(head: &Head, object: &[u8]) -> Result<Content, LineError> {
    let body = object.get(head.header_len..).unwrap_or_default();
    let field = |at, len| Little.number(body, at, len) as usize;
    let id = || frame_id(field(4, 4) as u32);
    let payload =
        |data: &[u8], len: usize| Payload::of(data.get(..len).ok_or(byte_count(len, data.len()))?);
    let classic = |is_remote: bool, code: usize, data: &[u8]| match is_remote {
        true => remote(id()?, Some(code)),
        false => payload(data, classic_len(Some(code))?)?.classic(id()?),
    };
    match (head.kind, body.len()) {
        _ if head.header_len < OBJECT_HEADER => Err(LineError::NotAFrame),
        (ERROR | ERROR_EXT | FD_ERROR_64, 2..) => Ok(ErrorFrame::BUS_ERROR.into()),
        (MESSAGE | MESSAGE_2, 8..) => classic(body[2] & 0x80 != 0, field(3, 1), &body[8..]),
        (FD_MESSAGE, 20..) => match body[13] {
            flags if flags & 1 == 0 => classic(body[2] & 0x80 != 0, field(3, 1), &body[20..]),
            flags => payload(&body[20..], field(14, 1))?.fd(id()?, flags & 2 != 0, flags & 4 != 0),
        },
        (FD_MESSAGE_64, 40..) => {
            // Bit timings may follow the data.
            let data = match field(35, 1) {
                0 => &body[40..],
                end => object.get(head.header_len + 40..end).unwrap_or_default(),
            };
            let has = |bit: u32| field(12, 4) >> bit & 1 != 0;
            match has(12) {
                true => payload(data, field(2, 1))?.fd(id()?, has(13), has(14)),
                false => classic(has(4), field(1, 1), data),
            }
        }
        _ => Err(LineError::NotAFrame),
    }
}

fn frame_id(word: u32) -> Result<Id, LineError> {
    numbered_id(word & 0x1FFF_FFFF, word >> 31 != 0)
}
