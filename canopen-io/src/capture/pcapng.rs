//! Wireshark's format: sections of blocks, which describe interfaces and hold their packets.

use std::{io::Read, time::Duration};

use super::{
    Damage, Error, MAX_INTERFACES, Record,
    packet::{Interface, Packets, ROOM},
    source::{Order, Source},
};

const SECTION: u64 = 0x0A0D_0D0A;
const INTERFACE: u64 = 1;
const OLD_PACKET: u64 = 2;
const SIMPLE_PACKET: u64 = 3;
const PACKET: u64 = 6;

/// An interface's options.
const NAME: u64 = 2;
const RESOLUTION: u64 = 9;
const TIME_OFFSET: u64 = 14;

/// How much of a block is looked at.
const KEPT: usize = 16 << 10;
const MAX_NAME: usize = 64;

pub(super) struct Pcapng<R> {
    source: Source<R>,
    order: Order,
    interfaces: Vec<(Interface, Clock)>,
    packets: Packets,
    room: Box<[u8]>,
}

struct Clock {
    ticks_per_second: u128,
    offset: i64,
}

impl Clock {
    fn time(&self, ticks: u64) -> Option<Duration> {
        let nanos = u128::from(ticks) * 1_000_000_000 / self.ticks_per_second;
        let seconds = ((nanos / 1_000_000_000) as u64).checked_add_signed(self.offset)?;
        Some(Duration::new(seconds, (nanos % 1_000_000_000) as u32))
    }
}

impl<R: Read> Pcapng<R> {
    pub fn new(source: Source<R>) -> Self {
        Self {
            source,
            order: Order::Little,
            interfaces: Vec::new(),
            packets: Packets::default(),
            room: vec![0; KEPT].into(),
        }
    }

    pub fn read(&mut self) -> Result<Option<Record>, Error> {
        while !self.source.peek(1)?.is_empty() {
            let start = self.source.offset();
            let (kind, kept) = self.block()?;
            let (body, order) = (&self.room[..kept], self.order);
            let field = |at, len| order.number(body, at, len);
            let (number, ticks, len, data) = match (kind, kept) {
                (SECTION, 16..) => {
                    self.interfaces.clear();
                    continue;
                }
                (INTERFACE, 8..) if self.interfaces.len() < MAX_INTERFACES => {
                    (self.interfaces).push(interface(body, order, self.interfaces.len()));
                    continue;
                }
                (INTERFACE, 8..) => return Err(Damage::Interface.at(start).into()),
                (PACKET | OLD_PACKET, 20..) => {
                    let number = field(0, if kind == PACKET { 4 } else { 2 });
                    let ticks = field(4, 4) << 32 | field(8, 4);
                    (number, Some(ticks), field(12, 4), &body[20..])
                }
                (SIMPLE_PACKET, 4..) => (0, None, field(0, 4).min(kept as u64 - 4), &body[4..]),
                (SECTION | INTERFACE | PACKET | OLD_PACKET | SIMPLE_PACKET, _) => {
                    return Err(Damage::Length.at(start).into());
                }
                _ => continue,
            };
            let data = data.get(..len.min(ROOM as u64) as usize);
            let data = data.ok_or_else(|| Damage::Length.at(start))?;
            let described = self.interfaces.get(number as usize);
            let (interface, clock) = described.ok_or_else(|| Damage::Interface.at(start))?;
            let time = ticks.and_then(|ticks| clock.time(ticks));
            if let Some(record) = self.packets.decode(interface, order, time, data)? {
                return Ok(Some(record));
            }
        }
        self.packets.end()
    }

    /// Takes a block, and returns its type and how much of its body is in `room`.
    fn block(&mut self) -> Result<(u64, usize), Error> {
        let start = self.source.offset();
        let cut = || Damage::Cut.at(start);
        let head: [u8; 12] = self.source.peek(12)?.try_into().map_err(|_| cut())?;
        let kind = self.order.number(&head, 0, 4);
        if kind == SECTION {
            self.order = match head[8..] {
                [0x1A, 0x2B, 0x3C, 0x4D] => Order::Big,
                [0x4D, 0x3C, 0x2B, 0x1A] => Order::Little,
                _ => return Err(Damage::Marker.at(start).into()),
            };
        }
        let len = self.order.number(&head, 4, 4);
        if len < 12 {
            return Err(Damage::Length.at(start).into());
        }
        self.source.take_into(8, &mut [])?;
        let body = (self.source).take_into(len.next_multiple_of(4) - 12, &mut self.room)?;
        let (kept, mut room) = (body.ok_or_else(cut)?.len(), [0; 4]);
        // The length is repeated at the end.
        if self.source.take_into(4, &mut room)?.ok_or_else(cut)? != &head[4..8] {
            return Err(Damage::Length.at(start).into());
        }
        Ok((kind, kept))
    }
}

fn interface(body: &[u8], order: Order, number: usize) -> (Interface, Clock) {
    let mut name = number.to_string();
    let mut clock = Clock {
        ticks_per_second: 1_000_000,
        offset: 0,
    };
    let mut options = &body[8..];
    while let len = order.number(options, 2, 2) as usize
        && let Some(value) = options.get(4..4 + len)
    {
        match (order.number(options, 0, 2), value) {
            (0, _) => break,
            (NAME, [1..=0xFF, ..]) => name = one_word(value),
            (RESOLUTION, &[power @ ..0x80]) => {
                clock.ticks_per_second = 10_u128.saturating_pow(power.into());
            }
            (RESOLUTION, &[power]) => clock.ticks_per_second = 1 << (power & 0x7F),
            (TIME_OFFSET, _) if len == 8 => clock.offset = order.number(value, 0, 8) as i64,
            _ => {}
        }
        options = (options.get(4 + len.next_multiple_of(4)..)).unwrap_or_default();
    }
    let link_type = order.number(body, 0, 2) as u16;
    let name = name.into();
    (Interface { link_type, name }, clock)
}

/// A channel is a word in a log.
fn one_word(name: &[u8]) -> String {
    let is_plain = |c: char| c.is_alphanumeric() || "-.:".contains(c);
    (String::from_utf8_lossy(name).chars())
        .take_while(|&c| c != '\0')
        .take(MAX_NAME)
        .map(|c| if is_plain(c) { c } else { '_' })
        .collect()
}
