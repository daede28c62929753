//! `canopen check`. The cases themselves are tested in canopen-network.

use serde_json::json;

use super::*;

#[test]
fn without_yes_it_reads_and_says_what_else_it_would_do() {
    let bench = Bench::new("DEVICE@5");
    let mut tap = bench.tap();
    let run = bench
        .run("check 5 --eds DEVICE")
        .says(0, "  - change 2001h:00 \"Setpoint\" for a moment");
    assert!(run.stdout.starts_with("pass  sdo.upload\n"), "{run:?}");
    assert!(
        run.stdout
            .contains("\nskip  sdo.download: it writes, which was not allowed\n")
    );
    assert!(
        run.stdout.contains(" passed, 0 failed, 0 known, "),
        "{run:?}"
    );
    let is_write = |it: &&String| {
        it.starts_with("t60582") || it.starts_with("t6058C") || it.starts_with("t000")
    };
    assert_eq!(tap.frames().iter().find(is_write), None);
}

#[test]
fn a_failure_is_in_the_exit_code_the_json_and_the_junit_file() {
    let bench = Bench::with_eds(
        "DEVICE@5",
        "[2000]|ParameterName=<Temperature>|DataType=7|AccessType=ro",
    );
    let check =
        "check 5 --eds %/own.eds --only dictionary.read,sdo.upload --json --junit %/report.xml";
    let run = bench
        .run(check)
        .says(1, "node 5: 1 passed, 1 failed, 0 known, 0 skipped");
    let mut failure: Json = serde_json::from_str(run.stdout.lines().nth(1).unwrap()).unwrap();
    let frames = failure["findings"][0]["frames"].take();
    assert_eq!(
        (&frames[1]["sent"], &frames[1]["frame"]),
        (&json!(false), &json!("585#4B002000D7000000"))
    );
    let expected = json!({
        "case": "dictionary.read", "result": "fail", "reason": null,
        "rule": "Each readable entry of the EDS can be read, and has the size of its type.",
        "findings": [{"index": 0x2000, "sub": 0, "expected": "a size of 4", "found": "2", "known": false, "frames": null}],
    });
    assert_eq!(failure, expected);
    assert!(
        String::from_utf8(bench.read("report.xml"))
            .unwrap()
            .contains("tests=\"2\" failures=\"1\"")
    );
    assert_eq!(
        bench
            .run(&format!("{check} --known dictionary.read@2000"))
            .json()[1]["result"],
        "known"
    );
    bench
        .run("check 5 --eds DEVICE --only sdo.typo")
        .says(2, "no case or group is named");
    bench.run("check 5").says(2, "give --eds FILE");
    assert_eq!(alone("check --list --json").json()[0]["case"], "sdo.upload");
}

#[cfg(unix)]
#[test]
fn ctrl_c_puts_the_settings_and_the_saved_settings_back() {
    let bench = Bench::new("DEVICE@5");
    for command in [
        "write 5 100C 11 --eds DEVICE",
        "save 5",
        "write 5 2001 22 --eds DEVICE",
    ] {
        bench.run(command).ok();
    }
    let mut check = bench.spawn("check 5 --eds DEVICE --yes --only storage,defaults");
    while !line(&mut check.stdout).starts_with("pass  storage.save") {}
    let run = check.end_with("INT").says(1, "ended early: interrupted");
    assert!(
        run.stderr.starts_with("node 5: the check will\n") && !run.stderr.contains("not put back")
    );
    let values = || ["100C", "2001"].map(|it| bench.run(&format!("read 5 {it} --eds DEVICE")).ok());
    assert_eq!(values(), ["11", "22"]);
    bench.run("nmt reset 5").ok();
    assert_eq!(values(), ["11", "200"]);
}
