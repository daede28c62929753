//! The derive macros of `canopen-od`. Use them through that crate.
//!
//! ```
//! #[derive(canopen_od::ObjectDictionary)]
//! struct Lamp {
//!     /// Brightness
//!     #[od(index = 0x2000, access = "rw", range = 0..=100, unit = "%")]
//!     brightness: u8,
//! }
//!
//! assert_eq!(Lamp::BRIGHTNESS.address().index(), 0x2000);
//! ```

mod attributes;
mod behaviour;
mod checks;
mod description;
mod field;
mod layout;
mod scalar;
mod table;
mod tokens;
mod values;

use proc_macro::TokenStream;
use syn::{DeriveInput, Error, parse_macro_input};

#[doc = include_str!("dictionary.md")]
#[proc_macro_derive(ObjectDictionary, attributes(od))]
pub fn derive_object_dictionary(input: TokenStream) -> TokenStream {
    let input = parse_macro_input!(input as DeriveInput);
    layout::Layout::new(&input)
        .map(|layout| table::expand(&layout))
        .unwrap_or_else(Error::into_compile_error)
        .into()
}

/// Lets a type be the value of an object.
///
/// - An enum without fields needs `#[repr(u8)]` or another integer type. Writing a number that is
///   no variant aborts with 06090030h.
/// - A struct with one unnamed field is that field's data type.
/// - A `bitflags!` struct needs `#[od(bitflags = u16)]`. Unknown bits are kept.
///
/// ```
/// #[derive(Clone, Copy, canopen_od::Scalar)]
/// #[repr(u16)]
/// enum Mains {
///     Hz50 = 50,
///     Hz60 = 60,
/// }
///
/// assert!(<Mains as canopen_od::Scalar>::from_raw(55).is_none());
/// ```
#[proc_macro_derive(Scalar, attributes(od))]
pub fn derive_scalar(input: TokenStream) -> TokenStream {
    scalar::expand(&parse_macro_input!(input as DeriveInput))
        .unwrap_or_else(Error::into_compile_error)
        .into()
}
