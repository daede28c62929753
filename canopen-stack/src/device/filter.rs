//! Which identifiers concern a node.

use canopen_proto::{CobId, Frame, Service};
use embedded_can::Id;

use super::{
    Device, Node,
    agenda::{Agenda, news},
    memory::Zeroed,
    storage::Storage,
};

/// The identifier that a service sends or listens on, without flags. Zero, which is NMT's and
/// which files give for "none", means that the service is off.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Route(u32);

impl Route {
    pub const OFF: Self = Self(0);
    pub const NMT: Self = Self(0);
    pub const HEARTBEAT: u32 = 0x700;
    pub const SDO_REQUEST: u32 = 0x600;
    pub const SDO_RESPONSE: u32 = 0x580;

    #[inline(never)]
    pub const fn new(id: CobId) -> Self {
        Self(if id.is_enabled() {
            id.without_flags().raw()
        } else {
            0
        })
    }

    /// That of a data frame. A remote frame has one that no service is on.
    #[inline(always)]
    pub fn of(frame: &Frame) -> Self {
        Self(frame.cob_id().raw() | u32::from(frame.is_remote()) << 30)
    }

    /// That of the data frames which a remote frame asks for.
    #[inline(always)]
    pub fn asked_by(frame: &Frame) -> Self {
        Self(frame.cob_id().raw())
    }

    /// Whether this is a data frame of the route. One that is off carries NMT.
    #[inline(always)]
    pub fn carries(self, frame: &Frame) -> bool {
        self == Self::of(frame)
    }

    #[inline(always)]
    pub fn is_on(self) -> bool {
        self.0 != 0
    }

    /// A predefined identifier: `base` plus the node-ID.
    #[inline(always)]
    pub const fn predefined(base: u32, node: u8) -> Self {
        Self(base + node as u32)
    }

    /// A frame of `len` bytes. `word` must be zero beyond them.
    #[inline(always)]
    pub const fn frame(self, word: u64, len: usize) -> Frame {
        Frame::from_clean_parts(CobId::from_raw(self.0), word, len)
    }
}

/// A bit for each value of an identifier's low 11 bits: a frame for another node ends here, however
/// many PDOs there are. The bit of an identifier that is given up stays set, which does no harm.
pub(super) struct Filter([u32; 64]);

impl Zeroed for Filter {
    const ZERO: Self = Self([0; 64]);
}

impl Filter {
    #[inline(always)]
    pub fn passes(&self, frame: &Frame) -> bool {
        let Route(id) = Route::asked_by(frame);
        self.0
            .get(id as usize >> 5 & 63)
            .is_some_and(|word| word >> (id & 31) & 1 != 0)
    }
}

impl Agenda {
    /// Lets frames with this identifier in.
    #[inline]
    pub fn listen(
        &mut self,
        filter: &mut impl core::ops::DerefMut<Target = [Filter]>,
        route: Route,
    ) -> Route {
        self.news |= news::IDENTIFIERS;
        if let Some(word) = filter
            .first_mut()
            .and_then(|filter| filter.0.get_mut(route.0 as usize >> 5 & 63))
        {
            *word |= 1 << (route.0 & 31);
        }
        route
    }
}

impl<D: Device, S: Storage> Node<D, S> {
    /// Makes `word`, which has `len` bytes, the outgoing frame, unless the route is off.
    #[inline(always)]
    pub(super) fn emit(&mut self, route: Route, len: usize, word: u64) -> Option<()> {
        self.outgoing = route.frame(word, len);
        route.is_on().then_some(())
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
        let configured = (self.servers.iter().map(|server| server.requests))
            .chain(self.sync.iter().map(|sync| sync.route))
            .chain(self.time.iter().map(|time| time.consumed))
            .chain(
                self.rpdos
                    .iter()
                    .chain(self.tpdos.iter())
                    .filter_map(|pdo| pdo.incoming()),
            )
            .filter_map(|route| route.is_on().then_some(CobId::from_raw(route.0)))
            .chain(
                [Service::Nmt]
                    .into_iter()
                    .chain(own)
                    .chain(peers)
                    .map(Service::cob_id),
            )
            .filter(|_| self.id.is_some());
        configured
            .chain(D::OPTIONS.lss.then(|| Service::LssRequest.cob_id()))
            .map(CobId::id)
    }
}
