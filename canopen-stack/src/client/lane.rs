//! The transport of a procedure that runs beside others.
//!
//! Lanes and their host are polled by one task, so they need no lock and no waker. They share
//! atomics only because a `Cell` would keep that task from being `Send`.

use core::{
    convert::Infallible,
    future::poll_fn,
    sync::atomic::{AtomicBool, AtomicU8, AtomicU32, Ordering::Relaxed},
    task::Poll,
};

use canopen_proto::{CobId, Frame};

use crate::{AsyncTransport, Instant};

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

/// The lane is not calling its transport.
const AWAY: u8 = 0;
const SENDING: u8 = 1;
const RECEIVING: u8 = 2;
/// The frame was sent, or one was received.
const GRANTED: u8 = 3;
/// There was no room, or no frame.
const DENIED: u8 = 4;

/// One call of a lane to its transport, and the host's answer.
#[derive(Debug, Default)]
pub(super) struct Mailbox {
    state: AtomicU8,
    now: Wide,
    deadline: Wide,
    cob_id: AtomicU32,
    word: Wide,
    len: AtomicU8,
    remote: AtomicBool,
    /// Whether a call began since the host last looked.
    called: AtomicBool,
    finished: AtomicBool,
    /// A bit for each node whose SDO server the lane has used, and bit 0 for LSS.
    channels: [AtomicU32; 4],
}

impl Mailbox {
    fn put(&self, frame: &Frame) {
        self.cob_id.store(frame.cob_id().raw(), Relaxed);
        self.word.set(frame.word());
        self.len.store(frame.dlc() as u8, Relaxed);
        self.remote.store(frame.is_remote(), Relaxed);
    }

    fn frame(&self) -> Option<Frame> {
        let (cob_id, len) = (
            CobId::from_raw(self.cob_id.load(Relaxed)),
            self.len.load(Relaxed),
        );
        if self.remote.load(Relaxed) {
            Frame::new_remote(cob_id, len.into())
        } else {
            Some(Frame::from_word(cob_id, self.word.get(), len))
        }
    }

    /// Waits for the host's answer.
    async fn call(&self, state: u8) -> bool {
        /// Withdraws a call whose future is dropped.
        struct Call<'a>(&'a AtomicU8);
        impl Drop for Call<'_> {
            fn drop(&mut self) {
                self.0.store(AWAY, Relaxed);
            }
        }
        self.state.store(state, Relaxed);
        self.called.store(true, Relaxed);
        let call = Call(&self.state);
        poll_fn(|_| match call.0.load(Relaxed) {
            GRANTED => Poll::Ready(true),
            DENIED => Poll::Ready(false),
            _ => Poll::Pending,
        })
        .await
    }

    pub fn set_now(&self, now: Instant) {
        self.now.set(now.as_micros());
    }

    /// The frame that the lane wants to send.
    pub fn outgoing(&self) -> Option<Frame> {
        self.frame().filter(|_| self.state.load(Relaxed) == SENDING)
    }

    /// Until when the lane waits for a frame.
    pub fn waits_until(&self) -> Option<Instant> {
        (self.state.load(Relaxed) == RECEIVING).then(|| Instant::from_micros(self.deadline.get()))
    }

    pub fn answer(&self, granted: bool) {
        self.state
            .store(if granted { GRANTED } else { DENIED }, Relaxed);
    }

    pub fn deliver(&self, frame: &Frame) {
        self.put(frame);
        self.answer(true);
    }

    pub fn is_away(&self) -> bool {
        self.state.load(Relaxed) == AWAY
    }

    /// Whether a call began since the previous time that this was asked.
    pub fn take_called(&self) -> bool {
        let called: bool = self.called.load(Relaxed);
        self.called.store(false, Relaxed);
        called
    }

    pub fn has_used(&self, channel: u8) -> bool {
        let word: Option<&AtomicU32> = self.channels.get(usize::from(channel / 32));
        word.is_some_and(|word| word.load(Relaxed) & 1 << (channel % 32) != 0)
    }

    pub fn note_use(&self, channel: u8) {
        if let Some(word) = self.channels.get(usize::from(channel / 32)) {
            word.store(word.load(Relaxed) | 1 << (channel % 32), Relaxed);
        }
    }

    pub fn finish(&self) {
        self.finished.store(true, Relaxed);
    }

    pub fn is_finished(&self) -> bool {
        self.finished.load(Relaxed)
    }
}

/// One procedure's share of a client's transport, in [`join`](super::AsyncClient::join).
///
/// It has no error of its own: when the bus fails, the whole join does.
#[derive(Debug)]
pub struct Lane<'a>(pub(super) &'a Mailbox);

impl AsyncTransport for Lane<'_> {
    type Error = Infallible;

    fn now(&self) -> Instant {
        Instant::from_micros(self.0.now.get())
    }

    async fn send(&mut self, frame: &Frame) -> Result<bool, Infallible> {
        self.0.put(frame);
        Ok(self.0.call(SENDING).await)
    }

    async fn receive(&mut self, deadline: Instant) -> Result<Option<Frame>, Infallible> {
        self.0.deadline.set(deadline.as_micros());
        let received: bool = self.0.call(RECEIVING).await;
        Ok(self.0.frame().filter(|_| received))
    }
}
