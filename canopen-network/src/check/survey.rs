//! The node as it was found.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use canopen_eds::{Datum, Eds, Parameter};
use canopen_proto::{Address, CobId, Frame, NodeId};

use super::{
    Check, Objects,
    pdo::{OFF, PRODUCES},
    step::{Step, Stop, TRIES, number},
    wire::{REMOTE, Wire},
};
use crate::{Error, profile::Role};

/// Long enough for the usual heartbeats of other nodes.
const LISTEN: Duration = Duration::from_millis(1100);

pub(super) type Values = BTreeMap<Address, Vec<u8>>;

pub(super) struct Survey<'a> {
    pub node: NodeId,
    pub eds: &'a Eds,
    pub is_alone: bool,
    /// Every entry that could be read.
    pub found: Values,
    /// The entries that gave neither a value nor an abort.
    pub garbled: BTreeSet<Address>,
    /// The identifiers that were in use on the bus.
    pub heard: BTreeSet<u32>,
    /// What is put back at the end.
    pub settings: BTreeSet<Address>,
    /// What may be given its own value, and what may be given another.
    pub rewritable: BTreeSet<Address>,
    pub changeable: BTreeSet<Address>,
    /// What holds a value that a reset or restore may change, and is never written.
    pub untouchable: Vec<(&'a Parameter, Role)>,
    /// The outputs, and the settings that switch them.
    pub outputs: Values,
    pub spared: Vec<Objects>,
    /// Why nothing is written.
    pub no_writes: Option<String>,
    /// Why the node is neither stopped nor reset.
    pub no_stop: Option<String>,
    /// Why it gets no "reset node".
    pub no_reset: Option<String>,
    /// Communication settings that are changed to see a write take effect.
    pub dials: Vec<&'a Parameter>,
    /// The application's settings that are changed for a moment: a number, and a string.
    pub knob: Option<&'a Parameter>,
    pub text: Option<&'a Parameter>,
}

impl<'a> Survey<'a> {
    pub fn take(check: &Check<'a>, spared: &[Objects], wire: &mut Wire<'_>) -> Result<Self, Error> {
        let mut survey = Self {
            node: check.node,
            eds: check.eds,
            is_alone: check.is_alone,
            found: Values::new(),
            garbled: BTreeSet::new(),
            heard: BTreeSet::new(),
            settings: BTreeSet::new(),
            rewritable: BTreeSet::new(),
            changeable: BTreeSet::new(),
            untouchable: Vec::new(),
            outputs: Values::new(),
            spared: spared.to_vec(),
            no_writes: None,
            no_stop: None,
            no_reset: None,
            dials: Vec::new(),
            knob: None,
            text: None,
        };
        survey
            .read(wire, check.writes)
            .map_err(|stop| match wire.heed_stop() {
                Ok(()) => Error::invalid(check.node, stop.into_cause()),
                Err(_) => Error::Interrupted,
            })?;
        survey.sort(check)?;
        survey.no_writes = match check.writes {
            true => (survey.other_identity())
                .map(|it| format!("the EDS may be of another device: {it}"))
                .or(survey.no_writes),
            false => Some("it writes, which was not allowed".into()),
        };
        Ok(survey)
    }

    fn read(&mut self, wire: &mut Wire<'_>, writes: bool) -> Step {
        let halt = |cause: &str| Err(Stop::Halt(cause.into()));
        let heartbeat = wire.own(0x700);
        if !wire.ping()? && !wire.ping()? {
            return match wire
                .unasked()
                .any(|it| it.cob_id().number() == heartbeat && it.data() == [4])
            {
                true => halt("it is Stopped, and so answers no SDO"),
                false => halt("no reply to an SDO"),
            };
        }
        wire.boot_ups_due = 0;
        if writes {
            wire.wait(LISTEN)?;
            let is_command = |it: &Frame| {
                it.cob_id().raw() == 0
                    && matches!(it.data(), [_, to, ..] if [0, self.node.get()].contains(to))
            };
            if [wire.own(0x600), heartbeat | REMOTE]
                .iter()
                .any(|it| wire.heard.contains(it))
                || wire.unasked().any(is_command)
            {
                return halt("another program is sending it SDO, NMT or guarding requests");
            }
            // One late reply may be that to the first of two requests.
            wire.discard(wire.own(0x580));
            if wire.ping()? && wire.take(wire.own(0x580), wire.moment() * 4)?.is_some() {
                return halt("it answers twice; if two devices do, give one another node-ID");
            }
        }
        for entry in self.readable() {
            let address = entry.address();
            for _ in 0..TRIES {
                match wire.upload(address, entry.data_type().size()) {
                    Ok(reply) => {
                        self.found.extend(reply.ok().map(|value| (address, value)));
                        self.garbled.remove(&address);
                        break;
                    }
                    Err(halt @ Stop::Halt(_)) => return Err(halt),
                    Err(_) if !wire.recover()? => return halt("it no longer answers"),
                    Err(_) => _ = self.garbled.insert(address),
                }
            }
        }
        self.heard = wire.heard.clone();
        let is_foreign =
            |id: &&u32| !self.sends(**id) && ![heartbeat, wire.own(0x580)].contains(id);
        match wire.heard.iter().find(is_foreign) {
            Some(id) if writes && self.is_alone => halt(&format!(
                "it is not alone on the bus: someone sends {:03X}h",
                CobId::from_raw(*id).number()
            )),
            _ => Ok(()),
        }
    }

    /// What the EDS says of 1000h and 1018h.
    pub fn identity(&self) -> impl Iterator<Item = (Address, u64)> + use<'_, 'a> {
        let info = self.eds.device_info();
        let stated = [
            (0x1000, 0, None),
            (0x1018, 1, info.vendor_id),
            (0x1018, 2, info.product_code),
            (0x1018, 3, info.revision),
        ];
        stated.into_iter().filter_map(|(index, sub, in_info)| {
            let entry = self.eds.parameter((index, sub))?;
            let default = entry
                .value()
                .or(entry.default())
                .and_then(|it| it.raw(Some(self.node)));
            // Files leave a zero for "any".
            let value = default.or(in_info.map(u64::from)).filter(|&it| it != 0)?;
            Some((entry.address(), value))
        })
    }

    /// Another revision is still the same device.
    fn other_identity(&self) -> Option<String> {
        let differs = |&(address, value): &(Address, u64)| {
            address.sub() != 3 && self.number(address) != Some(value)
        };
        (self.identity().find(differs))
            .map(|(address, value)| format!("{address} is not {value:08X}h"))
    }

    /// The entries that may be read without harm. The OS prompt hands out each byte once.
    pub fn readable(&self) -> impl Iterator<Item = &'a Parameter> + use<'a> {
        (self.eds.parameters().iter())
            .filter(|it| it.access().is_readable() && !it.refuses_scan())
            .filter(|it| !matches!(it.address().index(), ..0x1000 | 0x1026))
    }

    pub fn number(&self, address: impl Into<Address>) -> Option<u64> {
        self.found.get(&address.into()).map(|it| number(it))
    }

    pub fn is_spared(&self, address: Address) -> bool {
        self.spared.iter().any(|it| it.contain(address))
    }

    /// The communication objects that name this identifier, with their flags.
    fn naming(&self, id: u32) -> impl Iterator<Item = (u16, u64)> {
        (self.found.iter().filter(|it| it.1.len() == 4))
            .map(|(address, value)| (address.index(), number(value)))
            .filter(|it| matches!(it.0, 0x1005 | 0x1012 | 0x1014 | 0x1200..0x1600 | 0x1800..0x1A00))
            .filter(move |it| it.1 & 0x3FFF_FFFF == id.into())
    }

    pub fn uses(&self, id: u32) -> bool {
        self.naming(id).next().is_some()
    }

    fn sends(&self, id: u32) -> bool {
        self.naming(id).any(|(index, cob_id)| match index {
            0x1005 | 0x1012 => cob_id & PRODUCES != 0,
            0x1014 | 0x1280..0x1400 | 0x1800.. => cob_id & OFF == 0,
            _ => false,
        })
    }

    /// Whether `value` is the entry's default or its DCF's value, if it has either.
    pub fn is_default(&self, entry: &Parameter, value: &[u8]) -> Option<bool> {
        let is_text = entry.data_type().size().is_none();
        let trim = |bytes: &[u8]| {
            bytes
                .iter()
                .rposition(|&it| it != 0 || !is_text)
                .map_or(0, |it| it + 1)
        };
        let is_it = |datum: &Datum| {
            let stated = datum.to_bytes(Some(self.node));
            stated[..trim(&stated)] == value[..trim(value)]
        };
        entry
            .default()
            .into_iter()
            .chain(entry.value())
            .map(is_it)
            .reduce(|a, b| a || b)
    }

    pub fn is_at_rest(&self, entry: &Parameter, value: &[u8]) -> bool {
        let default = entry.default().map(|it| it.to_bytes(Some(self.node)));
        default.map_or(value.iter().all(|&it| it == 0), |it| it == value)
    }
}
