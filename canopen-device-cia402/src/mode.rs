//! The modes of operation.

use core::fmt;

use canopen_od::Scalar;

/// A mode of operation: 6060h and 6061h. Negative ones are the maker's.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default, Scalar)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Mode(i8);

macro_rules! modes {
    ($($constant:ident = $number:literal, $name:literal;)*) => {
        impl Mode {
            $(
                #[doc = concat!("`", stringify!($number), "`: ", $name, ".")]
                pub const $constant: Self = Self($number);
            )*

            /// The name, if it is one of these.
            pub const fn name(self) -> Option<&'static str> {
                match self.0 {
                    $($number => Some($name),)*
                    _ => None,
                }
            }
        }
    };
}

modes! {
    NONE = 0, "no mode";
    PROFILE_POSITION = 1, "profile position";
    VELOCITY = 2, "velocity";
    PROFILE_VELOCITY = 3, "profile velocity";
    PROFILE_TORQUE = 4, "profile torque";
    HOMING = 6, "homing";
    INTERPOLATED_POSITION = 7, "interpolated position";
    CYCLIC_POSITION = 8, "cyclic position";
    CYCLIC_VELOCITY = 9, "cyclic velocity";
    CYCLIC_TORQUE = 10, "cyclic torque";
}

impl Mode {
    /// The mode with this number, named or not.
    pub const fn new(number: i8) -> Self {
        Self(number)
    }

    /// The number.
    pub const fn get(self) -> i8 {
        self.0
    }

    pub(crate) const fn is_cyclic(self) -> bool {
        matches!(self.0, 8..=10)
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.name() {
            Some(name) => f.pad(name),
            None => write!(f, "mode {}", self.0),
        }
    }
}

/// The modes that a drive supports: 6502h.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default, Scalar)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Modes(u32);

impl Modes {
    /// These modes. The object has no bit for a maker's own.
    pub const fn of(mut modes: &[Mode]) -> Self {
        let mut bits = 0;
        while let [mode, rest @ ..] = modes {
            if let 1..=16 = mode.0 {
                bits |= 1 << (mode.0 - 1);
            }
            modes = rest;
        }
        Self(bits)
    }

    /// Whether the mode's bit is set.
    pub const fn contains(self, mode: Mode) -> bool {
        self.0 & Self::of(&[mode]).0 != 0
    }

    /// Whether the mode is worth trying. A drive that sets no bit has told nothing.
    pub(crate) const fn allows(self, mode: Mode) -> bool {
        self.0 as u16 == 0 || mode.0 <= 0 || self.contains(mode)
    }
}
