//! `canopen decode`.

use std::{
    fs::File,
    io::{self, Read},
    path::{Path, PathBuf},
};

use canopen_io::capture::{Error, Reader, Record};

use crate::{Failure, Output, device::Devices, values::View};

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  canopen decode candump.log --device 1=pm3114
  canopen decode candump.log --device 1=pm3114 --node 1 --kind pdo --csv
  candump -L can0 | canopen decode - --json")]
pub struct Decode {
    /// The capture, or - for stdin
    file: PathBuf,
    #[command(flatten)]
    view: View,
    #[command(flatten)]
    devices: Devices,
}

impl Decode {
    pub fn run(self, output: &Output) -> Result<(), Failure> {
        let mut traffic = self.devices.traffic(output)?;
        self.view.begin(output)?;
        let show = |record: &Record| self.view.show(record, &traffic.explain(record), output);
        read_capture(&self.file, output, show)?.map_or(Ok(()), Err)
    }
}

/// Gives `each` the records, and warns of bad lines. If there were any, it returns the failure to end with.
pub fn read_capture(
    path: &Path,
    output: &Output,
    mut each: impl FnMut(&Record) -> Result<(), Failure>,
) -> Result<Option<Failure>, Failure> {
    let (name, input): (&Path, Box<dyn Read>) = if path == Path::new("-") {
        (Path::new("stdin"), Box::new(io::stdin().lock()))
    } else {
        let file = File::open(path).map_err(|error| Failure::in_file(path, error));
        (path, Box::new(file?))
    };
    let (mut frames, mut bad_lines): (u64, u64) = (0, 0);
    for item in Reader::new(Flushing { input, output }) {
        match item {
            Ok(record) => {
                frames += 1;
                each(&record)?;
            }
            Err(error @ Error::Line { .. }) => {
                bad_lines += 1;
                output.warn(Failure::in_file(name, error))?;
            }
            Err(Error::Io(error)) => {
                return Err(
                    (error.downcast()).unwrap_or_else(|error| Failure::in_file(name, error))
                );
            }
            Err(error) => return Err(Failure::in_file(name, error)),
        }
    }
    if frames == 0 && bad_lines == 0 {
        output.warn(Failure::in_file(name, "no frames"))?;
    }
    Ok(match bad_lines {
        0 => None,
        1 => Some(Failure::in_file(name, "1 line was not decoded")),
        _ => Some(Failure::in_file(
            name,
            format_args!("{bad_lines} lines were not decoded"),
        )),
    })
}

/// Shows what is decoded before each wait for input, so that a pipe is followed live.
struct Flushing<'a> {
    input: Box<dyn Read>,
    output: &'a Output,
}

impl Read for Flushing<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.output.flush().map_err(io::Error::other)?;
        self.input.read(buffer)
    }
}
