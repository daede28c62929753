//! A dictionary put together while the program runs.

use alloc::{boxed::Box, vec::Vec};
use core::cmp::Ordering;

use canopen_proto::{
    Address, NodeId,
    sdo::AbortCode,
    value::{DataType, Value, low_bits},
};

use crate::{Constant, Description, Dictionary, Entry, ObjectKind};

/// The address is in the dictionary already.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("{address} is in the dictionary already")]
#[non_exhaustive]
pub struct DuplicateEntry {
    /// The address.
    pub address: Address,
}

/// A dictionary on the heap, such as one loaded from an EDS.
///
/// ```
/// use canopen_od::{Access, Constant, Description, Dictionary, Entry, Key, RuntimeDictionary};
///
/// const SPEED: Key<u16> = Key::new(0x2000, 0);
/// let mut description = Description::new("Speed");
/// description.default = Some(Constant::Raw(1500));
/// let mut dictionary = RuntimeDictionary::new();
/// let data_type = canopen_proto::value::DataType::Unsigned16;
/// dictionary.insert(Entry::new(SPEED.address(), data_type, Access::ReadWrite), description)?;
/// assert_eq!(dictionary.read(SPEED)?, 1500);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, Default)]
pub struct RuntimeDictionary {
    entries: Vec<Entry>,
    /// In step with `entries`.
    cells: Vec<Cell>,
    /// The node of the latest reset, for limits that are relative to it.
    node: Option<NodeId>,
}

#[derive(Debug, Clone)]
struct Cell {
    raw: u64,
    bytes: Vec<u8>,
    name: Box<str>,
    object_name: Box<str>,
    kind: ObjectKind,
    unit: Option<Box<str>>,
    /// `Bytes` stands for `default_bytes`.
    default: Option<Constant<'static>>,
    default_bytes: Box<[u8]>,
    min: Option<Constant<'static>>,
    max: Option<Constant<'static>>,
    is_command: bool,
}

impl RuntimeDictionary {
    /// The longest string or DOMAIN that can be written: 16 MiB.
    pub const CAPACITY: usize = 16 << 20;

    /// An empty dictionary.
    pub fn new() -> Self {
        Self::default()
    }

    /// A copy of any dictionary's table, descriptions and present values. Hooks, mirrors and
    /// streams are not copied.
    pub fn copy_of(source: &(impl Dictionary + ?Sized)) -> Self {
        let cells = source.entries().iter().map(|&entry| {
            let mut cell = Cell::new(entry, source.describe(entry));
            match entry.size() {
                Some(_) => cell.raw = source.get(entry).unwrap_or(cell.raw),
                None => cell.bytes = source.get_bytes(entry).map_or(cell.bytes, <[u8]>::to_vec),
            }
            cell
        });
        Self {
            entries: source.entries().to_vec(),
            cells: cells.collect(),
            node: None,
        }
    }

    /// Adds an entry, which starts at its default or else at zero. Adding in the order of addresses
    /// is fastest.
    pub fn insert(
        &mut self,
        entry: Entry,
        description: Description<'_>,
    ) -> Result<(), DuplicateEntry> {
        let address: Address = entry.address();
        let Err(position) = self
            .entries
            .binary_search_by_key(&address, |entry| entry.address())
        else {
            return Err(DuplicateEntry { address });
        };
        let relative: bool = matches!(description.default, Some(Constant::NodeRelative(_)));
        self.entries.insert(
            position,
            if relative {
                entry.node_relative()
            } else {
                entry
            }
            .with_slot(0),
        );
        self.cells.insert(position, Cell::new(entry, description));
        Ok(())
    }

    fn cell(&self, entry: Entry) -> Result<&Cell, AbortCode> {
        self.cells
            .get(self.position(entry.address())?)
            .ok_or(AbortCode::NO_OBJECT)
    }

    fn cell_mut(&mut self, entry: Entry) -> Result<&mut Cell, AbortCode> {
        let position: usize = self.position(entry.address())?;
        self.cells.get_mut(position).ok_or(AbortCode::NO_OBJECT)
    }
}

impl Cell {
    fn new(entry: Entry, description: Description<'_>) -> Self {
        let owned = |constant: Constant<'_>| match constant {
            Constant::Raw(raw) => Constant::Raw(raw),
            Constant::NodeRelative(base) => Constant::NodeRelative(base),
            Constant::Bytes(_) => Constant::Bytes(&[]),
        };
        let mut cell = Self {
            raw: 0,
            bytes: Vec::new(),
            name: description.name.into(),
            object_name: description.object_name.into(),
            kind: description.kind,
            unit: description.unit.map(Box::from),
            default: description.default.map(owned),
            default_bytes: match description.default {
                Some(Constant::Bytes(bytes)) => bytes.into(),
                _ => Box::default(),
            },
            min: description.min.map(owned),
            max: description.max.map(owned),
            is_command: description.is_command,
        };
        cell.reset(entry, None);
        cell
    }

    fn reset(&mut self, entry: Entry, node: Option<NodeId>) {
        let raw: u64 = self
            .default
            .and_then(|default| default.raw(node))
            .unwrap_or(0);
        self.raw = low_bits(raw, entry.data_type().bits().unwrap_or(0));
        self.bytes = self.default_bytes.to_vec();
    }
}

impl Dictionary for RuntimeDictionary {
    fn entries(&self) -> &[Entry] {
        &self.entries
    }

    fn get(&self, entry: Entry) -> Result<u64, AbortCode> {
        entry.size().ok_or(AbortCode::UNSUPPORTED_ACCESS)?;
        Ok(self.cell(entry)?.raw)
    }

    fn set(&mut self, entry: Entry, raw: u64) -> Result<(), AbortCode> {
        entry.size().ok_or(AbortCode::UNSUPPORTED_ACCESS)?;
        entry.check_width(raw)?;
        let (data_type, node) = (entry.data_type(), self.node);
        let value = Value::from_raw(data_type, raw).map_err(|_| AbortCode::INVALID_VALUE)?;
        if data_type == DataType::Boolean && raw > 1 {
            return Err(AbortCode::INVALID_VALUE);
        }
        let cell: &mut Cell = self.cell_mut(entry)?;
        for (limit, beyond, code) in [
            (cell.min, Ordering::Less, AbortCode::TOO_LOW),
            (cell.max, Ordering::Greater, AbortCode::TOO_HIGH),
        ] {
            let limit = limit.and_then(|limit| Value::from_raw(data_type, limit.raw(node)?).ok());
            if let Some(limit) = limit
                && compare(value, limit).ok_or(AbortCode::INVALID_VALUE)? == beyond
            {
                return Err(code);
            }
        }
        // A time loses its reserved bits, as in a derived dictionary.
        cell.raw = value.to_raw(data_type).unwrap_or(raw);
        Ok(())
    }

    fn get_bytes(&self, entry: Entry) -> Result<&[u8], AbortCode> {
        match entry.size() {
            Some(_) => Err(AbortCode::UNSUPPORTED_ACCESS),
            None => Ok(&self.cell(entry)?.bytes),
        }
    }

    fn set_bytes(&mut self, entry: Entry, bytes: &[u8]) -> Result<(), AbortCode> {
        self.get_bytes(entry)?;
        crate::__support::check_bytes(entry, bytes, Self::CAPACITY)?;
        self.cell_mut(entry)?.bytes = bytes.to_vec();
        Ok(())
    }

    fn capacity(&self, _: Entry) -> usize {
        Self::CAPACITY
    }

    /// Read-only values are left alone unless they follow the node-ID: an EDS gives measurements a
    /// default too, and cannot say which are the application's.
    fn reset(&mut self, entry: Entry, node: Option<NodeId>) {
        self.node = node;
        if let Ok(cell) = self.cell_mut(entry)
            && (entry.access().is_writable()
                || matches!(cell.default, Some(Constant::NodeRelative(_))))
        {
            cell.reset(entry, node);
        }
    }

    fn describe(&self, entry: Entry) -> Description<'_> {
        self.cell(entry)
            .map_or(Description::default(), |cell| Description {
                name: &cell.name,
                object_name: &cell.object_name,
                kind: cell.kind,
                unit: cell.unit.as_deref(),
                default: match cell.default {
                    Some(Constant::Bytes(_)) => Some(Constant::Bytes(&cell.default_bytes)),
                    other => other,
                },
                min: cell.min,
                max: cell.max,
                is_command: cell.is_command,
            })
    }
}

/// `None` if either is not a number.
fn compare(value: Value<'_>, limit: Value<'_>) -> Option<Ordering> {
    match (value, limit) {
        (Value::Boolean(value), Value::Boolean(limit)) => value.partial_cmp(&limit),
        (Value::Unsigned(value), Value::Unsigned(limit)) => value.partial_cmp(&limit),
        (Value::Signed(value), Value::Signed(limit)) => value.partial_cmp(&limit),
        (Value::Real32(value), Value::Real32(limit)) => value.partial_cmp(&limit),
        (Value::Real64(value), Value::Real64(limit)) => value.partial_cmp(&limit),
        (Value::TimeOfDay(value), Value::TimeOfDay(limit)) => value.partial_cmp(&limit),
        (Value::TimeDifference(value), Value::TimeDifference(limit)) => value.partial_cmp(&limit),
        _ => None,
    }
}
