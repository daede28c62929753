//! The files that a DCF names, which are opened only where the user allows.

use std::{
    fs,
    io::{self, Read},
    path::{Path, PathBuf},
};

use canopen_od::ObjectKind;

use crate::{Eds, Error};

fn failure(path: &Path) -> impl Fn(io::Error) -> Error {
    move |cause| Error::Io {
        path: path.into(),
        cause,
    }
}

/// A file's bytes, if they are at most [`Eds::MAX_BYTES`].
#[doc(hidden)]
pub fn read_limited(path: &Path) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    let file = fs::File::open(path).map_err(failure(path))?;
    match (file.take(Eds::MAX_BYTES as u64 + 1).read_to_end(&mut bytes)).map_err(failure(path))? {
        ..=Eds::MAX_BYTES => Ok(bytes),
        _ => Err(Error::TooLarge),
    }
}

/// Where the `UploadFile`s and `DownloadFile`s of one DCF may be: in its own folder or below, and
/// in those that were allowed besides.
#[derive(Debug, Clone)]
pub struct Folders {
    own: PathBuf,
    others: Vec<PathBuf>,
}

impl Folders {
    /// The folder of the DCF at `path`, and `others`.
    pub fn of(path: impl AsRef<Path>, others: &[PathBuf]) -> Self {
        let own = path.as_ref().parent().filter(|it| *it != Path::new(""));
        Self {
            own: own.unwrap_or(Path::new(".")).into(),
            others: others.into(),
        }
    }

    /// Reads a regular file of at most [`Eds::MAX_BYTES`]. `name` is relative to the DCF, and may
    /// have backslashes. Where it leads, through `..`, a root or links, decides whether it is read.
    pub fn read(&self, name: &str) -> Result<Vec<u8>, Error> {
        let named = self.own.join(name.replace('\\', "/"));
        // A file that is missing is outside if the nearest folder that exists is.
        let nearest = named.ancestors().find_map(|it| it.canonicalize().ok());
        let folders =
            (self.others.iter().chain([&self.own])).filter_map(|it| it.canonicalize().ok());
        let is_allowed = |path: &Path| folders.clone().any(|folder| path.starts_with(folder));
        let path = match named.canonicalize() {
            Ok(path) if is_allowed(&path) => path,
            Err(cause) if nearest.as_deref().is_some_and(is_allowed) => {
                return Err(failure(&named)(cause));
            }
            _ => return Err(Error::OutsideFolder(name.into())),
        };
        // Opening a pipe would wait for ever.
        if !path.is_file() {
            return Err(failure(&named)(io::Error::other("not a regular file")));
        }
        read_limited(&path)
    }
}

impl Eds {
    /// Gives each setting that has only a `DownloadFile` that file's bytes as its value. One whose
    /// file does not exist stays among the [skipped](Self::skipped_values).
    pub fn attach_downloads(&mut self, folders: &Folders) -> Result<(), Error> {
        let wanted = (self.parameters.iter()).filter(|it| it.is_written() && it.value.is_none());
        let wanted: Vec<_> = wanted
            .filter_map(|it| Some((it.address, it.kind, it.download_file.clone()?)))
            .collect();
        for (address, kind, name) in wanted {
            let section = match kind {
                ObjectKind::Variable => format!("{:04X}", address.index()),
                _ => format!("{:04X}sub{:X}", address.index(), address.sub()),
            };
            if self.get(&section, "DownloadFile").is_none() {
                continue;
            }
            match folders.read(&name) {
                Err(Error::Io { cause, .. }) if cause.kind() == io::ErrorKind::NotFound => {}
                bytes => {
                    self.set_bytes(address, &bytes?)?;
                    self.set(&section, "DownloadFile", "")?;
                }
            }
        }
        Ok(())
    }
}
