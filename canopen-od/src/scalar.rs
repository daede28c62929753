//! Rust types for the fixed-width data types.

use core::{fmt, marker::PhantomData};

use canopen_proto::{
    CobId, NodeId,
    emcy::ErrorRegister,
    lss::BitRate,
    pdo::{Mapping, TransmissionType},
    time::{TimeDifference, TimeOfDay},
    value::{DataType, low_bits, sign_extend},
};

/// A value of fixed width. [Derive it](derive@crate::Scalar) for enums, newtypes and bitflags.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a CANopen data type",
    label = "unsupported type",
    note = "use a number, `bool`, a bounded string, an array, or a type that derives `Scalar`"
)]
pub trait Scalar: Copy {
    /// The data type on the bus. It has a fixed width.
    const DATA_TYPE: DataType;

    /// The [raw form](canopen_proto::value), with zeros above the type's width.
    fn to_raw(self) -> u64;

    /// The value of a raw form, if it has one. Bytes beyond the type's size are ignored.
    fn from_raw(raw: u64) -> Option<Self>;
}

macro_rules! scalars {
    ($($type:ty: $data_type:ident, |$value:ident| $to_raw:expr, |$raw:ident| $from_raw:expr;)*) => {$(
        #[diagnostic::do_not_recommend]
        impl Scalar for $type {
            const DATA_TYPE: DataType = DataType::$data_type;

            #[inline]
            fn to_raw(self) -> u64 {
                let $value: Self = self;
                u64::from($to_raw)
            }

            #[inline]
            fn from_raw($raw: u64) -> Option<Self> {
                $from_raw
            }
        }
    )*};
}

scalars! {
    bool: Boolean, |value| value, |raw| (raw as u8 <= 1).then_some(raw as u8 == 1);
    u8: Unsigned8, |value| value, |raw| Some(raw as u8);
    u16: Unsigned16, |value| value, |raw| Some(raw as u16);
    u32: Unsigned32, |value| value, |raw| Some(raw as u32);
    u64: Unsigned64, |value| value, |raw| Some(raw);
    i8: Integer8, |value| value as u8, |raw| Some(raw as i8);
    i16: Integer16, |value| value as u16, |raw| Some(raw as i16);
    i32: Integer32, |value| value as u32, |raw| Some(raw as i32);
    i64: Integer64, |value| value as u64, |raw| Some(raw as i64);
    f32: Real32, |value| value.to_bits(), |raw| Some(f32::from_bits(raw as u32));
    f64: Real64, |value| value.to_bits(), |raw| Some(f64::from_bits(raw));
    TimeOfDay: TimeOfDay, |time| time_raw(time.days(), time.millis()), |raw| Self::decode(&raw.to_le_bytes()).ok();
    TimeDifference: TimeDifference,
        |time| time_raw(time.days(), time.millis()), |raw| Self::decode(&raw.to_le_bytes()).ok();
    NodeId: Unsigned8, |node| node.get(), |raw| Self::new(raw as u8);
    BitRate: Unsigned8, |rate| rate.index(), |raw| Self::from_index(raw as u8);
    CobId: Unsigned32, |id| id.raw(), |raw| Some(Self::from_raw(raw as u32));
    Mapping: Unsigned32, |mapping| mapping.raw(), |raw| Some(Self::from_raw(raw as u32));
    TransmissionType: Unsigned8, |value| value.raw(), |raw| Some(Self::from_raw(raw as u8));
    ErrorRegister: Unsigned8, |register| register.bits(), |raw| Some(Self::from_bits_retain(raw as u8));
}

fn time_raw(days: u16, millis: u32) -> u64 {
    u64::from(days) << 32 | u64::from(millis)
}

macro_rules! odd_widths {
    ($($name:ident($inner:ty): $data_type:ident, $bits:literal, $narrow:ident;)*) => {$(
        #[doc = concat!("An integer of ", $bits, " bits, held in a `", stringify!($inner), "`.")]
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
        #[cfg_attr(feature = "defmt", derive(defmt::Format))]
        pub struct $name($inner);

        impl $name {
            /// `None` if `value` needs more bits.
            #[inline]
            pub const fn new(value: $inner) -> Option<Self> {
                if $narrow(value as u64, $bits) as $inner == value { Some(Self(value)) } else { None }
            }

            /// The number.
            #[inline]
            pub const fn get(self) -> $inner {
                self.0
            }
        }

        impl From<$name> for $inner {
            fn from(value: $name) -> $inner {
                value.0
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }

        #[cfg(feature = "serde")]
        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                self.0.serialize(serializer)
            }
        }

        #[cfg(feature = "serde")]
        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                let too_wide = || serde::de::Error::custom(concat!("the number needs more than ", $bits, " bits"));
                Self::new(<$inner>::deserialize(deserializer)?).ok_or_else(too_wide)
            }
        }

        scalars! {
            $name: $data_type, |value| low_bits(value.0 as u64, $bits), |raw| Some(Self($narrow(raw, $bits) as $inner));
        }
    )*};
}

odd_widths! {
    U24(u32): Unsigned24, 24, low_bits;
    U40(u64): Unsigned40, 40, low_bits;
    U48(u64): Unsigned48, 48, low_bits;
    U56(u64): Unsigned56, 56, low_bits;
    I24(i32): Integer24, 24, sign_extend;
    I40(i64): Integer40, 40, sign_extend;
    I48(i64): Integer48, 48, sign_extend;
    I56(i64): Integer56, 56, sign_extend;
}

/// A field for an object of type `T` that takes no RAM: a constant, a computed value, a command or
/// a mirror. See [`ObjectDictionary`](derive@crate::ObjectDictionary).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Virtual<T>(PhantomData<T>);

impl<T> Default for Virtual<T> {
    fn default() -> Self {
        Self(PhantomData)
    }
}
