//! Why a command ends early, and with which exit code.

use std::{fmt::Display, io, path::Path, process::ExitCode};

use crate::output;

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    /// The arguments are wrong in a way that their parser cannot see.
    #[error("{0}")]
    Usage(String),
    /// A bus, a device or a file failed.
    #[error("{0}")]
    Failed(String),
    #[error("cannot write the output: {0}")]
    Output(io::Error),
}

impl Failure {
    pub fn in_file(path: &Path, cause: impl Display) -> Self {
        Self::Failed(format!("{}: {cause}", path.display()))
    }

    pub fn report(self) -> ExitCode {
        let code: u8 = match &self {
            // Whoever reads the output, such as `head`, has all that it wants.
            Self::Output(error) if error.kind() == io::ErrorKind::BrokenPipe => {
                return ExitCode::SUCCESS;
            }
            Self::Usage(_) => 2,
            Self::Failed(_) | Self::Output(_) => 1,
        };
        output::diagnose(format_args!("error: {self}"));
        ExitCode::from(code)
    }
}
