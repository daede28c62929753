//! The `ParameterValue`s that do not reach a device as the file spells them.

use canopen_od::{
    ObjectKind,
    standard::{LOAD_SIGNATURE, SAVE_SIGNATURE},
};
use canopen_proto::Address;

use crate::{
    Eds, Parameter, Warning, dialect,
    document::{Pair, Part, Role},
    error::{Excerpt, Warnings},
    objects::list_key,
};

#[derive(Default)]
struct Doubts {
    skipped: Warnings,
    guessed: Warnings,
}

impl Doubts {
    fn turn_to(&mut self, address: Option<Address>) {
        (self.skipped.address, self.guessed.address) = (address, address);
    }
}

/// What a section's other keys mean for its values.
struct KeyDoubts<'a> {
    has_bits: bool,
    access: Option<&'a Warning>,
    data_type: Option<&'a Warning>,
}

impl Eds {
    /// The `ParameterValue`s that [`values_to_write`](Self::values_to_write) lacks because of a
    /// mistake in the file, and the settings that have only a `DownloadFile`.
    pub fn skipped_values(&self) -> Vec<Warning> {
        self.value_doubts().skipped.finish()
    }

    /// The `ParameterValue`s that are not taken at their word: a spelling or data type that had to
    /// be guessed, a repeated key, a save or restore, which is never written, and any other
    /// `DownloadFile`.
    pub fn guessed_values(&self) -> Vec<Warning> {
        self.value_doubts().guessed.finish()
    }

    /// The first warning about a number of the objects that `is_needed` picks by their index.
    #[doc(hidden)]
    pub fn unreadable(&self, is_needed: impl Fn(u16) -> bool) -> Option<String> {
        let sections = self
            .document
            .sections()
            .filter(|(role, _)| matches!(**role, Role::Object(index, _) if is_needed(index)));
        let pairs =
            sections.flat_map(|(role, section)| section.pairs().map(move |pair| (role, pair)));
        let mut values = pairs.filter(|(role, pair)| {
            let is_value = is_key(pair.key, "DefaultValue") || is_key(pair.key, "ParameterValue");
            !pair.value.is_empty()
                && (is_value
                    || matches!(role, Role::Object(_, Part::Values))
                        && list_key(pair.key).is_some())
        });
        values.find_map(|(role, pair)| {
            let mut own = Warnings::default();
            let datum = dialect::read(
                self.entry_of(role, pair)?.data_type,
                pair,
                false,
                false,
                &mut own,
            );
            Some(
                own.finish()
                    .first()
                    .filter(|_| datum.is_none())?
                    .to_string(),
            )
        })
    }

    fn value_doubts(&self) -> Doubts {
        let (mut doubts, mut starts) = (Doubts::default(), Vec::new());
        for (role, section) in self.document.sections() {
            starts.push((section.line(), address_of(role, None)));
            let is_list = matches!(role, Role::Object(_, Part::Values));
            let has_bits = section.get(dialect::BITS_REMARK).is_some();
            // The loader's warnings about a key, which are at the section's start if it is missing.
            let about = |key: &str| {
                let own = section.pairs().rfind(|pair| is_key(pair.key, key));
                let line = own.map_or(section.line(), |pair| pair.line);
                let later = &self.warnings[self.warnings.partition_point(|it| it.line() < line)..];
                (later.iter().take_while(|it| it.line() == line))
                    .find(|it| it.message().contains(key))
            };
            let keys = KeyDoubts {
                has_bits,
                access: about("AccessType"),
                data_type: about("DataType"),
            };
            let mut earlier = None;
            for pair in section.pairs().filter(|pair| !pair.value.is_empty()) {
                doubts.turn_to(address_of(role, list_key(pair.key)));
                if is_list && list_key(pair.key).is_some() {
                    self.check_value(role, &keys, pair, &mut doubts);
                } else if is_key(pair.key, "DownloadFile") {
                    self.check_file(role, pair, &mut doubts);
                } else if is_key(pair.key, "ParameterValue") {
                    if let Some(earlier) = earlier.replace(pair) {
                        pair.warn_replaces(earlier, &mut doubts.guessed);
                    }
                    self.check_value(role, &keys, pair, &mut doubts);
                } else if is_misspelt_value(pair.key)
                    && let Some(entry) = self.entry_of(role, pair)
                    && entry.is_written()
                    && entry.value.is_none()
                {
                    let (address, key) = (entry.address, Excerpt(pair.key));
                    warn!(
                        doubts.skipped,
                        pair.line, "{address}: {key} is not used; the key is ParameterValue"
                    );
                }
            }
        }
        starts.sort_unstable_by_key(|&(line, _)| line);
        for warning in &self.warnings {
            let message = warning.message();
            if message.starts_with("stray text")
                && message.to_lowercase().contains("parametervalue")
            {
                let above = &starts[..starts.partition_point(|it| it.0 <= warning.line())];
                doubts.turn_to(above.last().and_then(|it| it.1));
                warn!(doubts.skipped, warning.line(), "{message}");
            }
        }
        doubts
    }

    fn entry_of(&self, role: &Role, pair: Pair<'_>) -> Option<&Parameter> {
        match *role {
            Role::Object(index, Part::Head) => (self.parameter((index, 0)))
                .filter(|entry| entry.kind == ObjectKind::Variable)
                .or_else(|| self.compact_element(index)),
            Role::Object(index, Part::Sub(sub)) => self.parameter((index, sub)),
            Role::Object(index, Part::Values) => self.parameter((index, list_key(pair.key)?)),
            _ => None,
        }
    }

    fn check_file(&self, role: &Role, pair: Pair<'_>, doubts: &mut Doubts) {
        let Some(entry) = self.entry_of(role, pair) else {
            return;
        };
        let is_lacking = entry.is_written() && entry.value.is_none();
        let list = if is_lacking {
            &mut doubts.skipped
        } else {
            &mut doubts.guessed
        };
        let (address, file) = (entry.address, Excerpt(pair.value));
        warn!(
            list,
            pair.line, "{address}: {file} is not sent; use `canopen write --in`"
        );
    }

    fn check_value(&self, role: &Role, keys: &KeyDoubts<'_>, pair: Pair<'_>, doubts: &mut Doubts) {
        let (line, written) = (pair.line, Excerpt(pair.value));
        let Some(entry) = self.entry_of(role, pair) else {
            // Definitions of data types hold no settings.
            if !matches!(role, Role::Object(..0x1000, _)) {
                warn!(
                    doubts.skipped,
                    line, "{written} is the value of no entry, and is not used"
                );
            }
            return;
        };
        let address = entry.address;
        let mut own = Warnings::default();
        let datum = dialect::read(entry.data_type, pair, keys.has_bits, false, &mut own);
        if entry.is_command() || entry.refuses_download() {
            let raw = datum.and_then(|datum| datum.raw(None));
            if [SAVE_SIGNATURE, LOAD_SIGNATURE]
                .map(|it| Some(it.into()))
                .contains(&raw)
            {
                warn!(
                    doubts.guessed,
                    line, "{address} is a command, and is not written"
                );
            }
        } else if !entry.access.is_writable() {
            if let Some(warning) = keys.access {
                warn!(
                    doubts.skipped,
                    line,
                    "{written} is not used: {}",
                    warning.message()
                );
            }
        } else {
            let list = if datum.is_some() {
                &mut doubts.guessed
            } else {
                &mut doubts.skipped
            };
            for warning in &own.finish() {
                warn!(list, line, "{address}: {}", warning.message());
            }
            if let Some(warning) = keys.data_type {
                warn!(doubts.guessed, warning.line(), "{}", warning.message());
            }
        }
    }
}

/// The address that a section's name gives, with `listed` as the key in a list of values.
fn address_of(role: &Role, listed: Option<u8>) -> Option<Address> {
    match *role {
        Role::Object(index, Part::Sub(sub)) => Some(Address::new(index, sub)),
        Role::Object(index, Part::Values) => Some(Address::new(index, listed.unwrap_or(0))),
        Role::Object(index, _) => Some(Address::new(index, 0)),
        Role::Other(_) => None,
    }
}

fn is_misspelt_value(key: &str) -> bool {
    let key = key.to_ascii_lowercase();
    key.starts_with("par") && key.contains("va")
}

fn is_key(written: &str, key: &str) -> bool {
    let letters = written.bytes().filter(|byte| !b" _-".contains(byte));
    (letters.map(|it| it.to_ascii_lowercase())).eq(key.bytes().map(|it| it.to_ascii_lowercase()))
}
