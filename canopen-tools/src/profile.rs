//! The profiles, as the command line names them.

use std::{fmt, ops::Deref, sync::LazyLock};

use canopen_eds::Eds;
use canopen_network::profile::{self, Profiles};
use canopen_od::Dictionary;
use canopen_proto::NodeId;
use clap::builder::PossibleValue;

use crate::link::Client;

pub static PROFILES: LazyLock<Profiles> = LazyLock::new(Profiles::builtin);

/// A profile that has a description. Those for any maker's device are only recognised.
#[derive(Debug, Clone, Copy)]
pub struct Profile(&'static dyn profile::Profile);

static DESCRIBED: LazyLock<Vec<Profile>> = LazyLock::new(|| {
    PROFILES
        .iter()
        .filter(|it| it.dictionary().is_some())
        .map(Profile)
        .collect()
});

impl Profile {
    pub fn names() -> String {
        DESCRIBED
            .iter()
            .map(|profile| profile.name())
            .collect::<Vec<_>>()
            .join(", ")
    }

    /// The profile of this name, in any letter case.
    pub fn named(name: &str) -> Option<Self> {
        clap::ValueEnum::from_str(name, true).ok()
    }

    pub fn recognise(
        client: &mut Client,
        node: NodeId,
    ) -> Result<Option<Self>, canopen_network::Error> {
        Ok(PROFILES
            .recognise(client, node)?
            .and_then(|it| Self::named(it.name())))
    }

    pub fn eds(self) -> Eds {
        self.0
            .eds()
            .expect("only profiles with a description are named")
    }

    pub fn dictionary(self) -> Box<dyn Dictionary> {
        self.0
            .dictionary()
            .expect("only profiles with a description are named")
    }
}

impl Deref for Profile {
    type Target = dyn profile::Profile;

    fn deref(&self) -> &Self::Target {
        self.0
    }
}

impl clap::ValueEnum for Profile {
    fn value_variants<'a>() -> &'a [Self] {
        &DESCRIBED
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(PossibleValue::new(self.0.name()).help(self.0.summary()))
    }
}

impl fmt::Display for Profile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
