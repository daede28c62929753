//! Finding an entry by its name.

use std::collections::HashMap;

use canopen_od::{Description, Dictionary, Entry, ObjectKind};

use crate::Error;

/// How names are compared: first as they are written, and then by their letters and digits.
const FOLDS: [fn(&str) -> String; 2] = [|text| text.trim().to_lowercase(), letters_and_digits];

fn letters_and_digits(text: &str) -> String {
    let mut folded = text.to_lowercase();
    folded.retain(char::is_alphanumeric);
    folded
}

/// How well a name fits an entry, best first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fit {
    Variable,
    Member,
    WholeObject,
}

/// The names that an entry goes by.
fn names(description: &Description<'_>, sub: u8) -> Vec<(Fit, String)> {
    let Description {
        name,
        object_name,
        kind,
        ..
    } = *description;
    if kind == ObjectKind::Variable {
        return vec![(Fit::Variable, name.into())];
    }
    let mut names = vec![
        (Fit::Member, format!("{object_name}.{name}")),
        (Fit::Member, name.into()),
        (Fit::Member, format!("{object_name}.{sub:X}")),
        (Fit::Member, format!("{object_name}.{sub:02X}")),
    ];
    names.extend((sub > 0).then(|| (Fit::WholeObject, object_name.into())));
    names
}

/// The entries that fit one name best.
#[derive(Debug, Clone, Default)]
struct Candidates {
    fit: Option<Fit>,
    entries: Vec<Entry>,
}

impl Candidates {
    fn offer(&mut self, fit: Fit, entry: Entry) {
        if self.fit.is_none_or(|best| fit < best) {
            (self.fit, self.entries) = (Some(fit), vec![entry]);
        } else if self.fit == Some(fit) && self.entries.last() != Some(&entry) {
            self.entries.push(entry);
        }
    }

    fn single(&self, name: &str) -> Result<Entry, Error> {
        match self.entries.as_slice() {
            [] => Err(Error::UnknownName(name.to_owned())),
            [entry] => Ok(*entry),
            several => Err(Error::AmbiguousName {
                name: name.to_owned(),
                addresses: several.iter().map(|entry| entry.address()).collect(),
            }),
        }
    }
}

/// The entry of any dictionary that a user means by `name`. For many look-ups, use a [`NameIndex`].
///
/// That is an entry's own name, or `Object.Member` with the member's name or hex sub-index. Letter
/// case never matters. Blanks and punctuation matter only where they tell two entries apart, so
/// `producer_heartbeat_time` finds "Producer heartbeat time". A variable wins over members of
/// the same name.
pub fn find_by_name(dictionary: &(impl Dictionary + ?Sized), name: &str) -> Result<Entry, Error> {
    let mut best = Candidates::default();
    for fold in FOLDS {
        let wanted = fold(name);
        if wanted.is_empty() || best.fit.is_some() {
            break;
        }
        for &entry in dictionary.entries() {
            for (fit, name) in names(&dictionary.describe(entry), entry.address().sub()) {
                if fold(&name) == wanted {
                    best.offer(fit, entry);
                }
            }
        }
    }
    best.single(name)
}

/// A dictionary's names, for look-ups whose cost does not grow with its size.
#[derive(Debug, Clone)]
pub struct NameIndex {
    /// One for each of the folds.
    tables: [HashMap<String, Candidates>; 2],
    /// Each entry's fullest name, and the place in it where the entry's own name begins.
    full_names: Vec<(String, usize)>,
}

impl NameIndex {
    /// Indexes every entry.
    pub fn new(dictionary: &(impl Dictionary + ?Sized)) -> Self {
        let mut index = Self {
            tables: Default::default(),
            full_names: Vec::new(),
        };
        for &entry in dictionary.entries() {
            let description = dictionary.describe(entry);
            let names = names(&description, entry.address().sub());
            for (table, fold) in index.tables.iter_mut().zip(FOLDS) {
                for (fit, name) in &names {
                    table.entry(fold(name)).or_default().offer(*fit, entry);
                }
                table.remove("");
            }
            if let Some((_, full)) = names.into_iter().next() {
                let own_start = full.len() - description.name.len();
                index.full_names.push((full, own_start));
            }
        }
        index
    }

    /// The entry that [`find_by_name`] finds.
    pub fn find(&self, name: &str) -> Result<Entry, Error> {
        let mut tables = self.tables.iter().zip(FOLDS);
        let found = tables.find_map(|(table, fold)| table.get(&fold(name)));
        found.unwrap_or(&Candidates::default()).single(name)
    }

    /// Up to three names that `name` may be a misspelling or a part of, the likeliest first.
    pub fn near(&self, name: &str) -> Vec<&str> {
        // The distance takes time by the product of two lengths.
        let cut = |text: &str| -> String { letters_and_digits(text).chars().take(64).collect() };
        let wanted = cut(name);
        let likeness = |known: &str| {
            let known = cut(known);
            let similarity = strsim::normalized_damerau_levenshtein(&wanted, &known);
            let is_part = wanted.len() >= 3 && known.contains(&wanted);
            if is_part {
                0.6 + 0.4 * similarity
            } else {
                similarity
            }
        };
        let mut near: Vec<_> = (self.full_names.iter())
            .map(|(full, own_start)| {
                (
                    likeness(full).max(likeness(&full[*own_start..])),
                    full.as_str(),
                )
            })
            .filter(|&(likeness, _)| likeness >= 0.6 && !wanted.is_empty())
            .collect();
        near.sort_by(|a, b| b.0.total_cmp(&a.0));
        near.dedup();
        near.into_iter().take(3).map(|(_, name)| name).collect()
    }
}
