//! A network on a thread of its own, which sleeps to the microsecond and not to an executor's tick.

use std::{
    future::{poll_fn, ready},
    mem,
    pin::pin,
    sync::Arc,
    task::{Context, Poll, Waker},
    thread,
    time::Duration,
};

use canopen_io::bus::{Alarm, Bus, BusError};
use canopen_proto::{Frame, lss::BitRate};
use canopen_stack::{AsyncTransport, Instant, Transport};

use super::{Hub, run, runner::Wire};

const RECONNECT_PAUSE: Duration = Duration::from_millis(200);

/// A bus whose `receive` blocks the thread, and is pending only when the loop has been woken.
struct ThreadBus {
    bus: Bus,
    /// What had arrived when the bus was first looked at.
    first: Option<Frame>,
    alarm: Arc<Alarm>,
}

impl AsyncTransport for ThreadBus {
    type Error = BusError;

    fn now(&self) -> Instant {
        self.bus.now()
    }

    async fn send(&mut self, frame: &Frame) -> Result<bool, BusError> {
        self.bus.send(frame)
    }

    async fn receive(&mut self, deadline: Instant) -> Result<Option<Frame>, BusError> {
        if let Some(first) = self.first.take() {
            return Ok(Some(first));
        }
        poll_fn(|_| {
            loop {
                let is_over = self.bus.now() >= deadline;
                match self.bus.receive(Instant::ZERO) {
                    Ok(None) if !is_over => {}
                    outcome => return Poll::Ready(outcome),
                }
                if self.bus.sleep_until(deadline, &self.alarm) {
                    return Poll::Pending;
                }
            }
        })
        .await
    }
}

impl Wire for ThreadBus {
    fn bit_rate(&self) -> Option<BitRate> {
        self.bus.bit_rate()
    }

    fn close(self) -> Result<(), BusError> {
        self.bus.close()
    }
}

pub(crate) fn spawn(
    hub: Arc<Hub>,
    mut open: impl FnMut() -> Result<Bus, BusError> + Send + 'static,
) -> Result<(), BusError> {
    let alarm = Arc::new(Alarm::new()?);
    let work = move || {
        let mut is_first = true;
        let connect = || {
            if !mem::take(&mut is_first) {
                thread::sleep(RECONNECT_PAUSE);
            }
            ready(open().and_then(|mut bus| {
                // A controller that is bus-off opens, and only then tells why it is of no use.
                let first = bus.receive(Instant::ZERO)?;
                Ok(ThreadBus {
                    bus,
                    first,
                    alarm: Arc::clone(&alarm),
                })
            }))
        };
        let (waker, mut runner) = (Waker::from(Arc::clone(&alarm)), pin!(run(hub, connect)));
        // The only wait is that of `receive`.
        while runner
            .as_mut()
            .poll(&mut Context::from_waker(&waker))
            .is_pending()
        {
            alarm.silence();
        }
    };
    let spawned = thread::Builder::new()
        .name("canopen-network".into())
        .spawn(work);
    spawned.map(drop).map_err(BusError::closed)
}
