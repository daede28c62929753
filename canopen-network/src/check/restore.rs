//! Putting the node back as it was found.

use std::mem::take;

use canopen_proto::Address;

use super::{
    nmt::{Reset, State},
    pdo::OFF,
    step::{Step, bytes, number, optional, show},
    survey::Values,
    tester::Tester,
};
use crate::profile::Role;

/// Settings may depend on each other, so one that is refused can succeed in a later round.
const ROUNDS: usize = 3;

/// An entry, and what to make of its value so that another can be written.
type Lock = (Address, fn(u64) -> u64);

fn locks(address: Address) -> Vec<Lock> {
    let off = |address| -> Lock { (address, |it| it | OFF) };
    let zero = |index, sub| -> Lock { (Address::new(index, sub), |_| 0) };
    match (address.index(), address.sub()) {
        (0x1005, 0) => vec![(address, |it| it & !(1 << 30))],
        (0x1012, 0) => vec![(address, |it| it & !(3 << 30))],
        (0x1014, 0) | (0x1028, 1..) | (0x1201..0x1300, 1 | 2) => vec![off(address)],
        (0x1016, sub @ 1..) => vec![zero(0x1016, sub)],
        (0x1019, 0) => vec![zero(0x1006, 0)],
        (index @ (0x1400..0x1600 | 0x1800..0x1A00), _) => vec![off(Address::new(index, 1))],
        (index @ (0x1600..0x1800 | 0x1A00..0x1C00), _) => {
            vec![off(Address::new(index - 0x200, 1)), zero(index, 0)]
        }
        _ => Vec::new(),
    }
}

/// Locks close after what they guard, and what vouches for the rest comes last.
fn rank(address: Address) -> u8 {
    match (address.index(), address.sub()) {
        (0x1600..0x1800 | 0x1A00..0x1C00, 0) => 1,
        (0x1006, 0) | (0x1400..0x1600 | 0x1800..0x1A00, 1) => 2,
        (0x13FE, _) => 3,
        (0x1020, _) => 4,
        _ => 0,
    }
}

impl Tester<'_> {
    /// Takes back what a case has done.
    pub fn undo(&mut self) -> Step {
        self.leave_lss()?;
        if take(&mut self.disturbance.was_commanded) {
            self.command(State::PreOperational.command())?;
            self.wire.settle()?;
        }
        // Before any reset, as a node may save what it is given.
        self.put_back(&self.journal.clone())?;
        self.journal.clear();
        if self.disturbance.needs_reset {
            optional(self.restart(Reset::Communication))?;
        }
        self.disturbance.was_commanded = false;
        Ok(())
    }

    pub fn peek(&mut self, address: Address) -> Step<Option<Vec<u8>>> {
        let reply = self.upload(address);
        Ok(self.tolerate(reply)?.and_then(Result::ok))
    }

    /// The entries that do not have their value. One that changes by itself has none to keep.
    pub fn differing(&mut self, values: &Values) -> Step<Values> {
        let mut differing = Values::new();
        for (&address, value) in values {
            let now = self.peek(address)?;
            if now.as_ref() != Some(value) && (now.is_none() || self.peek(address)? == now) {
                differing.insert(address, value.clone());
            }
        }
        Ok(differing)
    }

    /// Writes what differs, and returns what still does.
    pub fn put_back(&mut self, values: &Values) -> Step<Values> {
        let mut values = values.clone();
        for _ in 0..ROUNDS {
            let mut writes = self.differing(&values)?;
            if writes.is_empty() {
                return Ok(writes);
            }
            let addresses: Vec<_> = writes.keys().copied().collect();
            for (lock, open) in addresses.into_iter().flat_map(locks) {
                if self.survey.settings.contains(&lock)
                    && let Some(now) = self.peek(lock)?
                    && open(number(&now)) != number(&now)
                {
                    writes.insert(lock, values.entry(lock).or_insert(now.clone()).clone());
                    self.force(lock, &bytes(open(number(&now)), now.len()))?;
                }
            }
            let mut writes: Vec<_> = writes.into_iter().collect();
            writes.sort_by_key(|it| rank(it.0));
            for (address, value) in writes {
                self.force(address, &value)?;
            }
        }
        self.differing(&values)
    }

    fn force(&mut self, address: Address, value: &[u8]) -> Step {
        self.touched.insert(address);
        let reply = self.wire.download(address, value);
        self.tolerate(reply).map(drop)
    }

    /// The settings that may have changed, as they were found.
    fn at_stake(&self) -> Values {
        // Any write voids 1020h.
        let is_at_stake = |it: &&Address| {
            self.disturbance.was_reset || self.touched.contains(it) || it.index() == 0x1020
        };
        (self.survey.settings.iter().filter(is_at_stake))
            .map(|it| (*it, self.survey.found[it].clone()))
            .collect()
    }

    /// Ends the run, and returns what is not as it was found.
    pub fn finish(&mut self) -> Vec<String> {
        if !self.disturbance.has_begun {
            return Vec::new();
        }
        self.wire.stop = None;
        let mut left = Vec::new();
        if let Err(stop) = self.put_all_back(&mut left) {
            left.push(format!(
                "nothing more could be put back: {}",
                stop.into_cause()
            ));
            let mut unsure = self.at_stake();
            unsure.retain(|address, value| {
                let entry = self.survey.eds.parameter(*address);
                self.touched.contains(address)
                    || entry.is_some_and(|it| !self.survey.is_at_rest(it, value))
            });
            left.extend(describe(&unsure, "was"));
            left.extend(describe(&self.saved.at_stake(self.survey), "was saved as"));
        }
        left
    }

    fn put_all_back(&mut self, left: &mut Vec<String>) -> Step {
        self.revive()?;
        self.undo()?;
        left.extend(describe(&self.put_saved_back()?, "was saved as"));
        let mut differing = self.put_back(&self.at_stake())?;
        // A node may refuse a value that it starts with.
        for reset in [Reset::Communication, Reset::Node] {
            if !differing.is_empty() && optional(self.restart(reset))?.is_some() {
                differing = self.put_back(&self.at_stake())?;
            }
        }
        if self.disturbance.was_operational {
            self.command(State::Operational.command())?;
            self.wire.ping()?;
        }
        let others = (self.survey.untouchable.iter())
            .filter(|(entry, role)| *role != Role::Preset && !entry.refuses_download())
            .map(|(entry, _)| (entry.address(), self.survey.found[&entry.address()].clone()));
        differing.append(&mut self.differing(&others.collect())?);
        left.extend(describe(&differing, "was"));
        Ok(())
    }
}

fn describe(values: &Values, verb: &str) -> Vec<String> {
    (values
        .iter()
        .map(|(address, value)| format!("{address} {verb} {}", show(value))))
    .collect()
}
