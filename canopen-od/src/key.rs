//! Addresses that know their type and access.

use core::{fmt, marker::PhantomData};

use canopen_proto::{Address, pdo::Mapping};

use crate::{Scalar, access::ReadWrite};

/// The address of a value of type `T` with the [rights](crate::access) `A`.
pub struct Key<T, A = ReadWrite> {
    address: Address,
    types: PhantomData<fn() -> (T, A)>,
}

impl<T, A> Key<T, A> {
    /// The key of `index:sub`.
    #[inline]
    pub const fn new(index: u16, sub: u8) -> Self {
        Self {
            address: Address::new(index, sub),
            types: PhantomData,
        }
    }

    /// The index and sub-index.
    #[inline]
    pub const fn address(self) -> Address {
        self.address
    }

    /// The same object as another Rust type, such as a `String` for a bounded string.
    #[inline]
    pub const fn cast<U>(self) -> Key<U, A> {
        Key {
            address: self.address,
            types: PhantomData,
        }
    }
}

impl<T: Scalar, A> Key<T, A> {
    /// The PDO mapping entry for the whole value.
    pub const fn mapping(self) -> Mapping {
        Mapping::new(
            self.address,
            match T::DATA_TYPE.bits() {
                Some(bits) => bits,
                None => 0,
            },
        )
    }
}

impl<T, A> From<Key<T, A>> for Address {
    fn from(key: Key<T, A>) -> Address {
        key.address
    }
}

impl<T, A> fmt::Debug for Key<T, A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Key({})", self.address)
    }
}

/// The keys of `N` values at consecutive sub-indices.
pub struct ArrayKey<T, A, const N: usize>(Key<T, A>);

impl<T, A, const N: usize> ArrayKey<T, A, N> {
    /// The elements of `index`, from sub-index `first` on.
    pub const fn new(index: u16, first: u8) -> Self {
        Self(Key::new(index, first))
    }

    /// The element at sub-index `sub`, if there is one.
    pub const fn sub(self, sub: u8) -> Option<Key<T, A>> {
        match sub.checked_sub(self.0.address.sub()) {
            Some(position) if (position as usize) < N => Some(Key::new(self.index(), sub)),
            _ => None,
        }
    }

    /// The element at `POSITION`, counted from 0 as in the Rust array and checked by the compiler.
    pub const fn at<const POSITION: usize>(self) -> Key<T, A> {
        const { assert!(POSITION < N, "the array has no such element") };
        Key::new(
            self.index(),
            self.0.address.sub().wrapping_add(POSITION as u8),
        )
    }

    /// Every element, in order.
    pub fn iter(self) -> impl Iterator<Item = Key<T, A>> {
        (self.0.address.sub()..=u8::MAX).map_while(move |sub| self.sub(sub))
    }

    /// The array's index.
    pub const fn index(self) -> u16 {
        self.0.address.index()
    }
}

impl<T, A, const N: usize> fmt::Debug for ArrayKey<T, A, N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ArrayKey({}, {N})", self.0.address)
    }
}

/// Where a record or a flattened dictionary lies in its parent: `Drive::AXIS_2.key(Axis::SPEED)`.
#[derive(Debug, Clone, Copy)]
pub struct PartKey {
    offset: u16,
}

impl PartKey {
    /// A part whose indices are raised by `offset`.
    pub const fn new(offset: u16) -> Self {
        Self { offset }
    }

    /// A key of the part, as a key of the parent.
    pub const fn key<T, A>(self, key: Key<T, A>) -> Key<T, A> {
        Key::new(
            key.address.index().wrapping_add(self.offset),
            key.address.sub(),
        )
    }

    /// An array of the part, as an array of the parent.
    pub const fn array<T, A, const N: usize>(self, array: ArrayKey<T, A, N>) -> ArrayKey<T, A, N> {
        ArrayKey(self.key(array.0))
    }

    /// A part of the part, as a part of the parent.
    pub const fn part(self, part: Self) -> Self {
        Self::new(self.offset.wrapping_add(part.offset))
    }
}

// Derived, these would demand `T: Copy`.
impl<T, A> Copy for Key<T, A> {}
impl<T, A> Clone for Key<T, A> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T, A, const N: usize> Copy for ArrayKey<T, A, N> {}
impl<T, A, const N: usize> Clone for ArrayKey<T, A, N> {
    fn clone(&self) -> Self {
        *self
    }
}
