//! Which services have a frame to send, and whose turn it is.

bitflags::bitflags! {
    /// Kinds of frame. Within a round, the first goes first.
    #[derive(Clone, Copy, PartialEq)]
    pub(super) struct Jobs: u16 {
        const LSS = 1 << 0;
        const BOOT_UP = 1 << 1;
        const SYNC = 1 << 2;
        const EMCY = 1 << 3;
        const TIME = 1 << 4;
        const HEARTBEAT = 1 << 5;
        const GUARDING = 1 << 6;
        const SYNC_TPDO = 1 << 7;
        const EVENT_TPDO = 1 << 8;
        const SDO = 1 << 9;
    }
}

impl Jobs {
    /// What a received frame asks for, and the next could replace.
    pub const REPLIES: Self = Self::LSS
        .union(Self::BOOT_UP)
        .union(Self::GUARDING)
        .union(Self::SYNC_TPDO)
        .union(Self::SDO);
    /// What can fill a bus. The other jobs get a turn after each such frame, to keep their periods.
    const BULK: Self = Self::SYNC_TPDO.union(Self::EVENT_TPDO).union(Self::SDO);
}

/// What a job has left after one of its frames.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Rest {
    Nothing,
    /// More for this turn, which has one frame for each PDO.
    ThisTurn,
    NextTurn,
}

/// Goes round the jobs that wait: none has a second turn before each has had one.
pub(super) struct Agenda {
    waiting: Jobs,
    /// Those that have had their turn in this round.
    served: Jobs,
    /// The job whose frame the driver has not taken yet. It keeps its turn.
    offered: Jobs,
    /// While LSS switches the bit rate, every job waits.
    pub is_silent: bool,
}

impl Agenda {
    pub const EMPTY: Self = Self {
        waiting: Jobs::empty(),
        served: Jobs::empty(),
        offered: Jobs::empty(),
        is_silent: false,
    };

    #[inline(always)]
    pub fn add(&mut self, jobs: Jobs) {
        self.waiting |= jobs;
    }

    #[inline]
    pub fn remove(&mut self, jobs: Jobs) {
        self.waiting -= jobs;
        self.offered -= jobs;
        if self.waiting.is_empty() {
            self.served = Jobs::empty();
        }
    }

    /// A reset ends every job but LSS's, and begins a round so that the boot-up message goes first.
    pub fn reset(&mut self) {
        self.served = Jobs::empty();
        self.remove(!Jobs::LSS);
    }

    #[inline(always)]
    pub fn has(&self, jobs: Jobs) -> bool {
        self.waiting.intersects(jobs)
    }

    /// The job among `allowed` whose turn it is.
    #[inline(always)]
    pub fn next(&mut self, allowed: Jobs) -> Option<Jobs> {
        let ready = self.waiting & allowed;
        if ready.is_empty() || self.is_silent {
            return None;
        }
        if !ready.intersects(self.offered) {
            if self.served.contains(ready) {
                self.served = Jobs::empty();
            }
            let unserved = (ready - self.served).bits();
            self.offered = Jobs::from_bits_retain(unserved & unserved.wrapping_neg());
        }
        Some(self.offered)
    }

    /// The job that [`next`](Self::next) gave.
    #[inline(always)]
    pub fn offered(&self) -> Jobs {
        self.offered
    }

    /// That job's frame has left.
    #[inline(always)]
    pub fn sent(&mut self, rest: Rest) {
        let job = core::mem::replace(&mut self.offered, Jobs::empty());
        if Jobs::BULK.intersects(job) {
            self.served &= Jobs::BULK;
        }
        if rest != Rest::ThisTurn {
            self.served |= job;
        }
        if rest == Rest::Nothing {
            self.remove(job);
        }
    }
}
