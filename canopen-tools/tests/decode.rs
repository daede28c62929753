//! `canopen decode`, as a user runs it.

mod support;

use std::io::{BufRead, BufReader, Write};

use serde_json::{Value, json};
use support::{SAMPLE, THERMOSTAT, canopen, file, spawn};

#[test]
fn the_sample_is_explained_a_line_a_frame() {
    let run = canopen(&["decode", SAMPLE], "");
    assert_eq!((run.code, run.stderr.as_str()), (0, ""));
    assert_eq!(
        run.stdout.lines().count(),
        include_str!("../samples/network.log").lines().count()
    );
    for line in [
        "0.016000 can0 581#1D53000000000000  node 1 SDO read 1008h:00 Manufacturer device name = \"213x-CPS\"\n",
        "can0 190#D70015            node 5 TPDO 1: 2000h:00 = 215, 2001h:00 = 21\n",
    ] {
        assert!(run.stdout.contains(line), "{}", run.stdout);
    }
}

#[test]
fn a_profile_gives_readings_with_units() {
    let run = canopen(&["decode", SAMPLE, "--device", "1=PM3114"], "");
    let line = run
        .stdout
        .lines()
        .find(|line| line.contains("181#"))
        .unwrap();
    assert!(
        line.contains(" = 1.5234 kW, ") && line.ends_with(" = 812.75 kWh"),
        "{line}"
    );
}

#[test]
fn a_file_names_objects_and_maps_pdos() {
    let eds = file(THERMOSTAT);
    let device = format!("5={}", eds.path().display());
    let run = canopen(
        &["decode", "-", "--json", "--device", &device],
        "(2.5) can0 185#FEFF\n20000040#00\n",
    );
    let lines: Vec<Value> = run
        .stdout
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    assert_eq!(
        ["time", "id", "kind", "node"].map(|key| lines[0][key].clone()),
        [json!(2.5), json!(0x185), json!("pdo"), json!(5)]
    );
    assert_eq!(
        lines[0]["values"],
        json!([{"index": 0x2000, "sub": 0, "name": "Room\u{202E} \u{9B}2J", "value": -2, "unit": "°C"}])
    );
    assert_eq!(lines[1]["text"], "error frame: bus-off");

    let run = canopen(&["decode", "-", "--device", &device], "c\x07 185#FEFF\n");
    assert_eq!(
        run.stdout,
        "c\\u0007 185#FEFF              node 5 TPDO 1: 2000h:00 Room\\u202e \\u009b2J = -2 °C\n"
    );
}

#[test]
fn a_bad_line_is_reported_and_fails_the_run_at_its_end() {
    let run = canopen(&["decode", "-"], "705#00\n705#7\n705#05\n");
    assert_eq!((run.code, run.stdout.lines().count()), (1, 2));
    assert_eq!(
        run.stderr,
        "warning: stdin: line 2: the data is not a row of whole bytes\nerror: stdin: 1 line was not decoded\n"
    );
}

#[test]
fn failures_name_their_cause() {
    let eds = file(THERMOSTAT);
    let (path, device) = (
        eds.path().to_str().unwrap(),
        &format!("5={}", eds.path().display()),
    );
    for (arguments, code, cause) in [
        (&["decode", "-"][..], 0, "stdin: no frames"),
        (&["decode", "absent\x1B.log"], 1, "absent\\u001b.log: "),
        (
            &["decode", path],
            1,
            "not a candump, PEAK .trc or Vector .asc capture",
        ),
        (
            &["decode", "-", "--device", "5=absent.eds"],
            1,
            "absent.eds: no such file or profile (pm3133",
        ),
        (
            &["decode", "-", "--device", "128=a.eds"],
            2,
            "from 1 to 127",
        ),
        (
            &["decode", "-", "--device", "a.eds"],
            2,
            "expected a node-ID",
        ),
        (
            &["decode", "-", "--device", device, "--device", device],
            2,
            "node 5 twice",
        ),
        (&["decode"], 2, "Usage"),
    ] {
        let run = canopen(arguments, "");
        assert_eq!((run.code, run.stdout.as_str()), (code, ""), "{arguments:?}");
        assert!(run.stderr.contains(cause), "{}", run.stderr);
    }
}

#[test]
fn a_pipe_is_followed_live_until_the_output_closes() {
    let mut child = spawn(&["decode", "-"]);
    let mut stdin = child.stdin.take().unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
    for (input, ending) in [
        ("705#00\n# more to come\n", "boot-up"),
        ("080#\n705", "SYNC"),
    ] {
        stdin.write_all(input.as_bytes()).unwrap();
        assert!(lines.next().unwrap().unwrap().ends_with(ending));
    }
    drop(lines);
    while stdin.write_all(b"#05\n705").is_ok() {}
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(0), Vec::new()));
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_is_a_failure() {
    let output = std::process::Command::new(env!("CARGO_BIN_EXE_canopen"))
        .args(["decode", SAMPLE])
        .stdout(std::fs::File::create("/dev/full").unwrap())
        .output()
        .unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(
        output
            .stderr
            .starts_with(b"error: cannot write the output: ")
    );
}
