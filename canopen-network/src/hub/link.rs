//! The transport of a client that shares a network.

use std::{
    fmt,
    future::poll_fn,
    sync::{Arc, atomic::Ordering::Relaxed},
    task::Poll,
};

use canopen_io::bus::BusError;
use canopen_proto::Frame;
use canopen_stack::{
    AsyncTransport, Instant,
    client::shared::{Answer, Channels, Turn, Want},
    manager::Change,
};

use super::{Hub, switchboard::LineId};

/// One [`Client`](crate::Client)'s share of a network's bus.
pub struct Link {
    hub: Arc<Hub>,
    id: LineId,
    open: Channels,
    /// How often the bus had come back when the client last held no frame.
    returns: u64,
    /// Whether its latest frame found no room, and so is still held.
    is_holding: bool,
    /// Whether a join runs. Its lanes hold frames unseen, so it must not outlast a loss.
    is_joined: bool,
}

impl Link {
    pub(super) fn new(hub: Arc<Hub>, id: LineId) -> Self {
        Self {
            returns: hub.returns.load(Relaxed),
            is_holding: false,
            is_joined: false,
            hub,
            id,
            open: Channels::default(),
        }
    }

    pub(crate) const fn line(&self) -> LineId {
        self.id
    }

    /// Whether a frame that the client holds may be from before the bus came back.
    pub(crate) fn is_outdated(&self) -> bool {
        self.returns != self.hub.returns.load(Relaxed)
    }
}

impl fmt::Debug for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Link").finish_non_exhaustive()
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.hub.change(|state| state.switchboard.remove(self.id));
    }
}

/// Withdraws a call whose future is dropped.
struct Calling<'a> {
    link: &'a Link,
    is_answered: bool,
}

impl Drop for Calling<'_> {
    fn drop(&mut self) {
        let Self { link, is_answered } = *self;
        link.hub.lock().switchboard.hang_up(link.id, is_answered);
    }
}

impl AsyncTransport for Link {
    type Error = BusError;

    fn now(&self) -> Instant {
        self.hub.now()
    }

    async fn send(&mut self, frame: &Frame) -> Result<bool, BusError> {
        let answer = self.shared_turn(Want::Send(*frame), Instant::ZERO).await?;
        Ok(matches!(answer, Answer::Turn(Turn::Sent)))
    }

    async fn receive(&mut self, deadline: Instant) -> Result<Option<Frame>, BusError> {
        loop {
            match self.shared_turn(Want::Nothing, deadline).await? {
                Answer::Turn(Turn::Received(frame)) => return Ok(Some(frame)),
                Answer::Turn(Turn::Expired) => return Ok(None),
                _ => {}
            }
        }
    }

    fn is_shared(&self) -> bool {
        true
    }

    async fn shared_turn(&mut self, want: Want, deadline: Instant) -> Result<Answer, BusError> {
        let link = &*self;
        let mut calling = Calling {
            link,
            is_answered: false,
        };
        let mut has_called = false;
        let answer = poll_fn(move |context| {
            let state = &mut *link.hub.lock();
            if let Some(answer) = state.switchboard.answer(link.id, want, &state.mirror) {
                return Poll::Ready(answer);
            }
            let missed =
                (state.switchboard.cause.as_ref()).filter(|_| link.is_joined && link.is_outdated());
            if let Some(cause) = state.outage.as_ref().or(missed) {
                return Poll::Ready(Err(cause.clone()));
            }
            state
                .switchboard
                .call(link.id, want, deadline, context.waker());
            if !std::mem::replace(&mut has_called, true) {
                state.wake_runner();
            }
            Poll::Pending
        })
        .await;
        calling.is_answered = true;
        drop(calling);
        answer
    }

    fn shared_change(&mut self, change: Change) -> bool {
        let is_taken = self.hub.change(|state| match change {
            // No output from the time of a loss may leave after it.
            Change::Send(frame) if state.outage.is_some() || self.is_outdated() => {
                state.switchboard.discard(self.id, &frame);
                true
            }
            _ => state.switchboard.tell(self.id, change),
        });
        self.is_holding = !is_taken;
        is_taken
    }

    fn shared_channels(&mut self, open: Channels) {
        // A client ends each handing on with this call.
        if !self.is_holding && !self.is_joined {
            self.returns = self.hub.returns.load(Relaxed);
        }
        if std::mem::replace(&mut self.open, open) != open {
            self.hub
                .change(|state| state.switchboard.set_open(self.id, open));
        }
    }

    fn shared_join(&mut self, is_running: bool) {
        self.is_joined = is_running;
        self.shared_channels(self.open);
    }
}
