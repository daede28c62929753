//! The EMCY producer (1014h, 1015h), the error register (1001h) and the history (1003h).

use canopen_od::Dictionary;
use canopen_proto::{
    Frame,
    emcy::{Emcy, ErrorCode, ErrorRegister},
    sdo::AbortCode,
};

use super::{
    Device, ServiceError,
    agenda::{Job, Turn},
    clock::Timer,
    context::Context,
    memory::{Zeroed, may_stop},
    outlet::Outlet,
    parameters::{Changed, Parameters, Proposal, require},
    route::Route,
    service::{Action, Service},
};

bitflags::bitflags! {
    /// The errors that the stack finds itself, in the order of `FAULT_CODES`.
    #[derive(Clone, Copy, PartialEq)]
    #[cfg_attr(test, derive(Debug))]
    pub(super) struct Faults: u8 {
        const BUS_OFF = 1 << 0;
        const OVERRUN = 1 << 1;
        const PASSIVE = 1 << 2;
        const ERROR_CONTROL = 1 << 3;
        const PDO_LENGTH = 1 << 4;
        const RPDO_TIMEOUT = 1 << 5;
        const SYNC_LENGTH = 1 << 6;
        const SYNC_TIMEOUT = 1 << 7;
    }
}

impl Faults {
    #[inline(always)]
    pub fn when(self, is_present: bool) -> Self {
        if is_present { self } else { Self::empty() }
    }
}

const FAULT_CODES: [ErrorCode; 8] = [
    ErrorCode::BUS_OFF_RECOVERED,
    ErrorCode::CAN_OVERRUN,
    ErrorCode::ERROR_PASSIVE,
    ErrorCode::HEARTBEAT,
    ErrorCode::PDO_TOO_SHORT,
    ErrorCode::RPDO_TIMEOUT,
    ErrorCode::SYNC_LENGTH,
    ErrorCode::COMMUNICATION,
];

/// The places of the application's errors follow those of the faults.
const APPLICATION: core::ops::Range<usize> = 8..16;

/// An [`Emcy`] as its payload, which moves as one word.
#[derive(Clone, Copy)]
struct Report(u64);

impl Report {
    const RESET: Self = Self(0);

    #[inline(always)]
    const fn new(code: ErrorCode, register: ErrorRegister, data: [u8; 5]) -> Self {
        Self(u64::from_le_bytes(Emcy::new(code, register, data).encode()))
    }

    #[inline(always)]
    fn emcy(self) -> Emcy {
        Emcy::from_array(self.0.to_le_bytes())
    }

    #[inline(always)]
    const fn with(self, register: ErrorRegister) -> Self {
        Self(self.0 | Self::new(ErrorCode::from_raw(0), register, [0; 5]).0)
    }
}

/// How long the report of an error that stops the node may take to be offered to the driver.
const STOPPING_MICROS: u64 = 1000;

/// An error keeps its place until its end has been reported, so there is no queue to overflow.
/// The three sets have a bit for each place.
#[repr(C)]
pub(super) struct EmcyProducer {
    register: ErrorRegister,
    inhibit_100us: u16,
    active: u32,
    unreported: u32,
    /// The errors that the bus knows of.
    reported: u32,
    route: Route,
    inhibit: Timer,
    /// Runs while the report of an error that has just stopped the node may still leave.
    stopping: Timer,
    /// The application's.
    errors: [Report; 8],
}

impl Zeroed for EmcyProducer {
    const ZERO: Self = Self {
        register: ErrorRegister::empty(),
        inhibit_100us: 0,
        active: 0,
        unreported: 0,
        reported: 0,
        route: Route::OFF,
        inhibit: Timer::OFF,
        stopping: Timer::OFF,
        errors: [Report::RESET; 8],
    };
}

impl EmcyProducer {
    /// Raising an error that is active does nothing.
    pub fn raise(
        &mut self,
        cx: &mut Context<impl Dictionary>,
        emcy: Emcy,
    ) -> Result<(), ServiceError> {
        if emcy.code.is_reset() {
            return Ok(());
        }
        let place = self.place_of(emcy.code);
        let place = place.ok_or(ServiceError::TooManyErrors)?;
        if let Some(error) = self.errors.get_mut(place % 8)
            && self.active >> place & 1 == 0
        {
            *error = Report::new(emcy.code, emcy.register | emcy.code.register(), emcy.data);
            self.activate(cx, self.active | 1 << place);
        }
        Ok(())
    }

    pub fn clear(&mut self, cx: &mut Context<impl Dictionary>, code: ErrorCode) {
        if let Some(place) = self.place_of(code) {
            self.activate(cx, self.active & !(1 << place));
        }
    }

    #[inline]
    pub fn set_faults(&mut self, cx: &mut Context<impl Dictionary>, faults: Faults) {
        self.activate(cx, self.active & !0xFF | u32::from(faults.bits()));
    }

    /// Lets the reports leave as the node stops. One that has to wait, for the inhibit time or the
    /// driver, waits until the node leaves Stopped.
    pub fn report_while_stopping<D>(&mut self, cx: &mut Context<D>) {
        cx.clock.set(&mut self.stopping, STOPPING_MICROS);
    }

    /// A report has not reached the bus after all, and is to be made again.
    fn take_back(&mut self, code: ErrorCode) {
        if code.is_reset() {
            // The end of an error whose own place may be in use again.
            self.reported |= 1 << APPLICATION.end;
        }
        for place in 0..APPLICATION.end {
            if self.reported >> place & 1 != 0 && self.error(place).emcy().code == code {
                self.reported ^= 1 << place;
                self.unreported |= 1 << place;
            }
        }
    }

    fn error(&self, place: usize) -> Report {
        match FAULT_CODES.get(place) {
            Some(&code) => Report::new(code, const { ErrorCode::COMMUNICATION.register() }, [0; 5]),
            None => self.errors.get(place % 8).copied().unwrap_or(Report::RESET),
        }
    }

    /// The place that an error of the application has, or else a free one.
    fn place_of(&self, code: ErrorCode) -> Option<usize> {
        let taken = self.active | self.unreported | self.reported;
        let mut free = None;
        for (place, error) in APPLICATION.zip(&self.errors) {
            if taken >> place & 1 == 0 {
                free = free.or(Some(place));
            } else if error.emcy().code == code {
                return Some(place);
            }
        }
        free
    }

    /// Makes these the active errors.
    fn activate(&mut self, cx: &mut Context<impl Dictionary>, active: u32) {
        let before = core::mem::replace(&mut self.active, active);
        if before == active {
            return;
        }
        // An error that returns before its end was reported has, for the bus, never ended.
        self.unreported |= active & !before & !self.reported;
        self.register = ErrorRegister::empty();
        for place in (0..APPLICATION.end).filter(|place| active >> place & 1 != 0) {
            let error = self.error(place).emcy();
            self.register |= error.register;
            if before >> place & 1 == 0 {
                trace!(warn, "error {}", error.code);
                record(&mut cx.dictionary, error);
            }
        }
        (cx.dictionary).maintain(0x1001, 0, self.register.bits().into());
        cx.has_changes = true;
        cx.agenda.add(Job::Emcy);
    }
}

impl<D: Device> Service<D> for EmcyProducer {
    #[inline]
    fn reset(&mut self, cx: &mut Context<D>) {
        (self.active, self.unreported, self.reported) = (0, 0, 0);
        (self.register, self.inhibit) = (ErrorRegister::empty(), Timer::OFF);
        cx.dictionary.maintain(0x1001, 0, 0);
        cx.dictionary.maintain(0x1003, 0, 0);
    }

    #[inline(never)]
    fn vet(&self, _: &Context<D>, write: &Proposal) -> Result<(), AbortCode> {
        match (write.index, write.sub) {
            (0x1003, 0) => require(write.new == 0),
            (0x1014, 0) => require(!write.cob_ids().1.is_producer()).and(write.vet_cob_id()),
            _ => Ok(()),
        }
    }

    #[inline]
    fn configure(&mut self, cx: &mut Context<D>, changed: Changed) {
        if changed.includes(|index| matches!(index, 0x1014 | 0x1015)) {
            self.route = Route::new(cx.dictionary.cob_id(0x1014, 0));
            self.inhibit_100us = cx.dictionary.short_setting(0x1015, 0);
        }
    }

    /// Reports that waited in Stopped may go.
    #[inline]
    fn enter(&mut self, cx: &mut Context<D>) {
        self.stopping = Timer::OFF;
        cx.agenda.add(Job::Emcy);
    }

    #[inline]
    fn run_timers(&mut self, cx: &mut Context<D>) -> Option<Action> {
        if cx.clock.expired(&mut self.inhibit) {
            cx.agenda.add(Job::Emcy);
        }
        None
    }

    #[inline(never)]
    fn send(&mut self, cx: &mut Context<D>, _: Job, outlet: &mut Outlet<'_>) -> Turn {
        let is_stopping =
            may_stop::<D>() && !cx.clock.has_passed(&self.stopping) && self.stopping.is_running();
        if !self.route.is_on() {
            (self.reported, self.unreported) = (self.active, 0);
        }
        // Ends go before beginnings: a consumer may take an error reset to end all that it knows of.
        let ended = self.reported & !self.active;
        let waiting = if ended != 0 { ended } else { self.unreported };
        if waiting == 0 || self.inhibit.is_running() || !(cx.communicates() || is_stopping) {
            self.stopping = Timer::OFF;
            return Turn::Finished;
        }
        let place = waiting.trailing_zeros();
        let report = if ended != 0 {
            Report::RESET
        } else {
            self.error(place as usize)
        };
        if !outlet.takes_word(self.route, report.with(self.register).0, 8) {
            self.stopping = Timer::OFF;
            return Turn::Refused;
        }
        self.reported ^= 1 << place;
        self.unreported &= !(1 << place);
        cx.clock.start_100us(&mut self.inhibit, self.inhibit_100us);
        Turn::Served
    }

    #[inline]
    fn withdraws(&mut self, cx: &Context<D>, frame: &Frame, _: Option<&Frame>) -> bool {
        let is_withdrawn = self.route.carries(frame) && !cx.communicates();
        if is_withdrawn {
            self.take_back(Report(frame.word()).emcy().code);
        }
        is_withdrawn
    }
}

/// Pushes onto 1003h; the oldest falls off the end.
#[inline(always)]
fn record(dictionary: &mut impl Dictionary, error: Emcy) {
    let [low, high, _, first, second, ..] = error.encode();
    let mut newer = u32::from_le_bytes([low, high, first, second]);
    let known = dictionary.setting(0x1003, 0).min(253) as u8;
    let mut count = 0;
    while count <= known
        && let Some(older) = dictionary.parameter(0x1003, count + 1)
    {
        count += 1;
        dictionary.maintain(0x1003, count, newer);
        newer = older;
    }
    dictionary.maintain(0x1003, 0, count.into());
}
