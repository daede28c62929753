//! Room for exactly the services that a dictionary has.
//!
//! A service that a device may lack is a collection of no or one state. For a static dictionary
//! that is an array, so that an absent service takes no RAM and its code is optimised away.

#![allow(missing_docs, missing_debug_implementations)]

use core::ops::DerefMut;

use canopen_od::Entry;

use super::{Device, Options};

/// The room for a node's services. Name one with [`memory!`](crate::memory), or take `Heap`.
pub trait Memory: Counts {}

impl<T: Counts> Memory for T {}

pub trait Count {
    /// Whether the count can be above zero.
    const MAY_HAVE: bool;

    type Of<T: Zeroed>: Slots<T>;
}

/// Whether a device can have 1029h, without which no error stops it.
pub(super) const fn may_stop<D: Device>() -> bool {
    <<D::Memory as Counts>::ErrorBehaviour as Count>::MAY_HAVE
}

/// The last index whose writes a service may have to vet.
pub(super) const fn last_parameter<D: Device>() -> u16 {
    match <<D::Memory as Counts>::NmtStartup as Count>::MAY_HAVE {
        true => 0x1F80,
        false => 0x1BFF,
    }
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

/// As `Iterator::find_map`, but no loop if the count is a constant 0 or 1: optimising for size, the
/// compiler keeps even a loop of one round.
#[inline(always)]
pub(super) fn find_map<I: ExactSizeIterator, R>(
    mut items: I,
    mut visit: impl FnMut(I::Item) -> Option<R>,
) -> Option<R> {
    let is_single = items.len() <= 1;
    loop {
        let found = visit(items.next()?);
        if found.is_some() || is_single {
            return found;
        }
    }
}

/// As [`find_map`], for all of them.
#[inline(always)]
pub(super) fn each<I: ExactSizeIterator>(items: I, mut visit: impl FnMut(I::Item)) {
    find_map(items, |item| {
        visit(item);
        None::<()>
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

/// Declares each count: its name in a [`Census`] and in [`Counts`], and what it is on the heap.
macro_rules! counts {
    ($($field:ident $count:ident: $heap:ty,)*) => {
        pub trait Counts {
            $(type $count: Count;)*
        }

        /// How many of each thing a dictionary calls for.
        #[derive(Clone, Copy)]
        pub struct Census {
            $(pub $field: usize,)*
        }

        const NOTHING: Census = Census { $($field: 0,)* };

        #[allow(non_upper_case_globals)]
        pub struct Fixed<$(const $field: usize),*>;

        #[allow(non_upper_case_globals)]
        impl<$(const $field: usize),*> Counts for Fixed<$($field),*> {
            $(type $count = Exactly<$field>;)*
        }

        #[cfg(feature = "alloc")]
        impl Counts for Heap {
            $(type $count = $heap;)*
        }
    };
}

// `memory!` names the same, in this order.
counts! {
    servers Servers: heap::Any,
    transfers Transfers: Exactly<1>,
    buffer Buffer: heap::Any,
    rpdos Rpdos: heap::Any,
    rpdo_words RpdoWords: heap::Any,
    tpdos Tpdos: heap::Any,
    tpdo_words TpdoWords: heap::Any,
    mapped Mapped: Exactly<64>,
    heartbeat_producer HeartbeatProducer: heap::Any,
    heartbeat_consumers HeartbeatConsumers: heap::Any,
    node_guarding NodeGuarding: heap::Any,
    emcy_producer EmcyProducer: heap::Any,
    emcy_consumers EmcyConsumers: heap::Any,
    sync Sync: heap::Any,
    time Time: heap::Any,
    lss Lss: heap::Any,
    mpdo Mpdo: heap::Any,
    safety Safety: heap::Any,
    srdos Srdos: heap::Any,
    nmt_startup NmtStartup: heap::Any,
    verify_configuration VerifyConfiguration: heap::Any,
    filter Filter: Exactly<1>,
    error_behaviour ErrorBehaviour: heap::Any,
    node_relative NodeRelative: heap::Any,
    sdo_client SdoClient: Exactly<1>,
    entry_words EntryWords: heap::Any,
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
            lss: options.lss as usize,
            entry_words: entries.len().div_ceil(32),
            mpdo: options.mpdo as usize,
            ..NOTHING
        };
        while let [entry, rest @ ..] = entries {
            match (entry.address().index(), entry.address().sub() as usize) {
                (0x1003 | 0x1014, _) => census.emcy_producer = 1,
                (0x1005, _) => census.sync = 1,
                (0x100C, _) => census.node_guarding = 1,
                (0x1012, _) => census.time = 1,
                (0x1016, sub) => census.heartbeat_consumers = sub,
                (0x1017, _) => census.heartbeat_producer = 1,
                (0x1020, _) => census.verify_configuration = 1,
                (0x1028, sub @ ..=127) => census.emcy_consumers = sub,
                (0x1029, _) => census.error_behaviour = 1,
                (0x1201..=0x127F, 1) => census.servers += 1,
                (0x1280..=0x12FF, _) => census.sdo_client = 1,
                (0x1300, _) => census.safety = 1,
                (0x1301..=0x1340, 1) => (census.safety, census.srdos) = (1, census.srdos + 1),
                (0x1400..=0x15FF, 1) => census.rpdos += 1,
                (0x1800..=0x19FF, 1) => census.tpdos += 1,
                (0x1600..=0x17FF | 0x1A00..=0x1BFF, sub @ 1..=64) if sub > census.mapped => {
                    census.mapped = sub
                }
                (0x1F80, _) => census.nmt_startup = 1,
                (0x1FA0..=0x1FFF, _) => census.mpdo = 1,
                (0x2000.., _) if entry.is_node_relative() => census.node_relative = 1,
                _ => {}
            }
            entries = rest;
        }
        census.rpdo_words = census.rpdos.div_ceil(32);
        census.tpdo_words = census.tpdos.div_ceil(32);
        // Synchronous PDOs listen on 080h even where the dictionary omits 1005h.
        if census.rpdos + census.tpdos > 0 {
            census.sync = 1;
        }
        // With few identifiers to compare, the filter would cost more than it saves.
        let consumers = census.heartbeat_consumers + census.emcy_consumers + 2 * census.srdos;
        census.filter = (census.rpdos + census.tpdos + consumers + census.servers > 4) as usize;
        census
    }

    /// For the heap, where a PDO that starts as multiplexed picks MPDOs too.
    pub(super) fn of_device<D: Device>(dictionary: &D) -> Self {
        let mut census = Self::of(dictionary.entries(), 0, D::OPTIONS);
        let is_multiplexed = |entry: &Entry| {
            let address = entry.address();
            matches!(
                (address.index(), address.sub()),
                (0x1600..0x1800 | 0x1A00..0x1C00, 0)
            ) && matches!(dictionary.get(*entry), Ok(0xFE | 0xFF))
        };
        census.mpdo |= usize::from(dictionary.entries().iter().any(is_multiplexed));
        census
    }
}

/// The [`Memory`](crate::device::Memory) that a derived dictionary needs, counted when compiling.
///
/// Write `type Memory = memory!(Thermostat);` in its [`Device`](crate::device::Device)
/// implementation. For a generic dictionary, write `memory!(Thermostat<_>)`. That form cannot see the
/// [`Options`](crate::device::Options), and keeps room for LSS and segmented transfers regardless.
#[macro_export]
macro_rules! memory {
    (@counts $census:expr; $($count:ident)*) => {
        $crate::device::__support::Fixed<$({ $census.$count }),*>
    };
    (@of $entries:expr, $longest:expr, $options:expr) => {
        $crate::memory!(@counts $crate::device::__support::Census::of($entries, $longest, $options);
            servers transfers buffer rpdos rpdo_words tpdos tpdo_words mapped heartbeat_producer
            heartbeat_consumers node_guarding emcy_producer emcy_consumers sync time lss
            mpdo safety srdos nmt_startup verify_configuration filter
            error_behaviour node_relative sdo_client entry_words
        )
    };
    ($device:ident<_ $(, _)*>) => {
        $crate::memory!(@of $device.ENTRIES, $device.LONGEST_VALUE, $crate::device::Options::new())
    };
    ($device:ty) => {
        $crate::memory!(@of
            <$device as $crate::device::__support::od::StaticDictionary>::ENTRIES,
            <$device as $crate::device::__support::od::StaticDictionary>::LONGEST_VALUE,
            <$device as $crate::device::Device>::OPTIONS
        )
    };
}

#[cfg(feature = "alloc")]
pub use heap::Heap;

#[cfg(feature = "alloc")]
mod heap {
    use alloc::vec::Vec;

    use super::{Count, Slots, Zeroed};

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
}
