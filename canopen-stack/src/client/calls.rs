//! The async client, and its calls that send a frame or wait for one.

use core::time::Duration;

use canopen_proto::Frame;

use super::{
    Error,
    shared::{Channels, Turn, Want},
};
use crate::{
    AsyncTransport, Instant,
    manager::{AnyManager, Event, LssTiming, Manager, Queue, SdoOptions},
    schedule::Scheduler,
};

/// Runs a network over an [`AsyncTransport`].
///
/// Every future may be dropped midway: the client stays usable, and its next call first aborts the
/// transfer that was left. The futures are `Send` if the transport and its futures are.
///
/// `M` sets the client's capacities, and with them its size: see [`with_manager`](Self::with_manager).
#[derive(Debug)]
pub struct AsyncClient<T, M = Manager> {
    pub(super) transport: T,
    pub(super) manager: M,
    pub(super) options: SdoOptions,
    pub(super) lss_timing: LssTiming,
    /// The last frames of transfers that have ended: aborts, and the ends of block reads.
    pub(super) closing: Queue<Frame, 16>,
    pub(super) scheduler: Scheduler,
    /// The frames that the present wait has taken since its deadline.
    pub(super) overdue: u16,
    /// Whether this turn has sent a background frame.
    pub(super) has_sent: bool,
    /// Whether the caller's frame found no room after a background frame had found some.
    pub(super) is_passed_over: bool,
    /// On a shared transport: the channels with a request under way.
    pub(super) open: Channels,
    /// On a shared transport: the latest frame that was handed on, until it is known to be sent.
    pub(super) unflushed: Option<Frame>,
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
            closing: Queue::new(),
            scheduler: Scheduler::new(),
            overdue: 0,
            has_sent: false,
            is_passed_over: false,
            open: Channels::NONE,
            unflushed: None,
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
        self.send_unless(frame, Want::Send, |_| false)
            .await
            .map(drop)
    }

    /// Sends a frame, and returns `false` if its reason ends while it waits for room.
    pub(super) async fn send_unless(
        &mut self,
        frame: Frame,
        want: fn(Frame) -> Want,
        mut is_withdrawn: impl FnMut(&mut M) -> bool,
    ) -> Result<bool, Error<T::Error>> {
        let mut deadline = self.begin_wait(self.options.timeout());
        while !is_withdrawn(&mut self.manager) {
            match self.turn(want(frame), deadline).await? {
                Turn::Sent => return Ok(true),
                Turn::Expired => return Err(Error::Congested(frame)),
                Turn::Queued => deadline = self.begin_wait(self.options.timeout()),
                _ => {}
            }
        }
        Ok(false)
    }

    /// Hands the transport all that is due, such as the abort of a dropped transfer.
    pub async fn flush(&mut self) -> Result<(), Error<T::Error>> {
        self.flush_within(self.options.timeout()).await
    }

    /// The next event, or `None` after `timeout`. Frames that have already arrived count even if
    /// that is zero.
    pub async fn next_event(
        &mut self,
        timeout: Duration,
    ) -> Result<Option<Event>, Error<T::Error>> {
        let deadline = self.begin_wait(timeout);
        if !self.manager.has_events() {
            while !matches!(self.turn(Want::Nothing, deadline).await?, Turn::Expired)
                && !self.manager.has_events()
            {}
        } else if self.has_due_frames() {
            // A caller that always finds an event must not starve the duties.
            self.send_due().await?;
        }
        Ok(self.manager.poll_event())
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
        let deadline = self.begin_wait(timeout);
        loop {
            match self.turn(Want::Nothing, deadline).await? {
                Turn::Received(frame) => {
                    if let Some(picked) = pick(&frame) {
                        return Ok(Some(picked));
                    }
                }
                Turn::Expired => return Ok(None),
                _ => {}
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
        self.send_unless(request, Want::Request, |_| false).await?;
        self.wait_for(timeout, pick).await
    }

    pub(super) async fn flush_within(&mut self, timeout: Duration) -> Result<(), Error<T::Error>> {
        let mut deadline = self.begin_wait(timeout);
        while let Some(stuck) = self.send_due().await? {
            match self.turn(Want::Flush, deadline).await? {
                Turn::Sent => break,
                Turn::Expired => return Err(Error::Congested(stuck)),
                Turn::Queued => deadline = self.begin_wait(timeout),
                _ => {}
            }
        }
        Ok(())
    }
}
