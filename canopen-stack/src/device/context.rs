//! What a node lends its services.

use canopen_proto::{NodeId, lss::BitRate, nmt::State};

use super::{
    agenda::Agenda,
    clock::{Clock, Timer},
    event::News,
};

/// The dictionary, the time, the NMT state, and where to say that a frame or an event waits.
// Small fields first: Thumb reaches them with short instructions.
#[repr(C)]
pub(super) struct Context<D> {
    pub state: State,
    pub id: Option<NodeId>,
    /// Applies at the next reset.
    pub pending_id: Option<NodeId>,
    pub pending_rate: Option<BitRate>,
    pub has_storage: bool,
    /// Whether any value may differ from what its TPDOs last sent.
    pub has_changes: bool,
    /// Whether a service's [`faults`](super::service::Service::faults) may have changed.
    pub has_new_faults: bool,
    /// Whether this poll may leave frames in the driver: it has reached its limit, or made an event
    /// whose data another frame could replace.
    pub polls_again: bool,
    pub news: News,
    pub agenda: Agenda,
    pub clock: Clock,
    /// Once this has passed, synchronous PDOs are too late for the latest SYNC.
    pub sync_window: Timer,
    pub dictionary: D,
}

impl<D> Context<D> {
    #[inline(always)]
    pub const fn new(dictionary: D) -> Self {
        Self {
            state: State::Initialising,
            id: None,
            pending_id: None,
            pending_rate: None,
            has_storage: false,
            has_changes: false,
            has_new_faults: false,
            polls_again: false,
            news: News::empty(),
            agenda: Agenda::EMPTY,
            clock: Clock::START,
            sync_window: Timer::OFF,
            dictionary,
        }
    }

    /// Whether SDO, SYNC, TIME and EMCY run.
    #[inline(always)]
    pub fn communicates(&self) -> bool {
        matches!(self.state, State::Operational | State::PreOperational)
    }

    #[inline(always)]
    pub fn is_operational(&self) -> bool {
        matches!(self.state, State::Operational)
    }

    #[inline]
    pub fn has_missed_sync_window(&self) -> bool {
        self.clock.has_passed(&self.sync_window)
    }
}
