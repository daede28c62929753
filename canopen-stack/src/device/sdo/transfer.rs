//! A value on its way in or out, whichever protocol carries it.

use core::num::NonZeroU32;

use canopen_od::{Domain, Entry};
use canopen_proto::sdo::{AbortCode, Crc};

use crate::device::{
    Device,
    bytes::{copy, gather, scatter},
    clock::Timer,
    context::Context,
    memory::{Slots, Zeroed},
};

/// The client's frame that the server waits for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Phase {
    Idle,
    Download,
    BlockDownload,
    BlockDownloadEnd,
    Upload,
    BlockUploadStart,
    /// An acknowledgement, which a client that misses a segment may send before the block is over.
    BlockUpload,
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

#[repr(C)]
pub(super) struct Transfer {
    pub phase: Phase,
    pub place: Place,
    toggle: bool,
    /// The bytes received, or those confirmed as sent.
    pub offset: u32,
    /// The most bytes that a download may have.
    limit: u32,
    pub size: Option<u32>,
    pub timer: Timer,
    pub block: Block,
}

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
    pub closing: u64,
    /// Receiving, why the download is refused, which the end of the block tells.
    pub refusal: Option<NonZeroU32>,
    /// Whether the client may still be sending segments, even if the transfer has ended.
    pub is_arriving: bool,
}

impl Zeroed for Block {
    const ZERO: Self = Self {
        uses_crc: false,
        crc: Crc::new(),
        sequence: 0,
        highest: 0,
        has_last: false,
        summed: 0,
        closing: 0,
        refusal: None,
        is_arriving: false,
    };
}

impl Zeroed for Transfer {
    const ZERO: Self = Self {
        phase: Phase::Idle,
        place: Place::Buffer,
        toggle: false,
        offset: 0,
        limit: 0,
        size: None,
        timer: Timer::OFF,
        block: Block::ZERO,
    };
}

impl Transfer {
    /// Takes a snapshot where it can, so that the client never gets parts of two values.
    pub fn open_upload(
        &mut self,
        cx: &mut Context<impl Device>,
        entry: Entry,
        buffer: &mut impl Slots<u8>,
        is_busy: bool,
    ) -> Result<(), AbortCode> {
        (self.place, self.toggle, self.offset) = (Place::Buffer, false, 0);
        if let Some(domain) = stream(&mut cx.dictionary, entry, is_busy)? {
            (self.place, self.size) = (Place::Stream, domain.begin_read()?);
        } else if let Some(size) = entry.size() {
            scatter(
                read_number(cx, entry)?,
                buffer.room(size).ok_or(AbortCode::OUT_OF_MEMORY)?,
            );
            self.size = Some(size as u32);
        } else {
            let bytes = cx.dictionary.get_bytes(entry)?;
            self.size = Some(bytes.len().try_into().or(Err(AbortCode::OUT_OF_MEMORY))?);
            match buffer.room(bytes.len()) {
                Some(room) => copy(bytes, room),
                None => self.place = Place::Dictionary,
            }
        }
        Ok(())
    }

    /// Puts up to eight bytes from `offset` on in `word`, and returns their count. A segment has
    /// seven: the eighth shows that more follow, which a stream of unknown length cannot otherwise tell.
    pub fn read(
        &self,
        dictionary: &mut impl Device,
        entry: Entry,
        buffer: &[u8],
        offset: u32,
        word: &mut u64,
    ) -> Result<usize, AbortCode> {
        let wanted: usize = self
            .size
            .map_or(8, |size| size.saturating_sub(offset).min(8) as usize);
        let mut chunk: [u8; 8] = [0; 8];
        let source: Option<&[u8]> = match dictionary.domain(entry) {
            Some(domain) => {
                let count: usize =
                    domain.read(offset, chunk.get_mut(..wanted).unwrap_or_default())?;
                chunk.get(..count.min(wanted))
            }
            None if self.place == Place::Buffer => buffer.get(offset as usize..),
            None => dictionary.get_bytes(entry)?.get(offset as usize..),
        };
        let data: &[u8] = source
            .and_then(|source| {
                source
                    .get(..wanted)
                    .or(self.size.is_none().then_some(source))
            })
            .ok_or(AbortCode::NO_DATA)?;
        *word = gather(data);
        Ok(data.len())
    }

    pub fn open_download(
        &mut self,
        dictionary: &mut impl Device,
        entry: Entry,
        size: Option<u32>,
        phase: Phase,
        is_busy: bool,
    ) -> Result<(), AbortCode> {
        let capacity: usize;
        (self.place, capacity) = match stream(dictionary, entry, is_busy)? {
            Some(domain) => domain
                .begin_write(size)
                .map(|()| (Place::Stream, usize::MAX))?,
            None => (
                Place::Buffer,
                entry.size().unwrap_or_else(|| dictionary.capacity(entry)),
            ),
        };
        let capacity: u32 = capacity.try_into().unwrap_or(u32::MAX);
        (self.toggle, self.offset, self.size, self.limit) =
            (false, 0, size, size.unwrap_or(capacity));
        if self.limit > capacity {
            return Err(AbortCode::TOO_LONG);
        }
        if self.limit < capacity && entry.size().is_some() {
            return Err(AbortCode::TOO_SHORT);
        }
        self.phase = phase;
        Ok(())
    }

    /// Appends the low `len` bytes of `word`.
    #[inline(always)]
    pub fn write<D: Device>(
        &mut self,
        dictionary: &mut D,
        entry: Entry,
        buffer: &mut impl Slots<u8>,
        word: u64,
        len: usize,
    ) -> Result<(), AbortCode> {
        let start: u32 = self.offset;
        // The offset is never past the limit.
        if len as u32 > self.limit.wrapping_sub(start) {
            return Err(AbortCode::TOO_LONG);
        }
        self.offset = start.wrapping_add(len as u32);
        if let Some(domain) = dictionary.domain(entry) {
            return domain.write(start, word.to_le_bytes().get(..len).unwrap_or_default());
        }
        let room: Option<&mut [u8]> = buffer.room((start as usize).wrapping_add(len));
        let room: &mut [u8] = room
            .and_then(|room| room.get_mut(start as usize..))
            .ok_or(AbortCode::OUT_OF_MEMORY)?;
        match (room.as_mut_array::<7>(), word.to_le_bytes()) {
            // Blocks bring enough whole segments to be worth a copy without a loop.
            (Some(room), [segment @ .., _]) if D::OPTIONS.block => *room = segment,
            _ => scatter(word, room),
        }
        Ok(())
    }

    #[inline]
    pub fn cancel(&mut self, dictionary: &mut impl Device, entry: Entry) {
        let phase: Phase = core::mem::replace(&mut self.phase, Phase::Idle);
        if matches!(
            phase,
            Phase::Download | Phase::BlockDownload | Phase::BlockDownloadEnd
        ) && let Some(domain) = dictionary.domain(entry)
        {
            domain.abort();
        }
    }

    #[inline]
    pub fn check_toggle(&mut self, toggle: bool) -> Result<(), AbortCode> {
        if core::mem::replace(&mut self.toggle, !toggle) == toggle {
            Ok(())
        } else {
            Err(AbortCode::TOGGLE)
        }
    }
}

/// A number as a client gets it. Whatever 1010h holds, it promises no saving without a storage.
#[inline(always)]
pub(super) fn read_number(cx: &Context<impl Device>, entry: Entry) -> Result<u64, AbortCode> {
    /// On command, and by itself.
    const SAVES: u64 = 0b11;
    let (mut raw, address) = (cx.dictionary.get(entry)?, entry.address());
    if address.index() == 0x1010 {
        core::hint::cold_path();
        raw &= if cx.has_storage || address.sub() == 0 {
            u64::MAX
        } else {
            !SAVES
        };
    }
    Ok(raw)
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
