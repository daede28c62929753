//! Which identifiers concern a node.

use canopen_proto::{CobId, Frame, Service};
use embedded_can::Id;

use super::{Device, Node, agenda::news, storage::Storage};

/// A bit for each value of an identifier's low 11 bits: a frame for another node ends here, however
/// many PDOs there are. Bits of identifiers that were given up stay set until the next reset.
pub(super) struct Filter([u32; 64]);

impl Default for Filter {
    fn default() -> Self {
        Self([0; 64])
    }
}

impl Filter {
    #[inline(always)]
    pub fn passes(&self, frame: &Frame) -> bool {
        let id: u32 = frame.cob_id().raw();
        self.0
            .get(id as usize >> 5 & 63)
            .is_some_and(|word| word >> (id & 31) & 1 != 0)
    }
}

impl<D: Device, S: Storage> Node<D, S> {
    /// Lets frames with this identifier in, unless it is disabled. Returns it without flags, in the
    /// form that a received frame's is compared with.
    pub(super) fn listen(&mut self, id: CobId) -> CobId {
        self.agenda.news |= news::IDENTIFIERS;
        if !id.is_enabled() {
            return CobId::DISABLED;
        }
        if let Some(word) = self
            .filter
            .first_mut()
            .and_then(|filter| filter.0.get_mut(id.raw() as usize >> 5 & 63))
        {
            *word |= 1 << (id.raw() & 31);
        }
        id.without_flags()
    }

    /// The identifiers that a hardware filter must pass, as data and as remote frames. One may come
    /// twice. [`Event::IdentifiersChanged`](super::Event::IdentifiersChanged) says when to ask again.
    pub fn accepted_ids(&self) -> impl Iterator<Item = Id> {
        let own = self
            .id
            .filter(|_| !self.guarding.is_empty())
            .map(Service::Heartbeat);
        let peers = self
            .consumers
            .iter()
            .filter_map(|consumer| consumer.peer().map(Service::Heartbeat));
        let configured = (self.servers.iter().map(|server| server.request_id))
            .chain(self.sync.iter().map(|sync| sync.id))
            .chain(self.time.iter().map(|time| time.consumed_id))
            .chain(self.rpdos.iter().map(|rpdo| rpdo.id))
            .chain(
                self.tpdos
                    .iter()
                    .filter(|tpdo| tpdo.answers_rtr)
                    .map(|tpdo| tpdo.id),
            )
            .chain(
                [Service::Nmt]
                    .into_iter()
                    .chain(own)
                    .chain(peers)
                    .map(Service::cob_id),
            )
            .filter(|id| id.is_enabled() && self.id.is_some());
        configured
            .chain(D::OPTIONS.lss.then(|| Service::LssRequest.cob_id()))
            .map(CobId::id)
    }
}
