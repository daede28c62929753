//! A file of lines that a full disk does not leave with half a line, whose number would look whole.

use std::{
    fs::File,
    io::{self, Seek, SeekFrom, Write},
};

#[derive(Debug)]
pub struct WholeLines {
    file: File,
    /// The bytes written since the last line end.
    unfinished: u64,
    /// After a failure, the rest of the line must not follow.
    failure: Option<io::ErrorKind>,
}

impl WholeLines {
    pub const fn new(file: File) -> Self {
        Self {
            file,
            unfinished: 0,
            failure: None,
        }
    }

    /// Stdout, if it is a regular file.
    #[cfg(unix)]
    pub fn stdout() -> Option<Self> {
        use std::os::fd::AsFd;
        let file = File::from(io::stdout().as_fd().try_clone_to_owned().ok()?);
        file.metadata().ok()?.is_file().then(|| Self::new(file))
    }

    #[cfg(not(unix))]
    pub fn stdout() -> Option<Self> {
        None
    }

    fn take_back(&mut self) -> io::Result<()> {
        let end = self.file.stream_position()?;
        // What follows our line is someone else's.
        if end == self.file.metadata()?.len() {
            self.file.set_len(end.saturating_sub(self.unfinished))?;
            self.file.seek(SeekFrom::End(0))?;
        }
        Ok(())
    }
}

impl Write for WholeLines {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if let Some(kind) = self.failure {
            return Err(kind.into());
        }
        let written = self.file.write(bytes);
        match &written {
            Ok(len) => {
                let after_end = bytes[..*len].iter().rev().position(|&byte| byte == b'\n');
                self.unfinished = after_end.map_or(self.unfinished + *len as u64, |it| it as u64);
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => {
                self.failure = Some(error.kind());
                // A pipe or a device cannot be cut, and the first failure is the one to report.
                let _ = self.take_back();
            }
        }
        written
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}
