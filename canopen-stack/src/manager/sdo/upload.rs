//! Reading: expedited, segmented and block upload.

use canopen_proto::{
    Address,
    sdo::{AbortCode, BlockAck, BlockEnd, BlockSegment, Crc, Initiate, Request, Response, Segment},
};

use super::{Phase, Progress, SdoClient, SdoError, SdoFault, SdoOptions};
use crate::Instant;

impl SdoClient {
    /// Begins to read an object.
    #[doc(alias = "upload")]
    pub fn start_read(
        &mut self,
        now: Instant,
        address: Address,
        options: SdoOptions,
    ) -> Result<(), SdoError> {
        self.renew(address)?;
        self.open_read(now, address, options);
        Ok(())
    }

    /// Begins a read on a client that is as good as new.
    #[inline]
    pub(crate) fn open_read(&mut self, now: Instant, address: Address, options: SdoOptions) {
        self.begin(now, address, options);
        match options.block_size {
            0 => self.initiate_upload(),
            block_size => self.request(
                Request::BlockUpload {
                    address,
                    crc: true,
                    block_size,
                    switch_threshold: 0,
                },
                Phase::BlockUpload,
            ),
        }
    }

    /// Gives `sink` the next bytes of a read, if there are any; its error aborts the transfer.
    ///
    /// Each byte comes once and in order, but only a good result vouches for them. Block segments
    /// that arrive before the previous one is drained are asked for again.
    pub fn drain(&mut self, sink: impl FnOnce(&[u8], Progress) -> Result<(), AbortCode>) {
        let len: usize = core::mem::take(&mut self.chunk_len).into();
        if let Some(bytes @ [_, ..]) = self.chunk.get(..len)
            && let Err(code) = sink(bytes, self.progress())
        {
            self.fail(SdoFault::Cancelled(code));
        }
    }

    #[inline]
    pub(super) fn initiate_upload(&mut self) {
        self.request(
            Request::Upload {
                address: self.address,
            },
            Phase::Upload,
        );
    }

    /// Takes the reply that begins an ordinary read.
    #[inline]
    pub(super) fn handle_initiate(
        &mut self,
        now: Instant,
        initiate: Initiate,
    ) -> Result<(), SdoFault> {
        match initiate {
            Initiate::Expedited(value) => {
                let room: u32 = self
                    .options
                    .size_limit
                    .filter(|&room| room > 0 && !value.has_size())
                    .unwrap_or(4);
                // Without a size, what the reader has no room for is padding.
                let data: &[u8] = value.data().get(..room as usize).unwrap_or(value.data());
                self.size = Some(data.len() as u32);
                self.accept(data, true)?;
                self.end(Ok(()));
            }
            Initiate::Segmented { size } => {
                self.announce(now, size)?;
                self.request(
                    Request::UploadSegment { toggle: false },
                    Phase::UploadSegment,
                );
            }
        }
        Ok(())
    }

    pub(super) fn handle_upload(
        &mut self,
        now: Instant,
        response: Response,
        repeated: bool,
    ) -> Result<(), SdoFault> {
        match (self.phase, response) {
            (Phase::BlockUpload, Response::BlockUpload { address, crc, size })
                if address == self.address =>
            {
                self.announce(now, size)?;
                self.crc = crc.then(Crc::new);
                self.request(Request::BlockUploadStart, Phase::BlockUploadSegment);
            }
            (Phase::UploadSegment, Response::UploadSegment(segment)) => {
                self.handle_segment(now, segment, repeated)?
            }
            // The server may have started again, and no size would show it.
            (Phase::UploadSegment, Response::Upload { address, .. })
                if address == self.address && self.size.is_none() && self.done > 0 =>
            {
                return Err(SdoFault::Protocol(AbortCode::UNKNOWN_COMMAND));
            }
            // A repeated last segment can look like the end frame, and the end frame can equal it.
            (Phase::BlockUploadEnd, Response::BlockUploadEnd(end))
                if !repeated || self.could_end(end) =>
            {
                self.handle_block_end(end)?
            }
            _ => {}
        }
        Ok(())
    }

    fn announce(&mut self, now: Instant, size: Option<u32>) -> Result<(), SdoFault> {
        self.size = size;
        self.advance(now);
        self.within_limit(size.or(Some(0))).map(drop)
    }

    /// `None` stands for more than 32 bits can count.
    fn within_limit(&self, size: Option<u32>) -> Result<u32, SdoFault> {
        let limit: u32 = self.options.size_limit.unwrap_or(u32::MAX);
        size.filter(|&size| size <= limit)
            .ok_or(SdoFault::TooLong { limit })
    }

    /// Takes up to seven bytes of the value.
    #[inline(always)]
    fn accept(&mut self, data: &[u8], last: bool) -> Result<(), SdoFault> {
        let done: Option<u32> = self.done.checked_add(data.len() as u32);
        match self.size.zip(done) {
            Some((size, done)) if done > size => {
                return Err(SdoFault::Protocol(AbortCode::TOO_LONG));
            }
            Some((size, done)) if last && done < size => {
                return Err(SdoFault::Protocol(AbortCode::TOO_SHORT));
            }
            _ => self.done = self.within_limit(done)?,
        }
        for (at, place) in self.chunk.iter_mut().enumerate() {
            *place = data.get(at).copied().unwrap_or(0);
        }
        self.chunk_len = data.len() as u8;
        if let Some(crc) = &mut self.crc {
            crc.update(data);
        }
        Ok(())
    }

    fn handle_segment(
        &mut self,
        now: Instant,
        segment: Segment,
        repeated: bool,
    ) -> Result<(), SdoFault> {
        if segment.toggle() != self.toggle {
            return if repeated {
                Ok(())
            } else {
                Err(SdoFault::Protocol(AbortCode::TOGGLE))
            };
        }
        self.accept(segment.data(), segment.is_last())?;
        if segment.is_last() {
            self.end(Ok(()));
            return Ok(());
        }
        self.toggle = !self.toggle;
        self.request(
            Request::UploadSegment {
                toggle: self.toggle,
            },
            Phase::UploadSegment,
        );
        self.advance_if(!segment.data().is_empty(), now)
    }

    pub(super) fn handle_block_segment(
        &mut self,
        now: Instant,
        segment: BlockSegment,
        repeated: bool,
    ) -> Result<(), SdoFault> {
        let block_size: u8 = self.options.block_size;
        let in_order: bool = segment.sequence() == self.sequence + 1 && self.chunk_len == 0;
        if in_order {
            if self.sequence == 0 {
                self.check_first_segment(segment.data())?;
            }
            self.sequence += 1;
            self.advance(now);
            if segment.is_last() {
                self.tail = *segment.data();
            } else {
                self.accept(segment.data(), false)?;
            }
        } else if repeated || segment.sequence() <= self.sequence || segment.sequence() > block_size
        {
            return Ok(());
        }
        if segment.is_last() || segment.sequence() == block_size {
            let received: u8 = core::mem::take(&mut self.sequence);
            let awaited: Phase = if in_order && segment.is_last() {
                Phase::BlockUploadEnd
            } else {
                Phase::BlockUploadSegment
            };
            self.request(
                Request::BlockUploadAck(BlockAck::new(received, block_size)),
                awaited,
            );
            self.advance_if(received > 0, now)?;
        }
        Ok(())
    }

    /// Has the server send the rest of a block whose end was lost, or all of one.
    pub(super) fn confirm_partial_block(&mut self) -> bool {
        let is_drained = self.chunk_len == 0;
        if is_drained {
            self.may_go_back = self.sequence == 0 && self.done != 0;
            let ack = BlockAck::new(core::mem::take(&mut self.sequence), self.options.block_size);
            self.request(Request::BlockUploadAck(ack), Phase::BlockUploadSegment);
        }
        is_drained
    }

    /// If it was the previous confirmation that was lost, and not this block, the server has gone
    /// back a block. Data that repeats itself looks the same; there, the size shows it in the end.
    fn check_first_segment(&mut self, first: &[u8; 7]) -> Result<(), SdoFault> {
        let is_repeated = core::mem::replace(&mut self.head, *first) == *first;
        let size_will_tell = self.size.is_some() && self.chunk == *first;
        if core::mem::take(&mut self.may_go_back) && is_repeated && !size_will_tell {
            return Err(SdoFault::Timeout);
        }
        Ok(())
    }

    /// Whether the last segment, read as an end frame, has the right padding, size and checksum.
    fn could_end(&self, end: BlockEnd) -> bool {
        let tail: &[u8] = self.tail.get(..end.last_len()).unwrap_or_default();
        let sums_up = |mut crc: Crc| {
            crc.update(tail);
            crc.get() == end.crc()
        };
        matches!(self.tail, [_, _, 0, 0, 0, 0, 0])
            && self
                .size
                .is_none_or(|size| size.checked_sub(self.done) == Some(tail.len() as u32))
            && self.crc.is_none_or(sums_up)
    }

    fn handle_block_end(&mut self, end: BlockEnd) -> Result<(), SdoFault> {
        let tail: [u8; 7] = self.tail;
        self.accept(tail.get(..end.last_len()).unwrap_or_default(), true)?;
        if self.crc.is_some_and(|crc| crc.get() != end.crc()) {
            return Err(SdoFault::Protocol(AbortCode::CRC));
        }
        self.outgoing = Some(Request::BlockUploadEnd.encode());
        self.end(Ok(()));
        Ok(())
    }
}
