//! Frames and time: what the tester sends, waits for and remembers.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    fmt::Display,
    sync::atomic::{AtomicBool, Ordering},
    time::Duration,
};

use canopen_proto::{Address, CobId, Frame, NodeId};
use canopen_stack::{Instant, Transport};

use super::{
    Exchange,
    step::{Step, Stop, fail},
};

/// The longest single sleep. Waking from it late shows that the host is loaded.
const SLICE: Duration = Duration::from_millis(20);
pub(super) const REMOTE: u32 = 1 << 30;
const INBOX: usize = 4096;
/// The frames that a finding shows.
const LOG: usize = 16;

/// A [`Transport`] of any type.
pub(super) trait Medium {
    fn now(&self) -> Instant;
    fn send(&mut self, frame: &Frame) -> Step<bool>;
    fn receive(&mut self, deadline: Instant) -> Step<Option<Frame>>;
}

impl<T: Transport<Error: Display>> Medium for T {
    fn now(&self) -> Instant {
        Transport::now(self)
    }

    fn send(&mut self, frame: &Frame) -> Step<bool> {
        Transport::send(self, frame).map_err(|error| Stop::Halt(error.to_string()))
    }

    fn receive(&mut self, deadline: Instant) -> Step<Option<Frame>> {
        Transport::receive(self, deadline).map_err(|error| Stop::Halt(error.to_string()))
    }
}

/// What is noted whenever it happens, and judged by a case of its own at the end.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Flaw {
    ShortReply,
    ReservedBits,
    SecondReply,
    Reboot,
}

/// Identifiers are given as COB-IDs, whose flags do not count.
pub(super) struct Wire<'a> {
    medium: &'a mut dyn Medium,
    pub node: NodeId,
    pub timeout: Duration,
    pub stop: Option<&'a AtomicBool>,
    start: Instant,
    /// What has arrived and has not been asked for.
    inbox: VecDeque<(Instant, Frame)>,
    log: VecDeque<Exchange>,
    /// The identifiers of the frames that came unasked, with [`REMOTE`] for a remote frame.
    pub heard: BTreeSet<u32>,
    /// The longest that the host has overslept.
    pub lag: Duration,
    /// How often a frame that had to come did not.
    pub silences: usize,
    /// A running mean of an SDO's time there and back.
    pub round_trip: Duration,
    /// The object of the latest SDO transfer.
    pub address: Address,
    /// The boot-up messages that the node has been given cause for.
    pub boot_ups_due: u8,
    pub has_rebooted: bool,
    /// The frames up to the first time of each.
    flaws: BTreeMap<Flaw, Vec<Exchange>>,
}

pub(super) fn identifier(cob_id: u32) -> u32 {
    CobId::from_raw(cob_id).without_flags().raw()
}

fn carries(frame: &Frame, cob_id: u32) -> bool {
    !frame.is_remote() && identifier(frame.cob_id().raw()) == identifier(cob_id)
}

impl<'a> Wire<'a> {
    pub fn new(
        medium: &'a mut dyn Medium,
        node: NodeId,
        timeout: Duration,
        stop: Option<&'a AtomicBool>,
    ) -> Self {
        Self {
            start: medium.now(),
            medium,
            node,
            timeout,
            stop,
            inbox: VecDeque::new(),
            log: VecDeque::new(),
            heard: BTreeSet::new(),
            lag: Duration::ZERO,
            silences: 0,
            round_trip: Duration::ZERO,
            address: Address::new(0, 0),
            // It may just have been switched on.
            boot_ups_due: 1,
            has_rebooted: false,
            flaws: BTreeMap::new(),
        }
    }

    pub fn now(&self) -> Instant {
        self.medium.now()
    }

    /// The node's identifier in the predefined connection set.
    pub fn own(&self, base: u32) -> u32 {
        base + u32::from(self.node.get())
    }

    /// Is called only where no reply is under way.
    pub fn heed_stop(&self) -> Step {
        match self.stop.is_some_and(|stop| stop.load(Ordering::Relaxed)) {
            true => Err(Stop::Halt("interrupted".into())),
            false => Ok(()),
        }
    }

    pub fn send(&mut self, cob_id: u32, data: &[u8]) -> Step {
        self.transmit(Frame::new(CobId::from_raw(cob_id), data))
    }

    pub fn send_remote(&mut self, cob_id: u32, len: usize) -> Step {
        self.transmit(Frame::new_remote(CobId::from_raw(cob_id), len))
    }

    fn transmit(&mut self, frame: Option<Frame>) -> Step {
        let frame = frame.expect("no case builds more than eight bytes");
        let deadline = self.now() + self.timeout * 5;
        while !self.medium.send(&frame)? {
            if self.now() > deadline {
                return Err(Stop::Halt("the bus takes no frames".into()));
            }
            self.receive(None, Duration::from_millis(1))?;
        }
        self.note(self.now(), frame, true);
        Ok(())
    }

    /// The oldest frame with this identifier that has arrived, or arrives in time.
    pub fn take(&mut self, cob_id: u32, within: Duration) -> Step<Option<(Instant, Frame)>> {
        let position = self.inbox.iter().position(|it| carries(&it.1, cob_id));
        let taken = match position {
            Some(position) => self.inbox.remove(position),
            None => self.receive(Some(cob_id), within)?,
        };
        Ok(taken.inspect(|&(time, frame)| self.note(time, frame, false)))
    }

    /// A frame that must come.
    pub fn expect(&mut self, cob_id: u32, what: &str) -> Step<Frame> {
        self.expect_within(cob_id, self.timeout, what)
            .map(|it| it.1)
    }

    pub fn expect_within(
        &mut self,
        cob_id: u32,
        within: Duration,
        what: &str,
    ) -> Step<(Instant, Frame)> {
        self.take(cob_id, within)?.map_or_else(
            || {
                self.silences += 1;
                let (id, millis) = (CobId::from_raw(identifier(cob_id)), within.as_millis());
                fail(
                    format_args!("{what} on {id}"),
                    format_args!("none within {millis} ms"),
                )
            },
            Ok,
        )
    }

    /// No such frame has arrived, or does in the time that one would take.
    pub fn expect_none(&mut self, cob_id: u32, what: &str) -> Step {
        self.expect_none_for(cob_id, self.moment(), what)
    }

    pub fn expect_none_for(&mut self, cob_id: u32, span: Duration, what: &str) -> Step {
        match self.take(cob_id, span)? {
            Some((_, frame)) => fail(format_args!("no {what}"), frame),
            None => Ok(()),
        }
    }

    /// The time that the node is given to act on a frame that has no reply.
    pub fn moment(&self) -> Duration {
        Duration::from_millis(25) + (self.round_trip * 2).min(self.timeout)
    }

    pub fn settle(&mut self) -> Step {
        self.wait(self.moment())
    }

    pub fn wait(&mut self, span: Duration) -> Step {
        self.receive(None, span).map(drop)
    }

    pub fn discard(&mut self, cob_id: u32) {
        self.inbox.retain(|it| !carries(&it.1, cob_id));
    }

    /// The frames that were not asked for.
    pub fn unasked(&self) -> impl Iterator<Item = &Frame> {
        self.inbox.iter().map(|it| &it.1)
    }

    /// Forgets the frames so far, and returns the last that concerned the tester.
    pub fn turn_page(&mut self) -> Vec<Exchange> {
        self.inbox.clear();
        self.log.drain(..).collect()
    }

    fn receive(&mut self, wanted: Option<u32>, within: Duration) -> Step<Option<(Instant, Frame)>> {
        let mut now = self.now();
        let mut deadline = now + within;
        loop {
            let wake = deadline.min(now + SLICE);
            let frame = self.medium.receive(wake)?;
            now = self.now();
            // Time in which the host did not run is not the node's.
            let late = now - wake;
            self.lag = self.lag.max(late);
            if late > SLICE {
                deadline += late;
            }
            if let Some(frame) = frame {
                if carries(&frame, self.own(0x700)) && frame.data() == [0] {
                    self.count_boot_up(now, frame);
                }
                if wanted.is_some_and(|cob_id| carries(&frame, cob_id)) {
                    return Ok(Some((now, frame)));
                }
                self.keep(now, frame);
            }
            if now >= deadline {
                return Ok(None);
            }
        }
    }

    fn count_boot_up(&mut self, time: Instant, frame: Frame) {
        match self.boot_ups_due.checked_sub(1) {
            Some(due) => self.boot_ups_due = due,
            None => {
                self.has_rebooted = true;
                self.note(time, frame, false);
                self.note_flaw(Flaw::Reboot);
            }
        }
    }

    pub fn note_flaw(&mut self, flaw: Flaw) {
        let latest = self.log.iter().skip(self.log.len().saturating_sub(4));
        self.flaws
            .entry(flaw)
            .or_insert_with(|| latest.cloned().collect());
    }

    /// Fails with the frames of its first time.
    pub fn expect_no_flaw(&mut self, flaw: Flaw, expected: &str) -> Step {
        let Some(frames) = self.flaws.get(&flaw) else {
            return Ok(());
        };
        self.log = frames.iter().cloned().collect();
        fail(
            expected,
            frames
                .last()
                .map_or_else(String::new, |it| it.frame.to_string()),
        )
    }

    fn keep(&mut self, time: Instant, frame: Frame) {
        if self.heard.len() < INBOX || !frame.cob_id().is_extended() {
            self.heard.insert(
                identifier(frame.cob_id().raw()) | if frame.is_remote() { REMOTE } else { 0 },
            );
        }
        if self.inbox.len() == INBOX {
            self.inbox.pop_front();
        }
        self.inbox.push_back((time, frame));
    }

    fn note(&mut self, time: Instant, frame: Frame, is_sent: bool) {
        if self.log.len() == LOG {
            self.log.pop_front();
        }
        self.log.push_back(Exchange {
            time: time - self.start,
            is_sent,
            frame,
        });
    }
}
