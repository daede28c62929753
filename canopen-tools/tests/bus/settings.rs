//! `backup` and `configure`.

use super::Bench;

#[test]
fn a_backup_brings_a_reset_device_back() {
    let bench = Bench::new("DEVICE@5 DEVICE@6");
    let changes = [
        ("setpoint", "-12"),
        ("gain", "0.1"),
        ("label", "~a=b;[c]"),
        ("1800:01", "2147484037"),
        ("1A00:00", "0"),
        ("1A00:01", "537002016"),
        ("1A00:00", "1"),
        ("1800:01", "389"),
    ];
    for (object, value) in changes {
        bench
            .run(&format!("write 5 {object} {value} --eds DEVICE"))
            .ok();
    }
    let mut tap = bench.tap();
    bench.run("backup 5 --eds DEVICE --out %/5.dcf").ok();
    bench.run("nmt reset 5").ok();
    assert_eq!(bench.run("read 5 setpoint --eds DEVICE").ok(), "200");
    bench.run("configure 5 %/5.dcf").ok();
    bench.run("backup 5 --eds %/5.dcf --out %/again.dcf").ok();
    let values = |file: &str| bench.run(&format!("eds dump %/{file}")).ok();
    assert_eq!(values("5.dcf"), values("again.dcf"));
    for frame in tap
        .frames()
        .iter()
        .filter(|frame| frame.starts_with("t605") && !frame.starts_with("t60580"))
    {
        assert!(
            !["0310", "1010", "1110"].contains(&&frame[7..11]),
            "{frame}"
        );
    }

    bench
        .run("configure 6 %/5.dcf")
        .says(0, "it is not node 6's");
    for (object, value) in [
        ("label", " a=b;[c]"),
        ("gain", "0.1"),
        ("1A00:01", "537002016"),
        ("1800:01", "390"),
    ] {
        assert_eq!(
            bench.run(&format!("read 6 {object} --eds DEVICE")).ok(),
            value
        );
    }
}

#[test]
fn each_refusal_is_reported_and_commands_are_left_out() {
    let bench = Bench::new("DEVICE@5");
    let entry = |index, data_type, value| {
        format!(
            "[{index}]\nParameterName=A\nDataType={data_type}\nAccessType=rw\nParameterValue={value}\n"
        )
    };
    let save = "[1010]\nParameterName=Store\nObjectType=8\n".to_owned()
        + &entry("1010sub1", 7, "0x65766173");
    bench.write(
        "dcf",
        save + &entry("2000", 3, "1") + &entry("2001", 3, "5000") + &entry("2005", 5, "9"),
    );
    (bench
        .run("configure 5 %/dcf")
        .says(1, "node 5, 2000h:00: read-only"))
    .says(1, "node 5, 2001h:00: ")
    .says(1, "settings refused: 2, applied: 1");
    assert_eq!(bench.run("read 5 2005").ok(), "09");
    bench.run("nmt reset 5").ok();
    assert_eq!(bench.run("read 5 2005").ok(), "07");
    bench.run("configure 5 DEVICE").says(1, "nothing to write");
    bench
        .run("configure 9 %/dcf --timeout 20")
        .says(1, "node 9");
}

#[test]
fn a_meters_energy_is_not_cleared_whatever_the_file_says() {
    let bench = Bench::new("pm3114@2");
    bench.write(
        "eds",
        bench
            .run("eds export pm3114")
            .ok()
            .replace("ObjFlags=0x1", ""),
    );
    bench.run("backup 2 --eds %/eds --out %/dcf").ok();
    let dcf = String::from_utf8(bench.read("dcf")).unwrap();
    // Only the mains frequency, whose 55h is "automatic".
    assert_eq!(dcf.matches("ParameterValue=85").count(), 1);
    bench.write(
        "dcf",
        dcf.replace("ParameterValue=85", "")
            .replace("DefaultValue=85", "ParameterValue=85"),
    );
    let mut tap = bench.tap();
    bench.run("configure 2 %/dcf").ok();
    let frames = tap.frames();
    let writes: Vec<_> = frames
        .iter()
        .filter_map(|frame| frame.strip_prefix("t60282B0A32"))
        .collect();
    assert!(
        dcf.contains("DefaultValue=85") && writes.iter().all(|rest| rest.starts_with("03")),
        "{writes:?}"
    );
}

#[test]
fn an_encoder_keeps_its_zero_and_its_node_id() {
    let bench = Bench::new("fenacom@3 fenacom@4 pm3133@1");
    bench.run("backup 3 --out %/dcf").ok();
    let mut tap = bench.tap();
    bench.run("configure 4 %/dcf").says(0, "it is not node 4's");
    let frames = tap.frames();
    for write in ["t6048230360", "t60482F0030"] {
        assert!(
            !frames.iter().any(|frame| frame.starts_with(write)),
            "{write}"
        );
    }
    bench
        .run("configure 1 %/dcf")
        .says(1, "it expects 00000400h in 1018h:01");
}

#[test]
fn a_backup_that_fails_leaves_the_earlier_one() {
    let bench = Bench::with_eds(
        "DEVICE@5",
        "[3000]|ParameterName=Other|DataType=5|AccessType=rw",
    );
    bench.write("dcf", "earlier");
    bench
        .run("backup 9 --eds DEVICE --out %/dcf --timeout 20")
        .says(1, "node 9");
    bench
        .run("backup 5 --eds %/own.eds --out %/dcf")
        .says(1, "node 5, 3000h:00: ");
    bench.run("backup 5 --out %/dcf").says(2, "give --eds");
    assert_eq!(bench.read("dcf"), b"earlier");
    assert_eq!(std::fs::read_dir(&bench.folder).unwrap().count(), 2);
}
