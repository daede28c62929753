//! The packets of pcap and pcapng: SocketCAN's frames, bare or in Linux's cooked headers.

use std::{sync::Arc, time::Duration};

use super::{
    Content, Error, ErrorFrame, LineError, Record, Refusal,
    error_frame::ERROR_FLAG,
    source::Order,
    words::{Payload, byte_count, numbered_id, remote},
};

/// Enough for the longest header and a CAN FD frame, and to see that a packet is longer.
pub(super) const ROOM: usize = 128;

const COOKED: u16 = 113;
const SOCKETCAN: u16 = 227;
const COOKED_2: u16 = 276;

/// Linux's protocol numbers.
const CAN: u64 = 0x0C;
const CAN_FD: u64 = 0x0D;
const CAN_XL: u64 = 0x0E;
/// The packet type of what this host sends.
const OUTGOING: u64 = 4;

const EXTENDED_FLAG: u32 = 1 << 31;
const REMOTE_FLAG: u32 = 1 << 30;
const FD_FRAME_LEN: usize = 72;

pub(super) struct Interface {
    pub link_type: u16,
    pub name: Arc<str>,
}

impl Interface {
    pub fn may_carry_can(&self) -> bool {
        matches!(self.link_type, COOKED | SOCKETCAN | COOKED_2)
    }
}

/// Numbers the packets as Wireshark does, and notices a capture of something else.
#[derive(Default)]
pub(super) struct Packets {
    count: u64,
    has_can: bool,
    last_link_type: Option<u16>,
}

impl Packets {
    /// `None` for a packet of another protocol. `host` is the byte order of the file.
    pub fn decode(
        &mut self,
        interface: &Interface,
        host: Order,
        time: Option<Duration>,
        bytes: &[u8],
    ) -> Result<Option<Record>, Error> {
        self.count += 1;
        self.last_link_type = Some(interface.link_type);
        let field = |at, len| Order::Big.number(bytes, at, len);
        let (header, protocol, kind, order) = match interface.link_type {
            SOCKETCAN => (0, protocol_shown(bytes), 0, Order::Big),
            COOKED => (16, field(14, 2), field(0, 2), host),
            COOKED_2 => (20, field(0, 2), field(10, 1), host),
            _ => return Ok(None),
        };
        let content = match (bytes.get(header..), protocol) {
            (Some(frame), CAN | CAN_FD) => content(frame, order, protocol == CAN_FD),
            (None, _) | (_, CAN_XL) => Err(LineError::NotAFrame),
            _ => return Ok(None),
        };
        self.has_can = true;
        let mut channel = match interface.link_type {
            COOKED_2 => format!("if{}", field(4, 4)).into(),
            _ => Arc::clone(&interface.name),
        };
        // Linux shows it again once it is on the bus, and a transfer must not seem to repeat itself.
        if kind == OUTGOING {
            channel = format!("{channel}>out").into();
        }
        let content = content.map_err(|cause| Error::packet(self.count, cause))?;
        Ok(Some(Record::new(time, channel, content)))
    }

    pub fn end(&self) -> Result<Option<Record>, Error> {
        match self.last_link_type.filter(|_| !self.has_can) {
            Some(link_type) => Err(Error::NotACapture(Refusal::LinkType(link_type))),
            None => Ok(None),
        }
    }
}

fn protocol_shown(frame: &[u8]) -> u64 {
    match frame {
        [_, _, _, _, 0x80..=0xFF, ..] => CAN_XL,
        // Old kernels leave anything in these bytes, so the FD flag counts only in clean ones.
        [_, _, _, _, _, 4..=7, 0, 0, ..] => CAN_FD,
        _ if frame.len() == FD_FRAME_LEN => CAN_FD,
        _ => CAN,
    }
}

fn content(frame: &[u8], order: Order, is_fd: bool) -> Result<Content, LineError> {
    let &[_, _, _, _, len, flags, _, _, ref data @ ..] = frame else {
        return Err(LineError::NotAFrame);
    };
    let (head, len) = (order.number(frame, 0, 4) as u32, usize::from(len));
    if len > if is_fd { 64 } else { 8 } {
        return Err(LineError::Length);
    }
    let data = data.get(..len).ok_or(byte_count(len, data.len()));
    if head & ERROR_FLAG != 0 {
        let mut details = [0; 8];
        (details.get_mut(..len).ok_or(LineError::Length)?).copy_from_slice(data?);
        return Ok(ErrorFrame::new(head, details).into());
    }
    let id = numbered_id(head & (ERROR_FLAG - 1), head & EXTENDED_FLAG != 0)?;
    match (is_fd, head & REMOTE_FLAG != 0) {
        (true, _) => Payload::of(data?)?.fd(id, flags & 1 != 0, flags & 2 != 0),
        (false, true) => remote(id, Some(len)),
        (false, false) => Payload::of(data?)?.classic(id),
    }
}
