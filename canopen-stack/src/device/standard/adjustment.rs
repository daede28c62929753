//! Departures from the ready-made objects.

use core::ops::RangeInclusive;

use canopen_od::Access;
use canopen_proto::value::DataType;

/// A change to some of the entries that [`Communication`](super::Communication) makes, to match a
/// profile or an existing device. The node follows whatever the dictionary ends up as.
///
/// ```
/// # use canopen_od::Access;
/// # use canopen_stack::device::Adjustment;
/// const NARROWER: &[Adjustment] = &[
///     Adjustment::entry(0x1015, 0).remove(),
///     Adjustment::entries(0x1A00..=0x1A03, 0..=0).access(Access::ReadOnly),
/// ];
/// ```
#[derive(Debug, Clone, Copy)]
pub struct Adjustment {
    pub(super) indices: (u16, u16),
    pub(super) subs: (u8, u8),
    pub(super) is_removed: bool,
    pub(super) is_unsaved: bool,
    pub(super) access: Option<Access>,
    pub(super) data_type: Option<DataType>,
    pub(super) default: Option<u32>,
}

impl Adjustment {
    /// Selects one entry.
    pub const fn entry(index: u16, sub: u8) -> Self {
        Self::entries(index..=index, sub..=sub)
    }

    /// Selects these sub-indices of these objects.
    pub const fn entries(indices: RangeInclusive<u16>, subs: RangeInclusive<u8>) -> Self {
        Self {
            indices: (*indices.start(), *indices.end()),
            subs: (*subs.start(), *subs.end()),
            is_removed: false,
            is_unsaved: false,
            access: None,
            data_type: None,
            default: None,
        }
    }

    /// Leaves them out. A constant sub-index 0 becomes the highest that remains.
    #[must_use]
    pub const fn remove(self) -> Self {
        Self {
            is_removed: true,
            ..self
        }
    }

    /// Keeps them out of a save.
    #[must_use]
    pub const fn unsaved(self) -> Self {
        Self {
            is_unsaved: true,
            ..self
        }
    }

    /// Gives them other rights.
    #[must_use]
    pub const fn access(self, access: Access) -> Self {
        Self {
            access: Some(access),
            ..self
        }
    }

    /// Gives them another width: UNSIGNED8, 16 or 32.
    #[must_use]
    pub const fn data_type(self, data_type: DataType) -> Self {
        let is_unsigned: bool = matches!(
            data_type,
            DataType::Unsigned8 | DataType::Unsigned16 | DataType::Unsigned32
        );
        assert!(is_unsigned, "a communication object is UNSIGNED8, 16 or 32");
        Self {
            data_type: Some(data_type),
            ..self
        }
    }

    /// Gives them another default. Where the node-ID is added to the default, it still is.
    #[must_use]
    pub const fn default_value(self, value: u32) -> Self {
        Self {
            default: Some(value),
            ..self
        }
    }
}
