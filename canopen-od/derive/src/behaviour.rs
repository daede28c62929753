//! The methods of `Dictionary` that read and write values.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::{Expr, spanned::Spanned};

use crate::{
    checks::mirror_target,
    field::{Field, Shape},
    layout::{Layout, Slots},
    values::option,
};

pub fn expand(layout: &Layout<'_>) -> TokenStream {
    let part = |method: TokenStream, borrow: TokenStream, arguments: TokenStream| {
        move |field: &Field| {
            let ident = &field.ident;
            quote!(__od::Dictionary::#method(#borrow self.#ident, entry #arguments))
        }
    };
    let shared = |method: TokenStream| part(method, quote!(&), quote!());
    let unique = |method: TokenStream, argument: TokenStream| {
        part(method, quote!(&mut), quote!(, #argument))
    };
    let refuse: TokenStream = quote!(_ => Err(__od::__support::AbortCode::UNSUPPORTED_ACCESS),);
    let counts = layout.compounds.values().filter_map(|compound| {
        let (Slots { pattern, .. }, highest) = compound.count.as_ref()?;
        Some(quote!(#pattern => Ok(#highest as u64),))
    });

    let samplers = layout
        .placed()
        .filter_map(|(field, slots)| sampler(field, slots));
    let get = layout.dispatch(get, shared(quote!(get)), quote!(#(#counts)* #refuse));
    let put = layout.dispatch(put, unique(quote!(put), quote!(raw)), refuse.clone());
    let set = layout.dispatch(
        set,
        unique(quote!(set), quote!(raw)),
        quote!(_ => __od::Dictionary::put(self, entry, raw),),
    );
    let get_bytes = layout.dispatch(get_bytes, shared(quote!(get_bytes)), refuse.clone());
    let put_bytes = layout.dispatch(put_bytes, unique(quote!(put_bytes), quote!(bytes)), refuse);
    let set_bytes = layout.dispatch(
        set_bytes,
        unique(quote!(set_bytes), quote!(bytes)),
        quote!(_ => __od::Dictionary::put_bytes(self, entry, bytes),),
    );
    let capacity = layout.dispatch(capacity, shared(quote!(capacity)), quote!(_ => 0,));
    let domain = layout.dispatch(
        domain,
        part(quote!(domain), quote!(&mut), quote!()),
        quote!(_ => None,),
    );
    let reset = layout.dispatch(reset, unique(quote!(reset), quote!(node)), quote!(_ => {}));
    let mirrored = layout.dispatch(
        |field, _| mirror_target(field).map(|target| quote!(Some(#target))),
        |field| {
            let (call, offset) = (shared(quote!(mirrored))(field), field.index);
            quote!(#call.map(|address| __od::__support::raised(address, #offset)))
        },
        quote!(_ => None,),
    );

    let vet = layout
        .attributes
        .vet
        .iter()
        .map(|vet| quote!((#vet)(&*self, entry.address(), raw)?;));
    let on_write = layout.attributes.on_write.as_ref().map(|hook| {
        let call: TokenStream = infallible(hook, quote!((#hook)(self, entry.address())));
        quote!(#call;)
    });
    let result = |ok: TokenStream| quote!(::core::result::Result<#ok, __od::__support::AbortCode>);
    let (number, slice, done) = (
        result(quote!(u64)),
        result(quote!(&[u8])),
        result(quote!(())),
    );
    quote! {
        fn get(&self, entry: __od::Entry) -> #number #get

        fn sampler(&self, entry: __od::Entry) -> fn(&Self, &__od::__support::Place) -> u64 {
            let slot = usize::from(entry.slot());
            match slot {
                #(#samplers)*
                _ => __od::__support::sample,
            }
        }

        fn put(&mut self, entry: __od::Entry, raw: u64) -> #done {
            __od::__support::check_width(entry, raw)?;
            #put
        }

        fn set(&mut self, entry: __od::Entry, raw: u64) -> #done {
            #(#vet)*
            let outcome: #done = #set;
            outcome?;
            #on_write
            Ok(())
        }

        fn get_bytes(&self, entry: __od::Entry) -> #slice #get_bytes

        fn put_bytes(&mut self, entry: __od::Entry, bytes: &[u8]) -> #done #put_bytes

        fn set_bytes(&mut self, entry: __od::Entry, bytes: &[u8]) -> #done {
            let outcome: #done = #set_bytes;
            outcome?;
            #on_write
            Ok(())
        }

        fn capacity(&self, entry: __od::Entry) -> usize #capacity

        #[inline]
        fn domain(&mut self, entry: __od::Entry) -> ::core::option::Option<&mut dyn __od::Domain> #domain

        fn reset(&mut self, entry: __od::Entry, node: ::core::option::Option<__od::__support::NodeId>) #reset

        #[inline]
        fn mirrored(&self, entry: __od::Entry) -> ::core::option::Option<__od::__support::Address> #mirrored
    }
}

/// The element's position within an array.
pub fn position(Slots { first, .. }: &Slots) -> TokenStream {
    quote!(slot.wrapping_sub(#first))
}

/// Calls a hook, with the sub-index first if the field is an array. A `vet` hook gets no way to
/// change anything, since the write may yet be refused.
fn call(field: &Field, hook: &Expr, value: TokenStream) -> TokenStream {
    let sub = field
        .array_len
        .as_ref()
        .map(|_| quote!(entry.address().sub(),));
    let is_vet: bool = (field.attributes.vet.as_ref()).is_some_and(|vet| std::ptr::eq(vet, hook));
    let this: TokenStream = if is_vet { quote!(&*self) } else { quote!(self) };
    quote_spanned!(hook.span()=> (#hook)(#this, #sub #value))
}

/// An `on_write` hook cannot refuse, so a `Result` from it must not pass unseen.
fn infallible(hook: &Expr, call: TokenStream) -> TokenStream {
    quote_spanned!(hook.span()=> let _: () = #call)
}

fn on_write(field: &Field, value: TokenStream) -> Option<TokenStream> {
    let hook: &Expr = field.attributes.on_write.as_ref()?;
    Some(infallible(hook, call(field, hook, value)))
}

fn store(field: &Field, slots: &Slots) -> TokenStream {
    let (ident, position) = (&field.ident, position(slots));
    match (mirror_target(field), field.is_virtual, &field.array_len) {
        (None, true, _) => quote!(),
        (Some(target), ..) => {
            quote!(__od::Dictionary::put(self, __od::Dictionary::find(self, #target)?, raw)?;)
        }
        (_, _, Some(_)) => {
            quote!(if let Some(element) = self.#ident.get_mut(#position) { *element = value; })
        }
        _ => quote!(self.#ident = value;),
    }
}

/// Binds `value` to `raw` as the field's type, within its limits.
fn checked(field: &Field) -> TokenStream {
    let ty = &field.element;
    let value: TokenStream = quote!(__od::__support::scalar::<#ty>(raw)?);
    if field.attributes.range.is_none() {
        return quote!(let value = #value;);
    }
    let [min, max] = field
        .limits()
        .map(|limit| option(limit.map(|limit| field.typed(limit))));
    quote!(let value = __od::__support::limited(#value, #min, #max)?;)
}

fn get(field: &Field, slots: &Slots) -> Option<TokenStream> {
    let (ident, ty, position) = (&field.ident, &field.element, position(slots));
    let to_raw: TokenStream = quote!(<#ty as __od::Scalar>::to_raw);
    (field.shape == Shape::Scalar).then(|| match (mirror_target(field), &field.attributes.get) {
        (Some(target), _) => quote!({
            let raw = __od::Dictionary::get(self, __od::Dictionary::find(self, #target)?)?;
            __od::__support::check_width(entry, raw).map(|()| raw)
        }),
        (_, Some(hook)) => {
            let call: TokenStream = call(field, hook, quote!());
            quote!(Ok(#to_raw(#call?)))
        }
        _ if field.is_virtual && field.attributes.default.is_none() => {
            quote!(Err(__od::__support::AbortCode::WRITE_ONLY))
        }
        _ if field.is_virtual => {
            let default: TokenStream = field.element_default(&position);
            quote!(Ok(#to_raw(#default)))
        }
        _ if field.array_len.is_some() => {
            quote!(Ok(self.#ident.get(#position).map_or(0, |value| #to_raw(*value))))
        }
        _ => quote!(Ok(#to_raw(self.#ident))),
    })
}

/// A plain field that a TPDO may map is read by a function of a few instructions.
fn sampler(field: &Field, Slots { first, pattern, .. }: &Slots) -> Option<TokenStream> {
    let (ident, ty) = (&field.ident, &field.element);
    let is_plain =
        field.shape == Shape::Scalar && !field.is_virtual && field.attributes.get.is_none();
    let function = match field.array_len {
        None => quote!(|this, _| <#ty as __od::Scalar>::to_raw(this.#ident)),
        Some(_) => {
            quote!(|this, place| __od::__support::sample_element(&this.#ident, &__OD_TABLE, #first, place))
        }
    };
    (is_plain && field.tpdo).then(|| quote!(#pattern => #function,))
}

fn put(field: &Field, slots: &Slots) -> Option<TokenStream> {
    let holds_value: bool =
        field.shape == Shape::Scalar && (!field.is_virtual || field.attributes.has("mirror"));
    let (checked, store) = (checked(field), store(field, slots));
    holds_value.then(|| quote!({ #checked #store Ok(()) }))
}

/// Only fields with hooks get an arm: the rest are written by `put`, whose code exists anyway.
fn set(field: &Field, slots: &Slots) -> Option<TokenStream> {
    let attributes = &field.attributes;
    if field.shape != Shape::Scalar
        || !["vet", "set", "on_write", "mirror"]
            .iter()
            .any(|key| attributes.has(key))
    {
        return None;
    }
    let on_write: Option<TokenStream> = on_write(field, quote!(value));
    let [vet, set] = [&attributes.vet, &attributes.set]
        .map(|hook| hook.as_ref().map(|hook| call(field, hook, quote!(value))));
    let store: TokenStream = match (set, mirror_target(field)) {
        (Some(set), _) => quote!(#set?;),
        (_, Some(target)) => {
            quote!(__od::Dictionary::set(self, __od::Dictionary::find(self, #target)?, raw)?;)
        }
        _ => store(field, slots),
    };
    let (checked, vet, on_write) = (checked(field), vet.iter(), on_write.iter());
    Some(
        quote!({ __od::__support::check_width(entry, raw)?; #checked #(#vet?;)* #store #(#on_write;)* Ok(()) }),
    )
}

fn get_bytes(field: &Field, _: &Slots) -> Option<TokenStream> {
    let ident = &field.ident;
    match field.shape {
        Shape::Bounded => Some(quote!(Ok(__od::__support::Bounded::bytes(&self.#ident)))),
        Shape::StaticStr => Some(quote!(Ok(str::as_bytes(self.#ident)))),
        Shape::StaticBytes => Some(quote!(Ok(self.#ident))),
        _ => None,
    }
}

fn put_bytes(field: &Field, _: &Slots) -> Option<TokenStream> {
    let ident = &field.ident;
    (field.shape == Shape::Bounded)
        .then(|| quote!(__od::__support::assign(&mut self.#ident, entry, bytes)))
}

fn set_bytes(field: &Field, _: &Slots) -> Option<TokenStream> {
    let (ident, ty, attributes) = (&field.ident, &field.element, &field.attributes);
    let vet = attributes
        .vet
        .iter()
        .map(|hook| call(field, hook, quote!(&value)));
    let on_write = on_write(field, quote!(&value)).into_iter();
    (field.shape == Shape::Bounded && vet.len() + on_write.len() > 0).then(|| {
        quote!({
            let value: #ty = __od::__support::bounded(entry, bytes)?;
            #(#vet?;)*
            self.#ident = value;
            #(#on_write;)*
            Ok(())
        })
    })
}

fn capacity(field: &Field, _: &Slots) -> Option<TokenStream> {
    let ty = &field.element;
    (field.shape == Shape::Bounded).then(|| quote!(<#ty as __od::__support::Bounded>::CAPACITY))
}

fn domain(field: &Field, _: &Slots) -> Option<TokenStream> {
    let (ident, this) = (&field.ident, quote!(self));
    (field.shape == Shape::Stream)
        .then(|| quote_spanned!(field.element.span()=> Some(&mut #this.#ident)))
}

fn reset(field: &Field, slots: &Slots) -> Option<TokenStream> {
    let attributes = &field.attributes;
    if field.is_virtual
        || !(field.is_writable() || attributes.has("default") || attributes.has("store"))
    {
        return None;
    }
    let mut value: TokenStream = match field.shape {
        Shape::Scalar => field.element_default(&position(slots)),
        Shape::Bounded => field.initial(),
        _ => return None,
    };
    if field.node_relative_base().is_some() {
        value = quote!(__od::__support::plus_node(#value, node));
    }
    let store: TokenStream = store(field, slots);
    Some(quote!({ let value = #value; #store }))
}
