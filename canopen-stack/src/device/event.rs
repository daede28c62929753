//! What the node tells the application.

use canopen_proto::{
    Address, NodeId, emcy::Emcy, lss::BitRate, nmt::State, pdo::PdoNumber, srdo::SrdoNumber,
    sync::SyncMessage, time::TimeOfDay,
};

use super::SrdoFault;

/// Something that has happened to a node.
///
/// Events are flags, not a queue: none can push out another, and an application may ignore them
/// all. One that happens twice before it is polled is reported once, with its latest data.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Event {
    /// Every object has its power-on value again. Firmware may restart the processor here.
    ResetNode,
    /// The objects 1000h-1FFFh have their power-on values again.
    ResetCommunication,
    /// The node is now in this state.
    StateChanged(State),
    /// [`accepted_ids`](super::Node::accepted_ids) may have changed.
    IdentifiersChanged,
    /// LSS: switch the controller to this rate now. The node stays silent for the second delay.
    SwitchBitRate(BitRate),
    /// An SDO client wrote this entry. [`Node::poll`] returns before that client's next request, so
    /// that none is missed.
    ///
    /// [`Node::poll`]: super::Node::poll
    Written(Address),
    /// This RPDO's values are in the dictionary.
    RpdoReceived(PdoNumber),
    /// This RPDO did not come again within its event timer.
    RpdoTimeout(PdoNumber),
    /// A SYNC was received or produced.
    Sync(SyncMessage),
    /// The network's time was received.
    Time(TimeOfDay),
    /// A node watched through 1016h sent its first heartbeat, or its first since a loss or boot.
    PeerAlive(NodeId),
    /// A watched node's heartbeat did not come in time.
    PeerLost(NodeId),
    /// A watched node sent its boot-up message.
    PeerRebooted(NodeId),
    /// No guarding request came within the life time.
    GuardingLost,
    /// A node listed in 1028h sent this emergency or error reset. [`Node::poll`] returns before that
    /// node's next, so that none is missed.
    ///
    /// [`Node::poll`]: super::Node::poll
    PeerEmergency(NodeId, Emcy),
    /// The storage failed while saved settings were loaded. The node's settings are no mixture, but
    /// they may be those of an earlier save, or the defaults. That holds for what was loaded: a reset
    /// communication leaves the objects above 1FFFh as they are.
    SettingsUnreadable,
    /// A downloaded program was started, and the confirmation has had time to leave: restart the
    /// processor now. It comes from a [`Station`](super::Station) or a [runner](super::runner).
    RestartForUpdate,
    /// An MPDO has written this entry; of several that the dispatcher list names, the last.
    /// [`Node::poll`] returns before the next MPDO, so that none is missed.
    ///
    /// [`Node::poll`]: super::Node::poll
    MpdoReceived(Address),
    /// This SRDO's pair has passed every check, and its values are in the dictionary.
    SrdoReceived(SrdoNumber),
    /// This SRDO has entered the safe state. The event waits to be polled whatever happens next, a
    /// reset included, and keeps its first cause.
    SafeState(SrdoNumber, SrdoFault),
    /// A global fail-safe command was received.
    Gfc,
}

bitflags::bitflags! {
    /// The kinds of event that may wait to be polled, in the order that they are told.
    #[derive(Clone, Copy, PartialEq)]
    pub(super) struct News: u16 {
        const RESET_NODE = 1 << 0;
        const RESET_COMMUNICATION = 1 << 1;
        const SETTINGS_UNREADABLE = 1 << 2;
        const IDENTIFIERS = 1 << 3;
        const BIT_RATE = 1 << 4;
        const GUARDING_LOST = 1 << 5;
        const STATE = 1 << 6;
        const SYNC = 1 << 7;
        const TIME = 1 << 8;
        const WRITTEN = 1 << 9;
        const PEER = 1 << 10;
        const EMERGENCY = 1 << 11;
        const RPDO = 1 << 12;
        const SAFETY = 1 << 13;
        const MPDO = 1 << 14;
    }
}

impl News {
    #[inline(always)]
    pub fn first(self) -> Self {
        Self::from_bits_retain(self.bits() & self.bits().wrapping_neg())
    }
}
