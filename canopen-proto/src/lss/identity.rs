//! Object 1018h, by which LSS tells devices apart.

use core::fmt;

/// The four numbers of 1018h: a device's LSS address.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Identity {
    /// The vendor-ID that CiA assigned.
    pub vendor: u32,
    /// The product code.
    pub product: u32,
    /// The major revision in the high half, the minor in the low.
    pub revision: u32,
    /// The serial number.
    pub serial: u32,
}

impl Identity {
    /// An identity of these parts.
    pub const fn new(vendor: u32, product: u32, revision: u32, serial: u32) -> Self {
        Self {
            vendor,
            product,
            revision,
            serial,
        }
    }

    /// One of the four numbers.
    pub const fn get(&self, field: IdentityField) -> u32 {
        match field {
            IdentityField::Vendor => self.vendor,
            IdentityField::Product => self.product,
            IdentityField::Revision => self.revision,
            IdentityField::Serial => self.serial,
        }
    }
}

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            vendor,
            product,
            revision,
            serial,
        } = self;
        write!(
            f,
            "vendor {vendor:08X}h, product {product:08X}h, revision {revision:08X}h, serial {serial:08X}h"
        )
    }
}

/// One of the four numbers of an [`Identity`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum IdentityField {
    /// 1018h:01.
    Vendor = 0,
    /// 1018h:02.
    Product = 1,
    /// 1018h:03.
    Revision = 2,
    /// 1018h:04.
    Serial = 3,
}

impl IdentityField {
    /// The four, in the order of 1018h.
    pub const ALL: [Self; 4] = [Self::Vendor, Self::Product, Self::Revision, Self::Serial];

    /// The field's sub-index in 1018h.
    pub const fn sub(self) -> u8 {
        self as u8 + 1
    }

    /// The field that the low two bits count to.
    pub(super) const fn nth(position: u8) -> Self {
        match position & 3 {
            0 => Self::Vendor,
            1 => Self::Product,
            2 => Self::Revision,
            _ => Self::Serial,
        }
    }
}

impl fmt::Display for IdentityField {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Vendor => "vendor",
            Self::Product => "product",
            Self::Revision => "revision",
            Self::Serial => "serial",
        })
    }
}
