//! One SDO server: its requests, and the expedited and segmented protocols.

use canopen_od::Entry;
use canopen_proto::{
    Address, CobId, DecodeError, Frame,
    sdo::{AbortCode, BlockSegment, Expedited, Initiate, Request, Response, Segment},
};

use super::transfer::{Phase, Place, Transfer};
use crate::{
    Instant,
    device::{
        Device,
        agenda::{Agenda, Timer},
        memory::{Counts, Many},
    },
};

/// What a request leaves for the node to do.
pub(super) enum Outcome {
    Silent,
    /// There is a frame to send.
    Answered,
    /// The reply confirms a string or DOMAIN that is now in the dictionary.
    Stored,
    /// The reply holds if the node accepts this number.
    Write(Entry, u64),
}

pub(in crate::device) struct Server<M: Counts> {
    pub request_id: CobId,
    pub response_id: CobId,
    pub reply: [u8; 8],
    pub has_reply: bool,
    pub index: u16,
    /// That of the latest transfer.
    pub address: Address,
    pub written: Option<Address>,
    pub(super) transfer: Many<M::Transfers, Transfer>,
    /// Holds a value until all of it has arrived, or while it is sent.
    pub buffer: Many<M::Buffer, u8>,
}

impl<M: Counts> Default for Server<M> {
    fn default() -> Self {
        Self {
            request_id: CobId::DISABLED,
            response_id: CobId::DISABLED,
            reply: [0; 8],
            has_reply: false,
            index: 0,
            address: Address::new(0, 0),
            written: None,
            transfer: Default::default(),
            buffer: Default::default(),
        }
    }
}

/// Bytes 1 to 3, for naming in an abort what could not be decoded.
pub(super) fn address_in(frame: &Frame) -> Address {
    Address::new((frame.word() >> 8) as u16, (frame.word() >> 24) as u8)
}

impl<M: Counts> Server<M> {
    #[inline(always)]
    pub(super) fn phase(&self) -> Phase {
        self.transfer
            .first()
            .map_or(Phase::Idle, |transfer| transfer.phase)
    }

    pub fn is_streaming(&self) -> bool {
        self.transfer.first().is_some_and(|transfer| {
            transfer.phase != Phase::Idle && transfer.place == Place::Stream
        })
    }

    #[inline(always)]
    pub(super) fn answer(&mut self, response: Response) {
        (self.reply, self.has_reply) = (response.encode(), true);
    }

    #[inline(always)]
    pub fn end_transfer(&mut self, dictionary: &mut impl Device) {
        if let Some(transfer) = self
            .transfer
            .first_mut()
            .filter(|transfer| transfer.phase != Phase::Idle)
        {
            transfer.cancel(dictionary);
        }
    }

    pub fn abort(&mut self, dictionary: &mut impl Device, code: AbortCode) {
        self.end_transfer(dictionary);
        self.answer(Response::Abort {
            address: self.address,
            code,
        });
    }

    pub fn has_timed_out(&mut self, agenda: &mut Agenda, now: Instant) -> bool {
        let transfer = self
            .transfer
            .first_mut()
            .filter(|transfer| transfer.phase != Phase::Idle);
        transfer.is_some_and(|transfer| agenda.expired(&mut transfer.timer, now))
    }

    /// `is_busy` says that another server is streaming the object that the frame names.
    #[inline(always)]
    pub(super) fn handle<D: Device>(
        &mut self,
        dictionary: &mut D,
        agenda: &mut Agenda,
        now: Instant,
        frame: &Frame,
        is_busy: bool,
    ) -> Result<Outcome, AbortCode> {
        let data: &[u8] = frame.data();
        if D::OPTIONS.block && self.phase() == Phase::BlockDownload && !BlockSegment::is_abort(data)
        {
            return self.receive_block_segment(dictionary, now, data);
        }
        if let Ok(Request::Upload { address }) = Request::decode(data) {
            self.begin(dictionary, address);
            let entry: Entry = readable(dictionary, address)?;
            if let Some(size @ 1..=4) = entry.size() {
                let value: [u8; 4] = (dictionary.get(entry)? as u32).to_le_bytes();
                let value: Option<Expedited> = value.get(..size).and_then(Expedited::new);
                self.answer(Response::Upload {
                    address,
                    initiate: Initiate::Expedited(value.ok_or(AbortCode::GENERAL)?),
                });
                return Ok(Outcome::Answered);
            }
        }
        self.handle_other(dictionary, agenda, now, frame, is_busy)
    }

    #[inline(never)]
    fn handle_other<D: Device>(
        &mut self,
        dictionary: &mut D,
        agenda: &mut Agenda,
        now: Instant,
        frame: &Frame,
        is_busy: bool,
    ) -> Result<Outcome, AbortCode> {
        if D::OPTIONS.block && self.repeats_last_segment(frame) {
            return Ok(Outcome::Silent);
        }
        if self.phase() == Phase::Idle {
            self.address = address_in(frame);
        }
        let outcome: Outcome = match Request::decode(frame.data()) {
            // However short, an abort is never answered.
            _ if frame.word() as u8 >> 5 == 4 => {
                self.end_transfer(dictionary);
                self.has_reply = false;
                Outcome::Silent
            }
            Ok(Request::Upload { address }) => self.upload(dictionary, address, is_busy)?,
            Ok(Request::Download { address, initiate }) => {
                self.download(dictionary, address, initiate, is_busy)?
            }
            Ok(Request::UploadSegment { toggle }) if D::OPTIONS.segmented => {
                self.upload_segment(dictionary, toggle)?
            }
            Ok(Request::DownloadSegment(segment)) if D::OPTIONS.segmented => {
                self.download_segment(dictionary, &segment)?
            }
            Ok(request) if D::OPTIONS.block => self.handle_block(dictionary, request, is_busy)?,
            Err(DecodeError::TooShort { found: ..4, .. }) => return Ok(Outcome::Silent),
            Err(DecodeError::TooShort { .. }) => return Err(AbortCode::TOO_SHORT),
            _ => return Err(AbortCode::UNKNOWN_COMMAND),
        };
        if let Some(transfer) = self
            .transfer
            .first_mut()
            .filter(|transfer| transfer.phase != Phase::Idle)
        {
            transfer.timer = Timer(agenda.arm(now.plus_micros(D::OPTIONS.sdo_timeout_micros)));
        }
        Ok(outcome)
    }

    /// A client that starts over has given up whatever went before.
    #[inline(always)]
    pub(super) fn begin(&mut self, dictionary: &mut impl Device, address: Address) {
        self.end_transfer(dictionary);
        self.address = address;
    }

    /// The transfer, if it is in `phase`.
    pub(super) fn expect(
        transfer: &mut [Transfer],
        phase: Phase,
    ) -> Result<&mut Transfer, AbortCode> {
        transfer
            .first_mut()
            .filter(|transfer| transfer.phase == phase)
            .ok_or(AbortCode::UNKNOWN_COMMAND)
    }

    pub(super) fn upload<D: Device>(
        &mut self,
        dictionary: &mut D,
        address: Address,
        is_busy: bool,
    ) -> Result<Outcome, AbortCode> {
        self.begin(dictionary, address);
        let entry: Entry = readable(dictionary, address)?;
        let transfer = Transfer::open_upload(dictionary, entry, &mut self.buffer, is_busy)?;
        self.initiate_upload(dictionary, transfer)
    }

    pub(super) fn initiate_upload<D: Device>(
        &mut self,
        dictionary: &mut D,
        transfer: Transfer,
    ) -> Result<Outcome, AbortCode> {
        let initiate: Initiate = if let Some(1..=4) = transfer.size {
            let mut chunk: [u8; 8] = [0; 8];
            let (data, _) = transfer.read(dictionary, &self.buffer, 0, &mut chunk)?;
            Initiate::for_data(data)
        } else {
            let size: Option<u32> = transfer.size;
            let place = self.transfer.first_mut().filter(|_| D::OPTIONS.segmented);
            *place.ok_or(AbortCode::UNSUPPORTED_ACCESS)? = Transfer {
                phase: Phase::Upload,
                ..transfer
            };
            Initiate::Segmented { size }
        };
        self.answer(Response::Upload {
            address: self.address,
            initiate,
        });
        Ok(Outcome::Answered)
    }

    fn upload_segment(
        &mut self,
        dictionary: &mut impl Device,
        toggle: bool,
    ) -> Result<Outcome, AbortCode> {
        let transfer: &mut Transfer = Self::expect(&mut self.transfer, Phase::Upload)?;
        transfer.check_toggle(toggle)?;
        let mut chunk: [u8; 8] = [0; 8];
        let (data, last) = transfer.read(dictionary, &self.buffer, transfer.offset, &mut chunk)?;
        transfer.offset = transfer
            .offset
            .checked_add(7)
            .ok_or(AbortCode::OUT_OF_MEMORY)?;
        if last {
            transfer.phase = Phase::Idle;
        }
        self.answer(Response::UploadSegment(
            Segment::new(data, toggle, last).ok_or(AbortCode::GENERAL)?,
        ));
        Ok(Outcome::Answered)
    }

    fn download<D: Device>(
        &mut self,
        dictionary: &mut D,
        address: Address,
        initiate: Initiate,
        is_busy: bool,
    ) -> Result<Outcome, AbortCode> {
        self.begin(dictionary, address);
        let entry: Entry = writable(dictionary, address)?;
        self.answer(Response::Download { address });
        match initiate {
            Initiate::Expedited(value) => write_expedited(dictionary, entry, &value, is_busy),
            Initiate::Segmented { size } => {
                let place = self
                    .transfer
                    .first_mut()
                    .filter(|_| D::OPTIONS.segmented)
                    .ok_or(AbortCode::UNSUPPORTED_ACCESS)?;
                *place =
                    Transfer::open_download(dictionary, entry, size, Phase::Download, is_busy)?;
                Ok(Outcome::Answered)
            }
        }
    }

    fn download_segment(
        &mut self,
        dictionary: &mut impl Device,
        segment: &Segment,
    ) -> Result<Outcome, AbortCode> {
        let transfer: &mut Transfer = Self::expect(&mut self.transfer, Phase::Download)?;
        transfer.check_toggle(segment.toggle())?;
        transfer.write(dictionary, &mut self.buffer, segment.data())?;
        let outcome: Outcome = if segment.is_last() {
            transfer.commit(dictionary, &self.buffer)?
        } else {
            Outcome::Answered
        };
        self.answer(Response::DownloadSegment {
            toggle: segment.toggle(),
        });
        Ok(outcome)
    }
}

#[inline(always)]
pub(super) fn readable(dictionary: &impl Device, address: Address) -> Result<Entry, AbortCode> {
    let entry: Entry = dictionary.find(address)?;
    match address.index() {
        _ if !entry.access().is_readable() => Err(AbortCode::WRITE_ONLY),
        0x1003 if is_beyond_history(dictionary, address.sub()) => Err(AbortCode::NO_DATA),
        _ => Ok(entry),
    }
}

#[cold]
fn is_beyond_history(dictionary: &impl Device, sub: u8) -> bool {
    let count = dictionary
        .find(Address::new(0x1003, 0))
        .and_then(|count| dictionary.get(count));
    count.is_ok_and(|count| u64::from(sub) > count)
}

pub(super) fn writable(dictionary: &impl Device, address: Address) -> Result<Entry, AbortCode> {
    let entry: Entry = dictionary.find(address)?;
    if entry.access().is_writable() {
        Ok(entry)
    } else {
        Err(AbortCode::READ_ONLY)
    }
}

fn write_expedited(
    dictionary: &mut impl Device,
    entry: Entry,
    value: &Expedited,
    is_busy: bool,
) -> Result<Outcome, AbortCode> {
    let mut data: &[u8] = value.data();
    if let Some(domain) = super::transfer::stream(dictionary, entry, is_busy)? {
        domain.begin_write(Some(data.len() as u32))?;
        domain
            .write(0, data)
            .and_then(|()| domain.commit())
            .inspect_err(|_| domain.abort())?;
        return Ok(Outcome::Stored);
    }
    if !value.has_size() {
        data = data
            .get(..entry.size().unwrap_or_else(|| dictionary.capacity(entry)))
            .unwrap_or(data);
    }
    super::transfer::store(dictionary, entry, data)
}
