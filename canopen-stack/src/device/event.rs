//! What the node tells the application.

use canopen_proto::{
    Address, NodeId, lss::BitRate, nmt::State, pdo::PdoNumber, sync::SyncMessage, time::TimeOfDay,
};

use super::{Device, Node, agenda::news, consumer::Consumer, pdo::PdoState, storage::Storage};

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
    /// [`Node::accepted_ids`] may have changed.
    IdentifiersChanged,
    /// LSS: switch the controller to this rate now. The node stays silent for the second delay.
    SwitchBitRate(BitRate),
    /// An SDO client wrote this entry. [`Node::poll`] returns after each write, so that none is
    /// missed.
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
}

impl<D: Device, S: Storage> Node<D, S> {
    /// The next event. Call until it returns `None`, after each poll or frame.
    pub fn poll_event(&mut self) -> Option<Event> {
        let first: u8 = self.agenda.news & self.agenda.news.wrapping_neg();
        self.agenda.news &= !first;
        match first {
            news::RESET_NODE => Some(Event::ResetNode),
            news::RESET_COMMUNICATION => Some(Event::ResetCommunication),
            news::IDENTIFIERS => Some(Event::IdentifiersChanged),
            news::BIT_RATE => self.bit_rate().map(Event::SwitchBitRate),
            news::GUARDING_LOST => Some(Event::GuardingLost),
            news::STATE => Some(Event::StateChanged(self.state())),
            news::SYNC => self.sync.first().map(|sync| Event::Sync(sync.latest())),
            news::TIME => self.time.first()?.received.map(Event::Time),
            _ => self
                .take_written()
                .map(Event::Written)
                .or_else(|| self.consumers.iter_mut().find_map(Consumer::take_event))
                .or_else(|| self.rpdos.iter_mut().find_map(PdoState::take_event)),
        }
    }
}
