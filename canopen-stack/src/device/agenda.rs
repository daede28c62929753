//! What a node has to do next, kept so that an idle poll is one comparison.

use crate::Instant;

/// Services that may have a frame to send. A lower bit goes first.
pub(super) mod work {
    pub const LSS: u16 = 1 << 0;
    pub const BOOT_UP: u16 = 1 << 1;
    pub const SYNC: u16 = 1 << 2;
    pub const EMCY: u16 = 1 << 3;
    pub const TIME: u16 = 1 << 4;
    /// Heartbeats go before PDOs and SDO blocks, which could otherwise starve them.
    pub const HEARTBEAT: u16 = 1 << 5;
    pub const GUARDING: u16 = 1 << 6;
    /// TPDOs that were sampled at a SYNC.
    pub const SYNCED: u16 = 1 << 7;
    /// TPDOs whose values may have changed, whose timer has run out, or that were asked for.
    pub const EVENTS: u16 = 1 << 8;
    pub const SDO: u16 = 1 << 9;
    /// No job: while LSS switches the bit rate, this bit holds all others back.
    pub const SILENCE: u16 = 1 << 15;
}

/// Events that the application has yet to poll, apart from those kept with a PDO, server or peer.
pub(super) mod news {
    pub const RESET_NODE: u8 = 1 << 0;
    pub const RESET_COMMUNICATION: u8 = 1 << 1;
    pub const IDENTIFIERS: u8 = 1 << 2;
    pub const BIT_RATE: u8 = 1 << 3;
    pub const GUARDING_LOST: u8 = 1 << 4;
    pub const STATE: u8 = 1 << 5;
    pub const SYNC: u8 = 1 << 6;
    pub const TIME: u8 = 1 << 7;
}

/// Services take the time from here: on a 32-bit processor, passing it to each would cost more
/// flash than any one of them takes.
#[repr(C)]
pub(super) struct Agenda {
    pub work: u16,
    pub news: u8,
    /// While the driver may have more frames, timers wait: one of those may be a heartbeat.
    pub holds_timers: bool,
    /// The time of the call in progress.
    pub now: Instant,
    /// `timer`, or zero while there is work.
    pub wake: Instant,
    /// No later than any service's deadline. Timers that are restarted leave it early.
    pub timer: Instant,
    /// `timer` while synchronous TPDOs are all the work there is, and otherwise zero.
    pub burst_end: Instant,
}

impl Agenda {
    pub const EMPTY: Self = Self {
        work: 0,
        news: 0,
        holds_timers: false,
        now: Instant::ZERO,
        wake: Instant::ZERO,
        timer: Instant::ZERO,
        burst_end: Instant::ZERO,
    };

    /// As [`add_quickly`](Self::add_quickly), in fewer bytes of flash.
    #[inline(never)]
    pub fn add(&mut self, work: u16) {
        self.add_quickly(work);
    }

    #[inline(always)]
    pub fn add_quickly(&mut self, work: u16) {
        self.work |= work;
        (self.wake, self.burst_end) = (Instant::ZERO, Instant::ZERO);
    }

    #[inline(always)]
    pub fn add_synced(&mut self) {
        self.burst_end = if self.work == 0 {
            self.timer
        } else {
            Instant::ZERO
        };
        self.work |= work::SYNCED;
        self.wake = Instant::ZERO;
    }

    #[inline(always)]
    pub fn has_job(&self) -> bool {
        matches!(self.work, 1..work::SILENCE)
    }

    /// For the short paths of a poll. The long one sets `wake` once, at its end.
    #[inline]
    pub fn done(&mut self, work: u16) {
        self.work &= !work;
        if self.work == 0 {
            self.wake = self.timer;
        }
    }

    /// Makes sure of a poll when `timer` runs out.
    fn arm(&mut self, timer: &Timer) {
        let deadline = Instant::from_micros(timer.0);
        if timer.is_running() && deadline < self.timer {
            self.timer = deadline;
            (self.wake, self.burst_end) = (self.wake.min(deadline), Instant::ZERO);
        }
    }

    /// Sets `timer` to `micros` from now. Zero stops it, as does a deadline beyond the clock's range.
    pub fn start(&mut self, timer: &mut Timer, micros: u64) {
        self.postpone(timer, micros);
        self.arm(timer);
    }

    /// As [`start`](Self::start), for a timer that is running towards an earlier deadline.
    #[inline]
    pub fn postpone(&self, timer: &mut Timer, micros: u64) {
        let deadline: u64 = self.now.as_micros().wrapping_add(micros);
        timer.0 = if deadline > self.now.as_micros() && deadline != u64::MAX {
            deadline
        } else {
            0
        };
    }

    pub fn start_millis(&mut self, timer: &mut Timer, millis: u16) {
        self.start(timer, (u32::from(millis) * 1000).into());
    }

    pub fn start_100us(&mut self, timer: &mut Timer, units: u16) {
        self.start(timer, (u32::from(units) * 100).into());
    }

    /// Whether `timer` has run out, which stops it. One that still runs stays armed.
    pub fn expired(&mut self, timer: &mut Timer) -> bool {
        self.repeats(timer, 0)
    }

    /// As [`expired`](Self::expired), but the timer goes on with `period_micros` unless that is zero.
    /// It keeps its phase unless a whole period was missed, so that a stalled clock causes no burst.
    pub fn repeats(&mut self, timer: &mut Timer, period_micros: u32) -> bool {
        match self
            .now
            .as_micros()
            .checked_sub(timer.0)
            .filter(|_| timer.is_running())
        {
            Some(late) => {
                let late: u32 = late
                    .try_into()
                    .ok()
                    .filter(|&late| late < period_micros)
                    .unwrap_or(0);
                self.start(timer, (period_micros - late).into());
                true
            }
            None => {
                self.arm(timer);
                false
            }
        }
    }
}

/// A deadline, or zero for none. Like all of a node's state it starts as zeros, which takes no code.
#[derive(Clone, Copy)]
pub(super) struct Timer(u64);

impl Timer {
    pub const OFF: Self = Self(0);

    #[inline]
    pub fn is_running(&self) -> bool {
        self.0 != 0
    }

    #[inline]
    pub fn has_run_out(&self, now: Instant) -> bool {
        self.0.wrapping_sub(1) < now.as_micros()
    }
}
