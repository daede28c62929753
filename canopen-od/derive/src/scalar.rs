//! `#[derive(Scalar)]`.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use syn::{Data, DataEnum, DeriveInput, Error, Fields, Ident, Result, Type};

use crate::tokens::find_ident;

const WIDTHS: [&str; 8] = ["u8", "u16", "u32", "u64", "i8", "i16", "i32", "i64"];

/// A type's carrier on the bus, with the ways from `self` to it and from `value` back.
struct Conversion {
    carrier: TokenStream,
    into_carrier: TokenStream,
    from_carrier: TokenStream,
}

pub fn expand(input: &DeriveInput) -> Result<TokenStream> {
    let Conversion {
        carrier,
        into_carrier,
        from_carrier,
    } = match (&input.data, bitflags_type(input)?) {
        (Data::Struct(_), Some(carrier)) => Conversion {
            carrier: carrier.into_token_stream(),
            into_carrier: quote!(self.bits()),
            from_carrier: quote!(::core::option::Option::Some(Self::from_bits_retain(value))),
        },
        (Data::Struct(data), None) if matches!(&data.fields, Fields::Unnamed(fields) if fields.unnamed.len() == 1) => {
            Conversion {
                carrier: data
                    .fields
                    .iter()
                    .map(|field| field.ty.to_token_stream())
                    .collect(),
                into_carrier: quote!(self.0),
                from_carrier: quote!(::core::option::Option::Some(Self(value))),
            }
        }
        (Data::Enum(data), None) => enumeration(input, data)?,
        _ => {
            return Err(Error::new(
                input.ident.span(),
                "`Scalar` is for enums, newtypes and bitflags",
            ));
        }
    };
    let (name, (generics, arguments, bounds)) = (&input.ident, input.generics.split_for_impl());
    Ok(quote! {
        #[automatically_derived]
        impl #generics ::canopen_od::Scalar for #name #arguments #bounds {
            const DATA_TYPE: ::canopen_od::__support::DataType = <#carrier as ::canopen_od::Scalar>::DATA_TYPE;

            #[inline]
            fn to_raw(self) -> u64 {
                <#carrier as ::canopen_od::Scalar>::to_raw(#into_carrier)
            }

            #[inline]
            fn from_raw(raw: u64) -> ::core::option::Option<Self> {
                let value = <#carrier as ::canopen_od::Scalar>::from_raw(raw)?;
                #from_carrier
            }
        }
    })
}

fn bitflags_type(input: &DeriveInput) -> Result<Option<Type>> {
    let mut carrier: Option<Type> = None;
    for attribute in input
        .attrs
        .iter()
        .filter(|attribute| attribute.path().is_ident("od"))
    {
        attribute.parse_nested_meta(|meta| {
            if !meta.path.is_ident("bitflags") {
                return Err(meta.error("the only attribute here is `bitflags = TYPE`"));
            }
            carrier = Some(meta.value()?.parse()?);
            Ok(())
        })?;
    }
    Ok(carrier)
}

fn enumeration(input: &DeriveInput, data: &DataEnum) -> Result<Conversion> {
    if let Some(variant) = data
        .variants
        .iter()
        .find(|variant| !variant.fields.is_empty())
    {
        return Err(Error::new_spanned(
            &variant.fields,
            "a variant with fields is no number",
        ));
    }
    let is_width = |ident: &Ident| WIDTHS.iter().any(|width| ident == width);
    let carrier: Ident = (input.attrs.iter())
        .filter(|attribute| attribute.path().is_ident("repr"))
        .find_map(|repr| find_ident(repr.to_token_stream(), &is_width))
        .ok_or(Error::new(
            input.ident.span(),
            "give the enum its width, as in `#[repr(u8)]`",
        ))?;
    let variants = data.variants.iter().map(|variant| &variant.ident);
    Ok(Conversion {
        into_carrier: quote!(self as #carrier),
        from_carrier: quote! {
            #(if value == Self::#variants as #carrier { return ::core::option::Option::Some(Self::#variants); })*
            ::core::option::Option::None
        },
        carrier: carrier.into_token_stream(),
    })
}
