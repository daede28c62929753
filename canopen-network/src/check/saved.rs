//! The node's saved settings: learning them before they are put at risk, and saving them back.

use canopen_eds::Parameter;
use canopen_proto::Address;

use super::{
    nmt::Reset,
    step::{Reply, Step, accepted, needs, optional, or_skip, show, skip},
    survey::{Survey, Values},
    tester::{NO_SETTING, Tester},
};

pub(super) const SAVE: (u16, &[u8; 4]) = (0x1010, b"save");
pub(super) const LOAD: (u16, &[u8; 4]) = (0x1011, b"load");

pub(super) const NO_RESTORE: &str = "1010h and 1011h do not both take a command, or are spared";

#[derive(Default)]
pub(super) struct Saved {
    /// The settings after a reset, before anything was saved.
    power_on: Option<Values>,
    /// Why the defaults must not be restored.
    no_restore: Option<String>,
    is_changed: bool,
    /// A value has been seen to outlast a reset.
    pub is_proven: bool,
    /// The settings after the defaults were restored.
    defaults: Option<Values>,
}

impl Saved {
    /// Whether any power-on value is not its default.
    fn is_custom(&self, survey: &Survey<'_>) -> bool {
        self.power_on.iter().flatten().any(|(&address, value)| {
            (survey.eds.parameter(address)).is_some_and(|entry| {
                !survey
                    .is_default(entry, value)
                    .unwrap_or_else(|| survey.is_at_rest(entry, value))
            })
        })
    }

    /// The power-on values, while they may not be what is saved.
    pub fn at_stake(&self) -> Option<&Values> {
        self.power_on.as_ref().filter(|_| self.is_changed)
    }
}

impl Tester<'_> {
    /// Resets the node, so that a save stores nothing but what the case changes.
    pub fn reload(&mut self) -> Step {
        self.may_reset(Reset::Node)?;
        if self.saved.power_on.is_none() {
            // A node that saves by itself must not keep the run's values.
            self.put_back(&self.found(|it| self.touched.contains(&it)))?;
        }
        self.journal.clear();
        self.restart(Reset::Node)?;
        self.may_reset(Reset::Node)?;
        if self.saved.power_on.is_some() {
            return Ok(());
        }
        let values = self.read_settings()?;
        if let Some(address) = self
            .survey
            .settings
            .iter()
            .find(|it| !values.contains_key(it))
        {
            return skip(format_args!(
                "{address} cannot be read after a reset, so it could not be saved back"
            ));
        }
        self.saved.no_restore = (self.survey.noticeable_default())
            .map(|it| format!("a restore would give {it} a value that others would notice"));
        for &(entry, _) in &self.survey.untouchable {
            let (address, value) = (
                entry.address(),
                self.peek(entry.address())?.unwrap_or_default(),
            );
            if !self.survey.is_at_rest(entry, &value) {
                let value = show(&value);
                self.saved.no_restore = Some(format!(
                    "a restore may lose {address} = {value}, which is never written"
                ));
            }
        }
        self.saved.power_on = Some(values);
        Ok(())
    }

    /// Reloads, unless the power-on values are known.
    pub fn learn_saved(&mut self) -> Step {
        if self.saved.power_on.is_none() {
            self.reload()
        } else {
            self.may_reset(Reset::Node)
        }
    }

    fn read_settings(&mut self) -> Step<Values> {
        let mut values = Values::new();
        for &address in &self.survey.settings {
            values.extend(self.peek(address)?.map(|value| (address, value)));
        }
        Ok(values)
    }

    /// The entries of 1010h or 1011h that say they take a command, up to the maker's range.
    pub fn ranges(&self, index: u16) -> Vec<Address> {
        let offers = |it: &Address| {
            self.survey.number(*it).is_some_and(|it| it & 1 == 1)
                && self
                    .survey
                    .eds
                    .parameter(*it)
                    .is_some_and(|it| it.access().is_writable())
                && !self.survey.is_spared(*it)
        };
        let all: Vec<_> = (1..=4)
            .map(|sub| Address::new(index, sub))
            .filter(offers)
            .collect();
        // Without a way to save all, nothing could be saved back.
        if offers(&Address::new(SAVE.0, 1)) {
            all
        } else {
            Vec::new()
        }
    }

    /// Whether the node says that it saves without a command.
    pub fn saves_by_itself(&self) -> bool {
        self.survey
            .number((SAVE.0, 1))
            .is_some_and(|it| it & 2 != 0)
    }

    /// Writes any signature. The power-on values must be known.
    pub fn order(&mut self, (index, signature): (u16, &[u8; 4]), sub: u8) -> Step<Reply> {
        let address = Address::new(index, sub);
        let is_possible = self.saved.power_on.is_some() && self.ranges(index).contains(&address);
        needs(
            is_possible.then_some(()),
            &format!("{address} takes no command"),
        )?;
        self.saved.is_changed = true;
        self.wire.download(address, signature)
    }

    /// Changes the dials and `more`, saves, resets, and returns those that kept the new value.
    pub fn save_dials(&mut self, sub: u8, more: Option<&Parameter>) -> Step<Values> {
        self.reload()?;
        let mut written = Values::new();
        for entry in self.survey.dials.iter().copied().chain(more) {
            if let Some(value) = optional(self.other_value(entry))?
                && self.wire.download(entry.address(), &value)?.is_ok()
            {
                written.insert(entry.address(), value);
            }
        }
        needs(written.first_key_value(), NO_SETTING)?;
        accepted(self.order(SAVE, sub)?)?;
        self.restart(Reset::Node)?;
        let lost = self.differing(&written)?;
        written.retain(|address, _| !lost.contains_key(address));
        self.saved.is_proven |= sub == 1 && !written.is_empty();
        Ok(written)
    }

    /// Allows 1011h only if all that it is known to erase can be saved back.
    pub fn may_restore(&mut self) -> Step {
        needs(self.ranges(LOAD.0).first(), NO_RESTORE)?;
        self.learn_saved()?;
        self.saved.no_restore.as_ref().map_or(Ok(()), skip)?;
        if !self.saved.is_custom(self.survey) || self.saved.is_proven {
            return Ok(());
        }
        or_skip(self.save_dials(1, None), "a save")?;
        needs(
            self.saved.is_proven.then_some(()),
            "a save does not work, so what is saved would be lost",
        )
    }

    /// The settings as the maker delivers them.
    pub fn defaults(&mut self) -> Step<Values> {
        if let Some(defaults) = &self.saved.defaults {
            return Ok(defaults.clone());
        }
        self.learn_saved()?;
        let may_be_saved = self.survey.eds.parameter((SAVE.0, 1)).is_some();
        let defaults = if may_be_saved && self.saved.is_custom(self.survey) {
            self.may_restore()?;
            or_skip(accepted(self.order(LOAD, 1)?), "a restore")?;
            self.restart(Reset::Node)?;
            self.read_settings()?
        } else {
            self.saved.power_on.clone().unwrap_or_default()
        };
        Ok(self.saved.defaults.insert(defaults).clone())
    }

    /// Returns the saved settings that are not as they were.
    pub fn put_saved_back(&mut self) -> Step<Values> {
        let Some(values) = self.saved.at_stake().cloned() else {
            return Ok(Values::new());
        };
        // Saved defaults are not the same as none: saved COB-IDs may not follow a new node-ID.
        if self.saved.no_restore.is_none() && !self.saved.is_custom(self.survey) {
            self.persist(|it| it.order(LOAD, 1))?;
        }
        let mut differing = self.reload_and_compare(&values)?;
        for _ in 0..2 {
            if !differing.is_empty() {
                self.put_back(&values)?;
                self.persist(|it| it.order(SAVE, 1))?;
                differing = self.reload_and_compare(&values)?;
            }
        }
        self.saved.is_changed = false;
        Ok(differing)
    }

    fn reload_and_compare(&mut self, values: &Values) -> Step<Values> {
        needs(
            self.persist(|it| it.restart(Reset::Node))?,
            "the node does not reset",
        )?;
        self.differing(values)
    }
}
