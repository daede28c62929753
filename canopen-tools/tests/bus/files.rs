//! A user's files keep their bytes.

use crate::Bench;

const LABEL: &str = "[2000]|ParameterName=Label|DataType=9|AccessType=rw|DefaultValue=none|";

#[test]
fn a_files_bytes_reach_the_device() {
    let bench = Bench::with_eds("%/own.eds@5", LABEL);
    let lines = LABEL.replace('|', "\n");
    bench.write(
        "latin.dcf",
        [lines.as_bytes(), b"ParameterValue=K\xFChler"].concat(),
    );
    assert_eq!(bench.run("configure 5 %/latin.dcf").code, Some(0));
    assert_eq!(
        bench.run("read 5 2000 --type hex").ok(),
        "4B FC 68 6C 65 72"
    );
}

#[cfg(unix)]
#[test]
fn a_value_sent_to_a_redirected_stream_joins_what_is_there() {
    let folder = tempfile::tempdir().unwrap();
    let script = r#"set -e; get() { "$0" --bus sim --timeout 20000 read 1 1008 --out "$1"; }
        { printf a; get /dev/stdout; printf b; } >log
        get /dev/stdout >>log; get /dev/fd/3 3>>log; get /dev/stderr 2>>log; get /dev/stdout | cat >>log"#;
    let status = std::process::Command::new("sh")
        .args(["-c", script, env!("CARGO_BIN_EXE_canopen")])
        .current_dir(&folder)
        .status();
    assert!(status.unwrap().success());
    let log = std::fs::read_to_string(folder.path().join("log")).unwrap();
    assert_eq!(log, format!("aPM-3133-CPSb{}", "PM-3133-CPS".repeat(4)));
}

#[test]
fn a_backup_keeps_the_bytes_of_names() {
    let bench = Bench::with_eds("%/own.eds@5", LABEL);
    let lines = b"[2000]\r\nParameterName=\xB5\xE7\xBB\xFA\r\nDataType=9\r\nAccessType=rw\r\n";
    bench.write("gbk.eds", lines);
    for options in ["", "--encoding gbk"] {
        bench
            .run(&format!(
                "backup 5 --eds %/gbk.eds --out %/gbk.dcf {options}"
            ))
            .ok();
        assert!(bench.read("gbk.dcf").starts_with(lines));
    }
}
