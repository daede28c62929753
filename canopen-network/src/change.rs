//! A file's value beside the one that a node holds.

use std::fmt;

use canopen_eds::{Datum, Parameter};
use canopen_io::bus::BusError;
use canopen_proto::{Address, NodeId, value::DataType};
use canopen_stack::{
    client::{self, Client, Setting},
    manager::{NodeSet, SdoFault},
};

use crate::{BlockingLink, Error, backup::MAX_VALUE};

/// A value that a file gives an object. Displays as `2001h:00 Setpoint: 200 -> 250`.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Change {
    /// The object.
    pub address: Address,
    /// The node's bytes, unless it does not tell them.
    pub old: Option<Vec<u8>>,
    /// The file's bytes.
    pub new: Vec<u8>,
    name: String,
    data_type: DataType,
    is_readable: bool,
    /// One of several writes to its object, each of which is sent whatever the node holds.
    pub(crate) is_in_sequence: bool,
}

impl Change {
    pub(crate) fn new(entry: &Parameter, new: Vec<u8>) -> Self {
        Self {
            address: entry.address(),
            old: None,
            is_in_sequence: false,
            new,
            name: entry.name().into(),
            data_type: entry.data_type(),
            is_readable: entry.access().is_readable() && !entry.refuses_scan(),
        }
    }

    /// For a file that names no object.
    pub(crate) fn with_standard_name(mut self) -> Self {
        let standard = canopen_od::standard::describe(self.address);
        self.name = standard.map_or("", |(_, it)| it.name).into();
        self
    }

    /// The same, with what the node holds now as the old value.
    pub(crate) fn compared(
        &self,
        client: &mut Client<BlockingLink>,
        node: NodeId,
    ) -> Result<Self, Error> {
        let old = match self.is_readable {
            true => read_if_told(client, node, self.address)?,
            false => None,
        };
        Ok(Self {
            old,
            ..self.clone()
        })
    }

    /// Whether the node is known to hold the file's value, but for padding.
    pub(crate) fn is_met(&self) -> bool {
        self.old.as_ref().is_some_and(|old| match self.data_type {
            DataType::VisibleString | DataType::UnicodeString => {
                unpadded(old) == unpadded(&self.new)
            }
            // Only an expedited reply, of four bytes, is padded with anything but zeros.
            sized if sized.size().is_some() => {
                old.starts_with(&self.new)
                    && (old.len() == 4 || unpadded(old).len() <= self.new.len())
            }
            _ => *old == self.new,
        })
    }

    pub(crate) fn is_due(&self) -> bool {
        self.is_in_sequence || !self.is_met()
    }

    pub(crate) fn setting(&self) -> Setting<'_> {
        Setting::new(self.address, &self.new)
    }

    fn spell(&self, bytes: &[u8]) -> String {
        match Datum::from_bytes(self.data_type, bytes) {
            _ if bytes.len() > 64 => format!("{} bytes", bytes.len()),
            Ok(datum) => datum.to_string(),
            Err(_) => format!("{bytes:02X?}"),
        }
    }
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let old = self.old.as_ref().map_or("?".into(), |old| self.spell(old));
        write!(
            f,
            "{}{}{}: {old} -> {}",
            self.address,
            if self.name.is_empty() { "" } else { " " },
            self.name,
            self.spell(&self.new)
        )
    }
}

fn unpadded(text: &[u8]) -> &[u8] {
    &text[..text
        .iter()
        .rposition(|&byte| byte != 0)
        .map_or(0, |last| last + 1)]
}

/// An object's bytes, or `None` if the node refuses or garbles them.
fn read_if_told(
    client: &mut Client<BlockingLink>,
    node: NodeId,
    address: Address,
) -> Result<Option<Vec<u8>>, Error> {
    let options = client.options().with_size_limit(MAX_VALUE as u32);
    if_told(client.read_vec(node, address, options))
}

/// The same for an integer that the node may not have. Some nodes then do not answer at all.
pub(crate) fn number_if_told(
    client: &mut Client<BlockingLink>,
    node: NodeId,
    address: Address,
) -> Result<Option<u64>, Error> {
    let mut result = client.read_integer(node, address);
    let is_silent =
        |result: &Result<_, client::Error<_>>| result.as_ref().is_err_and(|it| it.is_timeout());
    // One lost reply must not pass for an object that is absent.
    if is_silent(&result) {
        result = client.read_integer(node, address);
    }
    if is_silent(&result) && !client.scan(NodeSet::from_iter([node]))?.is_empty() {
        return Ok(None);
    }
    if_told(result.map(|it| it.unsigned()))
}

fn if_told<T>(result: Result<T, client::Error<BusError>>) -> Result<Option<T>, Error> {
    match result {
        Err(client::Error::Value { .. }) => Ok(None),
        Err(client::Error::Sdo(error))
            if !matches!(
                error.fault,
                SdoFault::Timeout | SdoFault::Congested | SdoFault::Rebooted
            ) =>
        {
            Ok(None)
        }
        result => Ok(Some(result?)),
    }
}
