//! A node's stored settings, on disk.

use std::{
    ffi::OsString,
    fs::{self, File, TryLockError},
    io::{self, Read, Seek, Write},
    path::{Path, PathBuf},
};

use canopen_stack::device::storage::{Bank, Storage, StorageError};

/// The most bytes in a bank.
const BANK_LIMIT: usize = 64 << 20;

/// A [`Storage`] whose two banks are files, each of at most 64 MiB.
///
/// A save rewrites the older file, and is confirmed once that is on the disk. The newer is not
/// touched, so a crash at any byte leaves the old settings or the new.
#[derive(Debug)]
pub struct FileStorage {
    banks: [BankFile; 2],
    error: Option<io::Error>,
}

#[derive(Debug)]
struct BankFile {
    path: PathBuf,
    file: File,
    /// What the file holds for certain.
    saved: Vec<u8>,
    /// What the next flush writes.
    pending: Vec<u8>,
}

impl FileStorage {
    /// Opens `path` with `.a` and with `.b` appended, and creates them and their folder if need be.
    /// The files are locked until the storage is dropped. An error names the file.
    pub fn open(path: impl AsRef<Path>) -> io::Result<Self> {
        let path: &Path = path.as_ref();
        let absolute: PathBuf = std::path::absolute(path).map_err(|error| named(path, &error))?;
        let folder: &Path = absolute.parent().unwrap_or(&absolute);
        let existing: usize = folder.ancestors().position(Path::exists).unwrap_or(0);
        fs::create_dir_all(folder).map_err(|error| named(folder, &error))?;
        let [a, b] = [".a", ".b"].map(|suffix| {
            let mut name: OsString = absolute.clone().into();
            name.push(suffix);
            BankFile::open(name.as_ref()).map_err(|error| named(name.as_ref(), &error))
        });
        let banks: [BankFile; 2] = [a?, b?];
        if cfg!(unix) {
            // A new file or folder lasts only once the folder that lists it is on the disk.
            for folder in folder.ancestors().take(existing + 1) {
                let synced: io::Result<()> = File::open(folder).and_then(|file| file.sync_all());
                synced.map_err(|error| named(folder, &error))?;
            }
        }
        Ok(Self { banks, error: None })
    }

    /// Why the last save failed, which [`StorageError::Medium`] cannot say.
    pub fn take_error(&mut self) -> Option<io::Error> {
        self.error.take()
    }

    fn bank(&mut self, bank: Bank) -> &mut BankFile {
        &mut self.banks[usize::from(bank == Bank::B)]
    }
}

fn named(path: &Path, error: &io::Error) -> io::Error {
    io::Error::new(
        error.kind(),
        format!("cannot keep settings in {path:?}: {error}"),
    )
}

impl BankFile {
    fn open(path: &Path) -> io::Result<Self> {
        let file: File = (File::options()
            .read(true)
            .write(true)
            .create(true)
            .truncate(false))
        .open(path)?;
        let metadata: fs::Metadata = file.metadata()?;
        if !metadata.is_file() || metadata.len() > BANK_LIMIT as u64 {
            let cause: &str = "it is not a plain file of at most 64 MiB";
            return Err(io::Error::new(io::ErrorKind::InvalidData, cause));
        }
        // A file system without locks is still of use.
        if let Err(TryLockError::WouldBlock) = file.try_lock() {
            return Err(io::Error::new(
                io::ErrorKind::ResourceBusy,
                "another node uses it",
            ));
        }
        let mut saved: Vec<u8> = Vec::new();
        (&file).read_to_end(&mut saved)?;
        Ok(Self {
            path: path.into(),
            file,
            saved,
            pending: Vec::new(),
        })
    }

    fn save(&mut self) -> io::Result<()> {
        let bytes: Vec<u8> = std::mem::take(&mut self.pending);
        self.saved.clear();
        self.file.set_len(0)?;
        self.file.rewind()?;
        self.file.write_all(&bytes)?;
        self.file.sync_all()?;
        // A file that was deleted takes writes without complaint.
        fs::metadata(&self.path)?;
        self.saved = bytes;
        Ok(())
    }
}

impl Storage for FileStorage {
    fn read(&mut self, bank: Bank, offset: u32, buffer: &mut [u8]) -> Result<(), StorageError> {
        let bytes: &[u8] = (self.bank(bank).saved.get(offset as usize..))
            .and_then(|rest| rest.get(..buffer.len()))
            .ok_or(StorageError::Full)?;
        buffer.copy_from_slice(bytes);
        Ok(())
    }

    fn erase(&mut self, bank: Bank) -> Result<(), StorageError> {
        let bank: &mut BankFile = self.bank(bank);
        bank.saved.clear();
        bank.pending.clear();
        Ok(())
    }

    fn write(&mut self, bank: Bank, offset: u32, data: &[u8]) -> Result<(), StorageError> {
        let pending: &mut Vec<u8> = &mut self.bank(bank).pending;
        if (offset as usize).saturating_add(data.len()) > BANK_LIMIT {
            return Err(StorageError::Full);
        }
        pending.resize(offset as usize, 0);
        pending.extend_from_slice(data);
        Ok(())
    }

    fn flush(&mut self, bank: Bank) -> Result<(), StorageError> {
        let bank: &mut BankFile = self.bank(bank);
        let Err(error) = bank.save() else {
            return Ok(());
        };
        // A save that was reported as failed should not come back at the next start.
        drop(bank.file.set_len(0));
        self.error = Some(named(&bank.path, &error));
        Err(StorageError::Medium)
    }
}
