//! A file that is replaced whole or not at all.

use std::{
    fs::{self, File},
    io::{self, Write},
    path::{Path, PathBuf},
};

use tempfile::NamedTempFile;

use crate::Failure;

pub struct Destination<'a>(&'a Path);

impl<'a> Destination<'a> {
    /// Finds out before a long transfer whether its result can be written.
    pub fn check(path: &'a Path) -> Result<Self, Failure> {
        let destination = Self(path);
        (destination.draft()).map_err(|error| Failure::in_file(path, error))?;
        Ok(destination)
    }

    pub fn write(self, bytes: &[u8]) -> Result<(), Failure> {
        let replace = || -> io::Result<()> {
            let Some((mut draft, target)) = self.draft()? else {
                return fs::write(self.0, bytes);
            };
            draft.write_all(bytes)?;
            draft.as_file().sync_all()?;
            draft.persist(target)?;
            Ok(())
        };
        replace().map_err(|error| Failure::in_file(self.0, error))
    }

    /// An empty file beside the one that it is to replace; `None` for a pipe or a device.
    fn draft(&self) -> io::Result<Option<(NamedTempFile, PathBuf)>> {
        let existing: Option<fs::Metadata> = fs::metadata(self.0).ok();
        let target: PathBuf = match &existing {
            None => std::path::absolute(self.0)?,
            Some(old) if old.is_dir() => return Err(io::ErrorKind::IsADirectory.into()),
            Some(old) if !old.is_file() => return Ok(None),
            Some(old) if old.permissions().readonly() => {
                return Err(io::ErrorKind::PermissionDenied.into());
            }
            Some(_) => fs::canonicalize(self.0)?,
        };
        let folder: &Path = target.parent().unwrap_or(&target);
        let draft = tempfile::Builder::new().make_in(folder, |path| File::create_new(path))?;
        if let Some(old) = existing {
            draft.as_file().set_permissions(old.permissions())?;
        }
        Ok(Some((draft, target)))
    }
}
