//! The node's state, and the application's access to it.

use core::fmt;

use canopen_od::{Key, Scalar, access::Writable};
use canopen_proto::{Frame, NodeId, lss::BitRate, nmt::State, sdo::AbortCode};

use super::{
    Device,
    agenda::Agenda,
    consumer::Consumer,
    emcy::{ControllerState, Errors},
    filter::{Filter, Route},
    guarding::Guarding,
    heartbeat::Producer,
    lss::Lss,
    memory::{Counts, Many, Zeroed},
    parameters::Parameters,
    pdo::PdoState,
    sdo::Server,
    storage::{NoStorage, Storage},
    sync::SyncService,
    time::TimeService,
};
use crate::{Instant, Port};

/// A CANopen device: NMT, SDO, PDO, SYNC, TIME, EMCY, error control, LSS and storage.
///
/// With an `embedded_can::nb::Can` driver, loop over [`poll`](Self::poll),
/// [`poll_event`](Self::poll_event) until it returns `None`, and a sleep until
/// [`deadline`](Self::deadline) or the next frame. Without one, use it as an
/// [`Endpoint`](crate::Endpoint). The first poll sends the boot-up message.
#[doc(alias = "slave")]
// Small fields first: Thumb reaches them with short instructions.
#[repr(C)]
pub struct Node<D: Device, S = NoStorage> {
    /// A bit for each TPDO whose frame of the latest SYNC waits to be sent.
    pub(super) synced: Many<<D::Memory as Counts>::TpdoWords, u32>,
    /// The code of the NMT state.
    pub(super) state: u8,
    pub(super) id: Option<NodeId>,
    /// The constructor's, which applies when none is stored.
    pub(super) factory_id: Option<NodeId>,
    /// Applies at the next reset.
    pub(super) pending_id: Option<NodeId>,
    pub(super) pending_rate: Option<BitRate>,
    pub(super) controller: ControllerState,
    /// The communication errors at present, a bit for each `Fault`.
    pub(super) faults: u8,
    /// Whether an RPDO waits for the next SYNC.
    pub(super) has_buffered_rpdo: bool,
    /// Whether the latest frame made an event that another frame could replace.
    pub(super) yields: bool,
    pub(super) agenda: Agenda,
    pub(super) sync: Many<<D::Memory as Counts>::Sync, SyncService>,
    pub(super) heartbeat: Many<<D::Memory as Counts>::Heartbeat, Producer>,
    pub(super) guarding: Many<<D::Memory as Counts>::Guarding, Guarding>,
    /// The frame of a service that keeps none of its own.
    pub(super) outgoing: Frame,
    pub(super) lss: Many<<D::Memory as Counts>::Lss, Lss>,
    pub(super) time: Many<<D::Memory as Counts>::Time, TimeService>,
    pub(super) errors: Many<<D::Memory as Counts>::Emcy, Errors>,
    pub(super) servers: Many<<D::Memory as Counts>::Servers, Server<D::Memory>>,
    pub(super) consumers: Many<<D::Memory as Counts>::Consumers, Consumer>,
    pub(super) rpdos: Many<<D::Memory as Counts>::Rpdos, PdoState<D>>,
    pub(super) tpdos: Many<<D::Memory as Counts>::Tpdos, PdoState<D>>,
    pub(super) filter: Many<<D::Memory as Counts>::Filter, Filter>,
    pub(super) dictionary: D,
    pub(super) storage: S,
    pub(super) port: Port,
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
        let mut node: Self = Self::unpowered(id.into(), dictionary, storage);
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
            agenda: Agenda::EMPTY,
            state: State::Initialising.raw(),
            id: None,
            factory_id: id,
            pending_id: None,
            pending_rate: None,
            controller: ControllerState::Active,
            faults: 0,
            synced: Zeroed::ZERO,
            has_buffered_rpdo: false,
            yields: false,
            port: Port::new(),
            outgoing: Route::OFF.frame(0, 0),
            heartbeat: Zeroed::ZERO,
            guarding: Zeroed::ZERO,
            sync: Zeroed::ZERO,
            time: Zeroed::ZERO,
            lss: Zeroed::ZERO,
            servers: Zeroed::ZERO,
            errors: Zeroed::ZERO,
            consumers: Zeroed::ZERO,
            rpdos: Zeroed::ZERO,
            tpdos: Zeroed::ZERO,
            filter: Zeroed::ZERO,
            dictionary,
            storage,
        }
    }

    /// The node-ID in use; `None` while the node waits for one.
    pub fn id(&self) -> Option<NodeId> {
        self.id
    }

    /// The NMT state.
    pub fn state(&self) -> State {
        State::from_raw(self.state)
    }

    /// The bit rate that was stored or configured: set the controller to it at start.
    pub fn bit_rate(&self) -> Option<BitRate> {
        match D::OPTIONS.bit_rate_object {
            Some(object) => {
                BitRate::from_index(self.dictionary.parameter(object.index(), object.sub())? as u8)
            }
            None => self.pending_rate,
        }
    }

    /// The dictionary.
    #[inline]
    pub fn objects(&self) -> &D {
        &self.dictionary
    }

    /// The dictionary, to update the application's values. The next poll sends the TPDOs whose
    /// values have changed. Change communication objects with [`write`](Self::write) instead.
    #[inline]
    pub fn objects_mut(&mut self) -> &mut D {
        self.note_changes();
        &mut self.dictionary
    }

    /// Writes a number as an SDO client would, with the same checks and effects.
    pub fn write<T: Scalar, A: Writable>(
        &mut self,
        now: Instant,
        key: Key<T, A>,
        value: T,
    ) -> Result<(), AbortCode> {
        self.agenda.now = now;
        match self.dictionary.find(key.address())? {
            entry if !entry.access().is_writable() => Err(AbortCode::READ_ONLY),
            entry if entry.data_type() != T::DATA_TYPE => Err(AbortCode::LENGTH_MISMATCH),
            entry => self.write_entry(entry, value.to_raw()),
        }
    }

    /// The storage.
    pub fn storage(&self) -> &S {
        &self.storage
    }

    /// The storage, for whatever else the application keeps on the same medium.
    pub fn storage_mut(&mut self) -> &mut S {
        &mut self.storage
    }

    /// Takes the node apart, as a loss of power does.
    pub fn into_parts(self) -> (D, S) {
        (self.dictionary, self.storage)
    }
}

impl<D: Device, S> fmt::Debug for Node<D, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Node")
            .field("id", &self.id)
            .field("state", &State::from_raw(self.state))
            .finish_non_exhaustive()
    }
}
