//! The queues between a bus and the threads that serve it.

use core::{task::Waker, time::Duration};
use std::{
    collections::VecDeque,
    sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError},
    thread,
    time::{Instant, SystemTime},
};

use canopen_proto::{Frame, lss::BitRate};

use super::{BusError, BusErrorKind, Observation};
use crate::capture::Content;

/// A whole SDO block fits twice, and a serial line at 115,200 baud empties it in half a second.
const OUTGOING_LIMIT: usize = 256;

/// Several seconds of a full bus.
const INCOMING_LIMIT: usize = 65_536;

#[derive(Debug, Default)]
pub(super) struct State {
    incoming: VecDeque<Observation>,
    outgoing: Vec<Frame>,
    /// Frames that were accepted and are not yet written.
    pub unsent: usize,
    pub lost: u64,
    /// The first failure, after which the pipe is of no use.
    pub failure: Option<BusError>,
    pub closing: bool,
    /// A lower limit on `unsent`, where writes are paced.
    pub backlog: Option<usize>,
    /// The rate that an adapter was set to.
    pub rate: Option<BitRate>,
    /// slcan's opening commands still wait for answers.
    pub is_opening: bool,
    /// An adapter has yet to show that its channel is open.
    pub is_unproved: bool,
    /// Frames that were written and that the adapter has not answered.
    pub unconfirmed: u64,
    pub last_write: Option<Instant>,
    /// The bits of the frames that arrived since the writer last looked.
    pub heard_bits: u32,
    threads: usize,
    waker: Option<Waker>,
}

#[derive(Debug, Default)]
pub(super) struct Pipe {
    state: Mutex<State>,
    /// Wakes the thread that uses the bus.
    for_user: Condvar,
    /// Wakes the thread that takes outgoing frames.
    for_writer: Condvar,
}

/// Tells the user that a thread has ended, even if by a panic.
struct Running(Arc<Pipe>);

impl Drop for Running {
    fn drop(&mut self) {
        if thread::panicking() {
            (self.0).fail(BusError::new(
                BusErrorKind::Closed,
                "the bus's thread panicked",
            ));
        }
        self.0.update(|state| state.threads -= 1);
    }
}

/// The side of the threads.
impl Pipe {
    pub fn spawn(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> Result<(), BusError> + Send + 'static,
    ) -> Result<(), BusError> {
        self.lock().threads += 1;
        let running = Running(Arc::clone(self));
        let thread = thread::Builder::new().name("canopen-bus".into());
        let spawned = thread.spawn(move || {
            if let Err(error) = work(&running.0) {
                running.0.fail(error);
            }
        });
        spawned.map(drop).map_err(BusError::io)
    }

    pub fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Changes the state, and wakes the user.
    pub fn update<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.lock();
        let result: T = change(&mut state);
        let waker: Option<Waker> = state.waker.take();
        drop(state);
        self.for_user.notify_all();
        waker.into_iter().for_each(Waker::wake);
        result
    }

    pub fn fail(&self, error: BusError) {
        self.update(|state| state.failure = state.failure.take().or(Some(error)));
        self.for_writer.notify_all();
    }

    pub fn deliver(&self, frame: Frame) {
        self.update(|state| state.deliver(frame.into()));
    }

    /// Waits up to `timeout` for frames to send. `None` when there will be no more.
    pub fn take_outgoing(&self, timeout: Duration) -> Option<Vec<Frame>> {
        let idle = |state: &mut State| -> bool {
            state.outgoing.is_empty() && !state.closing && state.failure.is_none()
        };
        let (mut state, _) = (self
            .for_writer
            .wait_timeout_while(self.lock(), timeout, idle))
        .unwrap_or_else(PoisonError::into_inner);
        let ended: bool = state.failure.is_some() || state.closing && state.outgoing.is_empty();
        (!ended).then(|| core::mem::take(&mut state.outgoing))
    }

    pub fn mark_sent(&self, frames: usize) {
        self.update(|state| state.unsent -= frames);
    }
}

/// The side of the user.
impl Pipe {
    /// Waits up to `timeout` for `ready`, or for a failure.
    pub fn wait(&self, timeout: Duration, ready: impl Fn(&State) -> bool) -> MutexGuard<'_, State> {
        self.wait_even_if_failed(timeout, |state| ready(state) || state.failure.is_some())
    }

    fn wait_even_if_failed(
        &self,
        timeout: Duration,
        ready: impl Fn(&State) -> bool,
    ) -> MutexGuard<'_, State> {
        let waited =
            (self.for_user).wait_timeout_while(self.lock(), timeout, |state| !ready(state));
        waited.unwrap_or_else(PoisonError::into_inner).0
    }

    pub fn send(&self, frame: &Frame) -> Result<bool, BusError> {
        let mut state = self.lock();
        state.check()?;
        let accepted: bool = state.has_room();
        if accepted {
            state.outgoing.push(*frame);
            state.unsent += 1;
            drop(state);
            self.for_writer.notify_one();
        }
        Ok(accepted)
    }

    pub fn wait_for_room(&self, timeout: Duration) {
        drop(self.wait(timeout, State::has_room));
    }

    pub fn receive(&self, timeout: Duration) -> Result<Option<Observation>, BusError> {
        (self.wait(timeout, |state| !state.incoming.is_empty())).next()
    }

    /// Has `waker` woken at the next change. Returns `false` if there is something to receive already.
    pub fn wake_at_arrival(&self, waker: &Waker) -> bool {
        let mut state = self.lock();
        state.waker = Some(waker.clone());
        state.incoming.is_empty() && state.failure.is_none()
    }

    #[cfg(feature = "tokio")]
    pub fn poll_receive(&self, waker: &Waker) -> core::task::Poll<Result<Observation, BusError>> {
        let mut state = self.lock();
        if let Some(result) = state.next().transpose() {
            return result.into();
        }
        state.waker = Some(waker.clone());
        core::task::Poll::Pending
    }

    /// Waits up to `timeout` until all is written, and then briefly for the threads to end.
    pub fn close(&self, timeout: Duration) -> Result<(), BusError> {
        if core::mem::replace(&mut self.lock().closing, true) {
            return Ok(());
        }
        self.for_writer.notify_all();
        // A peer can take the last frame and leave before the writer has counted it as sent.
        let state =
            self.wait_even_if_failed(timeout, |state| state.unsent == 0 || state.threads == 0);
        let result: Result<(), BusError> = match state.unsent {
            0 => Ok(()),
            _ => state.check().and(Err(BusError::stalled(timeout))),
        };
        drop(state);
        if let Err(error) = &result {
            self.fail(error.clone());
        }
        drop(self.wait_even_if_failed(Duration::from_millis(500), |state| state.threads == 0));
        self.fail(BusError::new(BusErrorKind::Closed, "the bus is closed"));
        result
    }
}

impl State {
    pub fn deliver(&mut self, content: Content) {
        if self.incoming.len() == INCOMING_LIMIT {
            self.incoming.pop_front();
            self.lost += 1;
        }
        let time = SystemTime::now();
        self.incoming.push_back(Observation { time, content });
    }

    fn has_room(&self) -> bool {
        self.unsent < OUTGOING_LIMIT && self.backlog.is_none_or(|limit| self.unsent < limit)
    }

    pub fn check(&self) -> Result<(), BusError> {
        self.failure.clone().map_or(Ok(()), Err)
    }

    /// A peer that sent something and left has still been opened, so that it can be read.
    pub fn check_opening(&self) -> Result<(), BusError> {
        match self.check() {
            Err(error) if error.kind() == BusErrorKind::Closed && !self.incoming.is_empty() => {
                Ok(())
            }
            result => result,
        }
    }

    /// What arrived before a failure comes before it.
    fn next(&mut self) -> Result<Option<Observation>, BusError> {
        match self.incoming.pop_front() {
            None => self.check().map(|()| None),
            observation => Ok(observation),
        }
    }
}
