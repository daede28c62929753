//! The manager's services as one endpoint.

use core::time::Duration;

use canopen_proto::{
    CobId, Frame, NodeId, Service,
    nmt::{self, Command, Heartbeat, State, Target},
    pdo::PdoNumber,
    time::TimeOfDay,
};

use super::{
    CapacityError, EmcyConsumer, Event, LssManager, NodeSet, Queue, ReceivedPdo, SdoClient,
    Supervision, Supervisor, SyncProducer, TimeProducer,
    event::Events,
    routes::Routes,
    timers::{Periodic, running},
};
use crate::{Endpoint, Instant};

/// Runs a network: NMT, supervision, emergencies, PDOs, SYNC, TIME, SDO and LSS.
///
/// Drive it as any [`Endpoint`], and after each step call [`poll_event`](Self::poll_event) until it
/// returns `None`. Write `let manager: Manager` for the default capacities:
///
/// - `NODES`: supervised nodes, and emergencies on an identifier that is not the predefined one.
/// - `EVENTS`: waiting events about nodes. Emergencies take at most half.
/// - `PDOS`: waiting PDOs, and PDOs on an identifier that is not the predefined one.
/// - `TRANSFERS`: SDO transfers at a time, each with another node.
#[derive(Debug, Clone)]
#[doc(alias = "master")]
pub struct Manager<
    const NODES: usize = 127,
    const EVENTS: usize = 256,
    const PDOS: usize = 128,
    const TRANSFERS: usize = 4,
> {
    supervisor: Supervisor<NODES>,
    emcy: EmcyConsumer<NODES>,
    pdos: Routes<(NodeId, PdoNumber), PDOS>,
    events: Events<EVENTS, PDOS>,
    outbox: Queue<Frame, 16>,
    sync: Option<SyncProducer>,
    time: Option<TimeProducer>,
    heartbeat: Option<(NodeId, Periodic)>,
    transfers: [Option<SdoClient>; TRANSFERS],
    lss: LssManager,
}

impl<const NODES: usize, const EVENTS: usize, const PDOS: usize, const TRANSFERS: usize>
    Manager<NODES, EVENTS, PDOS, TRANSFERS>
{
    /// A manager that sends nothing and supervises no node.
    pub const fn new() -> Self {
        Self {
            supervisor: Supervisor::new(),
            emcy: EmcyConsumer::new(),
            pdos: Routes::new(),
            events: Events::new(),
            outbox: Queue::new(),
            sync: None,
            time: None,
            heartbeat: None,
            transfers: [const { None }; TRANSFERS],
            lss: LssManager::new(),
        }
    }

    /// The next event. Those about nodes come first, in their order, then any
    /// [`Overflow`](Event::Overflow), then PDOs in theirs.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop()
    }

    /// Queues a frame, such as an RPDO or a remote request. Sixteen can wait.
    pub fn send(&mut self, frame: Frame) -> Result<(), CapacityError> {
        self.outbox
            .push(frame)
            .then_some(())
            .ok_or(CapacityError::Outbox)
    }

    /// Queues an NMT command for a [`NodeId`] or for [`Target::All`].
    pub fn nmt(
        &mut self,
        command: Command,
        target: impl Into<Target>,
    ) -> Result<(), CapacityError> {
        self.send(nmt_frame(command, target.into()))
    }

    /// Begins to supervise a node, as one that has not been seen. Nothing is written to it.
    pub fn supervise(
        &mut self,
        node: NodeId,
        supervision: Supervision,
    ) -> Result<(), CapacityError> {
        self.supervisor.supervise(node, supervision)
    }

    /// Ends the supervision of a node.
    pub fn release(&mut self, node: NodeId) {
        self.supervisor.release(node);
    }

    /// The state of a supervised node; `None` if it was never seen or is lost.
    pub fn state(&self, node: NodeId) -> Option<State> {
        self.supervisor.state(node)
    }

    /// The nodes that reported an error, and since then neither a clear error register nor a boot-up.
    pub const fn nodes_in_error(&self) -> NodeSet {
        self.emcy.nodes_in_error()
    }

    /// Reports frames on `cob_id` as this TPDO, whatever the identifier is predefined for. A COB-ID
    /// that is switched off ends that. TPDOs 1 to 4 on their predefined identifiers need no call.
    pub fn listen_pdo(
        &mut self,
        node: NodeId,
        number: PdoNumber,
        cob_id: CobId,
    ) -> Result<(), CapacityError> {
        if Service::of(cob_id) == Some(Service::Tpdo(node, number)) && cob_id.is_enabled() {
            // The predefined identifier needs no entry, but may have been lent to another PDO.
            if let Some(borrower) = self.pdos.sender(cob_id.without_flags()) {
                self.pdos.set(CobId::DISABLED, borrower)?;
            }
            return self.pdos.set(CobId::DISABLED, (node, number));
        }
        self.pdos.set(cob_id, (node, number))
    }

    /// The TPDO that frames on `cob_id` are reported as.
    pub fn pdo_sender(&self, cob_id: CobId) -> Option<(NodeId, PdoNumber)> {
        let cob_id: CobId = cob_id.without_flags();
        self.pdos
            .sender(cob_id)
            .or_else(|| match Service::of(cob_id)? {
                Service::Tpdo(node, number) if self.emcy.routes.sender(cob_id).is_none() => {
                    Some((node, number))
                }
                _ => None,
            })
    }

    /// Reports frames on `cob_id` as emergencies of `node`. A COB-ID that is switched off ends that.
    pub fn listen_emcy(&mut self, node: NodeId, cob_id: CobId) -> Result<(), CapacityError> {
        self.emcy.listen(node, cob_id)
    }

    /// Starts, replaces or, with `None`, stops the SYNC producer.
    pub fn set_sync(&mut self, producer: Option<SyncProducer>) {
        self.sync = producer;
    }

    /// Starts, replaces or, with `None`, stops the TIME producer.
    pub fn set_time(&mut self, producer: Option<TimeProducer>) {
        self.time = producer;
    }

    /// Sends the heartbeat of an operational node `own_id`, for devices that supervise their
    /// manager. A period of zero stops it.
    pub fn set_heartbeat(&mut self, own_id: NodeId, period: Duration) {
        self.heartbeat = Some((own_id, Periodic::new(period)));
    }

    /// The SDO channel to a node. A channel is kept for its node until the result has been polled.
    pub fn sdo(&mut self, node: NodeId) -> Result<&mut SdoClient, CapacityError> {
        let is_its =
            |place: &Option<SdoClient>| place.as_ref().is_some_and(|sdo| sdo.node() == node);
        let known: bool = self.transfers.iter().any(is_its);
        let place: &mut Option<SdoClient> = (self.transfers.iter_mut())
            .find(|place| {
                if known {
                    is_its(place)
                } else {
                    place.as_ref().is_none_or(SdoClient::is_idle)
                }
            })
            .ok_or(CapacityError::Transfers)?;
        if !known {
            *place = None;
        }
        Ok(place.get_or_insert(SdoClient::new(node)))
    }

    /// The LSS manager.
    pub const fn lss(&mut self) -> &mut LssManager {
        &mut self.lss
    }

    /// Takes over what another manager was told to supervise, listen to and produce.
    pub(crate) fn adopt(&mut self, other: &Self) -> Result<(), CapacityError> {
        self.sync = other.sync.or(self.sync);
        self.time = other.time.or(self.time);
        self.heartbeat = other.heartbeat.or(self.heartbeat);
        self.supervisor.adopt(&other.supervisor)?;
        (other.emcy.routes.iter()).try_for_each(|(cob_id, node)| self.listen_emcy(node, cob_id))?;
        (other.pdos.iter())
            .try_for_each(|(cob_id, (node, number))| self.listen_pdo(node, number, cob_id))
    }

    /// Has a node that is known to be there reported lost even if it is never heard.
    pub(crate) fn expect(&mut self, now: Instant, node: NodeId) {
        self.supervisor.expect(now, node);
    }

    /// Reports the nodes whose time has run out.
    #[inline]
    pub(crate) fn judge_losses(&mut self, now: Instant) {
        while let Some(node) = self.supervisor.poll_lost(now) {
            self.events.push(Event::Lost { node });
        }
    }

    pub(crate) fn loss_deadline(&self) -> Instant {
        self.supervisor.losses.earliest()
    }

    #[inline]
    pub(crate) fn next_frame(&mut self, now: Instant) -> Option<Frame> {
        (self.sync.as_mut().and_then(|sync| sync.poll_transmit(now)))
            .or_else(|| self.supervisor.poll_transmit(now))
            .or_else(|| {
                let (own_id, timer) = self.heartbeat.as_mut()?;
                let payload: [u8; 1] = Heartbeat::new(State::Operational).encode();
                timer
                    .fire(now)
                    .then(|| Frame::from_array(Service::Heartbeat(*own_id).cob_id(), payload))
            })
            .or_else(|| self.time.as_mut()?.poll_transmit(now))
            .or_else(|| self.outbox.pop())
            .or_else(|| self.lss.poll_transmit(now))
            .or_else(|| {
                self.transfers
                    .iter_mut()
                    .flatten()
                    .find_map(|sdo| sdo.poll_transmit(now))
            })
    }

    pub(crate) fn frame_deadline(&self) -> Instant {
        let services: [Option<Instant>; 5] = [
            self.outbox.peek().map(|_| Instant::ZERO),
            self.sync.as_ref().and_then(Endpoint::deadline),
            self.time.as_ref().and_then(Endpoint::deadline),
            self.heartbeat.map(|(_, timer)| timer.next()),
            self.lss.deadline(),
        ];
        let transfers = self.transfers.iter().flatten().map(Endpoint::deadline);
        (services.into_iter().chain(transfers).flatten())
            .fold(self.supervisor.request_deadline(), Instant::min)
    }
}

pub(crate) fn nmt_frame(command: Command, target: Target) -> Frame {
    Frame::from_array(
        Service::Nmt.cob_id(),
        nmt::Request::new(command, target).encode(),
    )
}

impl<const NODES: usize, const EVENTS: usize, const PDOS: usize, const TRANSFERS: usize> Endpoint
    for Manager<NODES, EVENTS, PDOS, TRANSFERS>
{
    fn handle_frame(&mut self, now: Instant, frame: &Frame) {
        if frame.is_remote() {
            return;
        }
        if let Some((node, number)) = self.pdo_sender(frame.cob_id()) {
            self.supervisor.heard.insert(node);
            return self.events.push(Event::Pdo(ReceivedPdo {
                node,
                number,
                frame: *frame,
                at: now,
            }));
        }
        for sdo in self.transfers.iter_mut().flatten() {
            sdo.handle_frame(now, frame);
        }
        self.lss.handle_frame(now, frame);
        let event: Option<Event> = (self.emcy.handle_frame(frame))
            .or_else(|| self.supervisor.handle_frame(now, frame))
            .or_else(|| {
                (frame.cob_id() == Service::Time.cob_id()).then(|| {
                    match TimeOfDay::decode(frame.data()) {
                        Ok(time) => Event::Time(time),
                        Err(error) => Event::Malformed {
                            frame: *frame,
                            error,
                        },
                    }
                })
            });
        if let Some(Event::Emergency { node, .. }) = event {
            self.supervisor.heard.insert(node);
        }
        if let Some(event) = event {
            self.events.push(event);
        }
    }

    fn handle_timeout(&mut self, now: Instant) {
        self.judge_losses(now);
        self.lss.handle_timeout(now);
        for sdo in self.transfers.iter_mut().flatten() {
            sdo.handle_timeout(now);
        }
    }

    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        self.judge_losses(now);
        self.next_frame(now)
    }

    fn deadline(&self) -> Option<Instant> {
        running(self.frame_deadline().min(self.loss_deadline()))
    }
}

impl<const NODES: usize, const EVENTS: usize, const PDOS: usize, const TRANSFERS: usize> Default
    for Manager<NODES, EVENTS, PDOS, TRANSFERS>
{
    fn default() -> Self {
        Self::new()
    }
}
