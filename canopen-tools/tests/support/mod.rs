//! Runs the built command.

use std::{
    io::Write,
    process::{Child, Command, Stdio},
};

use tempfile::NamedTempFile;

pub const SAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/samples/network.log");

/// One name has characters that would steer a terminal.
pub const THERMOSTAT: &str = "\
[1800]\nParameterName=TPDO 1\nObjectType=9\nSubNumber=2
[1800sub0]\nParameterName=Count\nDataType=5\nAccessType=ro\nDefaultValue=1
[1800sub1]\nParameterName=COB-ID\nDataType=7\nAccessType=rw\nDefaultValue=$NODEID+0x180
[1A00]\nParameterName=Mapping 1\nObjectType=9\nSubNumber=2
[1A00sub0]\nParameterName=Count\nDataType=5\nAccessType=ro\nDefaultValue=1
[1A00sub1]\nParameterName=First\nDataType=7\nAccessType=ro\nDefaultValue=0x20000010
[2000]\nParameterName=Room\u{202E} \u{9B}2J\nDataType=3\nAccessType=ro\nPDOMapping=1\nUnit=°C\nLowLimit=-400
[2001]\nParameterName=Gain\nDataType=8\nAccessType=rw\nDefaultValue=0.1
";

pub struct Run {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

pub fn spawn(arguments: &[&str]) -> Child {
    Command::new(env!("CARGO_BIN_EXE_canopen"))
        .args(arguments)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap()
}

pub fn canopen(arguments: &[&str], stdin: &str) -> Run {
    let mut child = spawn(arguments);
    child
        .stdin
        .take()
        .unwrap()
        .write_all(stdin.as_bytes())
        .unwrap();
    let output = child.wait_with_output().unwrap();
    Run {
        code: output.status.code().unwrap(),
        stdout: String::from_utf8(output.stdout).unwrap(),
        stderr: String::from_utf8(output.stderr).unwrap(),
    }
}

pub fn file(text: &str) -> NamedTempFile {
    let mut file = NamedTempFile::new().unwrap();
    file.write_all(text.as_bytes()).unwrap();
    file
}
