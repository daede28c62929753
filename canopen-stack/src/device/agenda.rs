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
    /// Mapped values may have changed.
    pub const CHANGES: u16 = 1 << 7;
    pub const TPDO: u16 = 1 << 8;
    pub const SDO: u16 = 1 << 9;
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

#[derive(Default)]
pub(super) struct Agenda {
    /// `timer`, or zero while there is work.
    pub wake: Instant,
    /// No later than any service's deadline. Timers that are restarted leave it early.
    pub timer: Instant,
    pub work: u16,
    pub news: u8,
}

impl Agenda {
    #[inline(always)]
    pub fn add(&mut self, work: u16) {
        self.work |= work;
        self.wake = Instant::ZERO;
    }

    #[inline(always)]
    pub fn done(&mut self, work: u16) {
        self.work &= !work;
        if self.work == 0 {
            self.wake = self.timer;
        }
    }

    /// Makes sure of a poll at `deadline`, and returns it.
    pub fn arm(&mut self, deadline: Instant) -> Instant {
        self.timer = self.timer.min(deadline);
        self.wake = self.wake.min(deadline);
        deadline
    }

    /// A deadline `micros` from `now`; a time of zero means that the timer is off.
    pub fn start(&mut self, now: Instant, micros: u32) -> Timer {
        Timer(if micros == 0 {
            Instant::NEVER
        } else {
            self.arm(now.plus_micros(micros.into()))
        })
    }

    /// Whether `timer` has run out, which stops it. One that still runs stays armed.
    pub fn expired(&mut self, timer: &mut Timer, now: Instant) -> bool {
        self.repeats(timer, now, 0)
    }

    /// As [`expired`](Self::expired), but the timer goes on with `period_micros` unless that is zero.
    pub fn repeats(&mut self, timer: &mut Timer, now: Instant, period_micros: u32) -> bool {
        let due: bool = timer.0.is_due(now);
        if due {
            timer.0 = if period_micros == 0 {
                Instant::NEVER
            } else {
                timer.0.next_period(now, period_micros.into())
            };
        }
        self.arm(timer.0);
        due
    }
}

/// A deadline that is off by default.
#[derive(Clone, Copy)]
pub(super) struct Timer(pub Instant);

impl Timer {
    pub const OFF: Self = Self(Instant::NEVER);

    #[inline(always)]
    pub fn is_running(self) -> bool {
        self.0 != Instant::NEVER
    }
}

impl Default for Timer {
    fn default() -> Self {
        Self::OFF
    }
}

#[inline(always)]
pub(super) fn millis(count: u16) -> u32 {
    u32::from(count) * 1000
}

#[inline(always)]
pub(super) fn hundreds_of_micros(count: u16) -> u32 {
    u32::from(count) * 100
}
