//! What is worth telling, and stops nothing.

use std::fmt;

/// Something that is doubtful or was passed over. Displays as a sentence.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Warning(pub(crate) String);

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
