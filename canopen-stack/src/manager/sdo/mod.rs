//! The SDO client.

mod download;
mod types;
mod upload;

use canopen_proto::{
    Address, CobId, Frame, NodeId, Service,
    sdo::{AbortCode, BlockSegment, Crc, Request, Response},
};
pub use types::{Progress, SdoError, SdoFault, SdoOptions};

use super::{booted, timers::running};
use crate::{Endpoint, Instant};

/// The exchanges in a row that may move no byte.
const STALL_LIMIT: u8 = 16;

/// The reply that the transfer waits for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
// A tag of its own is cheaper to test than one that is folded into the fault's.
#[repr(u8)]
enum Phase {
    Idle,
    Upload,
    UploadSegment,
    BlockUpload,
    BlockUploadSegment,
    BlockUploadEnd,
    Download,
    DownloadSegment,
    BlockDownload,
    BlockDownloadAck,
    BlockDownloadEnd,
    /// The abort of a block request that went unanswered, after which an ordinary transfer begins.
    FallingBack {
        writes: bool,
    },
    Ended(Result<(), SdoFault>),
}

/// One SDO channel to one node. It holds seven bytes of a value at a time, whatever its size.
///
/// Start a transfer and drive the client as any [`Endpoint`]. After each frame in or out, call
/// [`drain`](Self::drain) in a read or [`supply`](Self::supply) in a write, until
/// [`poll_result`](Self::poll_result) has the result.
///
/// ```
/// use canopen_proto::{Address, NodeId};
/// use canopen_stack::{Endpoint, Instant, manager::{SdoClient, SdoOptions}};
///
/// let (mut sdo, now) = (SdoClient::new(NodeId::of::<5>()), Instant::ZERO);
/// sdo.start_read(now, Address::new(0x1017, 0), SdoOptions::new())?;
/// assert_eq!(sdo.poll_transmit(now), Some("605#4017100000000000".parse()?));
/// sdo.handle_frame(now, &"585#4B171000E8030000".parse()?);
/// sdo.drain(|bytes, _| Ok(assert_eq!(bytes, [0xE8, 0x03])));
/// assert_eq!(sdo.poll_result(), Some(Ok(2)));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
pub struct SdoClient {
    node: NodeId,
    request_id: CobId,
    response_id: CobId,
    address: Address,
    options: SdoOptions,
    phase: Phase,
    outgoing: Option<[u8; 8]>,
    /// Whether the server has been sent anything, and so needs an abort.
    contacted: bool,
    deadline: Instant,
    time_limit: Instant,
    size: Option<u32>,
    /// The bytes received, or sent at least once.
    done: u32,
    /// In a write, the bytes that the server has confirmed.
    confirmed: u32,
    /// In a read, the bytes for `drain`.
    chunk: [u8; 7],
    chunk_len: u8,
    /// In a write, whether the next frame waits for `supply`.
    needs_data: bool,
    toggle: bool,
    /// The segments of this block that were received in order, or sent.
    sequence: u8,
    /// Not zero in a block write, until the server has accepted a plain one in its place.
    block_size: u8,
    /// Whether the server accepted a block write that had been given up.
    has_stray_block: bool,
    /// An abort without an address, which is the answer to the first request if no other comes.
    unnamed_abort: Option<AbortCode>,
    /// `None` unless both sides offered it.
    crc: Option<Crc>,
    /// The last segment of a block read, whose length only the end frame tells.
    tail: [u8; 7],
    /// The first segment of the latest block of a read.
    head: [u8; 7],
    /// Whether a later block was asked for again although nothing of it came.
    may_go_back: bool,
    /// The latest frame that was sent.
    latest: [u8; 8],
    /// The server's previous frame, by which a duplicate is known.
    previous: Option<u64>,
    stalls: u8,
}

impl SdoClient {
    /// A client on the node's default channel.
    pub const fn new(node: NodeId) -> Self {
        Self::with_cob_ids(
            node,
            Service::SdoRequest(node).cob_id(),
            Service::SdoResponse(node).cob_id(),
        )
    }

    /// A client on an additional channel, as the node's 1201h to 127Fh describe it.
    pub const fn with_cob_ids(node: NodeId, request: CobId, response: CobId) -> Self {
        Self {
            node,
            request_id: request,
            response_id: response.without_flags(),
            address: Address::new(0, 0),
            options: SdoOptions::new(),
            phase: Phase::Idle,
            outgoing: None,
            contacted: false,
            deadline: Instant::NEVER,
            time_limit: Instant::NEVER,
            size: None,
            done: 0,
            confirmed: 0,
            chunk: [0; 7],
            chunk_len: 0,
            needs_data: false,
            toggle: false,
            sequence: 0,
            block_size: 0,
            has_stray_block: false,
            unnamed_abort: None,
            crc: None,
            tail: [0; 7],
            head: [0; 7],
            may_go_back: false,
            latest: [0; 8],
            previous: None,
            stalls: 0,
        }
    }

    /// The server.
    pub const fn node(&self) -> NodeId {
        self.node
    }

    /// Whether a transfer can start: the previous one's result has been polled.
    pub const fn is_idle(&self) -> bool {
        matches!(self.phase, Phase::Idle)
    }

    /// How far the transfer has come.
    pub const fn progress(&self) -> Progress {
        Progress {
            done: self.done,
            total: self.size,
        }
    }

    /// Gives up the transfer, if there is one, and tells the server.
    pub fn abort(&mut self, code: AbortCode) {
        if self.is_running() {
            self.fail(SdoFault::Cancelled(code));
        }
    }

    /// Aborts for a caller that cannot know whether its last frame was sent.
    pub(crate) fn abandon(&mut self) {
        self.contacted = true;
        self.abort(AbortCode::GENERAL);
    }

    /// The value's size or the error, once: after the last frame has been polled and the last bytes
    /// drained.
    pub fn poll_result(&mut self) -> Option<Result<u32, SdoError>> {
        let result: Result<u32, SdoError> = self.outcome().filter(|_| self.outgoing.is_none())?;
        self.phase = Phase::Idle;
        Some(result)
    }

    /// The result, although a last frame may still wait.
    pub(crate) fn outcome(&self) -> Option<Result<u32, SdoError>> {
        match self.phase {
            Phase::Ended(result) if self.chunk_len == 0 => Some(
                result
                    .map(|()| self.done)
                    .map_err(|fault| self.error(self.address, fault)),
            ),
            _ => None,
        }
    }

    /// The next frame, which stays until it is [`sent`](Self::sent).
    #[inline]
    pub(crate) fn pending(&self) -> Option<Frame> {
        let payload: [u8; 8] = self.outgoing.filter(|_| self.chunk_len == 0)?;
        Some(Frame::from_array(self.request_id, payload))
    }

    #[inline]
    pub(crate) fn sent(&mut self, now: Instant) {
        self.latest = self.outgoing.take().unwrap_or_default();
        self.contacted = true;
        match self.phase {
            Phase::BlockDownloadAck => self.block_segment_sent(now),
            Phase::FallingBack { writes: true } => self.initiate_download(),
            Phase::FallingBack { writes: false } => self.initiate_upload(),
            _ => {}
        }
    }

    /// Whether the next frame follows without a reply.
    pub(crate) const fn is_sending_block(&self) -> bool {
        self.needs_data
    }

    pub(crate) const fn timeout(&self) -> core::time::Duration {
        self.options.timeout
    }

    pub(crate) const fn expiry(&self) -> Instant {
        self.deadline
    }

    /// Starts the timeout again, as the time went in waiting behind other clients.
    pub(crate) fn restart_timeout(&mut self, now: Instant) {
        if self.is_running() {
            self.deadline = (now + self.options.timeout).min(self.time_limit);
        }
    }

    pub(crate) fn expire(&mut self, now: Instant) {
        if !self.is_running() {
            return;
        }
        if self.pending().is_some() {
            self.fail(SdoFault::Congested);
        } else if self.stalls == 0 && !self.time_limit.is_due(now) && self.recover() {
            // Until there is progress, there is no further chance.
            self.advance(now);
            self.stalls = 1;
        } else {
            let abort = self.unnamed_abort.filter(|_| self.is_initiating());
            self.fail(abort.map_or(SdoFault::Timeout, SdoFault::Refused));
        }
    }

    /// Tries to get a silent block transfer going again, and returns whether there is a way.
    fn recover(&mut self) -> bool {
        match self.phase {
            _ if !self.awaits_reply() => false,
            Phase::BlockUpload | Phase::BlockDownload => {
                let (address, code) = (self.address, AbortCode::TIMEOUT);
                let writes: bool = self.phase == Phase::BlockDownload;
                self.request(
                    Request::Abort { address, code },
                    Phase::FallingBack { writes },
                );
                true
            }
            // If the segment was only late, the sides may count differently. A checksum shows that.
            _ if self.crc.is_none() => false,
            Phase::BlockUploadSegment => self.confirm_partial_block(),
            Phase::BlockDownloadAck => self.repeat_closing_segment(),
            _ => false,
        }
    }

    const fn is_running(&self) -> bool {
        !matches!(self.phase, Phase::Idle | Phase::Ended(_))
    }

    const fn is_initiating(&self) -> bool {
        matches!(
            self.phase,
            Phase::Upload
                | Phase::BlockUpload
                | Phase::Download
                | Phase::BlockDownload
                | Phase::FallingBack { .. }
        )
    }

    const fn error(&self, address: Address, fault: SdoFault) -> SdoError {
        SdoError {
            node: self.node,
            address,
            fault,
        }
    }

    /// Makes the client as good as new, for a transfer of this object.
    fn renew(&mut self, address: Address) -> Result<(), SdoError> {
        if !self.is_idle() {
            return Err(self.error(address, SdoFault::Busy));
        }
        *self = Self::with_cob_ids(self.node, self.request_id, self.response_id);
        Ok(())
    }

    #[inline]
    fn begin(&mut self, now: Instant, address: Address, options: SdoOptions) {
        (self.address, self.options) = (address, options);
        self.time_limit = now.plus_micros(options.time_limit_micros);
        self.advance(now);
    }

    /// Notes progress, which alone restarts the timeout.
    #[inline]
    fn advance(&mut self, now: Instant) {
        self.stalls = 0;
        self.deadline = (now + self.options.timeout).min(self.time_limit);
    }

    /// Notes an exchange that may have moved no byte.
    fn advance_if(&mut self, moved: bool, now: Instant) -> Result<(), SdoFault> {
        if moved {
            self.advance(now);
        } else {
            self.stalls = self.stalls.saturating_add(1);
        }
        if self.stalls > STALL_LIMIT {
            Err(SdoFault::Stalled)
        } else {
            Ok(())
        }
    }

    #[inline]
    fn request(&mut self, request: Request, awaited: Phase) {
        self.outgoing = Some(request.encode());
        self.phase = awaited;
    }

    fn end(&mut self, result: Result<(), SdoFault>) {
        self.phase = Phase::Ended(result);
        self.deadline = Instant::NEVER;
        self.needs_data = false;
    }

    fn fail(&mut self, fault: SdoFault) {
        let address: Address = self.address;
        let code: Option<AbortCode> = fault.abort_to_send().filter(|_| self.contacted);
        self.outgoing = code.map(|code| Request::Abort { address, code }.encode());
        self.chunk_len = 0;
        self.end(Err(fault));
    }

    /// Whether the server has all that it needs to answer.
    const fn awaits_reply(&self) -> bool {
        self.outgoing.is_none() && !self.needs_data
    }

    fn handle_abort(
        &mut self,
        now: Instant,
        address: Address,
        code: AbortCode,
    ) -> Result<(), SdoFault> {
        // Some servers leave the address out. An abort about the protocol, or one without a
        // reason, may as well be left over from an earlier transfer.
        let is_unnamed = address == Address::new(0, 0);
        if is_unnamed
            && self.awaits_reply()
            && matches!(self.phase, Phase::Upload | Phase::Download)
        {
            self.unnamed_abort = Some(code);
        }
        let is_about_value = code.raw() >> 24 != 5 && code != AbortCode::GENERAL;
        let named = address == self.address || (is_unnamed && is_about_value);
        // A server that does not understand a frame cannot know which object it is about.
        let not_understood: bool = code == AbortCode::UNKNOWN_COMMAND;
        let ours: bool = match self.phase {
            _ if !self.is_initiating() => named || not_understood || is_unnamed,
            // These can only be left over from the middle of an earlier transfer.
            _ if matches!(
                code,
                AbortCode::TOGGLE | AbortCode::SEQUENCE | AbortCode::CRC
            ) =>
            {
                false
            }
            Phase::BlockUpload | Phase::BlockDownload => {
                self.awaits_reply() && (named || not_understood)
            }
            _ => self.awaits_reply() && named,
        };
        let about_object: bool = matches!(
            code,
            AbortCode::NO_OBJECT
                | AbortCode::NO_SUB_INDEX
                | AbortCode::READ_ONLY
                | AbortCode::WRITE_ONLY
        );
        match self.phase {
            _ if !ours => return Ok(()),
            Phase::BlockUpload if !about_object => self.initiate_upload(),
            Phase::BlockDownload if !about_object => self.initiate_download(),
            _ => return Err(SdoFault::Refused(code)),
        }
        self.advance(now);
        Ok(())
    }

    #[inline]
    fn handle_reply(&mut self, now: Instant, frame: &Frame) -> Result<(), SdoFault> {
        let repeated: bool = self.previous.replace(frame.word()) == Some(frame.word());
        if self.phase == Phase::BlockUploadSegment && !BlockSegment::is_abort(frame.data()) {
            return match BlockSegment::decode(frame.data()) {
                Ok(segment) if self.awaits_reply() => {
                    self.handle_block_segment(now, segment, repeated)
                }
                _ => Ok(()),
            };
        }
        // A server may answer a request for blocks as it does an ordinary one.
        if matches!(self.phase, Phase::Upload | Phase::BlockUpload)
            && self.awaits_reply()
            && let Ok(Response::Upload { address, initiate }) = Response::decode(frame.data())
            && address == self.address
        {
            return self.handle_initiate(now, initiate);
        }
        self.handle_other_reply(now, frame, repeated)
    }

    #[inline(never)]
    fn handle_other_reply(
        &mut self,
        now: Instant,
        frame: &Frame,
        repeated: bool,
    ) -> Result<(), SdoFault> {
        match (Response::decode(frame.data()), self.phase) {
            (Ok(Response::Abort { address, code }), _) => self.handle_abort(now, address, code),
            // Amid the blocks, one with this address is a duplicate.
            (Ok(Response::BlockDownload { address, .. }), phase)
                if address != self.address
                    || !matches!(phase, Phase::BlockDownload | Phase::BlockDownloadAck) =>
            {
                self.has_stray_block = true;
                Ok(())
            }
            // The server has turned to another object, and segments do not say whose they are.
            (
                Ok(Response::Upload { address, .. } | Response::Download { address }),
                Phase::UploadSegment | Phase::DownloadSegment,
            ) if address != self.address => Err(SdoFault::Protocol(AbortCode::UNKNOWN_COMMAND)),
            (Ok(Response::BlockDownloadAck(ack)), Phase::BlockDownloadAck) => {
                self.handle_block_ack(now, ack, repeated)
            }
            (
                Ok(response),
                Phase::Upload | Phase::UploadSegment | Phase::BlockUpload | Phase::BlockUploadEnd,
            ) if self.awaits_reply() => self.handle_upload(now, response, repeated),
            (Ok(response), _) if self.awaits_reply() => self.handle_download(now, response),
            _ => Ok(()),
        }
    }
}

impl Endpoint for SdoClient {
    #[inline]
    fn handle_frame(&mut self, now: Instant, frame: &Frame) {
        if !self.is_running() || frame.is_remote() {
            return;
        }
        if frame.cob_id() == self.response_id {
            if let Err(fault) = self.handle_reply(now, frame) {
                self.fail(fault);
            }
        } else if !self.is_initiating() && booted(frame) == Some(self.node) {
            self.fail(SdoFault::Rebooted);
        }
    }

    #[inline]
    fn handle_timeout(&mut self, now: Instant) {
        if self.deadline.is_due(now) {
            self.expire(now);
        }
    }

    #[inline]
    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        self.handle_timeout(now);
        let frame: Frame = self.pending()?;
        self.sent(now);
        Some(frame)
    }

    fn deadline(&self) -> Option<Instant> {
        self.pending()
            .map(|_| Instant::ZERO)
            .or(running(self.deadline))
    }
}
