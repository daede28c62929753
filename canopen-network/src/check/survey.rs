//! The node as it was found, and from that what may be done to it.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use canopen_eds::{Datum, Eds, Parameter};
use canopen_od::Access;
use canopen_proto::{
    Address, NodeId,
    pdo::Direction,
    value::{DataType, Kind},
};

use super::{
    Check, Objects,
    step::{Step, Stop, number, show},
    wire::Wire,
};
use crate::{
    Error,
    profile::{
        Profiles, Role, drive, fold,
        roles::{Roles, locate},
    },
};

/// Long enough for the usual heartbeats of other nodes.
const LISTEN: Duration = Duration::from_millis(1100);

/// Times that do nothing while the node is neither started, guarded nor in error.
const DIALS: [(u16, u8); 5] = [
    (0x100C, 0),
    (0x1015, 0),
    (0x1007, 0),
    (0x1800, 5),
    (0x1017, 0),
];

/// A drive's ramps and a module's event masks, which move nothing.
const HARMLESS: [u16; 5] = [0x6083, 0x6084, 0x6006, 0x6007, 0x6008];

pub(super) type Values = BTreeMap<Address, Vec<u8>>;

pub(super) struct Survey<'a> {
    pub node: NodeId,
    pub eds: &'a Eds,
    pub is_alone: bool,
    /// Every entry that could be read.
    pub found: Values,
    /// The 11-bit identifiers that were in use on the bus.
    pub heard: BTreeSet<u32>,
    /// What is put back at the end.
    pub settings: BTreeSet<Address>,
    /// What may be given its own value, and what may be given another.
    pub rewritable: BTreeSet<Address>,
    pub changeable: BTreeSet<Address>,
    /// What holds a value that a reset or restore may change, and is never written.
    pub untouchable: Vec<(&'a Parameter, Role)>,
    pub spared: Vec<Objects>,
    /// Why nothing is written; why the node is not stopped or reset; why its application is not reset.
    pub no_writes: Option<String>,
    pub no_stop: Option<String>,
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
            heard: BTreeSet::new(),
            settings: BTreeSet::new(),
            rewritable: BTreeSet::new(),
            changeable: BTreeSet::new(),
            untouchable: Vec::new(),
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
                .map(|it| format!("the EDS may be of another device: {it}")),
            false => Some("it writes, which was not allowed".into()),
        };
        Ok(survey)
    }

    fn read(&mut self, wire: &mut Wire<'_>, writes: bool) -> Step {
        let halt = |cause: &str| Err(Stop::Halt(cause.into()));
        let heartbeat = wire.own(0x700);
        if !wire.ping()? {
            return match wire.holds(|it| it.cob_id().number() == heartbeat && it.data() == [4]) {
                true => halt("it is Stopped, and so answers no SDO"),
                false => halt("no reply to an SDO"),
            };
        }
        if writes {
            wire.wait(LISTEN)?;
            let to_node = [0, self.node.get()];
            if wire.heard.contains(&wire.own(0x600))
                || wire.holds(|it| {
                    it.cob_id().number() == 0
                        && to_node.contains(&(it.word() >> 8).to_le_bytes()[0])
                })
            {
                return halt("another program is sending it SDO or NMT requests");
            }
            if wire.heard.contains(&wire.own(0x580)) {
                return halt("it answers twice; if two devices do, give one another node-ID");
            }
        }
        for entry in self.readable() {
            let address = entry.address();
            match wire.upload(address, entry.data_type().size()) {
                Ok(Ok(value)) => drop(self.found.insert(address, value)),
                Ok(Err(_)) => {}
                Err(halt @ Stop::Halt(_)) => return Err(halt),
                Err(_) if !wire.recover()? => return halt("it no longer answers"),
                Err(_) if entry.is_setting() => {
                    self.withhold(
                        address,
                        format!("a reset may lose {address}, which could not be read"),
                    );
                }
                Err(_) => {}
            }
        }
        self.heard = wire.heard.clone();
        let is_foreign = |id: &&u32| !self.uses(**id) && ![heartbeat, wire.own(0x580)].contains(id);
        match wire.heard.iter().find(is_foreign) {
            Some(id) if writes && self.is_alone => halt(&format!(
                "it is not alone on the bus: someone sends {id:03X}h"
            )),
            _ => Ok(()),
        }
    }

    /// Decides for each entry whether it may be written.
    fn sort(&mut self, check: &Check<'a>) -> Result<(), Error> {
        let (node, eds, profiles) = (self.node, self.eds, Profiles::builtin());
        let read = |address| Ok(self.number(address));
        let of_file = profiles.recognise_file(eds, node).ok().flatten();
        let roles = [
            Roles::find(node, eds, of_file, read)?,
            Roles::find(node, eds, check.profile, read)?,
        ];
        let has_torque = |(&address, value): (&Address, &Vec<u8>)| {
            locate(address).is_some_and(|it| it.1 == drive::STATUSWORD)
                && roles[0].of(Address::new(address.index() - 1, 0)) == Role::Output
                && drive::has_torque(number(value))
        };
        if check.writes && self.found.iter().any(has_torque) {
            return Err(Error::invalid(node, "an axis is enabled; disable it first"));
        }
        // Many a drive's file leaves the device type at zero.
        let profile = match roles[0].of(Address::new(drive::CONTROLWORD, 0)) {
            Role::Output => 402,
            _ => self.number((0x1000, 0)).unwrap_or(0) as u16,
        };
        for entry in eds.parameters() {
            let address = entry.address();
            let role = (roles.iter().map(|it| it.of(address))).find(|&it| it != Role::Setting);
            let role = role.unwrap_or_else(|| guess_role(entry, profile));
            if !self.found.contains_key(&address) || role == Role::Command {
                continue;
            }
            let is_free =
                role == Role::Setting && !entry.refuses_download() && !self.is_spared(address);
            if entry.is_setting() && !is_free {
                self.protect(entry, role);
            } else if entry.is_setting() {
                self.settings.insert(address);
            }
            // A write to an SRDO's parameters voids their signature, and one to a DOMAIN may erase flash.
            let is_delicate =
                matches!(address.index(), 0x1300..0x1400) || entry.data_type() == DataType::Domain;
            let has_its_size = entry
                .data_type()
                .size()
                .is_none_or(|it| it == self.found[&address].len());
            if is_free && !is_delicate && has_its_size {
                self.rewritable.insert(address);
                if entry.is_setting() && !roles.iter().any(|it| it.steers(address)) {
                    self.changeable.insert(address);
                }
            }
        }
        self.heed_profile();
        self.pick(profile);
        Ok(())
    }

    /// Withholds what would change an entry that cannot be written back.
    fn protect(&mut self, entry: &'a Parameter, role: Role) {
        self.untouchable.push((entry, role));
        let (address, value) = (entry.address(), &self.found[&entry.address()]);
        let is_own_id = role == Role::NodeId && number(value) == self.node.get().into();
        if self.is_at_rest(entry, value) || is_own_id || role == Role::BitRate {
            return;
        }
        let value = show(value);
        match role {
            Role::Output => self.no_stop = Some(format!("the output {address} is set to {value}")),
            _ => self.withhold(
                address,
                format!("a reset may lose {address} = {value}, which is never written"),
            ),
        }
    }

    fn withhold(&mut self, address: Address, reason: String) {
        match address.index() {
            ..0x2000 => self.no_stop = Some(reason),
            _ => self.no_reset = Some(reason),
        }
    }

    /// What CiA 401 and 406 keep beside their outputs and presets.
    fn heed_profile(&mut self) {
        let is_set = |indices: &[u16], first_sub: u8| {
            let is_wanted = |it: &Address| it.sub() >= first_sub && indices.contains(&it.index());
            (self.found.iter())
                .find(|it| is_wanted(it.0) && number(it.1) != 0)
                .map(|it| *it.0)
        };
        let (error_value, offset) = (
            is_set(&[0x6207, 0x6307, 0x6327, 0x6444], 1),
            is_set(&[0x6003, 0x6509], 0),
        );
        if let Some(address) = error_value.filter(|_| self.has(Role::Output)) {
            self.no_stop = Some(format!("an output would take the error value {address}"));
        }
        if let Some(address) = offset.filter(|_| self.has(Role::Preset)) {
            self.no_reset = Some(format!("a reset may lose the zero that {address} holds"));
            // Many an encoder forgets its zero when its scaling is written.
            self.rewritable.retain(|it| it.index() < 0x6000);
            self.changeable.retain(|it| it.index() < 0x6000);
        }
    }

    fn pick(&mut self, profile: u16) {
        let eds = self.eds;
        let dials = DIALS.iter().filter_map(|&it| eds.parameter(it));
        self.dials = dials
            .filter(|it| self.changeable.contains(&it.address()))
            .collect();
        // On a device that moves something, its maker's objects may do so too.
        let acts = self.has(Role::Output);
        let is_plain = |entry: &&Parameter| match entry.address().index() {
            0x2000..0x6000 => !acts,
            index => HARMLESS.contains(&index) && profile == if index < 0x6080 { 401 } else { 402 },
        };
        let plain = || eds.parameters().iter().filter(is_plain);
        self.knob = plain()
            .filter(|it| self.changeable.contains(&it.address()))
            .filter(|it| matches!(it.data_type().kind(), Kind::Signed | Kind::Unsigned))
            .min_by_key(|it| {
                (
                    !it.is_mappable(Direction::Receive),
                    !it.is_mappable(Direction::Transmit),
                )
            });
        // A DOMAIN that gives bytes back is no mere port for a program.
        let holds_bytes = |entry: &&Parameter| {
            self.settings.contains(&entry.address())
                && (1..256).contains(&self.found[&entry.address()].len())
        };
        let is_string = |it: &&Parameter| {
            matches!(
                it.data_type(),
                DataType::VisibleString | DataType::OctetString
            )
        };
        self.text = (plain()
            .filter(is_string)
            .find(|it| self.changeable.contains(&it.address())))
        .or_else(|| {
            plain()
                .filter(|it| it.data_type() == DataType::Domain)
                .find(holds_bytes)
        });
        self.changeable.extend(self.text.map(Parameter::address));
    }

    fn has(&self, role: Role) -> bool {
        self.untouchable.iter().any(|it| it.1 == role)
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

    /// Whether any of the node's communication objects names this 11-bit identifier.
    pub fn uses(&self, id: u32) -> bool {
        let names = |(address, value): (&Address, &Vec<u8>)| {
            matches!(address.index(), 0x1005 | 0x1012 | 0x1014 | 0x1200..0x1600 | 0x1800..0x1A00)
                && value.len() == 4
                && number(value) & 0x3FFF_FFFF == id.into()
        };
        self.found.iter().any(names)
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

/// For what no profile has named.
fn guess_role(entry: &Parameter, profile: u16) -> Role {
    let (index, name) = (entry.address().index(), fold(entry.name()));
    let is_known_profile = matches!(profile, 401 | 402 | 406);
    match index {
        _ if entry.access() == Access::ReadWrite && !entry.is_setting() => Role::Command,
        ..0x1000 | 0x1010 | 0x1011 | 0x1023..=0x1026 | 0x1F50..=0x1F5F | 0x1F82 | 0x1F83 => {
            Role::Command
        }
        0x100B => Role::NodeId,
        ..0x2000 => Role::Setting,
        _ if name.contains("nodeid") => Role::NodeId,
        _ if name.contains("baud") || name.contains("bitrate") => Role::BitRate,
        0x6000.. if entry.is_mappable(Direction::Receive) && !is_known_profile => Role::Output,
        _ => Role::Setting,
    }
}
