//! Settings that only make sense together, and so are taken whole or put back.

use canopen_od::standard::PdoKeys;
use canopen_proto::{Address, CobId, pdo::PdoNumber};

use super::{
    Applied, Error, Setting,
    settings::Application,
    settings_journal::{Before, Journal, Step},
    settings_pdos::{Pdo, PdoSet, cob_id_of},
};
use crate::{
    AsyncTransport,
    manager::{AnyManager, SdoError},
};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Group {
    /// Node guarding, and the heartbeats that the device watches.
    Supervision,
    Pdo(Pdo),
}

impl Group {
    pub fn of(address: Address) -> Option<Self> {
        match (address.index(), address.sub()) {
            (0x100C | 0x100D, 0) | (0x1016, 1..) => Some(Self::Supervision),
            (index, _) => PdoNumber::from_index(index).map(Self::Pdo),
        }
    }
}

/// The change of supervision, of one PDO, or of all PDOs that trade identifiers. Its steps in
/// reverse lead only through states that the device has accepted before.
pub(super) struct Transaction<'t, 'a, T, M, F> {
    run: &'t mut Application<'a, T, M, F>,
    /// `None` for supervision.
    pdos: Option<PdoSet>,
    journal: Journal,
    refusal: Option<SdoError>,
}

impl<'t, 'a, T: AsyncTransport, M: AnyManager, F: FnMut(Address, Applied)>
    Transaction<'t, 'a, T, M, F>
{
    pub fn new(run: &'t mut Application<'a, T, M, F>, pdos: Option<PdoSet>) -> Self {
        Self {
            run,
            pdos,
            journal: Journal::new(),
            refusal: None,
        }
    }

    pub async fn carry_out(&mut self) -> Result<(), Error<T::Error>> {
        let result = match self.pdos {
            None => self.write_supervision().await,
            Some(_) => self.write_pdos().await,
        };
        match &result {
            Ok(()) => self.report(),
            Err(error) => self.run.heed(error),
        }
        if result.is_ok() && self.refusal.is_none() {
            for pdo in self.pdos() {
                self.run.released.remove(pdo);
            }
        } else {
            self.undo().await;
        }
        result
    }

    fn pdos(&self) -> PdoSet {
        self.pdos.clone().unwrap_or_default()
    }

    fn report(&mut self) {
        for &Setting { address, .. } in self.run.settings {
            let is_own = match (Group::of(address), &self.pdos) {
                (Some(Group::Pdo(pdo)), Some(pdos)) => pdos.contains(pdo),
                (Some(Group::Supervision), None) => true,
                _ => false,
            };
            if is_own {
                self.run.note(address, self.outcome(address));
            }
        }
        // A count or COB-ID is written again even if the list does not have it.
        if let Some(error) = self.refusal
            && self.run.wanted(error.address).is_none()
        {
            self.run.note(error.address, Applied::Refused(error));
        }
    }

    fn outcome(&self, address: Address) -> Applied {
        match (self.refusal, self.journal.first(address)) {
            (Some(error), _) if error.address == address => Applied::Refused(error),
            (Some(_), _) => Applied::Withheld,
            (None, Some(Before::Kept)) => Applied::Skipped,
            (None, None) if self.journal.is_whole => Applied::Unchanged,
            (None, _) => Applied::Written,
        }
    }

    /// A group's settings. Of several for one object, the last counts.
    fn settings(&self, group: Group) -> impl Iterator<Item = Setting<'a>> + use<'a, T, M, F> {
        let mut rest = self.run.settings.iter();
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

    async fn differs(
        &mut self,
        pdo: Pdo,
        is_asked: fn(Address) -> bool,
    ) -> Result<bool, Error<T::Error>> {
        for setting in self.settings(Group::Pdo(pdo)) {
            if is_asked(setting.address) && !setting.is(self.run.present_as(setting).await?) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn record(&mut self, setting: Setting<'_>, old: Option<u32>) {
        let size = setting.data.len().min(4) as u8;
        let before = old.map_or(Before::Unknown, |it| Before::Known(it.to_le_bytes(), size));
        self.journal.push(setting.address, before);
    }

    /// Writes a value in place of `old`, unless they are the same, and returns the refusal.
    async fn replace(
        &mut self,
        setting: Setting<'_>,
        old: Option<u32>,
    ) -> Result<Option<SdoError>, Error<T::Error>> {
        if setting.is(old) {
            return Ok(None);
        }
        match self.run.write(setting).await {
            Ok(Applied::Refused(error)) => Ok(Some(error)),
            Ok(Applied::Unchanged) => Ok(None),
            // A write whose reply is lost may have been taken.
            result => {
                self.record(setting, old);
                // A PDO's identifier changes only while it is off, also on the way back.
                if let Some(pdo) = PdoNumber::from_index(setting.address.index())
                    && setting.address == cob_id_of(pdo)
                    && let Some(new) = setting.number().map(CobId::from_raw)
                    && new.is_enabled()
                {
                    self.record(setting, Some(new.with_enabled(false).raw()));
                }
                result.map(|_| None)
            }
        }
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
        for setting in self.settings(Group::Supervision) {
            if setting.address.index() == 0x1016
                && let old @ Some(_) = self.run.present_as(setting).await?
                && !setting.is(old)
            {
                self.replace(Setting::new(setting.address, &[0; 4]), old)
                    .await?;
            }
        }
        for setting in self.settings(Group::Supervision) {
            self.require(setting).await?;
        }
        Ok(())
    }

    async fn write_pdos(&mut self) -> Result<(), Error<T::Error>> {
        let mut changing = PdoSet::default();
        for pdo in self.pdos() {
            if self.run.released.contains(pdo) || self.differs(pdo, |_| true).await? {
                changing.insert(pdo);
                self.switch_off(pdo).await?;
            }
        }
        for pdo in changing {
            self.write_pdo(pdo).await?;
        }
        Ok(())
    }

    async fn switch_off(&mut self, pdo: Pdo) -> Result<(), Error<T::Error>> {
        let cob_id = cob_id_of(pdo);
        if let Some(present) = self.run.present(cob_id).await?.map(CobId::from_raw) {
            let off = present.with_enabled(false).raw().to_le_bytes();
            let off = Setting::new(cob_id, &off);
            if self.run.released.remove(pdo) {
                self.record(off, Some(present.with_enabled(true).raw()));
            } else {
                // A device with constant COB-IDs refuses this, and takes the rest all the same.
                self.replace(off, Some(present.raw())).await?;
            }
        }
        Ok(())
    }

    async fn write_pdo(&mut self, pdo: Pdo) -> Result<(), Error<T::Error>> {
        let cob_id = cob_id_of(pdo);
        for setting in self.settings(Group::Pdo(pdo)) {
            if setting.address != cob_id && !is_mapping(setting.address) {
                self.require(setting).await?;
            }
        }
        if self.refusal.is_none() && self.differs(pdo, is_mapping).await? {
            self.write_mapping(pdo).await?;
        }
        let old;
        let last = match (self.run.wanted(cob_id), self.journal.first(cob_id)) {
            (Some(wanted), _) => wanted,
            (None, Some(Before::Known(bytes, _))) => {
                old = bytes;
                Setting::new(cob_id, &old)
            }
            _ => return Ok(()),
        };
        self.require(last).await
    }

    async fn write_mapping(&mut self, pdo: Pdo) -> Result<(), Error<T::Error>> {
        let count = PdoKeys::new(pdo.0, pdo.1).mapping_count().address();
        let cleared = Setting::new(count, &[0]);
        let old = self.run.present_as(cleared).await?;
        let old_byte = old.map(|old| [old as u8]);
        let last = (self.run.wanted(count)).or(old_byte.as_ref().map(|it| Setting::new(count, it)));
        if last.is_some() {
            self.replace(cleared, old).await?;
        }
        let used = last.and_then(|last| last.number()).unwrap_or(u32::MAX);
        for setting in self.settings(Group::Pdo(pdo)) {
            if is_mapping(setting.address) && setting.address != count && self.refusal.is_none() {
                self.require(setting).await?;
                if u32::from(setting.address.sub()) > used && self.refusal.take().is_some() {
                    self.journal.push(setting.address, Before::Kept);
                }
            }
        }
        match last {
            Some(last) => self.require(last).await,
            None => Ok(()),
        }
    }

    async fn undo(&mut self) {
        let mut is_restored = self.journal.is_whole;
        for Step { address, before } in self.journal.steps().rev() {
            // A PDO that is neither old nor new must stay off.
            if !is_restored && self.pdos.is_some() {
                break;
            }
            // Some devices neither tell nor take an empty mapping entry, which is not in use anyway.
            let is_entry = is_mapping(address) && address.sub() > 0;
            let is_back = match before {
                Before::Known(old, size) => {
                    let data = old.get(..usize::from(size)).unwrap_or_default();
                    self.run.put_back(Setting::new(address, data)).await
                        || (is_entry && old == [0; 4])
                }
                Before::Unknown => is_entry,
                Before::Kept => true,
            };
            if self.pdos.is_none() && !(is_back && self.journal.is_whole) {
                self.run.note(address, Applied::NotRestored);
            }
            is_restored &= is_back;
        }
        for pdo in self.pdos().filter(|_| !is_restored) {
            self.run.released.remove(pdo);
            self.run.note(cob_id_of(pdo), Applied::NotRestored);
        }
    }
}

const fn is_mapping(address: Address) -> bool {
    matches!(address.index(), 0x1600..0x1800 | 0x1A00..0x1C00)
}
