//! Expedited and segmented SDO, a frame at a time.

use std::{mem::replace, time::Duration};

use canopen_proto::{Address, sdo::AbortCode};

use super::{
    step::{Reply, Step, Stop, equal, fail, number, require, skip},
    wire::{Flaw, Wire},
};

/// The longest value that is read.
const MAX_VALUE: usize = 16 << 10;
pub(super) const DEVICE_TYPE: Address = Address::new(0x1000, 0);

/// An SDO frame's bytes. Those that a short frame lacks are zero.
pub(super) type Sdo = [u8; 8];

pub(super) fn request(command: u8, address: Address, data: u32) -> Sdo {
    let ([low, high], [a, b, c, d]) = (address.index().to_le_bytes(), data.to_le_bytes());
    [command, low, high, address.sub(), a, b, c, d]
}

pub(super) fn segment(command: u8, data: &[u8]) -> Sdo {
    let mut bytes = [command, 0, 0, 0, 0, 0, 0, 0];
    bytes[1..=data.len()].copy_from_slice(data);
    bytes
}

/// The bits of `mask` in a reply's first byte are `wanted`.
pub(super) fn command_is(reply: Sdo, mask: u8, wanted: u8, what: &str) -> Step {
    require(
        reply[0] & mask == wanted,
        format_args!("{what} ({wanted:02X}h)"),
        format_args!("the command {:02X}h", reply[0]),
    )
}

impl Wire<'_> {
    pub fn tell(&mut self, bytes: Sdo) -> Step {
        self.send(self.own(0x600), &bytes)
    }

    fn hear_within(&mut self, within: Duration) -> Step<Sdo> {
        let (_, frame) = self.expect_within(self.own(0x580), within, "an SDO reply")?;
        if frame.dlc() < 8 {
            self.note_flaw(Flaw::ShortReply);
        }
        Ok(number(frame.data()).to_le_bytes())
    }

    /// As [`command_is`]. The bits outside `mask` and `flags`, and the bytes after the first `used`, are reserved.
    pub fn confirms(
        &mut self,
        reply: Sdo,
        [wanted, mask, flags]: [u8; 3],
        used: usize,
        what: &str,
    ) -> Step {
        command_is(reply, mask, wanted, what)?;
        if reply[0] & !(mask | flags) != 0 || number(&reply[used..]) != 0 {
            self.note_flaw(Flaw::ReservedBits);
        }
        Ok(())
    }

    pub fn hear(&mut self) -> Step<Reply<Sdo>> {
        self.hear_within(self.timeout).map(unless_abort)
    }

    /// For a reply that a server may send only at a timeout of its own.
    pub fn hear_late(&mut self) -> Step<Reply<Sdo>> {
        self.hear_within(self.timeout * 2).map(unless_abort)
    }

    /// Continues a transfer.
    pub fn ask(&mut self, bytes: Sdo) -> Step<Reply<Sdo>> {
        self.tell(bytes)?;
        self.hear()
    }

    /// Begins a transfer. The reply must name its object.
    pub fn initiate(&mut self, command: u8, address: Address, data: u32) -> Step<Reply<Sdo>> {
        self.heed_stop()?;
        let (id, previous) = (self.own(0x580), replace(&mut self.address, address));
        while self.unasked().any(|it| it.cob_id().raw() == id)
            && self.take(id, Duration::ZERO)?.is_some()
        {
            self.note_flaw(Flaw::SecondReply);
        }
        let start = self.now();
        self.tell(request(command, address, data))?;
        // A node may erase flash before it confirms a save.
        let is_slow = matches!(address.index(), 0x1010 | 0x1011) && command & 0xE0 == 0x20;
        let mut reply = self.hear_within(self.timeout * if is_slow { 10 } else { 1 })?;
        if !is_slow {
            self.round_trip = (self.round_trip * 15 + (self.now() - start)) / 16;
        }
        let named = |reply: Sdo| Address::new(u16::from_le_bytes([reply[1], reply[2]]), reply[3]);
        let is_misfit = named(reply) != address || (command == 0x40 && reply[0] == 0x60);
        if is_misfit
            && named(reply) == previous
            && let Some((_, frame)) = self.take(id, self.moment())?
        {
            self.note_flaw(Flaw::SecondReply);
            reply = number(frame.data()).to_le_bytes();
        }
        // A server cannot know where a command that it lacks has its address.
        if unless_abort(reply) != Err(AbortCode::UNKNOWN_COMMAND) {
            equal("a reply for", address, named(reply))?;
        }
        Ok(unless_abort(reply))
    }

    pub fn abort(&mut self, address: Address) -> Step {
        self.tell(request(0x80, address, AbortCode::GENERAL.raw()))
    }

    /// `size` is the number of bytes that count in an expedited reply that does not say.
    pub fn upload(&mut self, address: Address, size: Option<usize>) -> Step<Reply<Vec<u8>>> {
        let reply = match self.initiate(0x40, address, 0)? {
            Ok(reply) => reply,
            Err(code) => return Ok(Err(code)),
        };
        command_is(reply, 0xE0, 0x40, "an upload reply")?;
        let len = match reply[0] & 3 {
            3 => 4 - usize::from(reply[0] >> 2 & 3),
            2 => size.unwrap_or(4).min(4),
            has_size => {
                let announced = (has_size == 1).then(|| number(&reply[4..]) as usize);
                return self.upload_segments(address, announced);
            }
        };
        Ok(Ok(reply[4..4 + len].to_vec()))
    }

    fn upload_segments(&mut self, address: Address, size: Option<usize>) -> Step<Reply<Vec<u8>>> {
        let (mut value, mut toggle) = (Vec::new(), 0);
        // Segments may be empty. A few of a long value show whether its size is true.
        for _ in 0..if size > Some(MAX_VALUE) {
            40
        } else {
            MAX_VALUE.div_ceil(7)
        } {
            let reply = match self.ask(segment(0x60 | toggle, &[]))? {
                Ok(reply) => reply,
                Err(code) => return Ok(Err(code)),
            };
            command_is(reply, 0xF0, toggle, "a segment with the request's toggle")?;
            value.extend(&reply[1..8 - usize::from(reply[0] >> 1 & 7)]);
            let is_last = reply[0] & 1 == 1;
            if let Some(size) = size.filter(|&size| is_last || value.len() > size) {
                equal("the announced size,", size, value.len())?;
            }
            if is_last {
                return Ok(Ok(value));
            }
            toggle ^= 0x10;
        }
        self.abort(address)?;
        skip(format_args!("{address} has more than {MAX_VALUE} bytes"))
    }

    pub fn download(&mut self, address: Address, value: &[u8]) -> Step<Reply> {
        match value.len() {
            len @ 1..=4 => self.download_with(0x23 | (4 - len as u8) << 2, address, number(value)),
            _ => self.download_segments(address, value),
        }
    }

    /// A download's first frame.
    pub fn download_with(&mut self, command: u8, address: Address, data: u64) -> Step<Reply> {
        match self.initiate(command, address, data as u32)? {
            Ok(reply) => self
                .confirms(reply, [0x60, 0xE0, 0], 4, "a download reply")
                .map(Ok),
            Err(code) => Ok(Err(code)),
        }
    }

    pub fn download_segments(&mut self, address: Address, value: &[u8]) -> Step<Reply> {
        let mut reply = self.download_with(0x21, address, value.len() as u64)?;
        let count = value.len().div_ceil(7).max(1);
        for position in 0..count {
            if reply.is_ok() {
                let data = value.chunks(7).nth(position).unwrap_or_default();
                reply = self.download_segment(position % 2 == 1, data, position + 1 == count)?;
            }
        }
        Ok(reply)
    }

    pub fn download_segment(&mut self, toggle: bool, data: &[u8], is_last: bool) -> Step<Reply> {
        let toggle = u8::from(toggle) << 4;
        let command = toggle | (7 - data.len() as u8) << 1 | u8::from(is_last);
        match self.ask(segment(command, data))? {
            Ok(reply) => self
                .confirms(
                    reply,
                    [0x20 | toggle, 0xF0, 0],
                    1,
                    "a segment's confirmation",
                )
                .map(Ok),
            Err(code) => Ok(Err(code)),
        }
    }

    /// Whether the node gives any SDO reply. It has then taken the frames before the request.
    pub fn ping(&mut self) -> Step<bool> {
        self.discard(self.own(0x580));
        self.tell(request(0x40, DEVICE_TYPE, 0))?;
        let reply = self.take(self.own(0x580), self.timeout)?;
        if reply.is_some_and(|it| it.1.word() as u8 & 0xE2 == 0x40) {
            self.abort(DEVICE_TYPE)?;
        }
        Ok(reply.is_some())
    }

    /// Waits until the node has acted on the frames so far.
    pub fn catch_up(&mut self) -> Step {
        self.heed_stop()?;
        require(self.ping()?, "an SDO reply", "none")?;
        self.settle()
    }

    /// A transfer that was ended goes no further: `next` is refused or ignored.
    pub fn expect_ended(&mut self, next: Sdo) -> Step {
        self.tell(next)?;
        match self.take(self.own(0x580), self.moment())? {
            Some((_, frame)) if frame.data().first() != Some(&0x80) => {
                fail("an abort or no reply", frame)
            }
            Some(_) => Ok(()),
            None => self.drain(),
        }
    }

    /// Gets past any reply that is still under way.
    fn drain(&mut self) -> Step {
        self.discard(self.own(0x580));
        let asked = request(0x40, DEVICE_TYPE, 0);
        self.tell(asked)?;
        // A block may come first.
        for _ in 0..130 {
            if self.hear_within(self.timeout)?[1..4] == asked[1..4] {
                break;
            }
        }
        Ok(())
    }

    /// Ends whatever transfer a failure has left open. Returns whether the node still answers.
    pub fn recover(&mut self) -> Step<bool> {
        for _ in 0..2 {
            self.abort(Address::new(0, 0))?;
            self.settle()?;
            match self.drain() {
                Err(Stop::Fail { .. }) if !self.ping()? => {}
                Err(halt @ Stop::Halt(_)) => return Err(halt),
                _ => {
                    self.settle()?;
                    self.discard(self.own(0x580));
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }
}

fn unless_abort(reply: Sdo) -> Reply<Sdo> {
    match reply[0] {
        0x80 => Err(AbortCode::from_raw(number(&reply[4..]) as u32)),
        _ => Ok(reply),
    }
}

/// How a server says that it lacks a protocol, or lacks it for one object.
pub(super) fn unless_unsupported<T>(reply: Reply<T>, protocol: &str) -> Step<Reply<T>> {
    match reply {
        Err(AbortCode::UNKNOWN_COMMAND | AbortCode::UNSUPPORTED_ACCESS | AbortCode::GENERAL) => {
            skip(format_args!("the node has no {protocol}"))
        }
        reply => Ok(reply),
    }
}
