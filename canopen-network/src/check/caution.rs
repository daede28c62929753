//! What may be done to the node that a survey has found.

use canopen_eds::Parameter;
use canopen_od::Access;
use canopen_proto::{
    Address,
    pdo::Direction,
    value::{DataType, Kind},
};

use super::{
    Check,
    pdo::{PRODUCES, SYNC_ID, SYNC_PERIOD},
    step::{number, show},
    survey::Survey,
};
use crate::{
    Error,
    profile::{
        Profiles, Role, drive, fold,
        roles::{Roles, locate},
    },
};

/// Times and a type that do nothing while the node is neither started, guarded nor in error.
const DIALS: [(u16, u8); 6] = [
    (0x100C, 0),
    (0x1015, 0),
    (0x1007, 0),
    (0x1800, 5),
    (0x1017, 0),
    (0x1800, 2),
];

/// A drive's ramps and a module's event masks, which move nothing.
const HARMLESS: [u16; 5] = [0x6083, 0x6084, 0x6006, 0x6007, 0x6008];

impl<'a> Survey<'a> {
    /// Decides for each entry whether it may be written.
    pub fn sort(&mut self, check: &Check<'a>) -> Result<(), Error> {
        let (node, eds, profiles) = (self.node, self.eds, Profiles::builtin());
        let read = |address| Ok(self.number(address));
        let of_file = profiles.recognise_file(eds, node).ok().flatten();
        let roles = [
            Roles::find(node, eds, of_file, read)?,
            Roles::find(node, eds, check.profile, read)?,
        ];
        let is_controlword = |index| roles[0].of(Address::new(index, 0)) == Role::Output;
        for address in eds.parameters().iter().map(Parameter::address) {
            let is_enabled: fn(u64) -> bool = match locate(address) {
                Some((_, drive::CONTROLWORD)) if is_controlword(address.index()) => drive::enables,
                Some((_, drive::STATUSWORD)) if is_controlword(address.index() - 1) => {
                    drive::has_torque
                }
                _ => continue,
            };
            if check.writes && self.number(address).is_some_and(is_enabled) {
                return Err(Error::invalid(node, "an axis is enabled; disable it first"));
            } else if self.garbled.contains(&address) {
                self.no_writes = Some(format!(
                    "{address} does not tell whether the axis is enabled"
                ));
            }
        }
        // Many a drive's file leaves the device type at zero.
        let profile = match is_controlword(drive::CONTROLWORD) {
            true => drive::NUMBER,
            false => self.number((0x1000, 0)).unwrap_or(0) as u16,
        };
        for entry in eds.parameters() {
            let address = entry.address();
            let role = (roles.iter().map(|it| it.of(address))).find(|&it| it != Role::Setting);
            let role = role.unwrap_or_else(|| guess_role(entry, profile));
            let steers = roles.iter().any(|it| it.steers(address));
            if role != Role::Command {
                self.place(entry, role, steers);
            }
        }
        self.heed_profile();
        self.pick(profile);
        Ok(())
    }

    /// An entry that `steers` changes what the outputs do.
    fn place(&mut self, entry: &'a Parameter, role: Role, steers: bool) {
        let address = entry.address();
        // A write to an SRDO's parameters voids their signature, which is not ours to renew.
        let is_free = role == Role::Setting
            && !entry.refuses_download()
            && !self.is_spared(address)
            && !matches!(address.index(), 0x1300..0x1400);
        let Some(value) = self.found.get(&address) else {
            let is_unknown = self.garbled.contains(&address) || entry.refuses_scan();
            if role == Role::Output && (is_unknown || !entry.access().is_readable()) {
                self.untouchable.push((entry, role));
                self.no_stop = Some(format!(
                    "the output {address} cannot be read, and may be set"
                ));
            } else if is_unknown && entry.is_setting() && !entry.refuses_download() {
                self.withhold(
                    address,
                    role,
                    format!("a reset may lose {address}, which is not read"),
                );
            }
            return;
        };
        // A write to a DOMAIN may erase flash.
        if is_free
            && entry.data_type() != DataType::Domain
            && entry.data_type().size().is_none_or(|it| it == value.len())
        {
            self.rewritable.insert(address);
            self.changeable
                .extend((entry.is_setting() && !steers).then_some(address));
        }
        if !entry.is_setting() {
            return;
        }
        let is_own_id = role == Role::NodeId && number(value) == self.node.get().into();
        let (is_at_rest, shown) = (self.is_at_rest(entry, value) || is_own_id, show(value));
        if role == Role::Output || steers {
            self.outputs.insert(address, value.clone());
            if !is_at_rest {
                self.no_stop = Some(format!("{address} = {shown} sets an output"));
            }
        } else if !is_free && !is_at_rest {
            self.withhold(
                address,
                role,
                format!("a reset may change {address} = {shown}, which is never written"),
            );
        }
        match is_free {
            true => _ = self.settings.insert(address),
            false => self.untouchable.push((entry, role)),
        }
    }

    /// Withholds the resets that would change an entry.
    fn withhold(&mut self, address: Address, role: Role, reason: String) {
        match address.index() < 0x2000 || role == Role::NodeId {
            true => self.no_stop = Some(reason),
            false => self.no_reset = Some(reason),
        }
    }

    /// What a device keeps beside its outputs and presets.
    fn heed_profile(&mut self) {
        let (acts, has_preset) = (self.has(Role::Output), self.has(Role::Preset));
        for entry in self.eds.parameters() {
            let (address, index) = (entry.address(), locate(entry.address()).map(|it| it.1));
            let Some(value) = self.found.get(&address) else {
                continue;
            };
            let is_set = number(value) != 0;
            let is_error_value = matches!(index, Some(0x6207 | 0x6307 | 0x6327 | 0x6444));
            if acts
                && entry.is_setting()
                && (is_error_value || fold(entry.name()).contains("poweron"))
            {
                self.outputs.insert(address, value.clone());
                if is_set {
                    self.no_stop = Some(format!("an output would take the value of {address}"));
                }
            } else if has_preset && is_set && matches!(index, Some(0x6003 | 0x6509)) {
                self.no_reset = Some(format!("a reset may lose the zero that {address} holds"));
                // Many an encoder forgets its zero when its scaling is written.
                self.rewritable.retain(|it| it.index() < 0x6000);
                self.changeable.retain(|it| it.index() < 0x6000);
            } else if address == Address::new(0x1F51, 1) && number(value) != 1 {
                self.no_stop = Some("a reset would change the program's state in 1F51h".into());
            }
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

    /// Whether other nodes would get a SYNC from these values of 1005h and 1006h that they did not before.
    pub fn adds_sync(&self, cob_id: Option<u64>, period: Option<u64>) -> bool {
        let sends = |cob_id: Option<u64>, period| {
            cob_id.is_some_and(|it| it & PRODUCES != 0) && period != Some(0)
        };
        !self.is_alone
            && sends(cob_id, period)
            && !sends(self.number(SYNC_ID), self.number(SYNC_PERIOD))
    }

    /// An entry whose default would switch an output or send SYNC.
    pub fn noticeable_default(&self) -> Option<Address> {
        let default = |address| self.eds.parameter(address)?.default()?.raw(Some(self.node));
        let switches = |(&address, value): (&Address, &Vec<u8>)| {
            (!self.is_at_rest(self.eds.parameter(address)?, value)).then_some(address)
        };
        let adds_sync = self.adds_sync(default(SYNC_ID), default(SYNC_PERIOD));
        (self.outputs.iter().find_map(switches)).or(adds_sync.then_some(SYNC_ID))
    }

    fn has(&self, role: Role) -> bool {
        self.untouchable.iter().any(|it| it.1 == role)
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
