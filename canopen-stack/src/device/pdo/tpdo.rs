//! One TPDO: when it is due, and what it carries.

use canopen_od::__support::{Place, sample};
use canopen_proto::Frame;

use super::parameters::Communication;
use crate::device::{
    Device,
    clock::Timer,
    context::Context,
    memory::{Counts, Many, Zeroed},
    parameters::Parameters,
    route::Route,
};

/// The transmission type of a TPDO that runs, and what that type remembers.
#[derive(Clone, Copy, PartialEq)]
enum Mode {
    /// It is disabled, or the node is not Operational.
    Off,
    /// Type 0.
    Acyclic { has_event: bool },
    /// Types 1 to 240, before the SYNC whose counter is the start value.
    AwaitingStart,
    /// Types 1 to 240, with the SYNCs until the next sample.
    Cyclic { countdown: u8 },
    /// Type 252.
    SyncRequest { has_sample: bool },
    /// Type 253.
    Request,
    /// Types 254 and 255.
    EventDriven,
}

/// Why a TPDO waits to be sent, other than for a SYNC.
#[derive(Clone, Copy, PartialEq)]
enum Due {
    No,
    Event,
    /// The event timer, which then keeps its phase.
    Period,
}

/// The function that reads a mapped value; `None` from the end of the mapping on.
struct Sampler<D>(Option<fn(&D, &Place) -> u64>);

impl<D> Zeroed for Sampler<D> {
    const ZERO: Self = Self(None);
}

type Mapped<D> = <<D as Device>::Memory as Counts>::Mapped;

/// The methods that return `bool` say whether the TPDO now asks for a turn.
#[repr(C)]
pub(super) struct Tpdo<D: Device> {
    mode: Mode,
    due: Due,
    /// Whether `frame` is to be sampled again before it is sent.
    is_stale: bool,
    sync_start: u8,
    inhibit_100us: u16,
    pub communication: Communication,
    /// Off unless it answers remote requests.
    pub requests: Route,
    /// With the latest sample.
    pub frame: Frame,
    timer: Timer,
    inhibit: Timer,
    places: Many<Mapped<D>, Place>,
    samplers: Many<Mapped<D>, Sampler<D>>,
}

impl<D: Device> Zeroed for Tpdo<D> {
    const ZERO: Self = Self {
        mode: Mode::Off,
        due: Due::No,
        is_stale: false,
        sync_start: 0,
        inhibit_100us: 0,
        communication: Communication::ZERO,
        requests: Route::OFF,
        frame: Route::OFF.frame(0, 0),
        timer: Timer::OFF,
        inhibit: Timer::OFF,
        places: Zeroed::ZERO,
        samplers: Zeroed::ZERO,
    };
}

impl<D: Device> Tpdo<D> {
    #[inline(always)]
    pub fn runs(&self) -> bool {
        !matches!(self.mode, Mode::Off)
    }

    /// The positions in the dictionary's table of the values that it carries.
    #[inline(always)]
    pub fn mapped(&self) -> impl Iterator<Item = u16> {
        (self.places.iter()).map_while(|place| (place.field.bits() != 0).then_some(place.position))
    }

    /// Reads the parameters, and returns whether they make it another PDO than it was.
    #[inline(never)]
    pub fn configure(&mut self, dictionary: &D) -> bool {
        let old = self.communication;
        let allows_rtr = (self.communication.read(dictionary, &mut self.places)).allows_rtr();
        let new = self.communication;
        self.requests = new.route.remote().when(new.is_enabled && allows_rtr);
        self.sync_start = dictionary.setting(new.index, 6) as u8;
        self.inhibit_100us = dictionary.short_setting(new.index, 3);
        if self.inhibit_100us == 0 {
            self.inhibit = Timer::OFF;
        }
        for (Sampler(sampler), place) in self.samplers.iter_mut().zip(self.places.iter_mut()) {
            *sampler = (place.field.bits() != 0).then(|| sampler_of(dictionary, place));
        }
        self.frame = new.route.frame(self.frame.word(), new.len.into());
        (old.is_enabled, old.kind, old.len) != (new.is_enabled, new.kind, new.len)
    }

    /// Begins afresh or ends, as the node enters or leaves Operational.
    pub fn restart(&mut self, cx: &Context<D>) -> bool {
        self.due = Due::No;
        self.mode = match self.communication.kind.raw() {
            _ if !(self.communication.is_enabled && cx.is_operational()) => Mode::Off,
            0 => Mode::Acyclic { has_event: false },
            countdown @ 1..=240 if self.sync_start == 0 => Mode::Cyclic { countdown },
            1..=240 => Mode::AwaitingStart,
            241..=251 => Mode::Off,
            252 => Mode::SyncRequest { has_sample: false },
            253 => Mode::Request,
            254.. => Mode::EventDriven,
        };
        D::OPTIONS.change_detection && self.trigger()
    }

    #[inline]
    pub fn restart_timer(&mut self, cx: &mut Context<D>) {
        let is_timed = matches!(self.mode, Mode::EventDriven);
        let millis = if is_timed {
            self.communication.timer_ms
        } else {
            0
        };
        cx.clock.start_millis(&mut self.timer, millis);
    }

    /// An event of the application. Only types 0, 254 and 255 act on one.
    #[inline]
    pub fn trigger(&mut self) -> bool {
        match &mut self.mode {
            Mode::Acyclic { has_event } => *has_event = true,
            Mode::EventDriven => {
                self.raise_event();
                self.is_stale = true;
                return true;
            }
            _ => {}
        }
        false
    }

    #[inline(always)]
    fn raise_event(&mut self) {
        if self.due == Due::No {
            self.due = Due::Event;
        }
    }

    /// A remote request. Synchronous types are sent for SYNC alone.
    #[inline]
    pub fn request(&mut self) -> bool {
        match self.mode {
            Mode::SyncRequest { has_sample: true } => {}
            Mode::Request | Mode::EventDriven => self.is_stale = true,
            _ => return false,
        }
        self.due = Due::Event;
        true
    }

    /// One of its values has changed, which shows when its turn comes.
    #[inline(always)]
    pub fn mark(&mut self) -> bool {
        let is_event_driven = matches!(self.mode, Mode::EventDriven);
        self.is_stale |= is_event_driven;
        is_event_driven
    }

    /// Any value may have changed.
    #[inline(always)]
    pub fn scan(&mut self, dictionary: &D) -> bool {
        if !matches!(self.mode, Mode::EventDriven) {
            return false;
        }
        let payload = self.sample(dictionary);
        if payload == self.frame.word() {
            return false;
        }
        self.frame.set_word(payload);
        self.is_stale = false;
        self.raise_event();
        true
    }

    /// A SYNC, with its counter or zero. Returns whether the TPDO is sent for it.
    #[inline(always)]
    pub fn synchronise(&mut self, dictionary: &D, counter: u8) -> bool {
        if let Mode::AwaitingStart = self.mode
            && (counter == self.sync_start || counter == 0)
        {
            // Without a counter there is no start value.
            let countdown = if counter == 0 {
                self.communication.kind.raw()
            } else {
                1
            };
            self.mode = Mode::Cyclic { countdown };
        }
        let Mode::Cyclic { countdown } = &mut self.mode else {
            return self.synchronise_otherwise(dictionary);
        };
        *countdown = countdown.wrapping_sub(1);
        if *countdown != 0 {
            return false;
        }
        *countdown = self.communication.kind.raw();
        self.resample(dictionary);
        true
    }

    #[inline]
    fn synchronise_otherwise(&mut self, dictionary: &D) -> bool {
        match &mut self.mode {
            Mode::Acyclic { has_event } => {
                core::mem::take(has_event)
                    | (self.resample(dictionary) & D::OPTIONS.change_detection)
            }
            Mode::SyncRequest { has_sample } => {
                *has_sample = true;
                self.resample(dictionary);
                false
            }
            _ => false,
        }
    }

    #[inline]
    pub fn run_timers(&mut self, cx: &mut Context<D>) -> bool {
        let is_released = cx.clock.expired(&mut self.inhibit) && self.due != Due::No;
        let period_micros = u32::from(self.communication.timer_ms) * 1000;
        let has_period = cx.clock.repeats(&mut self.timer, period_micros);
        if has_period {
            self.due = Due::Period;
        }
        self.is_stale |= is_released || has_period;
        is_released || has_period
    }

    /// Its turn has come. Returns whether it has a frame for an event, a timer or a request.
    #[inline(always)]
    pub fn prepare(&mut self, dictionary: &D) -> bool {
        if core::mem::take(&mut self.is_stale) && self.resample(dictionary) {
            self.raise_event();
        }
        if self.inhibit.is_running() && self.due != Due::No && self.mode == Mode::EventDriven {
            // Held back, it has lost the timer's phase.
            self.due = Due::Event;
            return false;
        }
        self.due != Due::No
    }

    /// That frame has left.
    #[inline(always)]
    pub fn confirm(&mut self, cx: &mut Context<D>) {
        let due = core::mem::replace(&mut self.due, Due::No);
        if self.inhibit_100us != 0 && self.mode == Mode::EventDriven {
            cx.clock.start_100us(&mut self.inhibit, self.inhibit_100us);
        }
        if self.timer.is_running() && due != Due::Period {
            self.restart_timer(cx);
        }
    }

    /// Returns whether the present values are new.
    #[inline]
    fn resample(&mut self, dictionary: &D) -> bool {
        let payload = self.sample(dictionary);
        let is_new = payload != self.frame.word();
        self.frame.set_word(payload);
        is_new
    }

    #[inline(always)]
    fn sample(&self, dictionary: &D) -> u64 {
        let mut payload = 0;
        for (number, place) in self.places.iter().enumerate() {
            let Some(Sampler(Some(read))) = self.samplers.get(number) else {
                break;
            };
            let value = read(dictionary, place);
            payload |= place.field.pack(value);
        }
        payload
    }
}

/// A mirror is read from its target, so that a change of either is known to concern the TPDO.
fn sampler_of<D: Device>(dictionary: &D, place: &mut Place) -> fn(&D, &Place) -> u64 {
    let entry_at = |position: u16| dictionary.entries().get(usize::from(position)).copied();
    if let Some(target) = entry_at(place.position).and_then(|entry| dictionary.mirrored(entry))
        && let Ok(position @ ..=0xFFFF) = dictionary.position(target)
    {
        place.position = position as u16;
    }
    match entry_at(place.position) {
        Some(entry) if entry.size() == Some((place.field.bits() / 8).into()) => {
            dictionary.sampler(entry)
        }
        _ => sample,
    }
}
