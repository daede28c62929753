//! Changes to a file. Each is made to its lines, so that the rest stays as it was written.

use canopen_od::ObjectKind;
use canopen_proto::Address;

use crate::{
    Commissioning, Datum, DatumError, DeviceInfo, Eds, Error, Parameter, dialect,
    document::{Document, Part, Role, is_comment},
    error::Warnings,
    export,
    info::Fields,
    keys::filled,
    objects::list_key,
    text,
};

const VALUE: &str = "ParameterValue";

impl Eds {
    /// Sets an entry's `ParameterValue`. The datum must be of the entry's data type.
    pub fn set_value(&mut self, address: impl Into<Address>, value: Datum) -> Result<(), Error> {
        let address: Address = address.into();
        let position: usize = self.position(address)?;
        let (expected, given) = (self.parameters[position].data_type, value.data_type());
        if expected != given {
            let cause = DatumError::new("the value", expected, format!("it is a {given}"));
            return Err(Error::Value { address, cause });
        }
        // The margin is for the sections of an object that was only implied.
        if self.document.written_len() + value.to_string().len() > Self::MAX_BYTES - (64 << 10) {
            return Err(Error::TooLarge);
        }
        self.remove_value(address, true)?;
        let (index, sub) = (address.index(), address.sub());
        let has = |document: &Document, part: Part| {
            document.section(&Role::Object(index, part)).is_some()
        };
        let head = Role::Object(index, Part::Head);
        if self.parameters[position].kind == ObjectKind::Variable {
            dialect::set_value(
                &mut self.document,
                &format!("{index:04X}"),
                VALUE,
                &value,
                &head,
            );
        } else if has(&self.document, Part::Sub(sub)) {
            let section = format!("{index:04X}sub{sub:X}");
            dialect::set_value(
                &mut self.document,
                &section,
                VALUE,
                &value,
                &Role::sub(address),
            );
        } else if has(&self.document, Part::Head)
            || self
                .members(index)
                .iter()
                .any(|member| has(&self.document, Part::Sub(member.address.sub())))
        {
            let list: String = format!("{index:04X}Value");
            self.recount(index, 1);
            dialect::set_value(&mut self.document, &list, &sub.to_string(), &value, &head);
        } else {
            let mut members: Vec<Parameter> = self.members(index).to_vec();
            for member in members
                .iter_mut()
                .filter(|member| member.address == address)
            {
                member.value = Some(value.clone());
            }
            export::write_object(&mut self.document, &members);
            export::list_object(&mut self.document, index);
        }
        self.parameters[position].value = Some(value);
        Ok(())
    }

    /// Sets an entry's `ParameterValue` to the bytes of a transfer. Where they are what the default
    /// gives on the commissioned node, a default relative to the node-ID is kept as the value.
    pub fn set_bytes(&mut self, address: impl Into<Address>, bytes: &[u8]) -> Result<(), Error> {
        let address: Address = address.into();
        let parameter: &Parameter = &self.parameters[self.position(address)?];
        let value = Datum::from_bytes(parameter.data_type, bytes)
            .map_err(|cause| Error::Value { address, cause })?;
        let node = self.commissioning.as_ref().and_then(|place| place.node);
        let relative: Option<&Datum> = (parameter.default()).filter(|default| {
            default.is_node_relative() && node.is_some() && default.raw(node) == value.raw(None)
        });
        self.set_value(address, relative.cloned().unwrap_or(value))
    }

    /// Removes an entry's `ParameterValue`.
    pub fn clear_value(&mut self, address: impl Into<Address>) -> Result<(), Error> {
        self.remove_value(address.into(), false)
    }

    /// `to_replace` spares the line that a new value will take the place of.
    fn remove_value(&mut self, address: Address, to_replace: bool) -> Result<(), Error> {
        let (position, index) = (self.position(address)?, address.index());
        self.pin_data_type(position);
        if let Some(element) = self.compact_element(index) {
            self.pin_data_type(self.position(element.address)?);
        }
        let is_value = |key: &str| key.replace([' ', '_', '-'], "").eq_ignore_ascii_case(VALUE);
        let goes = |key: &str| is_value(key) && !(to_replace && key.eq_ignore_ascii_case(VALUE));
        let (head, list) = (
            Role::Object(index, Part::Head),
            Role::Object(index, Part::Values),
        );
        if self.parameters[position].kind == ObjectKind::Variable {
            self.document.remove(&head, goes);
        } else if let Some(keys) = self.document.section(&head)
            && keys
                .pairs()
                .any(|pair| is_value(pair.key) && !pair.value.is_empty())
        {
            // The elements of a compact array share this value: give each its own first.
            let mut spread: Self = self.clone();
            spread.document.remove(&head, is_value);
            for member in self.members(index) {
                if let Some(value) = member.value() {
                    spread.set_value(member.address, value.clone())?;
                }
            }
            *self = spread;
        }
        self.document.remove(&Role::sub(address), goes);
        if self.document.section(&list).is_some() {
            self.document
                .remove(&list, |key| list_key(key) == Some(address.sub()));
            self.recount(index, 0);
        }
        self.parameters[position].value = None;
        Ok(())
    }

    /// A type that was guessed from the value must not change with it.
    fn pin_data_type(&mut self, position: usize) {
        let Parameter {
            address,
            kind,
            data_type,
            ..
        } = self.parameters[position];
        let section: String = match kind {
            ObjectKind::Variable => format!("{:04X}", address.index()),
            // The elements of a compact array have their type from its head.
            _ if address.sub() > 0 && self.document.section(&Role::sub(address)).is_none() => {
                format!("{:04X}", address.index())
            }
            _ => format!("{:04X}sub{:X}", address.index(), address.sub()),
        };
        if self
            .document
            .named(&section)
            .is_some_and(|keys| filled(keys.get("DataType")).is_none())
        {
            self.document.set(
                &section,
                "DataType",
                &format!("0x{:04X}", data_type.index()),
            );
        }
    }

    /// An element that has no section of its own, and that its object's head describes.
    pub(crate) fn compact_element(&self, index: u16) -> Option<&Parameter> {
        self.members(index).iter().find(|entry| {
            entry.address.sub() > 0 && self.document.section(&Role::sub(entry.address)).is_none()
        })
    }

    fn members(&self, index: u16) -> &[Parameter] {
        let start: usize = self
            .parameters
            .partition_point(|entry| entry.address.index() < index);
        let end: usize = self
            .parameters
            .partition_point(|entry| entry.address.index() <= index);
        &self.parameters[start..end]
    }

    /// Sets the count of a list of values that is about to gain `added`.
    fn recount(&mut self, index: u16, added: usize) {
        let list: String = format!("{index:04X}Value");
        let pairs = self
            .document
            .named(&list)
            .into_iter()
            .flat_map(|list| list.pairs());
        let count: usize = pairs.filter(|pair| list_key(pair.key).is_some()).count() + added;
        self.document.set(&list, "NrOfEntries", &count.to_string());
    }

    /// Sets `[DeviceComissioning]`, which makes the file a DCF.
    pub fn set_commissioning(&mut self, commissioning: &Commissioning) -> Result<(), Error> {
        self.set_fields(Commissioning::SECTION, commissioning.fields())
    }

    /// Sets `[DeviceInfo]`. Keys that [`DeviceInfo`] does not have stay.
    pub fn set_device_info(&mut self, info: &DeviceInfo) -> Result<(), Error> {
        self.set_fields(DeviceInfo::SECTION, info.fields())
    }

    /// Sets any key to a text, such as `("FileInfo", "CreatedBy", "ACME")`. The whole file is then
    /// interpreted again, so for many values use [`set_value`](Self::set_value).
    pub fn set(&mut self, section: &str, key: &str, value: &str) -> Result<(), Error> {
        for name in [section, key] {
            let breaks_out = |c: char| matches!(c, '[' | ']' | '=') || text::is_unprintable(c);
            if name.is_empty()
                || name != name.trim()
                || is_comment(name)
                || name.contains(breaks_out)
            {
                return Err(Error::BadName(name.to_owned()));
            }
        }
        self.set_fields(section, vec![(key.to_owned(), Some(text::write(value)))])
    }

    fn set_fields(&mut self, section: &str, fields: Fields) -> Result<(), Error> {
        let mut document: Document = self.document.clone();
        export::write_fields(&mut document, section, fields);
        *self = self.with_lines(document)?;
        Ok(())
    }

    /// The file with changed lines, and the warnings that it had when it was read.
    pub(crate) fn with_lines(&self, document: Document) -> Result<Self, Error> {
        if document.written_len() > Self::MAX_BYTES {
            return Err(Error::TooLarge);
        }
        Ok(Self {
            warnings: self.warnings.clone(),
            ..Self::interpret(document, Warnings::default())?
        })
    }
}
