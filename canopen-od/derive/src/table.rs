//! The constant table, the keys, and the frame around all generated code.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::spanned::Spanned;

use crate::{
    behaviour, checks, description,
    field::{Access, Field, Shape},
    layout::{Layout, Slots, part_const},
};

pub fn expand(layout: &Layout<'_>) -> TokenStream {
    let (name, len) = (&layout.input.ident, &layout.len);
    let (generics, arguments, bounds) = layout.input.generics.split_for_impl();
    let rows = layout
        .placed()
        .map(|(field, slots)| rows(field, slots, layout));
    let counts = layout.compounds.iter().filter_map(|(index, compound)| {
        let slot: &TokenStream = &compound.count.as_ref()?.0.first;
        let entry: TokenStream = quote! {
            __od::Entry::new(__od::__support::Address::new(#index, 0), __od::__support::DataType::Unsigned8, __od::Access::Const)
        };
        Some(quote!(__od::__support::Rows::Own { first: #entry.with_slot(#slot), count: 1 }))
    });
    let capacities = layout.fields.iter().filter_map(|field| {
        let ty = &field.element;
        match field.shape {
            Shape::Bounded if field.access != Access::Const => {
                Some(quote!(<#ty as __od::__support::Bounded>::CAPACITY))
            }
            Shape::Part => Some(part_const(field, layout.input, quote!(LONGEST_VALUE))),
            _ => None,
        }
    });
    let visibility = &layout.input.vis;
    let keys: TokenStream = layout
        .placed()
        .map(|(field, _)| key(field, visibility))
        .collect();
    let holder = layout.attributes.key_holder.as_ref();
    let declaration = holder.map(|holder| {
        let doc: String = format!("The keys of `{name}`, whatever its parameters.");
        quote!(#[doc = #doc] #[derive(Debug)] #visibility enum #holder {})
    });
    let held_keys = holder.map(|holder| quote!(impl #holder { #keys }));
    // A struct with named fields leaves its name free for a constant, which any `use` of it imports too.
    let (head, outline) = match layout.input.generics.params.is_empty() {
        true => (quote!(const _: ()), None),
        false => (
            quote! {
                #[doc(hidden)]
                #[allow(non_upper_case_globals, non_local_definitions)]
                #visibility const #name: ::canopen_od::__support::Outline
            },
            Some(quote!(__od::__support::Outline {
                ENTRIES: &__OD_ENTRIES,
                LONGEST_VALUE: __OD_LONGEST
            })),
        ),
    };
    let (checks, methods, describe) = (
        checks::expand(layout),
        behaviour::expand(layout),
        description::expand(layout),
    );
    let default: TokenStream = default(layout);
    quote! {
        #declaration

        #[allow(long_running_const_eval, private_interfaces, unreachable_code, unused, clippy::all, clippy::pedantic, clippy::restriction)]
        #head = {
            use ::canopen_od as __od;
            // The user's module may give these names other meanings.
            use ::core::{option::Option::{None, Some}, result::Result::{Err, Ok}};

            const __OD_ENTRIES: [__od::Entry; #len] = __od::__support::table(&[#(#counts,)* #(#rows,)*]);
            // One copy in flash, however many functions look at it.
            static __OD_TABLE: [__od::Entry; #len] = __OD_ENTRIES;
            const __OD_LONGEST: usize = __od::__support::largest(&[#(#capacities),*]);
            #checks

            impl #generics #name #arguments #bounds {
                #keys
            }
            #held_keys

            #[automatically_derived]
            impl #generics __od::StaticDictionary for #name #arguments #bounds {
                const ENTRIES: &'static [__od::Entry] = &__OD_ENTRIES;
                const LONGEST_VALUE: usize = __OD_LONGEST;
            }

            #[automatically_derived]
            impl #generics __od::Dictionary for #name #arguments #bounds {
                #[inline]
                fn entries(&self) -> &[__od::Entry] {
                    &__OD_TABLE
                }

                #methods
                #describe
            }

            #default
            #outline
        };
    }
}

fn rows(field: &Field, Slots { first, count, .. }: &Slots, layout: &Layout<'_>) -> TokenStream {
    let (ty, index, sub) = (&field.element, field.index, field.first_sub());
    let data_type: TokenStream = match field.shape {
        Shape::Scalar => quote_spanned!(ty.span()=> <#ty as ::canopen_od::Scalar>::DATA_TYPE),
        Shape::Bounded => quote_spanned!(ty.span()=> <#ty as ::canopen_od::ObjectValue>::DATA_TYPE),
        Shape::StaticStr => quote!(__od::__support::DataType::VisibleString),
        Shape::StaticBytes => quote!(__od::__support::DataType::OctetString),
        Shape::Stream => quote!(__od::__support::DataType::Domain),
        Shape::Part | Shape::Skipped => {
            let entries: TokenStream = part_const(field, layout.input, quote!(ENTRIES));
            return quote!(__od::__support::Rows::Part { entries: #entries, first_slot: #first, offset: #index });
        }
    };
    let access: TokenStream = match field.access {
        Access::Const => quote!(Const),
        Access::ReadOnly => quote!(ReadOnly),
        Access::ReadWrite => quote!(ReadWrite),
        Access::WriteOnly => quote!(WriteOnly),
    };
    let marks = [
        (
            field.tpdo,
            quote!(.mappable(__od::__support::Direction::Transmit)),
        ),
        (
            field.rpdo,
            quote!(.mappable(__od::__support::Direction::Receive)),
        ),
        (field.attributes.has("store"), quote!(.stored())),
        (
            field.node_relative_base().is_some(),
            quote!(.node_relative()),
        ),
    ];
    let marks = marks
        .into_iter()
        .filter_map(|(wanted, mark)| wanted.then_some(mark));
    quote!(__od::__support::Rows::Own {
        first: __od::Entry::new(__od::__support::Address::new(#index, #sub), #data_type, __od::Access::#access)
            #(#marks)*.with_slot(#first as u16),
        count: #count,
    })
}

fn key(field: &Field, visibility: &syn::Visibility) -> TokenStream {
    let visibility: Option<&syn::Visibility> =
        Some(visibility).filter(|_| !field.attributes.has("private_key"));
    let (ident, ty, index, sub) = (
        field.key_ident(),
        &field.element,
        field.index,
        field.first_sub(),
    );
    if field.shape == Shape::Part {
        let doc: String = format!(
            "Turns the keys of `{}` into keys of this dictionary.",
            field.ident
        );
        return quote!(#[doc = #doc] #visibility const #ident: __od::PartKey = __od::PartKey::new(#index););
    }
    let rights: TokenStream = match field.access {
        Access::Const | Access::ReadOnly => quote!(__od::access::ReadOnly),
        Access::ReadWrite => quote!(__od::access::ReadWrite),
        Access::WriteOnly => quote!(__od::access::WriteOnly),
    };
    // A host's copy of a constant string needs room; another firmware's text may be longer.
    let lengths = field.default_bytes().into_iter();
    let room: TokenStream = quote!({ __od::__support::largest(&[64, #(#lengths.len())*]) });
    let (family, arguments): (TokenStream, TokenStream) = match (field.shape, &field.array_len) {
        (_, Some(len)) => (quote!(ArrayKey), quote!(#ty, #rights, { #len })),
        (Shape::StaticStr, _) => (quote!(Key), quote!(__od::VisibleString<#room>, #rights)),
        (Shape::StaticBytes, _) => (quote!(Key), quote!(__od::OctetString<#room>, #rights)),
        (Shape::Stream, _) => (quote!(Key), quote!(__od::Streamed, #rights)),
        _ => (quote!(Key), quote!(#ty, #rights)),
    };
    let doc: String = format!("The key of `{}`, at {index:04X}h:{sub:02X}.", field.ident);
    quote!(#[doc = #doc] #visibility const #ident: __od::#family<#arguments> = __od::#family::new(#index, #sub);)
}

fn default(layout: &Layout<'_>) -> TokenStream {
    if layout.attributes.has("no_default") {
        return TokenStream::new();
    }
    let mut generics: syn::Generics = layout.input.generics.clone();
    if generics.type_params().next().is_some() {
        let open = layout.fields.iter().filter(|field| {
            matches!(field.shape, Shape::Stream | Shape::Skipped)
                || field.parameter(&layout.input.generics).is_some()
        });
        for ty in open
            .filter(|field| field.attributes.default.is_none())
            .map(|field| &field.element)
        {
            generics
                .make_where_clause()
                .predicates
                .push(syn::parse_quote!(#ty: ::core::default::Default));
        }
    }
    let (name, (generics, arguments, bounds)) = (&layout.input.ident, generics.split_for_impl());
    let (idents, values): (Vec<_>, Vec<_>) = layout
        .fields
        .iter()
        .map(|field| (&field.ident, field.initial()))
        .unzip();
    quote! {
        #[automatically_derived]
        impl #generics ::core::default::Default for #name #arguments #bounds {
            fn default() -> Self {
                Self { #(#idents: #values,)* }
            }
        }
    }
}
