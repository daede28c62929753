//! Rust types that a key can have.

use canopen_proto::value::{DataType, ValueError};

use crate::Scalar;

/// A Rust type that an object's bytes convert to and from: any [`Scalar`](trait@Scalar), the
/// bounded strings and, with `alloc`, `String` and `Vec<u8>`.
pub trait ObjectValue: Sized {
    /// The data type on the bus.
    const DATA_TYPE: DataType;

    /// Room for the longest value, which a reader without a heap collects the bytes in. `[u8; 0]`
    /// for a type without a bound.
    type Buffer: AsRef<[u8]> + AsMut<[u8]>;

    /// A cleared [`Buffer`](Self::Buffer).
    fn buffer() -> Self::Buffer;

    /// Reads the bytes of a transfer. Bytes beyond a fixed width are padding, and text ends at its
    /// first zero unit.
    fn decode(bytes: &[u8]) -> Result<Self, ValueError>;

    /// The bytes to transfer, borrowed from the value or built in `scratch`.
    fn encode<'a>(&'a self, scratch: &'a mut [u8; 8]) -> &'a [u8];
}

#[diagnostic::do_not_recommend]
impl<T: Scalar> ObjectValue for T {
    const DATA_TYPE: DataType = <T as Scalar>::DATA_TYPE;
    type Buffer = [u8; 8];

    fn buffer() -> [u8; 8] {
        [0; 8]
    }

    #[inline]
    fn decode(bytes: &[u8]) -> Result<Self, ValueError> {
        let data_type: DataType = <T as Scalar>::DATA_TYPE;
        let too_short = ValueError::TooShort {
            data_type,
            found: bytes.len(),
        };
        let bytes: &[u8] = bytes
            .get(..data_type.size().unwrap_or(0))
            .ok_or(too_short)?;
        let raw: u64 = bytes
            .iter()
            .rev()
            .fold(0, |raw, &byte| raw << 8 | u64::from(byte));
        T::from_raw(raw).ok_or(ValueError::OutOfRange(data_type))
    }

    #[inline]
    fn encode<'a>(&'a self, scratch: &'a mut [u8; 8]) -> &'a [u8] {
        *scratch = self.to_raw().to_le_bytes();
        scratch
            .get(..<T as Scalar>::DATA_TYPE.size().unwrap_or(0))
            .unwrap_or_default()
    }
}

#[cfg(feature = "alloc")]
mod unbounded {
    use alloc::{string::String, vec::Vec};

    use canopen_proto::value::{DataType, Text, ValueError};

    use super::ObjectValue;

    impl ObjectValue for String {
        const DATA_TYPE: DataType = DataType::VisibleString;
        type Buffer = [u8; 0];

        fn buffer() -> [u8; 0] {
            []
        }

        fn decode(bytes: &[u8]) -> Result<Self, ValueError> {
            Ok(Text::visible(bytes).chars().collect())
        }

        fn encode<'a>(&'a self, _: &'a mut [u8; 8]) -> &'a [u8] {
            self.as_bytes()
        }
    }

    impl ObjectValue for Vec<u8> {
        const DATA_TYPE: DataType = DataType::Domain;
        type Buffer = [u8; 0];

        fn buffer() -> [u8; 0] {
            []
        }

        fn decode(bytes: &[u8]) -> Result<Self, ValueError> {
            Ok(bytes.to_vec())
        }

        fn encode<'a>(&'a self, _: &'a mut [u8; 8]) -> &'a [u8] {
            self
        }
    }
}
