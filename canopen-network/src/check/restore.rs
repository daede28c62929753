//! Putting the node back as it was found.

use std::mem::take;

use canopen_eds::Parameter;
use canopen_proto::Address;

use super::{
    Leftover,
    nmt::{Reset, State},
    pdo::{OFF, PRODUCES},
    step::{Step, bytes, fail, number, optional, require},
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
        (0x1005, 0) => vec![(address, |it| it & !PRODUCES)],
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
        (0x1020, _) => 3,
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
        Ok(self.persist(|it| it.upload(address))?.and_then(Result::ok))
    }

    /// The entries that do not have their value. One that changes by itself has none to keep.
    pub fn differing(&mut self, values: &Values) -> Step<Values> {
        let mut differing = Values::new();
        for (&address, value) in values {
            let now = self.peek(address)?;
            if now.as_ref() != Some(value)
                && (now.is_none() || self.peek(address)?.is_none_or(|it| Some(it) == now))
            {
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

    pub fn found(&self, is_wanted: impl Fn(Address) -> bool) -> Values {
        (self.survey.found.iter().filter(|it| is_wanted(*it.0)))
            .map(|(&address, value)| (address, value.clone()))
            .collect()
    }

    /// Ends the run, and returns what is not as it was found.
    pub fn finish(&mut self) -> Vec<Leftover> {
        if !self.disturbance.has_begun {
            return Vec::new();
        }
        self.wire.stop = None;
        let mut left = Vec::new();
        if let Err(stop) = self.put_all_back(&mut left) {
            left.push(Leftover::Other(format!(
                "the NMT state, and maybe more: {}",
                stop.into_cause()
            )));
            let survey = self.survey;
            let is_at_stake = |address: Address, value: &[u8]| {
                let is_custom = survey
                    .eds
                    .parameter(address)
                    .is_some_and(|it| !survey.is_at_rest(it, value));
                survey.settings.contains(&address) && (is_custom || self.touched.contains(&address))
            };
            for (values, is_saved) in [(Some(&survey.found), false), (self.saved.at_stake(), true)]
            {
                let values = values
                    .into_iter()
                    .flatten()
                    .filter(|it| is_at_stake(*it.0, it.1));
                left.extend(leftovers(values, is_saved));
            }
        }
        left
    }

    fn put_all_back(&mut self, left: &mut Vec<Leftover>) -> Step {
        self.revive()?;
        self.undo()?;
        left.extend(leftovers(&self.put_saved_back()?, true));
        for _ in 0..ROUNDS {
            self.wire.has_rebooted = false;
            let mut live = self.put_live_back()?;
            if !self.wire.has_rebooted {
                left.append(&mut live);
                return Ok(());
            }
        }
        fail("no reboot", "one at each try")
    }

    /// The settings that are in effect, and the state. Returns what is not as it was found.
    fn put_live_back(&mut self) -> Step<Vec<Leftover>> {
        let (survey, mut left) = (self.survey, Vec::new());
        // All of them, as the node may have rebooted by itself.
        let settings = self.found(|it| survey.settings.contains(&it));
        let mut differing = self.put_back(&settings)?;
        // A node may refuse a value that it starts with.
        for reset in [Reset::Communication, Reset::Node] {
            if !differing.is_empty() && optional(self.restart(reset))?.is_some() {
                differing = self.put_back(&settings)?;
            }
        }
        match self.disturbance.found_state {
            Some(state) => match self.persist(|it| it.put_state_back(state))? {
                Some(mut more) => differing.append(&mut more),
                None => left.push(Leftover::Other(format!("the NMT state was {state:?}"))),
            },
            None => left.push(Leftover::Other(
                "the NMT state, which the node does not tell; it is Pre-operational".into(),
            )),
        }
        let is_watched = |address| {
            let is_it = |(entry, role): &(&Parameter, Role)| {
                entry.address() == address && *role != Role::Preset && !entry.refuses_download()
            };
            survey.untouchable.iter().any(is_it)
        };
        differing.append(&mut self.differing(&self.found(is_watched))?);
        left.extend(leftovers(&differing, false));
        Ok(left)
    }

    /// Seeing the state may take writes of its own, and any write voids 1020h. Returns what stays of that.
    fn put_state_back(&mut self, state: State) -> Step<Values> {
        let entered = self.watch().and_then(|watch| {
            self.command(state.command())?;
            self.expect_state(state, watch)
        });
        self.disturbance.was_commanded = false;
        let is_affected = |it: Address| self.journal.contains_key(&it) || it.index() == 0x1020;
        let differing =
            self.put_back(&self.found(|it| self.survey.settings.contains(&it) && is_affected(it)))?;
        entered?;
        require(!self.disturbance.was_commanded, "no further command", "one").map(|()| differing)
    }
}

fn leftovers<'a>(
    values: impl IntoIterator<Item = (&'a Address, &'a Vec<u8>)>,
    is_saved: bool,
) -> Vec<Leftover> {
    let leftover = |(&address, was): (&Address, &Vec<u8>)| Leftover::Value {
        address,
        was: was.clone(),
        is_saved,
    };
    values.into_iter().map(leftover).collect()
}
