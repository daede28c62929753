//! One axis's state machine, with its option codes.

use core::mem::{replace, take};

use canopen_od::{Key, Scalar, access::ReadOnly};
use canopen_proto::emcy::ErrorCode;
use canopen_stack::{
    Instant,
    device::{Device, storage::Storage},
};

use super::{Demand, Feedback, Motor, objects::Objects, operation::Operation};
use crate::{
    AxisObjects as Od, Command, Controlword, Mode, Modes, State, Statusword,
    dictionary::IMPLEMENTED,
};

/// The position demand and the position in increments, for a dictionary that has them.
const OTHER_POSITIONS: [Key<i32, ReadOnly>; 2] = [Key::new(0x6062, 0), Key::new(0x6063, 0)];

#[derive(Debug, Clone, Copy)]
pub(super) struct Control {
    state: State,
    mode: Mode,
    operation: Operation,
    /// The controlword of the previous update, for its edges.
    word: Controlword,
    demand: Demand,
    fault: Option<ErrorCode>,
    has_lost_manager: bool,
}

impl Control {
    pub const NEW: Self = Self {
        state: State::NotReadyToSwitchOn,
        mode: Mode::NONE,
        operation: Operation::NEW,
        word: Controlword::empty(),
        demand: Demand::Off,
        fault: None,
        has_lost_manager: false,
    };

    pub const fn state(&self) -> State {
        self.state
    }

    pub const fn fault(&self) -> Option<ErrorCode> {
        self.fault
    }

    pub const fn reset(&mut self) {
        *self = Self {
            demand: self.demand,
            ..Self::NEW
        };
    }

    pub fn lose_manager(&mut self, only_if_cyclic: bool) {
        self.has_lost_manager |=
            self.state == State::OperationEnabled && (self.mode.is_cyclic() || !only_if_cyclic);
    }

    pub fn update<D: Device, S: Storage>(
        &mut self,
        now: Instant,
        objects: &mut Objects<'_, D, S>,
        motor: &mut impl Motor,
    ) {
        let lost = take(&mut self.has_lost_manager).then(|| abort_connection(objects));
        let word = Controlword::from_bits_retain(objects.get(Od::CONTROLWORD) as u16);
        let risen = word - replace(&mut self.word, word);
        let resets = self.state == State::Fault && risen.command() == Command::FaultReset;
        if resets {
            motor.reset_fault();
        }
        let mut feedback = motor.feedback(now);
        let was_enabled = self.state == State::OperationEnabled;
        match feedback.fault.or(lost.flatten()) {
            Some(code) if !self.state.is_faulty() => {
                (self.state, self.fault) = (State::FaultReactionActive, Some(code));
            }
            None if resets => {
                self.state = State::SwitchOnDisabled;
                if let Some(code) = self.fault.take() {
                    objects.node.clear_error(code);
                }
            }
            _ => {}
        }
        self.follow_mode(objects);
        let stop = self.change_state(objects, &feedback);
        let demand = match stop {
            Some(demand) => {
                self.operation.abandon();
                demand
            }
            None => {
                // A start bit that comes with the enabling is left over, and starts nothing.
                let starts = was_enabled && risen.contains(Controlword::NEW_SET_POINT);
                (self.operation).demand(self.mode, word, starts, objects, &feedback)
            }
        };
        if replace(&mut self.demand, demand) != demand {
            motor.apply(demand);
            feedback = motor.feedback(now);
        }
        let bits = (self.operation).status(now, (self.mode, word), demand, objects, &feedback);
        self.publish(objects, bits, &feedback);
    }

    /// A mode that the drive lacks is not taken, which 6061h shows.
    fn follow_mode<D: Device, S: Storage>(&mut self, objects: &Objects<'_, D, S>) {
        let wanted = Mode::new(objects.get(Od::MODE) as i8);
        let is_supported = || {
            let listed = Modes::from_raw(objects.get(Od::SUPPORTED_MODES) as u64);
            IMPLEMENTED.contains(wanted) && listed.unwrap_or_default().allows(wanted)
        };
        if wanted != self.mode && (wanted == Mode::NONE || is_supported()) {
            self.mode = wanted;
            self.operation.abandon();
        }
    }

    /// Makes the transition that is due, and returns the demand unless that is the mode's to give.
    fn change_state<D: Device, S: Storage>(
        &mut self,
        objects: &Objects<'_, D, S>,
        feedback: &Feedback,
    ) -> Option<Demand> {
        let option = |key: Key<i16>, default| objects.find(key).unwrap_or(default);
        let has_torque = self.demand != Demand::Off;
        let ramp = |code| (code != 0 && has_torque).then(|| stop(objects, code));
        let while_moving = |code| ramp(code).filter(|_| feedback.is_moving);
        // Bit 7 keeps the axis from going up, but never from stopping.
        let command = match self.state {
            State::OperationEnabled | State::QuickStopActive => self.word.power_command(),
            State::Fault => return Some(Demand::Off),
            _ => self.word.command(),
        };
        let (next, demand) = match (self.state, self.state.after(command)) {
            (State::NotReadyToSwitchOn, _) if !feedback.is_starting => {
                (State::SwitchOnDisabled, None)
            }
            (State::FaultReactionActive, _) => {
                match while_moving(option(Od::FAULT_REACTION_OPTION, 2)) {
                    None => (State::Fault, None),
                    stop => (self.state, stop),
                }
            }
            (State::OperationEnabled, next @ (State::ReadyToSwitchOn | State::SwitchedOn)) => {
                match while_moving(match next {
                    State::SwitchedOn => option(Od::DISABLE_OPERATION_OPTION, 1),
                    _ => option(Od::SHUTDOWN_OPTION, 0),
                }) {
                    None => (next, None),
                    stop => (self.state, stop),
                }
            }
            (_, State::SwitchOnDisabled) => (State::SwitchOnDisabled, None),
            (State::QuickStopActive, next) | (_, next @ State::QuickStopActive) => {
                let code = option(Od::QUICK_STOP_OPTION, 2);
                let may_leave = self.word.command() == Command::EnableOperation;
                match code {
                    5..=8 if next == State::OperationEnabled && may_leave => (next, None),
                    5..=8 => (State::QuickStopActive, ramp(code - 4)),
                    _ => match while_moving(code) {
                        None => (State::SwitchOnDisabled, None),
                        stop => (State::QuickStopActive, stop),
                    },
                }
            }
            (_, next) => (next, None),
        };
        self.state = next;
        demand.or((next != State::OperationEnabled).then_some(Demand::Off))
    }

    fn publish<D: Device, S: Storage>(
        &self,
        objects: &mut Objects<'_, D, S>,
        bits: Statusword,
        feedback: &Feedback,
    ) {
        let mut status = Statusword::new(self.state) | Statusword::REMOTE | bits;
        status.set(Statusword::VOLTAGE_ENABLED, !feedback.is_starting);
        objects.put(Od::STATUSWORD, status.bits());
        objects.put(Od::ERROR_CODE, self.fault.map_or(0, ErrorCode::raw));
        objects.put(Od::MODE_DISPLAY, self.mode.get());
        objects.put(Od::POSITION, feedback.position);
        for key in OTHER_POSITIONS {
            objects.put(key, feedback.position);
        }
        objects.put(Od::VELOCITY, feedback.velocity);
        objects.put(Od::RPM, feedback.rpm);
        objects.put(Od::TORQUE, feedback.torque);
    }
}

/// The ramp of an option code. A maker's own code gets that of a quick stop.
pub(super) fn stop<D: Device, S: Storage>(objects: &Objects<'_, D, S>, code: i64) -> Demand {
    let deceleration = match code {
        1 => objects.get(Od::PROFILE_DECELERATION),
        3 | 4 => 0,
        _ => objects.get(Od::QUICK_STOP_DECELERATION),
    } as u32;
    Demand::Stop { deceleration }
}

/// Does what 6007h says. A command goes into the controlword, or the old one would undo it.
fn abort_connection<D: Device, S: Storage>(objects: &mut Objects<'_, D, S>) -> Option<ErrorCode> {
    let command = match objects.find(Od::ABORT_CONNECTION_OPTION) {
        Some(0) => return None,
        Some(2) => Command::DisableVoltage,
        Some(3) => Command::QuickStop,
        _ => return Some(ErrorCode::COMMUNICATION),
    };
    objects.put(Od::CONTROLWORD, Controlword::new(command).bits());
    None
}
