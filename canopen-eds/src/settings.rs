//! A DCF as the list of values that a manager reads from a device or writes to it.

use canopen_proto::{Address, NodeId};

use crate::{Commissioning, Eds, Error, Parameter};

impl Eds {
    /// Makes the file a DCF of `node` that has no values, and returns the entries to read and give
    /// to [`set_bytes`](Self::set_bytes): each [setting](Parameter::is_setting) whose `ObjFlags`
    /// allow both reading it and writing it back.
    pub fn begin_backup(&mut self, node: NodeId) -> Result<Vec<Address>, Error> {
        let mut place: Commissioning = self.commissioning.clone().unwrap_or_default();
        if place.node.replace(node) != Some(node) {
            (place.node_name, place.serial_number) = (None, None);
        }
        self.set_commissioning(&place)?;
        for address in self.addresses(|entry| entry.value().is_some()) {
            self.clear_value(address)?;
        }
        Ok(self.addresses(|entry| {
            entry.is_setting() && !entry.refuses_scan() && !entry.refuses_download()
        }))
    }

    /// The `ParameterValue`s that configure `node`, as they travel on the bus, by address. Left out
    /// are entries that are not writable, that [refuse a download](Parameter::refuses_download),
    /// and the commands that [`Parameter::is_setting`] lists.
    pub fn values_to_write(&self, node: NodeId) -> Vec<(Address, Vec<u8>)> {
        (self.parameters.iter())
            .filter(|entry| entry.is_written())
            .filter_map(|entry| Some((entry.address, entry.value()?.to_bytes(Some(node)))))
            .collect()
    }

    fn addresses(&self, is_wanted: impl Fn(&Parameter) -> bool) -> Vec<Address> {
        let wanted = self.parameters.iter().filter(|entry| is_wanted(entry));
        wanted.map(Parameter::address).collect()
    }
}
