//! One SRDO: a pair of frames, sent or checked in each cycle.

use core::mem::{replace, take};

use canopen_od::{Dictionary, Entry};
use canopen_proto::{
    Frame,
    srdo::{Srdo, SrdoNumber},
    value::low_bits,
};

use super::parameters::{self, Mapped};
use crate::device::{
    Event,
    agenda::{Job, Turn},
    clock::Timer,
    context::Context,
    event::News,
    memory::Zeroed,
    outlet::Outlet,
    parameters::Parameters,
    route::Route,
};

/// Why an SRDO is in the safe state.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum SrdoFault {
    /// 13FEh was not A5h as the node was started, or some SRDO's parameters or signature are wrong.
    Configuration,
    /// No whole pair came within the SCT.
    CycleTime,
    /// The inverted frame did not follow within the SRVT.
    ValidationTime,
    /// One frame of a pair came twice, or without the other.
    Order,
    /// A frame was shorter than the mapping.
    Length,
    /// The second frame was not the inverse of the first.
    NotInverted,
    /// A mapped object refused its value, or could not be read.
    Value,
    /// A global fail-safe command was received or sent.
    Gfc,
}

/// What an SRDO is doing. Trust received values only while it is [`Running`](Self::Running).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum SrdoState {
    /// It is absent or switched off, or the node is not Operational.
    Off,
    /// Its first pair is yet to come or leave.
    Starting,
    /// Pairs leave, or have come in time and intact.
    Running,
    /// It takes and sends no frames until the node has left Operational and is started again.
    Safe(SrdoFault),
}

pub(super) struct Channel {
    pub number: Option<SrdoNumber>,
    state: SrdoState,
    direction_code: u8,
    /// Outlasts the state, and a reset.
    unpolled_fault: Option<SrdoFault>,
    has_unpolled_pair: bool,
    /// A producer's next pair waits.
    is_due: bool,
    /// The plain frame has come or left, and the inverted one has not.
    is_in_pair: bool,
    /// While the node writes a received pair: how many values it has been given.
    written: Option<u8>,
    bits: u8,
    cycle_ms: u16,
    validation_ms: u16,
    /// Like `payloads`: plain, then inverted.
    pub routes: [Route; 2],
    payloads: [u64; 2],
    cycle: Timer,
    validation: Timer,
    mapped: [Mapped; Srdo::MAX_MAPPINGS],
}

impl Zeroed for Channel {
    const ZERO: Self = Self {
        number: None,
        state: SrdoState::Off,
        direction_code: 0,
        unpolled_fault: None,
        has_unpolled_pair: false,
        is_due: false,
        is_in_pair: false,
        written: None,
        bits: 0,
        cycle_ms: 0,
        validation_ms: 0,
        routes: [Route::OFF; 2],
        payloads: [0; 2],
        cycle: Timer::OFF,
        validation: Timer::OFF,
        mapped: [Mapped::NONE; Srdo::MAX_MAPPINGS],
    };
}

impl Channel {
    pub fn state(&self) -> SrdoState {
        self.state
    }

    pub fn consumes(&self) -> bool {
        self.direction_code == 2
    }

    fn runs(&self) -> bool {
        matches!(self.state, SrdoState::Starting | SrdoState::Running)
    }

    pub fn read_routes(&mut self, dictionary: &impl Dictionary) {
        if let Some(number) = self.number {
            self.direction_code = parameters::direction_code(dictionary, number) as u8;
            let index = number.communication_index();
            self.routes = [5, 6].map(|sub| Route::new(dictionary.cob_id(index, sub)));
        }
    }

    fn halt(&mut self, state: SrdoState) {
        (self.state, self.cycle, self.validation) = (state, Timer::OFF, Timer::OFF);
        (self.is_due, self.is_in_pair, self.has_unpolled_pair) = (false, false, false);
        self.written = None;
    }

    /// Enters the safe state. The first cause stays.
    pub fn trip<D>(&mut self, cx: &mut Context<D>, fault: SrdoFault) {
        if self.runs() {
            self.halt(SrdoState::Safe(fault));
            self.unpolled_fault.get_or_insert(fault);
            cx.news |= News::SAFETY;
        }
    }

    /// Begins afresh or ends, as the node enters or leaves Operational.
    pub fn restart(&mut self, cx: &mut Context<impl Dictionary>, is_valid: bool) {
        self.check_times(cx);
        self.halt(SrdoState::Off);
        self.read_routes(&cx.dictionary);
        let (Some(number), true) = (self.number, cx.is_operational() && self.direction_code != 0)
        else {
            return;
        };
        self.state = SrdoState::Starting;
        let Some((srdo, mapped)) = parameters::read(&cx.dictionary, number).filter(|_| is_valid)
        else {
            return self.trip(cx, SrdoFault::Configuration);
        };
        self.mapped = mapped;
        self.bits = self.offset_of(Srdo::MAX_MAPPINGS);
        self.cycle_ms = srdo.cycle().as_millis() as u16;
        self.validation_ms = srdo.validation().as_millis() as u16;
        if self.consumes() {
            cx.clock.start_millis(&mut self.cycle, self.cycle_ms);
        } else {
            // Nodes that are started together do not all send at once, but each within its first
            // cycle, as a consumer's SCT runs from the start.
            let delay = 5 * u16::from(cx.id.map_or(1, |id| id.get()));
            let cycle = self.cycle_ms.saturating_mul(10);
            (cx.clock).start_100us(
                &mut self.cycle,
                delay.checked_rem(cycle).unwrap_or(0).max(1),
            );
        }
    }

    /// The bits that precede a mapping entry in its own frame.
    fn offset_of(&self, entry: usize) -> u8 {
        let earlier = self.mapped.iter().take(entry).skip(entry % 2).step_by(2);
        earlier.fold(0, |sum, mapped| sum.wrapping_add(mapped.bits))
    }

    fn len(&self) -> usize {
        self.bits.div_ceil(8).into()
    }

    /// The node takes frames before it runs timers, so whatever ends a wait looks at them first.
    fn check_times<D>(&mut self, cx: &mut Context<D>) {
        if !self.consumes() {
            return;
        }
        if cx.clock.expired(&mut self.validation) {
            self.trip(cx, SrdoFault::ValidationTime);
        }
        if cx.clock.expired(&mut self.cycle) {
            self.trip(cx, SrdoFault::CycleTime);
        }
    }

    pub fn run_timers<D>(&mut self, cx: &mut Context<D>) {
        self.check_times(cx);
        if !self.consumes() && (cx.clock).repeats(&mut self.cycle, u32::from(self.cycle_ms) * 1000)
        {
            self.is_due = true;
            cx.agenda.add(Job::Safety);
        }
    }

    /// Returns whether the frame is this consumer's.
    pub fn receive<D>(&mut self, cx: &mut Context<D>, frame: &Frame) -> bool {
        let [is_plain, is_inverted] = self.routes.map(|route| route.carries(frame));
        if !(self.consumes() && (is_plain || is_inverted)) {
            return false;
        }
        self.check_times(cx);
        if self.runs()
            && let Err(fault) = self.take(cx, frame, is_plain)
        {
            self.trip(cx, fault);
        }
        true
    }

    fn take<D>(
        &mut self,
        cx: &mut Context<D>,
        frame: &Frame,
        is_plain: bool,
    ) -> Result<(), SrdoFault> {
        if frame.dlc() < self.len() {
            return Err(SrdoFault::Length);
        }
        let [plain, inverted] = &mut self.payloads;
        match (replace(&mut self.is_in_pair, is_plain), is_plain) {
            (false, true) => {
                *plain = frame.word();
                (cx.clock).start_millis(&mut self.validation, self.validation_ms);
            }
            (true, false) if low_bits(!(*plain ^ frame.word()), self.bits) != 0 => {
                return Err(SrdoFault::NotInverted);
            }
            (true, false) => {
                (*inverted, self.validation) = (frame.word(), Timer::OFF);
                cx.clock.start_millis(&mut self.cycle, self.cycle_ms);
                (self.state, self.written, self.has_unpolled_pair) =
                    (SrdoState::Running, Some(0), true);
                cx.news |= News::SAFETY;
            }
            // The node may have been started between the two frames of a pair.
            (false, false) if self.state == SrdoState::Starting => {}
            _ => return Err(SrdoFault::Order),
        }
        Ok(())
    }

    pub fn is_being_written(&self) -> bool {
        self.written.is_some()
    }

    pub fn take_value(&mut self, dictionary: &impl Dictionary) -> Option<(Entry, u64)> {
        let number = self.written.take()?;
        let mapped = (self.mapped.get(usize::from(number))).filter(|it| it.bits != 0)?;
        let entry = *dictionary.entries().get(usize::from(mapped.position))?;
        let payload = self.payloads.get(usize::from(number % 2))?;
        let raw = payload.wrapping_shr(self.offset_of(number.into()).into());
        self.written = Some(number + 1);
        Some((entry, low_bits(raw, mapped.bits)))
    }

    /// Both frames at one instant. The inverses are the application's: a consumer is to notice if
    /// they disagree.
    fn sample(&self, dictionary: &impl Dictionary) -> Option<[u64; 2]> {
        let padding = low_bits(!low_bits(!0, self.bits), 8 * self.len() as u8);
        let mut payloads = [0, padding];
        for (number, mapped) in self.mapped.iter().enumerate().filter(|it| it.1.bits != 0) {
            let entry = *dictionary.entries().get(usize::from(mapped.position))?;
            let raw = low_bits(dictionary.get(entry).ok()?, mapped.bits);
            *payloads.get_mut(number % 2)? |= raw.wrapping_shl(self.offset_of(number).into());
        }
        Some(payloads)
    }

    /// Offers a producer's next frame, if it has one.
    pub fn send(
        &mut self,
        cx: &mut Context<impl Dictionary>,
        outlet: &mut Outlet<'_>,
    ) -> Option<Turn> {
        let [plain, inverted] = self.routes;
        if self.is_in_pair && !self.consumes() {
            if !outlet.takes_word(inverted, self.payloads[1], self.len()) {
                return Some(Turn::Refused);
            }
            (self.is_in_pair, self.state) = (false, SrdoState::Running);
            return Some(Turn::Served);
        }
        if !self.is_due {
            return None;
        }
        let Some(payloads) = self.sample(&cx.dictionary) else {
            self.trip(cx, SrdoFault::Value);
            return None;
        };
        if !outlet.takes_word(plain, payloads[0], self.len()) {
            return Some(Turn::Refused);
        }
        (self.payloads, self.is_due, self.is_in_pair) = (payloads, false, true);
        Some(Turn::Interrupted)
    }

    pub fn withdraws(&self, frame: &Frame) -> bool {
        !self.consumes() && !self.runs() && self.routes.iter().any(|route| route.carries(frame))
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        let number = self.number?;
        match self.unpolled_fault.take() {
            Some(fault) => Some(Event::SafeState(number, fault)),
            None => take(&mut self.has_unpolled_pair).then_some(Event::SrdoReceived(number)),
        }
    }
}
