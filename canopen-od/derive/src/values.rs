//! Expressions for a field's default and limits.

use proc_macro2::{Ident, Span, TokenStream};
use quote::{quote, quote_spanned};
use syn::{
    BinOp, Expr, ExprBinary, Lit, LitByteStr, parse_quote, parse_quote_spanned, spanned::Spanned,
};

use crate::field::{Field, Shape, last_segment};

const ODD_WIDTHS: [&str; 8] = ["U24", "U40", "U48", "U56", "I24", "I40", "I48", "I56"];
const PRIMITIVES: [&str; 10] = [
    "u8", "u16", "u32", "u64", "i8", "i16", "i32", "i64", "f32", "f64",
];

impl Field {
    fn type_is(&self, names: &[&str]) -> bool {
        last_segment(&self.element)
            .is_some_and(|segment| names.iter().any(|name| segment.ident == name))
    }

    /// `expr` as the element type. Odd-width integers are written as plain numbers.
    pub fn typed(&self, expr: &Expr) -> TokenStream {
        let ty = &self.element;
        if self.type_is(&ODD_WIDTHS) {
            quote_spanned!(expr.span()=> const { <#ty>::new(#expr).expect("the number does not fit the type") })
        } else {
            quote_spanned!(expr.span()=> ::core::convert::identity::<#ty>(#expr))
        }
    }

    /// `expr` as something that the compiler can compare, if the type allows.
    pub fn comparable(&self, expr: &Expr) -> Option<TokenStream> {
        let typed: TokenStream = self.typed(expr);
        match (self.type_is(&ODD_WIDTHS), self.type_is(&PRIMITIVES)) {
            (true, _) => Some(quote!(#typed.get())),
            (_, true) => Some(typed),
            _ => None,
        }
    }

    /// The default's constant part if it has the form `node_id + …`.
    pub fn node_relative_base(&self) -> Option<Expr> {
        without_node_id(self.attributes.default.as_ref()?)
    }

    /// The defaults that were written down: one, or one for each element.
    pub fn listed_defaults(&self) -> Vec<Expr> {
        match (self.node_relative_base(), &self.attributes.default) {
            (Some(base), _) => vec![base],
            (_, Some(Expr::Array(list))) if self.array_len.is_some() => {
                list.elems.iter().cloned().collect()
            }
            (_, Some(Expr::Repeat(list))) if self.array_len.is_some() => vec![(*list.expr).clone()],
            (_, default) => default.iter().cloned().collect(),
        }
    }

    /// A scalar field's whole default, array or not, without any node-ID.
    pub fn scalar_default(&self) -> TokenStream {
        let ty = &self.element;
        let listed: Vec<TokenStream> = self
            .listed_defaults()
            .iter()
            .map(|expr| self.typed(expr))
            .collect();
        let one: TokenStream = match listed.as_slice() {
            [] => quote_spanned!(ty.span()=> <#ty as ::core::default::Default>::default()),
            [one] if !matches!(self.attributes.default, Some(Expr::Array(_))) => one.clone(),
            each => {
                let len = &self.array_len;
                return quote_spanned!(self.attributes.default.span()=> {
                    let list: [#ty; #len] = [#(#each),*];
                    list
                });
            }
        };
        self.array_len
            .as_ref()
            .map_or(one.clone(), |len| quote!([#one; #len]))
    }

    /// The default of the element at `position`, or of the one value.
    pub fn element_default(&self, position: &TokenStream) -> TokenStream {
        let (ty, whole) = (&self.element, self.scalar_default());
        match (self.listed_defaults().as_slice(), &self.array_len) {
            (_, None) => whole,
            ([], _) => quote!(<#ty as ::core::default::Default>::default()),
            ([one], _) => self.typed(one),
            ([first, ..], _) => {
                let first: TokenStream = self.typed(first);
                quote!(#whole.get(#position).copied().unwrap_or(#first))
            }
        }
    }

    /// A string's default as a constant `&[u8]`.
    pub fn default_bytes(&self) -> Option<TokenStream> {
        let default: &Expr = self.attributes.default.as_ref()?;
        let literal: Option<&Lit> = match default {
            Expr::Lit(literal) => Some(&literal.lit),
            _ => None,
        };
        Some(match literal {
            Some(Lit::Str(text)) if self.type_is(&["UnicodeString"]) => {
                let bytes: Vec<u8> = text
                    .value()
                    .encode_utf16()
                    .flat_map(u16::to_le_bytes)
                    .collect();
                let bytes = LitByteStr::new(&bytes, text.span());
                quote!(#bytes.as_slice())
            }
            Some(Lit::ByteStr(bytes)) => quote!(#bytes.as_slice()),
            None if self.shape == Shape::StaticBytes
                || self.type_is(&["OctetString", "DomainBuffer"]) =>
            {
                quote_spanned!(default.span()=> ::core::convert::identity::<&[u8]>(#default))
            }
            _ => quote_spanned!(default.span()=> str::as_bytes(#default)),
        })
    }

    /// What the field holds in a new struct.
    pub fn initial(&self) -> TokenStream {
        let ty = &self.element;
        match (self.shape, &self.attributes.default, self.default_bytes()) {
            _ if self.is_virtual => quote!(::core::default::Default::default()),
            (Shape::Scalar, ..) => self.scalar_default(),
            (Shape::Bounded, _, Some(bytes)) => {
                quote!(<#ty as __od::__support::Bounded>::exactly(#bytes).unwrap_or_default())
            }
            (_, Some(default), _) => quote!(#default),
            _ => quote_spanned!(ty.span()=> ::core::default::Default::default()),
        }
    }

    /// The two ends of the range, as written.
    pub fn limits(&self) -> [Option<&Expr>; 2] {
        self.attributes
            .range
            .as_ref()
            .map_or([None, None], |range| {
                [range.start.as_deref(), range.end.as_deref()]
            })
    }

    /// Zero, for comparing with the limits of a number that has no default.
    pub fn zero(&self) -> Expr {
        if self.type_is(&["f32", "f64"]) {
            parse_quote!(0.0)
        } else {
            parse_quote!(0)
        }
    }

    /// The name of the field's key.
    pub fn key_ident(&self) -> Ident {
        let name: String = syn::ext::IdentExt::unraw(&self.ident)
            .to_string()
            .to_uppercase();
        Ident::new(&name, Span::call_site().located_at(self.ident.span()))
    }
}

/// A sum less its term `node_id`, if it has one.
fn without_node_id(expr: &Expr) -> Option<Expr> {
    let is_node = |expr: &Expr| matches!(expr, Expr::Path(path) if path.path.is_ident("node_id"));
    match expr {
        _ if is_node(expr) => Some(parse_quote_spanned!(expr.span()=> 0)),
        Expr::Paren(inner) => without_node_id(&inner.expr),
        Expr::Binary(sum) => match sum.op {
            BinOp::Add(_) if is_node(&sum.left) => Some((*sum.right).clone()),
            BinOp::Add(_) if is_node(&sum.right) => Some((*sum.left).clone()),
            BinOp::Add(_) | BinOp::Sub(_) => Some(Expr::Binary(ExprBinary {
                left: Box::new(without_node_id(&sum.left)?),
                ..sum.clone()
            })),
            _ => None,
        },
        _ => None,
    }
}

pub fn option(value: Option<TokenStream>) -> TokenStream {
    value.map_or(
        quote!(::core::option::Option::None),
        |value| quote!(::core::option::Option::Some(#value)),
    )
}
