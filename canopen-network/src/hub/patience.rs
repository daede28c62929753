//! A limit on how long a client waits for a channel that others use.

use std::{sync::Arc, time::Duration};

use canopen_stack::Instant;

use super::{Hub, LineId};

/// Only the loop moves it on, so no frame is on its way when it runs out.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Patience {
    /// It has not had to wait yet.
    For(Duration),
    Until(Instant),
    /// None of the line's frames was sent, and none will be.
    RunOut,
    /// A frame was sent, so the rest follow however long that takes.
    Served,
}

impl Patience {
    /// Notes that the line waits for another, and returns until when it may.
    pub fn wait(&mut self, now: Instant) -> Option<Instant> {
        let end = match *self {
            Self::For(span) => now + span,
            Self::Until(end) => end,
            Self::RunOut | Self::Served => return None,
        };
        *self = if end <= now {
            Self::RunOut
        } else {
            Self::Until(end)
        };
        Some(end)
    }
}

/// While it lives, a client's calls are one request. They fail unsent if the first waits too long
/// for its turn, and keep LSS to themselves once they have it.
pub(crate) struct WaitLimit {
    hub: Arc<Hub>,
    line: LineId,
}

impl WaitLimit {
    pub fn new(hub: &Arc<Hub>, line: LineId, span: Duration) -> Self {
        (hub.lock().switchboard).set_patience(line, Some(Patience::For(span)));
        let hub = Arc::clone(hub);
        Self { hub, line }
    }

    pub fn has_run_out(&self) -> bool {
        self.hub.lock().switchboard.has_run_out(self.line)
    }
}

impl Drop for WaitLimit {
    fn drop(&mut self) {
        (self.hub).change(|state| state.switchboard.set_patience(self.line, None));
    }
}
