//! The transport of a procedure that runs beside others.
//!
//! Lanes and their host are polled by one task, so they need no lock and no waker. They share
//! atomics only because a `Cell` would keep that task from being `Send`.

use core::{
    array,
    convert::Infallible,
    future::poll_fn,
    sync::atomic::{AtomicBool, AtomicU8, AtomicU32, Ordering::Relaxed},
    task::Poll,
};

use canopen_proto::Frame;

use super::shared::{Answer, Channels, Turn, Want};
use crate::{
    AsyncTransport, Instant,
    manager::{Change, NodeSet},
};

/// Not every target has 64-bit atomics.
#[derive(Debug, Default)]
struct Wide([AtomicU32; 2]);

impl Wide {
    fn get(&self) -> u64 {
        let [low, high] = &self.0;
        u64::from(high.load(Relaxed)) << 32 | u64::from(low.load(Relaxed))
    }

    fn set(&self, value: u64) {
        let [low, high] = &self.0;
        low.store(value as u32, Relaxed);
        high.store((value >> 32) as u32, Relaxed);
    }
}

/// A place for a [`Change`] or a frame.
#[derive(Debug, Default)]
struct Slot([Wide; 5]);

impl Slot {
    fn put(&self, change: Change) {
        (self.0.iter().zip(change.to_words())).for_each(|(place, word)| place.set(word));
    }

    fn get(&self) -> Option<Change> {
        Change::from_words(array::from_fn(|at| self.0.get(at).map_or(0, Wide::get)))
    }

    fn frame(&self) -> Option<Frame> {
        match self.get()? {
            Change::Send(frame) => Some(frame),
            _ => None,
        }
    }
}

// What a lane does, and from `SENT` on what the host has answered.
const AWAY: u8 = 0;
const WAITING: u8 = 1;
const SENDING: u8 = 2;
const REQUESTING: u8 = 3;
const FLUSHING: u8 = 4;
const SENT: u8 = 5;
const RECEIVED: u8 = 6;
const CHANGED: u8 = 7;
const IDLE: u8 = 8;
const QUEUED: u8 = 9;
const EXPIRED: u8 = 10;

/// One turn that a lane asks for, and the host's answer.
#[derive(Debug, Default)]
pub(super) struct Mailbox {
    state: AtomicU8,
    now: Wide,
    deadline: Wide,
    /// The frame to send, and then what the host has to show.
    message: Slot,
    /// What the lane's deputy hands on, if `has_change`.
    change: Slot,
    has_change: AtomicBool,
    open: [Wide; 2],
    /// Whether a turn was asked for since the host last looked.
    called: AtomicBool,
    finished: AtomicBool,
}

impl Mailbox {
    pub fn set_now(&self, now: Instant) {
        self.now.set(now.as_micros());
    }

    /// Until when the lane waits, if it does.
    pub fn deadline(&self) -> Option<Instant> {
        matches!(self.state.load(Relaxed), WAITING..=FLUSHING)
            .then(|| Instant::from_micros(self.deadline.get()))
    }

    pub fn want(&self) -> Want {
        match self.state.load(Relaxed) {
            SENDING => self.message.frame().map_or(Want::Nothing, Want::Send),
            REQUESTING => self.message.frame().map_or(Want::Nothing, Want::Request),
            FLUSHING => Want::Flush,
            _ => Want::Nothing,
        }
    }

    /// Ends the turn, if the lane waits for one.
    pub fn answer(&self, turn: Turn) {
        if self.deadline().is_none() {
            return;
        }
        let state = match turn {
            Turn::Sent => SENT,
            Turn::Received(frame) => {
                self.message.put(Change::Send(frame));
                RECEIVED
            }
            Turn::Idle => IDLE,
            Turn::Queued => QUEUED,
            Turn::Expired => EXPIRED,
        };
        self.state.store(state, Relaxed);
    }

    /// Ends the turn that the lane waits for, with news for its deputy.
    pub fn tell(&self, change: Change) {
        self.message.put(change);
        self.state.store(CHANGED, Relaxed);
    }

    fn poll_answer(&self) -> Poll<Answer> {
        Poll::Ready(Answer::Turn(match self.state.load(Relaxed) {
            SENT => Turn::Sent,
            RECEIVED => self.message.frame().map_or(Turn::Idle, Turn::Received),
            CHANGED => match self.message.get() {
                Some(change) => return Poll::Ready(Answer::Changed(change)),
                None => Turn::Idle,
            },
            IDLE => Turn::Idle,
            QUEUED => Turn::Queued,
            EXPIRED => Turn::Expired,
            _ => return Poll::Pending,
        }))
    }

    pub fn is_answered(&self) -> bool {
        self.state.load(Relaxed) >= SENT
    }

    pub fn change(&self) -> Option<Change> {
        self.has_change.load(Relaxed).then(|| self.change.get())?
    }

    pub fn clear_change(&self) {
        self.has_change.store(false, Relaxed);
    }

    pub fn open_channels(&self) -> Channels {
        let [low, high] = &self.open;
        Channels(u128::from(high.get()) << 64 | u128::from(low.get()))
    }

    /// Whether the procedure awaits something other than its client.
    pub fn is_away(&self) -> bool {
        self.state.load(Relaxed) == AWAY && !self.is_finished()
    }

    /// Whether a turn was asked for since the previous time that this was asked.
    pub fn take_called(&self) -> bool {
        let called = self.called.load(Relaxed);
        self.called.store(false, Relaxed);
        called
    }

    pub fn finish(&self) {
        self.finished.store(true, Relaxed);
        self.called.store(true, Relaxed);
    }

    pub fn is_finished(&self) -> bool {
        self.finished.load(Relaxed)
    }
}

/// What only the host knows of a lane.
#[derive(Debug, Default)]
pub(super) struct Account {
    /// The channels on which it has sent a request.
    pub used: Channels,
    /// The nodes whose new status it is yet to be told.
    pub outdated: NodeSet,
    /// Whether another lane's frame was sent while this one's waited.
    pub is_overtaken: bool,
}

/// One procedure's share of a client's transport, in [`join`](super::AsyncClient::join).
///
/// It has no error of its own: when the bus fails, the whole join does.
#[derive(Debug)]
pub struct Lane<'a>(pub(super) &'a Mailbox);

impl Lane<'_> {
    /// The deadline of a frame that is offered only once.
    pub(super) const AT_ONCE: Instant = Instant::ZERO;
}

impl AsyncTransport for Lane<'_> {
    type Error = Infallible;

    fn is_shared(&self) -> bool {
        true
    }

    fn now(&self) -> Instant {
        Instant::from_micros(self.0.now.get())
    }

    async fn send(&mut self, frame: &Frame) -> Result<bool, Infallible> {
        loop {
            match self.shared_turn(Want::Send(*frame), Self::AT_ONCE).await? {
                Answer::Turn(Turn::Sent) => return Ok(true),
                Answer::Turn(Turn::Expired | Turn::Queued) => return Ok(false),
                _ => {}
            }
        }
    }

    async fn receive(&mut self, deadline: Instant) -> Result<Option<Frame>, Infallible> {
        loop {
            match self.shared_turn(Want::Nothing, deadline).await? {
                Answer::Turn(Turn::Received(frame)) => return Ok(Some(frame)),
                Answer::Turn(Turn::Expired) => return Ok(None),
                _ => {}
            }
        }
    }

    async fn shared_turn(&mut self, want: Want, deadline: Instant) -> Result<Answer, Infallible> {
        /// Withdraws a call whose future is dropped.
        struct Call<'a>(&'a Mailbox);
        impl Drop for Call<'_> {
            fn drop(&mut self) {
                self.0.state.store(AWAY, Relaxed);
            }
        }
        let call = Call(self.0);
        let state = match want {
            Want::Nothing => WAITING,
            Want::Flush => FLUSHING,
            Want::Send(_) => SENDING,
            Want::Request(_) => REQUESTING,
        };
        if let Some(frame) = want.frame() {
            call.0.message.put(Change::Send(frame));
        }
        call.0.deadline.set(deadline.as_micros());
        call.0.state.store(state, Relaxed);
        call.0.called.store(true, Relaxed);
        Ok(poll_fn(|_| call.0.poll_answer()).await)
    }

    fn shared_change(&mut self, change: Change) -> bool {
        let has_room = !self.0.has_change.load(Relaxed);
        if has_room {
            self.0.change.put(change);
            self.0.has_change.store(true, Relaxed);
        }
        has_room
    }

    fn shared_channels(&mut self, Channels(open): Channels) {
        let [low, high] = &self.0.open;
        low.set(open as u64);
        high.set((open >> 64) as u64);
    }
}
