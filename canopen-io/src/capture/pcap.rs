//! tcpdump's format: a header, and packets of one link type.

use std::{io::Read, time::Duration};

use super::{
    Damage, Error, Record, Refusal,
    packet::{Interface, Packets, ROOM},
    source::{Order, Source},
};

/// libpcap writes no longer packet.
const MAX_PACKET: u64 = 256 << 10;

pub(super) struct Pcap<R> {
    source: Source<R>,
    order: Order,
    /// What the fraction of a timestamp counts.
    tick: Duration,
    interface: Interface,
    packets: Packets,
}

impl<R: Read> Pcap<R> {
    pub fn open(mut source: Source<R>) -> Result<Self, Error> {
        let mut room = [0; 24];
        let header = (source.take_into(24, &mut room)?).ok_or_else(|| Damage::Cut.at(0))?;
        let order = match header[0] {
            0xA1 => Order::Big,
            _ => Order::Little,
        };
        let interface = Interface {
            link_type: order.number(header, 20, 4) as u16,
            name: "".into(),
        };
        if !interface.may_carry_can() {
            return Err(Error::NotACapture(Refusal::LinkType(interface.link_type)));
        }
        Ok(Self {
            source,
            order,
            tick: match order.number(header, 0, 4) {
                0xA1B2_3C4D => Duration::from_nanos(1),
                _ => Duration::from_micros(1),
            },
            interface,
            packets: Packets::default(),
        })
    }

    pub fn read(&mut self) -> Result<Option<Record>, Error> {
        let mut room = [0; ROOM];
        while !self.source.peek(1)?.is_empty() {
            let start = self.source.offset();
            let cut = || Damage::Cut.at(start);
            let header = self.source.take_into(16, &mut room)?.ok_or_else(cut)?;
            let [seconds, ticks, len] = [0, 4, 8].map(|at| self.order.number(header, at, 4));
            if len > MAX_PACKET {
                return Err(Damage::Length.at(start).into());
            }
            let time = Some(Duration::from_secs(seconds) + self.tick * ticks as u32);
            let bytes = self.source.take_into(len, &mut room)?.ok_or_else(cut)?;
            if let Some(record) = (self.packets).decode(&self.interface, self.order, time, bytes)? {
                return Ok(Some(record));
            }
        }
        self.packets.end()
    }
}
