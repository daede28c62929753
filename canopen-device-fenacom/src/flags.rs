//! The bit fields of CiA 406. Bits that only other encoders have are kept.

use canopen_od::Scalar;

use crate::position::Direction;

macro_rules! flags {
    ($($(#[$attribute:meta])* $name:ident { $($flags:tt)* })*) => {$(
        bitflags::bitflags! {
            $(#[$attribute])*
            #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default, Scalar)]
            #[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
            #[od(bitflags = u16)]
            pub struct $name: u16 { $($flags)* }
        }

        #[cfg(feature = "defmt")]
        impl defmt::Format for $name {
            fn format(&self, f: defmt::Formatter<'_>) {
                defmt::write!(f, "{=u16:#06x}", self.bits());
            }
        }
    )*};
}

flags! {
    /// The operating parameters, 6000h, and the status that echoes them, 6500h.
    Operation {
        /// The position rises counter-clockwise.
        const COUNTER_CLOCKWISE = 1 << 0;
        /// 6001h and 6002h apply.
        const SCALING = 1 << 2;
    }

    /// Faults that make the position wrong: 6503h and 6504h.
    Alarms {
        /// The sensor gives no valid position.
        const POSITION = 1 << 0;
    }

    /// Conditions that leave the position right: 6505h and 6506h.
    Warnings {
        /// The processor's watchdog has caused a reset.
        const WATCHDOG = 1 << 2;
        /// The battery that keeps the count of turns is low.
        const BATTERY = 1 << 4;
    }
}

impl Operation {
    /// The way of turning in which the position rises.
    pub const fn direction(self) -> Direction {
        if self.contains(Self::COUNTER_CLOCKWISE) {
            Direction::CounterClockwise
        } else {
            Direction::Clockwise
        }
    }
}
