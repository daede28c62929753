//! `canopen decode`.

use std::{
    fs::File,
    io::{self, Read},
    path::{Path, PathBuf},
};

use canopen_io::{
    analyzer::Analyzer,
    capture::{Error, Reader},
};

use crate::{Failure, Output, device::Devices};

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  canopen decode candump.log --device 1=pm3114
  candump -L can0 | canopen decode - --json")]
pub struct Decode {
    /// The capture, or - for stdin
    file: PathBuf,
    /// Print a JSON object a frame
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    devices: Devices,
}

impl Decode {
    pub fn run(self, output: &Output) -> Result<(), Failure> {
        let mut analyzer: Analyzer = self.devices.analyzer(output)?;
        let (name, input): (&Path, Box<dyn Read>) = if self.file == Path::new("-") {
            (Path::new("stdin"), Box::new(io::stdin().lock()))
        } else {
            let file = File::open(&self.file).map_err(|error| Failure::in_file(&self.file, error));
            (&self.file, Box::new(file?))
        };
        let (mut frames, mut bad_lines): (u64, u64) = (0, 0);
        for item in Reader::new(Flushing { input, output }) {
            match item {
                Ok(record) => {
                    frames += 1;
                    let explanation = analyzer.explain(&record);
                    if self.json {
                        output.line(explanation.json())?;
                    } else {
                        output.line(explanation.line())?;
                    }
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
        match (frames, bad_lines) {
            (0, 0) => output.warn(Failure::in_file(name, "no frames")),
            (_, 0) => Ok(()),
            (_, 1) => Err(Failure::in_file(name, "1 line was not decoded")),
            _ => Err(Failure::in_file(
                name,
                format_args!("{bad_lines} lines were not decoded"),
            )),
        }
    }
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
