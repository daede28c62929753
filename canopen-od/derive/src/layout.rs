//! The fields gathered into objects, and the slots by which generated code finds them.

use std::collections::BTreeMap;

use proc_macro2::{Literal, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::{Data, DeriveInput, Error, Expr, Lit, PathArguments, Result, Type, spanned::Spanned};

use crate::{
    attributes::Attributes,
    field::{Field, Shape},
};

pub struct Layout<'a> {
    pub input: &'a DeriveInput,
    pub attributes: Attributes,
    pub fields: Vec<Field>,
    /// The arrays and records, by index.
    pub compounds: BTreeMap<u16, Compound>,
    /// In step with `fields`.
    slots: Vec<Slots>,
    /// The count of entries.
    pub len: TokenStream,
}

pub struct Compound {
    pub name: String,
    pub is_array: bool,
    /// The slot and value of sub-index 0, unless a field has it.
    pub count: Option<(Slots, TokenStream)>,
}

/// A run of slots. Where the macro knows its bounds it is a `match` pattern, and so a jump table.
#[derive(Clone, Default)]
pub struct Slots {
    pub first: TokenStream,
    pub count: TokenStream,
    pub pattern: TokenStream,
}

impl Slots {
    fn known(next: &mut usize, count: usize) -> Self {
        let (first, last) = (
            Literal::usize_unsuffixed(*next),
            Literal::usize_unsuffixed(*next + count - 1),
        );
        *next += count;
        let pattern: TokenStream = if count == 1 {
            quote!(#first)
        } else {
            quote!(#first..=#last)
        };
        Self {
            first: quote!(#first),
            count: Literal::usize_unsuffixed(count).into_token_stream(),
            pattern,
        }
    }
}

impl<'a> Layout<'a> {
    pub fn new(input: &'a DeriveInput) -> Result<Self> {
        let Data::Struct(data) = &input.data else {
            return Err(Error::new(
                input.ident.span(),
                "only a struct can be an object dictionary",
            ));
        };
        let attributes = Attributes::parse(&input.attrs)?;
        attributes.allow(&["record vet on_write no_default keys"], "the struct")?;
        let in_record: bool = attributes.has("record");
        let (mut fields, mut errors): (Vec<Field>, Vec<Error>) = (Vec::new(), Vec::new());
        for field in &data.fields {
            match Field::new(field, in_record) {
                Ok(field) => {
                    errors.extend(field.check_generics(&input.generics).err());
                    fields.push(field);
                }
                Err(error) => errors.push(error),
            }
        }
        if let Some((first, rest)) = errors.split_first_mut() {
            first.extend(rest.iter().cloned());
            return Err(first.clone());
        }

        let mut next: usize = 0;
        let compounds = compounds(&fields, &mut next)?;
        let mut slots: Vec<Slots> = (fields.iter())
            .map(|field| {
                known_count(field)
                    .map(|count| Slots::known(&mut next, count))
                    .unwrap_or_default()
            })
            .collect();
        let mut len: TokenStream = quote!(#next);
        for (field, slots) in fields
            .iter()
            .zip(&mut slots)
            .filter(|(_, slots)| slots.first.is_empty())
        {
            let count: TokenStream = match (&field.array_len, field.shape) {
                (Some(count), _) => quote!((#count)),
                (_, Shape::Part) => part_const(field, input, quote!(ENTRIES.len())),
                _ => continue,
            };
            let pattern: TokenStream =
                quote!(_ if slot.wrapping_sub(const { #len }) < const { #count });
            *slots = Slots {
                first: quote!((#len)),
                count: count.clone(),
                pattern,
            };
            len = quote!(#len + #count);
        }
        Ok(Self {
            input,
            attributes,
            fields,
            compounds,
            slots,
            len,
        })
    }

    /// The fields that have entries.
    pub fn placed(&self) -> impl Iterator<Item = (&Field, &Slots)> {
        self.fields
            .iter()
            .zip(&self.slots)
            .filter(|(field, _)| field.shape != Shape::Skipped)
    }

    /// A `match` on the entry's slot. `own` gives the arms of the struct's own fields, and `part`
    /// the call on a part, in which `entry` is the part's.
    pub fn dispatch(
        &self,
        own: impl Fn(&Field, &Slots) -> Option<TokenStream>,
        part: impl Fn(&Field) -> TokenStream,
        rest: TokenStream,
    ) -> TokenStream {
        let arms = self.placed().filter_map(|(field, slots)| {
            let (Slots { first, pattern, .. }, offset) = (slots, field.index);
            let body: TokenStream = if field.shape == Shape::Part {
                let call: TokenStream = part(field);
                quote!({ let entry = __od::__support::within(entry, #first, #offset); #call })
            } else {
                own(field, slots)?
            };
            Some(quote!(#pattern => #body,))
        });
        quote!({ let slot = usize::from(entry.slot()); match slot { #(#arms)* #rest } })
    }
}

/// An associated constant of a part, with errors pointing at its type.
pub fn part_const(field: &Field, input: &DeriveInput, constant: TokenStream) -> TokenStream {
    let ty = &field.element;
    // No constant can name the struct's parameters, so a generic part is asked through its outline.
    if let (Some(_), Type::Path(ty)) = (field.parameter(&input.generics), ty) {
        let mut outline = ty.path.clone();
        if let Some(last) = outline.segments.last_mut() {
            last.arguments = PathArguments::None;
        }
        return quote_spanned!(ty.span()=> #outline.#constant);
    }
    quote_spanned!(ty.span()=> <#ty as ::canopen_od::StaticDictionary>::#constant)
}

fn known_count(field: &Field) -> Option<usize> {
    match &field.array_len {
        Some(Expr::Lit(len)) => match &len.lit {
            Lit::Int(len) => len
                .base10_parse()
                .ok()
                .filter(|len| (1..=254).contains(len)),
            _ => None,
        },
        Some(_) => None,
        None => field.is_object().then_some(1),
    }
}

fn compounds(fields: &[Field], next: &mut usize) -> Result<BTreeMap<u16, Compound>> {
    let mut objects: BTreeMap<u16, Vec<&Field>> = BTreeMap::new();
    for field in fields.iter().filter(|field| field.is_object()) {
        let members: &mut Vec<&Field> = objects.entry(field.index).or_default();
        if let Some(earlier) = members.iter().find(|earlier| overlap(earlier, field)) {
            let place: String = match field.sub {
                Some(sub) if field.index == 0 => format!("sub-index {sub}"),
                Some(sub) if earlier.first_sub() > 0 || earlier.sub.is_some() => {
                    format!("sub-index {sub} of {:04X}h", field.index)
                }
                _ => format!("index {:04X}h", field.index),
            };
            return Err(Error::new(
                field.address_span(),
                format!("{place} is taken by `{}`", earlier.ident),
            ));
        }
        members.push(field);
    }
    objects.retain(|_, members| {
        members
            .iter()
            .any(|field| field.sub.is_some() || field.array_len.is_some())
    });
    Ok(objects
        .into_iter()
        .map(|(index, members)| (index, compound(&members, next)))
        .collect())
}

fn overlap(a: &Field, b: &Field) -> bool {
    let end = |field: &Field| usize::from(field.first_sub()) + known_count(field).unwrap_or(1);
    let is_variable = |field: &Field| field.sub.is_none() && field.array_len.is_none();
    is_variable(a)
        || is_variable(b)
        || (usize::from(a.first_sub()) < end(b) && usize::from(b.first_sub()) < end(a))
}

fn compound(members: &[&Field], next: &mut usize) -> Compound {
    let array: Option<&&Field> = members
        .iter()
        .find(|field| field.array_len.is_some() && field.sub.is_none());
    let named = members
        .iter()
        .find_map(|field| field.attributes.object.as_ref())
        .map(|name| name.value());
    let has_count: bool = members.iter().any(|field| field.sub == Some(0));
    let highest = members
        .iter()
        .max_by_key(|field| field.first_sub())
        .map(|field| {
            let (first, len) = (usize::from(field.first_sub()), field.array_len.as_ref());
            len.map_or(quote!(#first), |len| quote!((#first + (#len) - 1)))
        });
    let alone: bool = members.iter().filter(|field| field.sub != Some(0)).count() == 1;
    Compound {
        name: named
            .or(array.or(members.first()).map(|field| field.name.clone()))
            .unwrap_or_default(),
        is_array: (array.is_some() && alone)
            || members.iter().any(|field| field.attributes.has("array")),
        count: highest
            .filter(|_| !has_count)
            .map(|highest| (Slots::known(next, 1), highest)),
    }
}
