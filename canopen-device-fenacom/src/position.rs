//! The position arithmetic, as pure functions for firmware and hosts.
//!
//! A sensor's reading is [scaled](scale), shifted by the offset that a [preset](preset_offset) left,
//! and mirrored if the encoder counts counter-clockwise: see [`output`].
//!
//! ```
//! use canopen_device_fenacom::position::{Count, Direction, output, preset_offset};
//!
//! let range = Count::of::<256>();
//! let offset = preset_offset(110, 100, range, Direction::Clockwise).unwrap();
//! assert_eq!(offset, -10);
//! assert_eq!(output(115, offset, range, Direction::Clockwise), 105);
//! ```

use core::{fmt, str::FromStr};

use canopen_od::Scalar;

/// Why a text is no [`Count`] or [`Direction`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum ParseError {
    /// It is no decimal number in the range.
    #[error("a count is a whole number from 1 to 4294967296")]
    Count,
    /// It is none of the names.
    #[error("a direction is cw, clockwise, ccw or counter-clockwise")]
    Direction,
}

/// A number of steps or turns from 1 to 2³². On the bus, 0 stands for 2³².
#[derive(Clone, Copy, PartialEq, Eq, Hash, Scalar)]
pub struct Count(u32);

impl Count {
    /// 2³².
    pub const MAX: Self = Self(0);

    /// `None` for 0 and above 2³².
    pub const fn new(count: u64) -> Option<Self> {
        match count {
            1..=0x1_0000_0000 => Some(Self(count as u32)),
            _ => None,
        }
    }

    /// A count that the compiler checks.
    pub const fn of<const COUNT: u64>() -> Self {
        const { assert!(Self::new(COUNT).is_some(), "a count is 1 to 2^32") };
        Self(COUNT as u32)
    }

    /// The number.
    pub const fn get(self) -> u64 {
        self.0.wrapping_sub(1) as u64 + 1
    }

    /// Whether a FenaCOM can scale to it.
    pub const fn is_power_of_two(self) -> bool {
        self.0 & self.0.wrapping_sub(1) == 0
    }

    /// The quotient and the remainder of `value`.
    pub(crate) const fn divide(self, value: u32) -> (u32, u32) {
        match (value.checked_div(self.0), value.checked_rem(self.0)) {
            (Some(quotient), Some(remainder)) => (quotient, remainder),
            _ => (0, value),
        }
    }

    pub(crate) const fn wrap(self, value: u32) -> u32 {
        self.divide(value).1
    }

    /// The negative of `value`, modulo this count.
    const fn negate(self, value: u32) -> u32 {
        self.wrap(self.0.wrapping_sub(self.wrap(value)))
    }
}

impl fmt::Debug for Count {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl fmt::Display for Count {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.get(), f)
    }
}

#[cfg(feature = "defmt")]
impl defmt::Format for Count {
    fn format(&self, f: defmt::Formatter<'_>) {
        self.get().format(f);
    }
}

impl FromStr for Count {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        (text.parse().ok().and_then(Self::new)).ok_or(ParseError::Count)
    }
}

/// The number, and not its form on the bus.
#[cfg(feature = "serde")]
impl serde::Serialize for Count {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_u64(self.get())
    }
}

#[cfg(feature = "serde")]
impl<'de> serde::Deserialize<'de> for Count {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::new(u64::deserialize(deserializer)?)
            .ok_or_else(|| serde::de::Error::custom(ParseError::Count))
    }
}

/// The way of turning in which the position rises. Displays as `clockwise` or `counter-clockwise`,
/// and parses from those, `cw` and `ccw` in any letter case.
#[doc(alias = "code sequence")]
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Direction {
    /// Clockwise.
    #[default]
    Clockwise,
    /// Counter-clockwise.
    CounterClockwise,
}

impl fmt::Display for Direction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Clockwise => "clockwise",
            Self::CounterClockwise => "counter-clockwise",
        })
    }
}

impl FromStr for Direction {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let is = |name: &str| text.eq_ignore_ascii_case(name);
        if is("cw") || is("clockwise") {
            Ok(Self::Clockwise)
        } else if is("ccw") || is("counter-clockwise") {
            Ok(Self::CounterClockwise)
        } else {
            Err(ParseError::Direction)
        }
    }
}

/// What the sensor can tell apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Resolution {
    /// The steps in one turn, 6501h.
    pub steps_per_turn: Count,
    /// The turns, 6502h: 1 on a single-turn encoder.
    pub turns: Count,
}

impl Resolution {
    /// A sensor with this many steps in each of this many turns.
    pub const fn new(steps_per_turn: Count, turns: Count) -> Self {
        Self {
            steps_per_turn,
            turns,
        }
    }

    /// The scaling that changes nothing. Its range ends at 2³², as the position does.
    pub const fn unscaled(self) -> Scaling {
        let range: Count = match self.steps_per_turn.0.checked_mul(self.turns.0) {
            Some(range) => Count(range),
            None => Count::MAX,
        };
        Scaling::new(self.steps_per_turn, range)
    }
}

/// The units in which the position is given.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Scaling {
    /// The units in one turn, 6001h.
    pub units_per_turn: Count,
    /// The units after which the position starts over, 6002h.
    pub range: Count,
}

impl Scaling {
    /// This many units in a turn, and this many in all.
    pub const fn new(units_per_turn: Count, range: Count) -> Self {
        Self {
            units_per_turn,
            range,
        }
    }
}

/// A position value with the units per turn that make turns and an angle of it.
///
/// Displays as `576 (turn 2, 90°)`, and passes a precision on to the angle.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Position {
    value: u32,
    units_per_turn: Count,
}

impl Position {
    /// The position that `value`, from 6004h or a TPDO, stands for.
    pub const fn new(value: u32, units_per_turn: Count) -> Self {
        Self {
            value,
            units_per_turn,
        }
    }

    /// The value as the encoder gave it.
    pub const fn value(self) -> u32 {
        self.value
    }

    /// The whole turns.
    pub const fn turns(self) -> u32 {
        self.units_per_turn.divide(self.value).0
    }

    /// The angle within the turn, from 0 to below 360.
    pub const fn degrees(self) -> f64 {
        self.fraction() * 360.0
    }

    /// The angle within the turn, from 0 to below 2π.
    pub const fn radians(self) -> f64 {
        self.fraction() * core::f64::consts::TAU
    }

    const fn fraction(self) -> f64 {
        self.units_per_turn.wrap(self.value) as f64 / self.units_per_turn.get() as f64
    }
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} (turn {}, ", self.value, self.turns())?;
        self.degrees().fmt(f)?;
        f.write_str("°)")
    }
}

/// Converts a sensor's clockwise `steps` to measuring units within the range, rounding down.
pub const fn scale(steps: u32, steps_per_turn: Count, scaling: Scaling) -> u32 {
    let product: u64 = steps as u64 * scaling.units_per_turn.get();
    // Most sensors are binary, and small processors divide 64 bits slowly.
    let units: u64 = match product.checked_div(steps_per_turn.0 as u64) {
        _ if steps_per_turn.is_power_of_two() => product >> steps_per_turn.0.trailing_zeros(),
        Some(units) => units,
        None => 0,
    };
    match units.checked_rem(scaling.range.0 as u64) {
        Some(wrapped) if units > u32::MAX as u64 => wrapped as u32,
        _ => scaling.range.wrap(units as u32),
    }
}

/// The position value, 6004h, of a [scaled](scale) reading. It is always within `range`.
pub const fn output(scaled: u32, offset: i32, range: Count, direction: Direction) -> u32 {
    let shift: u32 = if offset < 0 {
        range.negate(offset.unsigned_abs())
    } else {
        range.wrap(offset.unsigned_abs())
    };
    let sum: u64 = range.wrap(scaled) as u64 + shift as u64;
    let clockwise: u32 = (if sum < range.get() {
        sum
    } else {
        sum - range.get()
    }) as u32;
    match direction {
        Direction::Clockwise => clockwise,
        Direction::CounterClockwise => range.negate(clockwise),
    }
}

/// The offset, 6509h, that makes the [`output`] of `scaled` read `preset`; `None` if `preset` is
/// outside `range`. An offset that 32 signed bits cannot hold is moved by one range.
pub const fn preset_offset(
    scaled: u32,
    preset: u32,
    range: Count,
    direction: Direction,
) -> Option<i32> {
    let (scaled, preset, range) = (range.wrap(scaled) as i64, preset as i64, range.get() as i64);
    let offset: i64 = match direction {
        _ if preset >= range => return None,
        Direction::Clockwise => preset - scaled,
        Direction::CounterClockwise => range - preset - scaled,
    };
    Some(if offset > i32::MAX as i64 {
        offset - range
    } else if offset < i32::MIN as i64 {
        offset + range
    } else {
        offset
    } as i32)
}
