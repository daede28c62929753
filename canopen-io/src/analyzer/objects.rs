//! What the caller has told of each node.

use std::collections::{BTreeMap, BTreeSet};

use canopen_od::{Constant, Description, Dictionary, Entry, standard};
use canopen_proto::{Address, NodeId, Service, value::DataType};

use super::parameters::{Claim, Place, is_parameter};

/// How to read and label a value.
#[derive(Clone, Copy)]
pub(super) struct Object<'a> {
    pub name: &'a str,
    pub data_type: DataType,
    pub unit: Option<&'a str>,
}

#[derive(Debug)]
struct Described {
    name: Box<str>,
    data_type: DataType,
    unit: Option<Box<str>>,
}

#[derive(Debug, Default)]
pub(super) struct Devices {
    objects: BTreeMap<Place, Described>,
    parameters: BTreeMap<Place, u32>,
    pub claims: BTreeSet<Claim>,
}

impl Devices {
    pub fn insert(&mut self, node: NodeId, dictionary: &(impl Dictionary + ?Sized)) {
        self.objects.retain(|place, _| place.node() != node);
        self.parameters.retain(|place, _| place.node() != node);
        self.claims.retain(|claim| claim.place.node() != node);
        for &entry in dictionary.entries() {
            let place = Place::new(node, entry.address());
            let description: Description<'_> = dictionary.describe(entry);
            let described = Described {
                name: description.name.into(),
                data_type: entry.data_type(),
                unit: description.unit.map(Box::from),
            };
            self.objects.insert(place, described);
            if is_parameter(entry.address())
                && let Some(value) = value_on(node, dictionary, entry, description.default)
            {
                self.parameters.insert(place, value);
                self.claims
                    .extend(Claim::new(place, value, 0).filter(is_plausible));
            }
        }
    }

    pub fn parameter(&self, place: Place) -> Option<u32> {
        self.parameters.get(&place).copied()
    }

    /// The device's own description, completed by the standard's.
    pub fn object(&self, node: NodeId, address: Address) -> Option<Object<'_>> {
        let standard: Option<Object<'_>> =
            standard::describe(address).map(|(data_type, description)| Object {
                name: description.name,
                data_type,
                unit: description.unit,
            });
        let Some(described) = self.objects.get(&Place::new(node, address)) else {
            return standard;
        };
        Some(Object {
            name: match &*described.name {
                "" => standard.map_or("", |object| object.name),
                name => name,
            },
            data_type: described.data_type,
            unit: (described.unit.as_deref()).or(standard.and_then(|object| object.unit)),
        })
    }
}

/// The present value, as a DCF gives it. A default that still lacks its node-ID gets it.
fn value_on(
    node: NodeId,
    dictionary: &(impl Dictionary + ?Sized),
    entry: Entry,
    default: Option<Constant<'_>>,
) -> Option<u32> {
    let raw: u64 = match (dictionary.get(entry), default) {
        (Ok(raw), Some(relative @ Constant::NodeRelative(base))) if raw == base => {
            relative.raw(Some(node))?
        }
        (Ok(raw), _) => raw,
        (Err(_), default) => default?.raw(Some(node))?,
    };
    raw.try_into().ok()
}

/// Descriptions often give EMCY as 80h, with the node-ID forgotten. That must not hide SYNC.
fn is_plausible(claim: &Claim) -> bool {
    Service::of(claim.id) != Some(Service::Sync) || claim.place.address().index() == 0x1005
}
