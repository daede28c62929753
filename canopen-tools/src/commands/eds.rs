//! `canopen eds`.

use std::{
    io::{self, Read},
    path::{Path, PathBuf},
};

use canopen_eds::{Datum, Dialect, Eds, Parameter};
use canopen_proto::{
    NodeId,
    value::{DataType, Value},
};
use serde_json::{Value as Json, json};

use crate::{
    Failure, Output,
    destination::Destination,
    device::{ENCODING, load_eds},
    profile::{PROFILES, Profile},
};

#[derive(Debug, clap::Subcommand)]
#[command(after_help = "Examples:
  canopen eds check drive.eds
  canopen eds export pm3133 > pm3133.eds")]
pub enum EdsCommand {
    /// List what is doubtful in a file; succeeds if the file is usable
    #[command(after_help = "Examples:
  canopen eds check drive.eds")]
    Check {
        /// An EDS, DCF, XDD or XDC, or - for stdin
        file: PathBuf,
    },
    /// List a file's entries
    #[command(after_help = "Examples:
  canopen eds dump drive.eds --node 5
  canopen eds dump drive.dcf --json")]
    Dump {
        /// An EDS, DCF, XDD or XDC, or - for stdin
        file: PathBuf,
        /// The value of $NODEID [default: a DCF's own]
        #[arg(long, value_name = "N")]
        node: Option<NodeId>,
        /// Print one JSON array
        #[arg(long)]
        json: bool,
    },
    /// Print a profile's EDS
    #[command(after_help = "Examples:
  canopen eds export pm3133 > pm3133.eds")]
    Export {
        #[arg(ignore_case = true)]
        profile: Profile,
        /// The tool whose spelling of REALs and units to use
        #[arg(long = "for", ignore_case = true, default_value = "lely")]
        tool: Tool,
    },
    /// Make an EDS of an XDD, or respell a file's REALs, times and units for another tool
    #[command(after_help = "Examples:
  canopen eds convert drive.xdd --out drive.eds
  canopen eds convert backup.dcf --for lely --out lely.dcf")]
    Convert {
        /// An EDS, DCF, XDD or XDC, or - for stdin
        file: PathBuf,
        /// The tool whose spelling of REALs and units to use
        #[arg(long = "for", ignore_case = true, default_value = "lely")]
        tool: Tool,
        /// The EDS or DCF to write, which may be the one that is read
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
    },
    /// Write a DCF's values as a concise DCF (CiA 302), for another manager
    #[command(after_help = "Examples:
  canopen eds concise drive.dcf --node 5 --out drive.bin")]
    Concise {
        /// A DCF
        file: PathBuf,
        /// The value of $NODEID [default: the DCF's own]
        #[arg(long, value_name = "N")]
        node: Option<NodeId>,
        /// The file to write
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
        /// Also write what moves, switches or re-zeroes the device
        #[arg(long)]
        with_outputs: bool,
    },
    /// Print a Rust struct that derives the file's dictionary
    #[command(after_help = "Examples:
  canopen eds to-rust drive.eds --name Drive > src/drive.rs")]
    ToRust {
        /// An EDS, DCF, XDD or XDC, or - for stdin
        file: PathBuf,
        /// The struct's name
        #[arg(long, default_value = "Device")]
        name: String,
    },
}

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
pub enum Tool {
    /// dcfchk, dcfgen and ros2_canopen: REALs in hex, units in comments
    Lely,
    /// REALs in decimal, units as keys
    PythonCanopen,
}

impl Tool {
    fn convert(self, mut eds: Eds) -> Result<Eds, Failure> {
        let dialect = match self {
            Self::Lely => Dialect::Lely,
            Self::PythonCanopen => Dialect::PythonCanopen,
        };
        eds.convert(dialect).map_err(Failure::failed)?;
        Ok(eds)
    }
}

impl EdsCommand {
    pub fn run(self, output: &Output) -> Result<(), Failure> {
        match self {
            Self::Check { file } => {
                let eds: Eds = load(&file, output)?;
                let (entries, warnings) = (eds.parameters().len(), eds.warnings().len());
                output.line(format_args!(
                    "{}: usable; entries: {entries}, warnings: {warnings}",
                    file.display()
                ))
            }
            Self::Concise {
                file,
                node,
                out,
                with_outputs,
            } => {
                let (dcf, in_file) = (load(&file, output)?, |cause| Failure::in_file(&file, cause));
                let node = node.or(dcf.commissioning().and_then(|place| place.node));
                let node =
                    node.ok_or_else(|| Failure::usage("the file has no node-ID: give --node N"))?;
                if let Some(skipped) = dcf.skipped_values().first() {
                    return Err(in_file(skipped.to_string()));
                }
                let (concise, left_out) = (PROFILES.to_concise(&dcf, node, with_outputs))
                    .map_err(|it| in_file(it.to_string()))?;
                for address in left_out {
                    output.warn(format_args!(
                        "{}: {address} is left out, as it is no plain setting",
                        file.display()
                    ))?;
                }
                if concise.writes().next().is_none() {
                    return Err(in_file("no setting has a ParameterValue".into()));
                }
                Destination::for_description(&out)?.write(concise.as_bytes())
            }
            Self::Export { profile, tool } => {
                output.document(&tool.convert(profile.eds())?.to_string())
            }
            Self::Convert { file, tool, out } => {
                let bytes = tool.convert(load(&file, output)?)?.to_bytes();
                Destination::for_description(&out)?
                    .write(&bytes.map_err(|error| Failure::in_file(&out, error))?)
            }
            Self::ToRust { file, name } => {
                let source = load(&file, output)?.to_rust(&name);
                output.document(&source.map_err(|error| match error {
                    canopen_eds::Error::BadName(_) => Failure::usage(format_args!(
                        "--name: {name:?} is no name for a struct; use one like `MyDevice`"
                    )),
                    error => Failure::in_file(&file, error),
                })?)
            }
            Self::Dump { file, node, json } => {
                let eds: Eds = load(&file, output)?;
                let node: Option<NodeId> = node.or_else(|| eds.commissioning()?.node);
                if json {
                    dump_json(&eds, node, output)
                } else {
                    (eds.parameters().iter())
                        .try_for_each(|entry| output.line(row(&eds, entry, node)))
                }
            }
        }
    }
}

fn load(path: &Path, output: &Output) -> Result<Eds, Failure> {
    let eds: Eds = match path == Path::new("-") {
        true => read_stdin()?,
        false => load_eds(path)?,
    };
    for warning in eds.warnings() {
        output.warn(Failure::in_file(path, warning))?;
    }
    Ok(eds)
}

fn read_stdin() -> Result<Eds, Failure> {
    let (name, mut bytes) = (Path::new("stdin"), Vec::new());
    (io::stdin()
        .take(Eds::MAX_BYTES as u64 + 1)
        .read_to_end(&mut bytes))
    .map_err(|error| Failure::in_file(name, error))?;
    Eds::parse_as(bytes, ENCODING.get().copied().flatten())
        .map_err(|error| Failure::in_file(name, error))
}

fn data(parameter: &Parameter) -> [(&'static str, Option<&Datum>); 4] {
    [
        ("default", parameter.default()),
        ("value", parameter.value()),
        ("min", parameter.min()),
        ("max", parameter.max()),
    ]
}

/// A VISIBLE_STRING up to its padding, as it reads in the file's encoding.
fn string(eds: &Eds, datum: &Datum) -> Option<String> {
    let bytes = (datum.data_type() == DataType::VisibleString).then(|| datum.to_bytes(None))?;
    Some(
        eds.decode_text(bytes.split(|&byte| byte == 0).next()?)
            .into(),
    )
}

fn row(eds: &Eds, parameter: &Parameter, node: Option<NodeId>) -> String {
    let mut row: String = format!(
        "{}  {:15} {:5}  ",
        parameter.address(),
        parameter.data_type(),
        parameter.access()
    );
    if parameter.object_name() != parameter.name() {
        row += &format!("{}: ", parameter.object_name());
    }
    row += parameter.name();
    for (label, datum) in data(parameter) {
        let Some(datum) = datum else { continue };
        row += &match datum.resolve(node) {
            Value::Text(text) => format!(
                "; {label} {:?}",
                string(eds, datum).unwrap_or_else(|| text.to_string())
            ),
            Value::Unsigned(sum) if datum.is_node_relative() && node.is_some() => {
                format!("; {label} 0x{sum:X}")
            }
            sum if datum.is_node_relative() && node.is_some() => format!("; {label} {sum}"),
            _ => format!("; {label} {datum}"),
        };
    }
    row
}

/// An element a line, so that the array can be searched as text too.
fn dump_json(eds: &Eds, node: Option<NodeId>, output: &Output) -> Result<(), Failure> {
    let parameters = eds.parameters();
    output.line("[")?;
    for (position, parameter) in parameters.iter().enumerate() {
        let mut element: Json = json!({
            "index": parameter.address().index(),
            "sub": parameter.address().sub(),
            "name": parameter.name(),
            "type": parameter.data_type().name(),
            "access": parameter.access().to_string(),
        });
        let mut unresolved: Vec<&str> = Vec::new();
        for (key, datum) in data(parameter) {
            element[key] = datum.map_or(Json::Null, |datum| {
                string(eds, datum).map_or_else(|| to_json(datum.resolve(node)), Json::from)
            });
            if node.is_none() && datum.is_some_and(Datum::is_node_relative) {
                unresolved.push(key);
            }
        }
        if !unresolved.is_empty() {
            element["add_node_id"] = unresolved.into();
        }
        let comma: &str = if position + 1 < parameters.len() {
            ","
        } else {
            ""
        };
        output.line(format_args!("{element}{comma}"))?;
    }
    output.line("]")
}

pub fn to_json(value: Value<'_>) -> Json {
    match value {
        Value::Boolean(value) => value.into(),
        Value::Unsigned(value) => value.into(),
        Value::Signed(value) => value.into(),
        // By way of its digits, so that 0.1 does not become 0.10000000149.
        Value::Real32(value) => value.to_string().parse::<f64>().ok().into(),
        Value::Real64(value) => value.into(),
        value => value.to_string().into(),
    }
}
