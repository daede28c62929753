//! One entry of a file.

use std::{cmp::Ordering, sync::Arc};

use canopen_od::{Access, ObjectKind};
use canopen_proto::{Address, NodeId, pdo::Direction, value::DataType};

use crate::Datum;

/// A variable, or one sub-index of an array or record. Its texts are the file's: escape them
/// before they reach a terminal.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Parameter {
    pub(crate) address: Address,
    pub(crate) name: Arc<str>,
    pub(crate) object_name: Arc<str>,
    pub(crate) kind: ObjectKind,
    pub(crate) data_type: DataType,
    pub(crate) access: Access,
    pub(crate) tpdo: bool,
    pub(crate) rpdo: bool,
    pub(crate) flags: u32,
    pub(crate) unit: Option<Arc<str>>,
    pub(crate) denotation: Option<Arc<str>>,
    pub(crate) upload_file: Option<Arc<str>>,
    pub(crate) download_file: Option<Arc<str>>,
    pub(crate) default: Option<Datum>,
    pub(crate) value: Option<Datum>,
    pub(crate) min: Option<Datum>,
    pub(crate) max: Option<Datum>,
}

impl Parameter {
    pub(crate) fn new(address: Address, name: &str, data_type: DataType, access: Access) -> Self {
        let name: Arc<str> = name.into();
        Self {
            address,
            object_name: name.clone(),
            name,
            kind: ObjectKind::Variable,
            data_type,
            access,
            tpdo: false,
            rpdo: false,
            flags: 0,
            unit: None,
            denotation: None,
            upload_file: None,
            download_file: None,
            default: None,
            value: None,
            min: None,
            max: None,
        }
    }

    /// The index and sub-index.
    pub fn address(&self) -> Address {
        self.address
    }

    /// `ParameterName`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The name of the array or record; for a variable, its own.
    pub fn object_name(&self) -> &str {
        &self.object_name
    }

    /// The shape of the object.
    pub fn kind(&self) -> ObjectKind {
        self.kind
    }

    /// `DataType`.
    pub fn data_type(&self) -> DataType {
        self.data_type
    }

    /// `AccessType`. `rwr` and `rww` are read-write, and mappable in one direction.
    pub fn access(&self) -> Access {
        self.access
    }

    /// Whether PDOs of this direction may map the entry.
    pub fn is_mappable(&self, direction: Direction) -> bool {
        match direction {
            Direction::Transmit => self.tpdo,
            Direction::Receive => self.rpdo,
        }
    }

    /// `Unit`, a common extension of CiA 306.
    pub fn unit(&self) -> Option<&str> {
        self.unit.as_deref()
    }

    /// `Denotation`: the name that a DCF gives the entry in its application.
    pub fn denotation(&self) -> Option<&str> {
        self.denotation.as_deref()
    }

    /// `UploadFile`: where a DCF wants a DOMAIN that is read to go, or has a manager's data.
    pub fn upload_file(&self) -> Option<&str> {
        self.upload_file.as_deref()
    }

    /// `DownloadFile`: where a DCF has the data to write to a DOMAIN.
    pub fn download_file(&self) -> Option<&str> {
        self.download_file.as_deref()
    }

    /// `DefaultValue`.
    pub fn default(&self) -> Option<&Datum> {
        self.default.as_ref()
    }

    /// A DCF's `ParameterValue`.
    pub fn value(&self) -> Option<&Datum> {
        self.value.as_ref()
    }

    /// `LowLimit`.
    pub fn min(&self) -> Option<&Datum> {
        self.min.as_ref()
    }

    /// `HighLimit`.
    pub fn max(&self) -> Option<&Datum> {
        self.max.as_ref()
    }

    /// Bit 0 of `ObjFlags`: leave the entry out when configuring a device.
    pub fn refuses_download(&self) -> bool {
        self.flags & 1 != 0
    }

    /// Bit 1 of `ObjFlags`: leave the entry out when reading a whole device.
    pub fn refuses_scan(&self) -> bool {
        self.flags & 2 != 0
    }

    /// Whether the entry is a setting that can be read and written back. A command is none: the
    /// error history, save and restore, the OS interface, program download and NMT requests.
    pub fn is_setting(&self) -> bool {
        self.access == Access::ReadWrite && !self.is_command()
    }

    /// Whether configuring a device writes the entry's value.
    pub(crate) fn is_written(&self) -> bool {
        self.access.is_writable() && !self.is_command() && !self.refuses_download()
    }

    pub(crate) fn is_command(&self) -> bool {
        matches!(
            self.address.index(),
            0..0x1000 | 0x1003 | 0x1010 | 0x1011 | 0x1013 | 0x1023..=0x1026 | 0x1F50 | 0x1F51 | 0x1F82 | 0x1F83
        )
    }

    /// Whether some value lies within the limits.
    pub(crate) fn has_usable_limits(&self) -> bool {
        let (min, max) = (self.min().or(self.max()), self.max().or(self.min()));
        (min.zip(max)).is_none_or(|(min, max)| {
            min.compare(max, Some(NodeId::MIN))
                .is_some_and(Ordering::is_le)
        })
    }

    /// Whether `datum` is within the limits on `node`.
    pub(crate) fn allows(&self, datum: &Datum, node: NodeId) -> bool {
        let compare = |limit: &Datum| datum.compare(limit, Some(node));
        self.min()
            .is_none_or(|min| compare(min).is_some_and(Ordering::is_ge))
            && self
                .max()
                .is_none_or(|max| compare(max).is_some_and(Ordering::is_le))
    }

    /// The bytes of text and data that a copy of the entry takes.
    pub(crate) fn weight(&self) -> usize {
        let texts = [Some(self.name()), Some(self.object_name()), self.unit()];
        let data = [self.default(), self.value()];
        let lengths = texts.into_iter().flatten().map(str::len);
        lengths
            .chain(data.into_iter().flatten().map(Datum::weight))
            .sum()
    }
}

/// Whether sub-index 0 of this object counts the elements in use, not those that exist.
pub(crate) fn counts_used(index: u16) -> bool {
    matches!(index, 0x1003 | 0x1600..=0x17FF | 0x1A00..=0x1BFF)
}
