//! Assertions that the compiler evaluates, each pointing at the mistake that it catches.

use proc_macro2::{Span, TokenStream};
use quote::{quote, quote_spanned};
use syn::{Expr, spanned::Spanned};

use crate::{
    field::{Field, Shape},
    layout::{Layout, Slots},
};

pub fn expand(layout: &Layout<'_>) -> TokenStream {
    let checks = layout.placed().flat_map(|(field, slots)| {
        [
            unique(field, slots),
            array(field),
            defaults(field),
            capacity(field),
            mirror(field, layout),
        ]
    });
    quote!(#(#checks)*)
}

fn assertion(span: Span, condition: TokenStream, message: &str) -> TokenStream {
    quote_spanned!(span=> const _: () = ::core::assert!(#condition, #message);)
}

/// The macro has compared the struct's own addresses; it cannot see into parts or constants.
fn unique(field: &Field, Slots { first, count, .. }: &Slots) -> TokenStream {
    if field.shape != Shape::Part && matches!(field.array_len, None | Some(Expr::Lit(_))) {
        return TokenStream::new();
    }
    let condition: TokenStream = quote!(!__od::__support::collides(&__OD_ENTRIES, #first, #count));
    assertion(
        field.address_span(),
        condition,
        "an address of this field is taken by another",
    )
}

fn array(field: &Field) -> TokenStream {
    let Some(len) = &field.array_len else {
        return TokenStream::new();
    };
    let (room, names) = (
        255 - usize::from(field.first_sub()),
        field.attributes.names.len(),
    );
    let mut checks = assertion(
        len.span(),
        quote!(#len >= 1 && #len <= #room),
        "an array spans sub-indices 1 to 254",
    );
    if let Some(span) = field.attributes.span_of("names") {
        checks.extend(assertion(
            span,
            quote!(#len == #names),
            "`names` needs one name for each element",
        ));
    }
    checks
}

fn defaults(field: &Field) -> TokenStream {
    let Some(range) = &field.attributes.range else {
        return TokenStream::new();
    };
    let [min, max] = field.limits().map(|limit| field.comparable(limit?));
    let mut checks = TokenStream::new();
    if let (Some(min), Some(max)) = (&min, &max) {
        checks.extend(assertion(
            range.span(),
            quote!(#min <= #max),
            "the range is empty",
        ));
    }
    if field.attributes.has("allow_default_outside_range") {
        return checks;
    }
    let mut check = |value: &Expr, span: Span, message: &str| {
        if let Some(mut value) = field.comparable(value) {
            if field.node_relative_base().is_some() {
                value = quote!(#value + 1);
            }
            let (min, max) = (min.iter(), max.iter());
            checks.extend(assertion(
                span,
                quote!(true #(&& #min <= #value)* #(&& #value <= #max)*),
                message,
            ));
        }
    };
    for default in field.listed_defaults() {
        check(&default, default.span(), "the default is outside the range");
    }
    if field.attributes.default.is_none() && field.is_writable() && !field.is_virtual {
        check(
            &field.zero(),
            range.span(),
            "zero is outside the range: give a `default`",
        );
    }
    checks
}

fn capacity(field: &Field) -> TokenStream {
    let (Shape::Bounded, Some(bytes), ty) = (field.shape, field.default_bytes(), &field.element)
    else {
        return TokenStream::new();
    };
    let condition: TokenStream =
        quote!(#bytes.len() <= <#ty as __od::__support::Bounded>::CAPACITY);
    assertion(
        field.attributes.default.span(),
        condition,
        "the default is longer than the string",
    )
}

fn mirror(field: &Field, layout: &Layout<'_>) -> TokenStream {
    let Some(target) = mirror_target(field) else {
        return TokenStream::new();
    };
    let mirrors = layout
        .fields
        .iter()
        .filter(|other| other.attributes.has("mirror"))
        .map(|other| {
            let (index, sub) = (other.index, other.first_sub());
            quote!(__od::__support::Address::new(#index, #sub))
        });
    assertion(
        field.attributes.mirror.span(),
        quote!(__od::__support::has_scalar(&__OD_ENTRIES, #target) #(&& !__od::__support::same(#target, #mirrors))*),
        "a mirror needs a fixed-width entry of this dictionary that is no mirror itself",
    )
}

pub fn mirror_target(field: &Field) -> Option<TokenStream> {
    field.attributes.mirror.as_ref().map(|target| match target {
        Expr::Tuple(pair) => quote!(__od::__support::Address::new #pair),
        address => quote!(#address),
    })
}
