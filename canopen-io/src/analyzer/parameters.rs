//! COB-IDs and mappings as one channel's traffic has shown them, and whom an identifier belongs to.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet},
    ops::RangeInclusive,
};

use canopen_od::standard::{LOAD_SIGNATURE, SAVE_SIGNATURE};
use canopen_proto::{
    Address, CobId, NodeId, Service,
    pdo::{Direction, PdoNumber},
};

use super::{Budget, Problem, objects::Devices};

/// An entry of one node, as a number that sorts by node and then by address.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Place(u32);

impl Place {
    pub fn new(node: NodeId, address: Address) -> Self {
        let [low, high] = address.index().to_le_bytes();
        Self(u32::from_be_bytes([node.get(), high, low, address.sub()]))
    }

    pub fn at(node: NodeId, index: u16, sub: u8) -> Self {
        Self::new(node, Address::new(index, sub))
    }

    pub fn node(self) -> NodeId {
        NodeId::new((self.0 >> 24) as u8).unwrap_or(NodeId::MIN)
    }

    pub fn address(self) -> Address {
        Address::new((self.0 >> 8) as u16, self.0 as u8)
    }

    fn all_of(node: NodeId) -> RangeInclusive<Self> {
        Self::at(node, 0, 0)..=Self::at(node, u16::MAX, u8::MAX)
    }
}

/// Whether the entry bears on how frames are read. The default SDO, 1200h, cannot change.
pub(super) fn is_parameter(address: Address) -> bool {
    matches!(
        (address.index(), address.sub()),
        (0x1005 | 0x1012 | 0x1014, 0)
            | (0x1201..=0x12FF, 1..=3)
            | (0x1301..=0x1340, 1 | 5)
            | (0x1381..=0x13C0, 0..=16)
            | (0x1400..=0x15FF | 0x1800..=0x19FF, 1)
            | (0x1600..=0x17FF | 0x1A00..=0x1BFF, 0..=64)
    )
}

/// A parameter's hold on an identifier. Of those on one identifier, the strongest sorts first: a
/// sender's before a receiver's, and then the latest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Claim {
    pub id: CobId,
    receives: bool,
    serial: Reverse<u64>,
    pub place: Place,
}

impl Claim {
    /// `None` unless the parameter is a COB-ID that is in use.
    pub fn new(place: Place, value: u32, serial: u64) -> Option<Self> {
        let (cob_id, address) = (CobId::from_raw(value), place.address());
        let in_use: bool = match (address.index(), address.sub()) {
            (0x1005, 0) | (0x1301..=0x1340, 5) => true,
            (0x1012, 0) => cob_id.is_producer() || cob_id.is_consumer(),
            (0x1014, 0) | (0x1201..=0x12FF, 1 | 2) | (0x1400..=0x15FF | 0x1800..=0x19FF, 1) => {
                cob_id.is_enabled()
            }
            _ => false,
        };
        // An unused parameter often reads 0, which must not hide NMT.
        let is_free: bool = match Service::of(cob_id) {
            Some(Service::SdoRequest(_) | Service::SdoResponse(_)) => {
                matches!(address.index(), 0x1201..=0x127F)
            }
            Some(_) => !cob_id.is_restricted(),
            None => true,
        };
        (in_use && is_free).then_some(Self {
            id: cob_id.without_flags(),
            receives: matches!(address.index(), 0x1280..=0x15FF),
            serial: Reverse(serial),
            place,
        })
    }

    fn all_on(claims: &BTreeSet<Self>, id: CobId) -> impl Iterator<Item = &Self> {
        let least = Self {
            id,
            receives: false,
            serial: Reverse(u64::MAX),
            place: Place(0),
        };
        claims
            .range(least..)
            .take_while(move |claim| claim.id == id)
    }
}

/// What an identifier carries.
#[derive(Clone, Copy)]
pub(super) struct Route {
    pub service: Service,
    /// For an SDO, the identifier of its requests, by which both directions find their transfer.
    pub connection: CobId,
}

impl Route {
    fn new(service: Service) -> Self {
        let connection: CobId = match service {
            Service::SdoResponse(node) => Service::SdoRequest(node).cob_id(),
            _ => service.cob_id(),
        };
        Self {
            service,
            connection,
        }
    }
}

#[derive(Debug)]
struct Learned {
    value: u32,
    /// The value after a reset; `None` if that is the default.
    saved: Option<u32>,
    claim: Option<Claim>,
}

#[derive(Debug, Default)]
pub(super) struct Parameters {
    learned: BTreeMap<Place, Learned>,
    claims: BTreeSet<Claim>,
    serial: u64,
}

impl Parameters {
    pub fn get(&self, devices: &Devices, place: Place) -> Option<u32> {
        (self.learned.get(&place))
            .map(|learned| learned.value)
            .or_else(|| devices.parameter(place))
    }

    /// Takes in a confirmed read or write.
    pub fn learn(
        &mut self,
        place: Place,
        data: &[u8],
        written: bool,
        budget: &mut Budget,
    ) -> Result<(), Problem> {
        let address: Address = place.address();
        let value: u32 = match (address.index(), address.sub(), data) {
            (0x1201..=0x12FF, 3, [byte, ..])
            | (0x1301..=0x1340, 1, [byte, ..])
            | (0x1381..=0x13C0 | 0x1600..=0x1BFF, 0, [byte, ..]) => (*byte).into(),
            (_, _, &[a, b, c, d]) => u32::from_le_bytes([a, b, c, d]),
            _ => return Ok(()),
        };
        if let (0x1010, 1 | 2, SAVE_SIGNATURE) | (0x1011, 1 | 2, LOAD_SIGNATURE) =
            (address.index(), address.sub(), value)
        {
            for (_, learned) in self.learned.range_mut(Place::all_of(place.node())) {
                learned.saved = (value == SAVE_SIGNATURE).then_some(learned.value);
            }
        }
        if !is_parameter(address) {
            return Ok(());
        }
        let saved: Option<u32> = match self.learned.get(&place) {
            Some(old) => old.saved,
            None => {
                budget.parameters =
                    (budget.parameters.checked_sub(1)).ok_or(Problem::TooManyParameters)?;
                // What was read before any write is taken to be the power-on value.
                (!written).then_some(value)
            }
        };
        self.set(place, value, saved);
        Ok(())
    }

    /// Forgets what was written to `node`, or to every node, and not saved.
    pub fn reset(&mut self, node: Option<NodeId>, budget: &mut Budget) {
        let places = node.map_or(Place(0)..=Place(u32::MAX), Place::all_of);
        let changed: Vec<(Place, Option<u32>)> = (self.learned.range(places))
            .filter(|(_, learned)| learned.saved != Some(learned.value))
            .map(|(&place, learned)| (place, learned.saved))
            .collect();
        for (place, saved) in changed {
            match saved {
                Some(value) => self.set(place, value, saved),
                None => {
                    self.remove(place);
                    budget.parameters += 1;
                }
            }
        }
    }

    fn set(&mut self, place: Place, value: u32, saved: Option<u32>) {
        self.remove(place);
        self.serial += 1;
        let claim: Option<Claim> = Claim::new(place, value, self.serial);
        self.claims.extend(claim);
        self.learned.insert(
            place,
            Learned {
                value,
                saved,
                claim,
            },
        );
    }

    fn remove(&mut self, place: Place) {
        if let Some(claim) = self.learned.remove(&place).and_then(|old| old.claim) {
            self.claims.remove(&claim);
        }
    }

    /// Everything configured on `id`, strongest first.
    pub fn configured<'a>(
        &'a self,
        devices: &'a Devices,
        id: CobId,
    ) -> impl Iterator<Item = Route> {
        (self.claimants(devices, id)).filter_map(|place| self.route_of(devices, place))
    }

    /// The parameters that hold `id`, strongest first.
    pub fn claimants<'a>(&'a self, devices: &'a Devices, id: CobId) -> impl Iterator<Item = Place> {
        let mut learned = Claim::all_on(&self.claims, id).peekable();
        let mut described = Claim::all_on(&devices.claims, id)
            .filter(|claim| !self.learned.contains_key(&claim.place))
            .peekable();
        std::iter::from_fn(move || match (learned.peek(), described.peek()) {
            (Some(first), Some(second)) if second < first => described.next(),
            _ => learned.next().or_else(|| described.next()),
        })
        .map(|claim| claim.place)
    }

    pub fn route(&self, devices: &Devices, id: CobId) -> Option<Route> {
        (self.configured(devices, id).next()).or_else(|| self.predefined(id).map(Route::new))
    }

    /// The default table's answer, unless that service was seen to have another identifier.
    pub fn predefined(&self, id: CobId) -> Option<Service> {
        let service: Service = Service::of(id)?;
        let place: Place = match service {
            Service::Emcy(node) => Place::at(node, 0x1014, 0),
            Service::Tpdo(node, pdo) => {
                Place::at(node, pdo.communication_index(Direction::Transmit), 1)
            }
            Service::Rpdo(node, pdo) => {
                Place::at(node, pdo.communication_index(Direction::Receive), 1)
            }
            _ => return Some(service),
        };
        (self.learned.get(&place))
            .is_none_or(|learned| CobId::from_raw(learned.value).without_flags() == id)
            .then_some(service)
    }

    fn route_of(&self, devices: &Devices, place: Place) -> Option<Route> {
        let (node, index): (NodeId, u16) = (place.node(), place.address().index());
        Some(Route::new(match index {
            0x1005 => Service::Sync,
            0x1012 => Service::Time,
            0x1014 => Service::Emcy(node),
            0x1201..=0x12FF => {
                let member = |sub: u8| self.get(devices, Place::at(node, index, sub));
                let server: NodeId = match index {
                    ..0x1280 => node,
                    _ => NodeId::new(member(3)? as u8)?,
                };
                return Some(Route {
                    service: match place.address().sub() {
                        1 => Service::SdoRequest(server),
                        _ => Service::SdoResponse(server),
                    },
                    connection: CobId::from_raw(member(1)?).without_flags(),
                });
            }
            _ => match PdoNumber::from_index(index)? {
                (Direction::Transmit, number) => Service::Tpdo(node, number),
                (Direction::Receive, number) => Service::Rpdo(node, number),
            },
        }))
    }
}
