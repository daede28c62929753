//! Finding every device without a node-ID, whichever others answer Fastscan too.
//!
//! Some stacks answer while they have a node-ID, and others while they are selected. So no device
//! is expected to drop out: each search asks for the identity that follows the previous one.

use canopen_proto::{
    Frame, NodeId, Service,
    lss::{Fastscan, Identity, IdentityField, Mode, Request, Response, UNCONFIGURED},
    nmt::{self, Command},
};

use super::{
    AsyncClient, Error,
    shared::{Channel, Requesting, Turn, Want},
};
use crate::{
    AsyncTransport,
    manager::{AnyManager, IdentityFilter, LssError},
};

/// More than a bus can carry, so that a device which says yes to everything ends a search.
const MAX_DEVICES: u8 = 255;

struct Search {
    filter: IdentityFilter,
    previous: Option<Identity>,
    seen: u8,
}

impl Search {
    const fn new(filter: IdentityFilter) -> Self {
        Self {
            filter,
            previous: None,
            seen: 0,
        }
    }
}

impl<T: AsyncTransport, M: AnyManager> AsyncClient<T, M> {
    /// Shows `found` each device that fits and has no node-ID, once and in the order of their
    /// identities. It ends with every device in waiting.
    pub async fn lss_scan(
        &mut self,
        filter: IdentityFilter,
        mut found: impl FnMut(Identity),
    ) -> Result<(), Error<T::Error>> {
        let mut search = Search::new(filter);
        let outcome = async {
            while let Some(identity) = self.next_unconfigured(&mut search).await? {
                found(identity);
            }
            Ok(())
        }
        .await;
        outcome.and(self.lss_switch_all(Mode::Waiting).await)
    }

    /// Finds unconfigured devices one by one, gives each the node-ID that `assign` picks, has it
    /// stored if `store`, and [starts](Self::lss_start) it. It ends when none is left or `assign`
    /// returns `None`, with every device in waiting, and returns how many got an ID.
    ///
    /// A device that refuses or does not start holds up no other. The first such error is returned.
    pub async fn lss_assign(
        &mut self,
        filter: IdentityFilter,
        store: bool,
        mut assign: impl FnMut(Identity) -> Option<NodeId>,
    ) -> Result<usize, Error<T::Error>> {
        let (mut search, mut count, mut failure) = (Search::new(filter), 0, None);
        let outcome = async {
            while let Some(identity) = self.next_unconfigured(&mut search).await?
                && let Some(node) = assign(identity)
            {
                match self.give_node_id(identity, node, store).await {
                    Ok(()) => count += 1,
                    Err(Error::Lss(error)) => failure = failure.or(Some(error)),
                    Err(error) => return Err(error),
                }
            }
            failure.map_or(Ok(count), |error| Err(error.into()))
        }
        .await;
        let released = self.lss_switch_all(Mode::Waiting).await;
        outcome.and_then(|count| released.map(|()| count))
    }

    /// Has a device boot that was given its first node-ID. Most do once they are back in waiting.
    /// One that does not is sent the NMT resets for node-ID FFh, which no running node obeys.
    pub async fn lss_start(&mut self, identity: Identity) -> Result<(), Error<T::Error>> {
        self.lss_switch_all(Mode::Waiting).await?;
        let mut resets = [Command::ResetCommunication, Command::ResetNode].into_iter();
        loop {
            let answer = match self.lss_select(identity).await {
                Ok(()) => self.lss_inquire_node_id().await,
                Err(error) => Err(error),
            };
            self.lss_switch_all(Mode::Waiting).await?;
            match answer {
                Ok(None) => {}
                Err(error) if !error.is_timeout() => return Err(error),
                // Some devices serve no LSS while they boot or run.
                _ => return Ok(()),
            }
            let reset = resets.next().ok_or(LssError::StillUnconfigured(identity))?;
            let [command, _] = nmt::Request::new(reset, nmt::Target::All).encode();
            self.send(Frame::from_array(
                Service::Nmt.cob_id(),
                [command, UNCONFIGURED],
            ))
            .await?;
            self.sleep(self.lss_timing.gap).await?;
        }
    }

    async fn give_node_id(
        &mut self,
        identity: Identity,
        node: NodeId,
        store: bool,
    ) -> Result<(), Error<T::Error>> {
        self.lss_set_node_id(Some(node)).await?;
        if store {
            self.lss_store().await?;
        }
        self.lss_start(identity).await
    }

    /// Selects the next device that has no node-ID, and no other.
    async fn next_unconfigured(
        &mut self,
        search: &mut Search,
    ) -> Result<Option<Identity>, Error<T::Error>> {
        while search.seen < MAX_DEVICES {
            search.seen += 1;
            self.lss_switch_all(Mode::Waiting).await?;
            search.previous = match search.previous {
                None => self.lss_fastscan(search.filter).await?,
                Some(previous) => self.fastscan_after(previous, search.filter).await?,
            };
            if search.previous.is_none() || !self.has_node_id().await? {
                return Ok(search.previous);
            }
        }
        Err(LssError::Unconfirmed(IdentityField::Serial).into())
    }

    /// A device that will not tell, although asked again, is believed to keep to CiA 305.
    async fn has_node_id(&mut self) -> Result<bool, Error<T::Error>> {
        for _ in 0..3 {
            match self.lss_inquire_node_id().await {
                Err(error) if error.is_timeout() => {}
                Ok(None) => return self.has_running_twin().await,
                answer => return Ok(answer?.is_some()),
            }
        }
        Ok(false)
    }

    /// A running node with the same identity may be selected too, and answer second.
    async fn has_running_twin(&mut self) -> Result<bool, Error<T::Error>> {
        let request = Request::InquireNodeId.encode();
        let request = Frame::from_array(Service::LssRequest.cob_id(), request);
        let pick = |frame: &Frame| match Response::decode(frame.data()) {
            Ok(Response::InquireNodeId(id)) if frame.cob_id() == Service::LssResponse.cob_id() => {
                NodeId::new(id)
            }
            _ => None,
        };
        Ok((self
            .exchange(request, self.lss_timing.timeout, pick)
            .await?)
            .is_some())
    }

    async fn fastscan_after(
        &mut self,
        previous: Identity,
        filter: IdentityFilter,
    ) -> Result<Option<Identity>, Error<T::Error>> {
        for field in IdentityField::ALL.into_iter().rev() {
            let leading = IdentityField::ALL.into_iter().take(field as usize);
            let known = leading.fold(filter, |known, it| known.with(it, previous.get(it)));
            let mut value = previous.get(field);
            while filter.get(field).is_none()
                && self.lead_to(field, previous).await?
                && let Some(next) = self.value_after(field, value).await?
            {
                value = next;
                if let found @ Some(_) = self.lss_fastscan(known.with(field, value)).await? {
                    return Ok(found);
                }
            }
        }
        Ok(None)
    }

    /// Brings the devices to `field` whose earlier fields are those of `identity`, if there are any.
    async fn lead_to(
        &mut self,
        field: IdentityField,
        identity: Identity,
    ) -> Result<bool, Error<T::Error>> {
        let mut is_any = self.ask(Some(Fastscan::RESET)).await?;
        let [_, following @ ..] = IdentityField::ALL;
        for (passed, next) in IdentityField::ALL.into_iter().zip(following) {
            if is_any && (passed as usize) < field as usize {
                is_any = self
                    .ask(Fastscan::new(passed, identity.get(passed), 0, next))
                    .await?;
            }
        }
        Ok(is_any)
    }

    /// The lowest value above `value` that any device at `field` has.
    async fn value_after(
        &mut self,
        field: IdentityField,
        value: u32,
    ) -> Result<Option<u32>, Error<T::Error>> {
        // A higher value agrees with this one down to a bit that is 0 here and 1 there.
        let branch = move |bit: u8| (value >> bit | 1) << bit;
        let branches = |bits: core::ops::Range<u8>| {
            bits.filter(move |bit| value >> bit & 1 == 0)
                .filter_map(move |bit| Fastscan::new(field, branch(bit), bit, field))
        };
        let (mut low, mut high) = (0, 32);
        if !self.ask(branches(low..high)).await? {
            return Ok(None);
        }
        while high - low > 1 {
            let middle = (low + high) / 2;
            if self.ask(branches(low..middle)).await? {
                high = middle;
            } else {
                low = middle;
            }
        }
        let mut next = branch(low);
        for bit in (0..low).rev() {
            next |= u32::from(!self.ask(Fastscan::new(field, next, bit, field)).await?) << bit;
        }
        Ok(Some(next).filter(|&next| next > value))
    }

    /// Whether any of the questions is answered. They share one timeout.
    async fn ask(
        &mut self,
        questions: impl IntoIterator<Item = Fastscan>,
    ) -> Result<bool, Error<T::Error>> {
        self.catch_up().await?;
        let Requesting(client) = &mut Requesting::on(self, Channel::LSS);
        let (timing, patience) = (client.lss_timing, client.options.timeout());
        let (mut questions, mut is_first, mut is_answered) =
            (questions.into_iter().peekable(), true, false);
        while let Some(question) = questions.next() {
            let request = Request::Fastscan(question).encode();
            let request = Frame::from_array(Service::LssRequest.cob_id(), request);
            let is_last = questions.peek().is_none();
            let pause = if is_last {
                timing.timeout.max(timing.gap)
            } else {
                timing.gap
            };
            let (mut want, mut deadline) = (Want::Request(request), client.begin_wait(patience));
            loop {
                match (client.turn(want, deadline).await?, want) {
                    (Turn::Sent, _) => (want, deadline) = (Want::Nothing, client.begin_wait(pause)),
                    (Turn::Expired, Want::Nothing) => break,
                    (Turn::Expired, _) => return Err(Error::Congested(request)),
                    (Turn::Queued, Want::Request(_)) => deadline = client.begin_wait(patience),
                    (Turn::Received(frame), _) if is_yes(&frame) && !is_answered => {
                        is_answered = true;
                        // Of several questions, later ones may yet be answered.
                        if is_first && is_last && want == Want::Nothing {
                            deadline = client.begin_wait(timing.gap);
                        }
                    }
                    _ => {}
                }
            }
            is_first = false;
        }
        Ok(is_answered)
    }
}

fn is_yes(frame: &Frame) -> bool {
    frame.cob_id() == Service::LssResponse.cob_id()
        && matches!(Response::decode(frame.data()), Ok(Response::Identify))
}
