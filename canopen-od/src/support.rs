//! What generated code calls. None of it is public API.

// The `const fn`s here run in the compiler, where a bad index is a compile error.
#![allow(missing_docs, missing_debug_implementations, clippy::indexing_slicing)]

use core::cmp::Ordering;

use canopen_proto::pdo::Field;
pub use canopen_proto::{Address, NodeId, pdo::Direction, sdo::AbortCode, value::DataType};

use crate::{Dictionary, Entry, ObjectValue, Scalar};

#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a bounded string",
    label = "unsupported type"
)]
pub trait Bounded: ObjectValue + Default {
    const CAPACITY: usize;

    fn bytes(&self) -> &[u8];

    /// Unlike `decode`, keeps what follows a zero.
    fn exactly(bytes: &[u8]) -> Option<Self>;

    /// Takes up to `CAPACITY` bytes in place: a temporary would double a large value's RAM.
    fn assign(&mut self, bytes: &[u8]);
}

/// The entries of a field: `count` like `first` at rising sub-indices, or another dictionary's.
#[derive(Clone, Copy)]
pub enum Rows {
    Own {
        first: Entry,
        count: usize,
    },
    Part {
        entries: &'static [Entry],
        first_slot: usize,
        offset: u16,
    },
}

/// The sorted table of `N` entries.
pub const fn table<const N: usize>(fields: &[Rows]) -> [Entry; N] {
    assert!(N <= 1 << 16, "a dictionary has at most 65,536 entries");
    let mut table: [Entry; N] =
        [Entry::new(Address::new(0, 0), DataType::Domain, crate::Access::Const); N];
    let (mut field, mut filled): (usize, usize) = (0, 0);
    while field < fields.len() {
        let mut row: usize = 0;
        while let Some(entry) = nth(fields[field], row) {
            table[filled] = entry;
            (row, filled) = (row + 1, filled + 1);
        }
        field += 1;
    }
    sort(&mut table);
    table
}

const fn nth(rows: Rows, row: usize) -> Option<Entry> {
    match rows {
        Rows::Own { first, count } if row < count => {
            let address = Address::new(
                first.address().index(),
                first.address().sub().wrapping_add(row as u8),
            );
            Some(
                first
                    .with_address(address)
                    .with_slot(first.slot() + row as u16),
            )
        }
        Rows::Part {
            entries,
            first_slot,
            offset,
        } if row < entries.len() => {
            let entry: Entry = entries[row];
            assert!(
                (entry.slot() as usize) < entries.len(),
                "a slot must be less than the count of entries"
            );
            assert!(
                entry.address().index().checked_add(offset).is_some(),
                "the offset takes an index past FFFFh"
            );
            Some(
                entry
                    .with_address(raised(entry.address(), offset))
                    .with_slot(entry.slot() + first_slot as u16),
            )
        }
        _ => None,
    }
}

/// A Shell sort: few steps for the compiler's interpreter, and no recursion.
pub const fn sort(table: &mut [Entry]) {
    let mut gap: usize = table.len();
    while gap > 1 {
        gap = if gap < 5 { 1 } else { gap * 5 / 11 };
        let mut next: usize = gap;
        while next < table.len() {
            let mut at: usize = next;
            while at >= gap && table[at - gap].key() > table[at].key() {
                table.swap(at - gap, at);
                at -= gap;
            }
            next += 1;
        }
    }
}

/// Whether an entry in the slots `first..first + count` shares its address with one in an earlier
/// slot, so that of two fields only the later is blamed.
pub const fn collides(table: &[Entry], first: usize, count: usize) -> bool {
    let mut at: usize = 1;
    while at < table.len() {
        let (a, b) = (table[at - 1], table[at]);
        let later: usize = if a.slot() > b.slot() {
            a.slot()
        } else {
            b.slot()
        } as usize;
        if same(a.address(), b.address()) && later >= first && later < first + count {
            return true;
        }
        at += 1;
    }
    false
}

/// Whether the table has a fixed-width entry at `address`.
pub const fn has_scalar(table: &[Entry], address: Address) -> bool {
    let mut at: usize = 0;
    while at < table.len() && !same(table[at].address(), address) {
        at += 1;
    }
    at < table.len() && table[at].size().is_some()
}

pub const fn same(a: Address, b: Address) -> bool {
    a.index() == b.index() && a.sub() == b.sub()
}

pub const fn largest(mut sizes: &[usize]) -> usize {
    let mut largest: usize = 0;
    while let [size, rest @ ..] = sizes {
        largest = if *size > largest { *size } else { largest };
        sizes = rest;
    }
    largest
}

#[inline]
pub const fn raised(address: Address, offset: u16) -> Address {
    Address::new(address.index().wrapping_add(offset), address.sub())
}

/// A parent's entry as its part knows it.
#[inline]
pub const fn within(entry: Entry, first_slot: usize, offset: u16) -> Entry {
    let slot: u16 = entry.slot().wrapping_sub(first_slot as u16);
    entry
        .with_address(raised(entry.address(), offset.wrapping_neg()))
        .with_slot(slot)
}

/// What [`StaticDictionary`](crate::StaticDictionary) says of a generic dictionary, in a constant
/// with that dictionary's name.
#[allow(non_snake_case)]
pub struct Outline {
    pub ENTRIES: &'static [Entry],
    pub LONGEST_VALUE: usize,
}

#[inline]
pub const fn check_width(entry: Entry, raw: u64) -> Result<(), AbortCode> {
    entry.check_width(raw)
}

#[inline]
pub fn check_bytes(entry: Entry, bytes: &[u8], capacity: usize) -> Result<(), AbortCode> {
    match entry.data_type() {
        _ if bytes.len() > capacity => Err(AbortCode::TOO_LONG),
        DataType::UnicodeString if bytes.len() % 2 == 1 => Err(AbortCode::LENGTH_MISMATCH),
        _ => Ok(()),
    }
}

#[inline]
pub fn scalar<T: Scalar>(raw: u64) -> Result<T, AbortCode> {
    T::from_raw(raw).ok_or(AbortCode::INVALID_VALUE)
}

#[inline]
pub fn bounded<T: Bounded>(entry: Entry, bytes: &[u8]) -> Result<T, AbortCode> {
    check_bytes(entry, bytes, T::CAPACITY)?;
    T::exactly(bytes).ok_or(AbortCode::TOO_LONG)
}

#[inline]
pub fn assign<T: Bounded>(field: &mut T, entry: Entry, bytes: &[u8]) -> Result<(), AbortCode> {
    check_bytes(entry, bytes, T::CAPACITY).map(|()| field.assign(bytes))
}

#[inline]
pub fn limited<T: PartialOrd>(value: T, min: Option<T>, max: Option<T>) -> Result<T, AbortCode> {
    match (
        min.map(|min| value.partial_cmp(&min)),
        max.map(|max| value.partial_cmp(&max)),
    ) {
        (Some(None), _) | (_, Some(None)) => Err(AbortCode::INVALID_VALUE),
        (Some(Some(Ordering::Less)), _) => Err(AbortCode::TOO_LOW),
        (_, Some(Some(Ordering::Greater))) => Err(AbortCode::TOO_HIGH),
        _ => Ok(value),
    }
}

/// Nothing but zeros, so that state which holds an entry is cleared like the rest.
pub const NO_ENTRY: Entry = Entry::ZERO;

/// A mapped value's position in the table, and its bits in the payload.
#[derive(Clone, Copy)]
pub struct Place {
    pub position: u16,
    pub field: Field,
}

/// The mapped element of an array whose slots begin at `first`, in raw form.
#[inline(always)]
pub fn sample_element<T: Scalar>(array: &[T], table: &[Entry], first: usize, place: &Place) -> u64 {
    (table.get(usize::from(place.position)))
        .and_then(|entry| array.get(usize::from(entry.slot()).wrapping_sub(first)))
        .map_or(0, |value| value.to_raw())
}

/// A TPDO has no way to refuse: it carries the raw form, a string's first eight bytes, or else zero.
pub fn sample<D: Dictionary>(dictionary: &D, &Place { position, field }: &Place) -> u64 {
    let Some(&entry) = dictionary.entries().get(usize::from(position)) else {
        return 0;
    };
    let leading = |bytes: &[u8]| {
        bytes
            .iter()
            .take(8)
            .rev()
            .fold(0, |raw, &byte| raw << 8 | u64::from(byte))
    };
    canopen_proto::value::low_bits(
        dictionary
            .get(entry)
            .or_else(|_| dictionary.get_bytes(entry).map(leading))
            .unwrap_or(0),
        field.bits(),
    )
}

/// `base` plus the node-ID, or `base` if the type has no such value.
#[inline]
pub fn plus_node<T: Scalar>(base: T, node: Option<NodeId>) -> T {
    T::from_raw(
        base.to_raw()
            .wrapping_add(node.map_or(0, NodeId::get).into()),
    )
    .unwrap_or(base)
}
