//! A TPDO that may be multiplexed.

use canopen_od::{Dictionary, Entry};
use canopen_proto::{
    Address, Frame,
    nmt::Target,
    pdo::{Addressing, Direction, Mapping, Mpdo},
};

use super::{Channel, MAPPING, carried, claims, lists};
use crate::device::{
    Device, ServiceError,
    agenda::Job,
    clock::Timer,
    context::Context,
    memory::Zeroed,
    outlet::Outlet,
    parameters::{Changed, Parameters},
    route::Route,
};

/// With more objects waiting than this, the whole scanner list is sent.
const QUEUE: usize = 8;

pub(in crate::device) struct Producer {
    pub(super) channel: Channel,
    inhibit_100us: u16,
    timer_ms: u16,
    /// Source-addressed: the objects that wait, oldest first. They are read as they leave.
    queue: [Option<Address>; QUEUE],
    /// The place in the scanner list from which it is sent, round and round, and how much is left.
    scan_from: usize,
    scan_left: usize,
    /// Destination-addressed: the one that waits.
    message: Option<Mpdo>,
    inhibit: Timer,
    timer: Timer,
}

impl Zeroed for Producer {
    const ZERO: Self = Self {
        channel: Channel::ZERO,
        inhibit_100us: 0,
        timer_ms: 0,
        queue: [None; QUEUE],
        scan_from: 0,
        scan_left: 0,
        message: None,
        inhibit: Timer::OFF,
        timer: Timer::OFF,
    };
}

fn sendable(dictionary: &impl Dictionary) -> impl Iterator<Item = Entry> {
    lists::scanned(dictionary).filter_map(|it| carried(dictionary, it, Direction::Transmit))
}

fn data(dictionary: &impl Dictionary, entry: Entry) -> Option<[u8; 4]> {
    Some((dictionary.get(entry).ok()? as u32).to_le_bytes())
}

impl Producer {
    pub fn index(&self) -> u16 {
        self.channel.index
    }

    pub(super) fn configure<D: Device>(&mut self, cx: &mut Context<D>, changed: Changed) {
        let old = (self.channel.route, self.channel.is_source_addressed);
        if !self.channel.configure(&cx.dictionary, changed) {
            return;
        }
        self.inhibit_100us = cx.dictionary.short_setting(self.index(), 3);
        self.timer_ms = cx.dictionary.short_setting(self.index(), 5);
        if old == (self.channel.route, self.channel.is_source_addressed) {
            self.restart_timer(cx);
        } else {
            self.restart(cx);
        }
    }

    fn scans<D>(&self, cx: &Context<D>) -> bool {
        self.channel.route.is_on() && self.channel.is_source_addressed && cx.is_operational()
    }

    fn restart_timer<D>(&mut self, cx: &mut Context<D>) {
        let millis = if self.scans(cx) { self.timer_ms } else { 0 };
        cx.clock.start_millis(&mut self.timer, millis);
    }

    pub(super) fn restart<D: Device>(&mut self, cx: &mut Context<D>) {
        (self.queue, self.message, self.inhibit) = ([None; QUEUE], None, Timer::OFF);
        (self.scan_from, self.scan_left) = (0, 0);
        self.restart_timer(cx);
        if D::OPTIONS.change_detection {
            self.scan(cx);
        }
    }

    /// Has each object of the scanner list sent once more.
    pub fn scan(&mut self, cx: &mut Context<impl Dictionary>) {
        if self.scans(cx) {
            if self.scan_left == 0 {
                self.scan_from = 0;
            }
            self.scan_left = sendable(&cx.dictionary).count();
            cx.agenda.add(Job::Mpdo);
        }
    }

    /// Has one object of the scanner list sent.
    pub fn announce(
        &mut self,
        cx: &mut Context<impl Dictionary>,
        address: Address,
    ) -> Result<(), ServiceError> {
        if !sendable(&cx.dictionary).any(|entry| entry.address() == address) {
            return Err(ServiceError::NotMapped);
        }
        match (self.queue.iter_mut()).find(|place| place.is_none_or(|it| it == address)) {
            Some(place) => *place = Some(address),
            None => self.scan(cx),
        }
        cx.agenda.add(Job::Mpdo);
        Ok(())
    }

    /// Has the mapped value sent to the consumers' `address`.
    pub fn address_to(
        &mut self,
        cx: &mut Context<impl Dictionary>,
        target: Target,
        address: Address,
    ) -> Result<(), ServiceError> {
        if self.channel.is_source_addressed {
            return Err(ServiceError::Disabled);
        }
        if self.message.is_some() {
            return Err(ServiceError::Busy);
        }
        let mapped = Mapping::from_raw(cx.dictionary.setting(self.index() | MAPPING, 1));
        let entry = carried(&cx.dictionary, mapped.address(), Direction::Transmit);
        let data = entry.and_then(|entry| data(&cx.dictionary, entry));
        let data = data.ok_or(ServiceError::NotMapped)?;
        self.message = Some(Mpdo::new(Addressing::Destination(target), address, data));
        cx.agenda.add(Job::Mpdo);
        Ok(())
    }

    pub(super) fn run_timers(&mut self, cx: &mut Context<impl Dictionary>) {
        if cx.clock.expired(&mut self.inhibit) {
            cx.agenda.add(Job::Mpdo);
        }
        if (cx.clock).repeats(&mut self.timer, u32::from(self.timer_ms) * 1000) {
            self.scan(cx);
        }
    }

    /// Whether the outlet took its next frame; `None` if it has none now.
    pub(super) fn send<D: Dictionary>(
        &mut self,
        cx: &mut Context<D>,
        outlet: &mut Outlet<'_>,
    ) -> Option<bool> {
        if self.inhibit.is_running() {
            return None;
        }
        let mpdo = self.message.or_else(|| self.next_scanned(cx))?;
        if !outlet.takes_word(self.channel.route, u64::from_le_bytes(mpdo.encode()), 8) {
            return Some(false);
        }
        if self.message.take().is_none() {
            self.advance();
        }
        cx.clock.start_100us(&mut self.inhibit, self.inhibit_100us);
        Some(true)
    }

    /// A scan goes before the queue, which an object that changes fast would never leave empty.
    fn next_scanned(&mut self, cx: &Context<impl Dictionary>) -> Option<Mpdo> {
        let dictionary = &cx.dictionary;
        loop {
            let entry = match (self.scan_left, self.queue) {
                (0, [None, ..]) => return None,
                (0, [Some(address), ..]) => sendable(dictionary).find(|it| it.address() == address),
                _ => sendable(dictionary).nth(self.scan_from).or_else(|| {
                    self.scan_from = 0;
                    sendable(dictionary).next()
                }),
            };
            if let Some(entry) = entry
                && let Some(data) = data(dictionary, entry)
            {
                return Some(Mpdo::new(Addressing::Source(cx.id?), entry.address(), data));
            }
            self.advance();
        }
    }

    fn advance(&mut self) {
        if let Some(left) = self.scan_left.checked_sub(1) {
            (self.scan_left, self.scan_from) = (left, self.scan_from.wrapping_add(1));
        } else {
            (self.queue.iter_mut().rev())
                .fold(None, |later, place| core::mem::replace(place, later));
        }
    }

    pub(super) fn withdraws<D: Device>(&self, cx: &Context<D>, frame: &Frame) -> bool {
        let id = cx.dictionary.cob_id(self.index(), 1).with_enabled(true);
        Route::new(id).carries(frame)
            && claims::<D>(|| cx.dictionary.setting(self.index() | MAPPING, 0))
            && !(self.channel.route.is_on() && cx.is_operational())
    }
}
