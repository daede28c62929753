//! Whole procedures side by side on one transport.

#[cfg(feature = "alloc")]
use alloc::{boxed::Box, vec::Vec};
use core::{
    future::poll_fn,
    pin::pin,
    task::{Context, Poll},
    time::Duration,
};

use canopen_proto::{Address, Frame, NodeId, Service};

use super::{AsyncClient, Error, Lane, lane::Mailbox, pump::Turn};
use crate::{
    AsyncTransport, Instant,
    manager::{AnyManager, CapacityError, LssError, SdoError, SdoFault},
};

/// The clients of a join. However it ends, the host takes over what they leave.
struct Lanes<'a, 'm, T, M: AnyManager> {
    host: &'a mut AsyncClient<T, M>,
    clients: &'a mut [AsyncClient<Lane<'m>, M>],
}

impl<T, M: AnyManager> Lanes<'_, '_, T, M> {
    fn settle(&mut self) -> Result<(), CapacityError> {
        let mut result: Result<(), CapacityError> = Ok(());
        for client in core::mem::take(&mut self.clients) {
            let lane: &Mailbox = client.transport().0;
            for node in NodeId::all().filter(|node| lane.has_used(node.get())) {
                if client.unsettled.contains(node) {
                    self.host.unsettled.insert(node);
                } else {
                    self.host.unsettled.remove(node);
                }
            }
            while let Some(frame) = client.held.take().or_else(|| client.farewells.pop()) {
                if !self.host.farewells.push(frame) {
                    result = result.and(self.host.manager.send(frame));
                }
            }
            result = result.and(self.host.manager.adopt(&client.manager));
        }
        result
    }
}

impl<T, M: AnyManager> Drop for Lanes<'_, '_, T, M> {
    fn drop(&mut self) {
        self.settle().ok();
    }
}

/// Refuses a frame for a channel that another lane has used: each would take the other's replies.
fn claim<E>(lane: &Mailbox, all: &[Mailbox], frame: &Frame) -> Result<(), Error<E>> {
    let (channel, refusal): (u8, Error<E>) = match Service::of(frame.id()) {
        Some(Service::SdoRequest(node)) => {
            let [_, low, high, sub, ..] = frame.word().to_le_bytes();
            let address = Address::new(u16::from_le_bytes([low, high]), sub);
            (
                node.get(),
                SdoError {
                    node,
                    address,
                    fault: SdoFault::Busy,
                }
                .into(),
            )
        }
        Some(Service::LssRequest) => (0, LssError::Busy.into()),
        _ => return Ok(()),
    };
    if !lane.has_used(channel) && all.iter().any(|other| other.has_used(channel)) {
        return Err(refusal);
    }
    lane.note_use(channel);
    Ok(())
}

/// Keeps a finished procedure's background duties going while the others run.
async fn linger<M: AnyManager>(client: &mut AsyncClient<Lane<'_>, M>) {
    client.transport().0.finish();
    client.sleep(Duration::MAX).await.ok();
    core::future::pending().await
}

impl<T: AsyncTransport, M: AnyManager> AsyncClient<T, M> {
    /// Runs two procedures at once, each with a client of its own. If both make transfers to one
    /// node, or both use LSS, the join fails with [`SdoFault::Busy`] or [`LssError::Busy`] before the
    /// second one's request is sent.
    ///
    /// Those clients have this one's options and size, and see each frame that arrives while they wait. This
    /// one goes on with its duties and collects all events; at the end it takes over what they were
    /// told to supervise, listen to and produce. If the join fails, the procedures are dropped.
    pub async fn join<A, B>(
        &mut self,
        first: impl AsyncFnOnce(&mut AsyncClient<Lane<'_>, M>) -> A,
        second: impl AsyncFnOnce(&mut AsyncClient<Lane<'_>, M>) -> B,
    ) -> Result<(A, B), Error<T::Error>> {
        let mailboxes: [Mailbox; 2] = Default::default();
        let mut clients: [AsyncClient<Lane<'_>, M>; 2] =
            mailboxes.each_ref().map(|mailbox| self.lane(mailbox));
        let mut lanes = Lanes {
            host: self,
            clients: &mut clients,
        };
        let (mut a, mut b): (Option<A>, Option<B>) = (None, None);
        if let [one, other] = &mut *lanes.clients {
            let mut first = pin!(async {
                a = Some(first(one).await);
                linger(one).await;
            });
            let mut second = pin!(async {
                b = Some(second(other).await);
                linger(other).await;
            });
            let poll = |context: &mut Context<'_>| {
                _ = (first.as_mut().poll(context), second.as_mut().poll(context))
            };
            lanes.host.serve(&mailboxes, poll).await?;
        }
        lanes.settle()?;
        lanes.host.send_due().await?;
        // Serving ends only when both have finished.
        a.zip(b).ok_or(CapacityError::Transfers.into())
    }

    /// Runs a procedure for each item, such as a node, all at once as [`join`](Self::join) does,
    /// and returns the results in the items' order.
    #[cfg(feature = "alloc")]
    pub async fn join_all<I, R>(
        &mut self,
        items: impl IntoIterator<Item = I>,
        procedure: impl AsyncFn(&mut AsyncClient<Lane<'_>, M>, I) -> R,
    ) -> Result<Vec<R>, Error<T::Error>> {
        let items: Vec<I> = items.into_iter().collect();
        let mailboxes: Vec<Mailbox> = items.iter().map(|_| Mailbox::default()).collect();
        let mut results: Vec<Option<R>> = items.iter().map(|_| None).collect();
        let mut clients: Vec<AsyncClient<Lane<'_>, M>> =
            mailboxes.iter().map(|mailbox| self.lane(mailbox)).collect();
        let mut lanes = Lanes {
            host: self,
            clients: &mut clients,
        };
        {
            let procedure = &procedure;
            let mut futures = Vec::new();
            for ((client, result), item) in lanes.clients.iter_mut().zip(&mut results).zip(items) {
                futures.push(Box::pin(async move {
                    *result = Some(procedure(client, item).await);
                    linger(client).await;
                }));
            }
            let poll = |context: &mut Context<'_>| {
                futures
                    .iter_mut()
                    .for_each(|future| _ = future.as_mut().poll(context))
            };
            lanes.host.serve(&mailboxes, poll).await?;
        }
        lanes.settle()?;
        lanes.host.send_due().await?;
        Ok(results.into_iter().flatten().collect())
    }

    fn lane<'m>(&self, mailbox: &'m Mailbox) -> AsyncClient<Lane<'m>, M> {
        let mut client = AsyncClient::with_manager(Lane(mailbox), M::default());
        client.options = self.options;
        client.lss_timing = self.lss_timing;
        client.unsettled = self.unsettled;
        client
    }

    /// Answers the lanes' calls until all have finished.
    async fn serve(
        &mut self,
        mailboxes: &[Mailbox],
        mut poll_lanes: impl FnMut(&mut Context<'_>),
    ) -> Result<(), Error<T::Error>> {
        let any_news = || {
            mailboxes
                .iter()
                .filter(|mailbox| mailbox.take_called())
                .count()
                > 0
        };
        loop {
            let now: Instant = self.now();
            mailboxes.iter().for_each(|mailbox| mailbox.set_now(now));
            poll_fn(|context| {
                poll_lanes(context);
                Poll::Ready(any_news())
            })
            .await;
            if mailboxes.iter().all(Mailbox::is_finished) {
                return Ok(());
            }
            // A frame is received only while no lane is sending, which would miss it.
            let mut answered: bool = false;
            for mailbox in mailboxes {
                if let Some(frame) = mailbox.outgoing() {
                    claim(mailbox, mailboxes, &frame)?;
                    mailbox.answer(self.offer(&frame).await?);
                    answered = true;
                }
            }
            if answered {
                continue;
            }
            let deadline: Instant = mailboxes
                .iter()
                .filter_map(Mailbox::waits_until)
                .fold(Instant::NEVER, Instant::min);
            let mut turn = pin!(self.turn(None, deadline));
            let mut woken: bool = false;
            let turn: Turn = poll_fn(|context| {
                let turn = turn.as_mut().poll(context);
                if turn.is_ready() || !core::mem::replace(&mut woken, true) {
                    return turn;
                }
                // Something else that a procedure awaits woke the task. One that is not using its
                // client is resumed from the top of the loop, where it learns the time.
                if !mailboxes.iter().any(Mailbox::is_away) {
                    poll_lanes(context);
                    if !any_news() && !mailboxes.iter().any(Mailbox::is_away) {
                        return Poll::Pending;
                    }
                }
                Poll::Ready(Ok(Turn::Idle))
            })
            .await?;
            for mailbox in mailboxes {
                match (&turn, mailbox.waits_until()) {
                    (Turn::Received(frame), Some(_)) => mailbox.deliver(frame),
                    (Turn::Expired, Some(until)) if until <= deadline.max(now) => {
                        mailbox.answer(false)
                    }
                    _ => {}
                }
            }
        }
    }
}
