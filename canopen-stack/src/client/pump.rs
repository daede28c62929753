//! The loop that every wait goes through.

#![allow(
    clippy::manual_async_fn,
    reason = "only an async block can be inlined, which saves a fifth of a read"
)]

use core::{mem, time::Duration};

use canopen_proto::Frame;

use super::{
    AsyncClient, Error,
    shared::{Turn, Want},
};
use crate::{AsyncTransport, Instant, manager::AnyManager, schedule::Scheduler};

/// How soon a frame is offered again to a transport that had no room.
const RETRY: Duration = Duration::from_millis(1);
/// The waiting frames that are taken before a wait gives up all the same.
const BACKLOG_LIMIT: u16 = Scheduler::BACKLOG_LIMIT;
/// The waiting frames that are taken before a request, on a transport that never runs dry.
const CATCH_UP_LIMIT: u32 = 1 << 20;

impl<T: AsyncTransport, M: AnyManager> AsyncClient<T, M> {
    /// The deadline of a new wait.
    #[inline]
    pub(super) fn begin_wait(&mut self, timeout: Duration) -> Instant {
        self.overdue = 0;
        self.now() + timeout
    }

    /// Takes the frames that are already waiting, so that none passes for the reply to a request
    /// that is yet to be sent. Traffic that outruns the client ends that after a timeout.
    pub(super) fn catch_up(&mut self) -> impl Future<Output = Result<(), Error<T::Error>>> {
        #[inline(always)]
        async move {
            let start = self.now();
            for count in 0..CATCH_UP_LIMIT {
                let is_dry = match self.transport.is_shared() {
                    true => matches!(self.step(Want::Nothing, start).await?, Turn::Expired),
                    false => {
                        let frame = self
                            .transport
                            .receive(start)
                            .await
                            .map_err(Error::Transport)?;
                        self.take(self.now(), frame.as_ref());
                        frame.is_none()
                    }
                };
                if is_dry
                    || (count >= BACKLOG_LIMIT.into()
                        && self.now() - start >= self.options.timeout())
                {
                    break;
                }
            }
            Ok(())
        }
    }

    #[inline]
    pub(super) fn has_due_frames(&self) -> bool {
        let due = self.manager.frame_deadline();
        !self.closing.is_empty() || (due != Instant::NEVER && due <= self.now())
    }

    /// Sends the background frames that are due, and returns the one that found no room. On a
    /// shared transport, that is any frame that is not known to be sent.
    pub(super) async fn send_due(&mut self) -> Result<Option<Frame>, Error<T::Error>> {
        if self.transport.is_shared() {
            while !self.hand_on() && self.unflushed.is_none() {
                self.shared_step(Want::Nothing, Instant::ZERO).await?;
            }
            return Ok(self.unflushed);
        }
        let now = self.now();
        // A frame leaves its queue only after the await, at which this future may be dropped.
        while let Some(frame) = self
            .closing
            .peek()
            .or_else(|| self.scheduler.next(&mut self.manager, now))
        {
            if !self
                .transport
                .send(&frame)
                .await
                .map_err(Error::Transport)?
            {
                return Ok(Some(frame));
            }
            if self.closing.pop().is_none() {
                self.scheduler.sent(&mut self.manager, now, &frame);
            }
            self.has_sent = true;
        }
        Ok(None)
    }

    /// Gives the manager what a `receive` brought, and runs its timers if nothing else waits.
    #[inline(always)]
    fn take(&mut self, now: Instant, frame: Option<&Frame>) {
        if let Some(frame) = frame {
            self.scheduler.receive(&mut self.manager, now, frame);
        }
        if frame.is_none() || self.scheduler.is_flooded() {
            self.scheduler.run_timers(&mut self.manager, now);
        }
    }

    /// Receives one frame for the manager, or none by `until`, on a transport that is not shared.
    pub(super) async fn receive(
        &mut self,
        until: Instant,
    ) -> Result<Option<Frame>, Error<T::Error>> {
        let frame = self
            .transport
            .receive(until)
            .await
            .map_err(Error::Transport)?;
        self.take(self.now(), frame.as_ref());
        Ok(frame)
    }

    /// Receives a frame that waits, between two that are sent. The owner of a shared transport
    /// does so unasked.
    pub(super) async fn receive_waiting(&mut self) -> Result<Option<Frame>, Error<T::Error>> {
        match self.transport.is_shared() {
            true => Ok(None),
            false => self.receive(Instant::ZERO).await,
        }
    }

    /// A [`turn`](Self::turn) that never expires while frames wait.
    #[doc(hidden)]
    pub fn step(
        &mut self,
        want: Want,
        deadline: Instant,
    ) -> impl Future<Output = Result<Turn, Error<T::Error>>> {
        self.overdue = 0;
        self.turn(want, deadline)
    }

    /// Does the background duties and then what is wanted, or else waits for one frame.
    pub(super) fn turn(
        &mut self,
        want: Want,
        deadline: Instant,
    ) -> impl Future<Output = Result<Turn, Error<T::Error>>> {
        #[inline(always)]
        async move {
            if self.overdue >= BACKLOG_LIMIT {
                self.overdue = 0;
                return Ok(Turn::Expired);
            }
            if self.transport.is_shared() {
                let turn = self.shared_step(want, deadline).await?;
                if let Turn::Received(_) = turn {
                    self.count_overdue(self.now(), deadline);
                }
                return Ok(turn);
            }
            let wake = match &want {
                _ if self.has_due_frames() => self.send_with_due(want).await?,
                Want::Nothing => Some(self.manager.frame_deadline()),
                Want::Flush => None,
                Want::Send(frame) | Want::Request(frame) => {
                    let is_sent = self.transport.send(frame).await.map_err(Error::Transport)?;
                    self.is_passed_over &= !is_sent;
                    (!is_sent).then(|| self.now() + RETRY)
                }
            };
            let Some(wake) = wake else {
                return Ok(Turn::Sent);
            };
            let wake = wake.min(self.manager.timer_deadline()).min(deadline);
            let frame = self
                .transport
                .receive(wake)
                .await
                .map_err(Error::Transport)?;
            let now = self.now();
            self.take(now, frame.as_ref());
            Ok(match frame {
                Some(frame) => {
                    self.count_overdue(now, deadline);
                    Turn::Received(frame)
                }
                None if wake < deadline => Turn::Idle,
                None => Turn::Expired,
            })
        }
    }

    /// Sends the background frames and what is wanted. Returns until when to wait, unless that was sent.
    async fn send_with_due(&mut self, want: Want) -> Result<Option<Instant>, Error<T::Error>> {
        // Queued frames keep their order with the caller's, and periodic ones take turns with it.
        let goes_first = mem::take(&mut self.is_passed_over)
            && want.frame().is_some()
            && self.closing.is_empty()
            && !self.manager.has_queued();
        self.has_sent = false;
        let mut is_blocked = !goes_first && self.send_due().await?.is_some();
        if let Some(frame) = want.frame() {
            is_blocked = is_blocked
                || !self
                    .transport
                    .send(&frame)
                    .await
                    .map_err(Error::Transport)?;
            self.is_passed_over = is_blocked && (goes_first || self.has_sent);
        }
        Ok(match (self.has_sent, is_blocked) {
            (_, false) if want != Want::Nothing => None,
            // The caller may have work to do after a SYNC.
            (true, _) => Some(self.now()),
            (false, true) => Some(self.now() + RETRY),
            (false, false) => Some(self.manager.frame_deadline()),
        })
    }

    #[inline]
    fn count_overdue(&mut self, now: Instant, deadline: Instant) {
        self.overdue = if now >= deadline { self.overdue + 1 } else { 0 };
    }
}
