//! Writing: expedited, segmented and block download.

use canopen_proto::{
    Address,
    sdo::{AbortCode, BlockAck, BlockEnd, BlockSegment, Crc, Initiate, Request, Response, Segment},
};

use super::{Phase, SdoClient, SdoError, SdoFault, SdoOptions};
use crate::Instant;

impl SdoClient {
    /// Begins to write `size` bytes, which [`supply`](Self::supply) asks for as they are needed.
    #[doc(alias = "download")]
    pub fn start_write(
        &mut self,
        now: Instant,
        address: Address,
        size: u32,
        options: SdoOptions,
    ) -> Result<(), SdoError> {
        self.renew(address)?;
        self.open_write(now, address, size, options);
        Ok(())
    }

    /// Begins a write on a client that is as good as new.
    pub(crate) fn open_write(
        &mut self,
        now: Instant,
        address: Address,
        size: u32,
        options: SdoOptions,
    ) {
        self.begin(now, address, options);
        self.size = Some(size);
        if options.block_size > 0 && size > 4 {
            self.block_size = options.block_size;
            self.request(
                Request::BlockDownload {
                    address,
                    crc: true,
                    size: self.size,
                },
                Phase::BlockDownload,
            );
        } else {
            self.initiate_download();
        }
    }

    /// If the next frame of a write needs data, has `source` fill a buffer with the value's bytes
    /// from an offset on, and returns `true`: there is a frame to poll. Its error aborts the transfer.
    ///
    /// Offsets rise, but go back by up to 889 bytes when block segments were lost.
    pub fn supply(&mut self, source: impl FnOnce(u32, &mut [u8]) -> Result<(), AbortCode>) -> bool {
        if !core::mem::take(&mut self.needs_data) {
            return false;
        }
        let offset: u32 = self.block_position();
        let remaining: u32 = self.size().saturating_sub(offset);
        let mut buffer: [u8; 7] = [0; 7];
        let data: &mut [u8] = buffer
            .get_mut(..remaining.min(7) as usize)
            .unwrap_or_default();
        if let Err(code) = source(offset, data) {
            self.fail(SdoFault::Cancelled(code));
            return true;
        }
        if offset == self.done {
            self.done += data.len() as u32;
            if let Some(crc) = &mut self.crc {
                crc.update(data);
            }
        }
        let last: bool = remaining <= 7;
        self.outgoing = match self.phase {
            Phase::Download => Some(
                Request::Download {
                    address: self.address,
                    initiate: Initiate::for_data(data),
                }
                .encode(),
            ),
            Phase::DownloadSegment => Segment::new(data, self.toggle, last)
                .map(|segment| Request::DownloadSegment(segment).encode()),
            _ => BlockSegment::new(self.sequence + 1, data, last).map(BlockSegment::encode),
        };
        true
    }

    /// Whether the server may be left waiting for block segments, as any abort can be lost. `None`
    /// if the transfer, which has ended, does not show it.
    pub(crate) fn server_awaits_block(&self) -> Option<bool> {
        match self.phase {
            _ if self.has_stray_block => Some(true),
            // An abort that came amid the blocks may have been left over from an earlier transfer.
            Phase::Ended(Err(_)) if self.block_size > 0 && self.done > 0 => Some(true),
            Phase::Ended(Ok(()) | Err(SdoFault::Refused(_))) => Some(false),
            _ => (self.block_size > 0 && self.contacted).then_some(true),
        }
    }

    fn size(&self) -> u32 {
        self.size.unwrap_or(0)
    }

    /// The offset after the segments of this block that have been sent.
    fn block_position(&self) -> u32 {
        self.confirmed
            .saturating_add(7 * u32::from(self.sequence))
            .min(self.size())
    }

    fn is_expedited(&self) -> bool {
        matches!(self.size(), 1..=4)
    }

    pub(super) fn initiate_download(&mut self) {
        if self.is_expedited() {
            self.need_data(Phase::Download);
        } else {
            let initiate = Initiate::Segmented { size: self.size };
            self.request(
                Request::Download {
                    address: self.address,
                    initiate,
                },
                Phase::Download,
            );
        }
    }

    fn need_data(&mut self, awaited: Phase) {
        self.outgoing = None;
        self.needs_data = true;
        self.phase = awaited;
    }

    pub(super) fn handle_download(
        &mut self,
        now: Instant,
        response: Response,
    ) -> Result<(), SdoFault> {
        match (self.phase, response) {
            (Phase::Download, Response::Download { address }) if address == self.address => {
                self.block_size = 0;
                if self.is_expedited() {
                    self.end(Ok(()));
                } else {
                    self.advance(now);
                    self.need_data(Phase::DownloadSegment);
                }
            }
            (Phase::DownloadSegment, Response::DownloadSegment { toggle })
                if toggle == self.toggle =>
            {
                self.confirmed = self.done;
                self.toggle = !toggle;
                if self.confirmed == self.size() {
                    self.end(Ok(()));
                } else {
                    self.advance(now);
                    self.need_data(Phase::DownloadSegment);
                }
            }
            // After the first segment, a wrong toggle is the previous confirmation again.
            (Phase::DownloadSegment, Response::DownloadSegment { .. }) if self.confirmed == 0 => {
                return Err(SdoFault::Protocol(AbortCode::TOGGLE));
            }
            (
                Phase::BlockDownload,
                Response::BlockDownload {
                    address,
                    crc,
                    block_size,
                },
            ) if address == self.address => {
                self.crc = crc.then(Crc::new);
                self.advance(now);
                self.begin_block(block_size)?;
            }
            (Phase::BlockDownloadEnd, Response::BlockDownloadEnd) => self.end(Ok(())),
            _ => {}
        }
        Ok(())
    }

    fn begin_block(&mut self, block_size: u8) -> Result<(), SdoFault> {
        if !(1..=127).contains(&block_size) {
            return Err(SdoFault::Protocol(AbortCode::BLOCK_SIZE));
        }
        self.block_size = block_size;
        self.need_data(Phase::BlockDownloadAck);
        Ok(())
    }

    pub(super) fn block_segment_sent(&mut self, now: Instant) {
        self.sequence += 1;
        self.needs_data = self.sequence < self.block_size && self.block_position() < self.size();
        // Repeating a block of which nothing arrived is no progress.
        if self.stalls == 0 {
            self.advance(now);
        }
    }

    /// Sends the segment that makes the server confirm the block again, unless a server that has
    /// given up would read it as the request to write another object.
    pub(super) fn repeat_closing_segment(&mut self) -> bool {
        let is_harmless: bool = !matches!(
            Request::decode(&self.latest),
            Ok(Request::Download { .. } | Request::BlockDownload { .. })
        );
        if is_harmless {
            self.sequence = self.sequence.saturating_sub(1);
            self.outgoing = Some(self.latest);
        }
        is_harmless
    }

    /// A server may confirm as soon as it misses a segment, before the block is complete.
    pub(super) fn handle_block_ack(
        &mut self,
        now: Instant,
        ack: BlockAck,
        repeated: bool,
    ) -> Result<(), SdoFault> {
        let impossible: bool = ack.sequence > self.sequence;
        let early: bool = !self.awaits_reply();
        if self.sequence == 0 || (repeated && (early || impossible)) || (early && impossible) {
            return Ok(());
        }
        if impossible {
            return Err(SdoFault::Protocol(AbortCode::SEQUENCE));
        }
        self.sequence = ack.sequence;
        self.confirmed = self.block_position();
        self.sequence = 0;
        self.advance_if(ack.sequence > 0, now)?;
        if self.confirmed < self.size() {
            return self.begin_block(ack.block_size);
        }
        let end = BlockEnd::new(self.size(), self.crc.map_or(0, Crc::get));
        self.request(Request::BlockDownloadEnd(end), Phase::BlockDownloadEnd);
        Ok(())
    }
}
