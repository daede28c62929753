//! Why a command ends early, and with which exit code.

use std::{fmt::Display, io, path::Path, process::ExitCode};

use canopen_io::bus::BusError;
use canopen_stack::client;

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

impl From<BusError> for Failure {
    fn from(error: BusError) -> Self {
        Self::failed(error)
    }
}

impl From<client::Error<BusError>> for Failure {
    fn from(error: client::Error<BusError>) -> Self {
        Self::failed(error)
    }
}

impl From<canopen_network::Error> for Failure {
    fn from(error: canopen_network::Error) -> Self {
        use canopen_network::Error;
        match error {
            Error::Input(_)
            | Error::UnknownName { .. }
            | Error::Description {
                cause: canopen_eds::Error::AmbiguousName { .. },
                ..
            } => Self::usage(error),
            _ => Self::failed(error),
        }
    }
}

impl Failure {
    pub fn usage(cause: impl Display) -> Self {
        Self::Usage(cause.to_string())
    }

    pub fn failed(cause: impl Display) -> Self {
        Self::Failed(cause.to_string())
    }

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
