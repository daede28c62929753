//! Strings and DOMAINs of bounded length. `N` counts bytes in all of them.

use core::fmt;

use canopen_proto::value::{DataType, Text, Value, ValueError};

use crate::ObjectValue;

/// Copies as much as fits. `copy_from_slice` would link a panic where it is not inlined.
#[inline]
const fn copy(mut room: &mut [u8], mut data: &[u8]) {
    while let ([place, later @ ..], [byte, rest @ ..]) = (room, data) {
        *place = *byte;
        (room, data) = (later, rest);
    }
}

macro_rules! bounded {
    ($($(#[$doc:meta])* $name:ident: $data_type:ident, $meaningful:expr;)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, PartialEq, Eq, Hash)]
        pub struct $name<const N: usize> {
            /// Zero from `len` on.
            bytes: [u8; N],
            len: usize,
        }

        impl<const N: usize> $name<N> {
            /// Takes the bytes as they travel on the bus; `None` if there are more than `N`.
            pub const fn from_bytes(data: &[u8]) -> Option<Self> {
                if data.len() > N {
                    return None;
                }
                let mut bytes: [u8; N] = [0; N];
                copy(&mut bytes, data);
                Some(Self { bytes, len: data.len() })
            }

            /// The bytes as they travel on the bus.
            pub fn as_bytes(&self) -> &[u8] {
                self.bytes.get(..self.len).unwrap_or_default()
            }
        }

        impl<const N: usize> Default for $name<N> {
            fn default() -> Self {
                Self { bytes: [0; N], len: 0 }
            }
        }

        impl<const N: usize> ObjectValue for $name<N> {
            const DATA_TYPE: DataType = DataType::$data_type;
            type Buffer = [u8; N];

            fn buffer() -> [u8; N] {
                [0; N]
            }

            fn decode(bytes: &[u8]) -> Result<Self, ValueError> {
                let meaningful: fn(&[u8]) -> &[u8] = $meaningful;
                Self::from_bytes(meaningful(bytes)).ok_or(ValueError::TooLong { capacity: N })
            }

            fn encode<'a>(&'a self, _: &'a mut [u8; 8]) -> &'a [u8] {
                self.as_bytes()
            }
        }

        /// Text as it is, control characters included; other bytes as hex pairs.
        impl<const N: usize> fmt::Display for $name<N> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                Value::decode(DataType::$data_type, self.as_bytes()).map_or(Err(fmt::Error), |value| value.fmt(f))
            }
        }

        impl<const N: usize> fmt::Debug for $name<N> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, "b\"{}\"", self.as_bytes().escape_ascii())
            }
        }

        #[cfg(feature = "defmt")]
        impl<const N: usize> defmt::Format for $name<N> {
            fn format(&self, f: defmt::Formatter<'_>) {
                defmt::write!(f, "{=[u8]:a}", self.as_bytes());
            }
        }

        impl<const N: usize> crate::__support::Bounded for $name<N> {
            const CAPACITY: usize = N;

            fn bytes(&self) -> &[u8] {
                self.as_bytes()
            }

            fn exactly(bytes: &[u8]) -> Option<Self> {
                Self::from_bytes(bytes)
            }

            fn assign(&mut self, bytes: &[u8]) {
                if let Some((front, rest)) = self.bytes.split_at_mut_checked(bytes.len()) {
                    copy(front, bytes);
                    rest.fill(0);
                    self.len = bytes.len();
                }
            }
        }
    )*};
}

bounded! {
    /// A VISIBLE_STRING of up to `N` bytes.
    VisibleString: VisibleString, |bytes| Text::visible(bytes).as_bytes();
    /// A UNICODE_STRING of up to `N` bytes, which is `N / 2` UTF-16 units.
    UnicodeString: UnicodeString, |bytes| Text::unicode(bytes).as_bytes();
    /// An OCTET_STRING of up to `N` bytes.
    OctetString: OctetString, |bytes| bytes;
    /// A DOMAIN of up to `N` bytes, written as a whole. Stream larger ones with
    /// [`Domain`](crate::Domain).
    DomainBuffer: Domain, |bytes| bytes;
}

impl<const N: usize> VisibleString<N> {
    /// `None` if `text` has more than `N` bytes.
    pub const fn new(text: &str) -> Option<Self> {
        Self::from_bytes(text.as_bytes())
    }

    /// The characters up to the first zero.
    pub fn text(&self) -> Text<'_> {
        Text::visible(self.as_bytes())
    }
}

impl<const N: usize> UnicodeString<N> {
    /// `None` if `text` takes more than `N` bytes as UTF-16.
    pub fn new(text: &str) -> Option<Self> {
        Self::from_bytes(
            Value::Text(text.into())
                .encode(DataType::UnicodeString, &mut [0; N])
                .ok()?,
        )
    }

    /// The characters up to the first zero unit.
    pub fn text(&self) -> Text<'_> {
        Text::unicode(self.as_bytes())
    }
}

impl<const N: usize> core::str::FromStr for VisibleString<N> {
    type Err = ValueError;

    fn from_str(text: &str) -> Result<Self, ValueError> {
        Self::new(text).ok_or(ValueError::TooLong { capacity: N })
    }
}

impl<const N: usize> core::str::FromStr for UnicodeString<N> {
    type Err = ValueError;

    fn from_str(text: &str) -> Result<Self, ValueError> {
        Self::new(text).ok_or(ValueError::TooLong { capacity: N })
    }
}
