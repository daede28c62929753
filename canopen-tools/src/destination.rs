//! A file that is replaced whole or not at all.

use std::path::Path;

use canopen_eds::replace;

use crate::Failure;

pub struct Destination<'a>(&'a Path);

impl<'a> Destination<'a> {
    /// Finds out before a long transfer whether its result can be written.
    pub fn check(path: &'a Path) -> Result<Self, Failure> {
        replace::check(path).map_err(|error| Failure::in_file(path, error))?;
        Ok(Self(path))
    }

    pub fn write(self, bytes: &[u8]) -> Result<(), Failure> {
        replace::replace(self.0, bytes).map_err(|error| Failure::in_file(self.0, error))
    }
}
