//! A manager's side of the cyclic modes, without I/O.

use crate::{Command, Controlword, Mode, Statusword};

/// A mode in which the manager sends a set-point each cycle.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum CyclicMode {
    /// The set-point is 607Ah.
    Position,
    /// The set-point is 60FFh.
    Velocity,
    /// The set-point is 6071h.
    Torque,
}

impl From<CyclicMode> for Mode {
    fn from(mode: CyclicMode) -> Self {
        match mode {
            CyclicMode::Position => Self::CYCLIC_POSITION,
            CyclicMode::Velocity => Self::CYCLIC_VELOCITY,
            CyclicMode::Torque => Self::CYCLIC_TORQUE,
        }
    }
}

/// What an axis has sent in the latest cycle.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Sample {
    /// 6041h.
    pub statusword: Statusword,
    /// 6061h.
    pub mode: Mode,
    /// 6064h.
    pub position: i32,
}

impl Sample {
    /// The values of one cycle.
    pub const fn new(statusword: Statusword, mode: Mode, position: i32) -> Self {
        Self {
            statusword,
            mode,
            position,
        }
    }
}

/// Why an axis has dropped out of its [`Cycle`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum CycleError {
    /// It has a fault, was stopped or disabled, or has rebooted.
    #[error("the axis is not enabled: {0}")]
    State(Statusword),
    /// It is enabled in another mode.
    #[error("the axis is enabled in another mode: {0}")]
    Mode(Mode),
    /// Its samples have ended.
    #[error("the axis sends no position")]
    Silent,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// No sample has come.
    Waiting,
    Enabling,
    Following {
        origin: i32,
    },
    Stopped,
    Failed(CycleError),
}

/// Enables an axis by PDO alone, and then passes set-points on.
///
/// Until the axis is enabled, its set-point is its actual position, or no velocity or torque. Once it
/// has dropped out it is told to quick-stop, and only a new `Cycle` enables it again.
#[derive(Debug, Clone)]
pub struct Cycle {
    mode: CyclicMode,
    phase: Phase,
    word: Controlword,
    set_point: i32,
}

impl Cycle {
    /// A cycle that is yet to see its axis.
    pub const fn new(mode: CyclicMode) -> Self {
        Self {
            mode,
            phase: Phase::Waiting,
            word: Controlword::empty(),
            set_point: 0,
        }
    }

    /// Takes a cycle's sample, or `None` if there is no recent one, and returns whether the axis
    /// follows. Only then is `set_point` asked, and given the position at which it was enabled.
    /// Send the [`outputs`](Self::outputs) afterwards, also after an error.
    pub fn step(
        &mut self,
        sample: Option<Sample>,
        set_point: impl FnOnce(i32) -> i32,
    ) -> Result<bool, CycleError> {
        if matches!(self.phase, Phase::Stopped | Phase::Failed(_)) {
            return self.outcome();
        }
        match sample.map(|sample| self.follow(sample)) {
            None if self.phase == Phase::Waiting => {}
            None => self.end(Phase::Failed(CycleError::Silent)),
            Some(Err(error)) => self.end(Phase::Failed(error)),
            Some(Ok(())) => {}
        }
        if let Phase::Following { origin } = self.phase {
            (self.word, self.set_point) = (Controlword::ENABLED, set_point(origin));
        }
        self.outcome()
    }

    /// The controlword and the set-point to send, with the mode. There are none before the first sample.
    pub fn outputs(&self) -> Option<(Controlword, i32)> {
        (!self.word.is_empty()).then_some((self.word, self.set_point))
    }

    /// Ends the cycle with a quick stop.
    pub fn stop(&mut self) {
        if !matches!(self.phase, Phase::Failed(_)) {
            self.end(Phase::Stopped);
        }
    }

    /// Whether it was ended by [`stop`](Self::stop).
    pub fn is_stopped(&self) -> bool {
        self.phase == Phase::Stopped
    }

    fn outcome(&self) -> Result<bool, CycleError> {
        match self.phase {
            Phase::Failed(error) => Err(error),
            phase => Ok(matches!(phase, Phase::Following { .. })),
        }
    }

    /// An axis that was never told anything is left alone.
    fn end(&mut self, phase: Phase) {
        self.phase = phase;
        if !self.word.is_empty() {
            self.word = Controlword::new(Command::QuickStop);
        }
        if self.mode != CyclicMode::Position {
            self.set_point = 0;
        }
    }

    fn follow(&mut self, sample: Sample) -> Result<(), CycleError> {
        let (status, has_mode) = (sample.statusword, sample.mode == self.mode.into());
        let is_following = matches!(self.phase, Phase::Following { .. });
        if status.is_enabled() {
            if !has_mode {
                return Err(CycleError::Mode(sample.mode));
            }
            if !is_following {
                let origin = sample.position;
                self.phase = Phase::Following { origin };
            }
            return Ok(());
        }
        let command = match status.state() {
            Some(crate::State::NotReadyToSwitchOn) => Some(Command::Shutdown),
            state => state.and_then(crate::State::step_up),
        };
        let command = command.filter(|_| !is_following);
        let command = command.ok_or(CycleError::State(status))?;
        // The harmless set-point goes out once before any word that enables.
        let may_go_up = has_mode && self.phase == Phase::Enabling;
        self.word = Controlword::new(if may_go_up {
            command
        } else {
            Command::Shutdown
        });
        self.phase = Phase::Enabling;
        if self.mode == CyclicMode::Position {
            self.set_point = sample.position;
        }
        Ok(())
    }
}
