//! The syntax of `#[od(…)]`.

use proc_macro2::Span;
use syn::{
    Attribute, Error, Expr, ExprRange, Ident, Lit, LitInt, LitStr, Meta, Result, Token, bracketed,
    meta::ParseNestedMeta, punctuated::Punctuated, spanned::Spanned,
};

#[derive(Default)]
pub struct Attributes {
    /// Every key given, in order.
    pub keys: Vec<Ident>,
    pub index: Option<LitInt>,
    pub sub: Option<LitInt>,
    pub offset: Option<LitInt>,
    pub access: Option<LitStr>,
    pub pdo: Option<LitStr>,
    pub name: Option<LitStr>,
    pub object: Option<LitStr>,
    pub unit: Option<LitStr>,
    pub names: Vec<LitStr>,
    pub default: Option<Expr>,
    pub range: Option<ExprRange>,
    pub get: Option<Expr>,
    pub vet: Option<Expr>,
    pub set: Option<Expr>,
    pub on_write: Option<Expr>,
    pub mirror: Option<Expr>,
    /// The value of `keys`.
    pub key_holder: Option<Ident>,
}

const FLAGS: [&str; 11] = [
    "command",
    "private_key",
    "store",
    "flatten",
    "record",
    "array",
    "domain",
    "string",
    "skip",
    "no_default",
    "allow_default_outside_range",
];

impl Attributes {
    pub fn parse(attributes: &[Attribute]) -> Result<Self> {
        let mut parsed = Self::default();
        for attribute in attributes
            .iter()
            .filter(|attribute| attribute.path().is_ident("od"))
        {
            attribute.parse_nested_meta(|meta| parsed.take(&meta))?;
        }
        Ok(parsed)
    }

    fn take(&mut self, meta: &ParseNestedMeta<'_>) -> Result<()> {
        let key: Ident = meta.path.require_ident()?.clone();
        if self.keys.contains(&key) {
            return Err(meta.error(format!("`{key}` is given twice")));
        }
        match key.to_string().as_str() {
            "index" => self.index = Some(meta.value()?.parse()?),
            "sub" => self.sub = Some(meta.value()?.parse()?),
            "offset" => self.offset = Some(meta.value()?.parse()?),
            "access" => self.access = Some(meta.value()?.parse()?),
            "name" => self.name = Some(meta.value()?.parse()?),
            "object" => self.object = Some(meta.value()?.parse()?),
            "unit" => self.unit = Some(meta.value()?.parse()?),
            "default" => self.default = Some(expression(meta)?),
            "range" => match expression(meta)? {
                Expr::Range(range) => self.range = Some(range),
                other => {
                    return Err(Error::new_spanned(
                        other,
                        "expected a range, such as `5..=30`",
                    ));
                }
            },
            "get" => self.get = Some(meta.value()?.parse()?),
            "vet" => self.vet = Some(meta.value()?.parse()?),
            "set" => self.set = Some(meta.value()?.parse()?),
            "on_write" => self.on_write = Some(meta.value()?.parse()?),
            "mirror" => self.mirror = Some(expression(meta)?),
            "keys" => self.key_holder = Some(meta.value()?.parse()?),
            "pdo" if meta.input.peek(Token![=]) => self.pdo = Some(meta.value()?.parse()?),
            "names" => {
                let (value, list);
                value = meta.value()?;
                bracketed!(list in value);
                self.names = Punctuated::<LitStr, Token![,]>::parse_terminated(&list)?
                    .into_iter()
                    .collect();
            }
            flag if FLAGS.contains(&flag) && meta.input.peek(Token![=]) => {
                return Err(meta.error(format!("`{key}` takes no value")));
            }
            flag if flag == "pdo" || FLAGS.contains(&flag) => {}
            other => return Err(meta.error(format!("unknown attribute `{key}`{}", hint(other)))),
        }
        self.keys.push(key);
        Ok(())
    }

    pub fn span_of(&self, key: &str) -> Option<Span> {
        self.keys
            .iter()
            .find(|given| *given == key)
            .map(Spanned::span)
    }

    pub fn has(&self, key: &str) -> bool {
        self.span_of(key).is_some()
    }

    /// Refuses any key that is not in one of the space-separated lists.
    pub fn allow(&self, allowed: &[&str], place: &str) -> Result<()> {
        let is_allowed = |key: &Ident| {
            allowed
                .iter()
                .flat_map(|list| list.split(' '))
                .any(|name| key == name)
        };
        match self.keys.iter().find(|key| !is_allowed(key)) {
            Some(key) => Err(Error::new(
                key.span(),
                format!("`{key}` does not apply to {place}"),
            )),
            None => Ok(()),
        }
    }
}

/// A key's value, out of the invisible group that `macro_rules!` wraps it in.
fn expression(meta: &ParseNestedMeta<'_>) -> Result<Expr> {
    let mut expr: Expr = meta.value()?.parse()?;
    while let Expr::Group(group) = expr {
        expr = *group.expr;
    }
    Ok(expr)
}

/// For the words of EDS files and other libraries.
fn hint(key: &str) -> &'static str {
    match key {
        "subindex" | "sub_index" => "; write `sub`",
        "min" | "max" | "limits" => "; write `range = MIN..=MAX`",
        "stored" | "persist" | "save" => "; write `store`",
        "mappable" | "pdo_mapping" | "tpdo" | "rpdo" => {
            "; write `pdo`, `pdo = \"tx\"` or `pdo = \"rx\"`"
        }
        "ro" | "rw" | "wo" => "; write `access = \"…\"`",
        _ => "",
    }
}

/// The first paragraph of a doc comment, on one line and without its full stop.
pub fn doc_summary(attributes: &[Attribute]) -> Option<String> {
    let mut text = String::new();
    for attribute in attributes
        .iter()
        .filter(|attribute| attribute.path().is_ident("doc"))
    {
        if let Meta::NameValue(pair) = &attribute.meta
            && let Expr::Lit(literal) = &pair.value
            && let Lit::Str(line) = &literal.lit
        {
            text += &line.value();
            text.push('\n');
        }
    }
    let lines = text
        .lines()
        .map(str::trim)
        .skip_while(|line| line.is_empty());
    let summary: String = lines
        .take_while(|line| !line.is_empty())
        .collect::<Vec<&str>>()
        .join(" ");
    (!summary.is_empty()).then(|| summary.strip_suffix('.').unwrap_or(&summary).to_owned())
}
