//! Whole procedures side by side on one transport.

#[cfg(feature = "alloc")]
use alloc::vec::Vec;
use core::{pin::pin, task::Context};

use super::{
    AsyncClient, Error, Lane,
    host::Host,
    lane::{Account, Mailbox},
};
use crate::{
    AsyncTransport,
    manager::{AnyManager, CapacityError},
};

/// The clients of a join. However it ends, the host takes what they leave.
pub(super) struct Join<'a, 'm, T: AsyncTransport, M: AnyManager> {
    pub host: Host<'a, T, M>,
    pub lanes: &'a mut [AsyncClient<Lane<'m>, M>],
}

impl<T: AsyncTransport, M: AnyManager> Join<'_, '_, T, M> {
    pub async fn end(&mut self) -> Result<(), Error<T::Error>> {
        self.host.take_leftovers(core::mem::take(&mut self.lanes));
        self.host.client.send_due().await?;
        Ok(self.host.shortage?)
    }
}

impl<T: AsyncTransport, M: AnyManager> Drop for Join<'_, '_, T, M> {
    fn drop(&mut self) {
        self.host.take_leftovers(self.lanes);
    }
}

/// Ends a lane once its last frames have left. Those that find no room stay queued in the host.
pub(super) async fn finish<M: AnyManager>(lane: &mut AsyncClient<Lane<'_>, M>) {
    lane.flush().await.ok();
    lane.transport.0.finish();
}

impl<T: AsyncTransport, M: AnyManager> AsyncClient<T, M> {
    /// Runs two procedures at once, each with a client of its own. If both make transfers to one
    /// node, or both use LSS, the join fails with [`SdoFault::Busy`](crate::manager::SdoFault::Busy)
    /// or [`LssError::Busy`](crate::manager::LssError::Busy) before the second one's request is sent.
    ///
    /// Those clients have this one's options and size, and see each frame that arrives while they
    /// wait. This one's manager serves them all and collects all events: what a procedure tells its
    /// manager takes effect here, at its next call or its end. Time spent behind the other's frames
    /// counts towards no timeout. If the join fails, the procedures are dropped.
    pub async fn join<A, B>(
        &mut self,
        first: impl AsyncFnOnce(&mut AsyncClient<Lane<'_>, M>) -> A,
        second: impl AsyncFnOnce(&mut AsyncClient<Lane<'_>, M>) -> B,
    ) -> Result<(A, B), Error<T::Error>> {
        let mailboxes: [Mailbox; 2] = Default::default();
        let mut accounts: [Account; 2] = Default::default();
        let mut lanes = mailboxes.each_ref().map(|mailbox| self.lane(mailbox));
        let mut join = Join {
            host: Host::new(self, &mailboxes, &mut accounts),
            lanes: &mut lanes,
        };
        let (mut a, mut b) = (None, None);
        if let [one, other] = &mut *join.lanes {
            let mut first = pin!(async {
                a = Some(first(one).await);
                finish(one).await;
            });
            let mut second = pin!(async {
                b = Some(second(other).await);
                finish(other).await;
            });
            let [one, other] = &mailboxes;
            let poll = |context: &mut Context<'_>| {
                _ = one.is_finished() || first.as_mut().poll(context).is_ready();
                _ = other.is_finished() || second.as_mut().poll(context).is_ready();
            };
            join.host.serve(poll).await?;
        }
        join.end().await?;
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
        let mut accounts: Vec<Account> = items.iter().map(|_| Account::default()).collect();
        let mut lanes: Vec<_> = mailboxes.iter().map(|mailbox| self.lane(mailbox)).collect();
        let mut join = Join {
            host: Host::new(self, &mailboxes, &mut accounts),
            lanes: &mut lanes,
        };
        {
            let procedure = &procedure;
            let mut futures = Vec::new();
            for ((lane, result), item) in join.lanes.iter_mut().zip(&mut results).zip(items) {
                futures.push(async move {
                    *result = Some(procedure(lane, item).await);
                    finish(lane).await;
                });
            }
            join.host.serve_all(futures).await?;
        }
        join.end().await?;
        Ok(results.into_iter().flatten().collect())
    }

    pub(super) fn lane<'m>(&self, mailbox: &'m Mailbox) -> AsyncClient<Lane<'m>, M> {
        let mut lane = AsyncClient::with_manager(Lane(mailbox), self.manager.deputy());
        lane.options = self.options;
        lane.lss_timing = self.lss_timing;
        lane
    }
}
