//! The manager's services as one endpoint.

use core::time::Duration;

use canopen_proto::{
    CobId, Frame, NodeId, Service,
    nmt::{self, Command, State, Target},
    pdo::PdoNumber,
    time::TimeOfDay,
};

use super::{
    CapacityError, EmcyConsumer, Event, LssManager, NodeSet, Queue, ReceivedPdo, SdoClient,
    Supervision, Supervisor, SyncProducer, TimeProducer,
    deputy::Journal,
    event::Events,
    routes::Routes,
    supervisor::News,
    timers::{Periodic, running},
    transmit::Rota,
};
use crate::{Endpoint, Instant, Outbox};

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
    pub(super) supervisor: Supervisor<NODES>,
    pub(super) emcy: EmcyConsumer<NODES>,
    pub(super) pdos: Routes<(NodeId, PdoNumber), PDOS>,
    pub(super) events: Events<EVENTS, PDOS>,
    pub(super) outbox: Queue<Frame, 16>,
    pub(super) sync: Option<SyncProducer>,
    pub(super) time: Option<TimeProducer>,
    pub(super) heartbeat: Option<(NodeId, Periodic)>,
    pub(super) transfers: [Option<SdoClient>; TRANSFERS],
    pub(super) lss: LssManager,
    /// Whether `transfers` or `lss` was ever lent out. A client uses neither.
    pub(super) has_requests: bool,
    /// Whether `send` was given a SYNC or guarding request, which then has no reason that could end.
    pub(super) sends_duties_by_hand: bool,
    pub(super) rota: Rota,
    /// Only in a [deputy](super::deputy).
    pub(super) journal: Option<Journal<PDOS>>,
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
            has_requests: false,
            sends_duties_by_hand: false,
            rota: Rota::new(),
            journal: None,
        }
    }

    /// The next event. Those about nodes come first, in their order, then any
    /// [`Overflow`](Event::Overflow), then PDOs in theirs.
    #[inline]
    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop()
    }

    /// Queues a frame, such as an RPDO or a remote request. Sixteen can wait.
    pub fn send(&mut self, frame: Frame) -> Result<(), CapacityError> {
        self.rota.wake();
        self.sends_duties_by_hand |= self.is_duty_of_none(&frame);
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
        self.release(node);
        self.supervisor.supervise(node, supervision)
    }

    /// Ends the supervision of a node.
    pub fn release(&mut self, node: NodeId) {
        self.rota.wake();
        self.supervisor.release(node);
        if let Some(journal) = &mut self.journal {
            journal.supervised.insert(node);
        }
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
        let takes_room =
            cob_id.is_enabled() && Service::of(cob_id) != Some(Service::Tpdo(node, number));
        let has_room = (self.journal.as_ref()).is_none_or(|journal| !journal.pdos.is_full());
        if takes_room && !has_room {
            return Err(CapacityError::CobIds);
        }
        self.route_pdo(node, number, cob_id)?;
        if let Some(journal) = &mut self.journal {
            journal.pdos.push((node, number, cob_id));
        }
        Ok(())
    }

    pub(super) fn route_pdo(
        &mut self,
        node: NodeId,
        number: PdoNumber,
        cob_id: CobId,
    ) -> Result<(), CapacityError> {
        if Service::of(cob_id) == Some(Service::Tpdo(node, number)) && cob_id.is_enabled() {
            self.pdos.give_back(cob_id, (node, number));
            return Ok(());
        }
        self.pdos.set(cob_id, (node, number))
    }

    /// The TPDO that frames on `cob_id` are reported as.
    pub fn pdo_sender(&self, cob_id: CobId) -> Option<(NodeId, PdoNumber)> {
        let cob_id = cob_id.without_flags();
        self.tpdo_on(cob_id, Service::of(cob_id))
    }

    #[inline]
    fn tpdo_on(&self, cob_id: CobId, predefined: Option<Service>) -> Option<(NodeId, PdoNumber)> {
        self.pdos.sender(cob_id).or_else(|| match predefined? {
            Service::Tpdo(node, number) if self.emcy.routes.sender(cob_id).is_none() => {
                Some((node, number))
            }
            _ => None,
        })
    }

    /// Reports frames on `cob_id` as emergencies of `node`. A COB-ID that is switched off ends that.
    pub fn listen_emcy(&mut self, node: NodeId, cob_id: CobId) -> Result<(), CapacityError> {
        self.emcy.listen(node, cob_id)?;
        if let Some(journal) = &mut self.journal {
            journal.emcy.insert(node);
        }
        Ok(())
    }

    /// Starts, replaces or, with `None`, stops the SYNC producer.
    pub fn set_sync(&mut self, producer: Option<SyncProducer>) {
        self.rota.wake();
        *self
            .journal
            .as_mut()
            .map_or(&mut self.sync, |journal| journal.sync.insert(None)) = producer;
    }

    /// Starts, replaces or, with `None`, stops the TIME producer.
    pub fn set_time(&mut self, producer: Option<TimeProducer>) {
        self.rota.wake();
        *self
            .journal
            .as_mut()
            .map_or(&mut self.time, |journal| journal.time.insert(None)) = producer;
    }

    /// Sends the heartbeat of an operational node `own_id`, for devices that supervise their
    /// manager. A period of zero stops it.
    pub fn set_heartbeat(&mut self, own_id: NodeId, period: Duration) {
        self.rota.wake();
        self.heartbeat = Some((own_id, Periodic::new(period)));
    }

    /// The SDO channel to a node. A channel is kept for its node until the result has been polled.
    pub fn sdo(&mut self, node: NodeId) -> Result<&mut SdoClient, CapacityError> {
        self.lend_requests();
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
        self.lend_requests();
        &mut self.lss
    }

    const fn lend_requests(&mut self) {
        self.has_requests = true;
        self.rota.wake();
    }

    /// Has a node that is known to be there reported lost even if it is never heard.
    pub(crate) fn expect(&mut self, now: Instant, node: NodeId) {
        self.supervisor.expect(now, node);
    }

    #[inline]
    pub(crate) fn has_events(&self) -> bool {
        !self.events.is_empty()
    }

    pub(crate) const fn node_capacity(&self) -> usize {
        NODES
    }

    pub(crate) const fn news(&mut self) -> &mut News {
        &mut self.supervisor.news
    }

    #[inline(never)]
    fn handle_for_requests(&mut self, now: Instant, frame: &Frame) {
        self.rota.wake();
        for sdo in self.transfers.iter_mut().flatten() {
            sdo.handle_frame(now, frame);
        }
        self.lss.handle_frame(now, frame);
    }

    /// Takes a frame that is no PDO.
    #[inline]
    fn handle_service(&mut self, now: Instant, frame: &Frame, service: Option<Service>) {
        if self.has_requests {
            self.handle_for_requests(now, frame);
        }
        let is_emcy = self.emcy.routes.sender(frame.cob_id()).is_some();
        match service {
            Some(Service::SdoResponse(node)) if !is_emcy => self.supervisor.note_reply(node, frame),
            _ => self.report(now, frame, service, is_emcy),
        }
    }

    /// Queues the event that a frame brings, if any.
    #[inline(never)]
    fn report(&mut self, now: Instant, frame: &Frame, service: Option<Service>, is_emcy: bool) {
        let event = match service {
            _ if is_emcy => self.emcy.handle_frame(frame),
            Some(Service::Time) => Some(match TimeOfDay::decode(frame.data()) {
                Ok(time) => Event::Time(time),
                Err(error) => Event::Malformed {
                    frame: *frame,
                    error,
                },
            }),
            _ => {
                (self.emcy.handle_frame(frame)).or_else(|| self.supervisor.handle_frame(now, frame))
            }
        };
        if let Some(Event::Emergency { node, .. }) = event {
            self.supervisor.heard.insert(node);
        }
        if let Some(event) = event {
            self.events.push(event);
        }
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
    #[inline(always)]
    fn handle_frame(&mut self, now: Instant, frame: &Frame) {
        if frame.is_remote() {
            return;
        }
        let service = Service::of(frame.cob_id());
        let Some((node, number)) = self.tpdo_on(frame.cob_id(), service) else {
            return self.handle_service(now, frame, service);
        };
        self.supervisor.heard.insert(node);
        self.events.push_data(Event::Pdo(ReceivedPdo {
            node,
            number,
            frame: *frame,
            at: now,
        }));
    }

    #[inline]
    fn handle_timeout(&mut self, now: Instant) {
        if self.timer_deadline().is_due(now) {
            self.run_timers(now);
        }
    }

    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        self.handle_timeout(now);
        let frame = self.peek(now)?;
        self.confirm(now);
        Some(frame)
    }

    fn deadline(&self) -> Option<Instant> {
        running(self.find_frame_deadline().min(self.timer_deadline()))
    }

    #[inline(always)]
    fn outbox(&mut self) -> Option<Outbox<'_>> {
        Some(Outbox(self))
    }
}

impl<const NODES: usize, const EVENTS: usize, const PDOS: usize, const TRANSFERS: usize> Default
    for Manager<NODES, EVENTS, PDOS, TRANSFERS>
{
    fn default() -> Self {
        Self::new()
    }
}
