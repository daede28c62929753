//! `read`, `write`, `nmt` and `scan`.

use serde_json::json;

use super::{Bench, alone};

#[test]
fn objects_are_typed_by_the_standard_a_profile_a_file_or_an_option() {
    let bench = Bench::new("pm3133@1 fenacom@3 DEVICE@5");
    for (arguments, value) in [
        ("1 1018:01", "316"),
        ("1 0x1018:1", "316"),
        ("1 1018sub1", "316"),
        ("1 1018:01 --type hex", "3C 01 00 00"),
        ("5 1008h", "Sample device"),
        ("1 320B:01", "100"),
        ("1 pt~RATIO", "100"),
        ("1 pt_ratio --profile PM3133", "100"),
        ("3 position_value", "0"),
        ("5 2000", "D7 00"),
        ("5 2000 --type i16", "215"),
        ("5 2002 --eds DEVICE", "1.5"),
        ("5 Feed --eds DEVICE", "7"),
    ] {
        assert_eq!(
            bench.run(&format!("read {arguments}")).ok(),
            value,
            "{arguments}"
        );
    }
    bench
        .run("read 1 1018:01 --type u8")
        .says(0, "4 bytes are more than");
    bench
        .run("read 5 2000 --type u32")
        .says(1, "node 5, 2000h:00: 2 bytes are too few");
}

#[test]
fn values_reach_the_bus_in_their_type() {
    let bench = Bench::new("pm3133@1 fenacom@3 DEVICE@5");
    let mut tap = bench.tap();
    for (arguments, frame) in [
        ("5 100C 1000", "t60582B0C1000E8030000"),
        ("5 2001 -2 --type i16", "t60582B012000FEFF0000"),
        ("5 setpoint --eds DEVICE -0x10", "t60582B012000F0FF0000"),
        ("5 2001 0xFFFD --eds DEVICE", "t60582B012000FDFF0000"),
        ("5 2002 -2.5e-1 --type f32", "t605823022000000080BE"),
        ("5 2003 true --type bool", "t60582F03200001000000"),
        ("5 2007 01~a0ff --type hex", "t60582707200001A0FF00"),
        ("5 2006 --type str -- --a", "t6058270620002D2D6100"),
        ("1 CT~ratio 40", "t60182B0B320228000000"),
        ("1 320B:02 41", "t60182B0B320229000000"),
        ("3 1003 0", "t60382303100000000000"),
        ("5 1003 0", "t60582F03100000000000"),
    ] {
        assert_eq!(bench.run(&format!("write {arguments}")).ok(), "");
        let frames = tap.frames();
        assert_eq!(frames[frames.len() - 2], frame, "{arguments}");
    }
    bench
        .run("write 5 2004 18446744073709551615 --type u64")
        .ok();
    assert_eq!(
        bench.run("read 5 counter --eds DEVICE").ok(),
        u64::MAX.to_string()
    );
}

#[test]
fn failures_name_node_object_and_cause() {
    let bench = Bench::new("pm3133@1 DEVICE@5");
    for (arguments, code, cause) in [
        (
            "write 5 1000 1",
            1,
            "node 5, 1000h:00: read-only (abort 06010002h)",
        ),
        ("write 5 2001 1201 --type i16", 1, "06090031h"),
        ("read 5 3000", 1, "node 5, 3000h:00: "),
        (
            "read 9 1000 --timeout 20",
            1,
            "node 9, 1000h:00: no reply in time",
        ),
        (
            "write 9 2000 1 --timeout 20",
            1,
            "node 9, 2000h:00: no reply in time",
        ),
        ("write 5 2007 --in %/absent", 1, "absent: "),
        ("read 5 1000 --eds %/absent", 1, "absent: "),
        ("write 5 2001 1", 2, "node 5, 2001h:00: its type is unknown"),
        ("write 5 1017 65536", 2, "out of the type's range"),
        ("write 5 1017 -1", 2, "out of the type's range"),
        ("write 5 2006 --blok --type str", 2, "unknown option --blok"),
        ("read 5 setpoint", 2, "node 5 has no known profile"),
        ("read 1 setpoint", 2, "no object is named"),
    ] {
        assert_eq!(bench.run(arguments).says(code, cause).stdout, "");
    }
    assert_eq!(bench.run("read 5 2006 --type str").ok(), "none");
}

#[test]
fn files_travel_both_ways_and_a_failure_leaves_the_old_one() {
    let bench = Bench::new("DEVICE@5");
    let mut tap = bench.tap();
    for (size, option) in [(3000, "--block"), (100, ""), (0, "")] {
        let data: Vec<u8> = (0..size).map(|n| (n * 7) as u8).collect();
        bench.write("in", &data);
        bench.run(&format!("write 5 2007 --in %/in {option}")).ok();
        assert_eq!(
            bench.run(&format!("read 5 2007 --out %/out {option}")).ok(),
            ""
        );
        assert_eq!(bench.read("out"), data);
        let frames = tap.frames();
        for start in ["t6058C6072000", "t6058A4072000"] {
            assert_eq!(
                frames.iter().any(|frame| frame.starts_with(start)),
                option == "--block"
            );
        }
    }
    bench.write("out", "earlier");
    bench.run("read 5 2008 --out %/out").says(1, "06010001h");
    assert_eq!(bench.read("out"), b"earlier");
    bench.run("read 5 1000 --out %/no/out").says(1, "out: ");
    assert_eq!(std::fs::read_dir(&bench.folder).unwrap().count(), 3);
}

#[test]
fn an_nmt_command_leaves_before_the_exit() {
    let bench = Bench::new("DEVICE@5");
    let mut tap = bench.tap();
    for (arguments, frame) in [
        ("start all", "t00020100"),
        ("stop 5", "t00020205"),
        ("preop 0x7F", "t0002807F"),
        ("reset 5", "t00028105"),
        ("reset-comm 5", "t00028205"),
    ] {
        bench.run(&format!("nmt {arguments}")).ok();
        tap.until(frame);
    }
    assert_eq!(tap.frames(), ["t705100"]);
}

#[test]
fn a_scan_recognises_profiles_and_tames_names() {
    let bench = Bench::with_eds(
        "pm3133@1 pm3112@2 pm3114@3 fenacom@4 %/own.eds@127",
        r#"[1008]|ParameterName=Name|DataType=9|AccessType=ro|DefaultValue="a\x1B[2J\x0A\x22b""#,
    );
    let nodes = bench.run("scan --json --timeout 700").json();
    let found: Vec<_> = nodes
        .iter()
        .map(|it| json!([it["node"], it["profile"]]))
        .collect();
    assert_eq!(
        json!(found),
        json!([
            [1, "pm3133"],
            [2, "pm3112"],
            [3, "pm3114"],
            [4, "fenacom"],
            [127, null]
        ])
    );
    assert_eq!(nodes[0]["vendor"], 0x13C);
    assert_eq!(nodes[4]["name"], "a\x1B[2J\n\"b");
    let tame = r#"a\u001b[2J\u000a"b"#;
    assert_eq!(bench.run("read 127 1008").ok(), tame);
    let table = bench.run("scan --timeout 700").ok();
    assert!(
        table.ends_with(tame) && table.contains("   1  pm3133   00000000h  0000013Ch"),
        "{table}"
    );
}

#[test]
fn an_empty_scan_warns() {
    let run = Bench::new("DEVICE@255").run("scan --timeout 100");
    assert_eq!(run.says(0, "no node answers").stdout, "");
}

#[test]
fn the_bus_sim_needs_no_server() {
    assert_eq!(
        alone("read 2 1008 --bus sim --timeout 20000").ok(),
        "213x-CPS"
    );
}
