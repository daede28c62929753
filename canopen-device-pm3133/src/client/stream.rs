//! Streaming chosen values, whichever TPDOs carry them.

use core::time::Duration;

use canopen_od::standard::{EMCY_COB_ID, SYNC_COB_ID};
use canopen_proto::{
    CobId, Frame, NodeId, Service,
    pdo::{Direction, PdoNumber, TransmissionType},
};
use canopen_stack::{
    AsyncTransport, Instant, client,
    manager::{AnyManager, Event, NodeSet, RemotePdo},
};

use super::{AsyncMeter, Error};
use crate::{Measurand, Snapshot, Tpdo, dictionary::TPDOS};

/// When the meter sends. It measures anew once a second.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Transmission {
    /// Type 255: with this period, rounded up to 1 ms; above zero, and at most 65.535 s.
    Cyclic(Duration),
    /// Types 1 to 240: at every so many SYNCs. Some node has to produce them.
    EverySync(u8),
    /// Type 253: on a remote frame, which [`Meter::request`](crate::Meter::request) sends.
    #[doc(alias = "rtr")]
    OnRequest,
}

/// TPDOs with their COB-IDs.
type Table = [Option<(CobId, Tpdo)>; TPDOS];

pub(super) fn spare_identifiers(node: NodeId) -> [CobId; 4] {
    [0x200, 0x300, 0x400, 0x500].map(|base: u32| CobId::from_raw(base + u32::from(node.get())))
}

/// The node for which `id` is predefined.
fn owner(id: CobId) -> Option<NodeId> {
    Service::of(id)?.node()
}

impl<T: AsyncTransport, M: AnyManager> AsyncMeter<'_, T, M> {
    /// Four identifiers for [`stream`](Self::stream): those of the RPDOs that the meter lacks.
    pub fn spare_identifiers(&self) -> [CobId; 4] {
        spare_identifiers(self.node)
    }

    /// Sets up the TPDOs that carry `measurands`, starts the meter, and returns an empty snapshot
    /// that follows them. Other TPDOs stay as they are.
    ///
    /// TPDOs 1 to 4 carry active power and energy. Each further one that is needed and still off
    /// takes the next of `identifiers`. Pass [`spare_identifiers`](Self::spare_identifiers) for up
    /// to four. If one that is taken is predefined for another node, the client spends a timeout on
    /// seeing that this node is absent. Nothing is written until all checks have passed.
    ///
    /// A reset or a loss of power ends a stream that was not saved: call this again.
    pub async fn stream(
        &mut self,
        measurands: &[Measurand],
        transmission: Transmission,
        identifiers: &[CobId],
    ) -> Result<Snapshot, Error<T::Error>> {
        let (kind, period): (TransmissionType, Duration) = self.timing(transmission)?;
        for &measurand in measurands {
            self.supported(self.model.address_of(measurand))?;
        }
        let mut present: Table = [None; TPDOS];
        for (place, tpdo) in present.iter_mut().zip(Tpdo::all(self.model)) {
            *place = Some(self.read_tpdo(tpdo.number()).await?);
        }
        let snapshot: Snapshot = self.plan(&present, measurands, identifiers).await?;
        for (id, tpdo) in snapshot.tpdos() {
            let mut pdo = RemotePdo::new(self.node, Direction::Transmit, tpdo.number(), id);
            (pdo.transmission_type, pdo.event_timer) = (Some(kind), Some(period));
            pdo.set_mapping(&tpdo.entries())
                .map_err(client::Error::from)?;
            self.client.write_pdo(&pdo).await?;
        }
        self.start().await?;
        Ok(snapshot)
    }

    /// Returns the snapshot's TPDOs to silence: 1 to 4 only answer requests, and the others are off.
    pub async fn stop_streaming(&mut self, snapshot: &Snapshot) -> Result<(), Error<T::Error>> {
        self.require_own(snapshot)?;
        for number in snapshot.tpdos().map(|(_, tpdo)| tpdo.number()) {
            if number.get() > 4 {
                self.disable_tpdo(number).await?;
            }
            self.set_event_timer(number, Duration::ZERO).await?;
            (self.set_transmission_type(number, TransmissionType::EVENT)).await?;
        }
        Ok(())
    }

    /// Asks for each of the snapshot's TPDOs by remote frame, and takes in the answers.
    pub async fn request(&mut self, snapshot: &mut Snapshot) -> Result<(), Error<T::Error>> {
        self.require_own(snapshot)?;
        for (id, tpdo) in snapshot.tpdos() {
            let frame: Option<Frame> = self.request_frame(id).await?;
            let frame: Frame = frame.ok_or(Error::NoAnswer(self.node, tpdo.number()))?;
            take_in(snapshot, self.client.now(), &frame)?;
        }
        Ok(())
    }

    /// The client's next event, or `None` after `timeout`. If it is one of the snapshot's TPDOs,
    /// the snapshot has taken it in.
    ///
    /// This serves one meter. With several, take the client's events yourself, and offer each PDO
    /// to every [`Snapshot::handle_frame`].
    pub async fn next_event(
        &mut self,
        snapshot: &mut Snapshot,
        timeout: Duration,
    ) -> Result<Option<Event>, Error<T::Error>> {
        let event: Option<Event> = self.client.next_event(timeout).await?;
        if let Some(Event::Pdo(pdo)) = event {
            take_in(snapshot, pdo.at, &pdo.frame)?;
        }
        Ok(event)
    }

    fn require_own(&self, snapshot: &Snapshot) -> Result<(), Error<T::Error>> {
        if snapshot.node_id() == self.node {
            Ok(())
        } else {
            Err(Error::OtherSnapshot(self.node, snapshot.node_id()))
        }
    }

    fn timing(
        &self,
        transmission: Transmission,
    ) -> Result<(TransmissionType, Duration), Error<T::Error>> {
        match transmission {
            Transmission::Cyclic(period) => self.millis(period).map(|millis| {
                (
                    TransmissionType::EVENT,
                    Duration::from_millis(millis.into()),
                )
            }),
            Transmission::EverySync(syncs) => (TransmissionType::every(syncs))
                .map(|kind| (kind, Duration::ZERO))
                .ok_or(Error::SyncInterval(self.node, syncs)),
            Transmission::OnRequest => Ok((TransmissionType::RTR, Duration::ZERO)),
        }
    }

    /// Picks the TPDOs, and gives those that are off an identifier that nothing else uses.
    async fn plan(
        &mut self,
        present: &Table,
        measurands: &[Measurand],
        identifiers: &[CobId],
    ) -> Result<Snapshot, Error<T::Error>> {
        let sync: CobId = self.client.read(self.node, SYNC_COB_ID).await?;
        let emcy: CobId = self.client.read(self.node, EMCY_COB_ID).await?;
        let running = present.iter().flatten().filter(|(id, _)| id.is_enabled());
        let is_taken = |id: CobId, plan: &Snapshot| {
            let tpdos = running.clone().copied().chain(plan.tpdos());
            let mut taken = tpdos.map(|(id, _)| id).chain([sync, emcy]);
            taken.any(|taken| taken.without_flags() == id)
        };
        // A second call may be given the same list, of which the first has used some.
        let mut spare = (identifiers.iter().copied()).filter(|&id| {
            !(running.clone()).any(|&(used, tpdo)| used == id && tpdo.number().get() > 4)
        });

        let mut plan = Snapshot::following_none(self.model, self.node);
        let mut borrowed: [Option<CobId>; TPDOS] = [None; TPDOS];
        for &measurand in measurands {
            let carries = |&(_, tpdo): &(CobId, Tpdo)| tpdo.measurands().any(|m| m == measurand);
            let mut candidates = (plan.tpdos().chain(running.clone().copied()))
                .chain(present.iter().flatten().copied());
            let (mut id, tpdo) =
                (candidates.find(carries)).ok_or(Error::NotMapped(self.node, measurand))?;
            let number: PdoNumber = tpdo.number();
            if !id.is_enabled() {
                id = match number.get() {
                    ..=4 => Service::Tpdo(self.node, number).cob_id(),
                    _ => spare.next().ok_or(Error::NoIdentifier(self.node, number))?,
                };
                // What the client remembers of TPDOs 5 to 20 may date from before a reset.
                self.vet_identifier(id, |own| own == number || own.get() > 4)?;
                if is_taken(id, &plan) {
                    return Err(Error::IdentifierInUse(self.node, id));
                }
                if let Some(place) = borrowed.iter_mut().find(|place| place.is_none()) {
                    *place = Some(id);
                }
            }
            plan.follow(tpdo, id.with_rtr(true));
        }
        self.require_owners_absent(borrowed.into_iter().flatten())
            .await?;
        Ok(plan)
    }

    async fn require_owners_absent(
        &mut self,
        mut ids: impl Iterator<Item = CobId> + Clone,
    ) -> Result<(), Error<T::Error>> {
        let mut owners: NodeSet = NodeSet::EMPTY;
        (ids.clone().filter_map(owner)).for_each(|node| owners.insert(node));
        owners.remove(self.node);
        let found: NodeSet = self.client.scan(owners).await?;
        match ids.find(|&id| owner(id).is_some_and(|node| found.contains(node))) {
            Some(id) => Err(Error::IdentifierInUse(self.node, id)),
            None => Ok(()),
        }
    }
}

fn take_in<E>(snapshot: &mut Snapshot, at: Instant, frame: &Frame) -> Result<bool, Error<E>> {
    (snapshot.handle_frame(at, frame)).map_err(|cause| Error::Tpdo(snapshot.node_id(), cause))
}
