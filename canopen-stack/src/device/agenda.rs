//! Which services have a frame to send, and whose turn it is.

use super::{
    Device,
    memory::{Count, Counts},
};
use crate::schedule::Scope;

/// A kind of frame. Within a round, the first goes first.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Job {
    Safety,
    Lss,
    BootUp,
    Sync,
    Emcy,
    Time,
    Heartbeat,
    Guarding,
    SyncTpdo,
    EventTpdo,
    Sdo,
    Mpdo,
}

impl Job {
    #[inline(always)]
    const fn bit(self) -> u16 {
        1 << self as u16
    }

    /// A job that the device cannot have is left out, so that it takes no place in a jump table.
    #[inline(always)]
    const fn first_of<D: Device>(jobs: u16) -> Option<Self> {
        Some(match jobs.trailing_zeros() {
            0 if <<D::Memory as Counts>::Safety as Count>::MAY_HAVE => Self::Safety,
            1 => Self::Lss,
            2 => Self::BootUp,
            3 => Self::Sync,
            4 => Self::Emcy,
            5 => Self::Time,
            6 => Self::Heartbeat,
            7 => Self::Guarding,
            8 => Self::SyncTpdo,
            9 => Self::EventTpdo,
            10 => Self::Sdo,
            11 if <<D::Memory as Counts>::Mpdo as Count>::MAY_HAVE => Self::Mpdo,
            _ => return None,
        })
    }
}

/// What a received frame asks for, and the next could replace.
const REPLIES: u16 =
    Job::Lss.bit() | Job::BootUp.bit() | Job::Guarding.bit() | Job::SyncTpdo.bit() | Job::Sdo.bit();
/// What can fill a bus. The other jobs get a turn after each such frame, to keep their periods.
const BULK: u16 = Job::SyncTpdo.bit() | Job::EventTpdo.bit() | Job::Sdo.bit() | Job::Mpdo.bit();

/// How a job's turn has ended.
#[derive(Clone, Copy, PartialEq)]
#[cfg_attr(test, derive(Debug))]
pub(super) enum Turn {
    /// It has no more to send.
    Finished,
    /// It has more, for its next turn.
    Served,
    /// The driver is full in the middle of a turn, which has one frame for each PDO.
    Interrupted,
    /// The driver took nothing.
    Refused,
}

impl Turn {
    /// That of a job of one frame.
    #[inline(always)]
    pub fn of_one(is_taken: bool) -> Self {
        if is_taken {
            Self::Finished
        } else {
            Self::Refused
        }
    }
}

/// Goes round the jobs that wait: none has a second turn before each has had one.
pub(super) struct Agenda {
    /// A bit for each job.
    waiting: u16,
    /// Those that have had their turn in this round.
    served: u16,
    /// The job that the driver had no room for. It goes first.
    refused: u16,
    /// While LSS switches the bit rate, every job waits.
    pub is_silent: bool,
}

impl Agenda {
    pub const EMPTY: Self = Self {
        waiting: 0,
        served: 0,
        refused: 0,
        is_silent: false,
    };

    #[inline(always)]
    pub fn add(&mut self, job: Job) {
        self.waiting |= job.bit();
    }

    #[inline]
    pub fn remove(&mut self, job: Job) {
        self.waiting &= !job.bit();
    }

    /// A reset ends every job but LSS's, and begins a round so that the boot-up message goes first.
    #[inline]
    pub fn reset(&mut self) {
        self.waiting &= Job::Lss.bit();
        (self.served, self.refused) = (0, 0);
    }

    #[inline(always)]
    pub fn has_job(&self) -> bool {
        self.waiting != 0 && !self.is_silent
    }

    #[inline(always)]
    pub fn has(&self, job: Job) -> bool {
        self.waiting & job.bit() != 0
    }

    /// The job whose turn it is.
    #[inline(always)]
    pub fn next<D: Device>(&mut self, scope: Scope) -> Option<Job> {
        let mut ready = self.waiting;
        if ready == 0 || self.is_silent {
            return None;
        }
        if !ready.is_power_of_two() || scope == Scope::Replies {
            ready = self.contest(scope);
        }
        Job::first_of::<D>(ready)
    }

    /// The jobs that may go next while several wait.
    #[cold]
    fn contest(&mut self, scope: Scope) -> u16 {
        let ready = self.waiting;
        if scope == Scope::Replies && ready & REPLIES == 0 {
            return 0;
        }
        if ready & self.refused != 0 {
            return self.refused;
        }
        if ready & !self.served == 0 {
            self.served = 0;
        }
        ready & !self.served
    }

    #[inline(always)]
    pub fn end_turn(&mut self, job: Job, turn: Turn) {
        let job = job.bit();
        self.refused = 0;
        match turn {
            Turn::Finished if self.waiting == job => (self.waiting, self.served) = (0, 0),
            Turn::Refused => self.refused = job,
            _ => {
                if turn == Turn::Finished {
                    self.waiting &= !job;
                }
                if turn != Turn::Interrupted {
                    self.served |= job;
                }
                if BULK & job != 0 {
                    self.served &= BULK;
                }
            }
        }
    }
}
