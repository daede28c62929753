//! The controlword and the statusword.

use core::fmt;

use canopen_od::Scalar;

use crate::{Command, State};

bitflags::bitflags! {
    /// 6040h. Displays as `enable operation, halt`.
    #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default, Scalar)]
    #[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
    #[od(bitflags = u16)]
    pub struct Controlword: u16 {
        /// Profile position: the target is taken as this rises.
        const NEW_SET_POINT = 1 << 4;
        /// Profile position: the target replaces the running move.
        const CHANGE_IMMEDIATELY = 1 << 5;
        /// Profile position: the target is a distance.
        const RELATIVE = 1 << 6;
        /// Homing: starts as this rises, and is interrupted as it falls.
        const START_HOMING = 1 << 4;
        /// Velocity mode: the three bits that let the ramp follow the target.
        const RUN_RAMP = 0b111 << 4;
        /// Stops the axis, which stays enabled.
        const HALT = 1 << 8;
        const _ = !0;
    }

    /// 6041h. Displays as `operation enabled, target reached`.
    #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default, Scalar)]
    #[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
    #[od(bitflags = u16)]
    pub struct Statusword: u16 {
        /// The power stage has its supply.
        const VOLTAGE_ENABLED = 1 << 4;
        /// Something is amiss that is no fault.
        const WARNING = 1 << 7;
        /// The controlword is obeyed.
        const REMOTE = 1 << 9;
        /// The set-point is reached; under halt, the axis stands.
        const TARGET_REACHED = 1 << 10;
        /// A limit keeps the axis from its set-point.
        const INTERNAL_LIMIT = 1 << 11;
        /// Profile position: the target was taken.
        const SET_POINT_ACKNOWLEDGE = 1 << 12;
        /// Profile velocity: the axis stands.
        const SPEED_ZERO = 1 << 12;
        /// Homing: the home position was found.
        const HOMING_ATTAINED = 1 << 12;
        /// Cyclic modes: the set-points are followed.
        const FOLLOWS_COMMAND = 1 << 12;
        /// Position modes: the axis lags too far behind.
        const FOLLOWING_ERROR = 1 << 13;
        /// Homing: the search failed.
        const HOMING_ERROR = 1 << 13;
        const _ = !0;
    }
}

impl Controlword {
    pub(crate) const ENABLED: Self = Self::new(Command::EnableOperation);
    pub(crate) const HALTED: Self = Self::ENABLED.union(Self::HALT);

    /// The word for a command, with no other bit.
    pub const fn new(command: Command) -> Self {
        Self::from_bits_retain(match command {
            Command::Shutdown => 0x06,
            Command::SwitchOn => 0x07,
            Command::EnableOperation => 0x0F,
            Command::DisableVoltage => 0x00,
            Command::QuickStop => 0x02,
            Command::FaultReset => 0x80,
        })
    }

    /// The command. While bit 7 is set, that is a fault reset.
    pub const fn command(self) -> Command {
        match self.bits() & 0x80 {
            0 => self.power_command(),
            _ => Command::FaultReset,
        }
    }

    /// The command in bits 0 to 3.
    pub(crate) const fn power_command(self) -> Command {
        match self.bits() & 0x0F {
            0x0F => Command::EnableOperation,
            0x07 => Command::SwitchOn,
            0x06 | 0x0E => Command::Shutdown,
            0x02 | 0x03 | 0x0A | 0x0B => Command::QuickStop,
            _ => Command::DisableVoltage,
        }
    }
}

impl Statusword {
    /// The word for a state, with no other bit.
    pub const fn new(state: State) -> Self {
        Self::from_bits_retain(match state {
            State::NotReadyToSwitchOn => 0x00,
            State::SwitchOnDisabled => 0x40,
            State::ReadyToSwitchOn => 0x21,
            State::SwitchedOn => 0x23,
            State::OperationEnabled => 0x27,
            State::QuickStopActive => 0x07,
            State::FaultReactionActive => 0x0F,
            State::Fault => 0x08,
        })
    }

    /// The state, unless the bits are those of none.
    pub const fn state(self) -> Option<State> {
        Some(match self.bits() & 0x6F {
            0x00 | 0x20 => State::NotReadyToSwitchOn,
            0x40 | 0x60 => State::SwitchOnDisabled,
            0x21 => State::ReadyToSwitchOn,
            0x23 => State::SwitchedOn,
            0x27 => State::OperationEnabled,
            0x07 => State::QuickStopActive,
            0x0F | 0x2F => State::FaultReactionActive,
            0x08 | 0x28 => State::Fault,
            _ => return None,
        })
    }

    /// Whether the state is Operation enabled.
    pub const fn is_enabled(self) -> bool {
        matches!(self.state(), Some(State::OperationEnabled))
    }

    pub(crate) fn is_faulty(self) -> bool {
        self.state().is_some_and(State::is_faulty)
    }
}

/// Lists the set bits of `shown`. Those whose meaning depends on the mode or maker go by number.
fn list(f: &mut fmt::Formatter<'_>, shown: u16, names: &[(u16, &str)]) -> fmt::Result {
    for bit in (0..16).filter(|bit| shown >> bit & 1 == 1) {
        match names.iter().find(|(named, _)| *named == bit) {
            Some((_, name)) => write!(f, ", {name}")?,
            None => write!(f, ", bit {bit}")?,
        }
    }
    Ok(())
}

impl fmt::Display for Controlword {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.command())?;
        let names = [(4, "new set-point or start"), (8, "halt")];
        list(f, self.bits() & !0x8F, &names)
    }
}

impl fmt::Display for Statusword {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.state() {
            Some(state) => write!(f, "{state}")?,
            None => write!(f, "unknown state {:02X}h", self.bits() & 0x6F)?,
        }
        let names = [
            (7, "warning"),
            (10, "target reached"),
            (11, "internal limit"),
        ];
        // Voltage and remote are nearly always set.
        list(f, self.bits() & !0x027F, &names)
    }
}

#[cfg(feature = "defmt")]
impl defmt::Format for Controlword {
    fn format(&self, f: defmt::Formatter<'_>) {
        defmt::write!(f, "Controlword({=u16:#06x})", self.bits());
    }
}

#[cfg(feature = "defmt")]
impl defmt::Format for Statusword {
    fn format(&self, f: defmt::Formatter<'_>) {
        defmt::write!(f, "Statusword({=u16:#06x})", self.bits());
    }
}
