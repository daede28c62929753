//! The time, from SysTick.

use core::sync::atomic::{AtomicU32, Ordering};

use canopen_stack::Instant;
use cortex_m::peripheral::{SYST, syst::SystClkSource};

/// The clock of the processor and its peripherals.
pub const CORE_HZ: u32 = 25_000_000;

static TICKS: AtomicU32 = AtomicU32::new(0);

#[cortex_m_rt::exception]
fn SysTick() {
    // The only writer, so no read-modify-write is needed, which a Cortex-M0 lacks.
    TICKS.store(
        TICKS.load(Ordering::Relaxed).wrapping_add(1),
        Ordering::Relaxed,
    );
}

/// Counts milliseconds in 64 bits, as long as it is read every 49 days.
pub struct Clock {
    millis: u64,
}

impl Clock {
    pub fn start(mut timer: SYST) -> Self {
        timer.set_clock_source(SystClkSource::Core);
        timer.set_reload(CORE_HZ / 1000 - 1);
        timer.clear_current();
        timer.enable_interrupt();
        timer.enable_counter();
        Self { millis: 0 }
    }

    pub fn now(&mut self) -> Instant {
        let passed: u32 = TICKS
            .load(Ordering::Relaxed)
            .wrapping_sub(self.millis as u32);
        self.millis += u64::from(passed);
        Instant::from_millis(self.millis)
    }
}
