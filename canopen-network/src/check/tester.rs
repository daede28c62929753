//! What a case works with: objects by address, under the survey's rules and with a way back.

use std::{collections::BTreeSet, mem::take};

use canopen_eds::{Datum, Parameter};
use canopen_proto::{
    Address,
    value::{Kind, Value, sign_extend},
};

use super::{
    Case, Finding,
    nmt::Disturbance,
    saved::Saved,
    step::{Reply, Step, Stop, accepted, bytes, needs, number, same_bytes, skip},
    survey::{Survey, Values},
    wire::Wire,
};

pub(super) const NO_SETTING: &str = "no setting is safe to change";

/// After this many, a case tries no further object.
const MAX_SILENCES: usize = 5;

pub(super) struct Tester<'a> {
    pub wire: Wire<'a>,
    pub survey: &'a Survey<'a>,
    findings: Vec<Finding>,
    /// The values from before the present case changed them.
    pub journal: Values,
    /// Every setting that has been written.
    pub touched: BTreeSet<Address>,
    pub disturbance: Disturbance,
    pub saved: Saved,
}

impl<'a> Tester<'a> {
    pub fn new(wire: Wire<'a>, survey: &'a Survey<'a>) -> Self {
        Self {
            wire,
            survey,
            findings: Vec::new(),
            journal: Values::new(),
            touched: BTreeSet::new(),
            disturbance: Disturbance::default(),
            saved: Saved::default(),
        }
    }

    pub fn run(&mut self, case: &Case) -> (Step, Vec<Finding>) {
        self.wire.silences = 0;
        let result = match &self.survey.no_writes {
            Some(reason) if case.writes() => skip(reason),
            _ if case.writes() => {
                (self.begin_writing()).and_then(|()| self.attempt(None, case.body))
            }
            _ => self.attempt(None, case.body),
        };
        (result, take(&mut self.findings))
    }

    /// Notes a failure as a finding, and puts back what `body` has changed.
    fn attempt(&mut self, address: Option<Address>, body: impl FnOnce(&mut Self) -> Step) -> Step {
        self.wire.heed_stop()?;
        self.quieten()?;
        self.wire.turn_page();
        let result = match body(self) {
            Err(Stop::Fail { expected, found }) => {
                self.findings.push(Finding {
                    address,
                    expected,
                    found,
                    frames: self.wire.turn_page(),
                    is_known: false,
                });
                self.revive()
            }
            Err(halt @ Stop::Halt(_)) => return Err(halt),
            result => result,
        };
        self.undo().and(result)
    }

    /// Tries a rule on several objects. The case is skipped only if all of them are.
    pub fn each(
        &mut self,
        addresses: impl IntoIterator<Item = Address>,
        lack: &str,
        body: impl FnMut(&mut Self, Address) -> Step,
    ) -> Step {
        self.several(addresses, lack, usize::MAX, body)
    }

    /// Tries a rule on the first object that it applies to.
    pub fn first(
        &mut self,
        addresses: impl IntoIterator<Item = Address>,
        lack: &str,
        body: impl FnMut(&mut Self, Address) -> Step,
    ) -> Step {
        self.several(addresses, lack, 1, body)
    }

    fn several(
        &mut self,
        addresses: impl IntoIterator<Item = Address>,
        lack: &str,
        limit: usize,
        mut body: impl FnMut(&mut Self, Address) -> Step,
    ) -> Step {
        let (mut tried, mut reason) = (0, None);
        for address in addresses {
            match self.attempt(Some(address), |it| body(it, address)) {
                Err(Stop::Skip(why)) => _ = reason.get_or_insert(why),
                result => tried += result.map(|()| 1)?,
            }
            if tried == limit || (self.wire.silences >= MAX_SILENCES && !self.findings.is_empty()) {
                break;
            }
        }
        if tried == 0 {
            skip(reason.as_deref().unwrap_or(lack))
        } else {
            Ok(())
        }
    }

    pub fn entry(&self, address: impl Into<Address>) -> Step<&'a Parameter> {
        let address = address.into();
        (self.survey.eds.parameter(address))
            .map_or_else(|| skip(format_args!("the EDS has no {address}")), Ok)
    }

    pub fn upload(&mut self, address: impl Into<Address>) -> Step<Reply<Vec<u8>>> {
        let address = address.into();
        let size = (self.survey.eds.parameter(address)).and_then(|it| it.data_type().size());
        self.wire.upload(address, size)
    }

    /// An entry that the case needs. That it can be read is another case's rule.
    pub fn read(&mut self, address: impl Into<Address>) -> Step<Vec<u8>> {
        let address = self.entry(address)?.address();
        (self.upload(address)?)
            .or_else(|code| skip(format_args!("{address} cannot be read: {code}")))
    }

    pub fn number(&mut self, address: impl Into<Address>) -> Step<u64> {
        self.read(address).map(|it| number(&it))
    }

    pub fn expect_value(&mut self, address: impl Into<Address>, what: &str, value: &[u8]) -> Step {
        let found = accepted(self.upload(address)?)?;
        same_bytes(what, value, &found)
    }

    /// Comes before any write of another value. Returns the present one.
    pub fn touch(&mut self, address: impl Into<Address>) -> Step<Vec<u8>> {
        let address = address.into();
        let value = self.read(address)?;
        self.remember(address, value)
    }

    fn remember(&mut self, address: Address, value: Vec<u8>) -> Step<Vec<u8>> {
        if !self.survey.changeable.contains(&address) {
            return skip(format_args!("{address} cannot be changed"));
        }
        if value.len()
            != self
                .entry(address)?
                .data_type()
                .size()
                .unwrap_or(value.len())
        {
            return skip(format_args!("{address} does not have the size of its type"));
        }
        self.touched.insert(address);
        self.journal.entry(address).or_insert_with(|| value.clone());
        Ok(value)
    }

    pub fn write(&mut self, address: impl Into<Address>, value: u64) -> Step<Reply> {
        let address = address.into();
        let len = match self.journal.get(&address) {
            Some(old) => old.len(),
            None => self.touch(address)?.len(),
        };
        self.wire.download(address, &bytes(value, len))
    }

    /// Sets up what a case needs. A node is free to refuse.
    pub fn set(&mut self, address: impl Into<Address>, value: u64) -> Step {
        let address = address.into();
        if value == 0 && !self.survey.found.contains_key(&address) {
            return Ok(());
        }
        let old = self.read(address)?;
        if number(&old) == value {
            return Ok(());
        }
        self.remember(address, old)?;
        (self.write(address, value)?)
            .or_else(|code| skip(format_args!("{address} takes no {value:X}h: {code}")))
    }

    /// A setting to see a write take effect on, and a value that it does not have.
    pub fn probe(&mut self) -> Step<(Address, Vec<u8>)> {
        let entry = self.survey.dials.first().copied().or(self.survey.knob);
        let entry = needs(entry, NO_SETTING)?;
        Ok((entry.address(), self.other_value(entry)?))
    }

    /// A value that is neither the present one nor the default: a calm time, or the next number.
    pub fn other_value(&mut self, entry: &Parameter) -> Step<Vec<u8>> {
        let (old, node) = (self.touch(entry.address())?, Some(self.survey.node));
        let limit = |datum: Option<&Datum>| integer(datum?.resolve(node));
        let (lowest, highest) = range_of(entry);
        let range = limit(entry.min()).unwrap_or(lowest)..=limit(entry.max()).unwrap_or(highest);
        let now = match entry.data_type().kind() {
            Kind::Signed => sign_extend(number(&old), 8 * old.len() as u8).into(),
            _ => i128::from(number(&old)),
        };
        let candidates = match entry.address().index() {
            0x1800 if old.len() == 1 => [1, 2, 3],
            ..0x2000 => [500, 600, 700],
            _ => [now + 1, now - 1, now + 2],
        };
        let is_other =
            |it: &i128| range.contains(it) && *it != now && Some(*it) != limit(entry.default());
        let other = needs(
            candidates.into_iter().find(is_other),
            "the limits leave no value to try",
        )?;
        Ok(bytes(other as u64, old.len()))
    }
}

pub(super) fn integer(value: Value<'_>) -> Option<i128> {
    match value {
        Value::Unsigned(number) => Some(number.into()),
        Value::Signed(number) => Some(number.into()),
        _ => None,
    }
}

/// The least and the greatest number of an integer's type.
pub(super) fn range_of(entry: &Parameter) -> (i128, i128) {
    let span = 1i128 << entry.data_type().bits().unwrap_or(0);
    match entry.data_type().kind() {
        Kind::Signed => (-span / 2, span / 2 - 1),
        _ => (0, span - 1),
    }
}
