//! One sender and receiver on the virtual bus.

use core::{cell::RefCell, time::Duration};
use std::{collections::VecDeque, rc::Rc};

use canopen_proto::Frame;
use canopen_stack::{Endpoint, Instant};

use super::medium::STALL;

pub(super) const NEVER: Instant = Instant::from_micros(u64::MAX);

/// The received frames that a port keeps for its reader.
const INBOX_LIMIT: usize = 16_384;

/// An endpoint behind one dynamic call, which a full bus makes for every frame and node.
pub(super) trait Driven {
    /// Hands over `frame`, runs the timers, fills `mailbox` if there is a free one, and returns when
    /// to call again.
    fn drive(
        &self,
        now: Instant,
        frame: Option<&Frame>,
        mailbox: Option<&mut VecDeque<Frame>>,
    ) -> Instant;
}

impl<E: Endpoint> Driven for RefCell<E> {
    fn drive(
        &self,
        now: Instant,
        frame: Option<&Frame>,
        mailbox: Option<&mut VecDeque<Frame>>,
    ) -> Instant {
        let mut endpoint = self
            .try_borrow_mut()
            .expect("an attached endpoint is still borrowed while the virtual bus runs");
        if let Some(frame) = frame {
            endpoint.handle_frame(now, frame);
        }
        if let Some(mailbox) = mailbox {
            let Some(frame) = endpoint.poll_transmit(now) else {
                // A deadline that stays in the past must not stop the clock.
                let soonest: Instant = now + Duration::from_micros(1);
                return endpoint.deadline().map_or(NEVER, |due| due.max(soonest));
            };
            mailbox.push_back(frame);
        } else {
            endpoint.handle_timeout(now);
        }
        match endpoint.deadline() {
            // Work that waits for the mailbox hides the next timer.
            Some(due) if due <= now => now + STALL,
            due => due.unwrap_or(NEVER),
        }
    }
}

#[derive(Default)]
pub(super) struct Station {
    /// `None` in a port.
    pub endpoint: Option<Rc<dyn Driven>>,
    pub restart: Option<Box<dyn FnMut()>>,
    /// A free station can be given to the next port or endpoint.
    pub in_use: bool,
    pub powered: bool,
    pub wake: Instant,
    pub queue: VecDeque<Frame>,
    /// Whether the station is in the bus's list of contenders.
    pub contending: bool,
    /// Whether the faults have had their chance to delay the first frame of `queue`.
    pub head_tried: bool,
    pub held_until: Instant,
    pub off_until: Instant,
    pub inbox: VecDeque<Frame>,
    pub overruns: u64,
    /// The deadline of the task that awaits this port.
    pub awaited_until: Option<Instant>,
}

impl Station {
    /// Hands over a frame, if any, and polls the endpoint.
    #[inline]
    pub fn serve(&mut self, now: Instant, frame: Option<&Frame>) {
        if !self.powered {
            self.wake = NEVER;
        } else if now < self.off_until {
            let timer = (self.endpoint.as_ref()).map(|endpoint| endpoint.drive(now, None, None));
            self.wake = self.off_until.min(timer.unwrap_or(NEVER));
        } else if let Some(endpoint) = &self.endpoint {
            self.wake =
                endpoint.drive(now, frame, self.queue.is_empty().then_some(&mut self.queue));
        } else {
            self.wake = NEVER;
            if let Some(frame) = frame {
                if self.inbox.len() == INBOX_LIMIT {
                    self.inbox.pop_front();
                    self.overruns += 1;
                }
                self.inbox.push_back(*frame);
            }
        }
    }

    /// Whether a reader that waits until `deadline` has its answer.
    pub fn can_answer(&self, now: Instant, deadline: Instant) -> bool {
        !self.inbox.is_empty() || deadline <= now
    }
}
