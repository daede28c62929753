//! Assertions that the compiler evaluates, each pointing at the mistake that it catches.

use proc_macro2::{Span, TokenStream};
use quote::{quote, quote_spanned};
use syn::{Expr, spanned::Spanned};

use crate::{
    field::{Field, Shape},
    layout::{Layout, Slots, part_const},
    tokens::replace_self,
};

pub fn expand(layout: &Layout<'_>) -> TokenStream {
    let checks = layout.placed().flat_map(|(field, slots)| {
        [
            unique(field, slots),
            array(field),
            defaults(field),
            capacity(field),
            mirror(field, layout),
            placement(field, layout),
        ]
    });
    replace_self(quote!(#(#checks)*), &layout.input.ident)
}

fn assertion(span: Span, condition: TokenStream, message: &str) -> TokenStream {
    quote_spanned!(span=> const _: () = ::core::assert!(#condition, #message);)
}

/// The macro has compared the struct's own addresses; it cannot see into parts or constants.
fn unique(field: &Field, Slots { first, count, .. }: &Slots) -> TokenStream {
    if field.shape != Shape::Part && matches!(field.array_len, None | Some(Expr::Lit(_))) {
        return TokenStream::new();
    }
    // A constant cannot format a number, so the digits are put in by hand.
    let failure: TokenStream = quote_spanned!(field.address_span()=> ::core::panic!("{}", message));
    let message: TokenStream = quote_spanned!(field.address_span()=> message);
    quote! {
        const _: () = if __od::__support::collides(&__OD_ENTRIES, #first, #count) {
            let mut pair: &[__od::Entry] = &__OD_ENTRIES;
            while !__od::__support::collides(pair.split_at(2).0, #first, #count) {
                pair = pair.split_at(1).1;
            }
            let (mut text, mut digit) = (*b"index 0000h of this field is taken by another", 0);
            while digit < 4 {
                text[9 - digit] = b"0123456789ABCDEF"[(pair[0].address().index() as usize >> (4 * digit)) & 15];
                digit += 1;
            }
            if let ::core::result::Result::Ok(#message) = ::core::str::from_utf8(&text) {
                #failure
            }
        };
    }
}

/// A record's own entries are all at index 0, and no other dictionary has one there.
fn placement(field: &Field, layout: &Layout<'_>) -> TokenStream {
    let entries: TokenStream = part_const(field, layout.input, quote!(ENTRIES));
    match (
        field.attributes.span_of("record"),
        field.attributes.span_of("flatten"),
    ) {
        (Some(span), _) => assertion(
            span,
            quote!(::core::matches!(#entries, [.., last] if last.address().index() == 0)),
            "the type of this field needs `#[od(record)]`; other dictionaries take `flatten`",
        ),
        (_, Some(span)) if field.index == 0 => assertion(
            span,
            quote!(!::core::matches!(#entries, [first, ..] if first.address().index() == 0)),
            "a record needs a place: write `index = …, record`",
        ),
        _ => TokenStream::new(),
    }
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
    if let Some(Expr::Repeat(list)) = &field.attributes.default {
        let count: &Expr = &list.len;
        checks.extend(assertion(
            count.span(),
            quote!(#len == #count),
            "the default needs one value for each element",
        ));
    }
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
                value = quote!(#value.wrapping_add(1));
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
    let mut checks: TokenStream = assertion(
        field.attributes.mirror.span(),
        quote!(__od::__support::has_scalar(&__OD_ENTRIES, #target) #(&& !__od::__support::same(#target, #mirrors))*),
        "a mirror needs a fixed-width entry of this dictionary that is no mirror itself",
    );
    // A mirror passes raw bits on, which keeps a value only in these cases.
    let ty = &field.element;
    let agrees: TokenStream = quote!({
        let (own, mut rest) = (<#ty as __od::Scalar>::DATA_TYPE, __OD_ENTRIES.as_slice());
        let mut agrees = true;
        while let [entry, tail @ ..] = rest {
            if __od::__support::same(entry.address(), #target) && entry.size().is_some() {
                let other = entry.data_type();
                let unsigned = __od::__support::DataType::Unsigned8.kind() as u8;
                agrees = own.index() == other.index() || (own.kind() as u8 == unsigned && other.kind() as u8 == unsigned);
            }
            rest = tail;
        }
        agrees
    });
    checks.extend(assertion(
        ty.span(),
        agrees,
        "a mirror needs its target's data type, unless both are unsigned",
    ));
    checks
}

pub fn mirror_target(field: &Field) -> Option<TokenStream> {
    field.attributes.mirror.as_ref().map(|target| match target {
        Expr::Tuple(pair) => quote!(__od::__support::Address::new #pair),
        address => quote!(#address),
    })
}
