//! The client that serves the lanes of a join: with its transport, and with its one manager.

use core::{
    future::poll_fn,
    mem,
    pin::pin,
    task::{Context, Poll},
    time::Duration,
};

use canopen_proto::{Address, Frame, NodeId};

use super::{
    AsyncClient, Error, Lane,
    lane::{Account, Mailbox},
    shared::{Channel, Channels, Turn, Want},
};
use crate::{
    AsyncTransport, Instant,
    manager::{AnyManager, CapacityError, Change, LssError, NodeSet, SdoError, SdoFault},
};

/// How long a lane's frame waits on a shared transport before another lane's is offered.
const SLICE: Duration = Duration::from_millis(1);

pub(super) struct Host<'a, T, M> {
    pub client: &'a mut AsyncClient<T, M>,
    mailboxes: &'a [Mailbox],
    accounts: &'a mut [Account],
    /// The lane whose frame is offered first.
    next_sender: usize,
    /// The first table of the manager that had no room for what a lane asked.
    pub shortage: Result<(), CapacityError>,
}

/// The error of a request on a channel that another lane has used.
fn busy<E>(channel: Channel, request: &Frame) -> Error<E> {
    let Some(node) = channel.node() else {
        return LssError::Busy.into();
    };
    let [_, low, high, sub, ..] = request.word().to_le_bytes();
    let address = Address::new(u16::from_le_bytes([low, high]), sub);
    SdoError {
        node,
        address,
        fault: SdoFault::Busy,
    }
    .into()
}

impl<'a, T: AsyncTransport, M: AnyManager> Host<'a, T, M> {
    pub fn new(
        client: &'a mut AsyncClient<T, M>,
        mailboxes: &'a [Mailbox],
        accounts: &'a mut [Account],
    ) -> Self {
        client.manager.news().changed = NodeSet::EMPTY;
        if client.transport.is_shared() {
            // What it holds itself may be older than the join.
            client.hand_on();
            client.transport.shared_join(true);
        }
        Self {
            client,
            mailboxes,
            accounts,
            next_sender: 0,
            shortage: Ok(()),
        }
    }

    /// Takes what the lanes' clients still hold when their procedures have ended or were dropped.
    pub fn take_leftovers(&mut self, lanes: &mut [AsyncClient<Lane<'_>, M>]) {
        let (now, client) = (self.client.now(), &mut *self.client);
        for (lane, account) in lanes.iter_mut().zip(&*self.accounts) {
            let used = NodeId::all().filter(|&node| account.used.contains(Channel::sdo(node)));
            let used = used.collect::<NodeSet>();
            let (ours, theirs) = (client.manager.news(), lane.manager.news());
            ours.awaiting_block =
                (ours.awaiting_block.without(used)).or(theirs.awaiting_block.and(used));
            let mailbox = lane.transport.0;
            while let Some(change) = mailbox.change().or_else(|| {
                lane.hand_on();
                mailbox.change()
            }) {
                mailbox.clear_change();
                let done = client.manager.carry_out(now, change);
                if !matches!(change, Change::Send(frame) if done.is_err() && client.closing.push(frame))
                {
                    self.shortage = self.shortage.and(done);
                }
            }
        }
        if client.transport.is_shared() {
            client.open = Channels::NONE;
            client.hand_on();
            client.transport.shared_join(false);
        }
    }

    /// Refuses a frame for a channel that another lane has used: each would take the other's replies.
    fn claim(&mut self, lane: usize, frame: &Frame) -> Result<(), Error<T::Error>> {
        let Some(channel) = Channel::of_request(frame) else {
            return Ok(());
        };
        let mut accounts = self.accounts.iter().enumerate();
        if accounts.any(|(other, account)| other != lane && account.used.contains(channel)) {
            return Err(busy(channel, frame));
        }
        if let Some(account) = self.accounts.get_mut(lane) {
            account.used = account.used.or(channel.into());
        }
        Ok(())
    }

    /// Gives the manager what the deputies were told, and them what it has found. Returns whether
    /// any lane has an answer.
    fn exchange_changes(&mut self) -> Result<bool, Error<T::Error>> {
        let now = self.client.now();
        for (lane, mailbox) in self.mailboxes.iter().enumerate() {
            let Some(change) = mailbox.change() else {
                continue;
            };
            if let Change::Send(frame) = &change {
                self.claim(lane, frame)?;
            }
            match self.client.manager.carry_out(now, change) {
                Err(CapacityError::Outbox) => continue,
                done => self.shortage = self.shortage.and(done),
            }
            mailbox.clear_change();
            mailbox.answer(Turn::Idle);
        }
        let changed = mem::take(&mut self.client.manager.news().changed);
        for (mailbox, account) in self.mailboxes.iter().zip(&mut *self.accounts) {
            account.outdated = account.outdated.or(changed);
            if !account.outdated.is_empty()
                && mailbox.deadline().is_some()
                && let Some(node) = account.outdated.pop()
            {
                let status = self.client.manager.status(node);
                mailbox.tell(Change::Status(node, status));
            }
        }
        if self.client.transport.is_shared() {
            let open = self.mailboxes.iter().map(Mailbox::open_channels);
            self.client.open = open.fold(Channels::NONE, Channels::or);
        }
        Ok(self.mailboxes.iter().any(Mailbox::is_answered))
    }

    /// The lane whose turn it is to send, and what it wants.
    fn next_want(&self) -> Option<(usize, &'a Mailbox, Want)> {
        let lanes = self.mailboxes.iter().enumerate();
        (lanes.clone().skip(self.next_sender).chain(lanes))
            .map(|(lane, mailbox)| (lane, mailbox, mailbox.want()))
            .find(|&(.., want)| want != Want::Nothing)
    }

    /// [Serves](Self::serve) a future for each lane.
    #[cfg(feature = "alloc")]
    pub async fn serve_all<F: Future>(
        &mut self,
        futures: alloc::vec::Vec<F>,
    ) -> Result<(), Error<T::Error>> {
        let mut futures: alloc::vec::Vec<_> =
            futures.into_iter().map(alloc::boxed::Box::pin).collect();
        let mailboxes = self.mailboxes;
        let poll = move |context: &mut Context<'_>| {
            for (future, mailbox) in futures.iter_mut().zip(mailboxes) {
                _ = mailbox.is_finished() || future.as_mut().poll(context).is_ready();
            }
        };
        self.serve(poll).await
    }

    /// Answers the lanes until all have finished.
    pub async fn serve(
        &mut self,
        mut poll_lanes: impl FnMut(&mut Context<'_>),
    ) -> Result<(), Error<T::Error>> {
        let mailboxes = self.mailboxes;
        let any_called = || {
            mailboxes
                .iter()
                .filter(|mailbox| mailbox.take_called())
                .count()
                > 0
        };
        let (is_shared, mut has_just_sent) = (self.client.transport.is_shared(), false);
        loop {
            let now = self.client.now();
            mailboxes.iter().for_each(|mailbox| mailbox.set_now(now));
            poll_fn(|context| {
                poll_lanes(context);
                Poll::Ready(any_called())
            })
            .await;
            if self.exchange_changes()? {
                continue;
            }
            if mailboxes.iter().all(Mailbox::is_finished) {
                return Ok(());
            }
            let mut sender = self.next_want();
            let mut deadline = mailboxes
                .iter()
                .filter_map(Mailbox::deadline)
                .fold(Instant::NEVER, Instant::min);
            if let Some((lane, mailbox, want)) = sender
                && let Some(frame) = want.frame()
            {
                self.claim(lane, &frame)?;
                if mailbox.deadline() == Some(Lane::AT_ONCE) && !is_shared {
                    let is_sent = self.client.send_due().await?.is_none()
                        && (self.client.transport.send(&frame).await).map_err(Error::Transport)?;
                    mailbox.answer(if is_sent { Turn::Sent } else { Turn::Expired });
                    continue;
                }
            }
            // Receiving takes turns with requests, so that a block write hears its abort and holds up
            // no other lane. A plain send must leave what arrives to the wait that follows it.
            let is_plain = |mailbox: &Mailbox| matches!(mailbox.want(), Want::Send(_));
            if mem::take(&mut has_just_sent)
                && !mailboxes.iter().any(is_plain)
                && sender.take().is_some()
            {
                deadline = deadline.min(now);
            }
            // Its channel may be held by another join, which waits for one that is held here.
            let wanting = mailboxes.iter().filter(|it| it.want() != Want::Nothing);
            if is_shared && wanting.count() > 1 {
                deadline = deadline.min(now + SLICE);
            }
            let want = sender.map_or(Want::Nothing, |(.., want)| want);
            let turn = {
                let mut turn = pin!(self.client.step(want, deadline));
                let mut woken = false;
                poll_fn(|context| {
                    let turn = turn.as_mut().poll(context);
                    // The owner of a shared transport may be sending the frame at this moment.
                    let must_go_on = is_shared && want != Want::Nothing;
                    if turn.is_ready() || must_go_on || !mem::replace(&mut woken, true) {
                        return turn;
                    }
                    // Something else that a procedure awaits woke the task. One that is not using
                    // its client is resumed from the top of the loop, where it learns the time.
                    if !mailboxes.iter().any(Mailbox::is_away) {
                        poll_lanes(context);
                        if !any_called() && !mailboxes.iter().any(Mailbox::is_away) {
                            return Poll::Pending;
                        }
                    }
                    Poll::Ready(Ok(Turn::Idle))
                })
                .await?
            };
            if let (Turn::Sent | Turn::Queued, Some((lane, ..))) = (turn, sender) {
                self.next_sender = lane + 1;
                has_just_sent = true;
            }
            self.share(turn, sender.map(|(lane, ..)| lane), deadline.max(now));
        }
    }

    /// Tells each lane what a turn means for it. `reached` is the time up to which it waited.
    fn share(&mut self, turn: Turn, sender: Option<usize>, reached: Instant) {
        for (lane, (mailbox, account)) in self.mailboxes.iter().zip(&mut *self.accounts).enumerate()
        {
            let Some(deadline) = mailbox.deadline() else {
                continue;
            };
            let is_sending = || mailbox.want() != Want::Nothing;
            match turn {
                Turn::Received(_) => mailbox.answer(turn),
                Turn::Sent if sender == Some(lane) => {
                    account.is_overtaken = false;
                    mailbox.answer(turn);
                }
                Turn::Sent => account.is_overtaken = is_sending(),
                // A frame that was not even offered gets its chance first.
                Turn::Expired if is_sending() && sender.is_none() => {}
                Turn::Queued | Turn::Expired if deadline <= reached => {
                    let is_moving =
                        mem::take(&mut account.is_overtaken) || matches!(turn, Turn::Queued);
                    let is_queued = is_sending() && is_moving;
                    mailbox.answer(if is_queued {
                        Turn::Queued
                    } else {
                        Turn::Expired
                    });
                }
                Turn::Queued => account.is_overtaken = is_sending(),
                _ => {}
            }
        }
    }
}
