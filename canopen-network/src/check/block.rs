//! Block transfers, a frame at a time.

use canopen_proto::Address;

use super::{
    sdo::{command_is, segment, unless_unsupported},
    step::{Reply, Step, accepted, equal, fail, number, require, skip},
    wire::Wire,
};

/// The longest block download. Should a server drop out, no segment up to the 31st reads as a write.
pub(super) const MAX_DOWNLOAD: usize = 31 * 7;
pub(super) const MAX_UPLOAD: usize = 2048;

/// CRC-16 with the polynomial 1021h, from zero.
pub(super) fn crc(data: &[u8]) -> u16 {
    let shift = |crc: u16, _| {
        if crc >> 15 == 1 {
            crc << 1 ^ 0x1021
        } else {
            crc << 1
        }
    };
    (data.iter()).fold(0, |crc, &byte| {
        (0..8).fold(crc ^ u16::from(byte) << 8, shift)
    })
}

/// The end frame of `data` in either direction.
pub(super) fn end_of(data: &[u8], crc: u16) -> [u8; 8] {
    let unused = data.len().div_ceil(7).max(1) * 7 - data.len();
    segment(0xC1 | (unused as u8) << 2, &crc.to_le_bytes())
}

/// What a server announced of an upload.
pub(super) struct Terms {
    has_crc: bool,
    size: Option<usize>,
}

impl Wire<'_> {
    pub fn begin_block_upload(&mut self, address: Address, crc: bool, segments: u8) -> Step<Terms> {
        let reply = self.initiate(0xA0 | u8::from(crc) << 2, address, segments.into())?;
        let reply = accepted(unless_unsupported(reply, "block upload")?)?;
        command_is(reply, 0xE1, 0xC0, "a block upload reply")?;
        self.tell(segment(0xA3, &[]))?;
        Ok(Terms {
            has_crc: crc && reply[0] & 4 != 0,
            size: (reply[0] & 2 != 0).then(|| number(&reply[4..]) as usize),
        })
    }

    /// One block's bytes, and whether it is the last.
    pub fn receive_block(&mut self, segments: u8) -> Step<(Vec<u8>, bool)> {
        let mut data = Vec::new();
        for sequence in 1..=segments {
            let reply = accepted(self.hear()?)?;
            equal("the sequence number", sequence, reply[0] & 0x7F)?;
            data.extend(&reply[1..]);
            if reply[0] & 0x80 != 0 {
                return Ok((data, true));
            }
        }
        Ok((data, false))
    }

    /// The first block may have another size than the later ones. If it `loses`, only half of the first block is confirmed.
    pub fn block_upload(
        &mut self,
        address: Address,
        with_crc: bool,
        [mut segments, later]: [u8; 2],
        mut loses: bool,
    ) -> Step<Vec<u8>> {
        let (terms, mut value) = (
            self.begin_block_upload(address, with_crc, segments)?,
            Vec::new(),
        );
        loop {
            let (mut data, mut is_last) = self.receive_block(segments)?;
            if std::mem::take(&mut loses) {
                data.truncate(data.len() / 14 * 7);
                is_last = false;
            }
            segments = later;
            self.tell(segment(0xA2, &[(data.len() / 7) as u8, segments]))?;
            value.append(&mut data);
            if is_last {
                break;
            }
            require(value.len() < 2 * MAX_UPLOAD, "a last segment", "ever more")?;
        }
        let end = accepted(self.hear()?)?;
        self.confirms(end, [0xC1, 0xE1, 0x1C], 3, "the end of the upload")?;
        self.tell(segment(0xA1, &[]))?;
        let unused = usize::from(end[0] >> 2 & 7);
        value.truncate(value.len() - unused);
        if let Some(size) = terms.size.filter(|&size| size != value.len()) {
            return fail(
                format_args!("the {size} bytes that were announced"),
                format_args!(
                    "{}, as the end ({:02X}h) calls {unused} unused",
                    value.len(),
                    end[0]
                ),
            );
        }
        let (own, told) = (crc(&value), number(&end[1..3]));
        require(
            !terms.has_crc || u64::from(own) == told,
            format_args!("the CRC {own:04X}h"),
            format_args!("{told:04X}h"),
        )?;
        Ok(value)
    }

    /// Sends all but the end frame, and returns whether that needs a CRC.
    /// If it `loses`, the last segment but one of the first block is left out.
    pub fn send_blocks(
        &mut self,
        address: Address,
        value: &[u8],
        with_crc: bool,
        mut loses: bool,
    ) -> Step<Reply<bool>> {
        let reply = self.initiate(0xC2 | u8::from(with_crc) << 2, address, value.len() as u32)?;
        let reply = match unless_unsupported(reply, "block download")? {
            Ok(reply) => reply,
            Err(code) => return Ok(Err(code)),
        };
        self.confirms(reply, [0xA0, 0xE3, 4], 5, "a block download reply")?;
        let segments: Vec<_> = value.chunks(7).collect();
        let (mut rest, mut size) = (&segments[..], reply[4]);
        while !rest.is_empty() {
            require((1..=127).contains(&size), "a block size of 1 to 127", size)?;
            let count = rest.len().min(size.into());
            let lost = match std::mem::take(&mut loses) {
                true if count < 2 => {
                    self.abort(address)?;
                    return skip("no block has two segments");
                }
                loses => loses.then(|| count - 2),
            };
            for position in (0..count).filter(|&it| Some(it) != lost) {
                let last = u8::from(position + 1 == rest.len()) << 7;
                self.tell(segment(last | (position as u8 + 1), rest[position]))?;
            }
            let ack = match if lost.is_some() {
                self.hear_late()?
            } else {
                self.hear()?
            } {
                Ok(ack) => ack,
                Err(code) => return Ok(Err(code)),
            };
            self.confirms(ack, [0xA2, 0xE3, 0], 3, "a block's confirmation")?;
            let arrived = lost.unwrap_or(count);
            equal("the confirmed segments to be", arrived, ack[1].into())?;
            (rest, size) = (&rest[arrived..], ack[2]);
        }
        Ok(Ok(with_crc && reply[0] & 4 != 0))
    }

    pub fn block_download(
        &mut self,
        address: Address,
        value: &[u8],
        with_crc: bool,
        loses: bool,
    ) -> Step<Reply> {
        let has_crc = match self.send_blocks(address, value, with_crc, loses)? {
            Ok(has_crc) => has_crc,
            Err(code) => return Ok(Err(code)),
        };
        match self.ask(end_of(value, if has_crc { crc(value) } else { 0 }))? {
            Ok(end) => self
                .confirms(end, [0xA1, 0xE3, 0], 1, "the end's confirmation")
                .map(Ok),
            Err(code) => Ok(Err(code)),
        }
    }
}
