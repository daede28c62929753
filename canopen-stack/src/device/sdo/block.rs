//! The server's side of block transfers.

use core::num::NonZeroU32;

use canopen_proto::{
    Frame,
    sdo::{AbortCode, BlockAck, BlockEnd, BlockSegment, Request, Response},
};

use super::{
    server::{Output, Server},
    transfer::{Block, Phase, Transfer},
};
use crate::device::{
    Device,
    context::Context,
    memory::{Counts, Zeroed},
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
    #[inline(never)]
    pub fn handle_block<D: Device>(
        &mut self,
        cx: &mut Context<D>,
        frame: &Frame,
        is_busy: bool,
    ) -> Result<(), AbortCode> {
        match Request::from_frame(frame).or(Err(AbortCode::UNKNOWN_COMMAND))? {
            Request::BlockDownload { address, crc, size } => {
                self.open(cx, address, true)?;
                let transfer = Self::expect(&mut self.transfer, Phase::Idle)?;
                let phase = Phase::BlockDownload;
                transfer.open_download(&mut cx.dictionary, self.entry, size, phase, is_busy)?;
                transfer.block = Block {
                    uses_crc: crc,
                    is_arriving: true,
                    ..Block::ZERO
                };
                self.respond(Response::BlockDownload {
                    address,
                    crc: true,
                    block_size: BLOCK_SIZE,
                });
            }
            Request::BlockDownloadEnd(end) => {
                return self.end_block_download(cx, end);
            }
            Request::BlockUpload {
                address,
                crc,
                block_size,
                switch_threshold,
            } => {
                self.open(cx, address, false)?;
                let transfer = Self::expect(&mut self.transfer, Phase::Idle)?;
                transfer.block = Block {
                    uses_crc: crc,
                    highest: checked_size(block_size)?,
                    ..Block::ZERO
                };
                transfer.open_upload(cx, self.entry, &mut self.buffer, is_busy)?;
                let size = transfer.size;
                if switch_threshold != 0 && size.is_some_and(|size| size <= switch_threshold.into())
                {
                    self.initiate_upload(cx)?;
                } else {
                    transfer.phase = Phase::BlockUploadStart;
                    self.respond(Response::BlockUpload {
                        address,
                        crc: true,
                        size,
                    });
                }
            }
            Request::BlockUploadStart => {
                Self::expect(&mut self.transfer, Phase::BlockUploadStart)?.phase =
                    Phase::BlockUpload;
                self.output = Output::NextSegment;
            }
            Request::BlockUploadAck(ack) => self.take_ack(ack)?,
            Request::BlockUploadEnd => {
                Self::expect(&mut self.transfer, Phase::BlockUploadEnd)?.phase = Phase::Idle
            }
            _ => return Err(AbortCode::UNKNOWN_COMMAND),
        }
        Ok(())
    }

    #[inline(always)]
    pub fn receive_block_segment<D: Device>(
        &mut self,
        cx: &mut Context<D>,
        frame: &Frame,
    ) -> Result<(), AbortCode> {
        // A segment with bytes missing counts as lost.
        let Some(transfer) = self.transfer.first_mut().filter(|_| frame.dlc() == 8) else {
            return Ok(());
        };
        let segment = BlockSegment::decode(&frame.word().to_le_bytes());
        let (segment, block) = (segment.or(Err(AbortCode::SEQUENCE))?, &mut transfer.block);
        let in_order = segment.sequence() == block.sequence.wrapping_add(1);
        if !in_order
            && (segment.sequence() <= block.highest
                || (block.highest == 0 && frame.word() == block.closing))
        {
            // A duplicate. It is no progress, and must not keep the transfer alive.
            return Ok(());
        }
        block.highest = segment.sequence();
        block.sequence += u8::from(in_order);
        (cx.clock).set(&mut transfer.timer, D::OPTIONS.sdo_timeout_micros);
        let is_taken = in_order && block.refusal.is_none();
        if is_taken && segment.is_last() {
            // Only the end frame tells how much of the last segment is data.
            (transfer.phase, block.is_arriving) = (Phase::BlockDownloadEnd, false);
        } else if is_taken {
            block.crc.update_segment(segment);
            let (dictionary, word) = (&mut cx.dictionary, segment.word());
            // After an abort, the segments that are under way would read as requests.
            if let Err(code) = transfer.write(dictionary, self.entry, &mut self.buffer, word, 7) {
                transfer.block.refusal =
                    NonZeroU32::new(code.raw()).or(NonZeroU32::new(AbortCode::GENERAL.raw()));
            }
        }
        if segment.sequence() == BLOCK_SIZE || segment.is_last() {
            let block = &mut transfer.block;
            if let Some(code) = block.refusal {
                block.is_arriving = false;
                return Err(AbortCode::from_raw(code.get()));
            }
            let ack = BlockAck::new(block.sequence, BLOCK_SIZE);
            (block.sequence, block.highest, block.closing) = (0, 0, frame.word());
            self.respond(Response::BlockDownloadAck(ack));
        }
        Ok(())
    }

    /// Whether the frame is a segment that nothing waits for, and so no request: the last one again,
    /// or the next of a block that a timeout or a reset has broken off.
    #[inline(always)]
    pub fn passes_over(&mut self, frame: &Frame) -> bool {
        let Some(Transfer { phase, block, .. }) = self.transfer.first_mut() else {
            return false;
        };
        if *phase == Phase::BlockDownloadEnd {
            // One that reads as the end frame is the end frame.
            return frame.word() == block.closing
                && !matches!(Request::from_frame(frame), Ok(Request::BlockDownloadEnd(_)));
        }
        if core::mem::take(&mut block.is_arriving)
            && let Ok(segment) = BlockSegment::decode(frame.data())
            && segment.sequence() == block.highest.wrapping_add(1)
        {
            (block.highest, block.is_arriving) = (segment.sequence(), !segment.is_last());
            return true;
        }
        false
    }

    fn end_block_download(
        &mut self,
        cx: &mut Context<impl Device>,
        end: BlockEnd,
    ) -> Result<(), AbortCode> {
        let transfer = Self::expect(&mut self.transfer, Phase::BlockDownloadEnd)?;
        let segment = BlockSegment::decode(&transfer.block.closing.to_le_bytes());
        let segment = segment.or(Err(AbortCode::SEQUENCE))?;
        let last = segment.data().get(..end.last_len()).unwrap_or_default();
        transfer.block.crc.update(last);
        if transfer.block.uses_crc && transfer.block.crc.get() != end.crc() {
            return Err(AbortCode::CRC);
        }
        transfer.write(
            &mut cx.dictionary,
            self.entry,
            &mut self.buffer,
            segment.word(),
            last.len(),
        )?;
        self.respond(Response::BlockDownloadEnd);
        self.commit(cx)
    }

    /// Puts the next segment, or an abort, in `reply`.
    #[inline]
    pub fn prepare_block_segment<D: Device>(&mut self, cx: &mut Context<D>) {
        if let Err(code) = self.read_block_segment(cx) {
            self.abort(cx, code);
        }
    }

    #[inline(always)]
    fn read_block_segment<D: Device>(&mut self, cx: &mut Context<D>) -> Result<(), AbortCode> {
        let transfer = Self::expect(&mut self.transfer, Phase::BlockUpload)?;
        let offset = (transfer.offset).checked_add(7 * u32::from(transfer.block.sequence));
        let offset = offset.ok_or(AbortCode::OUT_OF_MEMORY)?;
        let len = transfer.read(
            &mut cx.dictionary,
            self.entry,
            &self.buffer,
            offset,
            &mut self.word,
        )?;
        let block = &mut transfer.block;
        (block.sequence, block.has_last) = (block.sequence + 1, len < 8);
        let segment = BlockSegment::from_word(block.sequence, self.word, block.has_last);
        // A segment that is sent again is in the checksum already.
        if offset == block.summed {
            match segment.data().get(..len) {
                Some(last) => block.crc.update(last),
                None => block.crc.update_segment(segment),
            }
            block.summed = offset.saturating_add(len.min(7) as u32);
        }
        let ends_block = block.has_last || block.sequence >= block.highest;
        self.output = if ends_block {
            Output::Reply
        } else {
            Output::Segment
        };
        self.reply.set_word(u64::from_le_bytes(segment.encode()));
        (cx.clock).set(&mut transfer.timer, D::OPTIONS.sdo_timeout_micros);
        Ok(())
    }

    fn take_ack(&mut self, ack: BlockAck) -> Result<(), AbortCode> {
        let transfer = Self::expect(&mut self.transfer, Phase::BlockUpload)?;
        let block = &mut transfer.block;
        if ack.sequence > block.sequence {
            return Err(AbortCode::SEQUENCE);
        }
        if block.has_last && ack.sequence == block.sequence {
            let crc = if block.uses_crc { block.crc.get() } else { 0 };
            let end = BlockEnd::new(block.summed, crc);
            transfer.phase = Phase::BlockUploadEnd;
            self.respond(Response::BlockUploadEnd(end));
        } else {
            (block.highest, block.sequence, block.has_last) =
                (checked_size(ack.block_size)?, 0, false);
            transfer.offset = transfer.offset.saturating_add(7 * u32::from(ack.sequence));
            self.output = Output::NextSegment;
        }
        Ok(())
    }
}
