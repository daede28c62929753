//! Errors: the EMCY producer (1014h, 1015h), the error register (1001h) and the history (1003h).

use canopen_proto::emcy::{Emcy, ErrorCode, ErrorRegister};

use super::{
    Device, Node, ServiceError,
    agenda::{Timer, work},
    filter::Route,
    memory::Zeroed,
    parameters::Parameters,
    storage::Storage,
};
use crate::Instant;

/// The error state of the CAN controller.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum ControllerState {
    /// Error active: all is well.
    Active,
    /// An error counter has reached the warning level.
    Warning,
    /// Error passive.
    Passive,
    /// Bus-off.
    BusOff,
}

/// The errors that the stack finds itself, in the order of `FAULT_CODES`.
#[derive(Clone, Copy)]
pub(super) enum Fault {
    BusOff,
    Overrun,
    Passive,
    ErrorControl,
    PdoLength,
    RpdoTimeout,
    SyncLength,
    SyncTimeout,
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
const REGISTER_SHIFT: u32 = 16;

/// An error keeps its place until its end has been reported, so there is no queue to overflow.
/// The three sets have a bit for each place.
#[repr(C)]
pub(super) struct Errors {
    active: u32,
    unreported: u32,
    /// The errors that the bus knows of.
    reported: u32,
    register: u8,
    /// Lets the error that stopped the node be reported all the same.
    last_word: bool,
    inhibit: Timer,
    /// The EMCY payloads of the application's errors.
    payloads: [u64; 8],
}

impl Zeroed for Errors {
    const ZERO: Self = Self {
        active: 0,
        unreported: 0,
        reported: 0,
        register: 0,
        last_word: false,
        inhibit: Timer::OFF,
        payloads: [0; 8],
    };
}

impl Errors {
    fn payload(&self, place: usize) -> u64 {
        const REGISTER: u32 = (ErrorCode::COMMUNICATION.register().bits() as u32) << REGISTER_SHIFT;
        match FAULT_CODES.get(place) {
            Some(code) => (u32::from(code.raw()) | REGISTER).into(),
            None => self.payloads.get(place % 8).copied().unwrap_or(0),
        }
    }

    /// The place that an error of the application has, or else a free one.
    fn place_of(&self, code: ErrorCode) -> Option<usize> {
        let taken: u32 = self.active | self.unreported | self.reported;
        let mut free: Option<usize> = None;
        for place in APPLICATION.rev() {
            if taken >> place & 1 == 0 {
                free = Some(place);
            } else if self.payload(place) as u16 == code.raw() {
                return Some(place);
            }
        }
        free
    }
}

impl<D: Device, S: Storage> Node<D, S> {
    /// Reports an error: sets 1001h, adds to 1003h and sends an EMCY. Raising one that is active
    /// does nothing, so call this for as long as it lasts; a reset forgets it.
    #[inline]
    pub fn raise_error(&mut self, code: ErrorCode) -> Result<(), ServiceError> {
        self.raise_emcy(Emcy::new(code, ErrorRegister::empty(), [0; 5]))
    }

    /// As [`raise_error`](Self::raise_error), with further bits for 1001h and the manufacturer's
    /// bytes, of which 1003h keeps the first two.
    #[inline]
    pub fn raise_emcy(&mut self, mut emcy: Emcy) -> Result<(), ServiceError> {
        let errors: &mut Errors = self.errors.first_mut().ok_or(ServiceError::Disabled)?;
        if emcy.code.is_reset() {
            return Ok(());
        }
        let place: usize = errors
            .place_of(emcy.code)
            .ok_or(ServiceError::TooManyErrors)?;
        if let Some(payload) = errors
            .payloads
            .get_mut(place % 8)
            .filter(|_| errors.active >> place & 1 == 0)
        {
            emcy.register |= emcy.code.register();
            *payload = u64::from_le_bytes(emcy.encode());
            self.set_error(place, true);
        }
        Ok(())
    }

    /// Ends an error that the application raised, if it is active, and sends an error reset.
    pub fn clear_error(&mut self, code: ErrorCode) {
        if let Some(place) = self.errors.first().and_then(|errors| errors.place_of(code)) {
            self.set_error(place, false);
        }
    }

    /// Tells the node its controller's state, for EMCY 8120h and 8140h, 1029h and the error LED.
    pub fn set_controller_state(&mut self, now: Instant, state: ControllerState) {
        match (core::mem::replace(&mut self.controller, state), state) {
            (ControllerState::BusOff, ControllerState::BusOff) => return,
            (_, ControllerState::BusOff) => return self.apply_error_behaviour(now, 1),
            (ControllerState::BusOff, _) => self.report_past(Fault::BusOff),
            _ => {}
        }
        self.set_fault(Fault::Passive, state == ControllerState::Passive);
    }

    /// Tells the node that its controller has lost frames: EMCY 8110h, then an error reset.
    pub fn report_overrun(&mut self) {
        self.report_past(Fault::Overrun);
    }

    fn report_past(&mut self, fault: Fault) {
        self.set_fault(fault, true);
        self.set_fault(fault, false);
    }

    #[inline(always)]
    pub(super) fn has_fault(&self, fault: Fault) -> bool {
        self.faults >> fault as u8 & 1 != 0
    }

    #[inline]
    pub(super) fn set_fault(&mut self, fault: Fault, present: bool) {
        if self.has_fault(fault) != present {
            self.faults ^= 1 << fault as u8;
            self.set_error(fault as usize, present);
        }
    }

    #[inline(never)]
    fn set_error(&mut self, place: usize, present: bool) {
        let bit: u32 = 1 << (place % 32);
        let Some(errors) = self
            .errors
            .first_mut()
            .filter(|errors| (errors.active & bit != 0) != present)
        else {
            return;
        };
        errors.active ^= bit;
        if present {
            // An error that returns before its end was reported has, for the bus, never ended.
            errors.unreported |= bit & !errors.reported;
            let payload: u64 = errors.payload(place);
            record(
                &mut self.dictionary,
                u32::from(payload as u16) | (payload >> 8) as u32 & 0xFFFF_0000,
            );
        }
        self.publish_errors();
    }

    fn publish_errors(&mut self) {
        let Some(errors) = self.errors.first_mut() else {
            return;
        };
        let active = (0..APPLICATION.end).filter(|place| errors.active >> place & 1 != 0);
        errors.register = active.fold(0, |register, place| {
            register | (errors.payload(place) >> REGISTER_SHIFT) as u8
        });
        self.dictionary.maintain(0x1001, 0, errors.register.into());
        self.note_changes();
        self.agenda.add(work::EMCY);
    }

    pub(super) fn forget_errors(&mut self) {
        self.faults = 0;
        if let Some(errors) = self.errors.first_mut() {
            (
                errors.active,
                errors.unreported,
                errors.reported,
                errors.inhibit,
            ) = (0, 0, 0, Timer::OFF);
            self.dictionary.maintain(0x1003, 0, 0);
            self.publish_errors();
        }
    }

    /// After a change of state: reports that waited in Stopped may go.
    pub(super) fn resume_emcy(&mut self, even_if_stopped: bool) {
        if let Some(errors) = self.errors.first_mut() {
            errors.last_word = even_if_stopped;
            self.agenda.add(work::EMCY);
        }
    }

    pub(super) fn run_emcy_timer(&mut self) {
        if let Some(errors) = self.errors.first_mut()
            && self.agenda.expired(&mut errors.inhibit)
        {
            self.agenda.add(work::EMCY);
        }
    }

    /// Ends go before beginnings: a consumer may take an error reset to end all that it knows of.
    pub(super) fn next_emcy(&mut self) -> Option<()> {
        let communicates: bool = self.communicates();
        let errors: &mut Errors = self.errors.first_mut()?;
        if errors.inhibit.is_running() || !(communicates || errors.last_word) {
            return None;
        }
        let (ended, mut payload) = (errors.reported & !errors.active, 0);
        if ended != 0 {
            errors.reported ^= ended & ended.wrapping_neg();
        } else if errors.unreported != 0 {
            let place: u32 = errors.unreported.trailing_zeros();
            errors.unreported ^= 1 << place;
            errors.reported |= 1 << place;
            payload = errors.payload(place as usize);
        } else {
            errors.last_word = false;
            return None;
        }
        self.agenda.add(work::EMCY);
        let route = Route::new(self.dictionary.cob_id(0x1014, 0));
        if route.is_on() {
            self.agenda.start_100us(
                &mut errors.inhibit,
                self.dictionary.short_setting(0x1015, 0),
            );
        }
        payload |= u64::from(errors.register) << REGISTER_SHIFT;
        self.emit(route, 8, payload)
    }
}

/// Pushes onto 1003h; the oldest falls off the end.
fn record(dictionary: &mut impl Device, mut newer: u32) {
    let known: u8 = dictionary.setting(0x1003, 0).min(253) as u8;
    let mut count: u8 = 0;
    while count <= known
        && let Some(older) = dictionary.parameter(0x1003, count + 1)
    {
        count += 1;
        dictionary.maintain(0x1003, count, newer);
        newer = older;
    }
    dictionary.maintain(0x1003, 0, count.into());
}
