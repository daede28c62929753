//! Sleeping on a bus in a way that another thread can end.

use core::{
    sync::atomic::{AtomicU8, Ordering::SeqCst},
    task::Waker,
    time::Duration,
};
use std::{
    sync::{Arc, OnceLock},
    task::Wake,
    thread::{self, Thread},
};

use canopen_stack::Instant;
#[cfg(target_os = "linux")]
use {
    rustix::event::{EventfdFlags, PollFd, PollFlags, eventfd, poll},
    std::os::fd::{BorrowedFd, OwnedFd},
};

use super::{Bus, BusError, Link};

const QUIET: u8 = 0;
const RUNG: u8 = 1;
const PARKED: u8 = 2;
const POLLING: u8 = 3;

/// A waker for the one thread that [sleeps](Bus::sleep_until) with it.
#[derive(Debug)]
pub struct Alarm {
    state: AtomicU8,
    sleeper: OnceLock<Thread>,
    #[cfg(target_os = "linux")]
    bell: OwnedFd,
}

impl Alarm {
    /// An alarm that has not rung.
    pub fn new() -> Result<Self, BusError> {
        Ok(Self {
            state: AtomicU8::new(QUIET),
            sleeper: OnceLock::new(),
            #[cfg(target_os = "linux")]
            bell: eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)
                .map_err(BusError::io)?,
        })
    }

    /// Forgets that it has rung.
    pub fn silence(&self) {
        self.state.store(QUIET, SeqCst);
    }

    /// Sleeps unless it has rung, and returns whether it has.
    fn sleep(&self, how: u8, sleep: impl FnOnce()) -> bool {
        self.state
            .compare_exchange(QUIET, how, SeqCst, SeqCst)
            .is_err()
            || {
                sleep();
                self.state
                    .compare_exchange(how, QUIET, SeqCst, SeqCst)
                    .is_err()
            }
    }

    fn park(&self, timeout: Duration) -> bool {
        self.sleeper.get_or_init(thread::current);
        self.sleep(PARKED, || thread::park_timeout(timeout))
    }

    /// A failure of `poll` only ends the sleep: reading the socket tells its cause.
    #[cfg(target_os = "linux")]
    fn poll(&self, socket: BorrowedFd<'_>, timeout: Duration) -> bool {
        self.sleep(POLLING, || {
            let mut both = [
                PollFd::new(&socket, PollFlags::IN),
                PollFd::new(&self.bell, PollFlags::IN),
            ];
            if poll(&mut both, timeout.try_into().ok().as_ref()).is_ok()
                && !both[1].revents().is_empty()
            {
                rustix::io::read(&self.bell, &mut [0; 8]).ok();
            }
        })
    }
}

impl Wake for Alarm {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        match self.state.swap(RUNG, SeqCst) {
            PARKED => self.sleeper.get().into_iter().for_each(Thread::unpark),
            #[cfg(target_os = "linux")]
            POLLING => drop(rustix::io::write(&self.bell, &1u64.to_ne_bytes())),
            _ => {}
        }
    }
}

impl Bus {
    /// Sleeps until something may have arrived, the alarm rings or `deadline` comes, and returns
    /// whether the alarm has rung. Call it when `receive` has nothing.
    #[doc(hidden)]
    pub fn sleep_until(&self, deadline: Instant, alarm: &Arc<Alarm>) -> bool {
        let left = self.clock.until(deadline);
        match &self.link {
            #[cfg(target_os = "linux")]
            Link::Socket(socket) => alarm.poll(socket.descriptor(), left),
            Link::Pipe(pipe) => {
                pipe.wake_at_arrival(&Waker::from(Arc::clone(alarm))) && alarm.park(left)
            }
        }
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::{
        io::Write,
        os::{fd::AsFd, unix::net::UnixStream},
    };

    use super::*;

    #[test]
    fn a_sleep_on_a_socket_ends_by_the_alarm_by_data_or_by_time() {
        let (mut far, near) = UnixStream::pair().unwrap();
        let alarm = Arc::new(Alarm::new().unwrap());
        thread::scope(|scope| {
            scope.spawn(|| {
                while alarm.state.load(SeqCst) != POLLING {
                    thread::yield_now();
                }
                alarm.wake_by_ref();
            });
            assert!(alarm.poll(near.as_fd(), Duration::MAX));
        });
        alarm.silence();
        assert!(!alarm.poll(near.as_fd(), Duration::from_millis(1)));
        far.write_all(&[1]).unwrap();
        assert!(!alarm.poll(near.as_fd(), Duration::MAX));
    }
}
