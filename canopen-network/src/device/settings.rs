//! Reading, setting and saving in real terms.

use std::time::Duration;

use canopen_od::{
    Dictionary,
    standard::{DEVICE_TYPE, ParameterGroup, SAVE_SIGNATURE},
};
use canopen_proto::{NodeId, value::DataType};

use super::{Client, Device};
use crate::{
    Error,
    profile::{Connection, Form, Reading, Readings, Role, Term},
};

/// Erasing flash memory can take far longer than an ordinary reply.
const SAVE_TIME: Duration = Duration::from_secs(5);

impl Device<'_> {
    /// The present value.
    pub fn get(&self, connection: &mut dyn Connection, term: &Term) -> Result<Reading, Error> {
        if term.is_action() {
            return Err(self.mistake(term, "it is an action, and has no value"));
        }
        Ok(term.reading(&connection.read_object(self.node, term.address)?))
    }

    /// The values of `terms`. Without any, they are the profile's readings or else the
    /// [`signals`](Self::signals), less those that the node turns out to lack.
    pub fn readings(
        &self,
        connection: &mut dyn Connection,
        terms: &[Term],
    ) -> Result<Readings, Error> {
        if !terms.is_empty() {
            let values = terms.iter().map(|term| self.get(connection, term));
            return Ok(Readings::new(values.collect::<Result<_, _>>()?));
        }
        if let Some(profile) = self.profile
            && let Some(readings) = connection.readings(self.node, profile)?
        {
            return Ok(readings);
        }
        let mut values = Vec::new();
        for term in self.signals() {
            match self.get(connection, &term) {
                Err(Error::Request(error)) if error.is_absent() => {}
                value => values.push(value?),
            }
        }
        if values.is_empty() {
            return Err(Error::invalid(self.node, "it has no value to watch"));
        }
        Ok(Readings::new(values))
    }

    /// Sets a value, and returns what it reads back as: `None` only for a write-only object. Any
    /// other value than the one written is an error. Nothing is saved.
    pub fn set(
        &self,
        connection: &mut dyn Connection,
        term: &Term,
        text: &str,
    ) -> Result<Option<Reading>, Error> {
        let (node, address) = (self.node, term.address);
        let entry = self.dictionary.find(address);
        if term.is_action() {
            return Err(self.mistake(term, "it is an action, and takes no value"));
        } else if self.is_command(address) {
            return Err(self.mistake(term, "it is a command, not a setting"));
        } else if !term.is_writable {
            return Err(self.mistake(term, "it is read-only"));
        } else if entry.is_err() && term.form == Form::Plain(DataType::Domain) {
            return Err(self.mistake(term, "its type is unknown without a description"));
        }
        // A stated profile is believed only of a node that names no device profile of its own.
        let is_typed = |bytes: Vec<u8>| bytes.iter().take(2).any(|&byte| byte != 0);
        let to_prove = (self.profile.filter(|it| it.terms().contains(term)))
            .filter(|_| (connection.read_object(node, DEVICE_TYPE.address())).is_ok_and(is_typed));
        connection.verify(node, to_prove)?;
        let old = match term.form {
            Form::Plain(_) => Vec::new(),
            _ => connection.read_object(node, address)?,
        };
        let new = (term.encode(text, &old, node))
            .map_err(|cause| self.mistake(term, format_args!("{text:?}: {cause}")))?;
        if (self.profile).is_some_and(|it| it.role(address) == Role::NodeId)
            && let Some(id) = new.first().and_then(|&id| NodeId::new(id))
            && id != node
            && connection.read_object(id, DEVICE_TYPE.address()).is_ok()
        {
            return Err(Error::invalid(node, format!("node-ID {id} is in use")));
        }
        connection.write_object(node, address, &new)?;
        if entry.is_ok_and(|entry| !entry.access().is_readable()) {
            return Ok(None);
        }
        let held = (connection.read_object(node, address)).map_err(|error| {
            Error::Profile(format!("it was written, but not read back: {error}").into())
        })?;
        let (wanted, reading) = (term.reading(&new), term.reading(&held));
        if held != new && reading != wanted {
            let cause = format!("{} reads back as {reading}, not {wanted}", term.name);
            return Err(Error::invalid(node, cause));
        }
        Ok(Some(reading))
    }

    /// Carries out one of the [`actions`](Self::actions), once the node has proved to have the profile.
    pub fn perform(&self, connection: &mut dyn Connection, action: &Term) -> Result<(), Error> {
        let (node, address) = (self.node, action.address);
        let Form::Action(bytes) = action.form else {
            return Err(self.mistake(action, "it needs a value"));
        };
        connection.verify(node, self.profile)?;
        if !bytes.is_empty() {
            return connection.write_object(node, address, bytes);
        }
        let zero = vec![0; connection.read_object(node, address)?.len()];
        connection.write_object(node, address, &zero)?;
        if connection.read_object(node, address)? != zero {
            return Err(Error::invalid(
                node,
                format!("{address} is not zero afterwards"),
            ));
        }
        Ok(())
    }

    /// Has the node store a group of its settings, and waits five seconds or one timeout for that.
    pub fn save(&self, client: &mut Client, group: ParameterGroup) -> Result<(), Error> {
        client.verify(self.node, None)?;
        // An absent node then costs no long wait.
        if let Err(error) = client.read(self.node, group.save_key())
            && error.abort_code().is_none()
        {
            return Err(error.into());
        }
        let options = client.options();
        let patient = options.with_timeout(options.timeout().max(SAVE_TIME));
        Ok(client.write_with(self.node, group.save_key(), SAVE_SIGNATURE, patient)?)
    }
}
