//! The async client, and the loop that every wait goes through.

use core::time::Duration;

use canopen_proto::{Frame, Service, sdo::Response};

use super::Error;
use crate::{
    AsyncTransport, Instant,
    manager::{AnyManager, Event, LssTiming, Manager, NodeSet, Queue, SdoOptions},
};

/// How soon a frame is offered again to a transport that had no room.
const RETRY: Duration = Duration::from_millis(1);
/// The waiting frames that are taken before a node is called lost, or a request sent, all the same.
const BACKLOG_LIMIT: u16 = 1024;
/// The waiting frames that are looked at after a timeout, as the reply may be among them.
const OVERDUE_LIMIT: u8 = 32;

/// What one turn of the loop brought.
pub(super) enum Turn {
    /// The transport took the caller's frame.
    Sent,
    /// A frame, which the manager has already seen.
    Received(Frame),
    /// Only background work.
    Idle,
    /// The caller's deadline has passed.
    Expired,
}

/// Runs a network over an [`AsyncTransport`].
///
/// Every future may be dropped midway: the client stays usable, and its next call first aborts the
/// transfer that was left. The futures are `Send` if the transport and its futures are.
///
/// `M` sets the client's capacities, and with them its size: see [`with_manager`](Self::with_manager).
#[derive(Debug)]
pub struct AsyncClient<T, M = Manager> {
    transport: T,
    pub(super) manager: M,
    pub(super) options: SdoOptions,
    pub(super) lss_timing: LssTiming,
    /// The manager's frame that the transport had no room for.
    pub(super) held: Option<Frame>,
    /// The last frames of transfers that have ended.
    pub(super) farewells: Queue<Frame, 16>,
    /// The nodes that may still be waiting for the segments of a block write.
    pub(super) unsettled: NodeSet,
    backlog: u16,
    overdue: u8,
}

impl<T: AsyncTransport> AsyncClient<T> {
    /// A client with the default [`SdoOptions`] and [`LssTiming`]. It sends nothing by itself.
    pub const fn new(transport: T) -> Self {
        Self::with_manager(transport, Manager::new())
    }
}

impl<T: AsyncTransport, M: AnyManager> AsyncClient<T, M> {
    /// A client around a [`Manager`] of any capacities, such as `Manager::<4, 8, 4, 0>::new()` on a
    /// microcontroller. The client's own transfers need none of the manager's SDO channels.
    pub const fn with_manager(transport: T, manager: M) -> Self {
        Self {
            transport,
            manager,
            options: SdoOptions::new(),
            lss_timing: LssTiming::new(),
            held: None,
            farewells: Queue::new(),
            unsettled: NodeSet::EMPTY,
            backlog: 0,
            overdue: 0,
        }
    }

    /// The transport.
    pub const fn transport(&self) -> &T {
        &self.transport
    }

    /// The transport. The client does not see frames that are received through this.
    pub const fn transport_mut(&mut self) -> &mut T {
        &mut self.transport
    }

    /// Gives the transport back. [`flush`](Self::flush) first if a future was dropped.
    pub fn into_transport(self) -> T {
        self.transport
    }

    /// What the client knows of the network.
    pub const fn manager(&self) -> &M {
        &self.manager
    }

    /// The background duties: supervision, SYNC, TIME, and the identifiers to listen to.
    pub const fn manager_mut(&mut self) -> &mut M {
        &mut self.manager
    }

    /// The time on the transport's clock.
    pub fn now(&self) -> Instant {
        self.transport.now()
    }

    /// The options of transfers that are given none.
    pub const fn options(&self) -> SdoOptions {
        self.options
    }

    /// Sets the options of transfers that are given none.
    pub const fn set_options(&mut self, options: SdoOptions) {
        self.options = options;
    }

    /// Sets the wait for an SDO reply, for a requested PDO, and for room in the transmit queue.
    pub const fn set_timeout(&mut self, timeout: Duration) {
        self.options = self.options.with_timeout(timeout);
    }

    /// Sets the timeout and gap of LSS.
    pub const fn set_lss_timing(&mut self, timing: LssTiming) {
        self.lss_timing = timing;
    }

    /// Hands any frame to the transport. After an error it is not sent later.
    pub async fn send(&mut self, frame: Frame) -> Result<(), Error<T::Error>> {
        let deadline: Instant = self.now() + self.options.timeout();
        self.overdue = 0;
        loop {
            match self.turn(Some(frame), deadline).await? {
                Turn::Sent => return Ok(()),
                Turn::Expired => return Err(Error::Congested(frame)),
                Turn::Received(_) | Turn::Idle => {}
            }
        }
    }

    /// Hands the transport all that is due, such as the abort of a dropped transfer.
    pub async fn flush(&mut self) -> Result<(), Error<T::Error>> {
        self.flush_within(self.options.timeout()).await
    }

    /// The next event, or `None` after `timeout`.
    pub async fn next_event(
        &mut self,
        timeout: Duration,
    ) -> Result<Option<Event>, Error<T::Error>> {
        let deadline: Instant = self.now() + timeout;
        self.send_due().await?;
        loop {
            if let Some(event) = self.manager.poll_event() {
                return Ok(Some(event));
            }
            if let Turn::Expired = self.turn(None, deadline).await? {
                return Ok(self.manager.poll_event());
            }
        }
    }

    /// Does the background duties for a while. Events stay queued.
    pub async fn sleep(&mut self, duration: Duration) -> Result<(), Error<T::Error>> {
        self.wait_for(duration, |_| None::<()>).await.map(drop)
    }

    /// Shows `pick` each frame that arrives until it returns a value, or gives `None` after
    /// `timeout`. The frames become events as usual.
    pub async fn wait_for<R>(
        &mut self,
        timeout: Duration,
        mut pick: impl FnMut(&Frame) -> Option<R>,
    ) -> Result<Option<R>, Error<T::Error>> {
        let deadline: Instant = self.now() + timeout;
        loop {
            match self.turn(None, deadline).await? {
                Turn::Received(frame) => {
                    if let Some(picked) = pick(&frame) {
                        return Ok(Some(picked));
                    }
                }
                Turn::Expired => return Ok(None),
                Turn::Sent | Turn::Idle => {}
            }
        }
    }

    /// Sends `request` and waits for its reply as [`wait_for`](Self::wait_for) does. Frames that
    /// had arrived before are not shown.
    pub async fn exchange<R>(
        &mut self,
        request: Frame,
        timeout: Duration,
        pick: impl FnMut(&Frame) -> Option<R>,
    ) -> Result<Option<R>, Error<T::Error>> {
        self.catch_up().await?;
        self.send(request).await?;
        self.wait_for(timeout, pick).await
    }

    pub(super) async fn flush_within(&mut self, timeout: Duration) -> Result<(), Error<T::Error>> {
        let deadline: Instant = self.now() + timeout;
        while let Some(stuck) = self.send_due().await? {
            if self.now() >= deadline {
                return Err(Error::Congested(stuck));
            }
            self.receive(deadline.min(self.now() + RETRY)).await?;
        }
        Ok(())
    }

    /// Takes the frames that are already waiting, so that none passes for the reply to a request
    /// that is yet to be sent.
    pub(super) async fn catch_up(&mut self) -> Result<(), Error<T::Error>> {
        let start: Instant = self.now();
        for _ in 0..BACKLOG_LIMIT {
            if self.receive(start).await?.is_none() {
                break;
            }
        }
        Ok(())
    }

    /// Sends the background frames that are due, and returns the one that found no room.
    pub(super) async fn send_due(&mut self) -> Result<Option<Frame>, Error<T::Error>> {
        let now: Instant = self.now();
        // The frame stays in `held` across the await, at which this future may be dropped.
        while let Some(frame) = self
            .held
            .or_else(|| self.farewells.pop())
            .or_else(|| self.manager.next_frame(now))
        {
            self.held = Some(frame);
            if !self
                .transport
                .send(&frame)
                .await
                .map_err(Error::Transport)?
            {
                break;
            }
            self.held = None;
        }
        Ok(self.held)
    }

    /// Offers the transport a frame once, behind the background frames.
    pub(super) async fn offer(&mut self, frame: &Frame) -> Result<bool, Error<T::Error>> {
        if self.send_due().await?.is_some() {
            return Ok(false);
        }
        self.transport.send(frame).await.map_err(Error::Transport)
    }

    /// Receives one frame for the manager, or none by `until`.
    pub(super) async fn receive(
        &mut self,
        until: Instant,
    ) -> Result<Option<Frame>, Error<T::Error>> {
        let frame: Option<Frame> = self
            .transport
            .receive(until)
            .await
            .map_err(Error::Transport)?;
        let now: Instant = self.now();
        if let Some(frame) = &frame {
            self.manager.handle_frame(now, frame);
            // Even if its request was given up long ago.
            if let Some(Service::SdoResponse(node)) = Service::of(frame.id())
                && let Ok(Response::BlockDownload { .. }) = Response::decode(frame.data())
            {
                self.unsettled.insert(node);
            }
        }
        // A heartbeat that waits in the transport, because the caller was away, is not late.
        if frame.is_some()
            && self.manager.loss_deadline().is_due(now)
            && self.backlog < BACKLOG_LIMIT
        {
            self.backlog += 1;
        } else {
            self.backlog = 0;
            self.manager.judge_losses(now);
        }
        Ok(frame)
    }

    /// Does the background duties and then sends `own`, or else waits for one frame.
    pub(super) async fn turn(
        &mut self,
        own: Option<Frame>,
        deadline: Instant,
    ) -> Result<Turn, Error<T::Error>> {
        self.overdue = if self.now() >= deadline {
            self.overdue + 1
        } else {
            0
        };
        if self.overdue > OVERDUE_LIMIT {
            self.overdue = 0;
            return Ok(Turn::Expired);
        }
        let blocked: bool = self.send_due().await?.is_some();
        if let Some(frame) = own
            && !blocked
            && self
                .transport
                .send(&frame)
                .await
                .map_err(Error::Transport)?
        {
            return Ok(Turn::Sent);
        }
        let mut wake: Instant = deadline.min(self.manager.loss_deadline());
        if blocked || own.is_some() {
            wake = wake.min(self.now() + RETRY);
        }
        if !blocked {
            wake = wake.min(self.manager.frame_deadline());
        }
        Ok(match self.receive(wake).await? {
            Some(frame) => Turn::Received(frame),
            None if wake < deadline => Turn::Idle,
            None => {
                self.overdue = 0;
                Turn::Expired
            }
        })
    }
}
