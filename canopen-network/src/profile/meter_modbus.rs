//! The PM-3133 over Modbus.

use std::time::Duration;

use canopen_device_pm3133::modbus::{Client, ClientError};
use canopen_proto::{Address, NodeId};

use super::{Connection, Profile, Readings, meter::table};
use crate::Error;

pub(super) fn open(address: &str, timeout: Duration) -> Result<Box<dyn Connection>, Error> {
    let endpoint = address
        .parse()
        .map_err(|error: ClientError| Error::Input(error.to_string()))?;
    Ok(Box::new(Client::open(endpoint, timeout).map_err(failure)?))
}

fn failure(error: ClientError) -> Error {
    Error::Profile(error.into())
}

impl Connection for Client {
    fn read_object(&mut self, node: NodeId, address: Address) -> Result<Vec<u8>, Error> {
        Client::read_object(self, node.get(), address).map_err(failure)
    }

    fn write_object(&mut self, node: NodeId, address: Address, bytes: &[u8]) -> Result<(), Error> {
        Client::write_object(self, node.get(), address, bytes).map_err(failure)
    }

    fn readings(&mut self, node: NodeId, _: &dyn Profile) -> Result<Option<Readings>, Error> {
        Ok(Some(table(&self.read_all(node.get()).map_err(failure)?)))
    }

    fn verify(&mut self, node: NodeId, _: Option<&dyn Profile>) -> Result<(), Error> {
        self.identify(node.get()).map(drop).map_err(failure)
    }

    fn reaches(&self, address: Address) -> bool {
        Client::has_object(address)
    }
}
