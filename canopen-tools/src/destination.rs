//! A file that is replaced whole or not at all.

use std::{
    fs::File,
    io::{BufReader, Read},
    path::Path,
};

use canopen_eds::replace;

use crate::Failure;

pub struct Destination<'a>(&'a Path);

impl<'a> Destination<'a> {
    /// For an EDS or DCF, which must not take the place of an XDD: that says more.
    pub fn for_description(path: &'a Path) -> Result<Self, Failure> {
        if holds_xml(path) {
            let cause = "it is XML, and only an EDS or DCF is written; give --out another name";
            return Err(Failure::in_file(path, cause));
        }
        Self::check(path)
    }

    /// Finds out before a long transfer whether its result can be written.
    pub fn check(path: &'a Path) -> Result<Self, Failure> {
        replace::check(path).map_err(|error| Failure::in_file(path, error))?;
        Ok(Self(path))
    }

    pub fn write(self, bytes: &[u8]) -> Result<(), Failure> {
        replace::replace(self.0, bytes).map_err(|error| Failure::in_file(self.0, error))
    }
}

fn holds_xml(path: &Path) -> bool {
    let first_sign = || {
        let bytes = BufReader::new(File::open(path).ok()?).bytes();
        bytes
            .take(1024)
            .map_while(Result::ok)
            .find(u8::is_ascii_graphic)
    };
    path.is_file() && first_sign() == Some(b'<')
}
