//! Ctrl-C and SIGTERM, for the commands that run until they are ended.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use signal_hook::{
    consts::{SIGINT, SIGTERM},
    flag,
};

use crate::Failure;

/// How soon a command that waits notices a signal.
pub const TICK: Duration = Duration::from_millis(50);

pub struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    /// From now on a first signal is only noted. A second ends the process, which may be stuck on
    /// an output that nobody reads.
    pub fn catch() -> Result<Self, Failure> {
        let raised: Arc<AtomicBool> = Arc::default();
        for signal in [SIGINT, SIGTERM] {
            flag::register_conditional_default(signal, Arc::clone(&raised))
                .and_then(|_| flag::register(signal, Arc::clone(&raised)))
                .map_err(uncaught)?;
        }
        Ok(Self(raised))
    }

    /// For work that must be wound up: every signal is only noted, also the loss of the terminal.
    pub fn defer() -> Result<Self, Failure> {
        let raised: Arc<AtomicBool> = Arc::default();
        for signal in [
            SIGINT,
            SIGTERM,
            #[cfg(unix)]
            signal_hook::consts::SIGHUP,
        ] {
            flag::register(signal, Arc::clone(&raised)).map_err(uncaught)?;
        }
        Ok(Self(raised))
    }

    pub fn flag(&self) -> &AtomicBool {
        &self.0
    }

    pub fn is_raised(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

fn uncaught(error: std::io::Error) -> Failure {
    Failure::failed(format_args!("cannot catch signals: {error}"))
}
