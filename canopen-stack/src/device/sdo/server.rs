//! One SDO server: its requests, and the expedited and segmented protocols.
//!
//! These work on the command byte, not through `canopen_proto::sdo::Request`: every device has
//! them, and the typed detour would cost it a kilobyte of flash.

use canopen_od::Entry;
use canopen_proto::{Address, Frame, sdo::AbortCode};

use super::transfer::{Phase, Place, Transfer, stream};
use crate::device::{
    Device,
    agenda::Agenda,
    bytes::gather,
    filter::Route,
    memory::{Count, Counts, Many, Zeroed},
    parameters::Parameters,
};

// Command specifiers, in the top three bits of the first byte.
const DOWNLOAD_SEGMENT: u8 = 0x00;
const DOWNLOAD: u8 = 0x20;
pub(super) const UPLOAD: u8 = 0x40;
const UPLOAD_SEGMENT: u8 = 0x60;
const ABORT: u8 = 0x80;
const DOWNLOAD_SEGMENT_REPLY: u8 = 0x20;
const DOWNLOAD_REPLY: u8 = 0x60;
// The bits below them.
const TOGGLE: u8 = 0x10;
const EXPEDITED: u8 = 0x02;
const SIZED: u8 = 0x01;
const LAST: u8 = 0x01;

/// What a server has for the bus.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::device) enum Status {
    Silent,
    Reply,
    /// The segments of a block.
    Segments,
    /// A reply that confirms a string or DOMAIN, which is now in the dictionary.
    Stored,
    /// A reply that holds if the node accepts `value` for `entry`.
    Write,
}

#[repr(C)]
pub(in crate::device) struct Server<M: Counts> {
    pub(super) status: Status,
    pub index: u16,
    pub requests: Route,
    /// Early, so that Thumb reaches its bytes with short instructions.
    pub(super) transfer: Many<M::Transfers, Transfer>,
    pub(super) reply: Frame,
    /// That of the latest transfer, as in the frame: in bytes 1 to 3.
    pub(super) address: u32,
    /// As `address`, with bit 0 set, until the application has learnt of the write.
    pub(super) written: u32,
    pub(super) entry: Entry,
    pub(super) value: u64,
    /// Holds a value until all of it has arrived, or while it is sent.
    pub buffer: Many<M::Buffer, u8>,
}

impl<M: Counts> Zeroed for Server<M> {
    const ZERO: Self = Self {
        status: Status::Silent,
        index: 0,
        requests: Route::OFF,
        reply: Route::OFF.frame(0, 0),
        address: 0,
        written: 0,
        entry: canopen_od::__support::NO_ENTRY,
        value: 0,
        transfer: Zeroed::ZERO,
        buffer: Zeroed::ZERO,
    };
}

#[inline(always)]
pub(super) fn address_in(frame: &Frame) -> u32 {
    frame.word() as u32 & !0xFF
}

#[inline(always)]
pub(super) fn typed(address: u32) -> Address {
    Address::new((address >> 8) as u16, (address >> 24) as u8)
}

impl<M: Counts> Server<M> {
    #[inline(always)]
    pub(super) fn phase(&self) -> Phase {
        self.transfer
            .first()
            .map_or(Phase::Idle, |transfer| transfer.phase)
    }

    pub(super) fn is_streaming(&self) -> bool {
        self.transfer.first().is_some_and(|transfer| {
            transfer.phase != Phase::Idle && transfer.place == Place::Stream
        })
    }

    /// Keeps a reply that is waiting.
    pub(super) fn readdress(&mut self, responses: Route) {
        self.reply = responses.frame(self.reply.word(), 8);
    }

    #[inline(always)]
    pub(super) fn send(&mut self, payload: u64) {
        self.reply.set_word(payload);
        self.status = Status::Reply;
    }

    /// A reply with the transfer's address.
    #[inline]
    fn answer(&mut self, command: u8, number: u32) {
        self.send(u64::from(number) << 32 | u64::from(self.address | u32::from(command)));
    }

    #[inline]
    fn answer_expedited(&mut self, value: u32, len: usize) {
        self.answer(
            UPLOAD | (4_usize.wrapping_sub(len) << 2) as u8 | EXPEDITED | SIZED,
            value,
        );
    }

    #[inline]
    pub(super) fn end_transfer<D: Device>(&mut self, dictionary: &mut D) {
        if let Some(transfer) = self
            .transfer
            .first_mut()
            .filter(|transfer| transfer.phase != Phase::Idle)
        {
            transfer.cancel(dictionary, self.entry);
            if D::OPTIONS.block && self.status == Status::Segments {
                self.status = Status::Silent;
            }
        }
    }

    pub(super) fn abort(&mut self, dictionary: &mut impl Device, code: AbortCode) {
        self.end_transfer(dictionary);
        self.answer(ABORT, code.raw());
    }

    pub(super) fn has_timed_out(&mut self, agenda: &mut Agenda) -> bool {
        let transfer = self
            .transfer
            .first_mut()
            .filter(|transfer| transfer.phase != Phase::Idle);
        transfer.is_some_and(|transfer| agenda.expired(&mut transfer.timer))
    }

    /// Opens the entry of a read, and returns whether it is a number that fits the reply.
    #[inline(always)]
    pub(super) fn upload_number(
        &mut self,
        dictionary: &mut impl Device,
        frame: &Frame,
    ) -> Result<bool, AbortCode> {
        self.begin(dictionary, frame);
        self.open(dictionary, false)?;
        let Some(size @ 1..=4) = self.entry.size() else {
            return Ok(false);
        };
        self.answer_expedited(dictionary.get(self.entry)? as u32, size);
        Ok(true)
    }

    /// Takes any other request. `is_busy` says that another server is streaming the object that the
    /// frame names.
    #[inline(never)]
    pub(super) fn handle<D: Device>(
        &mut self,
        dictionary: &mut D,
        agenda: &mut Agenda,
        frame: &Frame,
        is_busy: bool,
    ) -> Result<(), AbortCode> {
        let command: u8 = frame.word() as u8;
        if D::OPTIONS.block && self.phase() == Phase::BlockDownload && command != ABORT {
            return self.receive_other_segment(dictionary, agenda, frame);
        }
        if frame.dlc() == 0 || (D::OPTIONS.block && self.repeats_last_segment(frame)) {
            return Ok(());
        }
        // An abort names the transfer in progress, unless this frame would start another.
        let initiates: bool =
            command & 0xE0 == DOWNLOAD || command & 0xE3 == 0xA0 || command & 0xE1 == 0xC0;
        if self.phase() == Phase::Idle || (initiates && frame.dlc() >= 4) {
            self.begin(dictionary, frame);
        }
        match command & 0xE0 {
            ABORT => {
                self.end_transfer(dictionary);
                self.status = Status::Silent;
            }
            // Without its address, a request cannot even be refused.
            DOWNLOAD | UPLOAD if frame.dlc() < 4 => return Ok(()),
            UPLOAD => self.upload(dictionary, is_busy)?,
            DOWNLOAD => self.download(dictionary, frame, is_busy)?,
            UPLOAD_SEGMENT => self.upload_segment(dictionary, command)?,
            DOWNLOAD_SEGMENT => self.download_segment(dictionary, frame)?,
            _ if D::OPTIONS.block => self.handle_block(dictionary, frame, is_busy)?,
            _ => return Err(AbortCode::UNKNOWN_COMMAND),
        }
        if let Some(transfer) = self
            .transfer
            .first_mut()
            .filter(|transfer| transfer.phase != Phase::Idle)
        {
            agenda.start(&mut transfer.timer, D::OPTIONS.sdo_timeout_micros);
        }
        Ok(())
    }

    /// A client that starts over has given up whatever went before.
    #[inline]
    fn begin(&mut self, dictionary: &mut impl Device, frame: &Frame) {
        self.end_transfer(dictionary);
        self.address = address_in(frame);
    }

    /// Finds the transfer's entry, and checks the client's rights.
    #[inline(always)]
    pub(super) fn open(&mut self, dictionary: &impl Device, writes: bool) -> Result<(), AbortCode> {
        let address: Address = typed(self.address);
        self.entry = dictionary.find(address)?;
        match self.entry.access() {
            access if writes && !access.is_writable() => Err(AbortCode::READ_ONLY),
            _ if writes => Ok(()),
            access if !access.is_readable() => Err(AbortCode::WRITE_ONLY),
            _ if <M::Emcy as Count>::MAY_HAVE
                && address.index() == 0x1003
                && dictionary
                    .parameter(0x1003, 0)
                    .is_some_and(|count| count < address.sub().into()) =>
            {
                Err(AbortCode::NO_DATA)
            }
            _ => Ok(()),
        }
    }

    /// The transfer, if it is in `phase`.
    #[inline(always)]
    pub(super) fn expect(
        transfer: &mut [Transfer],
        phase: Phase,
    ) -> Result<&mut Transfer, AbortCode> {
        transfer
            .first_mut()
            .filter(|transfer| transfer.phase == phase)
            .ok_or(AbortCode::UNKNOWN_COMMAND)
    }

    /// Answers the read of an open entry that is no number of up to four bytes.
    fn upload<D: Device>(&mut self, dictionary: &mut D, is_busy: bool) -> Result<(), AbortCode> {
        if let Some(transfer) = self.transfer.first_mut().filter(|_| D::OPTIONS.segmented) {
            transfer.open_upload(dictionary, self.entry, &mut self.buffer, is_busy)?;
            return self.initiate_upload(dictionary);
        }
        match dictionary.get_bytes(self.entry)? {
            bytes if (1..=4).contains(&bytes.len()) => {
                self.answer_expedited(gather(bytes) as u32, bytes.len())
            }
            _ => return Err(AbortCode::UNSUPPORTED_ACCESS),
        }
        Ok(())
    }

    pub(super) fn initiate_upload(
        &mut self,
        dictionary: &mut impl Device,
    ) -> Result<(), AbortCode> {
        let transfer: &mut Transfer = Self::expect(&mut self.transfer, Phase::Idle)?;
        let size: Option<u32> = transfer.size;
        if let Some(1..=4) = size {
            let len: usize =
                transfer.read(dictionary, self.entry, &self.buffer, 0, &mut self.value)?;
            self.answer_expedited(self.value as u32, len);
        } else {
            transfer.phase = Phase::Upload;
            self.answer(UPLOAD | u8::from(size.is_some()), size.unwrap_or(0));
        }
        Ok(())
    }

    fn upload_segment(
        &mut self,
        dictionary: &mut impl Device,
        command: u8,
    ) -> Result<(), AbortCode> {
        let transfer: &mut Transfer = Self::expect(&mut self.transfer, Phase::Upload)?;
        transfer.check_toggle(command & TOGGLE != 0)?;
        let len: usize = transfer.read(
            dictionary,
            self.entry,
            &self.buffer,
            transfer.offset,
            &mut self.value,
        )?;
        transfer.offset = transfer
            .offset
            .checked_add(7)
            .ok_or(AbortCode::OUT_OF_MEMORY)?;
        let mut head: u8 = command & TOGGLE;
        if len < 8 {
            (transfer.phase, head) = (Phase::Idle, head | (7 - len as u8) << 1 | LAST);
        }
        self.send(self.value << 8 | u64::from(head));
        Ok(())
    }

    fn download<D: Device>(
        &mut self,
        dictionary: &mut D,
        frame: &Frame,
        is_busy: bool,
    ) -> Result<(), AbortCode> {
        let (command, number) = (frame.word() as u8, (frame.word() >> 32) as u32);
        let (is_sized, present) = (command & SIZED != 0, frame.dlc().saturating_sub(4));
        self.open(dictionary, true)?;
        self.answer(DOWNLOAD_REPLY, 0);
        if command & EXPEDITED == 0 {
            let transfer = self
                .transfer
                .first_mut()
                .filter(|_| D::OPTIONS.segmented)
                .ok_or(AbortCode::UNSUPPORTED_ACCESS)?;
            if is_sized && present < 4 {
                return Err(AbortCode::TOO_SHORT);
            }
            return transfer.open_download(
                dictionary,
                self.entry,
                is_sized.then_some(number),
                Phase::Download,
                is_busy,
            );
        }
        let mut len: usize = if is_sized {
            4 - usize::from(command >> 2 & 3)
        } else {
            present.max(1)
        };
        if present < len {
            return Err(AbortCode::TOO_SHORT);
        }
        let bytes: [u8; 4] = number.to_le_bytes();
        if let Some(domain) = stream(dictionary, self.entry, is_busy)? {
            domain.begin_write(Some(len as u32))?;
            let written = domain
                .write(0, bytes.get(..len).unwrap_or_default())
                .and_then(|()| domain.commit());
            self.status = Status::Stored;
            return written.inspect_err(|_| domain.abort());
        }
        if !is_sized {
            len = len.min(
                self.entry
                    .size()
                    .unwrap_or_else(|| dictionary.capacity(self.entry)),
            );
        }
        store(
            dictionary,
            self.entry,
            bytes.get(..len).unwrap_or_default(),
            &mut self.status,
            &mut self.value,
        )
    }

    fn download_segment(
        &mut self,
        dictionary: &mut impl Device,
        frame: &Frame,
    ) -> Result<(), AbortCode> {
        let transfer: &mut Transfer = Self::expect(&mut self.transfer, Phase::Download)?;
        let command: u8 = frame.word() as u8;
        let len: usize = 7 - usize::from(command >> 1 & 7);
        if frame.dlc() <= len {
            return if frame.dlc() < 4 {
                Ok(())
            } else {
                Err(AbortCode::TOO_SHORT)
            };
        }
        transfer.check_toggle(command & TOGGLE != 0)?;
        transfer.write(
            dictionary,
            self.entry,
            &mut self.buffer,
            frame.word() >> 8,
            len,
        )?;
        self.send((DOWNLOAD_SEGMENT_REPLY | command & TOGGLE).into());
        if command & LAST != 0 {
            self.commit(dictionary)
        } else {
            Ok(())
        }
    }

    /// Every byte has arrived.
    pub(super) fn commit(&mut self, dictionary: &mut impl Device) -> Result<(), AbortCode> {
        let transfer: &mut Transfer = self.transfer.first_mut().ok_or(AbortCode::GENERAL)?;
        if transfer.size.is_some_and(|size| transfer.offset < size) {
            return Err(AbortCode::TOO_SHORT);
        }
        if let Some(domain) = dictionary.domain(self.entry) {
            domain.commit()?;
            self.status = Status::Stored;
        } else {
            let data: &[u8] = self
                .buffer
                .get(..transfer.offset as usize)
                .unwrap_or_default();
            store(
                dictionary,
                self.entry,
                data,
                &mut self.status,
                &mut self.value,
            )?;
        }
        transfer.phase = Phase::Idle;
        Ok(())
    }
}

/// Takes a whole value. A number is left in `value`, for the node to vet.
fn store(
    dictionary: &mut impl Device,
    entry: Entry,
    data: &[u8],
    status: &mut Status,
    value: &mut u64,
) -> Result<(), AbortCode> {
    match entry.size() {
        None => *status = dictionary.set_bytes(entry, data).map(|()| Status::Stored)?,
        Some(size) if data.len() > size => return Err(AbortCode::TOO_LONG),
        Some(size) if data.len() < size => return Err(AbortCode::TOO_SHORT),
        Some(_) => (*status, *value) = (Status::Write, gather(data)),
    }
    Ok(())
}
