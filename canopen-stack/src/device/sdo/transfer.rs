//! A value on its way in or out, whichever protocol carries it.

use canopen_od::{Access, Domain, Entry};
use canopen_proto::{
    Address,
    sdo::{AbortCode, Crc},
    value::DataType,
};

use super::server::Outcome;
use crate::device::{Device, agenda::Timer, memory::Slots};

/// The client's frame that the server waits for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Phase {
    Idle,
    Download,
    BlockDownload,
    BlockDownloadEnd,
    Upload,
    BlockUploadStart,
    /// None: the server is sending.
    BlockUpload,
    BlockUploadAck,
    BlockUploadEnd,
}

/// Where the value is meanwhile.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Place {
    /// In the server's buffer.
    Buffer,
    /// In the dictionary, as bytes that do not change.
    Dictionary,
    /// With the application.
    Stream,
}

pub(super) struct Transfer {
    pub phase: Phase,
    pub place: Place,
    pub toggle: bool,
    pub entry: Entry,
    pub size: Option<u32>,
    /// The bytes received, or those confirmed as sent.
    pub offset: u32,
    /// The most bytes that a download may have.
    pub limit: u32,
    pub timer: Timer,
    pub block: Block,
}

#[derive(Default)]
pub(super) struct Block {
    pub uses_crc: bool,
    pub crc: Crc,
    /// The last segment received in order, or sent.
    pub sequence: u8,
    /// Receiving, the highest segment seen in this block; sending, the block's size.
    pub highest: u8,
    /// Sending, whether the value's last segment is in this block.
    pub has_last: bool,
    /// Sending, the bytes that the checksum covers.
    pub summed: u32,
    /// Receiving, the segment that ended the latest block.
    pub closing: [u8; 8],
}

impl Default for Transfer {
    fn default() -> Self {
        Self::new(
            Entry::new(Address::new(0, 0), DataType::Domain, Access::Const),
            Place::Buffer,
            None,
        )
    }
}

impl Transfer {
    #[inline(always)]
    fn new(entry: Entry, place: Place, size: Option<u32>) -> Self {
        Self {
            phase: Phase::Idle,
            place,
            toggle: false,
            entry,
            size,
            offset: 0,
            limit: 0,
            timer: Timer::OFF,
            block: Block::default(),
        }
    }

    /// Takes a snapshot where it can, so that the client never gets parts of two values.
    pub fn open_upload<D: Device>(
        dictionary: &mut D,
        entry: Entry,
        buffer: &mut impl Slots<u8>,
        is_busy: bool,
    ) -> Result<Self, AbortCode> {
        if let Some(domain) = stream(dictionary, entry, is_busy)? {
            return Ok(Self::new(entry, Place::Stream, domain.begin_read()?));
        }
        let number: [u8; 8];
        let bytes: &[u8] = match entry.size() {
            Some(_) if !D::OPTIONS.segmented => return Err(AbortCode::UNSUPPORTED_ACCESS),
            Some(size) => {
                number = dictionary.get(entry)?.to_le_bytes();
                number.get(..size).unwrap_or_default()
            }
            None => dictionary.get_bytes(entry)?,
        };
        let size: u32 = bytes.len().try_into().or(Err(AbortCode::OUT_OF_MEMORY))?;
        let snapshot: Option<()> = buffer
            .room(bytes.len())
            .filter(|_| D::OPTIONS.segmented)
            .map(|room| copy(room, bytes));
        Ok(Self::new(
            entry,
            if snapshot.is_some() {
                Place::Buffer
            } else {
                Place::Dictionary
            },
            Some(size),
        ))
    }

    /// Up to seven bytes from `offset` on, and whether they are the last.
    pub fn read<'a>(
        &self,
        dictionary: &mut impl Device,
        buffer: &[u8],
        offset: u32,
        chunk: &'a mut [u8; 8],
    ) -> Result<(&'a [u8], bool), AbortCode> {
        // An eighth byte shows that more follow, which a stream of unknown length cannot otherwise tell.
        let wanted: usize = self
            .size
            .map_or(8, |size| size.saturating_sub(offset).min(8) as usize);
        let room: &mut [u8] = chunk.get_mut(..wanted).unwrap_or_default();
        let count: usize = match dictionary
            .domain(self.entry)
            .filter(|_| self.place == Place::Stream)
        {
            Some(domain) => domain.read(offset, room)?.min(wanted),
            None => {
                let source: &[u8] = if self.place == Place::Buffer {
                    buffer
                } else {
                    dictionary.get_bytes(self.entry)?
                };
                let rest: &[u8] = source.get(offset as usize..).unwrap_or_default();
                copy(room, rest);
                rest.len().min(wanted)
            }
        };
        if self.size.is_some() && count < wanted {
            return Err(AbortCode::NO_DATA);
        }
        Ok((chunk.get(..count.min(7)).unwrap_or_default(), count < 8))
    }

    pub fn open_download(
        dictionary: &mut impl Device,
        entry: Entry,
        size: Option<u32>,
        phase: Phase,
        is_busy: bool,
    ) -> Result<Self, AbortCode> {
        let (place, capacity): (Place, usize) = match stream(dictionary, entry, is_busy)? {
            Some(domain) => domain
                .begin_write(size)
                .map(|()| (Place::Stream, usize::MAX))?,
            None => (
                Place::Buffer,
                entry.size().unwrap_or_else(|| dictionary.capacity(entry)),
            ),
        };
        let capacity: u32 = capacity.try_into().unwrap_or(u32::MAX);
        match size.unwrap_or(capacity) {
            limit if limit > capacity => Err(AbortCode::TOO_LONG),
            limit if limit < capacity && entry.size().is_some() => Err(AbortCode::TOO_SHORT),
            limit => Ok(Self {
                phase,
                limit,
                ..Self::new(entry, place, size)
            }),
        }
    }

    #[inline(always)]
    pub fn write(
        &mut self,
        dictionary: &mut impl Device,
        buffer: &mut impl Slots<u8>,
        data: &[u8],
    ) -> Result<(), AbortCode> {
        let start: u32 = self.offset;
        let end: u32 = start
            .checked_add(data.len() as u32)
            .filter(|&end| end <= self.limit)
            .ok_or(AbortCode::TOO_LONG)?;
        self.offset = end;
        if self.place == Place::Stream {
            return dictionary
                .domain(self.entry)
                .ok_or(AbortCode::GENERAL)?
                .write(start, data);
        }
        let room = buffer
            .room(end as usize)
            .and_then(|room| room.get_mut(start as usize..));
        copy(room.ok_or(AbortCode::OUT_OF_MEMORY)?, data);
        Ok(())
    }

    /// Every byte has arrived.
    pub fn commit(
        &mut self,
        dictionary: &mut impl Device,
        buffer: &[u8],
    ) -> Result<Outcome, AbortCode> {
        if self.size.is_some_and(|size| self.offset < size) {
            return Err(AbortCode::TOO_SHORT);
        }
        let outcome: Outcome = match dictionary
            .domain(self.entry)
            .filter(|_| self.place == Place::Stream)
        {
            Some(domain) => domain.commit().map(|()| Outcome::Stored)?,
            None => store(
                dictionary,
                self.entry,
                buffer.get(..self.offset as usize).unwrap_or_default(),
            )?,
        };
        self.phase = Phase::Idle;
        Ok(outcome)
    }

    #[cold]
    pub fn cancel(&mut self, dictionary: &mut impl Device) {
        let phase: Phase = core::mem::replace(&mut self.phase, Phase::Idle);
        if matches!(
            phase,
            Phase::Download | Phase::BlockDownload | Phase::BlockDownloadEnd
        ) && let Some(domain) = dictionary.domain(self.entry)
        {
            domain.abort();
        }
    }

    pub fn check_toggle(&mut self, toggle: bool) -> Result<(), AbortCode> {
        if core::mem::replace(&mut self.toggle, !toggle) == toggle {
            Ok(())
        } else {
            Err(AbortCode::TOGGLE)
        }
    }
}

/// The stream behind an entry. It serves one client at a time.
#[inline(always)]
pub(super) fn stream(
    dictionary: &mut impl Device,
    entry: Entry,
    is_busy: bool,
) -> Result<Option<&mut dyn Domain>, AbortCode> {
    if is_busy {
        Err(AbortCode::DEVICE_STATE)
    } else {
        Ok(dictionary.domain(entry))
    }
}

/// Takes a whole value.
pub(super) fn store(
    dictionary: &mut impl Device,
    entry: Entry,
    data: &[u8],
) -> Result<Outcome, AbortCode> {
    match entry.size() {
        None => dictionary.set_bytes(entry, data).map(|()| Outcome::Stored),
        Some(size) if data.len() > size => Err(AbortCode::TOO_LONG),
        Some(size) if data.len() < size => Err(AbortCode::TOO_SHORT),
        Some(_) => Ok(Outcome::Write(
            entry,
            data.iter()
                .rev()
                .fold(0, |raw, &byte| raw << 8 | u64::from(byte)),
        )),
    }
}

/// Copies as much as both have.
#[inline(always)]
fn copy(to: &mut [u8], from: &[u8]) {
    to.iter_mut().zip(from).for_each(|(to, from)| *to = *from);
}
