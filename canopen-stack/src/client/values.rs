//! SDO transfers of typed values.

use canopen_od::{
    Key, ObjectValue,
    access::{Readable, Writable},
};
use canopen_proto::{
    Address, NodeId,
    sdo::AbortCode,
    value::{DataType, Kind, ValueError, low_bits, sign_extend},
};

use super::{AsyncClient, Error, sdo::place};
use crate::{
    AsyncTransport,
    manager::{AnyManager, Progress, SdoClient, SdoOptions},
};

/// An integer with the width that its device gave it, for objects on which makers disagree.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Integer {
    raw: u64,
    size: u8,
}

impl Integer {
    /// The value, if the object is unsigned.
    pub const fn unsigned(self) -> u64 {
        self.raw
    }

    /// The value, if the object is signed.
    pub const fn signed(self) -> i64 {
        sign_extend(self.raw, 8 * self.size)
    }

    /// The width in bytes, 1 to 8. It is 4 if the device did not indicate one.
    pub const fn size(self) -> usize {
        self.size as usize
    }
}

/// The most zero padding that is read after a string which fills its buffer.
const PADDING_LIMIT: u32 = 1024;

impl<T: AsyncTransport, M: AnyManager> AsyncClient<T, M> {
    /// Reads the value of a key. Bytes beyond a number's width are padding, and too few an error.
    pub fn read<V: ObjectValue, A: Readable>(
        &mut self,
        node: NodeId,
        key: Key<V, A>,
    ) -> impl Future<Output = Result<V, Error<T::Error>>> {
        self.read_with(node, key, self.options)
    }

    /// Reads the value of a key, with options for this request.
    pub async fn read_with<V: ObjectValue, A: Readable>(
        &mut self,
        node: NodeId,
        key: Key<V, A>,
        mut options: SdoOptions,
    ) -> Result<V, Error<T::Error>> {
        let address: Address = key.address();
        let invalid = |error: ValueError| Error::Value {
            node,
            address,
            error,
        };
        let mut buffer: V::Buffer = V::buffer();
        let capacity: usize = buffer.as_ref().len();
        #[cfg(feature = "alloc")]
        if capacity == 0 {
            return V::decode(&self.read_vec(node, address, options).await?).map_err(invalid);
        }
        // The unit of text that follows a full buffer tells whether the text goes on.
        let mut following: [u8; 2] = [0; 2];
        let mut sink = |bytes: &[u8], progress: Progress| {
            place(buffer.as_mut(), bytes, progress);
            for (position, &byte) in (capacity..progress.done as usize)
                .rev()
                .zip(bytes.iter().rev())
            {
                if let Some(to) = following.get_mut(position - capacity) {
                    *to = byte;
                }
            }
            Ok(())
        };
        let limit: u32 = options
            .size_limit
            .unwrap_or(PADDING_LIMIT.saturating_add(capacity as u32));
        options.size_limit = Some(limit);
        let start = |sdo: &mut SdoClient, now| sdo.open_read(now, address, options);
        let size = self
            .transfer(node, start, |sdo| sdo.drain(&mut sink))
            .await?;
        let kept: &[u8] = buffer.as_ref();
        let text_ends: bool = match V::DATA_TYPE {
            DataType::VisibleString => kept.contains(&0) || matches!(following, [0, _]),
            DataType::UnicodeString => {
                kept.as_chunks::<2>().0.contains(&[0, 0])
                    || (capacity.is_multiple_of(2) && following == [0, 0])
            }
            _ => false,
        };
        let bytes: Option<&[u8]> = kept.get(..size as usize).or(text_ends.then_some(kept));
        bytes
            .ok_or(ValueError::TooLong { capacity })
            .and_then(V::decode)
            .map_err(invalid)
    }

    /// Reads the value of a key, or gives `None` if the device has no such object or sub-index.
    pub async fn read_optional<V: ObjectValue, A: Readable>(
        &mut self,
        node: NodeId,
        key: Key<V, A>,
    ) -> Result<Option<V>, Error<T::Error>> {
        match self.read(node, key).await {
            Err(error) if error.is_absent() => Ok(None),
            result => result.map(Some),
        }
    }

    /// Writes the value of a key. A write is never repeated unasked.
    pub async fn write<V: ObjectValue, A: Writable>(
        &mut self,
        node: NodeId,
        key: Key<V, A>,
        value: V,
    ) -> Result<(), Error<T::Error>> {
        self.write_with(node, key, value, self.options).await
    }

    /// Writes the value of a key, with options for this request.
    pub async fn write_with<V: ObjectValue, A: Writable>(
        &mut self,
        node: NodeId,
        key: Key<V, A>,
        value: V,
        options: SdoOptions,
    ) -> Result<(), Error<T::Error>> {
        let mut scratch: [u8; 8] = [0; 8];
        self.write_bytes_with(node, key.address(), value.encode(&mut scratch), options)
            .await
    }

    /// Reads an integer of whatever width the device has.
    pub async fn read_integer(
        &mut self,
        node: NodeId,
        address: Address,
    ) -> Result<Integer, Error<T::Error>> {
        let mut bytes: [u8; 8] = [0; 8];
        match self.read_bytes(node, address, &mut bytes).await?.len() {
            0 => Err(Error::Value {
                node,
                address,
                error: ValueError::TooShort {
                    data_type: DataType::Unsigned8,
                    found: 0,
                },
            }),
            size => Ok(Integer {
                raw: u64::from_le_bytes(bytes),
                size: size as u8,
            }),
        }
    }

    /// Reads an unsigned object to learn its width, and writes `value` in that width.
    pub async fn write_unsigned(
        &mut self,
        node: NodeId,
        address: Address,
        value: u64,
    ) -> Result<(), Error<T::Error>> {
        self.write_in_width(node, address, value, false).await
    }

    /// Reads a signed object to learn its width, and writes `value` in that width.
    pub async fn write_signed(
        &mut self,
        node: NodeId,
        address: Address,
        value: i64,
    ) -> Result<(), Error<T::Error>> {
        self.write_in_width(node, address, value as u64, true).await
    }

    async fn write_in_width(
        &mut self,
        node: NodeId,
        address: Address,
        raw: u64,
        signed: bool,
    ) -> Result<(), Error<T::Error>> {
        let fits = |size: u8| {
            raw == if signed {
                sign_extend(raw, 8 * size) as u64
            } else {
                low_bits(raw, 8 * size)
            }
        };
        let mut size: u8 = self.read_integer(node, address).await?.size;
        if !fits(size) {
            let kind: Kind = if signed { Kind::Signed } else { Kind::Unsigned };
            let data_type: DataType = ((1..0x20).filter_map(DataType::from_index))
                .find(|data_type| data_type.kind() == kind && data_type.bits() == Some(8 * size))
                .unwrap_or(DataType::Unsigned64);
            return Err(Error::Value {
                node,
                address,
                error: ValueError::OutOfRange(data_type),
            });
        }
        let bytes: [u8; 8] = raw.to_le_bytes();
        loop {
            let result = self
                .write_bytes(node, address, bytes.get(..size.into()).unwrap_or_default())
                .await;
            // A device that pads its replies to four bytes shows the width only by refusing them.
            let too_wide: bool = matches!(
                result.as_ref().map_err(Error::abort_code),
                Err(Some(AbortCode::TOO_LONG | AbortCode::LENGTH_MISMATCH))
            );
            if !(too_wide && matches!(size, 2 | 4) && fits(size / 2)) {
                return result;
            }
            size /= 2;
        }
    }
}
