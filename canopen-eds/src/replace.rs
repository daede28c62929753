//! Writes a file as a shell's `>` would, but a plain one whole or not at all. The `canopen` command
//! writes its files this way too.

use std::{
    fs::{self, File, Metadata, OpenOptions},
    io::{self, ErrorKind, Seek, SeekFrom, Write},
    path::{Path, PathBuf},
};

use tempfile::NamedTempFile;

/// As many links as Linux follows.
const MAX_LINKS: usize = 40;

enum Way {
    /// An empty file, to be renamed to the path.
    Draft(NamedTempFile, PathBuf),
    /// A plain file whose owner or folder allows no draft.
    InPlace(File),
    /// Opened anew, a redirected stream would lose its position.
    Stdout,
    Stderr,
    /// A pipe, a device or another descriptor, which a rename would replace with a file.
    Stream,
}

/// Afterwards `path` holds either all of `bytes` or what it held before. Where it has to be written
/// in place, that holds for a full disk but not for a crash.
pub fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let pour = |stream: &mut dyn Write| stream.write_all(bytes).and_then(|()| stream.flush());
    match choose(path)? {
        Way::Draft(mut draft, target) => {
            draft.write_all(bytes)?;
            draft.as_file().sync_all()?;
            match draft.persist(&target) {
                // The file is a mount point, as in a container.
                Err(failure) if failure.error.kind() == ErrorKind::ResourceBusy => {
                    overwrite(OpenOptions::new().write(true).open(target)?, bytes)
                }
                result => result.map(drop).map_err(Into::into),
            }
        }
        Way::InPlace(file) => overwrite(file, bytes),
        Way::Stdout => pour(&mut io::stdout()),
        Way::Stderr => pour(&mut io::stderr()),
        Way::Stream => pour(&mut OpenOptions::new().append(true).open(path)?),
    }
}

/// Finds out whether [`replace`] can begin, and changes nothing.
pub fn check(path: &Path) -> io::Result<()> {
    choose(path).map(drop)
}

fn choose(path: &Path) -> io::Result<Way> {
    if path.is_dir() || (path.to_string_lossy()).ends_with(std::path::is_separator) {
        return Err(ErrorKind::IsADirectory.into());
    }
    let mut target = std::path::absolute(path)?;
    for _ in 0..MAX_LINKS {
        let folder = fs::canonicalize(target.parent().unwrap_or(&target))?;
        if folder.ends_with("fd") && (folder.starts_with("/proc") || folder == Path::new("/dev/fd"))
        {
            let is_ours = fs::canonicalize("/dev/fd").is_ok_and(|ours| ours == folder);
            return Ok(match target.file_name().and_then(|name| name.to_str()) {
                Some("1") if is_ours => Way::Stdout,
                Some("2") if is_ours => Way::Stderr,
                _ => Way::Stream,
            });
        }
        match fs::read_link(&target) {
            Ok(next) => target = folder.join(next),
            Err(_) => return choose_in(&folder, target),
        }
    }
    Err(io::Error::other("too many levels of symbolic links"))
}

/// `target` is no link, and need not exist.
fn choose_in(folder: &Path, target: PathBuf) -> io::Result<Way> {
    let draft = || tempfile::Builder::new().make_in(folder, |path| File::create_new(path));
    let old = match fs::metadata(&target) {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            return Ok(Way::Draft(draft()?, target));
        }
        result => result?,
    };
    if !old.is_file() {
        return Ok(Way::Stream);
    }
    if old.permissions().readonly() {
        return Err(ErrorKind::PermissionDenied.into());
    }
    // A rename needs only the folder's permission, so the file's own is tried first.
    let file = OpenOptions::new().write(true).open(&target)?;
    match draft().and_then(|draft| copy_rights(&old, draft.as_file()).map(|()| draft)) {
        Ok(draft) => Ok(Way::Draft(draft, target)),
        Err(error) if error.kind() == ErrorKind::PermissionDenied => Ok(Way::InPlace(file)),
        Err(error) => Err(error),
    }
}

fn copy_rights(old: &Metadata, draft: &File) -> io::Result<()> {
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, fchown};
        let new = draft.metadata()?;
        if (new.uid(), new.gid()) != (old.uid(), old.gid()) {
            fchown(draft, Some(old.uid()), Some(old.gid()))?;
        }
    }
    draft.set_permissions(old.permissions())
}

/// Writes what goes beyond the old end first, so that a full disk shows before anything is lost.
fn overwrite(mut file: File, bytes: &[u8]) -> io::Result<()> {
    let old_len = file.seek(SeekFrom::End(0))?;
    let (head, tail) = bytes.split_at(old_len.min(bytes.len() as u64) as usize);
    if let Err(error) = file.write_all(tail).and_then(|()| file.sync_all()) {
        file.set_len(old_len)?;
        return Err(error);
    }
    file.rewind()?;
    file.write_all(head)?;
    file.set_len(bytes.len() as u64)?;
    file.sync_all()
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_file_written_in_place_has_the_new_bytes_alone() {
        let file = tempfile::NamedTempFile::new().unwrap();
        for text in ["old", "a longer one", "new", ""] {
            super::overwrite(file.reopen().unwrap(), text.as_bytes()).unwrap();
            assert_eq!(std::fs::read_to_string(&file).unwrap(), text);
        }
    }
}
