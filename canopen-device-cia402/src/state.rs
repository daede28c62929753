//! The power state machine.

use core::fmt;

/// The state of an axis.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum State {
    /// The drive is starting.
    NotReadyToSwitchOn,
    /// Only Shutdown leads on from here.
    SwitchOnDisabled,
    /// The power stage may be switched on.
    ReadyToSwitchOn,
    /// The power stage is on, and the motor has no torque.
    SwitchedOn,
    /// The axis follows its set-points.
    OperationEnabled,
    /// The axis is stopping, or is held after that.
    QuickStopActive,
    /// The axis is stopping because of a fault.
    FaultReactionActive,
    /// The drive waits for a fault reset.
    Fault,
}

/// What bits 0 to 3 of a controlword ask for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Command {
    /// Transitions 2, 6 and 8.
    Shutdown,
    /// Transition 3, and as Disable operation, 5.
    #[doc(alias = "DisableOperation")]
    SwitchOn,
    /// Transitions 4, 3 with 4, and 16.
    EnableOperation,
    /// Transitions 7, 9, 10 and 12.
    DisableVoltage,
    /// Transitions 7, 10 and 11.
    QuickStop,
    /// Transition 15, as bit 7 rises.
    FaultReset,
}

impl State {
    /// The state that a command leads to, which is this one if it does not apply. A drive may put a
    /// stopping ramp first, and allows transitions 15 and 16 only on conditions.
    #[must_use]
    pub const fn after(self, command: Command) -> Self {
        use {Command::*, State::*};
        match (self, command) {
            (Fault, FaultReset) => SwitchOnDisabled,
            (NotReadyToSwitchOn | FaultReactionActive | Fault, _) => self,
            (SwitchOnDisabled | SwitchedOn | OperationEnabled, Shutdown) => ReadyToSwitchOn,
            (ReadyToSwitchOn | OperationEnabled, SwitchOn) => SwitchedOn,
            (ReadyToSwitchOn | SwitchedOn | QuickStopActive, EnableOperation) => OperationEnabled,
            (OperationEnabled, QuickStop) => QuickStopActive,
            (ReadyToSwitchOn | SwitchedOn, QuickStop) | (_, DisableVoltage) => SwitchOnDisabled,
            _ => self,
        }
    }

    /// The next command on the way to Operation enabled, from the three states that lead there.
    pub(crate) const fn step_up(self) -> Option<Command> {
        match self {
            Self::SwitchOnDisabled => Some(Command::Shutdown),
            Self::ReadyToSwitchOn => Some(Command::SwitchOn),
            Self::SwitchedOn => Some(Command::EnableOperation),
            _ => None,
        }
    }

    /// Whether this is Fault or Fault reaction active.
    pub const fn is_faulty(self) -> bool {
        matches!(self, Self::Fault | Self::FaultReactionActive)
    }
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::NotReadyToSwitchOn => "not ready to switch on",
            Self::SwitchOnDisabled => "switch on disabled",
            Self::ReadyToSwitchOn => "ready to switch on",
            Self::SwitchedOn => "switched on",
            Self::OperationEnabled => "operation enabled",
            Self::QuickStopActive => "quick stop active",
            Self::FaultReactionActive => "fault reaction active",
            Self::Fault => "fault",
        })
    }
}

impl fmt::Display for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Shutdown => "shutdown",
            Self::SwitchOn => "switch on or disable operation",
            Self::EnableOperation => "enable operation",
            Self::DisableVoltage => "disable voltage",
            Self::QuickStop => "quick stop",
            Self::FaultReset => "fault reset",
        })
    }
}
