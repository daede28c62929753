//! Queues that a slow reader cannot block.

use std::{
    collections::VecDeque,
    future::poll_fn,
    mem,
    sync::{Arc, Mutex, Weak},
    task::{Context, Poll, Waker},
};

use canopen_stack::Instant;

use crate::lock::{lock, wake};

/// The updates that a subscription keeps for its reader.
pub(crate) const CAPACITY: usize = 1024;

/// One item of a [`Subscription`].
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Update<T> {
    /// What happened or arrived.
    pub value: T,
    /// When, on the clock of [`Network::now`](crate::Network::now).
    pub at: Instant,
    /// How many updates just before this one were dropped, because the reader was too slow.
    pub missed: u64,
}

#[derive(Debug)]
struct Queue<T> {
    updates: VecDeque<Update<T>>,
    /// The updates that were dropped after the newest.
    missed: u64,
    is_closed: bool,
    waker: Option<Waker>,
}

/// Updates in their order. When its queue is full the oldest is dropped, and counted in the next.
#[derive(Debug)]
pub struct Subscription<T>(Arc<Mutex<Queue<T>>>);

impl<T> Subscription<T> {
    /// The next update, or `None` once the network is closed. Dropping the future loses none.
    pub async fn next(&mut self) -> Option<Update<T>> {
        poll_fn(|context| self.poll_next(context)).await
    }

    /// The next update, if one is waiting.
    pub fn try_next(&mut self) -> Option<Update<T>> {
        lock(&self.0).updates.pop_front()
    }

    /// [`next`](Self::next), for a hand-written future or stream.
    pub fn poll_next(&mut self, context: &mut Context<'_>) -> Poll<Option<Update<T>>> {
        let mut queue = lock(&self.0);
        if queue.updates.is_empty() && !queue.is_closed {
            queue.waker = Some(context.waker().clone());
            return Poll::Pending;
        }
        Poll::Ready(queue.updates.pop_front())
    }
}

/// The writing end of a subscription. Dropping it ends that.
#[derive(Debug)]
pub(crate) struct Feed<T> {
    queue: Weak<Mutex<Queue<T>>>,
    capacity: usize,
}

pub(crate) fn subscription<T>(capacity: usize) -> (Feed<T>, Subscription<T>) {
    let queue = Arc::new(Mutex::new(Queue {
        updates: VecDeque::new(),
        missed: 0,
        is_closed: false,
        waker: None,
    }));
    (
        Feed {
            queue: Arc::downgrade(&queue),
            capacity,
        },
        Subscription(queue),
    )
}

impl<T> Feed<T> {
    /// Adds an update, or counts `None` as missed. Returns whether the reader is still there.
    pub fn push(&self, at: Instant, value: Option<T>) -> bool {
        self.change(|queue| {
            let Some(value) = value else {
                return queue.missed += 1;
            };
            let missed = mem::take(&mut queue.missed);
            queue.updates.push_back(Update { value, at, missed });
            if queue.updates.len() > self.capacity
                && let Some(dropped) = queue.updates.pop_front()
                && let Some(oldest) = queue.updates.front_mut()
            {
                oldest.missed += dropped.missed + 1;
            }
        })
    }

    fn change(&self, change: impl FnOnce(&mut Queue<T>)) -> bool {
        let Some(queue) = self.queue.upgrade() else {
            return false;
        };
        let mut queue = lock(&queue);
        change(&mut queue);
        queue.waker.take().into_iter().for_each(wake);
        true
    }
}

impl<T> Drop for Feed<T> {
    fn drop(&mut self) {
        self.change(|queue| queue.is_closed = true);
    }
}

/// The feeds of all who have subscribed to one thing.
#[derive(Debug)]
pub(crate) struct Topic<T>(Vec<Feed<T>>);

impl<T> Default for Topic<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: Clone> Topic<T> {
    pub fn subscribe(&mut self, capacity: usize) -> Subscription<T> {
        let (feed, subscription) = subscription(capacity);
        self.0.retain(|feed| feed.queue.strong_count() > 0);
        self.0.push(feed);
        subscription
    }

    pub fn publish(&mut self, at: Instant, value: T) {
        self.0.retain(|feed| feed.push(at, Some(value.clone())));
    }
}
