//! Open sets of numeric codes, of which some have names.

/// Gives a newtype its constants, their names, raw access and `Debug`.
macro_rules! named_codes {
    ($type:ident: $raw:ty, $format:literal; $($constant:ident = $code:literal, $name:literal;)*) => {
        impl $type {
            $(
                #[doc = concat!("`", stringify!($code), "`: ", $name, ".")]
                pub const $constant: Self = Self($code);
            )*

            /// The code with this number, named or not.
            #[inline]
            pub const fn from_raw(raw: $raw) -> Self {
                Self(raw)
            }

            /// The number.
            #[inline]
            pub const fn raw(self) -> $raw {
                self.0
            }

            /// What this very code means, if it has a name.
            pub const fn name(self) -> Option<&'static str> {
                match self.0 {
                    $($code => Some($name),)*
                    _ => None,
                }
            }
        }

        impl core::fmt::Debug for $type {
            fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                write!(f, concat!(stringify!($type), "(", $format, ")"), self.0)
            }
        }
    };
}
