//! Settings that only make sense together, and so are taken whole or put back.

use canopen_od::standard::PdoKeys;
use canopen_proto::{
    Address, CobId,
    pdo::{Direction, PdoNumber},
};

use super::{Applied, Error, Setting, settings::Application};
use crate::{
    AsyncTransport,
    manager::{AnyManager, SdoError},
};

/// The writes that can be taken back: two for each entry of 1016h, or on a small target one PDO's.
const JOURNAL: usize = if cfg!(feature = "alloc") { 256 } else { 76 };

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Group {
    /// Node guarding, and the heartbeats that the device watches.
    Supervision,
    Pdo((Direction, PdoNumber)),
}

impl Group {
    pub fn of(address: Address) -> Option<Self> {
        match (address.index(), address.sub()) {
            (0x100C | 0x100D, 0) | (0x1016, 1..) => Some(Self::Supervision),
            (index, _) => PdoNumber::from_index(index).map(Self::Pdo),
        }
    }
}

/// A write that was taken, and what the object held before.
#[derive(Clone, Copy)]
struct Step {
    address: Address,
    old: [u8; 4],
    /// Zero if the device did not tell.
    size: u8,
}

/// The change of one group. Its steps in reverse lead only through states that the device has
/// accepted before.
pub(super) struct Transaction<'t, 'a, T, M, F> {
    run: &'t mut Application<'a, T, M, F>,
    group: Group,
    journal: [Option<Step>; JOURNAL],
    refusal: Option<SdoError>,
    /// A bit for each unused mapping entry that was refused.
    skipped: u128,
}

impl<'t, 'a, T: AsyncTransport, M: AnyManager, F: FnMut(Address, Applied)>
    Transaction<'t, 'a, T, M, F>
{
    pub fn new(run: &'t mut Application<'a, T, M, F>, group: Group) -> Self {
        Self {
            run,
            group,
            journal: [None; JOURNAL],
            refusal: None,
            skipped: 0,
        }
    }

    /// `is_released` says that the group's PDO was on, and has been switched off already.
    pub async fn carry_out(&mut self, is_released: bool) -> Result<(), Error<T::Error>> {
        let group = self.group;
        match group {
            Group::Supervision => self.write_supervision().await?,
            Group::Pdo(pdo) if is_released || self.differs(|_| true).await? => {
                self.write_pdo(pdo, is_released).await?
            }
            Group::Pdo(_) => {}
        }
        for setting in self.run.settings {
            if Group::of(setting.address) == Some(self.group) {
                self.run
                    .note(setting.address, self.outcome(setting.address));
            }
        }
        if let Some(error) = self.refusal {
            // A count or COB-ID is written again even if the list does not have it.
            if self.run.wanted(error.address).is_none() {
                self.run.note(error.address, Applied::Refused(error));
            }
            self.undo().await?;
        }
        Ok(())
    }

    fn outcome(&self, address: Address) -> Applied {
        let is_written = (self.journal.iter().flatten()).any(|step| step.address == address);
        match self.refusal {
            Some(error) if error.address == address => Applied::Refused(error),
            Some(_) => Applied::Withheld,
            None if is_written => Applied::Written,
            None if is_mapping(address) && self.skipped & bit(address) != 0 => Applied::Skipped,
            None => Applied::Unchanged,
        }
    }

    /// The group's settings. Of several for one object, the last counts.
    fn settings(&self) -> impl Iterator<Item = Setting<'a>> + use<'a, T, M, F> {
        let (mut rest, group) = (self.run.settings.iter(), self.group);
        core::iter::from_fn(move || {
            loop {
                let setting = *rest.next()?;
                if Group::of(setting.address) == Some(group)
                    && rest.clone().all(|later| later.address != setting.address)
                {
                    return Some(setting);
                }
            }
        })
    }

    async fn differs(&mut self, is_asked: fn(Address) -> bool) -> Result<bool, Error<T::Error>> {
        for setting in self.settings() {
            if is_asked(setting.address) && !setting.is(self.run.present_as(setting).await?) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn record(&mut self, setting: Setting<'_>, old: Option<u32>) {
        if let Some(free) = self.journal.iter_mut().find(|step| step.is_none()) {
            *free = Some(Step {
                address: setting.address,
                old: old.unwrap_or(0).to_le_bytes(),
                size: old.map_or(0, |_| setting.data.len().min(4) as u8),
            });
        }
    }

    /// Writes a value in place of `old`, unless they are the same, and returns the refusal.
    async fn replace(
        &mut self,
        setting: Setting<'_>,
        old: Option<u32>,
    ) -> Result<Option<SdoError>, Error<T::Error>> {
        if !setting.is(old) {
            match self.run.write(setting).await? {
                Applied::Refused(error) => return Ok(Some(error)),
                Applied::Written => self.record(setting, old),
                _ => {}
            }
        }
        Ok(None)
    }

    /// A write that the group cannot do without. After a refusal, there are no more.
    async fn require(&mut self, setting: Setting<'_>) -> Result<(), Error<T::Error>> {
        if self.refusal.is_none() {
            let old = self.run.present_as(setting).await?;
            self.refusal = self.replace(setting, old).await?;
        }
        Ok(())
    }

    async fn write_supervision(&mut self) -> Result<(), Error<T::Error>> {
        // A node may stand in only one entry at a time.
        for setting in self.settings() {
            if setting.address.index() == 0x1016
                && let old @ Some(_) = self.run.present_as(setting).await?
                && !setting.is(old)
            {
                self.replace(Setting::new(setting.address, &[0; 4]), old)
                    .await?;
            }
        }
        for setting in self.settings() {
            self.require(setting).await?;
        }
        Ok(())
    }

    async fn write_pdo(
        &mut self,
        (direction, number): (Direction, PdoNumber),
        is_released: bool,
    ) -> Result<(), Error<T::Error>> {
        let keys = PdoKeys::new(direction, number);
        let cob_id = keys.cob_id().address();
        let present = self.run.present(cob_id).await?.map(CobId::from_raw);
        let old = present.map(|id| id.with_enabled(is_released || id.is_enabled()));
        if let Some(old) = old {
            let off = old.with_enabled(false).raw().to_le_bytes();
            let off = Setting::new(cob_id, &off);
            if is_released {
                self.record(off, Some(old.raw()));
            } else {
                // A device with constant COB-IDs refuses this, and takes the rest all the same.
                self.replace(off, Some(old.raw())).await?;
            }
        }
        for setting in self.settings() {
            if setting.address != cob_id && !is_mapping(setting.address) {
                self.require(setting).await?;
            }
        }
        if self.refusal.is_none() && self.differs(is_mapping).await? {
            self.write_mapping(keys.mapping_count().address()).await?;
        }
        let old = old.map(|id| id.raw().to_le_bytes());
        let old = old.as_ref().map(|bytes| Setting::new(cob_id, bytes));
        match self.run.wanted(cob_id).or(old) {
            Some(last) => self.require(last).await,
            None => Ok(()),
        }
    }

    async fn write_mapping(&mut self, count: Address) -> Result<(), Error<T::Error>> {
        let cleared = Setting::new(count, &[0]);
        let old = self.run.present_as(cleared).await?;
        let old_byte = old.map(|old| [old as u8]);
        let last = (self.run.wanted(count)).or(old_byte.as_ref().map(|it| Setting::new(count, it)));
        if last.is_some() {
            self.replace(cleared, old).await?;
        }
        let used = last.and_then(|last| last.number()).unwrap_or(u32::MAX);
        for setting in self.settings() {
            if is_mapping(setting.address) && setting.address != count && self.refusal.is_none() {
                self.require(setting).await?;
                if u32::from(setting.address.sub()) > used && self.refusal.take().is_some() {
                    self.skipped |= bit(setting.address);
                }
            }
        }
        match last {
            Some(last) => self.require(last).await,
            None => Ok(()),
        }
    }

    async fn undo(&mut self) -> Result<(), Error<T::Error>> {
        for Step { address, old, size } in self.journal.iter().rev().flatten() {
            let data = old.get(..usize::from(*size)).unwrap_or_default();
            if data.is_empty() {
                continue;
            }
            let applied = self.run.write(Setting::new(*address, data)).await?;
            // Some devices take no empty mapping entry, which is not in use anyway.
            let is_unused = is_mapping(*address) && address.sub() > 0 && *old == [0; 4];
            if matches!(applied, Applied::Refused(_)) && !is_unused {
                self.run.note(*address, applied);
                // A PDO that is neither old nor new must stay off.
                if self.group != Group::Supervision {
                    break;
                }
            }
        }
        Ok(())
    }
}

const fn is_mapping(address: Address) -> bool {
    matches!(address.index(), 0x1600..0x1800 | 0x1A00..0x1C00)
}

const fn bit(address: Address) -> u128 {
    1 << (address.sub() % 128)
}
