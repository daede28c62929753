//! Writing a DCF's settings to a node.

use std::collections::{HashMap, HashSet};

use canopen_eds::{ConciseDcf, Eds};
use canopen_od::standard::VENDOR_ID;
use canopen_proto::{Address, NodeId, Service};
use canopen_stack::client::{Applied, Client, Setting};

use crate::{
    BlockingLink, Change, Doubt, Error,
    change::number_if_told,
    concise::Outline,
    doubt,
    duplicates::require_one_device,
    plan::Values,
    profile::{
        Profile, Role,
        drive::CONTROLWORD,
        roles::{Roles, locate},
    },
    spoilt::Spoilt,
};

/// When a value is written. Whatever can set a machine going comes last.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    Application,
    Communication,
    Stop,
    Steering,
    Output,
    Controlword,
    /// 1020h, which vouches for all the others.
    Date,
}

const SRDO_VALIDITY: Address = Address::new(0x13FE, 0);

/// What a DCF would write to a node. Its methods block, so a task calls them through `spawn_blocking`.
#[derive(Debug, Clone)]
pub struct Configuration {
    node: NodeId,
    /// Also those that the node holds already, in the order of their stages.
    values: Vec<(Stage, Change)>,
    last_stage: Stage,
    doubts: Vec<Doubt>,
}

impl Configuration {
    /// Picks the file's `ParameterValue`s by their [roles](Role), and compares them and the file's
    /// identity with the node's. It only reads, and fails if two devices answer.
    pub fn prepare(
        client: &mut Client<BlockingLink>,
        node: NodeId,
        dcf: &Eds,
        profile: Option<&dyn Profile>,
    ) -> Result<Self, Error> {
        Self::of_values(client, node, dcf, dcf.values_to_write(node), profile).map(Self::sorted)
    }

    /// As [`prepare`](Self::prepare), for a concise DCF. A communication object is given its last
    /// value. Any other that the file writes several times gets each write, in the file's order.
    /// If one of those is an output, all outputs keep that order.
    pub fn prepare_concise(
        client: &mut Client<BlockingLink>,
        node: NodeId,
        dcf: &ConciseDcf,
        profile: Option<&dyn Profile>,
    ) -> Result<Self, Error> {
        let Outline { eds, writes } = Outline::new(dcf, node, &[])?;
        let is_setting = |address| {
            eds.parameter(address).is_some_and(|it| it.is_setting())
                && profile.is_none_or(|it| it.role(address) != Role::Command)
        };
        let (settings, commands): (Values, Values) =
            writes.into_iter().partition(|it| is_setting(it.0));
        let mut configuration = Self::of_values(client, node, &eds, settings, profile)?;
        configuration
            .doubts
            .retain(|it| it.is_skipped() || it.address().is_none_or(is_setting));
        for (address, _) in commands {
            let text = format!("{address} is left out, as it is a command");
            configuration
                .doubts
                .push(Doubt::new(Some(address), text, false));
        }
        let changes = configuration.values.iter().map(|(_, change)| change);
        let borrowed = changes.filter_map(|change| doubt::about_identifier(node, change));
        configuration.doubts.extend(borrowed);
        let mut counts = HashMap::<Address, usize>::new();
        for (_, value) in &configuration.values {
            *counts.entry(value.address).or_default() += 1;
        }
        let acts = |stage| Stage::Communication < stage && stage < Stage::Date;
        let mut is_procedure = false;
        for (stage, value) in &mut configuration.values {
            *value = value.clone().with_standard_name();
            value.is_in_sequence = counts[&value.address] > 1;
            is_procedure |= value.is_in_sequence && acts(*stage);
        }
        // Such as "disable, change the mode, enable", which another order would make unsafe.
        configuration
            .values
            .sort_by_key(|&(stage, _)| match is_procedure && acts(stage) {
                true => Stage::Output,
                false => stage,
            });
        Ok(configuration)
    }

    fn sorted(mut self) -> Self {
        self.values.sort_by_key(|&(stage, _)| stage);
        self
    }

    /// In the order of `writes`.
    fn of_values(
        client: &mut Client<BlockingLink>,
        node: NodeId,
        dcf: &Eds,
        writes: Values,
        profile: Option<&dyn Profile>,
    ) -> Result<Self, Error> {
        require_one_device(client, node)?;
        let roles = Roles::find(node, dcf, profile, |it| number_if_told(client, node, it))?;
        let (mut values, mut doubts) = (Vec::new(), doubt::about_file(client, node, dcf));
        let spoilt = Spoilt::find(client, node, dcf)?;
        for (address, bytes) in writes {
            let role = roles.of(address);
            let Some(entry) = dcf.parameter(address).filter(|_| role != Role::Command) else {
                continue;
            };
            let change = Change::new(entry, bytes).compared(client, node)?;
            let mut leave_out = |why: &str, is_skipped| {
                if !change.is_met() {
                    let text = format!("{change} is left out, as {why}");
                    doubts.push(Doubt::new(Some(address), text, is_skipped));
                }
            };
            let stage = match role {
                _ if spoilt.contains(address) => {
                    leave_out("a value that belongs with it is skipped", false);
                    continue;
                }
                Role::NodeId | Role::BitRate if is_for_another(dcf, node) => {
                    leave_out("it is another node's", false);
                    continue;
                }
                _ if address.index() == 0x1200 => {
                    match is_predefined_for_another(dcf, node, address, &change.new) {
                        true => leave_out("it is another node's", false),
                        false => leave_out("it is the SDO channel in use", true),
                    }
                    continue;
                }
                Role::Output if roles.stops(address, &change.new) => Stage::Stop,
                Role::Output if locate(address).is_some_and(|it| it.1 == CONTROLWORD) => {
                    Stage::Controlword
                }
                Role::Output | Role::Preset => Stage::Output,
                _ if roles.steers(address) => Stage::Steering,
                _ if address.index() == 0x1020 => Stage::Date,
                _ if address.index() < 0x2000 => Stage::Communication,
                _ => Stage::Application,
            };
            values.push((stage, change));
        }
        Ok(Self {
            node,
            values,
            last_stage: Stage::Communication,
            doubts,
        })
    }

    /// Also writes what moves, switches or re-zeroes the device, once all else has been taken.
    #[must_use]
    pub const fn with_outputs(mut self) -> Self {
        self.last_stage = Stage::Controlword;
        self
    }

    /// What will be written: the values that the node does not hold already.
    pub fn changes(&self) -> impl Iterator<Item = &Change> {
        self.differences(|stage| {
            stage <= self.last_stage || (stage == Stage::Date && self.is_whole())
        })
    }

    /// What differs too, and is written only [`with_outputs`](Self::with_outputs).
    pub fn left_out(&self) -> impl Iterator<Item = &Change> {
        self.differences(|stage| stage > self.last_stage && stage != Stage::Date)
    }

    /// Whether the node is to get all that a boot would write, so that 1020h may vouch for it.
    fn is_whole(&self) -> bool {
        let mut steering =
            self.differences(|stage| stage == Stage::Steering && stage > self.last_stage);
        steering.next().is_none() && !self.doubts.iter().any(Doubt::is_skipped)
    }

    /// Why the node may not end up as the file's author meant.
    pub fn doubts(&self) -> &[Doubt] {
        &self.doubts
    }

    /// Writes the changes as [`Client::apply`] does, and tells `report` what became of each. Then it
    /// reads every setting back, and reports those that [differ](Applied::Differs). It returns how
    /// many were refused or differ, which does not count the [skipped](Doubt::is_skipped) ones. After
    /// an error the node is partly configured, and what was [not put back](Applied::NotRestored) is reported.
    ///
    /// If the file has 1020h, that is zeroed first, and written last unless a setting is missing.
    pub fn apply(
        &self,
        client: &mut Client<BlockingLink>,
        report: impl FnMut(Address, Applied),
    ) -> Result<usize, Error> {
        self.apply_until(client, || false, report)
    }

    /// As [`apply`](Self::apply), but it fails with [`Error::Interrupted`] at the first write after
    /// `is_interrupted`. The communication objects count as one write, so no PDO is left half changed.
    pub fn apply_until(
        &self,
        client: &mut Client<BlockingLink>,
        is_interrupted: impl Fn() -> bool,
        mut report: impl FnMut(Address, Applied),
    ) -> Result<usize, Error> {
        let date = Vec::from_iter(self.in_stages(|stage| stage == Stage::Date));
        let is_idle = self.changes().next().is_none();
        // Not every device voids the old date by itself, and this run may be cut short.
        if let Some(first) = date.first()
            && !is_idle
        {
            client.apply(
                self.node,
                &[Setting::new(first.address, &[0; 4])],
                |_, _| (),
            )?;
        }
        let failed = match is_idle {
            true => 0,
            false => self.write_settings(client, &is_interrupted, &mut report)?,
        };
        if failed > 0 || !self.is_whole() {
            let unwritten = date
                .iter()
                .filter(|it| (!is_idle || !it.is_met()) && it.new.iter().any(|&byte| byte != 0));
            unwritten.for_each(|it| report(it.address, Applied::Withheld));
            return Ok(failed);
        }
        if is_idle || date.is_empty() {
            return Ok(0);
        }
        let is_news = |address| date.iter().any(|it| it.address == address && !it.is_met());
        let settings = Vec::from_iter(date.iter().map(|it| it.setting()));
        let failed = client.apply(self.node, &settings, |address, applied| {
            if is_news(address) || applied != Applied::Written {
                report(address, applied);
            }
        })?;
        match failed {
            0 => self.read_back(client, date.into_iter(), &mut report),
            _ => Ok(failed),
        }
    }

    fn write_settings(
        &self,
        client: &mut Client<BlockingLink>,
        is_interrupted: impl Fn() -> bool,
        mut report: impl FnMut(Address, Applied),
    ) -> Result<usize, Error> {
        let go_on = || (!is_interrupted()).then_some(()).ok_or(Error::Interrupted);
        let (mut failed, mut not_taken) = (0, HashSet::new());
        let mut note = |address, applied| {
            if !matches!(applied, Applied::Written | Applied::Unchanged) {
                not_taken.insert(address);
            }
            report(address, applied);
        };
        let mut has_written = false;
        for value in self.in_stages(|stage| stage == Stage::Application) {
            // One write may reset a setting that matched before it.
            if value.is_due() || (has_written && !value.compared(client, self.node)?.is_met()) {
                go_on()?;
                failed += client.apply(self.node, &[value.setting()], &mut note)?;
                has_written = true;
            }
        }
        let communication = self.differences(|stage| stage == Stage::Communication);
        let mut communication = Vec::from_iter(communication.map(Change::setting));
        // Any change to an SRDO clears it.
        if communication
            .iter()
            .any(|it| matches!(it.address.index(), 0x1301..=0x13FF))
        {
            let validity = self
                .in_stages(|_| true)
                .find(|it| it.address == SRDO_VALIDITY && it.is_met());
            communication.extend(validity.map(Change::setting));
        }
        if !communication.is_empty() {
            go_on()?;
            failed += client.apply(self.node, &communication, note)?;
        }
        let settings = Vec::from_iter(self.in_stages(|stage| stage <= Stage::Communication));
        let last: HashMap<_, _> = settings.iter().map(|it| (it.address, *it)).collect();
        let settings = settings
            .into_iter()
            .filter(|it| std::ptr::eq(last[&it.address], *it));
        failed += self.read_back(
            client,
            settings.filter(|it| !not_taken.contains(&it.address)),
            &mut report,
        )?;
        for output in
            self.differences(|stage| Stage::Communication < stage && stage <= self.last_stage)
        {
            if failed > 0 || self.doubts.iter().any(Doubt::is_skipped) {
                report(output.address, Applied::Withheld);
            } else {
                go_on()?;
                failed += client.apply(self.node, &[output.setting()], &mut report)?;
                // A device may act on each write of a sequence, and hold none.
                if failed == 0 && !output.is_in_sequence {
                    failed += self.read_back(client, [output].into_iter(), &mut report)?;
                }
            }
        }
        Ok(failed)
    }

    fn differences(&self, is_in: impl Fn(Stage) -> bool) -> impl Iterator<Item = &Change> {
        self.in_stages(is_in).filter(|value| value.is_due())
    }

    fn in_stages(&self, is_in: impl Fn(Stage) -> bool) -> impl Iterator<Item = &Change> {
        (self.values.iter()).filter_map(move |(stage, value)| is_in(*stage).then_some(value))
    }

    fn read_back<'a>(
        &self,
        client: &mut Client<BlockingLink>,
        values: impl Iterator<Item = &'a Change>,
        report: &mut impl FnMut(Address, Applied),
    ) -> Result<usize, Error> {
        let mut differing = 0;
        for value in values {
            let found = value.compared(client, self.node)?;
            if found.old.is_some() && !found.is_met() {
                differing += 1;
                report(value.address, Applied::Differs);
            }
        }
        Ok(differing)
    }
}

/// Whether a value of 1200h only says that the file's own node has the usual SDO channel.
pub(crate) fn is_predefined_for_another(
    dcf: &Eds,
    node: NodeId,
    address: Address,
    value: &[u8],
) -> bool {
    let own = dcf.commissioning().and_then(|place| place.node);
    own.filter(|&own| own != node).is_some_and(|own| {
        let service = match address.sub() {
            1 => Service::SdoRequest(own),
            _ => Service::SdoResponse(own),
        };
        value == service.cob_id().raw().to_le_bytes()
    })
}

pub(crate) fn is_for_another(dcf: &Eds, node: NodeId) -> bool {
    (dcf.commissioning().and_then(|place| place.node)).is_some_and(|own| own != node)
}

/// The vendor-ID or product code that a file states, unless that is zero.
pub(crate) fn expected_identity(dcf: &Eds, address: Address) -> Option<u32> {
    // Some files' `[DeviceInfo]` contradicts their own 1018h.
    let listed = (dcf.parameter(address))
        .and_then(|entry| {
            entry
                .value()
                .or(entry.default())?
                .raw(None)?
                .try_into()
                .ok()
        })
        .filter(|&number| number != 0);
    let info = dcf.device_info();
    let stated = if address == VENDOR_ID.address() {
        info.vendor_id
    } else {
        info.product_code
    };
    listed.or(stated).filter(|&number| number != 0)
}
