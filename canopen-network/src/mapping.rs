//! A PDO's mapping, by the names of its objects.

use std::time::Duration;

use canopen_od::{Dictionary, standard::PdoKeys};
use canopen_proto::{
    Address, CobId, Service,
    pdo::{Direction, Mapping, PdoNumber, TransmissionType},
};
use canopen_stack::manager::RemotePdo;

use crate::{Error, ObjectRef, description::Description};

/// What a node's PDO is to carry, and when. By default it goes with each SYNC, on the identifier
/// that it has.
#[derive(Debug, Clone)]
#[must_use]
pub struct PdoMap {
    direction: Direction,
    number: u16,
    objects: Vec<ObjectRef>,
    transmission: TransmissionType,
    period: Option<Duration>,
    cob_id: Option<CobId>,
}

impl PdoMap {
    /// A PDO, from 1 to 512, that the node sends.
    pub fn tpdo(number: u16, objects: impl IntoIterator<Item: Into<ObjectRef>>) -> Self {
        Self {
            direction: Direction::Transmit,
            number,
            objects: objects.into_iter().map(Into::into).collect(),
            transmission: TransmissionType::from_raw(1),
            period: None,
            cob_id: None,
        }
    }

    /// A PDO, from 1 to 512, that the node receives.
    pub fn rpdo(number: u16, objects: impl IntoIterator<Item: Into<ObjectRef>>) -> Self {
        Self {
            direction: Direction::Receive,
            ..Self::tpdo(number, objects)
        }
    }

    /// A TPDO is sent when a value changes, and an RPDO takes effect when it arrives.
    pub const fn on_change(mut self) -> Self {
        self.transmission = TransmissionType::EVENT;
        self
    }

    /// As [`on_change`](Self::on_change), with an event timer: a TPDO's period, or an RPDO's timeout.
    pub const fn every(mut self, period: Duration) -> Self {
        self.period = Some(period);
        self.on_change()
    }

    /// Another identifier. A PDO above 4 has no predefined one.
    pub const fn with_cob_id(mut self, cob_id: CobId) -> Self {
        self.cob_id = Some(cob_id);
        self
    }

    /// The PDO's parameters, on the identifier that was given or else that the EDS has.
    pub(crate) fn resolve(&self, description: &Description) -> Result<RemotePdo, Error> {
        let (node, direction, dictionary) =
            (description.node, self.direction, &description.dictionary);
        let invalid = |cause: String| {
            Error::invalid(node, format_args!("{direction} {}: {cause}", self.number))
        };
        let number = PdoNumber::new(self.number)
            .ok_or_else(|| invalid("the numbers are 1 to 512".into()))?;
        let entry = dictionary.find(PdoKeys::new(direction, number).cob_id().address());
        let described = entry.and_then(|entry| dictionary.get(entry)).ok();
        let predefined = (self.number <= 4).then(|| match direction {
            Direction::Transmit => Service::Tpdo(node, number).cob_id(),
            Direction::Receive => Service::Rpdo(node, number).cob_id(),
        });
        let described = described
            .map(|raw| CobId::from_raw(raw as u32))
            .and_then(usable);
        let cob_id = match self.cob_id {
            Some(given) => {
                usable(given).ok_or_else(|| invalid(format!("COB-ID {given} is not allowed")))?
            }
            None => described
                .or(predefined)
                .ok_or_else(|| invalid("it needs a COB-ID".into()))?,
        };
        let mut mapping = Vec::new();
        for object in &self.objects {
            let (address, data_type) = description.find(object)?;
            let bits = data_type.and_then(|data_type| data_type.bits());
            let bits =
                bits.ok_or_else(|| invalid(format!("{address} has no known, fixed width")))?;
            mapping.push(Mapping::new(address, bits));
        }
        if self
            .period
            .is_some_and(|period| period > Duration::from_millis(u16::MAX.into()))
        {
            return Err(invalid("the event timer is at most 65,535 ms".into()));
        }
        let mut pdo = RemotePdo::new(node, direction, number, cob_id);
        (pdo.transmission_type, pdo.event_timer) = (Some(self.transmission), self.period);
        pdo.set_mapping(&mapping)?;
        Ok(pdo)
    }

    /// The identifier to keep, of one that the device has at present.
    pub(crate) fn keeps(&self, present: CobId) -> Option<CobId> {
        usable(present).filter(|_| self.cob_id.is_none())
    }
}

fn usable(cob_id: CobId) -> Option<CobId> {
    Some(cob_id.with_enabled(true))
        .filter(|cob_id| cob_id.is_well_formed() && !cob_id.is_restricted())
}

/// The settings that give a device this PDO.
pub(crate) fn settings(pdo: &RemotePdo) -> Vec<(Address, Vec<u8>)> {
    let keys = PdoKeys::new(pdo.direction, pdo.number);
    let mut settings = vec![
        (
            keys.cob_id().address(),
            pdo.cob_id.raw().to_le_bytes().into(),
        ),
        (
            keys.mapping_count().address(),
            vec![pdo.mapping().len() as u8],
        ),
    ];
    settings.extend(
        pdo.transmission_type
            .map(|it| (keys.transmission_type().address(), vec![it.raw()])),
    );
    let millis = pdo
        .event_timer
        .map(|period| period.as_micros().div_ceil(1000) as u16);
    settings.extend(millis.map(|it| (keys.event_timer_ms().address(), it.to_le_bytes().into())));
    for (sub, entry) in (1..).zip(pdo.mapping()) {
        let address = Address::new(pdo.number.mapping_index(pdo.direction), sub);
        settings.push((address, entry.raw().to_le_bytes().into()));
    }
    settings
}
