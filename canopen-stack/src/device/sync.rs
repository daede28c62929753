//! The SYNC producer and consumer: 1005h, 1006h, 1007h and 1019h.

use canopen_proto::{CobId, Frame, Service, sdo::AbortCode, sync::SyncMessage};

use super::{
    Device, Node,
    agenda::{Timer, news, work},
    emcy::Fault,
    parameters::{require, vet_cob_id},
    storage::Storage,
};
use crate::Instant;

pub(super) struct SyncService {
    pub id: CobId,
    period_micros: u32,
    window_micros: u32,
    produces: bool,
    /// Zero if SYNC has no counter.
    overflow: u8,
    /// That of the latest SYNC; zero for none.
    counter: u8,
    /// A producer's next SYNC, or when a consumer has missed one.
    timer: Timer,
    /// Synchronous PDOs after this are too late.
    window_end: Instant,
}

impl Default for SyncService {
    fn default() -> Self {
        Self {
            id: CobId::DISABLED,
            period_micros: 0,
            window_micros: 0,
            produces: false,
            overflow: 0,
            counter: 0,
            timer: Timer::OFF,
            window_end: Instant::NEVER,
        }
    }
}

impl SyncService {
    pub fn has_counter(&self) -> bool {
        self.overflow != 0
    }

    pub fn latest(&self) -> SyncMessage {
        SyncMessage::new((self.counter != 0).then_some(self.counter))
    }
}

impl<D: Device, S: Storage> Node<D, S> {
    pub(super) fn vet_sync(&self, index: u16, old: CobId, value: u32) -> Result<(), AbortCode> {
        let period: Option<u32> = self.parameter(0x1006, 0);
        let new = CobId::from_raw(value);
        match index {
            0x1005 => {
                require(!new.is_producer() || period.is_some())?;
                vet_cob_id(old, new, old.is_producer() && new.is_producer(), true)
            }
            _ if period.unwrap_or(0) != 0 && value != old.raw() => Err(AbortCode::DEVICE_STATE),
            _ => require(value != 1 && value <= 240),
        }
    }

    pub(super) fn configure_sync(&mut self, now: Instant) {
        if self.sync.is_empty() {
            return;
        }
        // Bit 31 means nothing in 1005h, and some files leave the identifier at zero.
        let id: CobId = match self.cob_id(0x1005, 0).with_enabled(true) {
            id if id.number() == 0 => Service::Sync.cob_id(),
            id => id,
        };
        let period_micros: u32 = self.setting(0x1006, 0);
        let overflow: u8 = self.setting(0x1019, 0) as u8;
        let service = SyncService {
            id: self.listen(id),
            period_micros,
            window_micros: self.setting(0x1007, 0),
            produces: id.is_producer(),
            overflow: if overflow > 1 { overflow } else { 0 },
            timer: self
                .agenda
                .start(now, if id.is_producer() { period_micros } else { 0 }),
            ..SyncService::default()
        };
        if let Some(sync) = self.sync.first_mut() {
            *sync = service;
        }
        self.clear_sync_faults();
    }

    /// After a change of state: a node that was stopped counts from 1 and misses nothing.
    pub(super) fn restart_sync(&mut self) {
        if !self.communicates()
            && let Some(sync) = self.sync.first_mut()
        {
            (sync.counter, sync.window_end) = (0, Instant::NEVER);
        }
    }

    #[inline(never)]
    pub(super) fn handle_sync(&mut self, now: Instant, frame: &Frame) {
        let Some(sync) = self.sync.first_mut().filter(|sync| !sync.produces) else {
            return;
        };
        if sync.overflow != 0 {
            match SyncMessage::decode(frame.data()).counter {
                Some(counter) => sync.counter = counter,
                None => return self.set_fault(Fault::SyncLength, true),
            }
        }
        if sync.period_micros != 0 {
            sync.timer = self.agenda.start(
                now,
                sync.period_micros.saturating_add(sync.period_micros / 2),
            );
        }
        if self.faults != 0 {
            self.clear_sync_faults();
        }
        self.synchronise(now);
    }

    #[cold]
    fn clear_sync_faults(&mut self) {
        self.set_fault(Fault::SyncLength, false);
        self.set_fault(Fault::SyncTimeout, false);
    }

    #[inline]
    fn synchronise(&mut self, now: Instant) {
        let Some(sync) = self.sync.first_mut() else {
            return;
        };
        if sync.window_micros != 0 {
            sync.window_end = now.plus_micros(sync.window_micros.into());
        }
        let counter: u8 = sync.counter;
        self.agenda.news |= news::SYNC;
        if self.is_operational() {
            if self.has_buffered_rpdo {
                self.apply_buffered_rpdos(now);
            }
            self.sample_tpdos(counter);
        }
    }

    #[inline(always)]
    pub(super) fn is_within_sync_window(&self, now: Instant) -> bool {
        self.sync.first().is_none_or(|sync| now <= sync.window_end)
    }

    pub(super) fn run_sync_timer(&mut self, now: Instant) {
        let communicates: bool = self.communicates();
        let Some(sync) = self.sync.first_mut() else {
            return;
        };
        if self.agenda.repeats(
            &mut sync.timer,
            now,
            if sync.produces { sync.period_micros } else { 0 },
        ) && communicates
        {
            if sync.produces {
                self.agenda.add(work::SYNC);
            } else {
                self.set_fault(Fault::SyncTimeout, true);
            }
        }
    }

    pub(super) fn next_sync(&mut self, now: Instant) -> Option<Frame> {
        let communicates: bool = self.communicates();
        let sync: &mut SyncService = self
            .sync
            .first_mut()
            .filter(|sync| sync.produces && communicates)?;
        if sync.overflow != 0 {
            sync.counter = if sync.counter < sync.overflow {
                sync.counter + 1
            } else {
                1
            };
        }
        let frame = Frame::from_word(sync.id, sync.counter.into(), (sync.overflow != 0).into());
        self.synchronise(now);
        Some(frame)
    }
}
