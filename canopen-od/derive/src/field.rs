//! One field of the struct, understood.

use proc_macro2::Span;
use quote::{ToTokens, quote};
use syn::{
    Error, Expr, GenericArgument, Generics, Ident, LitInt, PathArguments, PathSegment, RangeLimits,
    Result, Type, ext::IdentExt, spanned::Spanned,
};

use crate::{
    attributes::{Attributes, doc_summary},
    tokens::find_ident,
};

#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    Const,
    ReadOnly,
    ReadWrite,
    WriteOnly,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    /// A scalar or an array of them.
    Scalar,
    Bounded,
    StaticStr,
    StaticBytes,
    Stream,
    Part,
    Skipped,
}

pub struct Field {
    pub ident: Ident,
    pub name: String,
    pub attributes: Attributes,
    pub shape: Shape,
    /// The type within any `Virtual` and array.
    pub element: Type,
    pub array_len: Option<Expr>,
    pub is_virtual: bool,
    /// For a part, what its indices are raised by.
    pub index: u16,
    pub sub: Option<u8>,
    pub access: Access,
    pub tpdo: bool,
    pub rpdo: bool,
}

const OBJECT: &str = "index sub access name object array unit private_key command";
const BOUNDED: [&str; 4] = [
    "VisibleString",
    "UnicodeString",
    "OctetString",
    "DomainBuffer",
];

impl Field {
    pub fn new(field: &syn::Field, in_record: bool) -> Result<Self> {
        let ident: Ident = field
            .ident
            .clone()
            .ok_or(Error::new(field.span(), "the fields need names"))?;
        let attributes = Attributes::parse(&field.attrs)?;
        let (element, is_virtual) = unwrap_virtual(&field.ty);
        let shape: Shape = shape_of(element, &attributes);
        let (element, array_len) = match element {
            Type::Array(array) if shape == Shape::Scalar => (&*array.elem, Some(array.len.clone())),
            _ => (element, None),
        };
        let mut parsed = Self {
            name: (attributes.name.as_ref().map(|name| name.value()))
                .or_else(|| doc_summary(&field.attrs))
                .unwrap_or_else(|| ident.unraw().to_string()),
            index: number(
                attributes.index.as_ref().or(attributes.offset.as_ref()),
                "an index is at most 0xFFFF",
            )?
            .unwrap_or(0),
            sub: number(attributes.sub.as_ref(), "a sub-index is at most 255")?,
            element: element.clone(),
            access: Access::Const,
            tpdo: false,
            rpdo: false,
            ident,
            attributes,
            shape,
            array_len,
            is_virtual,
        };
        parsed.check_keys()?;
        parsed.check_place(in_record)?;
        if parsed.is_object() {
            parsed.read_access()?;
            parsed.check_behaviour()?;
            parsed.check_node_id()?;
        }
        Ok(parsed)
    }

    pub fn is_object(&self) -> bool {
        !matches!(self.shape, Shape::Part | Shape::Skipped)
    }

    pub fn is_writable(&self) -> bool {
        matches!(self.access, Access::ReadWrite | Access::WriteOnly)
    }

    pub fn first_sub(&self) -> u8 {
        self.sub.unwrap_or(self.array_len.is_some().into())
    }

    /// Where an error about the field's address points.
    pub fn address_span(&self) -> Span {
        let Attributes { index, sub, .. } = &self.attributes;
        sub.as_ref()
            .or(index.as_ref())
            .map_or(self.ident.span(), LitInt::span)
    }

    fn check_keys(&self) -> Result<()> {
        const NUMBER: &str = "default range allow_default_outside_range pdo get vet set on_write";
        let (allowed, place): (&[&str], &str) = match self.shape {
            Shape::Scalar if self.attributes.has("mirror") => (
                &[OBJECT, "mirror default range pdo vet on_write"],
                "a mirror",
            ),
            Shape::Scalar if self.is_virtual => (&[OBJECT, NUMBER, "names"], "a `Virtual`"),
            Shape::Scalar if self.array_len.is_some() => {
                (&[OBJECT, NUMBER, "store names"], "an array")
            }
            Shape::Scalar => (&[OBJECT, NUMBER, "store"], "a number"),
            Shape::Bounded => (
                &[OBJECT, "string default pdo store vet on_write"],
                "a string",
            ),
            Shape::StaticStr | Shape::StaticBytes => {
                (&[OBJECT, "default pdo"], "a constant string")
            }
            Shape::Stream => (&[OBJECT, "domain default"], "a streamed DOMAIN"),
            Shape::Part if self.attributes.has("record") => {
                (&["record index name default private_key"], "a record")
            }
            Shape::Part => (
                &["flatten offset default private_key"],
                "a flattened dictionary",
            ),
            Shape::Skipped => (&["skip default"], "a skipped field"),
        };
        self.attributes.allow(allowed, place)
    }

    fn check_place(&self, in_record: bool) -> Result<()> {
        let has_index: bool = self.attributes.has("index");
        let fault: &str = match self.shape {
            Shape::Skipped => return Ok(()),
            _ if in_record && (has_index || self.sub.is_none()) => {
                "a record's field needs `sub`, and no `index`"
            }
            _ if in_record || self.attributes.has("flatten") => return Ok(()),
            _ if !has_index => {
                "a field needs `#[od(index = …)]`, `#[od(flatten)]` or `#[od(skip)]`"
            }
            _ if self.index == 0 => "index 0 is not used",
            _ => return Ok(()),
        };
        Err(Error::new(self.address_span(), fault))
    }

    fn read_access(&mut self) -> Result<()> {
        const CHOICES: &str = "`access` must be \"ro\", \"wo\", \"rw\" or \"const\"";
        let missing = Error::new(
            self.ident.span(),
            "an object needs `access = \"ro\"`, \"wo\", \"rw\" or \"const\"",
        );
        let access = self.attributes.access.as_ref().ok_or(missing)?;
        self.access = match access.value().as_str() {
            "const" => Access::Const,
            "ro" => Access::ReadOnly,
            "rw" => Access::ReadWrite,
            "wo" => Access::WriteOnly,
            _ => return Err(Error::new(access.span(), CHOICES)),
        };
        let (readable, writable) = (self.access != Access::WriteOnly, self.is_writable());
        if writable && matches!(self.shape, Shape::StaticStr | Shape::StaticBytes) {
            return Err(Error::new(
                access.span(),
                "a reference cannot be written; use a bounded string",
            ));
        }
        (self.tpdo, self.rpdo) = match &self.attributes.pdo {
            None if self.attributes.has("pdo") => (readable, writable),
            None => (false, false),
            Some(direction) if direction.value() == "tx" && readable => (true, false),
            Some(direction) if direction.value() == "rx" && writable => (false, true),
            Some(other) => {
                return Err(Error::new(
                    other.span(),
                    "`pdo` is \"tx\" for a readable object, \"rx\" for a writable",
                ));
            }
        };
        Ok(())
    }

    fn check_node_id(&self) -> Result<()> {
        let Attributes { default, range, .. } = &self.attributes;
        let is_node = |ident: &Ident| ident == "node_id";
        if let Some(ident) = find_ident(range.to_token_stream(), &is_node) {
            return Err(Error::new(
                ident.span(),
                "only a default can depend on the node-ID",
            ));
        }
        let base: Option<Expr> = self.node_relative_base();
        if let Some(ident) = find_ident(
            base.as_ref().or(default.as_ref()).to_token_stream(),
            &is_node,
        ) {
            return Err(Error::new(
                ident.span(),
                "the node-ID can only be added to a whole default: `node_id + 0x180`",
            ));
        }
        let is_constant: bool =
            self.is_virtual && !self.attributes.has("get") && !self.attributes.has("mirror");
        if base.is_some() && (is_constant || self.shape != Shape::Scalar) {
            return Err(Error::new_spanned(
                default,
                "a default that depends on the node-ID needs a field that holds a number",
            ));
        }
        Ok(())
    }

    /// The table is one constant, so no entry can depend on the struct's parameters.
    pub fn check_generics(&self, generics: &Generics) -> Result<()> {
        match self.parameter(generics) {
            Some(ident) if !matches!(self.shape, Shape::Stream | Shape::Skipped | Shape::Part) => {
                Err(Error::new(
                    ident.span(),
                    "only a `domain`, `skip`, `flatten` or `record` field can use the struct's generic parameters",
                ))
            }
            _ => Ok(()),
        }
    }

    /// The first of the struct's parameters that the field's type names.
    pub fn parameter(&self, generics: &Generics) -> Option<Ident> {
        let is_parameter = |ident: &Ident| {
            generics
                .type_params()
                .any(|parameter| parameter.ident == *ident)
                || generics
                    .const_params()
                    .any(|parameter| parameter.ident == *ident)
        };
        let (element, len) = (&self.element, &self.array_len);
        find_ident(quote!(#element #len), &is_parameter)
    }

    fn check_behaviour(&self) -> Result<()> {
        let has_any = |keys: &[&str]| keys.iter().any(|key| self.attributes.has(key));
        if let Some(range) = &self.attributes.range
            && range.end.is_some()
            && matches!(range.limits, RangeLimits::HalfOpen(_))
        {
            return Err(Error::new_spanned(
                range,
                "a range includes its end: write `..=`",
            ));
        }
        let fault: &str = match (self.is_virtual, self.access) {
            (true, _) if self.shape != Shape::Scalar => {
                "`Virtual` takes a scalar or an array of them"
            }
            _ if has_any(&["mirror"]) && (!self.is_virtual || self.array_len.is_some()) => {
                "a mirror has no value of its own: make it a `Virtual` of a scalar"
            }
            (true, _) if self.is_writable() && !has_any(&["set", "on_write", "mirror"]) => {
                "a writable `Virtual` needs `set`, `on_write` or `mirror`"
            }
            (true, access)
                if access != Access::WriteOnly && !has_any(&["get", "default", "mirror"]) =>
            {
                "a readable `Virtual` needs `get`, `default` or `mirror`"
            }
            _ if self.array_len.is_some() && self.sub == Some(0) => {
                "an array's elements start at sub-index 1"
            }
            _ if self.array_len.is_none() && has_any(&["names"]) => {
                "`names` is for an array's elements"
            }
            _ => return Ok(()),
        };
        Err(Error::new(self.ident.span(), fault))
    }
}

fn number<N: std::str::FromStr<Err: std::fmt::Display>>(
    literal: Option<&LitInt>,
    limit: &str,
) -> Result<Option<N>> {
    let parse = |literal: &LitInt| {
        literal
            .base10_parse()
            .map_err(|_| Error::new(literal.span(), limit))
    };
    literal.map(parse).transpose()
}

/// Looks through the invisible group that a `macro_rules!` type is wrapped in.
fn ungrouped(ty: &Type) -> &Type {
    match ty {
        Type::Group(group) => ungrouped(&group.elem),
        _ => ty,
    }
}

pub fn last_segment(ty: &Type) -> Option<&PathSegment> {
    match ungrouped(ty) {
        Type::Path(path) => path.path.segments.last(),
        _ => None,
    }
}

fn unwrap_virtual(ty: &Type) -> (&Type, bool) {
    if let Some(segment) = last_segment(ty)
        && segment.ident == "Virtual"
        && let PathArguments::AngleBracketed(arguments) = &segment.arguments
        && let Some(GenericArgument::Type(inner)) = arguments.args.first()
    {
        return (ungrouped(inner), true);
    }
    (ungrouped(ty), false)
}

fn shape_of(ty: &Type, attributes: &Attributes) -> Shape {
    let is_bounded: bool =
        last_segment(ty).is_some_and(|segment| BOUNDED.iter().any(|name| segment.ident == name));
    match ty {
        _ if attributes.has("skip") => Shape::Skipped,
        _ if attributes.has("flatten") || attributes.has("record") => Shape::Part,
        _ if attributes.has("domain") => Shape::Stream,
        _ if attributes.has("string") || is_bounded => Shape::Bounded,
        Type::Reference(reference) => {
            match (ungrouped(&reference.elem), last_segment(&reference.elem)) {
                (Type::Slice(_), _) => Shape::StaticBytes,
                (_, Some(segment)) if segment.ident == "str" => Shape::StaticStr,
                _ => Shape::Scalar,
            }
        }
        _ => Shape::Scalar,
    }
}
