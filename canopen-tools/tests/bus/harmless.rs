//! `configure` changes only what was asked for, and says what it did not do.

use std::{
    io::{BufRead, BufReader, Write},
    net::{Shutdown, TcpListener, TcpStream},
    thread,
};

use super::{Bench, Run};

/// A variable, or with `sub` in its name a member, for [`Bench::with_eds`].
fn entry(section: &str, data_type: u8, default: u32) -> String {
    format!(
        "[{section}]|ParameterName=Entry|DataType={data_type}|AccessType=rw|DefaultValue={default}|"
    )
}

fn device(device_type: u32, entries: &[(&str, u8, u32)]) -> Bench {
    let mut eds = entry("1000", 7, device_type).replace("=rw", "=ro");
    eds.extend(
        entries
            .iter()
            .map(|&(name, kind, default)| entry(name, kind, default)),
    );
    Bench::with_eds("%/own.eds@5", &eds)
}

impl Bench {
    /// Backs node 5 up with these values, and resets it.
    fn back_up_with(&self, values: &[(&str, u32)]) {
        for (object, value) in values {
            self.run(&format!("write 5 {object} {value} --eds %/own.eds"))
                .ok();
        }
        self.run("backup 5 --eds %/own.eds --out %/dcf").ok();
        self.run("nmt reset 5").ok();
    }

    /// Runs a command, and lists the indices that it writes by SDO.
    fn writes(&self, line: &str) -> (Run, Vec<String>) {
        let mut tap = self.tap();
        let run = self.run(line);
        let frames = tap.frames();
        let writes = frames
            .iter()
            .filter(|it| it.starts_with("t6") && &it[5..6] == "2");
        (
            run,
            writes
                .map(|it| format!("{}{}", &it[9..11], &it[7..9]))
                .collect(),
        )
    }

    /// Replaces the `ParameterValue` of a section of `%/dcf`.
    fn edit(&self, section: &str, value: &str) {
        let mut dcf = canopen_eds::Eds::parse(self.read("dcf")).unwrap();
        dcf.set(section, "ParameterValue", value).unwrap();
        self.write("dcf", dcf.to_bytes().unwrap());
    }
}

#[test]
fn no_axis_of_a_drive_moves_unless_outputs_are_asked_for() {
    let entries = [
        ("6040", 6, 0),
        ("6060", 2, 0),
        ("6083", 7, 0),
        ("60FF", 4, 0),
        ("6840", 6, 0),
        ("687A", 4, 0),
    ];
    // Many files leave the device type at zero.
    for device_type in [0x0002_0192, 0] {
        let bench = device(device_type, &entries);
        bench.back_up_with(&[
            ("6040", 15),
            ("6060", 3),
            ("6083", 9),
            ("60FF", 3000),
            ("6840", 15),
            ("687A", 7),
        ]);
        let (run, writes) = bench.writes("configure 5 %/dcf");
        assert_eq!(writes, ["6060", "6083"]);
        run.says(0, "6040h:00 Entry: 0 -> 15 is left out")
            .says(0, "60FFh")
            .says(0, "6840h")
            .says(0, "687Ah");
        let (run, writes) = bench.writes("configure 5 %/dcf --with-outputs");
        assert_eq!(run.ok(), "node 5: settings applied: 4");
        assert_eq!(writes, ["60FF", "687A", "6040", "6840"]);

        // Another mode would set the enabled axis going.
        bench.edit("6060", "1");
        let (run, writes) = bench.writes("configure 5 %/dcf");
        run.says(0, "6060h:00 Entry: 3 -> 1 is left out");
        assert_eq!(writes, [""; 0]);
    }
}

#[test]
fn what_steers_an_enabled_axis_is_left_out() {
    let entries = [
        ("6040", 6, 15),
        ("6046sub1", 7, 0),
        ("6081", 7, 0),
        ("60EA", 6, 0),
    ];
    let bench = device(0x192, &entries);
    bench.back_up_with(&[("6046sub1", 1), ("6081", 2), ("60EA", 3)]);
    let (run, writes) = bench.writes("configure 5 %/dcf");
    run.says(0, "6046h").says(0, "6081h").says(0, "60EAh");
    assert_eq!(writes, [""; 0]);
}

#[test]
fn a_drive_whose_limit_was_not_taken_is_not_enabled() {
    let bench = device(0x192, &[("6040", 6, 0), ("6072", 6, 0)]);
    bench.back_up_with(&[("6040", 15)]);
    bench.edit("6072", "1.500");
    let (run, writes) = bench.writes("configure 5 %/dcf --with-outputs");
    run.says(1, "6072h:00: ParameterValue \"1.500\" is no UNSIGNED16")
        .says(1, "6040h:00: left as it was")
        .says(1, "skipped: 1");
    assert_eq!(writes, [""; 0]);
}

#[test]
fn a_modules_outputs_are_not_switched_also_beside_a_drive() {
    for (device_type, second, objects) in [
        (
            0x000F_0191,
            0,
            ["6200sub1", "6202sub1", "6411sub1", "6207sub1"],
        ),
        (
            0xFFFF_0192,
            0x191,
            ["6A00sub1", "6A02sub1", "6C11sub1", "6A07sub1"],
        ),
    ] {
        let mut entries = objects.map(|object| (object, 5, 0)).to_vec();
        entries.push(("6FFF", 7, second));
        let bench = device(device_type, &entries);
        bench.back_up_with(&objects.map(|object| (object, 1)));
        let (run, writes) = bench.writes("configure 5 %/dcf");
        assert_eq!(writes, [&objects[3][..4]]);
        assert_eq!(run.says(0, "").stderr.matches("--with-outputs").count(), 3);
    }
}

#[test]
fn an_encoders_zero_and_bit_rate_stay_and_are_named() {
    let bench = Bench::new("fenacom@3 fenacom@4");
    for write in ["6003 1000", "3001 2"] {
        bench.run(&format!("write 3 {write}")).ok();
    }
    bench.run("backup 3 --out %/dcf").ok();
    bench.run("write 3 6003 0").ok();
    let (run, writes) = bench.writes("configure 3 %/dcf");
    run.says(0, "6003h:00 Preset value: 0 -> ");
    assert_eq!(writes, [""; 0]);
    let (run, writes) = bench.writes("configure 4 %/dcf --with-outputs");
    run.says(0, "3001h:00 Baud rate: 4 -> 2 is left out");
    assert_eq!(writes, ["6003"]);
}

#[test]
fn a_dry_run_shows_old_and_new_and_writes_nothing() {
    let bench = device(0, &[("2000", 6, 200), ("2001", 6, 1)]);
    bench.back_up_with(&[("2000", 250)]);
    let (run, writes) = bench.writes("configure 5 %/dcf --dry-run");
    assert_eq!(
        run.ok(),
        "2000h:00 Entry: 200 -> 250\nnode 5: settings that would change: 1"
    );
    assert_eq!(writes, [""; 0]);
    bench.edit("2001", "2.0");
    let (run, writes) = bench.writes("configure 5 %/dcf");
    run.says(0, "2001h:00: ParameterValue \"2.0\" is read as");
    assert_eq!(writes, ["2000", "2001"]);
}

#[test]
fn an_unchanged_backup_writes_nothing_even_to_pdos_that_could_not_be_set_up() {
    let bench = device(
        0,
        &[
            ("1400sub1", 7, 0),
            ("1600sub0", 5, 0),
            ("1800sub1", 7, 0x185),
            ("1A00sub0", 5, 1),
            ("1A00sub1", 7, 0x2000_0008),
        ],
    );
    bench.back_up_with(&[]);
    let (run, writes) = bench.writes("configure 5 %/dcf");
    assert_eq!(run.ok(), "node 5: settings applied: 0");
    assert_eq!(writes, [""; 0]);
}

#[test]
fn a_setting_that_reads_back_differently_is_named() {
    let bench = Bench::new("fenacom@3");
    bench.run("backup 3 --out %/dcf").ok();
    bench.edit("6200", "20");
    bench
        .run("configure 3 %/dcf")
        .says(1, "1800h:05: it reads back as 20, not 100");
    assert_eq!(bench.run("read 3 6200").ok(), "20");
}

#[test]
fn another_meters_backup_is_named_and_switches_no_relay() {
    let bench = Bench::new("pm3133@1 pm3114@2");
    bench.run("write 2 6200:01 3").ok();
    bench.run("backup 2 --out %/dcf").ok();
    let (run, writes) = bench.writes("configure 1 %/dcf");
    run.says(
        1,
        "it is for the ICP DAS PM-3114 power meter, and node 1 is another model: ICP DAS PM-3133",
    )
    .says(1, "6200h:01");
    assert!(!writes.contains(&"6200".into()), "{writes:?}");
}

#[test]
fn two_devices_on_one_node_id_are_named_and_not_written_to() {
    let bench = Bench::new("pm3133@1 fenacom@3");
    bench.run("backup 3 --out %/dcf").ok();
    bench.edit("6200", "20");
    for line in [
        "write 3 3000 1",
        "write 3 1010:01 save --type str",
        "nmt reset 3",
    ] {
        bench.run(line).ok();
    }
    bench
        .run("scan --timeout 700")
        .says(0, "node 1: two devices answer");
    for line in [
        "configure 1 %/dcf",
        "backup 1 --eds %/dcf --out %/new",
        "lss set-bitrate 1M --node 1",
    ] {
        let (run, writes) = bench.writes(line);
        run.says(1, "node 1: two devices answer");
        assert_eq!(writes, [""; 0]);
    }
    bench.write("net.toml", "[[node]]\nid = 1\nheartbeat_ms = 50\n");
    // These wait only briefly for the second answer, which a loaded host may miss.
    assert!((0..10).any(|_| {
        let mut up = bench.spawn("up %/net.toml");
        let has_no_event = up.stdout.fill_buf().unwrap().is_empty();
        has_no_event && up.finish().stderr.contains("node 1: two devices answer")
    }));
    assert!((0..10).any(|_| {
        let (run, writes) = bench.writes("write 1 1017 0");
        run.code == Some(1) && run.stderr.contains("two devices answer") && writes.is_empty()
    }));
    assert_eq!(bench.writes("write 1 1017 0 --force").1, ["1017"]);
}

#[test]
fn outputs_are_known_by_their_objects_whatever_the_device_type() {
    for (device_type, object, data_type) in [
        (0x12D, "6040", 6),
        (0, "60FF", 4),
        (0xFFFF_0191, "6840", 6),
        (0xFFFF_0192, "6C11sub1", 3),
        (0x192, "6200sub1", 5),
        (0, "6300sub1", 6),
    ] {
        let bench = device(device_type, &[(object, data_type, 0)]);
        bench.back_up_with(&[(object, 15)]);
        let (run, writes) = bench.writes("configure 5 %/dcf");
        run.says(0, "0 -> 15 is left out");
        assert_eq!(writes, [""; 0]);
    }
}

const RPDO: [(&str, u8, u32); 6] = [
    ("1400sub1", 7, 0x205),
    ("1600sub0", 5, 1),
    ("1600sub1", 7, 0x2100_0008),
    ("1600sub2", 7, 0x2101_0008),
    ("2100", 5, 0),
    ("2101", 5, 0),
];

#[test]
fn a_makers_object_that_a_module_receives_by_pdo_is_an_output() {
    let inputs = &[("6000sub1", 5, 0)][..];
    for (device_type, inputs) in [(0x191, inputs), (0x191, &[]), (0x0002_0191, &[])] {
        let bench = device(device_type, &[&RPDO[..], inputs].concat());
        bench.back_up_with(&[("2100", 1), ("2101", 1)]);
        // This file has neither the device type nor the mapping.
        let part = entry("2100", 5, 0) + "ParameterValue=1";
        bench.write("part", part.replace('|', "\n"));
        let files = [("dcf", &["2101"][..]), ("part", &[])];
        for (file, written) in files
            .into_iter()
            .take(if device_type == 0x191 { 1 } else { 2 })
        {
            let (run, writes) = bench.writes(&format!("configure 5 %/{file}"));
            run.says(0, "2100h:00 Entry: 0 -> 1 is left out");
            assert_eq!(writes, written);
        }
    }
}

#[test]
fn another_sdo_channel_than_the_one_in_use_is_skipped() {
    let bench = device(0, &[("1200sub1", 7, 0x605)]);
    bench.back_up_with(&[]);
    bench.edit("1200sub1", "0x606");
    for line in ["configure 5 %/dcf", "configure 5 %/dcf --dry-run"] {
        (bench.run(line).says(1, "1200h:01")).says(1, "skipped: 1");
    }
    // In node 6's file, that is only its usual channel.
    let mut dcf = canopen_eds::Eds::parse(bench.read("dcf")).unwrap();
    dcf.set("DeviceComissioning", "NodeID", "6").unwrap();
    bench.write("dcf", dcf.to_bytes().unwrap());
    (bench.run("configure 5 %/dcf")).says(0, "0x00000606 is left out, as it is another node's");
}

#[test]
fn no_pdo_takes_the_identifier_of_one_that_must_stay() {
    let second = [("1401sub1", 7, 0x305), ("1601sub0", 5, 0)];
    let bench = device(0, &[&RPDO[..], &second].concat());
    for mistake in ["ParameterValue=0x21O10008", "ParameterValue 0x21010008"] {
        bench.back_up_with(&[]);
        bench.edit("1400sub1", "0x305");
        bench.edit("1401sub1", "0x205");
        bench.edit("1600sub1", "0x21010008");
        let dcf = String::from_utf8(bench.read("dcf")).unwrap();
        bench.write("dcf", dcf.replace("ParameterValue=0x21010008", mistake));
        let (run, writes) = bench.writes("configure 5 %/dcf");
        run.says(1, "1401h:01 Entry: 0x00000305 -> 0x00000205 is left out");
        assert_eq!(writes, [""; 0]);
    }
}

#[test]
fn what_stops_an_axis_is_written_before_what_moves_it() {
    let bench = device(
        0x192,
        &[
            ("6040", 6, 15),
            ("6060", 2, 1),
            ("6071", 3, 9),
            ("60FF", 4, 0),
        ],
    );
    bench.back_up_with(&[("6040", 6), ("6060", 4), ("6071", 0), ("60FF", 3000)]);
    let (run, writes) = bench.writes("configure 5 %/dcf --with-outputs");
    run.ok();
    assert_eq!(writes, ["6040", "6071", "6060", "60FF"]);
}

#[test]
fn a_pdo_with_a_skipped_value_stays_as_it_was() {
    let bench = device(0, &RPDO);
    bench.back_up_with(&[("2100", 1)]);
    bench.edit("1400sub1", "0x206");
    bench.edit("1600sub1", "0x21O10008");
    let (run, writes) = bench.writes("configure 5 %/dcf");
    run.says(1, "1400h:01 Entry: 0x00000205 -> 0x00000206 is left out");
    assert_eq!(writes, ["2100"]);
    bench.write("net.toml", "[[node]]\nid = 5\nfile = 'dcf'\n");
    let mut tap = bench.tap();
    bench
        .run("up %/net.toml")
        .says(1, "1600h:01: ParameterValue");
    assert_eq!(tap.frames(), [""; 0]);
}

#[test]
fn a_misspelt_key_and_a_narrower_type_do_not_pass_for_done() {
    let bench = device(0, &[("2000", 6, 0x105)]);
    for (data_type, key, cause) in [
        (
            6,
            "ParamterValue",
            "2000h:00: \"ParamterValue\" is not used",
        ),
        (5, "ParameterValue", "refused: node 5, 2000h:00"),
    ] {
        let dcf = format!("{}{key}=5", entry("2000", data_type, 0));
        bench.write("dcf", dcf.replace('|', "\n"));
        bench.run("configure 5 %/dcf").says(1, cause);
    }
}

#[test]
fn silence_on_one_object_costs_only_itself_and_a_pdo_left_off_is_named() {
    let bench = device(0x191, &[&RPDO[..], &[("6000sub1", 5, 0)]].concat());
    bench.back_up_with(&[]);
    bench.edit("1400sub1", "0x206");
    // 67FFh is never answered, and nothing is once the PDO is off.
    let relay = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut command = bench.spawn_on(
        relay.local_addr().unwrap(),
        "configure 5 %/dcf --timeout 700",
    );
    let (host, sim) = (
        relay.accept().unwrap().0,
        TcpStream::connect(&bench.address).unwrap(),
    );
    thread::scope(|scope| {
        scope.spawn(|| std::io::copy(&mut &sim, &mut &host));
        let mut is_off = false;
        for line in BufReader::new(&host).split(b'\r').map_while(Result::ok) {
            if !is_off && !line.starts_with(b"t605840FF67") {
                (&sim).write_all(&[&line[..], b"\r"].concat()).unwrap();
            }
            is_off |= line.starts_with(b"t605823001401");
        }
        sim.shutdown(Shutdown::Both).unwrap();
    });
    command.finish().says(1, "not put back: node 5, 1400h:01");
}
