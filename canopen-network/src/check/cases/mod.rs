//! The cases, a file for each group.

mod block;
mod dictionary;
mod emcy;
mod error_control;
mod identifiers;
mod lss;
mod mapping;
mod nmt;
mod pdo;
mod rpdo;
mod sdo;
mod storage;
mod sync;
mod throughout;
mod tpdo;

use super::{step::Step, tester::Tester};

/// Storage is late, so that saved settings are at stake for the shortest time.
const GROUPS: [&[Case]; 15] = [
    sdo::CASES,
    block::CASES,
    dictionary::CASES,
    pdo::CASES,
    tpdo::CASES,
    rpdo::CASES,
    mapping::CASES,
    emcy::CASES,
    sync::CASES,
    error_control::CASES,
    identifiers::CASES,
    nmt::CASES,
    lss::CASES,
    storage::CASES,
    throughout::CASES,
];

/// One rule, and a way to try it.
#[derive(Debug)]
pub struct Case {
    name: &'static str,
    rule: &'static str,
    writes: bool,
    pub(super) body: fn(&mut Tester<'_>) -> Step,
}

const fn reading(
    name: &'static str,
    rule: &'static str,
    body: fn(&mut Tester<'_>) -> Step,
) -> Case {
    Case {
        name,
        rule,
        writes: false,
        body,
    }
}

const fn writing(
    name: &'static str,
    rule: &'static str,
    body: fn(&mut Tester<'_>) -> Step,
) -> Case {
    Case {
        name,
        rule,
        writes: true,
        body,
    }
}

impl Case {
    /// Every case, by group. Later releases may add some.
    pub fn all() -> impl Iterator<Item = &'static Self> {
        GROUPS.into_iter().flatten()
    }

    /// Its group, a dot and a word or two, such as `sdo.read-only`.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// The rule, in one sentence.
    pub fn rule(&self) -> &'static str {
        self.rule
    }

    /// Whether it does more than read objects.
    pub fn writes(&self) -> bool {
        self.writes
    }

    pub(super) fn group(&self) -> &'static str {
        self.name.split_once('.').map_or(self.name, |it| it.0)
    }

    pub(super) fn is_named(&self, name: &str) -> bool {
        [self.name, self.group()]
            .iter()
            .any(|it| it.eq_ignore_ascii_case(name.trim()))
    }
}
