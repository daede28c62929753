//! A network described by its manager's DCF (CiA 302), as Lely's `dcfgen` writes it.

use std::{collections::BTreeMap, io::ErrorKind, path::Path, time::Duration};

use canopen_eds::{ConciseDcf, Eds, Folders};
use canopen_proto::{Address, CobId, NodeId, lss::IdentityField, nmt::Command};
use canopen_stack::manager::{IdentityFilter, Supervision, SyncProducer};

use crate::{
    NetworkOptions, NodePlan, Warning, concise::Outline, plan::Assignment, profile::Profiles,
};

bitflags::bitflags! {
    /// 1F80h.
    #[derive(Clone, Copy)]
    struct Startup: u32 {
        const MANAGER = 1 << 0;
        const STARTS_NO_NODE = 1 << 3;
        const RESETS_ALL = 1 << 4;
        const STOPS_ALL = 1 << 6;
    }

    /// An entry of 1F81h, less its guarding times.
    #[derive(Clone, Copy)]
    struct Listing: u32 {
        const LISTED = 1 << 0;
        const BOOTED = 1 << 2;
        const MANDATORY = 1 << 3;
        const KEPT_ALIVE = 1 << 4;
        const SOFTWARE_CHECKED = 1 << 5;
        const SOFTWARE_UPDATED = 1 << 6;
        const RESTORED = 1 << 7;
    }
}

struct Reader<'a> {
    dcf: &'a Eds,
    path: &'a Path,
    folders: &'a Folders,
    own_id: Option<NodeId>,
    /// The expectations that `dcfgen` writes to a concise DCF beside the file.
    later: BTreeMap<Address, u32>,
    options: NetworkOptions,
}

pub(crate) fn read(dcf: &Eds, path: &Path, folders: &Folders) -> Result<NetworkOptions, String> {
    let mut reader = Reader {
        dcf,
        path,
        folders,
        own_id: dcf.commissioning().and_then(|place| place.node),
        later: BTreeMap::new(),
        options: NetworkOptions::new(),
    };
    if dcf.parameter((0x1F81, 1)).is_none() {
        return Err(
            "it describes a device, and no network: a manager's DCF lists its nodes in 1F81h"
                .into(),
        );
    }
    if let Some(doubt) =
        dcf.unreadable(|index| matches!(index, 0x1005 | 0x1006 | 0x1016 | 0x1017 | 0x1F00..0x2000))
    {
        return Err(doubt);
    }
    reader.read_later()?;
    reader.manager()?;
    for node in NodeId::all() {
        reader
            .node(node)
            .map_err(|cause| format!("node {node}: {cause}"))?;
    }
    match reader.options.nodes.is_empty() {
        true => Err("1F81h lists no node to boot".into()),
        false => Ok(reader.options),
    }
}

fn millis(number: u32) -> Duration {
    Duration::from_millis(number.into())
}

impl Reader<'_> {
    fn given(&self, index: u16, sub: u8) -> Option<u32> {
        let listed = || {
            let entry = self.dcf.parameter((index, sub))?;
            Some(entry.value().or(entry.default())?.raw(self.own_id)? as u32)
        };
        (self.later.get(&Address::new(index, sub)).copied()).or_else(listed)
    }

    fn number(&self, index: u16, sub: u8) -> u32 {
        self.given(index, sub).unwrap_or(0)
    }

    fn warn(&mut self, text: impl std::fmt::Display) {
        (self.options.warnings).push(Warning(format!("{}: {text}", self.path.display())));
    }

    fn read_later(&mut self) -> Result<(), String> {
        let name = self.path.with_extension("bin");
        let name = name.file_name().unwrap_or_default().to_string_lossy();
        let concise = match self.folders.read(&name) {
            Err(canopen_eds::Error::Io { cause, .. }) if cause.kind() == ErrorKind::NotFound => {
                return Ok(());
            }
            bytes => bytes
                .and_then(ConciseDcf::parse)
                .map_err(|error| format!("{name}: {error}"))?,
        };
        for (address, data) in concise.writes() {
            if let (0x1F26 | 0x1F27 | 0x1F55 | 0x1F84..=0x1F88, Ok(bytes)) =
                (address.index(), data.try_into())
            {
                self.later.insert(address, u32::from_le_bytes(bytes));
            }
        }
        Ok(())
    }

    fn manager(&mut self) -> Result<(), String> {
        let startup = Startup::from_bits_retain(self.number(0x1F80, 0));
        if !startup.contains(Startup::MANAGER) {
            return Err("bit 0 of 1F80h is clear, so it is not the manager's".into());
        }
        let (sync, period) = (
            CobId::from_raw(self.number(0x1005, 0)),
            self.number(0x1006, 0),
        );
        let (counter, heartbeat) = (self.number(0x1019, 0) as u8, self.number(0x1017, 0));
        let options = &mut self.options;
        options.starts = !startup.contains(Startup::STARTS_NO_NODE);
        options.on_mandatory_loss = (startup
            .contains(Startup::STOPS_ALL)
            .then_some(Command::Stop))
        .or(startup
            .contains(Startup::RESETS_ALL)
            .then_some(Command::ResetNode));
        if sync.is_producer() && period != 0 {
            let producer = SyncProducer::new(Duration::from_micros(period.into()));
            options.sync = Some(Duration::from_micros(period.into()));
            options.sync_producer = Some(
                producer
                    .with_cob_id(sync.without_flags())
                    .with_counter(counter),
            );
        }
        if heartbeat != 0 {
            let own_id = self
                .own_id
                .ok_or("the manager has a heartbeat, and no node-ID to send it with")?;
            options.heartbeat = Some((own_id, millis(heartbeat)));
        }
        let has_tpdo =
            (0x1800..0x1A00).any(|index| self.given(index, 1).is_some_and(|id| id >> 31 == 0));
        for (is_asked, what) in [
            (
                has_tpdo,
                "the manager's own TPDOs are not sent, as nothing gives them values",
            ),
            (
                CobId::from_raw(self.number(0x1012, 0)).is_producer(),
                "TIME is not sent",
            ),
            (
                self.number(0x1F89, 0) != 0,
                "1F89h is not kept to: mandatory nodes are waited for without a limit",
            ),
        ] {
            if is_asked {
                self.warn(what);
            }
        }
        Ok(())
    }

    fn node(&mut self, node: NodeId) -> Result<(), String> {
        let own = |index| Some(self.number(index, node.get())).filter(|&number| number != 0);
        let listing = Listing::from_bits_retain(own(0x1F81).unwrap_or(0));
        if !listing.contains(Listing::LISTED) || Some(node) == self.own_id {
            return Ok(());
        }
        if !listing.contains(Listing::BOOTED) {
            if listing.contains(Listing::MANDATORY) {
                return Err(
                    "it is mandatory and not to be booted, so no node could ever start".into(),
                );
            }
            self.warn(format_args!(
                "node {node} is neither booted nor supervised, as bit 2 of 1F81h is clear"
            ));
            return Ok(());
        }
        let (mut identity, mut known) = (IdentityFilter::ANY, Vec::new());
        known.extend(own(0x1F84).map(|number| (Address::new(0x1000, 0), number)));
        for field in IdentityField::ALL {
            if let Some(number) = own(0x1F84 + u16::from(field.sub())) {
                identity = identity.with(field, number);
                known.push((Address::new(0x1018, field.sub()), number));
            }
        }
        let software = match listing.contains(Listing::SOFTWARE_CHECKED) {
            true => Some(own(0x1F55).ok_or(
                "1F81h asks for a check of its software, and 1F55h expects none (boot status G)",
            )?),
            false => None,
        };
        let date = own(0x1F26).zip(own(0x1F27));
        let assignment = Assignment {
            device_type: own(0x1F84),
            identity,
            software,
            supervision: self.supervision(node, listing.bits()),
            keeps_alive: listing.contains(Listing::KEPT_ALIVE),
            is_dated: date.is_some(),
        };
        let mut concise = self.concise(node)?;
        for (sub, number) in date
            .into_iter()
            .flat_map(|(date, time)| [(1, date), (2, time)])
        {
            (concise.push(Address::new(0x1020, sub), &number.to_le_bytes()))
                .map_err(|error| error.to_string())?;
        }
        let outline = Outline::new(&concise, node, &known).map_err(|error| error.to_string())?;
        let mut plan = NodePlan::assigned(node, assignment, outline, self.remote_rpdos(node));
        for address in plan
            .left_out_writes(&Profiles::builtin())
            .map_err(|error| error.to_string())?
        {
            self.warn(format_args!(
                "node {node}, {address} is left out, as a boot writes only plain settings"
            ));
        }
        for (flag, what) in [
            (
                Listing::SOFTWARE_UPDATED,
                "its software is not updated, as a boot writes only plain settings",
            ),
            (
                Listing::RESTORED,
                "its defaults are not restored, as a boot writes only plain settings",
            ),
        ] {
            if listing.contains(flag) {
                self.warn(format_args!("node {node}: {what}"));
            }
        }
        self.keep_up_with(&concise, node);
        let emcy = self.given(0x1028, node.get()).map(CobId::from_raw);
        self.options.emergencies.extend(
            emcy.filter(|id| id.is_enabled() && id.number() != 0)
                .map(|id| (node, id)),
        );
        if listing.contains(Listing::MANDATORY) {
            plan = plan.mandatory();
        }
        self.options.nodes.push(plan);
        Ok(())
    }

    fn supervision(&self, node: NodeId, listing: u32) -> Option<Supervision> {
        let mut consumers = (1..=127).map(|sub| self.number(0x1016, sub));
        let heartbeat =
            consumers.find(|entry| (entry >> 16) as u8 == node.get() && entry & 0xFFFF != 0);
        match (heartbeat, listing >> 16, (listing >> 8) as u8) {
            (Some(entry), ..) => Some(Supervision::Heartbeat {
                timeout: millis(entry & 0xFFFF),
            }),
            (None, period @ 1.., factor @ 1..) => Some(Supervision::Guarding {
                period: millis(period),
                factor,
            }),
            _ => None,
        }
    }

    fn concise(&self, node: NodeId) -> Result<ConciseDcf, String> {
        let source = |index| {
            let entry = self.dcf.parameter((index, node.get()))?;
            let bytes = entry
                .value()
                .or(entry.default())
                .map(|it| it.to_bytes(None));
            match (
                bytes.filter(|it| !it.is_empty()),
                entry.upload_file().or(entry.download_file()),
            ) {
                (Some(bytes), _) => Some(("1F22h", Ok(bytes))),
                (None, name) => name.map(|name| (name, self.folders.read(name))),
            }
        };
        match source(0x1F22) {
            Some((name, bytes)) => (ConciseDcf::parse(bytes.map_err(|error| error.to_string())?))
                .map_err(|error| format!("{}: {error}", name.escape_debug())),
            None if source(0x1F20).is_some() => {
                Err("its DCF is in 1F20h, and only 1F22h is read".into())
            }
            None => Ok(ConciseDcf::default()),
        }
    }

    /// The mappings of a node's RPDOs, which `dcfgen -r` notes for each TPDO of the manager.
    fn remote_rpdos(&self, node: NodeId) -> BTreeMap<Address, u64> {
        let mut mappings = BTreeMap::new();
        for offset in 0..0x200 {
            let remote = self.number(0x5C00 + offset, 0);
            if let (true, number @ 1..=512) = (remote as u8 == node.get(), (remote >> 8) as u16) {
                let entries =
                    (0..=64).filter_map(|sub| Some((sub, self.given(0x5E00 + offset, sub)?)));
                mappings.extend(
                    entries.map(|(sub, it)| (Address::new(0x15FF + number, sub), it.into())),
                );
            }
        }
        mappings
    }

    /// By default `dcfgen` has a node wait for the manager's heartbeat no longer than its period.
    fn keep_up_with(&mut self, concise: &ConciseDcf, node: NodeId) {
        for (address, data) in concise.writes() {
            if let (0x1016, &[low, high, watched, _], Some((own_id, period))) =
                (address.index(), data, self.options.heartbeat)
                && let timeout = millis(u16::from_le_bytes([low, high]).into())
                && watched == own_id.get()
                && !timeout.is_zero()
                && timeout <= period
            {
                let period = timeout * 2 / 5;
                self.options.heartbeat = Some((own_id, period));
                self.warn(format_args!("the manager's heartbeat is sent each {period:?}, as node {node} waits only {timeout:?} for it"));
            }
        }
    }
}
