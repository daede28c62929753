//! Replaces a file whole or not at all. The `canopen` command writes its files this way too.

use std::{
    fs::{self, File},
    io::{self, Write},
    path::{Path, PathBuf},
};

use tempfile::NamedTempFile;

/// Afterwards `path` holds either all of `bytes` or what it held before.
pub fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let Some((mut draft, target)) = draft(path)? else {
        return fs::write(path, bytes);
    };
    draft.write_all(bytes)?;
    draft.as_file().sync_all()?;
    draft.persist(target)?;
    Ok(())
}

/// Finds out whether [`replace`] can begin, and changes nothing.
pub fn check(path: &Path) -> io::Result<()> {
    if path.is_dir() {
        return Err(io::ErrorKind::IsADirectory.into());
    }
    draft(path).map(drop)
}

/// An empty file beside the one that it is to replace, and that one's path without links. `None`
/// where a rename would put a file in the place of a pipe or a terminal.
fn draft(path: &Path) -> io::Result<Option<(NamedTempFile, PathBuf)>> {
    let existing: Option<fs::Metadata> = fs::metadata(path).ok();
    let target: PathBuf = match &existing {
        None => std::path::absolute(path)?,
        Some(old) if !old.is_file() => return Ok(None),
        Some(old) if old.permissions().readonly() => {
            return Err(io::ErrorKind::PermissionDenied.into());
        }
        Some(_) => fs::canonicalize(path)?,
    };
    let folder: &Path = target.parent().unwrap_or(&target);
    let draft = tempfile::Builder::new().make_in(folder, |path| File::create_new(path))?;
    if let Some(old) = existing {
        draft.as_file().set_permissions(old.permissions())?;
    }
    Ok(Some((draft, target)))
}
