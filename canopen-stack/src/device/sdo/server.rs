//! One SDO server: its requests, and the expedited and segmented protocols.

use canopen_od::Entry;
use canopen_proto::{
    Address, DecodeError, Frame,
    sdo::{AbortCode, BlockSegment, Expedited, Initiate, Request, Response, Role, Segment},
};

use super::transfer::{Phase, Place, Transfer, read_number, stream};
use crate::device::{
    Device,
    bytes::gather,
    context::Context,
    event::News,
    memory::{Count, Counts, Many, Zeroed},
    outlet::Outlet,
    parameters::Parameters,
    route::Route,
};

/// What a server has for the bus.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Output {
    Nothing,
    Reply,
    /// A reply that holds if the node accepts `word` for `entry`.
    Write,
    /// The transfer ran out of time while its reply waited. The abort follows that.
    ReplyAndTimeout,
    /// A segment that more of its block follow.
    Segment,
    /// A block's next segment, which is read when its turn comes.
    NextSegment,
}

#[repr(C)]
pub(super) struct Server<M: Counts> {
    pub output: Output,
    /// That of an additional server's parameters.
    pub index: u16,
    pub requests: Route,
    /// Early, so that Thumb reaches its bytes with short instructions.
    pub transfer: Many<M::Transfers, Transfer>,
    pub reply: Frame,
    /// That of the latest transfer.
    pub address: Address,
    pub entry: Entry,
    /// Until the application has learnt of the write.
    pub written: Option<Address>,
    /// The bytes that were last read, or the number to write.
    pub word: u64,
    /// Holds a value until all of it has arrived, or while it is sent.
    pub buffer: Many<M::Buffer, u8>,
}

impl<M: Counts> Zeroed for Server<M> {
    const ZERO: Self = Self {
        output: Output::Nothing,
        index: 0,
        requests: Route::OFF,
        transfer: Zeroed::ZERO,
        reply: Route::OFF.frame(0, 0),
        address: Address::new(0, 0),
        entry: canopen_od::__support::NO_ENTRY,
        written: None,
        word: 0,
        buffer: Zeroed::ZERO,
    };
}

impl<M: Counts> Server<M> {
    #[inline(always)]
    pub fn has_frame(&self) -> bool {
        self.output != Output::Nothing
    }

    /// Keeps a reply that is waiting.
    #[inline]
    pub fn readdress(&mut self, responses: Route) {
        self.reply = responses.frame(self.reply.word(), 8);
    }

    /// Returns `false` if it has a frame that the outlet does not take.
    #[inline(always)]
    pub fn send<D: Device>(&mut self, cx: &mut Context<D>, outlet: &mut Outlet<'_>) -> bool {
        if D::OPTIONS.block && self.output == Output::NextSegment {
            self.prepare_block_segment(cx);
        }
        if self.has_frame() && !outlet.takes(&self.reply) {
            return false;
        }
        match self.output {
            Output::Segment if D::OPTIONS.block => self.output = Output::NextSegment,
            Output::ReplyAndTimeout if D::OPTIONS.segmented => self.refuse(AbortCode::TIMEOUT),
            _ => self.output = Output::Nothing,
        }
        true
    }

    /// Returns whether the transfer has run out of time.
    #[inline]
    pub fn run_timer<D: Device>(&mut self, cx: &mut Context<D>) -> bool {
        let transfer = Self::running(&mut self.transfer);
        let has_expired = transfer.is_some_and(|transfer| cx.clock.expired(&mut transfer.timer));
        if has_expired && self.output == Output::Reply {
            self.end_transfer(cx);
            self.output = Output::ReplyAndTimeout;
        } else if has_expired {
            self.abort(cx, AbortCode::TIMEOUT);
        }
        has_expired
    }

    pub fn streams_object_of(&self, frame: &Frame) -> bool {
        matches!(Request::role(frame), Role::Initiates(address) if address == self.address)
            && (self.transfer.first()).is_some_and(|transfer| {
                transfer.phase != Phase::Idle && transfer.place == Place::Stream
            })
    }

    #[inline(always)]
    pub fn confirm_write<D>(&mut self, cx: &mut Context<D>) {
        (self.output, self.written) = (Output::Reply, Some(self.address));
        (cx.has_changes, cx.polls_again) = (true, true);
        cx.news |= News::WRITTEN;
    }

    pub fn abort<D: Device>(&mut self, cx: &mut Context<D>, code: AbortCode) {
        self.end_transfer(cx);
        self.refuse(code);
    }

    fn refuse(&mut self, code: AbortCode) {
        let address = self.address;
        trace!(debug, "SDO transfer of {} refused: {}", address, code);
        self.respond(Response::Abort { address, code });
    }

    /// Ends the transfer, and withdraws its frame.
    #[inline]
    pub fn cancel<D: Device>(&mut self, cx: &mut Context<D>) {
        self.end_transfer(cx);
        self.output = Output::Nothing;
    }

    #[inline]
    pub fn end_transfer<D: Device>(&mut self, cx: &mut Context<D>) {
        if let Some(transfer) = Self::running(&mut self.transfer) {
            transfer.cancel(&mut cx.dictionary, self.entry);
            if D::OPTIONS.block && matches!(self.output, Output::Segment | Output::NextSegment) {
                self.output = Output::Nothing;
            }
        }
    }

    #[inline(always)]
    pub fn respond(&mut self, response: Response) {
        self.reply.set_word(u64::from_le_bytes(response.encode()));
        self.output = Output::Reply;
    }

    #[inline(always)]
    pub fn phase(&self) -> Phase {
        (self.transfer.first()).map_or(Phase::Idle, |transfer| transfer.phase)
    }

    #[inline(always)]
    fn running(transfer: &mut [Transfer]) -> Option<&mut Transfer> {
        (transfer.first_mut()).filter(|transfer| transfer.phase != Phase::Idle)
    }

    /// The transfer, if it is in `phase`.
    #[inline(always)]
    pub fn expect(transfer: &mut [Transfer], phase: Phase) -> Result<&mut Transfer, AbortCode> {
        let transfer = (transfer.first_mut()).filter(|transfer| transfer.phase == phase);
        transfer.ok_or(AbortCode::UNKNOWN_COMMAND)
    }

    /// Takes a client's frame. `is_busy` says that another server is streaming the object that it names.
    #[inline(never)]
    pub fn receive<D: Device>(&mut self, cx: &mut Context<D>, frame: &Frame, is_busy: bool) {
        let takes_blocks = D::OPTIONS.block && self.phase() == Phase::BlockDownload;
        if takes_blocks && !BlockSegment::is_abort(frame.data()) {
            if let Err(code) = self.receive_block_segment(cx, frame) {
                self.abort(cx, code);
            }
        } else if !(D::OPTIONS.block && self.passes_over(frame))
            && let Err(code) = self.handle(cx, frame, is_busy)
        {
            self.reject(cx, frame, code);
        }
    }

    #[inline(always)]
    fn handle<D: Device>(
        &mut self,
        cx: &mut Context<D>,
        frame: &Frame,
        is_busy: bool,
    ) -> Result<(), AbortCode> {
        match Request::from_frame(frame) {
            Ok(Request::Upload { address }) => self.upload(cx, address, is_busy),
            Ok(Request::Download { address, initiate }) => {
                self.download(cx, address, initiate, is_busy)
            }
            Ok(Request::UploadSegment { toggle }) => self.upload_segment(cx, toggle),
            Ok(Request::DownloadSegment(segment)) => self.download_segment(cx, segment),
            Ok(_) if D::OPTIONS.block => self.handle_block(cx, frame, is_busy),
            // Without its address, a request cannot even be refused.
            Err(DecodeError::TooShort { found: ..4, .. })
                if !matches!(Request::role(frame), Role::Aborts) =>
            {
                return Ok(());
            }
            Err(DecodeError::TooShort { .. }) => Err(AbortCode::TOO_SHORT),
            _ => Err(AbortCode::UNKNOWN_COMMAND),
        }?;
        if let Some(transfer) = Self::running(&mut self.transfer) {
            (cx.clock).start(&mut transfer.timer, D::OPTIONS.sdo_timeout_micros);
        }
        Ok(())
    }

    /// For a frame that takes no transfer further: an abort of any length, or a request to refuse.
    #[inline(never)]
    fn reject<D: Device>(&mut self, cx: &mut Context<D>, frame: &Frame, code: AbortCode) {
        match Request::role(frame) {
            Role::Aborts => return self.cancel(cx),
            // An abort names the transfer in progress, if there is one.
            Role::Continues(_) if self.phase() != Phase::Idle => {}
            Role::Initiates(address) | Role::Continues(address) => self.address = address,
        }
        self.abort(cx, code);
    }

    /// Finds a new transfer's entry, and checks the client's rights. A client that starts over has
    /// given up whatever went before.
    #[inline(always)]
    pub fn open<D: Device>(
        &mut self,
        cx: &mut Context<D>,
        address: Address,
        writes: bool,
    ) -> Result<(), AbortCode> {
        self.end_transfer(cx);
        let dictionary = &cx.dictionary;
        self.address = address;
        self.entry = dictionary.find(address)?;
        match self.entry.access() {
            access if writes && !access.is_writable() => Err(AbortCode::READ_ONLY),
            _ if writes => Ok(()),
            access if !access.is_readable() => Err(AbortCode::WRITE_ONLY),
            _ if <M::EmcyProducer as Count>::MAY_HAVE
                && address.index() == 0x1003
                && (dictionary.parameter(0x1003, 0))
                    .is_some_and(|count| count < address.sub().into()) =>
            {
                Err(AbortCode::NO_DATA)
            }
            _ => Ok(()),
        }
    }

    #[inline(always)]
    fn upload<D: Device>(
        &mut self,
        cx: &mut Context<D>,
        address: Address,
        is_busy: bool,
    ) -> Result<(), AbortCode> {
        self.open(cx, address, false)?;
        let (word, len) = match (self.entry.size(), self.transfer.first_mut()) {
            (Some(len @ 1..=4), _) => (read_number(cx, self.entry)?, len),
            (_, Some(transfer)) if D::OPTIONS.segmented => {
                transfer.open_upload(cx, self.entry, &mut self.buffer, is_busy)?;
                return self.initiate_upload(cx);
            }
            _ => match cx.dictionary.get_bytes(self.entry)? {
                bytes if (1..=4).contains(&bytes.len()) => (gather(bytes), bytes.len()),
                _ => return Err(AbortCode::UNSUPPORTED_ACCESS),
            },
        };
        self.answer_upload(Initiate::Expedited(Expedited::from_word(word as u32, len)));
        Ok(())
    }

    #[inline(always)]
    fn answer_upload(&mut self, initiate: Initiate) {
        let address = self.address;
        self.respond(Response::Upload { address, initiate });
    }

    /// Answers the read of a value whose transfer is open.
    pub fn initiate_upload<D: Device>(&mut self, cx: &mut Context<D>) -> Result<(), AbortCode> {
        let transfer = Self::expect(&mut self.transfer, Phase::Idle)?;
        let size = transfer.size;
        if let Some(1..=4) = size {
            let len = transfer.read(
                &mut cx.dictionary,
                self.entry,
                &self.buffer,
                0,
                &mut self.word,
            )?;
            let value = Expedited::from_word(self.word as u32, len);
            self.answer_upload(Initiate::Expedited(value));
        } else {
            transfer.phase = Phase::Upload;
            self.answer_upload(Initiate::Segmented { size });
        }
        Ok(())
    }

    #[inline]
    fn upload_segment<D: Device>(
        &mut self,
        cx: &mut Context<D>,
        toggle: bool,
    ) -> Result<(), AbortCode> {
        let transfer = Self::expect(&mut self.transfer, Phase::Upload)?;
        transfer.check_toggle(toggle)?;
        let offset = transfer.offset;
        let len = transfer.read(
            &mut cx.dictionary,
            self.entry,
            &self.buffer,
            offset,
            &mut self.word,
        )?;
        transfer.offset = offset.checked_add(7).ok_or(AbortCode::OUT_OF_MEMORY)?;
        let is_last = len < 8;
        if is_last {
            transfer.phase = Phase::Idle;
        }
        let segment = Segment::from_word(self.word, len.min(7), toggle, is_last);
        self.respond(Response::UploadSegment(segment));
        Ok(())
    }

    #[inline(always)]
    fn download<D: Device>(
        &mut self,
        cx: &mut Context<D>,
        address: Address,
        initiate: Initiate,
        is_busy: bool,
    ) -> Result<(), AbortCode> {
        self.open(cx, address, true)?;
        self.respond(Response::Download { address });
        let dictionary = &mut cx.dictionary;
        let value = match (initiate, self.transfer.first_mut()) {
            (Initiate::Expedited(value), _) => value,
            (Initiate::Segmented { size }, Some(transfer)) if D::OPTIONS.segmented => {
                return transfer.open_download(
                    dictionary,
                    self.entry,
                    size,
                    Phase::Download,
                    is_busy,
                );
            }
            _ => return Err(AbortCode::UNSUPPORTED_ACCESS),
        };
        let mut data = value.data();
        if let Some(size) = self.entry.size() {
            // Without a size, what the number has no room for is padding.
            check_len(
                if value.has_size() {
                    data.len()
                } else {
                    data.len().min(size)
                },
                size,
            )?;
            (self.output, self.word) = (Output::Write, value.low_bytes(size).into());
            return Ok(());
        }
        if let Some(domain) = stream(dictionary, self.entry, is_busy)? {
            domain.begin_write(Some(data.len() as u32))?;
            let written = domain.write(0, data).and_then(|()| domain.commit());
            written.inspect_err(|_| domain.abort())?;
        } else {
            if !value.has_size() {
                data = data.get(..dictionary.capacity(self.entry)).unwrap_or(data);
            }
            dictionary.set_bytes(self.entry, data)?;
        }
        self.confirm_write(cx);
        Ok(())
    }

    #[inline]
    fn download_segment<D: Device>(
        &mut self,
        cx: &mut Context<D>,
        segment: Segment,
    ) -> Result<(), AbortCode> {
        let transfer = Self::expect(&mut self.transfer, Phase::Download)?;
        let (toggle, len) = (segment.toggle(), segment.data().len());
        transfer.check_toggle(toggle)?;
        transfer.write(
            &mut cx.dictionary,
            self.entry,
            &mut self.buffer,
            segment.word(),
            len,
        )?;
        self.respond(Response::DownloadSegment { toggle });
        if segment.is_last() {
            self.commit(cx)?;
        }
        Ok(())
    }

    /// Every byte has arrived.
    pub fn commit<D: Device>(&mut self, cx: &mut Context<D>) -> Result<(), AbortCode> {
        let transfer = self.transfer.first_mut().ok_or(AbortCode::GENERAL)?;
        if transfer.size.is_some_and(|size| transfer.offset < size) {
            return Err(AbortCode::TOO_SHORT);
        }
        let data = (self.buffer.get(..transfer.offset as usize)).unwrap_or_default();
        match (cx.dictionary.domain(self.entry), self.entry.size()) {
            (Some(domain), _) => domain.commit()?,
            (None, None) => cx.dictionary.set_bytes(self.entry, data)?,
            (None, Some(size)) => {
                check_len(data.len(), size)?;
                (transfer.phase, self.output, self.word) =
                    (Phase::Idle, Output::Write, gather(data));
                return Ok(());
            }
        }
        transfer.phase = Phase::Idle;
        self.confirm_write(cx);
        Ok(())
    }
}

#[inline(always)]
fn check_len(len: usize, size: usize) -> Result<(), AbortCode> {
    if len < size {
        Err(AbortCode::TOO_SHORT)
    } else if len > size {
        Err(AbortCode::TOO_LONG)
    } else {
        Ok(())
    }
}
