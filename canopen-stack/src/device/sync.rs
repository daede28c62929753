//! The SYNC producer and consumer: 1005h, 1006h, 1007h and 1019h.

use canopen_od::Dictionary;
use canopen_proto::{Frame, Service as Id, sdo::AbortCode, sync::SyncMessage};

use super::{
    Event,
    agenda::{Job, Turn},
    clock::Timer,
    context::Context,
    emcy_producer::Faults,
    event::News,
    memory::Zeroed,
    outlet::Outlet,
    parameters::{Changed, Parameters, Proposal, require, vet_cob_id},
    route::Route,
    service::{Action, Service},
};

#[repr(C)]
pub(super) struct Sync {
    produces: bool,
    /// Zero if SYNC has no counter.
    overflow: u8,
    /// That of the latest SYNC; zero for none.
    counter: u8,
    faults: Faults,
    route: Route,
    period_micros: u32,
    window_micros: u32,
    /// A producer's next SYNC, or when a consumer has missed one.
    timer: Timer,
}

impl Zeroed for Sync {
    const ZERO: Self = Self {
        produces: false,
        overflow: 0,
        counter: 0,
        faults: Faults::empty(),
        route: Route::OFF,
        period_micros: 0,
        window_micros: 0,
        timer: Timer::OFF,
    };
}

impl Sync {
    /// Begins the cycle of the latest SYNC, and returns its counter or zero.
    #[inline]
    pub fn begin_cycle<D>(&mut self, cx: &mut Context<D>) -> u8 {
        // The window includes its last microsecond.
        let micros = u64::from(self.window_micros) + u64::from(self.window_micros != 0);
        cx.clock.set(&mut cx.sync_window, micros);
        cx.news |= News::SYNC;
        self.counter
    }

    /// The counter starts over, and a consumer misses no SYNC until it has seen the next.
    fn pause<D>(&mut self, cx: &mut Context<D>) {
        (self.counter, cx.sync_window) = (0, Timer::OFF);
        cx.agenda.remove(Job::Sync);
        if !self.produces {
            self.timer = Timer::OFF;
        }
    }

    fn produced_period(&self) -> u32 {
        if self.produces { self.period_micros } else { 0 }
    }

    fn next_counter(&self) -> u8 {
        if self.counter < self.overflow {
            self.counter + 1
        } else {
            (self.overflow != 0).into()
        }
    }
}

impl<D: Dictionary> Service<D> for Sync {
    #[inline]
    fn reset(&mut self, _: &mut Context<D>) {
        (self.faults, self.timer) = (Faults::empty(), Timer::OFF);
    }

    #[inline]
    fn vet(&self, cx: &Context<D>, write: &Proposal) -> Result<(), AbortCode> {
        let (old, new) = write.cob_ids();
        match (write.index, write.sub) {
            (0x1005, 0) => {
                require(!new.is_producer() || cx.dictionary.entry(0x1006, 0).is_some())?;
                let is_in_use = old.is_producer() && new.is_producer();
                vet_cob_id(old.with_enabled(is_in_use), new.with_enabled(true))
            }
            (0x1019, 0) if old != new && self.period_micros != 0 => Err(AbortCode::DEVICE_STATE),
            (0x1019, 0) => require(write.new != 1 && write.new <= 240),
            _ => Ok(()),
        }
    }

    #[inline]
    fn configure(&mut self, cx: &mut Context<D>, changed: Changed) {
        if !changed.includes(|index| matches!(index, 0x1005..=0x1007 | 0x1019)) {
            return;
        }
        // Bit 31 means nothing in 1005h, and some files leave the identifier at zero.
        let id = cx.dictionary.cob_id(0x1005, 0).with_enabled(true);
        self.route = match id.raw() {
            0 => Route::predefined(Id::Sync),
            _ => Route::new(id),
        };
        self.produces = id.is_producer();
        self.period_micros = cx.dictionary.setting(0x1006, 0);
        self.window_micros = cx.dictionary.setting(0x1007, 0);
        self.overflow = match cx.dictionary.setting(0x1019, 0) as u8 {
            1 => 0,
            overflow => overflow,
        };
        self.faults = Faults::empty();
        let period_micros = self.produced_period();
        cx.clock.start(&mut self.timer, period_micros.into());
        self.pause(cx);
        cx.news |= News::IDENTIFIERS;
    }

    #[inline]
    fn enter(&mut self, cx: &mut Context<D>) {
        if !cx.communicates() {
            self.pause(cx);
        }
    }

    #[inline]
    fn listen(&self, _: &Context<D>, admit: &mut impl FnMut(Route)) {
        admit(self.route);
    }

    #[inline]
    fn receive(&mut self, cx: &mut Context<D>, frame: &Frame) -> Option<Action> {
        if !self.route.carries(frame) || self.produces || !cx.communicates() {
            return None;
        }
        if self.overflow != 0 {
            let Some(counter) = SyncMessage::decode(frame.data()).counter else {
                self.faults |= Faults::SYNC_LENGTH;
                cx.has_new_faults = true;
                return Some(Action::Nothing);
            };
            self.counter = counter;
        }
        let timeout = self.period_micros.saturating_add(self.period_micros / 2);
        cx.clock.start(&mut self.timer, timeout.into());
        if !self.faults.is_empty() {
            (self.faults, cx.has_new_faults) = (Faults::empty(), true);
        }
        Some(Action::Synchronise)
    }

    #[inline]
    fn run_timers(&mut self, cx: &mut Context<D>) -> Option<Action> {
        let period_micros = self.produced_period();
        if cx.clock.repeats(&mut self.timer, period_micros) {
            if !self.produces {
                self.faults |= Faults::SYNC_TIMEOUT;
                cx.has_new_faults = true;
            } else if cx.communicates() {
                cx.agenda.add(Job::Sync);
            }
        }
        None
    }

    #[inline]
    fn send(&mut self, _: &mut Context<D>, _: Job, outlet: &mut Outlet<'_>) -> Turn {
        let counter = self.next_counter();
        if !outlet.takes_word(self.route, counter.into(), (counter != 0).into()) {
            return Turn::Refused;
        }
        self.counter = counter;
        Turn::Finished
    }

    #[inline]
    fn withdraws(&mut self, cx: &Context<D>, frame: &Frame, _: Option<&Frame>) -> bool {
        self.route.carries(frame) && !cx.communicates()
    }

    #[inline]
    fn faults(&self) -> Faults {
        self.faults
    }

    #[inline]
    fn poll_event(&mut self, _: &mut Context<D>) -> Option<Event> {
        let latest = SyncMessage::new((self.counter != 0).then_some(self.counter));
        Some(Event::Sync(latest))
    }
}
