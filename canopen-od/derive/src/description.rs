//! `Dictionary::describe`: names, units, defaults and limits.

use proc_macro2::TokenStream;
use quote::quote;

use crate::{
    behaviour::position,
    field::{Field, Shape},
    layout::{Compound, Layout, Slots},
};

pub fn expand(layout: &Layout<'_>) -> TokenStream {
    let counts = layout.compounds.values().filter_map(|compound| {
        let (Slots { pattern, .. }, highest) = compound.count.as_ref()?;
        let names: TokenStream = member(compound, quote!("Highest sub-index supported"));
        Some(quote!(#pattern => {
            description = #names;
            description.default = Some(__od::Constant::Raw(#highest as u64));
        }))
    });
    let body: TokenStream = layout.dispatch(
        |field, slots| Some(own(field, slots, layout.compounds.get(&field.index))),
        |field| {
            let (ident, name) = (&field.ident, &field.name);
            let rename = field
                .attributes
                .has("record")
                .then(|| quote!(description.object_name = #name;));
            quote!(description = __od::Dictionary::describe(&self.#ident, entry); #rename)
        },
        quote!(#(#counts)* _ => {}),
    );
    quote! {
        fn describe(&self, entry: __od::Entry) -> __od::Description<'_> {
            let mut description = __od::Description::new("");
            #body
            description
        }
    }
}

fn member(compound: &Compound, name: TokenStream) -> TokenStream {
    let (kind, object) = (
        if compound.is_array {
            quote!(Array)
        } else {
            quote!(Record)
        },
        &compound.name,
    );
    quote!(__od::Description::member(__od::ObjectKind::#kind, #object, #name))
}

fn own(field: &Field, slots: &Slots, compound: Option<&Compound>) -> TokenStream {
    let (ty, name, names, position) = (
        &field.element,
        &field.name,
        &field.attributes.names,
        position(slots),
    );
    let name: TokenStream = if names.is_empty() {
        quote!(#name)
    } else {
        quote!([#(#names),*].get(#position).copied().unwrap_or(#name))
    };
    let start: TokenStream = compound.map_or(quote!(__od::Description::new(#name)), |compound| {
        member(compound, name.clone())
    });
    let raw = |value: TokenStream| quote!(<#ty as __od::Scalar>::to_raw(#value));
    let default: Option<TokenStream> = match field.shape {
        Shape::Scalar if field.attributes.default.is_none() => None,
        Shape::Scalar => {
            let variant = if field.node_relative_base().is_some() {
                quote!(NodeRelative)
            } else {
                quote!(Raw)
            };
            let raw: TokenStream = raw(field.element_default(&position));
            Some(quote!(#variant(#raw)))
        }
        Shape::Stream => None,
        _ => field.default_bytes().map(|bytes| quote!(Bytes(#bytes))),
    };
    let [min, max] = field
        .limits()
        .map(|limit| limit.map(|limit| raw(field.typed(limit))).into_iter());
    let command = field
        .attributes
        .has("command")
        .then(|| quote!(description.is_command = true;));
    let (unit, default) = (field.attributes.unit.iter(), default.iter());
    let ident = &field.ident;
    quote!({
        // A field that only hooks or the bus use is not dead code.
        let _ = &self.#ident;
        description = #start;
        #command
        #(description.unit = Some(#unit);)*
        #(description.default = Some(__od::Constant::#default);)*
        #(description.min = Some(__od::Constant::Raw(#min));)*
        #(description.max = Some(__od::Constant::Raw(#max));)*
    })
}
