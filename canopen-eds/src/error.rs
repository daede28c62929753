//! What stops a file from being used, and what is only doubtful.

use std::{fmt, io, path::PathBuf};

use canopen_proto::{Address, value::DataType};

use crate::Eds;

/// Why a file cannot be read, changed or written. Text from the file is escaped in the message.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The file system refused.
    #[error("{}: {cause}", path.display())]
    #[non_exhaustive]
    Io {
        /// The file.
        path: PathBuf,
        /// The system's reason.
        cause: io::Error,
    },
    /// The bytes are something else.
    #[error("not an EDS or DCF: {0}")]
    NotEds(&'static str),
    /// The file is, or would become, longer than [`Eds::MAX_BYTES`].
    #[error("the file is over the limit of {} MiB", Eds::MAX_BYTES >> 20)]
    TooLarge,
    /// The entries exceed [`Eds::MAX_ENTRIES`] or [`Eds::MAX_EXPANDED_BYTES`].
    #[error(
        "line {line}: the objects expand past the limit of {} entries or {} MiB",
        Eds::MAX_ENTRIES,
        Eds::MAX_EXPANDED_BYTES >> 20
    )]
    #[non_exhaustive]
    TooManyEntries {
        /// The line of the object that went over.
        line: usize,
    },
    /// The bytes are no concise DCF.
    #[error("not a concise DCF: {0}")]
    NotConcise(String),
    /// A DCF names a file that is not in its [`Folders`](crate::Folders).
    #[error("{} leads out of the DCF's folder, and is not opened", Excerpt(.0))]
    OutsideFolder(String),
    /// The file has no entry at this address.
    #[error("the file has no entry {0}")]
    NoEntry(Address),
    /// No entry has this name.
    #[error("no object is named {}", Excerpt(.0))]
    UnknownName(String),
    /// Several entries have this name.
    #[error("{} names several entries: {}", Excerpt(name), list(addresses))]
    #[non_exhaustive]
    AmbiguousName {
        /// The name asked for.
        name: String,
        /// The entries that have it.
        addresses: Vec<Address>,
    },
    /// The value does not suit the entry.
    #[error("{address}: {cause}")]
    #[non_exhaustive]
    Value {
        /// The entry.
        address: Address,
        /// What is wrong.
        cause: DatumError,
    },
    /// A section, key or struct cannot have this name.
    #[error("{} cannot be used as a name here", Excerpt(.0))]
    BadName(String),
    /// The derive cannot express the dictionary.
    #[error("cannot generate Rust: {0}")]
    Unrepresentable(String),
    /// The file has more than [`Eds::MAX_SECTIONS`] or [`Eds::MAX_KEYS`].
    #[error(
        "line {line}: the file is over the limit of {} sections or {} keys",
        Eds::MAX_SECTIONS,
        Eds::MAX_KEYS
    )]
    #[non_exhaustive]
    TooManyLines {
        /// The line that went over.
        line: usize,
    },
    /// No encoding that is read has this label.
    #[error("{} is no known encoding; try one like gbk, shift_jis or windows-1251", Excerpt(.0))]
    UnknownEncoding(String),
    /// An XDD or XDC is not well-formed, is over a limit, or describes no CANopen device.
    #[error("line {line}: {cause}")]
    #[non_exhaustive]
    Xdd {
        /// The line, counted from 1.
        line: usize,
        /// What is wrong.
        cause: String,
    },
}

fn list(addresses: &[Address]) -> String {
    let shown: Vec<String> = addresses.iter().take(8).map(Address::to_string).collect();
    shown.join(", ") + if addresses.len() > 8 { ", …" } else { "" }
}

/// Text or bytes are not a value of a data type.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{subject} is no {data_type}: {cause}")]
pub struct DatumError {
    subject: String,
    data_type: DataType,
    cause: String,
}

impl DatumError {
    pub(crate) fn new(subject: impl ToString, data_type: DataType, cause: impl ToString) -> Self {
        Self {
            subject: subject.to_string(),
            data_type,
            cause: cause.to_string(),
        }
    }
}

/// Something doubtful in a file, and what was made of it. Displays as `line 12: …`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Warning {
    line: usize,
    address: Option<Address>,
    message: String,
}

impl Warning {
    /// The line, counted from 1.
    pub fn line(&self) -> usize {
        self.line
    }

    /// The entry whose value is [skipped](Eds::skipped_values) or [guessed](Eds::guessed_values), as
    /// far as its section's name tells. Other warnings have none.
    pub fn address(&self) -> Option<Address> {
        self.address
    }

    /// What is doubtful. Text from the file is escaped.
    pub fn message(&self) -> &str {
        &self.message
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}: {}", self.line, self.message)
    }
}

/// Collects warnings up to [`Eds::MAX_WARNINGS`], and counts the rest.
#[derive(Default)]
pub(crate) struct Warnings {
    kept: Vec<Warning>,
    omitted: usize,
    /// What the next warnings are about.
    pub address: Option<Address>,
}

impl Warnings {
    pub fn add(&mut self, line: usize, message: fmt::Arguments<'_>) {
        if self.kept.len() < Eds::MAX_WARNINGS {
            let message: String = message.to_string();
            self.kept.push(Warning {
                line,
                address: self.address,
                message,
            });
        } else {
            self.omitted += 1;
        }
    }

    pub fn finish(mut self) -> Vec<Warning> {
        self.kept.sort_by_key(Warning::line);
        self.kept.dedup();
        if self.omitted > 0 {
            self.kept.push(Warning {
                line: self.kept.last().map_or(1, Warning::line),
                address: None,
                message: format!("{} more warnings are not listed", self.omitted),
            });
        }
        self.kept
    }
}

macro_rules! warn {
    ($warnings:expr, $line:expr, $($message:tt)*) => {
        $warnings.add($line, format_args!($($message)*))
    };
}

/// A user's text, quoted, escaped and cut to fit a message.
pub(crate) struct Excerpt<'a>(pub &'a str);

impl fmt::Display for Excerpt<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.char_indices().nth(60) {
            Some((end, _)) => write!(f, "{:?}…", &self.0[..end]),
            None => write!(f, "{:?}", self.0),
        }
    }
}
