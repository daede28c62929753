//! The node, as the application sees it.

use core::{fmt, ops::RangeInclusive};

use canopen_od::{Key, Scalar, access::Writable};
use canopen_proto::{
    Frame, NodeId, Service as Id,
    emcy::{Emcy, ErrorCode, ErrorRegister},
    lss::BitRate,
    nmt::{Command, State},
    pdo::PdoNumber,
    sdo::AbortCode,
    time::TimeOfDay,
};
use embedded_can::nb::Can;

use super::{
    ControllerState, Device, Event, Leds,
    emcy_producer::Faults,
    lss::{self, Lss},
    route::Route,
    router::Router,
    storage::{NoStorage, Storage, StorageError},
    store::Scope,
    verify_configuration::is_whole,
};
use crate::{Endpoint, Instant, Outbox, Port, PortError, port::Intake};

/// How soon a driver that had no room is tried again.
const RETRY_MICROS: u64 = 1000;

/// A CANopen device: NMT, SDO, PDO, SYNC, TIME, EMCY, error control, LSS and storage.
///
/// With an `embedded_can::nb::Can` driver, loop over [`poll`](Self::poll),
/// [`poll_event`](Self::poll_event) until it returns `None`, and a sleep until
/// [`deadline`](Self::deadline) or the next frame. Without one, use it as an
/// [`Endpoint`]. The first poll sends the boot-up message.
#[doc(alias = "slave")]
#[repr(C)]
pub struct Node<D: Device, S = NoStorage> {
    pub(super) port: Port,
    pub(super) router: Router<D, S>,
}

/// Why the node cannot do what the application asked.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum ServiceError {
    /// The dictionary lacks the service, or it is switched off.
    #[error("the service is absent or switched off")]
    Disabled,
    /// The service does not run in the present NMT state.
    #[error("the service does not run while the node is {0}")]
    State(State),
    /// Eight errors are active or not yet reported.
    #[error("too many errors at once")]
    TooManyErrors,
    /// A runner's handle was used while the node was lent out, as inside `Handle::with`.
    #[error("the node is in use")]
    InUse,
    /// The object is not in the scanner list or mapping, or is no mappable value of up to 32 bits.
    #[error("the MPDO cannot carry this object")]
    NotMapped,
    /// The message before it still waits for the inhibit time or the driver.
    #[error("the last message has not left yet")]
    Busy,
}

impl<D: Device> Node<D> {
    /// A node that stores nothing. Without a node-ID it waits for one from LSS.
    pub fn new(id: impl Into<Option<NodeId>>, dictionary: D) -> Self {
        Self::with_storage(id, dictionary, NoStorage)
    }
}

impl<D: Device, S: Storage> Node<D, S> {
    /// A node that starts with the settings in `storage`. A node-ID stored there wins over `id`.
    ///
    /// As at any reset, writable objects get their defaults or saved values.
    pub fn with_storage(id: impl Into<Option<NodeId>>, dictionary: D, storage: S) -> Self {
        let mut node = Self::unpowered(id.into(), dictionary, storage);
        node.power_on();
        node
    }

    /// A node that is yet to start: call [`power_on`](Self::power_on) before any command or request.
    ///
    /// The other constructors start the node and then move it, so for a moment it takes its RAM twice.
    /// This one builds it where it is to live, in a `static` if need be.
    #[inline(always)]
    pub const fn unpowered(id: Option<NodeId>, dictionary: D, storage: S) -> Self {
        Self {
            port: Port::new(),
            router: Router::new(id, dictionary, storage),
        }
    }

    /// Starts an [`unpowered`](Self::unpowered) node: loads the node-ID and the settings, and boots.
    ///
    /// On a running node this is a reset node that also loads the node-ID again, and no power cycle:
    /// events not yet polled, an LSS reply and a switch of the bit rate outlast it.
    pub fn power_on(&mut self) {
        self.router.power_on();
    }

    /// Takes the frames that `can` has received, then runs the timers, then sends what is due. It
    /// never waits: see [`Port`] for what becomes of a frame that the driver has no room for.
    #[inline]
    pub fn poll<C: Can>(&mut self, now: Instant, can: &mut C) -> Result<(), PortError<C::Error>> {
        self.router.cx.polls_again = false;
        let (intake, outcome) = (self.port).pass(
            &mut self.router,
            now,
            can,
            Port::RECEIVE_LIMIT,
            Router::postpones,
        );
        // A driver that fails is not asked again at once: that could be a busy loop.
        if intake == Intake::Unfinished && outcome.is_ok() {
            self.router.cx.polls_again = true;
        }
        outcome
    }

    /// The next event. Call until it returns `None`, after each poll or frame.
    #[inline]
    pub fn poll_event(&mut self) -> Option<Event> {
        while !self.router.cx.news.is_empty() {
            if let Some(event) = self.router.take_event() {
                return Some(event);
            }
        }
        None
    }

    /// When to poll again if no frame arrives first. A time in the past means at once, and `None`
    /// that no timer runs.
    #[inline]
    pub fn deadline(&self) -> Option<Instant> {
        let clock = &self.router.cx.clock;
        match (self.router.cx.polls_again, self.port.is_blocked()) {
            (true, _) => Some(Instant::ZERO),
            (_, true) => Some(clock.alarm.min(clock.now.plus_micros(RETRY_MICROS))),
            _ => self.router.deadline(),
        }
    }

    /// The node-ID in use; `None` while the node waits for one.
    pub fn id(&self) -> Option<NodeId> {
        self.router.cx.id
    }

    /// The NMT state.
    pub fn state(&self) -> State {
        self.router.cx.state
    }

    /// The bit rate that was stored or configured: set the controller to it at start.
    pub fn bit_rate(&self) -> Option<BitRate> {
        lss::bit_rate(&self.router.cx)
    }

    /// The dictionary.
    #[inline]
    pub fn objects(&self) -> &D {
        &self.router.cx.dictionary
    }

    /// The dictionary, to update the application's values. The next poll samples each event-driven
    /// TPDO once, and sends those that have changed. Change communication objects with
    /// [`write`](Self::write) instead.
    #[inline]
    pub fn objects_mut(&mut self) -> &mut D {
        self.router.cx.has_changes = true;
        &mut self.router.cx.dictionary
    }

    /// Updates one of the application's values, whatever the bus's rights to it. If it is new, the
    /// next poll looks at the TPDOs that map it and at no others.
    ///
    /// Its type and limits apply, and no hook runs. A TPDO of a value that is computed from this one
    /// needs [`objects_mut`](Self::objects_mut). What the node's services read or keep is refused
    /// with 06010000h: parameters need [`write`](Self::write), and 1001h [`raise_error`](Self::raise_error).
    #[inline]
    pub fn set<T: Scalar, A>(&mut self, key: Key<T, A>, value: T) -> Result<(), AbortCode> {
        self.router.set(key.address(), T::DATA_TYPE, value.to_raw())
    }

    /// Writes a number as an SDO client would, with the same checks and effects.
    pub fn write<T: Scalar, A: Writable>(
        &mut self,
        now: Instant,
        key: Key<T, A>,
        value: T,
    ) -> Result<(), AbortCode> {
        self.router.cx.clock.now = now;
        self.port.review(&mut self.router, now);
        match self.objects_mut().find(key.address())? {
            entry if !entry.access().is_writable() => Err(AbortCode::READ_ONLY),
            entry if entry.data_type() != T::DATA_TYPE => Err(AbortCode::LENGTH_MISMATCH),
            entry => {
                self.router.write(entry, value.to_raw())?;
                self.router.note_write(entry);
                Ok(())
            }
        }
    }

    /// Obeys an NMT command from the application. Without a node-ID, only the resets apply.
    pub fn command(&mut self, now: Instant, command: Command) {
        self.router.cx.clock.now = now;
        self.port.review(&mut self.router, now);
        self.router.obey(command);
    }

    /// Changes state as sub-index `class` of 1029h says. The node does so itself for class 1,
    /// communication errors; the others belong to the profile or the manufacturer.
    pub fn apply_error_behaviour(&mut self, now: Instant, class: u8) {
        self.router.cx.clock.now = now;
        self.router.apply_error_behaviour(class);
    }

    /// Signals an event for a TPDO, whether or not its values have changed: type 254 or 255 is sent
    /// once its inhibit time allows, type 0 at the next SYNC. Other types ignore it. A source-addressed
    /// MPDO sends its whole scanner list.
    pub fn trigger_tpdo(&mut self, number: PdoNumber) -> Result<(), ServiceError> {
        if self.router.cx.is_operational() && self.router.trigger_scan(number) {
            return Ok(());
        }
        let Router { cx, services, .. } = &mut self.router;
        if !cx.is_operational() {
            return Err(ServiceError::State(cx.state));
        }
        services.tpdos.trigger(cx, number)
    }

    /// Sends the time, if 1012h makes this node the producer. The application has the calendar, so
    /// it decides how often.
    pub fn send_time(&mut self, time: TimeOfDay) -> Result<(), ServiceError> {
        let Router { cx, services, .. } = &mut self.router;
        if !cx.communicates() {
            return Err(ServiceError::State(cx.state));
        }
        let producer = services.time.0.first_mut();
        producer.ok_or(ServiceError::Disabled)?.send(cx, time)
    }

    /// Reports an error: sets 1001h, adds to 1003h and sends an EMCY. Raising one that is active
    /// does nothing, so call this for as long as it lasts; a reset forgets it.
    #[inline]
    pub fn raise_error(&mut self, code: ErrorCode) -> Result<(), ServiceError> {
        self.raise_emcy(Emcy::new(code, ErrorRegister::empty(), [0; 5]))
    }

    /// As [`raise_error`](Self::raise_error), with further bits for 1001h and the manufacturer's
    /// bytes, of which 1003h keeps the first two.
    #[inline]
    pub fn raise_emcy(&mut self, emcy: Emcy) -> Result<(), ServiceError> {
        let Router { cx, services, .. } = &mut self.router;
        let producer = services.emcy_producer.0.first_mut();
        producer.ok_or(ServiceError::Disabled)?.raise(cx, emcy)
    }

    /// Ends an error that the application raised, if it is active, and sends an error reset.
    #[inline]
    pub fn clear_error(&mut self, code: ErrorCode) {
        if let Some(producer) = self.router.services.emcy_producer.0.first_mut() {
            producer.clear(&mut self.router.cx, code);
        }
    }

    /// Tells the node its controller's state, for EMCY 8120h and 8140h, 1029h and the error LED.
    pub fn set_controller_state(&mut self, now: Instant, state: ControllerState) {
        use ControllerState::{BusOff, Passive};
        match (
            core::mem::replace(&mut self.router.controller, state),
            state,
        ) {
            (BusOff, BusOff) => return,
            (_, BusOff) => return self.apply_error_behaviour(now, 1),
            (BusOff, _) => self.report_past(Faults::BUS_OFF),
            _ => {}
        }
        let others = self.router.faults - Faults::PASSIVE;
        (self.router).set_faults(others | Faults::PASSIVE.when(state == Passive));
    }

    /// Tells the node that its controller has lost frames: EMCY 8110h, then an error reset.
    pub fn report_overrun(&mut self) {
        self.report_past(Faults::OVERRUN);
    }

    fn report_past(&mut self, fault: Faults) {
        let present = self.router.faults;
        self.router.set_faults(present | fault);
        self.router.set_faults(present);
    }

    /// The state of the indicators.
    pub fn leds(&self) -> Leds {
        let router = &self.router;
        let in_lss =
            self.id().is_none() || router.services.lss.0.iter().any(Lss::is_in_configuration);
        Leds::new(self.state(), in_lss, router.controller, router.faults)
    }

    /// The state in the latest heartbeat of a node watched through 1016h; `None` before the first,
    /// after a boot-up, and once it is lost.
    pub fn peer_state(&self, peer: NodeId) -> Option<State> {
        let mut consumers = self.router.services.heartbeat_consumers.0.iter();
        consumers.find_map(|consumer| consumer.state_of(peer))
    }

    /// The identifiers that a hardware filter must pass, as data and as remote frames. One may come
    /// twice. [`Event::IdentifiersChanged`] says when to ask again.
    pub fn accepted_ids(&self) -> impl Iterator<Item = embedded_can::Id> {
        let Router { cx, services, .. } = &self.router;
        // Each step looks for the next higher identifier, which needs no room for a list.
        let after = move |last: &Route| {
            let mut next: Option<Route> = None;
            services.listen(cx, |route| {
                if route > *last && next.is_none_or(|next| route < next) {
                    next = Some(route);
                }
            });
            next
        };
        let lss = Route::predefined(Id::LssRequest);
        core::iter::successors(Some(Route::predefined(Id::Nmt)), after)
            .filter(move |&route| cx.id.is_some() || (route == lss && D::OPTIONS.lss))
            .map(|route| route.cob_id().id())
    }

    /// Saves the stored objects at these indices, as 1010h does, and keeps what was saved of others.
    pub fn save(&mut self, indices: RangeInclusive<u16>) -> Result<(), StorageError> {
        self.rewrite(indices, true)
    }

    /// Forgets what was saved of these indices, as 1011h does: the next reset gives the defaults.
    pub fn restore_defaults(&mut self, indices: RangeInclusive<u16>) -> Result<(), StorageError> {
        self.rewrite(indices, false)
    }

    fn rewrite(&mut self, indices: RangeInclusive<u16>, saves: bool) -> Result<(), StorageError> {
        let scope = Scope {
            first: (*indices.start()).max(1),
            last: *indices.end(),
        };
        self.router.store_with(is_whole::<D>(scope), |it| {
            it.store.rewrite(&it.cx, scope, saves)
        })
    }

    /// The storage.
    pub fn storage(&self) -> &S {
        &self.router.store.storage
    }

    /// The storage, for whatever else the application keeps on the same medium.
    pub fn storage_mut(&mut self) -> &mut S {
        &mut self.router.store.storage
    }

    /// Takes the node apart, as a loss of power does.
    pub fn into_parts(self) -> (D, S) {
        (self.router.cx.dictionary, self.router.store.storage)
    }
}

impl<D: Device, S: Storage> Endpoint for Node<D, S> {
    #[inline]
    fn handle_frame(&mut self, now: Instant, frame: &Frame) {
        self.router.handle_frame(now, frame);
    }

    #[inline]
    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        self.router.cx.polls_again = false;
        self.router.poll_transmit(now)
    }

    #[inline]
    fn handle_timeout(&mut self, now: Instant) {
        self.router.cx.polls_again = false;
        self.router.handle_timeout(now);
    }

    fn handle_controller_state(&mut self, now: Instant, state: ControllerState) {
        self.set_controller_state(now, state);
    }

    #[inline]
    fn deadline(&self) -> Option<Instant> {
        Self::deadline(self)
    }

    #[inline(always)]
    fn outbox(&mut self) -> Option<Outbox<'_>> {
        self.router.outbox()
    }
}

impl<D: Device, S> fmt::Debug for Node<D, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Node")
            .field("id", &self.router.cx.id)
            .field("state", &self.router.cx.state)
            .finish_non_exhaustive()
    }
}
