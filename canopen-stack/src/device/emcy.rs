//! Errors: the EMCY producer (1014h, 1015h), the error register (1001h) and the history (1003h).

use canopen_proto::{
    Address, CobId, Frame,
    emcy::{Emcy, ErrorCode, ErrorRegister},
};

use super::{
    Device, Node, ServiceError,
    agenda::{Timer, hundreds_of_micros, work},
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

/// The errors that the stack finds itself. Each is a bit of `Node::faults`.
#[derive(Clone, Copy)]
pub(super) enum Fault {
    ErrorControl = 1 << 0,
    PdoLength = 1 << 1,
    RpdoTimeout = 1 << 2,
    SyncLength = 1 << 3,
    SyncTimeout = 1 << 4,
    Passive = 1 << 5,
    Overrun = 1 << 6,
    BusOff = 1 << 7,
}

impl Fault {
    fn code(self) -> ErrorCode {
        match self {
            Self::ErrorControl => ErrorCode::HEARTBEAT,
            Self::PdoLength => ErrorCode::PDO_TOO_SHORT,
            Self::RpdoTimeout => ErrorCode::RPDO_TIMEOUT,
            Self::SyncLength => ErrorCode::SYNC_LENGTH,
            Self::SyncTimeout => ErrorCode::COMMUNICATION,
            Self::Passive => ErrorCode::ERROR_PASSIVE,
            Self::Overrun => ErrorCode::CAN_OVERRUN,
            Self::BusOff => ErrorCode::BUS_OFF_RECOVERED,
        }
    }
}

const APPLICATION_ERRORS: usize = 8;
const FAULTS: usize = 8;

/// An error keeps its place until its end has been reported, so there is no queue to overflow.
#[derive(Clone, Copy, Default)]
struct Error {
    /// Zero in a free place.
    code: u16,
    register: u8,
    data: [u8; 5],
    reported: bool,
    ended: bool,
}

pub(super) struct Errors {
    id: CobId,
    inhibit_100us: u16,
    /// Lets the error that stopped the node be reported all the same.
    last_word: bool,
    inhibit: Timer,
    /// Oldest first, free places last.
    list: [Error; APPLICATION_ERRORS + FAULTS],
}

impl Default for Errors {
    fn default() -> Self {
        Self {
            id: CobId::DISABLED,
            inhibit_100us: 0,
            last_word: false,
            inhibit: Timer::OFF,
            list: Default::default(),
        }
    }
}

impl Errors {
    fn register(&self) -> u8 {
        self.list.iter().fold(0, |register, error| {
            if error.ended {
                register
            } else {
                register | error.register
            }
        })
    }

    /// The oldest report that is due.
    fn take_report(&mut self) -> Option<Emcy> {
        let register = ErrorRegister::from_bits_retain(self.register());
        let position: usize = self
            .list
            .iter()
            .position(|error| error.code != 0 && (!error.reported || error.ended))?;
        let (error, later) = self.list.get_mut(position..)?.split_first_mut()?;
        if !core::mem::replace(&mut error.reported, true) {
            let register: ErrorRegister =
                register | ErrorRegister::from_bits_retain(error.register);
            return Some(Emcy::new(
                ErrorCode::from_raw(error.code),
                register,
                error.data,
            ));
        }
        *error = later
            .iter_mut()
            .rev()
            .fold(Error::default(), |moved, place| {
                core::mem::replace(place, moved)
            });
        Some(Emcy::new(ErrorCode::RESET, register, [0; 5]))
    }
}

impl<D: Device, S: Storage> Node<D, S> {
    /// Reports an error: sets 1001h, adds to 1003h and sends an EMCY. Raising one that is active
    /// does nothing, so call this for as long as it lasts; a reset forgets it.
    pub fn raise_error(&mut self, code: ErrorCode) -> Result<(), ServiceError> {
        self.raise_emcy(Emcy::new(code, ErrorRegister::empty(), [0; 5]))
    }

    /// As [`raise_error`](Self::raise_error), with further bits for 1001h and the manufacturer's
    /// bytes, of which 1003h keeps the first two.
    pub fn raise_emcy(&mut self, emcy: Emcy) -> Result<(), ServiceError> {
        self.add_error(emcy, APPLICATION_ERRORS)
    }

    /// Ends an error, if it is active, and sends an error reset.
    pub fn clear_error(&mut self, code: ErrorCode) {
        let Some(errors) = self.errors.first_mut() else {
            return;
        };
        if let Some(error) = errors
            .list
            .iter_mut()
            .find(|error| error.code == code.raw() && !error.ended)
            && error.code != 0
        {
            error.ended = true;
            self.publish_errors();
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
        self.faults & fault as u8 != 0
    }

    #[inline]
    pub(super) fn set_fault(&mut self, fault: Fault, present: bool) {
        if self.has_fault(fault) != present {
            self.faults ^= fault as u8;
            self.change_error(fault.code(), present);
        }
    }

    #[inline(never)]
    fn change_error(&mut self, code: ErrorCode, present: bool) {
        if present {
            // The list has a place for every fault; a device without EMCY has no list.
            let _ = self.add_error(Emcy::new(code, ErrorRegister::empty(), [0; 5]), usize::MAX);
        } else {
            self.clear_error(code);
        }
    }

    fn add_error(&mut self, emcy: Emcy, places: usize) -> Result<(), ServiceError> {
        let errors: &mut Errors = self.errors.first_mut().ok_or(ServiceError::Disabled)?;
        if emcy.code.is_reset() {
            return Ok(());
        }
        let code: u16 = emcy.code.raw();
        let (position, error) = (errors.list.iter_mut().enumerate())
            .find(|(_, error)| error.code == code || error.code == 0)
            .ok_or(ServiceError::TooManyErrors)?;
        match (error.code, error.ended) {
            (0, _) if position >= places => return Err(ServiceError::TooManyErrors),
            (0, _) | (_, true) => {}
            _ => return Ok(()),
        }
        // An error that returns before its end was reported has, for the bus, never ended.
        let register: u8 = (emcy.register | emcy.code.register()).bits();
        *error = Error {
            code,
            register,
            data: emcy.data,
            reported: error.reported,
            ended: false,
        };
        let [low, high, ..] = emcy.data;
        self.record(u32::from(code) | u32::from(u16::from_le_bytes([low, high])) << 16);
        self.publish_errors();
        Ok(())
    }

    /// Pushes onto 1003h; the oldest falls off the end.
    fn record(&mut self, mut newer: u32) {
        let known: u32 = self.setting(0x1003, 0);
        let mut count: u8 = 0;
        while u32::from(count) <= known
            && count < 254
            && let Some(older) = self.parameter(0x1003, count + 1)
        {
            count += 1;
            self.put(Address::new(0x1003, count), newer);
            newer = older;
        }
        self.put(Address::new(0x1003, 0), count.into());
    }

    fn publish_errors(&mut self) {
        let register: u8 = self.errors.first().map_or(0, Errors::register);
        self.put(Address::new(0x1001, 0), register.into());
        self.note_changes();
        self.agenda.add(work::EMCY);
    }

    pub(super) fn forget_errors(&mut self) {
        self.faults = 0;
        if let Some(errors) = self.errors.first_mut() {
            *errors = Errors::default();
            self.put(Address::new(0x1003, 0), 0);
            self.publish_errors();
        }
    }

    pub(super) fn configure_emcy(&mut self) {
        if self.errors.is_empty() {
            return;
        }
        let settings: (CobId, u16) = (self.cob_id(0x1014, 0), self.short_setting(0x1015, 0));
        if let Some(errors) = self.errors.first_mut() {
            (errors.id, errors.inhibit_100us) = settings;
        }
    }

    /// After a change of state: reports that waited in Stopped may go.
    pub(super) fn resume_emcy(&mut self) {
        if let Some(errors) = self.errors.first_mut() {
            errors.last_word = false;
            self.agenda.add(work::EMCY);
        }
    }

    pub(super) fn allow_last_emcy(&mut self) {
        if let Some(errors) = self.errors.first_mut() {
            errors.last_word = true;
        }
    }

    pub(super) fn run_emcy_timer(&mut self, now: Instant) {
        if let Some(errors) = self.errors.first_mut()
            && self.agenda.expired(&mut errors.inhibit, now)
        {
            self.agenda.add(work::EMCY);
        }
    }

    pub(super) fn next_emcy(&mut self, now: Instant) -> Option<Frame> {
        let communicates: bool = self.communicates();
        let errors: &mut Errors = self.errors.first_mut()?;
        if errors.inhibit.is_running() || !(communicates || errors.last_word) {
            return None;
        }
        let Some(emcy) = errors.take_report() else {
            errors.last_word = false;
            return None;
        };
        self.agenda.add(work::EMCY);
        errors.id.is_enabled().then(|| {
            errors.inhibit = self
                .agenda
                .start(now, hundreds_of_micros(errors.inhibit_100us));
            Frame::from_array(errors.id, emcy.encode())
        })
    }
}
