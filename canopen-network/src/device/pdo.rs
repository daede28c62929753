//! Showing, changing, requesting and sending a node's PDOs.

use std::time::Duration;

use canopen_eds::Datum;
use canopen_od::{Dictionary, standard::PdoKeys};
use canopen_proto::{
    CobId, Frame, NodeId, Service,
    pdo::{Direction, Mapping, PdoNumber, TransmissionType},
    value::{DataType, Kind, sign_extend},
};
use canopen_stack::manager::{NodeSet, PdoValues, RemotePdo};

use super::{Client, Device};
use crate::{
    Error, Value,
    profile::{Connection, Form, Reading},
    value::to_mapped,
};

/// The longest wait for a node that may not exist, and whose identifier is to be taken.
const OWNER_WAIT: Duration = Duration::from_millis(500);
/// How long a device may take to act on an RPDO.
const TAKE_TIME: Duration = Duration::from_millis(200);

/// When a PDO is sent, or takes effect.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Trigger {
    /// When a value changes: the [profile's type](crate::profile::Profile::change_type) for that.
    Change,
    /// As this type says.
    Type(TransmissionType),
}

/// What is known of an RPDO that was sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Delivery {
    /// The node holds its values.
    ReadBack,
    /// It waits for SYNC, or an object is write-only.
    Unconfirmed,
}

/// What is to differ in a PDO. Whatever is not given stays as it is.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct PdoChange {
    /// The names or addresses of the objects that it carries.
    pub objects: Vec<String>,
    /// When it goes.
    pub trigger: Option<Trigger>,
    /// The event timer. Unless it is zero, it makes the PDO event-driven.
    pub every: Option<Duration>,
    /// The least time between two.
    pub inhibit: Option<Duration>,
    /// Its identifier.
    pub cob_id: Option<CobId>,
}

impl Device<'_> {
    /// The node's PDOs of one direction, as it has them now: the first four, the described ones,
    /// and any that follow those without a gap.
    pub fn pdos(&self, client: &mut Client, direction: Direction) -> Result<Vec<RemotePdo>, Error> {
        let (mut pdos, mut follows) = (Vec::new(), true);
        for number in (1..=512).filter_map(PdoNumber::new) {
            let cob_id = PdoKeys::new(direction, number).cob_id().address();
            if follows || number.get() <= 4 || self.dictionary.find(cob_id).is_ok() {
                let pdo = client.read_pdo(self.node, direction, number)?;
                follows = pdo.is_some();
                pdos.extend(pdo);
            }
        }
        Ok(pdos)
    }

    /// One PDO, as the node has it now.
    pub fn pdo(
        &self,
        client: &mut Client,
        direction: Direction,
        number: PdoNumber,
    ) -> Result<RemotePdo, Error> {
        (client.read_pdo(self.node, direction, number)?)
            .ok_or_else(|| Error::invalid(self.node, format!("it has no {direction} {number}")))
    }

    /// Changes a PDO that [`pdo`](Self::pdo) has read, switches it on, and returns it as read back.
    /// After any failure it is put back, or the error says that it could not be.
    pub fn set_pdo(
        &self,
        client: &mut Client,
        old: &RemotePdo,
        change: &PdoChange,
    ) -> Result<RemotePdo, Error> {
        let mut new = old.clone();
        if !change.objects.is_empty() {
            let mapping = change.objects.iter().map(|name| self.mapping(client, name));
            (new.set_mapping(&mapping.collect::<Result<Vec<_>, _>>()?))
                .map_err(|error| Error::Input(error.to_string()))?;
        }
        if new.mapping().is_empty() {
            return Err(mistake(old, "it carries nothing, so name its objects"));
        }
        let is_timed = change.every.is_some_and(|period| !period.is_zero());
        let is_event_driven =
            |pdo: &RemotePdo| pdo.transmission_type.is_none_or(|it| it.is_event_driven());
        new.transmission_type = match change.trigger {
            Some(Trigger::Type(kind)) => Some(kind),
            Some(Trigger::Change) => match self.profile.map(|it| it.change_type()) {
                Some(None) if !is_timed => {
                    return Err(mistake(
                        old,
                        "this device sends nothing on change: give a period",
                    ));
                }
                kind => kind.flatten().or(Some(TransmissionType::EVENT)),
            },
            None if is_timed && !is_event_driven(old) => Some(TransmissionType::EVENT),
            None => old.transmission_type,
        };
        if is_timed && old.direction == Direction::Transmit && !is_event_driven(&new) {
            return Err(mistake(old, "a period needs an event-driven type"));
        }
        new.event_timer = change.every.or(old.event_timer);
        new.inhibit_time = change.inhibit.or(old.inhibit_time);
        new.cob_id = identifier(&new, change.cob_id)?;
        if new.cob_id.id() != old.cob_id.id() || !old.cob_id.is_enabled() {
            self.require_free(client, &new, change.cob_id.is_some())?;
        }
        self.write_pdo(client, old, &new)
    }

    /// Switches a PDO off, and returns it as read back.
    pub fn disable_pdo(&self, client: &mut Client, old: &RemotePdo) -> Result<RemotePdo, Error> {
        let mut new = old.clone();
        new.cob_id = old.cob_id.with_enabled(false);
        self.write_pdo(client, old, &new)
    }

    fn write_pdo(
        &self,
        client: &mut Client,
        old: &RemotePdo,
        new: &RemotePdo,
    ) -> Result<RemotePdo, Error> {
        client.verify(self.node, None)?;
        let (direction, number) = (old.direction, old.number);
        let written = client.write_pdo(new).map_err(Error::from);
        let failure = match written.and_then(|()| self.pdo(client, direction, number)) {
            Ok(held) if is_alike(&held, new) => return Ok(held),
            Ok(_) => Error::invalid(
                self.node,
                format!("{direction} {number} reads back differently"),
            ),
            Err(error) => error,
        };
        let is_back = |client: &mut Client| {
            (self.pdo(client, direction, number)).is_ok_and(|held| held == *old)
        };
        if is_back(client) || (client.write_pdo(old).is_ok() && is_back(client)) {
            return Err(failure);
        }
        Err(Error::Profile(
            format!("{failure}; {direction} {number} was not put back").into(),
        ))
    }

    /// An object that nothing describes is as wide as the node's answer.
    fn mapping(&self, client: &mut Client, name: &str) -> Result<Mapping, Error> {
        let term = self.raw_term(self.find(name)?.address);
        let bits = match term.form {
            Form::Plain(data_type) if data_type.bits().is_some() => data_type.bits(),
            _ => (client
                .read_object(self.node, term.address)?
                .len()
                .checked_mul(8))
            .and_then(|bits| u8::try_from(bits).ok()),
        };
        (bits.filter(|bits| (1..=64).contains(bits)))
            .map(|bits| Mapping::new(term.address, bits))
            .ok_or_else(|| self.mistake(&term, "it does not fit a PDO"))
    }

    /// Refuses an identifier on which this node, or the one that it is predefined for, sends already.
    /// For a TPDO's identifier that `is_chosen`, all nodes are asked.
    fn require_free(
        &self,
        client: &mut Client,
        pdo: &RemotePdo,
        is_chosen: bool,
    ) -> Result<(), Error> {
        let id = pdo.cob_id.without_flags();
        let taken = |user: String| {
            let cause = format!("{} {}: {id} is in use by {user}", pdo.direction, pdo.number);
            Err(Error::invalid(self.node, cause))
        };
        let uses = |other: &RemotePdo| other.cob_id.is_enabled() && other.cob_id.id() == id.id();
        for direction in [Direction::Transmit, Direction::Receive] {
            if let Some(other) = self.pdos(client, direction)?.iter().find(|it| uses(it)) {
                return taken(format!("its {direction} {}", other.number));
            }
        }
        let (service, is_sent) = (Service::of(id), pdo.direction == Direction::Transmit);
        let suspects = match service {
            Some(Service::Sync) => return taken("SYNC".into()),
            Some(Service::Time) => return taken("TIME".into()),
            Some(Service::Emcy(owner)) if !is_sent => NodeSet::from_iter([owner]),
            _ if is_sent && is_chosen => NodeSet::ALL,
            Some(Service::Emcy(owner) | Service::Tpdo(owner, _)) if is_sent => {
                NodeSet::from_iter([owner])
            }
            _ => return Ok(()),
        };
        let options = client.options();
        client.set_timeout(options.timeout().min(OWNER_WAIT));
        let present = client.scan(suspects);
        client.set_options(options);
        for node in present? {
            if service == Some(Service::Emcy(node)) {
                return taken(format!("node {node}'s EMCY"));
            } else if node != self.node
                && let Some(number) = tpdo_on(client, node, id)?
            {
                return taken(format!("node {node}'s TPDO {number}"));
            }
        }
        Ok(())
    }

    /// The values of a PDO, by their described names. One of unknown type is an unsigned number.
    pub fn pdo_readings(&self, values: &PdoValues<'_>) -> Vec<Reading> {
        let reading = |(mapping, raw): (Mapping, u64)| {
            let (term, bits) = (self.raw_term(mapping.address()), mapping.bits());
            let (raw, len) = match term.form {
                Form::Plain(data_type) if data_type.kind() == Kind::Signed => {
                    (sign_extend(raw, bits) as u64, data_type.size())
                }
                Form::Plain(DataType::Domain) => {
                    return Reading::new(term.address, &term.name, Value::Unsigned(raw), None);
                }
                Form::Plain(data_type) => (raw, data_type.size()),
                _ => (raw, None),
            };
            let bytes = &raw.to_le_bytes()[..len.unwrap_or(bits.div_ceil(8).into()).min(8)];
            let real = self.term(term.address).reading(bytes);
            Reading {
                name: term.name,
                ..real
            }
        };
        values.iter().map(reading).collect()
    }

    /// Sends an RPDO with a raw value for each mapped object, in their order.
    ///
    /// An event-driven one is read back by SDO, and it is an error if the node has not taken it.
    pub fn send_pdo(
        &self,
        client: &mut Client,
        pdo: &RemotePdo,
        values: &[impl AsRef<str>],
    ) -> Result<Delivery, Error> {
        let objects = || pdo.mapping().iter().filter(|entry| !entry.is_dummy());
        if pdo.direction != Direction::Receive {
            return Err(mistake(pdo, "only an RPDO can be sent to a node"));
        } else if !pdo.cob_id.is_enabled() {
            let cause = format!("RPDO {} is switched off", pdo.number);
            return Err(Error::invalid(self.node, cause));
        } else if objects().count() != values.len() {
            let names: Vec<_> = objects()
                .map(|it| self.raw_term(it.address()).name)
                .collect();
            return Err(mistake(
                pdo,
                format!("give a value for each of: {}", names.join(", ")),
            ));
        }
        let (mut word, mut end, mut texts, mut sent) = (0u64, 0, values.iter(), Vec::new());
        for entry in pdo.mapping() {
            let start = end;
            end += u32::from(entry.bits());
            if !entry.is_dummy()
                && let Some(text) = texts.next()
            {
                let raw = self.mapped(*entry, text.as_ref())?;
                word |= raw << start;
                sent.push((*entry, raw));
            }
        }
        client.verify(self.node, None)?;
        client.send(Frame::from_word(pdo.cob_id, word, end.div_ceil(8) as u8))?;
        if pdo.transmission_type.is_some_and(|it| it.is_synchronous()) {
            return Ok(Delivery::Unconfirmed);
        }
        let (deadline, mut delivery) = (client.now() + TAKE_TIME, Delivery::ReadBack);
        for (entry, raw) in sent {
            loop {
                match client.read_integer(self.node, entry.address()) {
                    Ok(held)
                        if canopen_proto::value::low_bits(held.unsigned(), entry.bits()) == raw =>
                    {
                        break;
                    }
                    Ok(_) if client.now() < deadline => client.sleep(TAKE_TIME / 10)?,
                    Ok(_) => {
                        let name = self.raw_term(entry.address()).name;
                        let cause = format!(
                            "the RPDO was sent, but {name} has another value; is the node operational?"
                        );
                        return Err(Error::invalid(self.node, cause));
                    }
                    Err(error) if error.abort_code().is_some() => {
                        delivery = Delivery::Unconfirmed;
                        break;
                    }
                    Err(error) => return Err(error.into()),
                }
            }
        }
        Ok(delivery)
    }

    /// The bits that carry `text`.
    fn mapped(&self, entry: Mapping, text: &str) -> Result<u64, Error> {
        let term = self.raw_term(entry.address());
        let data_type = match term.form {
            Form::Plain(data_type) if data_type != DataType::Domain => data_type,
            _ if text.starts_with('-') => DataType::Integer64,
            _ => DataType::Unsigned64,
        };
        (Datum::parse(data_type, text).map_err(|it| it.to_string()))
            .map(|datum| datum.to_bytes(Some(self.node)))
            .and_then(|bytes| {
                to_mapped(data_type, &bytes, entry.bits()).map_err(|it| it.to_string())
            })
            .map_err(|cause| self.mistake(&term, format_args!("{text:?}: {cause}")))
    }
}

/// The node's TPDO that is on with this identifier: of the first four, and those that follow without a gap.
fn tpdo_on(client: &mut Client, node: NodeId, id: CobId) -> Result<Option<PdoNumber>, Error> {
    for number in (1..=512).filter_map(PdoNumber::new) {
        match client.read(node, PdoKeys::new(Direction::Transmit, number).cob_id()) {
            Ok(held) if held.is_enabled() && held.id() == id.id() => return Ok(Some(number)),
            Ok(_) => {}
            Err(error) if error.abort_code().is_none() => return Err(error.into()),
            Err(_) if number.get() >= 4 => break,
            Err(_) => {}
        }
    }
    Ok(None)
}

fn mistake(pdo: &RemotePdo, cause: impl std::fmt::Display) -> Error {
    let (node, direction, number) = (pdo.node, pdo.direction, pdo.number);
    Error::Input(format!("node {node}, {direction} {number}: {cause}"))
}

/// The COB-ID with which the PDO is to be on: the given one, its own, or the predefined one.
fn identifier(pdo: &RemotePdo, given: Option<CobId>) -> Result<CobId, Error> {
    let is_usable = |id: &CobId| id.is_well_formed() && !id.is_restricted();
    let predefined = (pdo.number.get() <= 4).then(|| match pdo.direction {
        Direction::Transmit => Service::Tpdo(pdo.node, pdo.number).cob_id(),
        Direction::Receive => Service::Rpdo(pdo.node, pdo.number).cob_id(),
    });
    let id = match given {
        Some(id) if is_usable(&id) => id,
        Some(id) => return Err(mistake(pdo, format!("COB-ID {id} is not allowed"))),
        None => (Some(pdo.cob_id.with_enabled(true))
            .filter(is_usable)
            .or(predefined))
        .ok_or_else(|| mistake(pdo, "it needs a COB-ID"))?,
    };
    let is_requested = matches!(
        pdo.transmission_type,
        Some(TransmissionType::RTR | TransmissionType::SYNC_RTR)
    );
    Ok((id.with_enabled(true)).with_rtr(pdo.cob_id.allows_rtr() || is_requested))
}

/// Whether a device holds what was written. One that serves no remote frames may say so by itself.
fn is_alike(held: &RemotePdo, written: &RemotePdo) -> bool {
    let mut held = held.clone();
    held.cob_id = held.cob_id.with_rtr(written.cob_id.allows_rtr());
    held == *written
}
