//! Reading, changing, exporting and running EDS and DCF files.

mod code_pages;
mod dialects;
mod editing;
mod export;
mod files;
mod names;
mod pdos;
mod running;
mod settings;
mod structure;
mod values;
mod xdd;

use canopen_eds::{Datum, Eds, Parameter};

const ODDITIES: &str = include_str!("../data/oddities.eds");

/// What a file needs to draw no warning.
const MANDATORY: &str = "
[DeviceInfo]
[1000]|ParameterName=Device type|DataType=7|AccessType=ro
[1001]|ParameterName=Error register|DataType=5|AccessType=ro
[1018]|ParameterName=Identity|ObjectType=9
[1018sub0]|ParameterName=Count|DataType=5|AccessType=ro
";

/// A file that starts with these lines, which `|` separates.
fn file(lines: &str) -> Eds {
    let rest = MANDATORY.replace(
        "[DeviceInfo]",
        if lines.contains("[DeviceInfo]") {
            ""
        } else {
            "[DeviceInfo]"
        },
    );
    Eds::parse(format!("{lines}{rest}").replace('|', "\n")).unwrap()
}

fn at<'a>(eds: &'a Eds, address: &str) -> &'a Parameter {
    eds.parameter(address.parse::<canopen_proto::Address>().unwrap())
        .unwrap()
}

fn warned_lines(eds: &Eds) -> Vec<usize> {
    eds.warnings()
        .iter()
        .map(|warning| warning.line())
        .collect()
}

/// The entries of `index`, as `sub name type access default/value`.
fn listing(eds: &Eds, index: u16) -> Vec<String> {
    let spelled = |datum: Option<&Datum>| datum.map(Datum::to_string).unwrap_or_default();
    let line = |entry: &Parameter| {
        let (sub, default, value) = (
            entry.address().sub(),
            spelled(entry.default()),
            spelled(entry.value()),
        );
        format!(
            "{sub} {} {} {} {default}/{value}",
            entry.name(),
            entry.data_type(),
            entry.access()
        )
    };
    eds.parameters()
        .iter()
        .filter(|entry| entry.address().index() == index)
        .map(line)
        .collect()
}

#[track_caller]
fn assert_survives_writing(eds: &Eds) -> Eds {
    let again = Eds::parse(eds.to_string()).unwrap();
    assert_eq!(again.parameters(), eds.parameters());
    assert_eq!(
        (again.device_info(), again.commissioning()),
        (eds.device_info(), eds.commissioning())
    );
    assert_eq!(again.to_string(), eds.to_string());
    again
}
