//! The trait that the protocol reads and writes through.

use canopen_proto::{Address, NodeId, sdo::AbortCode};

use crate::{
    Description, Domain, Entry, Key, ObjectValue,
    access::{Readable, Writable},
    entry::sort_key,
};

/// A table of entries and the values behind them.
///
/// Usually [derived](derive@crate::ObjectDictionary). By hand, three methods are enough for
/// numbers. Methods that take an [`Entry`] expect one from this dictionary's table, and leave its
/// [`Access`](crate::Access) to the caller. A refused write must change nothing.
///
/// ```
/// use canopen_od::{Access, Dictionary, Entry};
/// use canopen_proto::{Address, sdo::AbortCode, value::DataType};
///
/// struct Lamp(u8);
///
/// impl Dictionary for Lamp {
///     fn entries(&self) -> &[Entry] {
///         const { &[Entry::new(Address::new(0x2000, 0), DataType::Unsigned8, Access::ReadWrite)] }
///     }
///     fn get(&self, _: Entry) -> Result<u64, AbortCode> {
///         Ok(self.0.into())
///     }
///     fn set(&mut self, _: Entry, raw: u64) -> Result<(), AbortCode> {
///         self.0 = raw.try_into().map_err(|_| AbortCode::TOO_HIGH)?;
///         Ok(())
///     }
/// }
///
/// assert_eq!(Lamp(0).find(Address::new(0x2000, 1)), Err(AbortCode::NO_SUB_INDEX));
/// ```
pub trait Dictionary {
    /// Every entry, sorted by address. The table must not change while a node uses it.
    fn entries(&self) -> &[Entry];

    /// A fixed-width value in its [raw form](canopen_proto::value).
    fn get(&self, entry: Entry) -> Result<u64, AbortCode>;

    /// Takes a write of a fixed-width value: checks it, stores it and acts on it.
    fn set(&mut self, entry: Entry, raw: u64) -> Result<(), AbortCode>;

    /// A string, or a DOMAIN that is not streamed.
    fn get_bytes(&self, entry: Entry) -> Result<&[u8], AbortCode> {
        let _ = entry;
        Err(AbortCode::UNSUPPORTED_ACCESS)
    }

    /// Takes a write of a whole string, or of a DOMAIN that is not streamed.
    fn set_bytes(&mut self, entry: Entry, bytes: &[u8]) -> Result<(), AbortCode> {
        let _ = (entry, bytes);
        Err(AbortCode::UNSUPPORTED_ACCESS)
    }

    /// The most bytes that [`set_bytes`](Self::set_bytes) accepts, so that a longer transfer is
    /// refused at its start.
    fn capacity(&self, entry: Entry) -> usize {
        let _ = entry;
        usize::MAX
    }

    /// The function that reads the whole of this entry for a TPDO. It is looked
    /// up when the mapping is written, and the derive has a short one for each mappable field.
    #[doc(hidden)]
    fn sampler(&self, entry: Entry) -> fn(&Self, &crate::__support::Place) -> u64
    where
        Self: Sized,
    {
        let _ = entry;
        crate::__support::sample
    }

    /// The stream behind a DOMAIN, if it has one.
    fn domain(&mut self, entry: Entry) -> Option<&mut dyn Domain> {
        let _ = entry;
        None
    }

    /// Puts a value in place without acting on it: one that was saved, or that the stack itself
    /// maintains. Type and limits still apply.
    fn put(&mut self, entry: Entry, raw: u64) -> Result<(), AbortCode> {
        self.set(entry, raw)
    }

    /// As [`put`](Self::put), for a string.
    fn put_bytes(&mut self, entry: Entry, bytes: &[u8]) -> Result<(), AbortCode> {
        self.set_bytes(entry, bytes)
    }

    /// Gives the entry its default on `node`. A value that is the application's, such as a
    /// measurement, is left alone.
    fn reset(&mut self, entry: Entry, node: Option<NodeId>) {
        let _ = (entry, node);
    }

    /// The entry that this one is a second address for.
    fn mirrored(&self, entry: Entry) -> Option<Address> {
        let _ = entry;
        None
    }

    /// The entry's names, unit, default and limits.
    fn describe(&self, entry: Entry) -> Description<'_> {
        let _ = entry;
        Description::default()
    }

    /// The place of `address` in [`entries`](Self::entries), or the abort code for what is missing.
    #[inline]
    fn position(&self, address: Address) -> Result<usize, AbortCode> {
        search(self.entries(), address)
    }

    /// The entry at `address`, or the abort code for what is missing.
    #[inline(always)]
    fn find(&self, address: Address) -> Result<Entry, AbortCode> {
        let position: usize = self.position(address)?;
        self.entries()
            .get(position)
            .copied()
            .ok_or(AbortCode::NO_OBJECT)
    }

    /// Reads by key. The entry must be of the key's data type.
    fn read<T: ObjectValue, A: Readable>(&self, key: Key<T, A>) -> Result<T, AbortCode>
    where
        Self: Sized,
    {
        let entry: Entry = find_typed::<T>(self, key.address())?;
        match entry.size() {
            Some(_) => T::decode(&self.get(entry)?.to_le_bytes()),
            None => T::decode(self.get_bytes(entry)?),
        }
        .map_err(|_| AbortCode::LENGTH_MISMATCH)
    }

    /// Writes by key, with every check and action of a write from the bus.
    fn write<T: ObjectValue, A: Writable>(
        &mut self,
        key: Key<T, A>,
        value: T,
    ) -> Result<(), AbortCode>
    where
        Self: Sized,
    {
        let entry: Entry = find_typed::<T>(self, key.address())?;
        if !entry.access().is_writable() {
            return Err(AbortCode::READ_ONLY);
        }
        let mut raw: [u8; 8] = [0; 8];
        let bytes: &[u8] = value.encode(&mut raw);
        match entry.size() {
            Some(_) => self.set(
                entry,
                bytes
                    .iter()
                    .rev()
                    .fold(0, |raw, &byte| raw << 8 | u64::from(byte)),
            ),
            None => self.set_bytes(entry, bytes),
        }
    }
}

/// A dictionary whose table is known when compiling. It can be flattened into another, and a node
/// can be sized for it.
pub trait StaticDictionary: Dictionary {
    /// What [`Dictionary::entries`] returns.
    const ENTRIES: &'static [Entry];

    /// The capacity in bytes of the longest string or unstreamed DOMAIN that can change.
    const LONGEST_VALUE: usize = 0;
}

fn find_typed<T: ObjectValue>(
    dictionary: &impl Dictionary,
    address: Address,
) -> Result<Entry, AbortCode> {
    let entry: Entry = dictionary.find(address)?;
    let fits: bool = entry.data_type() == T::DATA_TYPE
        || (entry.size().is_none() && T::DATA_TYPE.size().is_none());
    if fits {
        Ok(entry)
    } else {
        Err(AbortCode::LENGTH_MISMATCH)
    }
}

#[inline(always)]
fn search(entries: &[Entry], address: Address) -> Result<usize, AbortCode> {
    let limit: u32 = sort_key(address) | 0xFF;
    let position: usize = last_up_to(entries, limit);
    let shares = |position: usize, ignored_bits: u32| {
        entries
            .get(position)
            .is_some_and(|entry| (entry.key() ^ limit) >> ignored_bits == 0)
    };
    if shares(position, 8) {
        Ok(position)
    } else if shares(position, 16) || shares(position.wrapping_add(1), 16) {
        Err(AbortCode::NO_SUB_INDEX)
    } else {
        Err(AbortCode::NO_OBJECT)
    }
}

/// The position of the last key up to `limit`; one before the first wraps round. The steps depend on
/// the length alone, so for a constant table they unroll into a compare and a conditional move each.
#[inline(always)]
fn last_up_to(entries: &[Entry], limit: u32) -> usize {
    entries
        .partition_point(|entry| entry.key() <= limit)
        .wrapping_sub(1)
}
