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

    pub fn withhold(&mut self, address: Address, reason: String) {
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
