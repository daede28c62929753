//! The SYNC producer and consumer: 1005h, 1006h, 1007h and 1019h.

use canopen_proto::{CobId, Frame, Service, sync::SyncMessage};

use super::{
    Device, Node,
    agenda::{Timer, news, work},
    emcy::Fault,
    filter::Route,
    memory::{Zeroed, each},
    parameters::Parameters,
    storage::Storage,
};

#[repr(C)]
pub(super) struct SyncService {
    produces: bool,
    /// Zero if SYNC has no counter.
    overflow: u8,
    /// That of the latest SYNC; zero for none.
    pub counter: u8,
    /// Whether synchronous PDOs are too late for the latest SYNC.
    is_late: bool,
    /// Whether there is neither counter, period nor window, so that a SYNC sets no timer.
    is_plain: bool,
    pub route: Route,
    period_micros: u32,
    window_micros: u32,
    /// A producer's next SYNC, or when a consumer has missed one.
    timer: Timer,
    /// Runs while the window of the latest SYNC is open.
    window: Timer,
}

impl Zeroed for SyncService {
    const ZERO: Self = Self {
        produces: false,
        overflow: 0,
        counter: 0,
        is_late: false,
        is_plain: false,
        route: Route::OFF,
        period_micros: 0,
        window_micros: 0,
        timer: Timer::OFF,
        window: Timer::OFF,
    };
}

impl SyncService {
    pub fn has_counter(&self) -> bool {
        self.overflow != 0
    }

    pub fn latest(&self) -> SyncMessage {
        SyncMessage::new((self.counter != 0).then_some(self.counter))
    }

    fn produced_period(&self) -> u32 {
        if self.produces { self.period_micros } else { 0 }
    }
}

impl<D: Device, S: Storage> Node<D, S> {
    pub(super) fn configure_sync(&mut self) {
        let Some(sync) = self.sync.first_mut() else {
            return;
        };
        // Bit 31 means nothing in 1005h, and some files leave the identifier at zero.
        let id: CobId = self.dictionary.cob_id(0x1005, 0).with_enabled(true);
        sync.route = self.agenda.listen(
            &mut self.filter,
            Route::new(if id.raw() == 0 {
                const { Service::Sync.cob_id() }
            } else {
                id
            }),
        );
        sync.produces = id.is_producer();
        sync.period_micros = self.dictionary.setting(0x1006, 0);
        sync.window_micros = self.dictionary.setting(0x1007, 0);
        sync.overflow = Some(self.dictionary.setting(0x1019, 0) as u8)
            .filter(|&overflow| overflow > 1)
            .unwrap_or(0);
        sync.is_plain = u32::from(sync.overflow) | sync.period_micros | sync.window_micros == 0;
        let period_micros: u32 = sync.produced_period();
        self.agenda.start(&mut sync.timer, period_micros.into());
        self.pause_sync();
        self.clear_sync_faults();
    }

    /// The counter starts over, and a consumer misses no SYNC until it has seen the next.
    pub(super) fn pause_sync(&mut self) {
        let Some(sync) = self.sync.first_mut() else {
            return;
        };
        (sync.counter, sync.is_late, sync.window) = (0, false, Timer::OFF);
        if !sync.produces {
            sync.timer = Timer::OFF;
        }
    }

    #[inline(always)]
    pub(super) fn handle_sync(&mut self, frame: &Frame) {
        if self.sync.first().is_some_and(|sync| sync.is_plain) {
            self.synchronise()
        } else {
            self.handle_timed_sync(frame)
        }
    }

    #[inline(never)]
    fn handle_timed_sync(&mut self, frame: &Frame) {
        let Some(sync) = self.sync.first_mut().filter(|sync| !sync.produces) else {
            return;
        };
        if sync.has_counter() {
            match SyncMessage::decode(frame.data()).counter {
                Some(counter) => sync.counter = counter,
                None => return self.set_fault(Fault::SyncLength, true),
            }
        }
        self.agenda.start(
            &mut sync.timer,
            sync.period_micros
                .saturating_add(sync.period_micros / 2)
                .into(),
        );
        self.clear_sync_faults();
        self.open_window();
        self.synchronise();
    }

    /// The window includes its last microsecond.
    fn open_window(&mut self) {
        if let Some(sync) = self.sync.first_mut().filter(|sync| sync.window_micros != 0) {
            sync.is_late = false;
            self.agenda
                .start(&mut sync.window, u64::from(sync.window_micros) + 1);
        }
    }

    fn clear_sync_faults(&mut self) {
        self.set_fault(Fault::SyncLength, false);
        self.set_fault(Fault::SyncTimeout, false);
    }

    #[inline(never)]
    fn synchronise(&mut self) {
        if self.sync.is_empty() {
            return;
        }
        self.agenda.news |= news::SYNC;
        if self.is_operational() {
            if self.has_buffered_rpdo {
                self.apply_buffered_rpdos();
            }
            self.sample_tpdos();
        }
    }

    #[inline]
    pub(super) fn is_within_sync_window(&self) -> bool {
        !self
            .sync
            .first()
            .is_some_and(|sync| sync.is_late || sync.window.has_run_out(self.agenda.now))
    }

    pub(super) fn run_sync_timer(&mut self) {
        let Some(sync) = self.sync.first_mut() else {
            return;
        };
        if self.agenda.expired(&mut sync.window) {
            sync.is_late = true;
            each(&mut self.synced, |word| *word = 0);
        }
        let period_micros: u32 = sync.produced_period();
        if self.agenda.repeats(&mut sync.timer, period_micros) {
            if sync.produces {
                self.agenda.add(work::SYNC);
            } else {
                self.set_fault(Fault::SyncTimeout, true);
            }
        }
    }

    pub(super) fn next_sync(&mut self) -> Option<()> {
        let communicates: bool = self.communicates();
        let sync: &mut SyncService = self
            .sync
            .first_mut()
            .filter(|sync| sync.produces && communicates)?;
        sync.counter = if sync.counter < sync.overflow {
            sync.counter + 1
        } else {
            sync.has_counter().into()
        };
        let (route, counter) = (sync.route, sync.counter);
        self.open_window();
        self.synchronise();
        self.emit(route, (counter != 0).into(), counter.into())
    }
}
