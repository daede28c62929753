//! The server's side of block transfers.

use canopen_od::Entry;
use canopen_proto::{
    DecodeError, Frame,
    sdo::{AbortCode, BlockAck, BlockEnd, BlockSegment, Request, Response},
};

use super::{
    server::{Server, Status},
    transfer::{Block, Phase, Transfer},
};
use crate::device::{
    Device,
    agenda::Agenda,
    memory::{Counts, Slots, Zeroed},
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

impl Transfer {
    #[inline(always)]
    fn append_segment(
        &mut self,
        dictionary: &mut impl Device,
        entry: Entry,
        buffer: &mut impl Slots<u8>,
        frame: &Frame,
    ) -> Result<(), AbortCode> {
        let segment =
            BlockSegment::decode(&frame.word().to_le_bytes()).or(Err(AbortCode::SEQUENCE))?;
        self.write(dictionary, entry, buffer, frame.word() >> 8, 7)?;
        self.block.crc.update_segment(segment);
        Ok(())
    }
}

impl<M: Counts> Server<M> {
    #[inline(always)]
    fn respond(&mut self, response: Response) {
        self.send(u64::from_le_bytes(response.encode()));
    }

    pub(super) fn handle_block(
        &mut self,
        dictionary: &mut impl Device,
        frame: &Frame,
        is_busy: bool,
    ) -> Result<(), AbortCode> {
        match Request::decode(frame.data()) {
            Ok(Request::BlockDownload { address, crc, size }) => {
                self.open(dictionary, true)?;
                let transfer: &mut Transfer = Self::expect(&mut self.transfer, Phase::Idle)?;
                transfer.open_download(
                    dictionary,
                    self.entry,
                    size,
                    Phase::BlockDownload,
                    is_busy,
                )?;
                transfer.block = Block {
                    uses_crc: crc,
                    ..Block::ZERO
                };
                self.respond(Response::BlockDownload {
                    address,
                    crc: true,
                    block_size: BLOCK_SIZE,
                });
            }
            Ok(Request::BlockDownloadEnd(end)) => return self.end_block_download(dictionary, end),
            Ok(Request::BlockUpload {
                address,
                crc,
                block_size,
                switch_threshold,
            }) => {
                self.open(dictionary, false)?;
                let transfer: &mut Transfer = Self::expect(&mut self.transfer, Phase::Idle)?;
                transfer.block = Block {
                    uses_crc: crc,
                    highest: checked_size(block_size)?,
                    ..Block::ZERO
                };
                transfer.open_upload(dictionary, self.entry, &mut self.buffer, is_busy)?;
                let size: Option<u32> = transfer.size;
                if switch_threshold != 0 && size.is_some_and(|size| size <= switch_threshold.into())
                {
                    return self.initiate_upload(dictionary);
                }
                transfer.phase = Phase::BlockUploadStart;
                self.respond(Response::BlockUpload {
                    address,
                    crc: true,
                    size,
                });
            }
            Ok(Request::BlockUploadStart) => {
                Self::expect(&mut self.transfer, Phase::BlockUploadStart)?.phase =
                    Phase::BlockUpload;
                self.status = Status::Segments;
            }
            Ok(Request::BlockUploadAck(ack)) => self.take_ack(ack)?,
            Ok(Request::BlockUploadEnd) => {
                Self::expect(&mut self.transfer, Phase::BlockUploadEnd)?.phase = Phase::Idle
            }
            Err(DecodeError::TooShort { found: ..4, .. }) => {}
            Err(DecodeError::TooShort { .. }) => return Err(AbortCode::TOO_SHORT),
            _ => return Err(AbortCode::UNKNOWN_COMMAND),
        }
        Ok(())
    }

    /// Takes the frame if it is the next segment and ends no block, as nearly all do.
    #[inline(always)]
    pub(super) fn receive_inner_segment<D: Device>(
        &mut self,
        dictionary: &mut D,
        agenda: &Agenda,
        frame: &Frame,
    ) -> Result<bool, AbortCode> {
        let (Some(transfer), command) = (self.transfer.first_mut(), frame.word() as u8) else {
            return Ok(false);
        };
        if command.wrapping_sub(1) != transfer.block.sequence
            || !(1..BLOCK_SIZE).contains(&command)
            || frame.dlc() != 8
        {
            return Ok(false);
        }
        (transfer.block.sequence, transfer.block.highest) = (command, command);
        agenda.postpone(&mut transfer.timer, D::OPTIONS.sdo_timeout_micros);
        transfer
            .append_segment(dictionary, self.entry, &mut self.buffer, frame)
            .map(|()| true)
    }

    /// Takes a segment that ends a block, or is out of order.
    pub(super) fn receive_other_segment<D: Device>(
        &mut self,
        dictionary: &mut D,
        agenda: &Agenda,
        frame: &Frame,
    ) -> Result<(), AbortCode> {
        // A segment with bytes missing counts as lost.
        let Some(transfer) = self.transfer.first_mut().filter(|_| frame.dlc() == 8) else {
            return Ok(());
        };
        let segment = BlockSegment::decode(frame.data()).or(Err(AbortCode::SEQUENCE))?;
        let block: &mut Block = &mut transfer.block;
        let in_order: bool = segment.sequence() == block.sequence.wrapping_add(1);
        if !in_order
            && (segment.sequence() <= block.highest
                || (block.highest == 0 && frame.word() == block.closing))
        {
            // A duplicate. It is no progress, and must not keep the transfer alive.
            return Ok(());
        }
        block.highest = segment.sequence();
        agenda.postpone(&mut transfer.timer, D::OPTIONS.sdo_timeout_micros);
        if segment.sequence() < BLOCK_SIZE && !segment.is_last() {
            return Ok(());
        }
        let ack = BlockAck::new(block.sequence + u8::from(in_order), BLOCK_SIZE);
        (block.sequence, block.highest, block.closing) = (0, 0, frame.word());
        match (in_order, segment.is_last()) {
            // Only the end frame tells how much of the last segment is data.
            (true, true) => transfer.phase = Phase::BlockDownloadEnd,
            (true, false) => {
                transfer.append_segment(dictionary, self.entry, &mut self.buffer, frame)?
            }
            (false, _) => {}
        }
        self.respond(Response::BlockDownloadAck(ack));
        Ok(())
    }

    /// Whether the frame is the last segment again. One that reads as the end frame is the end frame.
    pub(super) fn repeats_last_segment(&self, frame: &Frame) -> bool {
        (self.transfer.first()).is_some_and(|transfer| {
            transfer.phase == Phase::BlockDownloadEnd && frame.word() == transfer.block.closing
        }) && frame.word() as u8 & 0xE1 != 0xC1
    }

    fn end_block_download(
        &mut self,
        dictionary: &mut impl Device,
        end: BlockEnd,
    ) -> Result<(), AbortCode> {
        let transfer: &mut Transfer = Self::expect(&mut self.transfer, Phase::BlockDownloadEnd)?;
        let [_, closing @ ..] = transfer.block.closing.to_le_bytes();
        let last: &[u8] = closing.get(..end.last_len()).unwrap_or_default();
        transfer.block.crc.update(last);
        if transfer.block.uses_crc && transfer.block.crc.get() != end.crc() {
            return Err(AbortCode::CRC);
        }
        transfer.write(
            dictionary,
            self.entry,
            &mut self.buffer,
            transfer.block.closing >> 8,
            last.len(),
        )?;
        self.respond(Response::BlockDownloadEnd);
        self.commit(dictionary)
    }

    /// Puts the next segment, or an abort, in `reply`, which the caller sends at once.
    #[inline(never)]
    pub(super) fn send_block_segment<D: Device>(&mut self, dictionary: &mut D, agenda: &Agenda) {
        if let Err(code) = self.next_block_segment(dictionary, agenda) {
            self.abort(dictionary, code);
            self.status = Status::Silent;
        }
    }

    fn next_block_segment<D: Device>(
        &mut self,
        dictionary: &mut D,
        agenda: &Agenda,
    ) -> Result<(), AbortCode> {
        let transfer: &mut Transfer = Self::expect(&mut self.transfer, Phase::BlockUpload)?;
        let offset: u32 = transfer
            .offset
            .checked_add(7 * u32::from(transfer.block.sequence))
            .ok_or(AbortCode::OUT_OF_MEMORY)?;
        let len: usize = transfer.read(
            dictionary,
            self.entry,
            &self.buffer,
            offset,
            &mut self.value,
        )?;
        let (block, bytes) = (&mut transfer.block, self.value.to_le_bytes());
        let data: &[u8] = bytes.get(..len.min(7)).unwrap_or_default();
        // A segment that is sent again is in the checksum already.
        if offset == block.summed {
            block.crc.update(data);
            block.summed = offset.saturating_add(data.len() as u32);
        }
        (block.sequence, block.has_last) = (block.sequence + 1, len < 8);
        if !block.has_last && block.sequence < block.highest {
            self.status = Status::Segments;
        }
        self.reply.set_word(u64::from_le_bytes(
            BlockSegment::new(block.sequence, data, block.has_last)
                .ok_or(AbortCode::GENERAL)?
                .encode(),
        ));
        agenda.postpone(&mut transfer.timer, D::OPTIONS.sdo_timeout_micros);
        Ok(())
    }

    fn take_ack(&mut self, ack: BlockAck) -> Result<(), AbortCode> {
        let transfer: &mut Transfer = Self::expect(&mut self.transfer, Phase::BlockUpload)?;
        let block: &mut Block = &mut transfer.block;
        if ack.sequence > block.sequence {
            return Err(AbortCode::SEQUENCE);
        }
        if block.has_last && ack.sequence == block.sequence {
            let end = BlockEnd::new(
                block.summed,
                if block.uses_crc { block.crc.get() } else { 0 },
            );
            transfer.phase = Phase::BlockUploadEnd;
            self.respond(Response::BlockUploadEnd(end));
        } else {
            (block.highest, block.sequence, block.has_last) =
                (checked_size(ack.block_size)?, 0, false);
            transfer.offset = transfer.offset.saturating_add(7 * u32::from(ack.sequence));
            self.status = Status::Segments;
        }
        Ok(())
    }
}
