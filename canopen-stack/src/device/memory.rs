//! Room for exactly the services that a dictionary has.
//!
//! A service that a device may lack is a collection of no or one state. For a static dictionary
//! that is an array, so that an absent service takes no RAM and its code is optimised away.

#![allow(missing_docs, missing_debug_implementations)]

use core::ops::DerefMut;

use canopen_od::Entry;

use super::Options;

/// The room for a node's services. Name one with [`memory!`](crate::memory), or take `Heap`.
pub trait Memory: Counts {}

impl<T: Counts> Memory for T {}

pub trait Counts {
    type Servers: Count;
    type Transfers: Count;
    type Buffer: Count;
    type Consumers: Count;
    type Rpdos: Count;
    type Tpdos: Count;
    type TpdoWords: Count;
    type Mapped: Count;
    type Heartbeat: Count;
    type Guarding: Count;
    type Emcy: Count;
    type Sync: Count;
    type Time: Count;
    type Lss: Count;
    type Filter: Count;
}

pub trait Count {
    /// Whether the count can be above zero.
    const MAY_HAVE: bool;

    type Of<T: Zeroed>: Slots<T>;
}

pub(super) type Many<C, T> = <C as Count>::Of<T>;

pub trait Slots<T>: DerefMut<Target = [T]> + Zeroed {
    /// Makes room for `len` items if it can, and returns them.
    fn room(&mut self, len: usize) -> Option<&mut [T]>;

    /// Makes room for `len()` items, unless the count is fixed.
    fn grow(&mut self, len: impl FnOnce() -> usize);
}

/// State that starts as zeros, so that a whole node is cleared in one go.
pub trait Zeroed {
    const ZERO: Self;
}

impl Zeroed for u8 {
    const ZERO: Self = 0;
}

impl Zeroed for u32 {
    const ZERO: Self = 0;
}

/// A loop over `items` that is none if their count is a constant 1: optimising for size, the
/// compiler keeps even a loop of one round. Returns the position at which `stops` held.
#[inline(always)]
pub(super) fn each_until<T>(
    items: &mut [T],
    mut stops: impl FnMut(&mut T) -> bool,
) -> Option<usize> {
    match items {
        [only] => stops(only).then_some(0),
        _ => items.iter_mut().position(stops),
    }
}

/// As [`each_until`], for all of them.
#[inline(always)]
pub(super) fn each<T>(items: &mut [T], mut visit: impl FnMut(&mut T)) {
    each_until(items, |item| {
        visit(item);
        false
    });
}

pub struct Exactly<const N: usize>;

pub struct Array<T, const N: usize>([T; N]);

impl<const N: usize> Count for Exactly<N> {
    const MAY_HAVE: bool = N > 0;

    type Of<T: Zeroed> = Array<T, N>;
}

impl<T: Zeroed, const N: usize> Zeroed for Array<T, N> {
    const ZERO: Self = Self([const { T::ZERO }; N]);
}

impl<T, const N: usize> core::ops::Deref for Array<T, N> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<T, const N: usize> DerefMut for Array<T, N> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.0
    }
}

impl<T: Zeroed, const N: usize> Slots<T> for Array<T, N> {
    #[inline(always)]
    fn room(&mut self, len: usize) -> Option<&mut [T]> {
        self.0.get_mut(..len)
    }

    #[inline(always)]
    fn grow(&mut self, _: impl FnOnce() -> usize) {}
}

/// How many of each service a dictionary calls for.
#[derive(Clone, Copy)]
pub struct Census {
    pub servers: usize,
    pub transfers: usize,
    pub buffer: usize,
    pub consumers: usize,
    pub rpdos: usize,
    pub tpdos: usize,
    pub tpdo_words: usize,
    pub mapped: usize,
    pub heartbeat: usize,
    pub guarding: usize,
    pub emcy: usize,
    pub sync: usize,
    pub time: usize,
    pub lss: usize,
    pub filter: usize,
}

impl Census {
    pub const fn of(mut entries: &[Entry], longest_value: usize, options: Options) -> Self {
        let mut census = Self {
            servers: 1,
            transfers: options.segmented as usize,
            buffer: if options.segmented && longest_value < 8 {
                8
            } else {
                longest_value
            },
            consumers: 0,
            rpdos: 0,
            tpdos: 0,
            tpdo_words: 0,
            mapped: 0,
            heartbeat: 0,
            guarding: 0,
            emcy: 0,
            sync: 0,
            time: 0,
            lss: options.lss as usize,
            filter: 0,
        };
        while let [entry, rest @ ..] = entries {
            match (entry.address().index(), entry.address().sub() as usize) {
                (0x1003 | 0x1014, _) => census.emcy = 1,
                (0x1005, _) => census.sync = 1,
                (0x100C, _) => census.guarding = 1,
                (0x1012, _) => census.time = 1,
                (0x1016, sub) => census.consumers = sub,
                (0x1017, _) => census.heartbeat = 1,
                (0x1201..=0x127F, 1) => census.servers += 1,
                (0x1400..=0x15FF, 1) => census.rpdos += 1,
                (0x1800..=0x19FF, 1) => census.tpdos += 1,
                (0x1600..=0x17FF | 0x1A00..=0x1BFF, sub @ 1..=64) if sub > census.mapped => {
                    census.mapped = sub
                }
                _ => {}
            }
            entries = rest;
        }
        census.tpdo_words = census.tpdos.div_ceil(32);
        // Synchronous PDOs listen on 080h even where the dictionary omits 1005h.
        if census.rpdos + census.tpdos > 0 {
            census.sync = 1;
        }
        // With few identifiers to compare, the filter would cost more than it saves.
        census.filter =
            (census.rpdos + census.tpdos + census.consumers + census.servers > 4) as usize;
        census
    }
}

macro_rules! fixed {
    ($($count:ident $parameter:ident),*) => {
        pub struct Fixed<$(const $parameter: usize),*>;

        impl<$(const $parameter: usize),*> Counts for Fixed<$($parameter),*> {
            $(type $count = Exactly<$parameter>;)*
        }
    };
}

fixed!(
    Servers SERVERS, Transfers TRANSFERS, Buffer BUFFER, Consumers CONSUMERS, Rpdos RPDOS, Tpdos TPDOS,
    TpdoWords TPDO_WORDS, Mapped MAPPED, Heartbeat HEARTBEAT, Guarding GUARDING, Emcy EMCY, Sync SYNC, Time TIME, Lss LSS, Filter FILTER
);

/// The [`Memory`](crate::device::Memory) that a derived dictionary needs, counted when compiling.
///
/// Write `type Memory = memory!(Thermostat);` in its [`Device`](crate::device::Device)
/// implementation. For a generic dictionary, name any one instance.
#[macro_export]
macro_rules! memory {
    ($device:ty) => {
        $crate::memory!(@counts $device: servers transfers buffer consumers rpdos tpdos tpdo_words mapped heartbeat guarding emcy sync time lss filter)
    };
    (@counts $device:ty: $($count:ident)*) => {
        $crate::device::__support::Fixed<$({
            $crate::device::__support::Census::of(
                <$device as $crate::device::__support::od::StaticDictionary>::ENTRIES,
                <$device as $crate::device::__support::od::StaticDictionary>::LONGEST_VALUE,
                <$device as $crate::device::Device>::OPTIONS,
            )
            .$count
        }),*>
    };
}

#[cfg(feature = "alloc")]
pub use heap::Heap;

#[cfg(feature = "alloc")]
mod heap {
    use alloc::vec::Vec;

    use super::{Count, Counts, Exactly, Slots, Zeroed};

    /// [`Memory`](super::Memory) that is allocated when the node is made, for a dictionary that is
    /// not known when compiling.
    #[derive(Debug)]
    pub enum Heap {}

    pub struct Any;

    impl Count for Any {
        const MAY_HAVE: bool = true;

        type Of<T: Zeroed> = Vec<T>;
    }

    impl<T: Zeroed> Slots<T> for Vec<T> {
        fn room(&mut self, len: usize) -> Option<&mut [T]> {
            self.try_reserve(len.saturating_sub(self.len())).ok()?;
            self.grow(|| len);
            self.get_mut(..len)
        }

        fn grow(&mut self, len: impl FnOnce() -> usize) {
            self.resize_with(len().max(self.len()), || T::ZERO);
        }
    }

    impl<T> Zeroed for Vec<T> {
        const ZERO: Self = Vec::new();
    }

    impl Counts for Heap {
        type Servers = Any;
        type Transfers = Exactly<1>;
        type Buffer = Any;
        type Consumers = Any;
        type Rpdos = Any;
        type Tpdos = Any;
        type TpdoWords = Any;
        type Mapped = Exactly<64>;
        type Heartbeat = Any;
        type Guarding = Any;
        type Emcy = Any;
        type Sync = Any;
        type Time = Exactly<1>;
        type Lss = Exactly<1>;
        type Filter = Exactly<1>;
    }
}
