//! Runs a node under any async executor, so that a firmware writes no loop of its own.
//!
//! Put the node in a [`Shared`] and [`split`](Shared::split) it with a [`Driver`] and a [`Timer`].
//! [Run](Runner::run) the runner beside the application, which has a [`Handle`] for its own node and
//! a [`Client`] for others. The firmware guide has a whole program.

mod driver;
mod events;
mod handle;
mod shared;

use core::{
    fmt,
    future::poll_fn,
    mem::replace,
    pin::{Pin, pin},
    task::{Context, Poll},
};

use self::driver::{Arrival, AtOnce};
pub use self::{
    driver::{Driver, Polled, Timer},
    handle::{Client, Handle},
    shared::Shared,
};
use super::{ControllerState, Device, storage::Storage};
use crate::Instant;

/// How long a driver is left alone once it has failed twice in a row.
const REST_MICROS: u64 = 1000;
/// How often a controller that has errors is asked for its state.
const WATCH_MICROS: u64 = 100_000;

/// Polls a [`Station`](super::Station) whenever a frame, a deadline or the application calls for it.
#[must_use = "the node does nothing unless its runner is run"]
pub struct Runner<'a, D: Device, S, C: Driver, T> {
    shared: &'a Shared<D, S>,
    driver: C,
    timer: T,
    arrival: Arrival<C>,
    /// The polls in a row that received an error and no frame.
    failures: u8,
    /// When the next poll is due at the latest.
    deadline: Instant,
}

/// What ends the wait for the next poll, beside the deadline and the application.
#[derive(Clone, Copy, Default)]
struct Wait {
    for_frame: bool,
    for_room: bool,
    has_yielded: bool,
    is_over: bool,
}

impl Wait {
    /// Ends once there is a cause, but not before the other tasks have had a turn.
    fn poll(
        &mut self,
        context: &mut Context<'_>,
        has_cause: impl FnOnce(&mut Context<'_>) -> bool,
    ) -> Poll<()> {
        // A driver that had no room has our waker, and cannot say whether it has used it.
        self.is_over = self.is_over || (self.for_room && self.has_yielded) || has_cause(context);
        match (self.is_over, replace(&mut self.has_yielded, true)) {
            (true, true) => return Poll::Ready(()),
            (true, false) => context.waker().wake_by_ref(),
            (false, _) => {}
        }
        Poll::Pending
    }
}

impl<'a, D: Device, S: Storage, C: Driver, T: Timer> Runner<'a, D, S, C, T> {
    fn new(shared: &'a Shared<D, S>, mut driver: C, timer: T) -> Self {
        if let Ok(core) = shared.core.try_borrow()
            && let Some(rate) = core.station.node().bit_rate()
        {
            driver.set_bit_rate(rate);
        }
        Self {
            shared,
            driver,
            timer,
            arrival: None,
            failures: 0,
            deadline: Instant::ZERO,
        }
    }

    /// Serves the bus for ever. It yields after each poll, and sleeps when nothing is due.
    ///
    /// A driver's errors are reported as by [`Station::poll`](super::Station::poll). The future may
    /// be dropped and `run` called again: no frame or event is lost.
    pub async fn run(&mut self) -> ! {
        // This is the only async block. One that can end has a panic for a poll after that.
        loop {
            let mut wait = poll_fn(|context| Poll::Ready(self.poll(context))).await;
            let (shared, deadline, arrival) = (self.shared, self.deadline, &mut self.arrival);
            let mut frame =
                pin!((wait.for_frame && arrival.is_none()).then(|| self.driver.receive()));
            let mut alarm =
                pin!((deadline != Instant::NEVER).then(|| self.timer.sleep_until(deadline)));
            poll_fn(|context| {
                wait.poll(context, |context| {
                    shared.runner.set(Some(context.waker().clone()));
                    // Kept in `self`, it outlives this future.
                    *arrival = arrival.take().or_else(|| ready(frame.as_mut(), context));
                    arrival.is_some()
                        || shared.is_changed.get()
                        || ready(alarm.as_mut(), context).is_some()
                })
            })
            .await;
        }
    }

    fn poll(&mut self, context: &mut Context<'_>) -> Wait {
        let now = self.timer.now();
        let Ok(mut core) = self.shared.core.try_borrow_mut() else {
            self.deadline = now.plus_micros(REST_MICROS);
            return Wait::default();
        };
        let core = &mut *core;
        let mut has_news = self.shared.is_changed.replace(false) || self.deadline.is_due(now);
        let state = self.driver.state();
        if let Some(state) = state.filter(|&state| state != core.station.node().router.controller) {
            core.station.node_mut().set_controller_state(now, state);
            has_news = true;
        }
        let mut can = AtOnce {
            driver: &mut self.driver,
            context,
            arrival: &mut self.arrival,
            has_received: false,
            has_failed: false,
        };
        let was_blocked = core.station.is_blocked();
        core.station.poll(now, &mut can);
        has_news |= can.has_received || was_blocked != core.station.is_blocked();
        self.failures = match (can.has_failed, can.has_received) {
            (true, false) => self.failures.saturating_add(1),
            _ => 0,
        };
        has_news |= !core.station.node().router.cx.news.is_empty() && !core.events.is_full();
        if let Some(rate) = core.events.collect(&mut core.station) {
            self.driver.set_bit_rate(rate);
        }
        // A task that is joined with the runner shares its waker: waking it for nothing could spin.
        if has_news {
            self.shared.tasks.wake();
        }

        let for_frame = self.failures < 2;
        let longest = match state {
            _ if !for_frame => REST_MICROS,
            None | Some(ControllerState::Active) => u64::MAX,
            Some(_) => WATCH_MICROS,
        };
        let deadline = core.station.deadline().unwrap_or(Instant::NEVER);
        let next_look = self
            .driver
            .poll_period()
            .map_or(Instant::NEVER, |period| now + period);
        self.deadline = deadline.min(now.plus_micros(longest)).min(next_look);
        Wait {
            for_frame,
            for_room: core.station.is_blocked(),
            ..Wait::default()
        }
    }
}

impl<D: Device, S, C: Driver, T> fmt::Debug for Runner<'_, D, S, C, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Runner").finish_non_exhaustive()
    }
}

fn ready<F: Future>(future: Pin<&mut Option<F>>, context: &mut Context<'_>) -> Option<F::Output> {
    match future.as_pin_mut()?.poll(context) {
        Poll::Ready(output) => Some(output),
        Poll::Pending => None,
    }
}
