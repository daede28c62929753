//! The basic data types of CiA 301.

use core::fmt;

/// How the bytes of a [`DataType`] are read.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Kind {
    /// 0 or 1.
    Boolean,
    /// An unsigned integer.
    Unsigned,
    /// A two's complement integer.
    Signed,
    /// An IEEE 754 number.
    Real,
    /// Days and milliseconds.
    Time,
    /// Characters.
    Text,
    /// Bytes.
    Bytes,
}

macro_rules! data_types {
    ($($variant:ident = $index:literal, $name:literal, $kind:ident, $bits:literal;)*) => {
        /// A basic data type.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        #[cfg_attr(feature = "defmt", derive(defmt::Format))]
        #[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
        #[non_exhaustive]
        pub enum DataType {
            $(#[doc = concat!("`", $name, "`.")] $variant = $index - 1,)*
        }

        impl DataType {
            /// The type that a dictionary or an EDS means by `index`.
            pub const fn from_index(index: u16) -> Option<Self> {
                match index {
                    $($index => Some(Self::$variant),)*
                    _ => None,
                }
            }

            /// The name in CiA 301, such as `UNSIGNED32`.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            /// How the type's bytes are read.
            #[inline]
            pub const fn kind(self) -> Kind {
                match self {
                    $(Self::$variant => Kind::$kind,)*
                }
            }

            /// The width in bits; `None` for strings and DOMAIN.
            #[inline]
            pub const fn bits(self) -> Option<u8> {
                let bits: u8 = match self {
                    $(Self::$variant => $bits,)*
                };
                if bits == 0 { None } else { Some(bits) }
            }
        }
    };
}

data_types! {
    Boolean = 0x01, "BOOLEAN", Boolean, 1;
    Integer8 = 0x02, "INTEGER8", Signed, 8;
    Integer16 = 0x03, "INTEGER16", Signed, 16;
    Integer32 = 0x04, "INTEGER32", Signed, 32;
    Unsigned8 = 0x05, "UNSIGNED8", Unsigned, 8;
    Unsigned16 = 0x06, "UNSIGNED16", Unsigned, 16;
    Unsigned32 = 0x07, "UNSIGNED32", Unsigned, 32;
    Real32 = 0x08, "REAL32", Real, 32;
    VisibleString = 0x09, "VISIBLE_STRING", Text, 0;
    OctetString = 0x0A, "OCTET_STRING", Bytes, 0;
    UnicodeString = 0x0B, "UNICODE_STRING", Text, 0;
    TimeOfDay = 0x0C, "TIME_OF_DAY", Time, 48;
    TimeDifference = 0x0D, "TIME_DIFFERENCE", Time, 48;
    Domain = 0x0F, "DOMAIN", Bytes, 0;
    Integer24 = 0x10, "INTEGER24", Signed, 24;
    Real64 = 0x11, "REAL64", Real, 64;
    Integer40 = 0x12, "INTEGER40", Signed, 40;
    Integer48 = 0x13, "INTEGER48", Signed, 48;
    Integer56 = 0x14, "INTEGER56", Signed, 56;
    Integer64 = 0x15, "INTEGER64", Signed, 64;
    Unsigned24 = 0x16, "UNSIGNED24", Unsigned, 24;
    Unsigned40 = 0x18, "UNSIGNED40", Unsigned, 40;
    Unsigned48 = 0x19, "UNSIGNED48", Unsigned, 48;
    Unsigned56 = 0x1A, "UNSIGNED56", Unsigned, 56;
    Unsigned64 = 0x1B, "UNSIGNED64", Unsigned, 64;
}

impl DataType {
    /// The type's number in a dictionary or an EDS.
    #[inline]
    pub const fn index(self) -> u16 {
        // The discriminants start at 0, so that zeroed memory can hold a type.
        self as u16 + 1
    }

    /// The length in an SDO, in bytes; `None` for strings and DOMAIN.
    #[inline]
    pub const fn size(self) -> Option<usize> {
        match self.bits() {
            Some(bits) => Some((bits as usize).div_ceil(8)),
            None => None,
        }
    }
}

impl fmt::Display for DataType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
