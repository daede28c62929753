//! Objects and their types, as the command line names them.

use std::path::PathBuf;

use canopen_eds::{Eds, find_by_name};
use canopen_network::{device::Device, profile::Form};
use canopen_od::{Dictionary, Entry};
use canopen_proto::{
    Address, NodeId,
    value::DataType::{self, *},
};
use canopen_stack::client::Error;

use crate::{
    Failure, Link,
    device::{load_eds, network_description},
    profile::{PROFILES, Profile},
};

/// The one standard object whose type a profile changes: an encoder's may have 32 bits.
const ERROR_COUNT: Address = Address::new(0x1003, 0);

const TYPES: [(&str, DataType); 21] = [
    ("bool", Boolean),
    ("u8", Unsigned8),
    ("u16", Unsigned16),
    ("u24", Unsigned24),
    ("u32", Unsigned32),
    ("u40", Unsigned40),
    ("u48", Unsigned48),
    ("u56", Unsigned56),
    ("u64", Unsigned64),
    ("i8", Integer8),
    ("i16", Integer16),
    ("i24", Integer24),
    ("i32", Integer32),
    ("i40", Integer40),
    ("i48", Integer48),
    ("i56", Integer56),
    ("i64", Integer64),
    ("f32", Real32),
    ("f64", Real64),
    ("str", VisibleString),
    ("hex", OctetString),
];

/// The options that say what a node is.
#[derive(Debug, clap::Args)]
pub struct Description {
    /// The node's EDS or DCF
    #[arg(long, value_name = "FILE")]
    eds: Option<PathBuf>,
    /// The node's profile [default: the one that is recognised]
    #[arg(long, ignore_case = true, conflicts_with = "eds")]
    profile: Option<Profile>,
}

impl Description {
    pub fn given(&self, node: NodeId) -> Result<Option<Eds>, Failure> {
        match &self.eds {
            Some(path) => load_eds(path).map(Some),
            None if self.profile.is_none() => network_description(node),
            None => Ok(self.profile.map(Profile::eds)),
        }
    }
}

/// The arguments that `read` and `write` share.
#[derive(Debug, clap::Args)]
pub struct ObjectArguments {
    /// The node-ID, 1 to 127
    pub node: NodeId,
    /// An address in hex, such as 1018:01, or with a profile or --eds a name
    object: String,
    /// bool, u8 to u64, i8 to i64, f32, f64, str or hex [default: the object's own]
    #[arg(long = "type", value_name = "T", value_parser = parse_type)]
    data_type: Option<DataType>,
    /// Use block transfer if the node has it
    #[arg(long)]
    pub block: bool,
    #[command(flatten)]
    description: Description,
}

pub struct Object {
    pub node: NodeId,
    pub address: Address,
    data_type: Option<DataType>,
    is_described: bool,
}

impl ObjectArguments {
    /// The node as the options describe it, or else as it is recognised.
    pub fn device(&self, link: &mut Link) -> Result<Device<'static>, Failure> {
        let (node, eds) = (self.node, self.description.given(self.node)?);
        let profile = match (self.description.profile, &eds) {
            (Some(stated), _) => PROFILES.named(stated.name()),
            (None, Some(eds)) => PROFILES.recognise_file(eds, node).ok().flatten(),
            (None, None) => PROFILES.recognise(link.client()?, node)?,
        };
        Ok(Device::new(node, eds.as_ref(), profile))
    }

    /// A name of one bit would be taken for its whole object, and an action's would skip its question.
    fn by_short_name(&self, link: &mut Link) -> Result<Address, Failure> {
        let term = self.device(link)?.find(&self.object)?;
        match term.form {
            Form::Bit(..) | Form::Action(_) => Err(Failure::usage(format_args!(
                "node {}: {} is for `canopen get` and `canopen set`; its object is {}",
                self.node, term.name, term.address
            ))),
            _ => Ok(term.address),
        }
    }

    /// Uses the bus only for a name that no option explains.
    pub fn resolve(&self, link: &mut Link) -> Result<Object, Failure> {
        let (node, text): (NodeId, &str) = (self.node, &self.object);
        let given: Option<Box<dyn Dictionary>> = (self.description.given(node)?)
            .map(|eds| Box::new(eds.to_dictionary(Some(node))) as Box<dyn Dictionary>);
        let is_described: bool = given.is_some();
        let (address, described): (Address, Option<Entry>) = match (text.parse::<Address>(), given)
        {
            // A name such as "Feed" is hex too.
            (Ok(_), Some(given))
                if !text.contains(char::is_numeric)
                    && let Ok(entry) = find_by_name(&*given, text) =>
            {
                (entry.address(), Some(entry))
            }
            (Ok(address), given) => (address, given.and_then(|given| given.find(address).ok())),
            (Err(error), None) if !text.starts_with(char::is_alphabetic) => {
                return Err(Failure::usage(format_args!("{text:?}: {error}")));
            }
            (Err(_), given) => {
                let dictionary: Box<dyn Dictionary> = match given {
                    Some(given) => given,
                    None => Profile::recognise(link.client()?, node)?
                        .ok_or_else(|| {
                            Failure::usage(format_args!(
                                "node {node} has no known profile, so {text:?} names nothing: \
                                 give an address such as 1018:01, or --eds FILE"
                            ))
                        })?
                        .dictionary(),
                };
                let address: Address = match find_by_name(&*dictionary, text) {
                    Ok(entry) => entry.address(),
                    Err(_) => self.by_short_name(link)?,
                };
                (address, dictionary.find(address).ok())
            }
        };
        Ok(Object {
            node,
            address,
            data_type: (self.data_type).or(described.map(Entry::data_type)),
            is_described,
        })
    }
}

impl Object {
    /// The type, if need be from the profile that the node is recognised to have.
    pub fn data_type(&self, link: &mut Link) -> Result<Option<DataType>, Failure> {
        let standard: Option<DataType> = standard_type(self.address);
        let is_settled: bool = standard.is_some() && self.address != ERROR_COUNT;
        if self.data_type.is_some() || self.is_described || is_settled {
            return Ok(self.data_type.or(standard));
        }
        let profile: Option<Profile> = match Profile::recognise(link.client()?, self.node) {
            // The user asked for this object, not for the one that recognition tried.
            Err(canopen_network::Error::Request(Error::Sdo(error))) => {
                return Err(Failure::Failed(self.about(error.fault)));
            }
            profile => profile?,
        };
        let entry = profile.and_then(|profile| profile.dictionary().find(self.address).ok());
        Ok(entry.map(Entry::data_type).or(standard))
    }

    /// A message that names the node and the object.
    pub fn about(&self, cause: impl std::fmt::Display) -> String {
        format!("node {}, {}: {cause}", self.node, self.address)
    }
}

fn parse_type(text: &str) -> Result<DataType, String> {
    let found = TYPES
        .iter()
        .find(|(name, _)| name.eq_ignore_ascii_case(text));
    (found.map(|&(_, data_type)| data_type))
        .ok_or_else(|| format!("expected one of {}", TYPES.map(|(name, _)| name).join(" ")))
}

fn standard_type(address: Address) -> Option<DataType> {
    canopen_od::standard::describe(address).map(|(data_type, _)| data_type)
}

#[cfg(test)]
mod tests {
    use clap::ValueEnum;

    use super::*;

    #[test]
    fn standard_objects_need_no_recognition() {
        for profile in Profile::value_variants() {
            for entry in profile.dictionary().entries() {
                let address = entry.address();
                // From 1F00h on, objects are those of CiA 302.
                if address.index() < 0x1F00 && address != ERROR_COUNT {
                    assert_eq!(
                        standard_type(address),
                        Some(entry.data_type()),
                        "{profile} {address}"
                    );
                }
            }
        }
    }
}
