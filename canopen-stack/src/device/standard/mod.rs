//! The communication objects, ready-made from a few choices.

// All but `Table`'s methods runs in the compiler, where a failed check is a compile error.
#![allow(clippy::indexing_slicing)]

mod adjustment;
mod communication;

mod pdo;
mod rows;
mod table;

pub use adjustment::Adjustment;
pub use communication::Communication;
pub use pdo::Pdo;
pub use table::{Layout, Table};

const fn whole_millis(time: core::time::Duration) -> u32 {
    let is_exact: bool =
        time.as_millis() <= 0xFFFF && time.subsec_nanos().is_multiple_of(1_000_000);
    assert!(
        is_exact,
        "this time must be whole milliseconds, at most 65,535"
    );
    time.as_millis() as u32
}

const fn whole_100us(time: core::time::Duration) -> u32 {
    let is_exact: bool =
        time.as_micros() <= 6_553_500 && time.subsec_nanos().is_multiple_of(100_000);
    assert!(
        is_exact,
        "an inhibit time must be a multiple of 100 µs, at most 6.5535 s"
    );
    (time.as_micros() / 100) as u32
}

/// Declares a dictionary of the communication objects that a [`Communication`] picks.
///
/// [Flatten](canopen_od::ObjectDictionary) it into the device's own. It takes four bytes of RAM for
/// each entry that can change, and has one method of its own, `set_identity`, for a serial number
/// that is known only at run time. See the [`device`](crate::device) module for an example.
///
/// [`Communication`]: crate::device::Communication
#[macro_export]
macro_rules! standard_objects {
    ($(#[$attribute:meta])* $visibility:vis struct $name:ident = $communication:expr;) => {
        $(#[$attribute])*
        #[derive(Debug, Clone)]
        $visibility struct $name([u32; $crate::device::__support::Layout::of(&$communication).variables]);

        #[allow(long_running_const_eval, dead_code)]
        const _: () = {
            use $crate::device::__support::{self as __device, od as __od, proto as __proto};

            const __PLAN: $crate::device::Communication = $communication;
            const __LAYOUT: __device::Layout = __device::Layout::of(&__PLAN);
            const __ENTRIES: [__od::Entry; __LAYOUT.entries] = __LAYOUT.entries(&__PLAN);
            static __DEFAULTS: [u32; __LAYOUT.entries - __LAYOUT.zeros] = __LAYOUT.defaults(&__PLAN);
            const __TABLE: __device::Table = __device::Table::new(&__PLAN, __LAYOUT, &__DEFAULTS);

            impl $name {
                /// Sets 1018h. A reset leaves it as it is.
                $visibility fn set_identity(&mut self, identity: __proto::lss::Identity) {
                    const SLOTS: [usize; 4] = __device::Layout::identity_slots(&__ENTRIES);
                    __TABLE.set_identity(&mut self.0, SLOTS, identity);
                }
            }

            impl ::core::default::Default for $name {
                #[inline]
                fn default() -> Self {
                    Self([0; __LAYOUT.variables])
                }
            }

            impl __od::StaticDictionary for $name {
                const ENTRIES: &'static [__od::Entry] = &__ENTRIES;
            }

            impl __od::Dictionary for $name {
                fn entries(&self) -> &[__od::Entry] {
                    &__ENTRIES
                }

                #[inline]
                fn get(&self, entry: __od::Entry) -> ::core::result::Result<u64, __proto::sdo::AbortCode> {
                    __TABLE.get(&self.0, entry)
                }

                #[inline]
                fn set(&mut self, entry: __od::Entry, raw: u64) -> ::core::result::Result<(), __proto::sdo::AbortCode> {
                    __TABLE.set(&mut self.0, entry, raw)
                }

                #[inline]
                fn get_bytes(&self, entry: __od::Entry) -> ::core::result::Result<&[u8], __proto::sdo::AbortCode> {
                    __TABLE.text(entry).map(str::as_bytes).ok_or(__proto::sdo::AbortCode::UNSUPPORTED_ACCESS)
                }

                #[inline]
                fn capacity(&self, entry: __od::Entry) -> usize {
                    __TABLE.text(entry).map_or(0, |_| usize::MAX)
                }

                #[inline]
                fn reset(&mut self, entry: __od::Entry, node: ::core::option::Option<__proto::NodeId>) {
                    __device::Table::reset(&mut self.0, entry, node);
                }

                fn describe(&self, entry: __od::Entry) -> __od::Description<'_> {
                    __TABLE.describe(entry)
                }
            }
        };
    };
}
