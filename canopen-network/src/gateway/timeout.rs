//! A timeout, and when it passes from one client to later ones.
//!
//! A script that connects for each line needs that of an earlier connection. A client that stays
//! and makes requests has set its timeout for itself.

use std::{
    sync::{
        Arc, Weak,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

/// Lives as long as a client, and tells whether that has used the bus.
#[derive(Debug, Default)]
pub struct Activity(Arc<AtomicBool>);

impl Activity {
    pub fn begin(&self) {
        self.0.store(true, Relaxed);
    }
}

#[derive(Debug, Clone, Default)]
pub struct Timeout {
    span: Option<Duration>,
    setter: Weak<AtomicBool>,
}

impl Timeout {
    pub fn new(span: Option<Duration>, setter: &Activity) -> Self {
        let setter = Arc::downgrade(&setter.0);
        Self { span, setter }
    }

    /// Gives up one that has turned out to be another client's.
    pub fn settle(&mut self, own: &Activity) {
        let setter = self.setter.upgrade();
        if setter.is_some_and(|it| !Arc::ptr_eq(&it, &own.0) && it.load(Relaxed)) {
            *self = Self::default();
        }
    }

    pub fn or(&self, default: Duration) -> Duration {
        self.span.unwrap_or(default)
    }
}
