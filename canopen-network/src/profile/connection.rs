//! A way to a device's objects, by CANopen or by another protocol.

use canopen_proto::{Address, NodeId};
use canopen_stack::client::Client;

use super::{Profile, Readings};
use crate::{BlockingLink, Error, backup::MAX_VALUE, duplicates::require_one_device};

/// A way to devices: a blocking client, or what [`Profile::modbus`] opens. Objects go by their
/// CANopen addresses and bytes on either.
pub trait Connection {
    /// An object's bytes.
    fn read_object(&mut self, node: NodeId, address: Address) -> Result<Vec<u8>, Error>;

    /// Writes an object's bytes.
    fn write_object(&mut self, node: NodeId, address: Address, bytes: &[u8]) -> Result<(), Error>;

    /// What a device of this profile measures, if that is known.
    fn readings(
        &mut self,
        _node: NodeId,
        _profile: &dyn Profile,
    ) -> Result<Option<Readings>, Error> {
        Ok(None)
    }

    /// Fails unless exactly one device answers, and it has the profile if one is given.
    fn verify(&mut self, node: NodeId, profile: Option<&dyn Profile>) -> Result<(), Error>;

    /// Whether the protocol can reach the object at all.
    fn reaches(&self, _address: Address) -> bool {
        true
    }
}

impl Connection for Client<BlockingLink> {
    fn read_object(&mut self, node: NodeId, address: Address) -> Result<Vec<u8>, Error> {
        let options = self.options().with_size_limit(MAX_VALUE as u32);
        Ok(self.read_vec(node, address, options)?)
    }

    fn write_object(&mut self, node: NodeId, address: Address, bytes: &[u8]) -> Result<(), Error> {
        Ok(self.write_bytes(node, address, bytes)?)
    }

    fn readings(&mut self, node: NodeId, profile: &dyn Profile) -> Result<Option<Readings>, Error> {
        profile.readings(self, node)
    }

    fn verify(&mut self, node: NodeId, profile: Option<&dyn Profile>) -> Result<(), Error> {
        require_one_device(self, node)?;
        match profile {
            Some(profile) if !profile.recognise(self, node)? => Err(Error::invalid(
                node,
                format_args!("it is no {}, so nothing was written", profile.name()),
            )),
            _ => Ok(()),
        }
    }
}
