//! The server's side of block transfers.

use canopen_proto::{
    Frame,
    sdo::{AbortCode, BlockAck, BlockEnd, BlockSegment, Request, Response},
};

use super::{
    server::{Outcome, Server, readable, writable},
    transfer::{Phase, Transfer},
};
use crate::{
    Instant,
    device::{Device, agenda::Timer, memory::Counts},
};

/// Segments go straight to their destination, so the largest block costs nothing.
const BLOCK_SIZE: u8 = 127;

fn checked_size(block_size: u8) -> Result<u8, AbortCode> {
    if (1..=127).contains(&block_size) {
        Ok(block_size)
    } else {
        Err(AbortCode::BLOCK_SIZE)
    }
}

impl<M: Counts> Server<M> {
    pub(super) fn handle_block(
        &mut self,
        dictionary: &mut impl Device,
        request: Request,
        is_busy: bool,
    ) -> Result<Outcome, AbortCode> {
        match request {
            Request::BlockDownload { address, crc, size } => {
                self.begin(dictionary, address);
                let entry = writable(dictionary, address)?;
                let transfer: &mut Transfer = Self::expect(&mut self.transfer, Phase::Idle)?;
                *transfer = Transfer::open_download(
                    dictionary,
                    entry,
                    size,
                    Phase::BlockDownload,
                    is_busy,
                )?;
                transfer.block.uses_crc = crc;
                self.answer(Response::BlockDownload {
                    address,
                    crc: true,
                    block_size: BLOCK_SIZE,
                });
            }
            Request::BlockDownloadEnd(end) => return self.end_block_download(dictionary, end),
            Request::BlockUpload {
                address,
                crc,
                block_size,
                switch_threshold,
            } => {
                self.begin(dictionary, address);
                let (entry, block_size) =
                    (readable(dictionary, address)?, checked_size(block_size)?);
                let mut transfer =
                    Transfer::open_upload(dictionary, entry, &mut self.buffer, is_busy)?;
                let size: Option<u32> = transfer.size;
                if switch_threshold != 0 && size.is_some_and(|size| size <= switch_threshold.into())
                {
                    return self.initiate_upload(dictionary, transfer);
                }
                (
                    transfer.phase,
                    transfer.block.uses_crc,
                    transfer.block.highest,
                ) = (Phase::BlockUploadStart, crc, block_size);
                *Self::expect(&mut self.transfer, Phase::Idle)? = transfer;
                self.answer(Response::BlockUpload {
                    address,
                    crc: true,
                    size,
                });
            }
            Request::BlockUploadStart => {
                Self::expect(&mut self.transfer, Phase::BlockUploadStart)?.phase =
                    Phase::BlockUpload
            }
            Request::BlockUploadAck(ack) => self.take_ack(ack)?,
            Request::BlockUploadEnd => {
                Self::expect(&mut self.transfer, Phase::BlockUploadEnd)?.phase = Phase::Idle;
                return Ok(Outcome::Silent);
            }
            _ => return Err(AbortCode::UNKNOWN_COMMAND),
        }
        Ok(Outcome::Answered)
    }

    #[inline(always)]
    pub(super) fn receive_block_segment<D: Device>(
        &mut self,
        dictionary: &mut D,
        now: Instant,
        data: &[u8],
    ) -> Result<Outcome, AbortCode> {
        let Some(transfer) = self.transfer.first_mut() else {
            return Ok(Outcome::Silent);
        };
        // A segment with bytes missing counts as lost.
        let Some(payload) = data.first_chunk::<8>() else {
            return Ok(Outcome::Silent);
        };
        let segment = BlockSegment::decode(payload).or(Err(AbortCode::SEQUENCE))?;
        let in_order: bool = segment.sequence() == transfer.block.sequence.wrapping_add(1);
        if in_order {
            transfer.block.sequence = segment.sequence();
            // Only the end frame tells how much of the last segment is data.
            if !segment.is_last() {
                transfer.write(dictionary, &mut self.buffer, segment.data())?;
                transfer.block.crc.update(segment.data());
            }
        } else if segment.sequence() <= transfer.block.highest
            || (transfer.block.highest == 0 && *payload == transfer.block.closing)
        {
            // A duplicate. It is no progress, and must not keep the transfer alive.
            return Ok(Outcome::Silent);
        }
        transfer.block.highest = segment.sequence();
        transfer.timer = Timer(now.plus_micros(D::OPTIONS.sdo_timeout_micros));
        if segment.sequence() < BLOCK_SIZE && !segment.is_last() {
            return Ok(Outcome::Silent);
        }
        if in_order && segment.is_last() {
            transfer.phase = Phase::BlockDownloadEnd;
        }
        let ack = BlockAck::new(transfer.block.sequence, BLOCK_SIZE);
        (
            transfer.block.sequence,
            transfer.block.highest,
            transfer.block.closing,
        ) = (0, 0, *payload);
        self.answer(Response::BlockDownloadAck(ack));
        Ok(Outcome::Answered)
    }

    /// Whether the frame is the last segment again. One that reads as the end frame is the end frame.
    pub(super) fn repeats_last_segment(&self, frame: &Frame) -> bool {
        (self.transfer.first()).is_some_and(|transfer| {
            transfer.phase == Phase::BlockDownloadEnd && frame.data() == transfer.block.closing
        }) && !matches!(
            Request::decode(frame.data()),
            Ok(Request::BlockDownloadEnd(_))
        )
    }

    fn end_block_download(
        &mut self,
        dictionary: &mut impl Device,
        end: BlockEnd,
    ) -> Result<Outcome, AbortCode> {
        let transfer: &mut Transfer = Self::expect(&mut self.transfer, Phase::BlockDownloadEnd)?;
        let [_, last @ ..] = transfer.block.closing;
        let last: &[u8] = last.get(..end.last_len()).unwrap_or_default();
        transfer.block.crc.update(last);
        if transfer.block.uses_crc && transfer.block.crc.get() != end.crc() {
            return Err(AbortCode::CRC);
        }
        transfer.write(dictionary, &mut self.buffer, last)?;
        let outcome: Outcome = transfer.commit(dictionary, &self.buffer)?;
        self.answer(Response::BlockDownloadEnd);
        Ok(outcome)
    }

    #[inline(always)]
    pub(super) fn is_sending_block(&self) -> bool {
        self.phase() == Phase::BlockUpload
    }

    /// Puts the next segment, or an abort, in `reply`.
    #[inline(never)]
    pub(super) fn send_block_segment<D: Device>(&mut self, dictionary: &mut D, now: Instant) {
        match self.next_block_segment(dictionary, now) {
            Ok(segment) => self.reply = segment.encode(),
            Err(code) => self.abort(dictionary, code),
        }
    }

    fn next_block_segment<D: Device>(
        &mut self,
        dictionary: &mut D,
        now: Instant,
    ) -> Result<BlockSegment, AbortCode> {
        let transfer: &mut Transfer = Self::expect(&mut self.transfer, Phase::BlockUpload)?;
        let offset: u32 = transfer
            .offset
            .checked_add(7 * u32::from(transfer.block.sequence))
            .ok_or(AbortCode::OUT_OF_MEMORY)?;
        let mut chunk: [u8; 8] = [0; 8];
        let (data, last) = transfer.read(dictionary, &self.buffer, offset, &mut chunk)?;
        // A segment that is sent again is in the checksum already.
        if offset == transfer.block.summed {
            transfer.block.crc.update(data);
            transfer.block.summed = offset.saturating_add(data.len() as u32);
        }
        transfer.block.sequence += 1;
        transfer.block.has_last = last;
        if last || transfer.block.sequence == transfer.block.highest {
            transfer.phase = Phase::BlockUploadAck;
        }
        transfer.timer = Timer(now.plus_micros(D::OPTIONS.sdo_timeout_micros));
        BlockSegment::new(transfer.block.sequence, data, last).ok_or(AbortCode::GENERAL)
    }

    /// A client that misses a segment may confirm before the block is over.
    fn take_ack(&mut self, ack: BlockAck) -> Result<(), AbortCode> {
        let phase: Phase = if self.is_sending_block() {
            Phase::BlockUpload
        } else {
            Phase::BlockUploadAck
        };
        let transfer: &mut Transfer = Self::expect(&mut self.transfer, phase)?;
        let block = &mut transfer.block;
        if ack.sequence > block.sequence {
            return Err(AbortCode::SEQUENCE);
        }
        if block.has_last && ack.sequence == block.sequence {
            let end = BlockEnd::new(
                block.summed,
                if block.uses_crc { block.crc.get() } else { 0 },
            );
            transfer.phase = Phase::BlockUploadEnd;
            self.answer(Response::BlockUploadEnd(end));
        } else {
            (block.highest, block.sequence, block.has_last) =
                (checked_size(ack.block_size)?, 0, false);
            transfer.offset = transfer.offset.saturating_add(7 * u32::from(ack.sequence));
            transfer.phase = Phase::BlockUpload;
        }
        Ok(())
    }
}
