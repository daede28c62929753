//! How an object is named, and what a node's EDS says of it.

use canopen_eds::{Eds, NameIndex};
use canopen_od::{Dictionary, Key, ObjectValue, RuntimeDictionary, standard};
use canopen_proto::{
    Address, NodeId,
    pdo::{Direction, PdoNumber},
    value::DataType,
};

use crate::{Data, Error};

/// An object, by its name, its address or a key.
///
/// A name is found as by [`find_by_name`](canopen_eds::find_by_name). Text that names nothing may be
/// an address in hex, such as `"6041:00"`.
#[derive(Debug, Clone)]
pub struct ObjectRef(Reference);

#[derive(Debug, Clone)]
enum Reference {
    Name(String),
    Address(Address, Option<DataType>),
}

impl From<&str> for ObjectRef {
    fn from(name: &str) -> Self {
        Self(Reference::Name(name.into()))
    }
}

impl From<&String> for ObjectRef {
    fn from(name: &String) -> Self {
        name.as_str().into()
    }
}

impl From<Address> for ObjectRef {
    fn from(address: Address) -> Self {
        Self(Reference::Address(address, None))
    }
}

impl<T: ObjectValue, A> From<Key<T, A>> for ObjectRef {
    fn from(key: Key<T, A>) -> Self {
        Self(Reference::Address(key.address(), Some(T::DATA_TYPE)))
    }
}

/// An [`ObjectRef`] whose value can be a `T`: a key of that type, or any name or address. It is sealed.
pub trait Object<T>: Into<ObjectRef> + sealed::Sealed {}

mod sealed {
    pub trait Sealed {}

    impl Sealed for &str {}
    impl Sealed for &String {}
    impl Sealed for super::Address {}
    impl Sealed for super::ObjectRef {}
    impl<T, A> Sealed for super::Key<T, A> {}
}

impl<T: Data> Object<T> for &str {}
impl<T: Data> Object<T> for &String {}
impl<T: Data> Object<T> for Address {}
impl<T: Data> Object<T> for ObjectRef {}
impl<T: ObjectValue, A> Object<T> for Key<T, A> {}

/// A node's objects as they are at power-on.
#[derive(Debug)]
pub(crate) struct Description {
    pub node: NodeId,
    pub dictionary: RuntimeDictionary,
    names: NameIndex,
}

impl Description {
    pub fn new(node: NodeId, eds: Option<&Eds>) -> Self {
        let dictionary =
            eds.map_or_else(RuntimeDictionary::new, |eds| eds.to_dictionary(Some(node)));
        Self {
            node,
            names: NameIndex::new(&dictionary),
            dictionary,
        }
    }

    /// The object's address, and its type if anything tells it.
    pub fn find(
        &self,
        ObjectRef(reference): &ObjectRef,
    ) -> Result<(Address, Option<DataType>), Error> {
        let node = self.node;
        let (address, given) = match reference {
            Reference::Address(address, given) => (*address, *given),
            Reference::Name(name) => match (self.names.find(name), name.parse()) {
                (Ok(entry), _) => (entry.address(), None),
                // A misspelt name such as "Feed" is hex too.
                (Err(_), Ok(address)) if name.contains(char::is_numeric) => (address, None),
                (Err(canopen_eds::Error::UnknownName(name)), _) => {
                    let near = self
                        .names
                        .near(&name)
                        .into_iter()
                        .map(String::from)
                        .collect();
                    return Err(Error::UnknownName { node, name, near });
                }
                (Err(cause), _) => return Err(Error::Description { node, cause }),
            },
        };
        let described = || Some(self.dictionary.find(address).ok()?.data_type());
        let standard = || standard::describe(address).map(|(data_type, _)| data_type);
        Ok((address, given.or_else(described).or_else(standard)))
    }

    /// The object's address, and the type in which a `T` travels to and from it.
    pub fn find_as<T: Data>(&self, object: impl Object<T>) -> Result<(Address, DataType), Error> {
        let (address, data_type) = self.find(&object.into())?;
        Ok((
            address,
            data_type.or(T::OWN_TYPE).unwrap_or(DataType::Domain),
        ))
    }

    /// The bytes of a value for an object, with its address and type.
    pub fn encode<T: Data>(
        &self,
        object: impl Object<T>,
        value: &T,
    ) -> Result<(Address, DataType, Vec<u8>), Error> {
        let (address, data_type) = self.find_as(object)?;
        let bytes = value.to_bytes(data_type);
        Ok((
            address,
            data_type,
            bytes.map_err(|error| Error::value(self.node, address, error))?,
        ))
    }

    /// The PDOs that the EDS has, or without one the predefined ones.
    pub fn pdos(&self) -> Vec<(Direction, PdoNumber)> {
        let indices: Vec<_> = match self.dictionary.entries() {
            [] => (0x1400..0x1404).chain(0x1800..0x1804).collect(),
            entries => entries
                .iter()
                .map(|entry| entry.address().index())
                .collect(),
        };
        indices
            .into_iter()
            .filter_map(PdoNumber::from_index)
            .collect()
    }
}
