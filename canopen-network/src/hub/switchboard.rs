//! The clients' calls: whose frame goes next, and who is shown what arrives.

use std::{
    collections::{BTreeMap, VecDeque},
    mem,
    task::Waker,
    time::Duration,
};

use canopen_io::bus::BusError;
use canopen_proto::{Frame, NodeId, Service, nmt::Heartbeat, sdo::AbortCode};
use canopen_stack::{
    Instant,
    client::shared::{Answer, Channel, Channels, Turn, Want},
    manager::{Change, Manager, NodeSet, Status, Supervision},
};

use super::{
    channels::{ChannelTable, abort},
    patience::Patience,
};
use crate::lock::wake;

/// The frames that wait for a client which is not calling.
const INBOX_LIMIT: usize = 4096;
/// The frames of all deputies that wait for the bus.
const QUEUE_LIMIT: usize = 256;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct LineId(u64);

#[derive(Debug)]
struct Call {
    want: Want,
    deadline: Instant,
    waker: Waker,
    /// Whether the loop has looked at the bus since the call began.
    is_noted: bool,
    /// Whether the bus has taken any frame since then.
    saw_progress: bool,
}

#[derive(Debug, Default)]
struct Line {
    call: Option<Call>,
    verdict: Option<Turn>,
    failure: Option<BusError>,
    /// Why a frame of its deputy was dropped, until a call has failed for it.
    unsent: Option<BusError>,
    /// Its place in the queue of those that want to send.
    ticket: Option<u64>,
    open: Channels,
    patience: Option<Patience>,
    inbox: VecDeque<Frame>,
    /// How many of the first frames of `inbox` came before its latest request.
    stale: usize,
    dropped: u32,
    routes: VecDeque<Change>,
    /// The nodes whose new status it is yet to be told.
    outdated: NodeSet,
    /// Those of them that were lost meanwhile, even if they are back.
    lost: NodeSet,
    /// Whether a frame of its deputy found no room.
    awaits_room: bool,
}

impl Line {
    fn end_call(&mut self, verdict: Option<Turn>) {
        if let Some(call) = self.call.take() {
            self.verdict = verdict;
            wake(call.waker);
        }
    }

    /// Ends a call that only waits, so that the client looks at what is new.
    fn notify(&mut self) {
        if self
            .call
            .as_ref()
            .is_some_and(|call| call.want == Want::Nothing)
        {
            self.end_call(None);
        }
    }
}

fn is_boot_up(frame: &Frame) -> bool {
    matches!(Service::of(frame.cob_id()), Some(Service::Heartbeat(_)))
        && Heartbeat::decode(frame.data()).is_ok_and(Heartbeat::is_boot_up)
}

/// A frame for the bus: a deputy's, or that of the call with this ticket.
#[derive(Debug, Clone, Copy)]
pub(super) struct Offer {
    pub frame: Frame,
    caller: Option<(LineId, u64)>,
}

#[derive(Debug)]
pub(super) struct Switchboard {
    lines: BTreeMap<LineId, Line>,
    /// Numbers lines and tickets.
    counter: u64,
    channels: ChannelTable,
    /// Frames that go before any call's: those given to a deputy, and the last ones of transfers.
    queue: VecDeque<(LineId, Frame)>,
    /// Why the bus was lost last.
    pub cause: Option<BusError>,
    /// What the deputies were told, for the manager.
    pub changes: Vec<(LineId, Change)>,
    /// Who asked last for each node's supervision.
    pub supervised: BTreeMap<NodeId, (LineId, Supervision)>,
    /// Whether the transport refused the latest offer.
    is_refusing: bool,
}

/// The side of the clients.
impl Switchboard {
    pub fn new(timeout: Duration) -> Self {
        Self {
            lines: BTreeMap::new(),
            counter: 0,
            channels: ChannelTable::new(timeout),
            queue: VecDeque::new(),
            cause: None,
            changes: Vec::new(),
            supervised: BTreeMap::new(),
            is_refusing: false,
        }
    }

    pub fn add(&mut self) -> LineId {
        self.counter += 1;
        self.lines.insert(LineId(self.counter), Line::default());
        LineId(self.counter)
    }

    pub fn remove(&mut self, id: LineId) {
        self.channels.release(id, |_| false);
        self.lines.remove(&id);
    }

    fn line(&mut self, id: LineId) -> &mut Line {
        self.lines.entry(id).or_default()
    }

    pub fn set_open(&mut self, id: LineId, open: Channels) {
        let line = self.line(id);
        line.open = open;
        if open == Channels::default() {
            (line.ticket, line.failure) = (None, None);
        }
        self.release_unused(id);
    }

    pub fn set_patience(&mut self, id: LineId, patience: Option<Patience>) {
        self.line(id).patience = patience;
        self.release_unused(id);
    }

    pub fn has_run_out(&mut self, id: LineId) -> bool {
        self.line(id).patience == Some(Patience::RunOut)
    }

    fn release_unused(&mut self, id: LineId) {
        let line = self.line(id);
        let (open, keeps_lss) = (line.open, line.patience.is_some());
        (self.channels).release(id, |it| {
            open.contains(it) || (keeps_lss && it == Channel::LSS)
        });
    }

    /// Takes what a deputy was told, and returns whether there was room.
    pub fn tell(&mut self, id: LineId, change: Change) -> bool {
        let Change::Send(frame) = change else {
            match change {
                Change::Supervise(node, how, _) => _ = self.supervised.insert(node, (id, how)),
                Change::Release(node) => _ = self.supervised.remove(&node),
                _ => {}
            }
            self.changes.push((id, change));
            return true;
        };
        let channel = Channel::of_request(&frame);
        let owned = channel.filter(|&channel| self.channels.owner(channel) == Some(id));
        match (owned, abort(&frame)) {
            (Some(channel), Some((_, AbortCode::GENERAL))) => self.channels.cancel(channel),
            (Some(channel), Some((address, AbortCode::TIMEOUT))) => {
                self.channels.time_out(channel, address)
            }
            (Some(_), _) => {}
            // Its transfer never had the channel, and must not end another's.
            (None, Some(_)) => return true,
            (None, None) if self.queue.len() >= QUEUE_LIMIT => {
                self.line(id).awaits_room = true;
                return false;
            }
            (None, None) => {}
        }
        self.queue.push_back((id, frame));
        true
    }

    /// Drops a deputy's frame because of a lost bus. Nobody waits for an abort.
    pub fn discard(&mut self, id: LineId, frame: &Frame) {
        if let (Some(line), None) = (self.lines.get_mut(&id), abort(frame)) {
            line.unsent.clone_from(&self.cause);
        }
    }

    /// What ends the line's turn without waiting, if anything does.
    pub fn answer(
        &mut self,
        id: LineId,
        want: Want,
        mirror: &Manager,
    ) -> Option<Result<Answer, BusError>> {
        let line = self.line(id);
        if let Some(verdict) = line.verdict.take() {
            return Some(Ok(Answer::Turn(verdict)));
        }
        if let Some(cause) = line.failure.take().or(line.unsent.take()) {
            return Some(Err(cause));
        }
        if line.patience == Some(Patience::RunOut) {
            return Some(Err(BusError::closed("the request has had no turn")));
        }
        // What arrives during a plain send is left for whoever waits after it.
        if line.call.is_some() || matches!(want, Want::Send(_) | Want::Flush) {
            return None;
        }
        Some(Ok(if let Some(route) = line.routes.pop_front() {
            Answer::Changed(route)
        } else if line.dropped > 0 {
            Answer::Changed(Change::Missed(mem::take(&mut line.dropped)))
        } else if let Some(frame) = line.inbox.pop_front() {
            let is_stale = line.stale > 0;
            line.stale -= usize::from(is_stale);
            if is_stale {
                Answer::Overheard(frame)
            } else {
                Answer::Turn(Turn::Received(frame))
            }
        } else if let Some(node) = line.lost.first() {
            line.lost.remove(node);
            Answer::Changed(Change::Status(node, Status::Lost))
        } else {
            let node = line.outdated.first()?;
            line.outdated.remove(node);
            Answer::Changed(Change::Status(node, mirror.status(node)))
        }))
    }

    pub fn call(&mut self, id: LineId, want: Want, deadline: Instant, waker: &Waker) {
        self.counter += 1;
        let ticket = self.counter;
        let line = self.line(id);
        line.ticket = want.frame().map(|_| line.ticket.unwrap_or(ticket));
        let (waker, is_noted, saw_progress) = (waker.clone(), false, false);
        match &mut line.call {
            Some(call) => call.waker = waker,
            None => {
                line.call = Some(Call {
                    want,
                    deadline,
                    waker,
                    is_noted,
                    saw_progress,
                })
            }
        }
    }

    /// Ends a turn, whether it was answered or its future dropped.
    pub fn hang_up(&mut self, id: LineId, is_answered: bool) {
        let line = self.line(id);
        // A failure that nobody waits for must not end a later call, unless its request goes on.
        if !is_answered && line.open == Channels::default() {
            line.failure = None;
        }
        if line.call.take().is_some() || line.verdict.take().is_some() {
            line.ticket = None;
        }
    }
}

/// The side of the loop.
impl Switchboard {
    pub fn has_queued(&self) -> bool {
        !self.queue.is_empty()
    }

    /// Whether the channel's owner has a frame for it, or it has none.
    pub fn has_frame_for(&self, channel: Channel) -> bool {
        let owner = self
            .channels
            .owner(channel)
            .and_then(|owner| self.lines.get(&owner));
        owner.is_none_or(|line| line.ticket.is_some())
    }

    /// The frame to send next, and when a call next expires or may be served. `admit` tells from when
    /// a frame may go.
    pub fn plan(
        &mut self,
        now: Instant,
        mut admit: impl FnMut(&Frame) -> Instant,
    ) -> (Option<Offer>, Option<Instant>) {
        let mut wake = None;
        let mut wake_at =
            |at: Instant| wake = Some(wake.map_or(at, |earlier: Instant| earlier.min(at)));
        let mut first: Option<(u64, LineId, Frame)> = None;
        for (&id, line) in &mut self.lines {
            let is_flushed = |call: &Call| call.want == Want::Flush;
            if self.queue.is_empty() && line.call.as_ref().is_some_and(is_flushed) {
                line.end_call(Some(Turn::Sent));
                wake_at(now);
            } else if self.queue.is_empty()
                && line.call.is_some()
                && mem::take(&mut line.awaits_room)
            {
                line.end_call(Some(Turn::Idle));
                wake_at(now);
            }
            let Some(call) = &mut line.call else { continue };
            call.is_noted = true;
            wake_at(call.deadline);
            let Some((frame, ticket)) = call.want.frame().zip(line.ticket) else {
                continue;
            };
            let channel = Channel::of_request(&frame);
            let free = channel.map_or(Some(now), |it| self.channels.free_from(it, id, &frame));
            if free.is_none_or(|from| from > now)
                && channel.is_some_and(|it| self.channels.latest_owner(it) != Some(id))
                && let Some(end) = line.patience.as_mut().and_then(|it| it.wait(now))
            {
                wake_at(end.max(now));
                if end <= now {
                    line.ticket = None;
                    line.end_call(None);
                    continue;
                }
            }
            match free.map(|from| from.max(admit(&frame))) {
                Some(from) if from > now => wake_at(from),
                Some(_) if first.is_none_or(|(earliest, ..)| ticket < earliest) => {
                    first = Some((ticket, id, frame))
                }
                _ => {}
            }
        }
        let mut offer = None;
        if let (true, Some((ticket, id, frame))) = (self.queue.is_empty(), first) {
            let open = self.line(id).open;
            let channel = Channel::of_request(&frame).filter(|&channel| open.contains(channel));
            let abort = channel.and_then(|channel| self.channels.grant(channel, id, &frame, now));
            self.queue.extend(abort.map(|abort| (id, abort)));
            offer = Some(Offer {
                frame,
                caller: Some((id, ticket)),
            });
        }
        if let Some(&(_, frame)) = self.queue.front() {
            let from = admit(&frame);
            offer = (from <= now).then_some(Offer {
                frame,
                caller: None,
            });
            if offer.is_none() {
                wake_at(from);
            }
        }
        (offer, wake)
    }

    /// Notes whether the transport had room for a frame.
    pub fn note_room(&mut self, had_room: bool) {
        self.is_refusing = !had_room;
        for call in self
            .lines
            .values_mut()
            .filter_map(|line| line.call.as_mut())
        {
            call.saw_progress |= had_room;
        }
    }

    pub fn sent(&mut self, offer: Offer) {
        let Some((id, ticket)) = offer.caller else {
            self.queue.pop_front();
            return;
        };
        if let Some(line) = self
            .lines
            .get_mut(&id)
            .filter(|line| line.ticket == Some(ticket))
        {
            if line
                .call
                .as_ref()
                .is_some_and(|call| matches!(call.want, Want::Request(_)))
            {
                line.stale = line.inbox.len();
            }
            line.ticket = None;
            line.patience = line.patience.and(Some(Patience::Served));
            line.end_call(Some(Turn::Sent));
        }
    }

    /// Ends the calls whose time was up when the bus had no more frames, at `reached`.
    pub fn expire(&mut self, reached: Instant) {
        for line in self.lines.values_mut() {
            if let Some(call) = line
                .call
                .as_ref()
                .filter(|call| call.is_noted && call.deadline <= reached)
            {
                let is_stuck =
                    call.want == Want::Nothing || (self.is_refusing && !call.saw_progress);
                line.ticket.take_if(|_| is_stuck);
                line.end_call(Some(if is_stuck {
                    Turn::Expired
                } else {
                    Turn::Queued
                }));
            }
        }
    }

    /// Shows a frame to the clients: a reply only to the one that asked, if any did.
    pub fn deliver(&mut self, frame: &Frame) {
        let channel = self.channels.hear(frame);
        let owner = channel.and_then(|channel| self.channels.owner(channel));
        for (_, line) in self
            .lines
            .iter_mut()
            .filter(|(id, _)| owner.is_none_or(|owner| owner == **id))
        {
            if line.inbox.len() == INBOX_LIMIT {
                let oldest = line
                    .inbox
                    .iter()
                    .position(|it| !is_boot_up(it))
                    .unwrap_or(0);
                line.inbox.remove(oldest);
                line.stale -= usize::from(oldest < line.stale);
                line.dropped = line.dropped.saturating_add(1);
            }
            line.inbox.push_back(*frame);
            match line.call.as_ref().map(|call| call.want) {
                // Either may end the request's reason.
                Some(Want::Request(_)) if is_boot_up(frame) || channel.is_some() => {
                    line.end_call(None)
                }
                _ => line.notify(),
            }
        }
    }

    pub fn announce_status(&mut self, node: NodeId, status: Status) {
        for line in self.lines.values_mut() {
            line.outdated.insert(node);
            if status == Status::Lost {
                line.lost.insert(node);
            }
            line.notify();
        }
    }

    /// Tells the other deputies of an identifier that one of them listens to.
    pub fn announce_route(&mut self, from: LineId, route: Change) {
        let sender = |change: &Change| match *change {
            Change::ListenPdo(node, number, _) => Some((node, Some(number))),
            Change::ListenEmcy(node, _) => Some((node, None)),
            _ => None,
        };
        for (_, line) in self.lines.iter_mut().filter(|(id, _)| **id != from) {
            line.routes.retain(|old| sender(old) != sender(&route));
            line.routes.push_back(route);
        }
    }

    /// Fails each call and each request under way, and forgets what was to be sent.
    pub fn fail_all(&mut self, cause: &BusError) {
        self.cause = Some(cause.clone());
        for (id, frame) in mem::take(&mut self.queue) {
            self.discard(id, &frame);
        }
        self.channels.reset();
        self.is_refusing = false;
        for line in self.lines.values_mut() {
            if line.call.is_some() || line.ticket.is_some() || line.open != Channels::default() {
                line.failure = Some(cause.clone());
            }
            line.ticket = None;
            line.end_call(None);
        }
    }
}
