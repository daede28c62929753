//! One node as a person at a bench sees it: settings in real terms, its objects, errors and PDOs.
//!
//! ```
//! use canopen_network::{NodeId, device::Device, io::bus::Bus, stack::client::Client};
//! use canopen_network::profile::{Profiles, Simulation};
//!
//! let (profiles, node) = (Profiles::builtin(), NodeId::of::<1>());
//! let meter = profiles.named("pm3133").unwrap().simulate(Simulation::new(node))?;
//! let client = &mut Client::new(Bus::simulate([meter])?.into());
//! # client.set_timeout(std::time::Duration::from_secs(20));
//!
//! let device = Device::new(node, None, profiles.recognise(client, node)?);
//! let ratio = device.set(client, &device.find("PT ratio")?, "6")?;
//! assert_eq!(ratio.unwrap().to_string(), "6");
//! # Ok::<(), canopen_network::Error>(())
//! ```
//!
//! The calls block, so a task makes them through `spawn_blocking`.

mod inspect;
mod listener;
mod pdo;
mod settings;
mod states;

use canopen_eds::{Eds, NameIndex};
use canopen_od::{Access, Dictionary, Entry, RuntimeDictionary, standard};
use canopen_proto::{
    Address, NodeId,
    pdo::Direction,
    value::{DataType, Kind},
};

use crate::{
    BlockingLink, Error,
    profile::{Form, Profile, Role, Term, fold},
};
pub use inspect::PastError;
pub use listener::{PdoEvent, PdoListener};
pub use pdo::{Delivery, PdoChange, Trigger};
pub use states::{Asking, Survey, survey};

type Client = canopen_stack::client::Client<BlockingLink>;

/// A node with what is known of it: a description, a profile, both or neither.
#[derive(Debug)]
pub struct Device<'p> {
    node: NodeId,
    profile: Option<&'p dyn Profile>,
    dictionary: RuntimeDictionary,
    names: NameIndex,
    terms: Vec<Term>,
}

/// What any CiA 301 device may have.
fn standard_terms() -> [Term; 5] {
    [
        Term::new("heartbeat", (0x1017, 0), Form::Unsigned).with_unit("ms"),
        Term::new("guard-time", (0x100C, 0), Form::Unsigned).with_unit("ms"),
        Term::new("life-time-factor", (0x100D, 0), Form::Unsigned),
        Term::new("clear-errors", (0x1003, 0), Form::Action(&[]))
            .with_note("empties the error history"),
        Term::new("restore-defaults", (0x1011, 1), Form::Action(b"load"))
            .with_note("discards the saved settings, from the next reset on"),
    ]
}

impl<'p> Device<'p> {
    /// Without an `eds`, the description is the profile's.
    pub fn new(node: NodeId, eds: Option<&Eds>, profile: Option<&'p dyn Profile>) -> Self {
        let own = || Some(RuntimeDictionary::copy_of(&*profile?.dictionary()?));
        let dictionary =
            (eds.map(|eds| eds.to_dictionary(Some(node))).or_else(own)).unwrap_or_default();
        let has = |term: &Term| {
            let entry = dictionary.find(term.address);
            dictionary.entries().is_empty() || entry.is_ok_and(|it| it.access().is_writable())
        };
        let mut terms = profile.map(Profile::terms).unwrap_or_default();
        terms.extend(standard_terms().into_iter().filter(has));
        Self {
            node,
            profile,
            names: NameIndex::new(&dictionary),
            dictionary,
            terms,
        }
    }

    /// The node-ID.
    pub const fn node(&self) -> NodeId {
        self.node
    }

    /// The profile.
    pub const fn profile(&self) -> Option<&'p dyn Profile> {
        self.profile
    }

    /// The described objects, which may be none.
    pub const fn dictionary(&self) -> &RuntimeDictionary {
        &self.dictionary
    }

    /// What a user means by a short name, a name of the description, or an address in hex.
    pub fn find(&self, name: &str) -> Result<Term, Error> {
        let (node, folded) = (self.node, fold(name));
        if let Some(term) = self.terms.iter().find(|term| fold(&term.name) == folded) {
            return Ok(term.clone());
        }
        match (self.names.find(name), name.parse()) {
            (Ok(entry), _) => Ok(self.term(entry.address())),
            // A misspelt name such as "Feed" is hex too.
            (Err(_), Ok(address)) if name.contains(char::is_numeric) => Ok(self.term(address)),
            (Err(canopen_eds::Error::UnknownName(name)), _) => Err(Error::UnknownName {
                node,
                near: self.near(&name),
                name,
            }),
            (Err(cause), _) => Err(Error::Description { node, cause }),
        }
    }

    /// Up to three names that `name` may be a misspelling of, short ones first.
    pub(crate) fn near(&self, name: &str) -> Vec<String> {
        let mut short = RuntimeDictionary::new();
        for (index, term) in (1..).zip(&self.terms) {
            let entry = Entry::new(
                Address::new(index, 0),
                DataType::Unsigned8,
                Access::ReadOnly,
            );
            // Cannot fail: each has an address of its own.
            let _ = short.insert(entry, canopen_od::Description::new(&term.name));
        }
        let short = NameIndex::new(&short);
        let near = Some(short.near(name)).filter(|near| !near.is_empty());
        (near.unwrap_or_else(|| self.names.near(name)).into_iter())
            .map(String::from)
            .collect()
    }

    /// The whole object at `address`, in the profile's terms if it has any.
    pub fn term(&self, address: Address) -> Term {
        let is_it = |term: &&Term| term.address == address && !matches!(term.form, Form::Bit(..));
        (self.terms.iter().find(is_it).cloned()).unwrap_or_else(|| self.raw_term(address))
    }

    /// The object as the description has it, or else CiA 301. One of unknown type reads as bytes.
    pub fn raw_term(&self, address: Address) -> Term {
        let (entry, standard) = (self.dictionary.find(address), standard::describe(address));
        let own = (entry.ok()).map(|entry| (entry.data_type(), self.dictionary.describe(entry)));
        let Some((data_type, description)) = own.or(standard) else {
            return Term::new(&address.to_string(), address, Form::Plain(DataType::Domain));
        };
        let unit = description.unit.or(standard.and_then(|it| it.1.unit));
        let mut term = Term::new(description.name, address, Form::Plain(data_type));
        // A member's name such as "COB-ID" says little, and may be many objects'.
        if own.is_some() && self.names.find(description.name).ok() != entry.ok() {
            term.name = match description.object_name {
                object if object == description.name && address.sub() == 0 => object.into(),
                object if object == description.name => format!("{object}.{:X}", address.sub()),
                object => format!("{object}.{}", description.name),
            };
        }
        term.unit = unit.map(Into::into);
        term.is_writable = entry.map_or(true, |entry| entry.access().is_writable());
        term
    }

    /// The profile's settings, or without any the description's application objects that can be
    /// read and written. Supervision follows either.
    pub fn settings(&self) -> Vec<Term> {
        let mut settings = Vec::new();
        if self.profile.is_none_or(|it| it.terms().is_empty()) {
            settings = self.application(|entry| {
                entry.access().is_writable() && entry.data_type() != DataType::Domain
            });
        }
        settings.extend(self.terms.iter().filter(|it| !it.is_action()).cloned());
        settings
    }

    /// What clears or resets something.
    pub fn actions(&self) -> impl Iterator<Item = &Term> {
        self.terms.iter().filter(|term| term.is_action())
    }

    /// The application's numbers that are worth watching: those that a TPDO can carry, or if there
    /// are none the read-only ones, or else all.
    pub fn signals(&self) -> Vec<Term> {
        let choices: [fn(Entry) -> bool; 3] = [
            |entry| entry.is_mappable(Direction::Transmit),
            |entry| entry.access() == Access::ReadOnly,
            |_| true,
        ];
        let is_number =
            |entry: Entry| !matches!(entry.data_type().kind(), Kind::Text | Kind::Bytes);
        (choices.into_iter())
            .map(|choice| self.application(|entry| is_number(entry) && choice(entry)))
            .find(|signals| !signals.is_empty())
            .unwrap_or_default()
    }

    /// Readable entries from 2000h on, but for commands and the lengths of arrays and records.
    fn application(&self, is_wanted: impl Fn(Entry) -> bool) -> Vec<Term> {
        let is_value = |entry: Entry| {
            let address = entry.address();
            let kind = self.dictionary.describe(entry).kind;
            address.index() >= 0x2000
                && (address.sub() > 0 || kind == canopen_od::ObjectKind::Variable)
                && entry.access().is_readable()
                && !self.is_command(address)
        };
        (self.dictionary.entries().iter())
            .filter(|&&entry| is_value(entry) && is_wanted(entry))
            .map(|entry| self.raw_term(entry.address()))
            .collect()
    }

    /// Files mark read-only values, such as a position, with the flag of a command too.
    fn is_command(&self, address: Address) -> bool {
        let entry = (self.dictionary.find(address).ok()).filter(|it| it.access().is_writable());
        matches!(address.index(), 0x1010 | 0x1011)
            || entry.is_some_and(|entry| self.dictionary.describe(entry).is_command)
            || (self.profile).is_some_and(|it| it.role(address) == Role::Command)
    }

    /// An error for what the user asked of `term`.
    fn mistake(&self, term: &Term, cause: impl std::fmt::Display) -> Error {
        Error::Input(format!("node {}, {}: {cause}", self.node, term.name))
    }
}
