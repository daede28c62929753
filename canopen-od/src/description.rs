//! What people and EDS files want to know of an entry. Firmware that never asks links none of it.

use canopen_proto::NodeId;

/// The shape of the object that an entry belongs to.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum ObjectKind {
    /// One value, at sub-index 0.
    #[default]
    Variable,
    /// Values of one type from sub-index 1 on.
    Array,
    /// Values of any types from sub-index 1 on.
    Record,
}

/// A default or a limit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Constant<'a> {
    /// A fixed-width value in its [raw form](canopen_proto::value).
    Raw(u64),
    /// This number plus the node-ID.
    NodeRelative(u64),
    /// A string or DOMAIN as it travels on the bus.
    Bytes(&'a [u8]),
}

impl Constant<'_> {
    /// The raw value on `node`; without a node, nothing is added. `None` for bytes.
    #[inline]
    pub fn raw(self, node: Option<NodeId>) -> Option<u64> {
        match self {
            Self::Raw(raw) => Some(raw),
            Self::NodeRelative(base) => Some(base.wrapping_add(node.map_or(0, NodeId::get).into())),
            Self::Bytes(_) => None,
        }
    }
}

/// The names, unit, default and limits of an entry. Start from [`Description::new`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Description<'a> {
    /// The entry's name. An array element without a name of its own has the array's.
    pub name: &'a str,
    /// The name of the object that it belongs to; for a variable, the same as `name`.
    pub object_name: &'a str,
    /// That object's shape.
    pub kind: ObjectKind,
    /// The unit, such as `kWh`.
    pub unit: Option<&'a str>,
    /// The value after a reset, unless another was saved.
    pub default: Option<Constant<'a>>,
    /// The least value that may be written.
    pub min: Option<Constant<'a>>,
    /// The greatest value that may be written.
    pub max: Option<Constant<'a>>,
    /// Whether a write makes the device act, so that a backup must not write the value back.
    pub is_command: bool,
}

impl<'a> Description<'a> {
    /// A variable of this name.
    pub const fn new(name: &'a str) -> Self {
        Self::member(ObjectKind::Variable, name, name)
    }

    /// The entry `name` of an array or record.
    pub const fn member(kind: ObjectKind, object_name: &'a str, name: &'a str) -> Self {
        Self {
            name,
            object_name,
            kind,
            unit: None,
            default: None,
            min: None,
            max: None,
            is_command: false,
        }
    }
}
