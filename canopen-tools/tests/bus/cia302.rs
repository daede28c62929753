//! Concise DCFs, 1020h, a manager's DCF, and the services that a simulated file can have.

use super::{Bench, Running, alone, line};

/// An EDS from `INDEX:SUB TYPE ACCESS DEFAULT` entries, with `|` between its lines.
fn eds(entries: &str) -> String {
    let (mut text, mut open) = (String::new(), "");
    for entry in entries.split(',') {
        let [address, kind, access, value] = entry.split_whitespace().collect::<Vec<_>>()[..]
        else {
            panic!("{entry}");
        };
        let (index, sub) = address.split_once(':').unwrap();
        if std::mem::replace(&mut open, index) != index {
            text += &format!("[{index}]|ParameterName=O{index}|ObjectType=9|");
        }
        let value = if value.contains('=') {
            value.into()
        } else {
            format!("DefaultValue={value}")
        };
        text += &format!(
            "[{index}sub{sub}]|ParameterName=E{index}{sub}|DataType={kind}|AccessType={access}|PDOMapping=1|{value}|"
        );
    }
    text
}

const DRIVE: &str = "1000:0 7 ro 0x192, 1010:1 7 rw 1, 1014:0 7 rw $NODEID+0x80, 1017:0 6 rw 50, \
    1018:1 7 ro 7, 1018:2 7 ro 8, 1018:3 7 ro 9, 1020:1 7 rw 0, 1020:2 7 rw 0, 1F56:1 7 ro 3, \
    2000:0 5 rw 0, 2001:0 15 rw 00, 6040:0 6 rw 0, 60FF:0 4 rw 0";
const DATED: [(u16, u8, &[u8]); 3] = [
    (0x1020, 1, &[1, 0, 0, 0]),
    (0x1020, 2, &[2, 0, 0, 0]),
    (0x2000, 0, &[9]),
];

fn concise(writes: &[(u16, u8, &[u8])]) -> Vec<u8> {
    let mut bytes = (writes.len() as u32).to_le_bytes().to_vec();
    for (index, sub, data) in writes {
        bytes.extend(
            [
                &index.to_le_bytes()[..],
                &[*sub],
                &(data.len() as u32).to_le_bytes(),
                data,
            ]
            .concat(),
        );
    }
    bytes
}

fn drive(nodes: &str) -> Bench {
    Bench::with_eds(nodes, &eds(DRIVE))
}

/// The expedited writes to node 5, less their first byte.
fn writes(frames: Vec<String>) -> Vec<String> {
    let writes = frames.iter().filter(|it| it.starts_with("t60582"));
    writes.map(|it| it[7..15].into()).collect()
}

fn manager(bench: &Bench, entries: &str) {
    bench.write("master.dcf", eds(entries).replace('|', "\n"));
}

/// Waits for a line with each of `wanted`, in any order.
fn until(up: &mut Running, wanted: &[&str]) {
    let mut wanted = wanted.to_vec();
    while !wanted.is_empty() {
        let line = line(&mut up.stdout);
        let is_surprise = (line.contains("failed") || line.contains("lost"))
            && !wanted.iter().any(|it| line.contains(it));
        assert!(!is_surprise, "{line}");
        wanted.retain(|it| !line.contains(it));
    }
}

#[test]
fn a_concise_dcf_keeps_its_sequences_and_needs_leave_for_outputs() {
    let bench = drive("%/own.eds@5");
    let steps: [(u16, u8, &[u8]); 5] = [
        (0x6040, 0, &[6, 0]),
        (0x6040, 0, &[15, 0]),
        (0x2000, 0, &[1]),
        (0x2000, 0, &[0]),
        (0x1010, 1, b"save"),
    ];
    bench.write("file.dcf", concise(&steps));
    let mut tap = bench.tap();
    let run = bench.run("configure 5 %/file.dcf");
    run.says(0, "6040h:00: 0 -> 15 is left out")
        .says(0, "1010h:01 is left out");
    assert_eq!(writes(tap.frames()), ["00200001", "00200000"]);
    bench
        .run("configure 5 %/file.dcf --with-outputs")
        .says(0, "");
    assert_eq!(writes(tap.frames())[2..], ["40600006", "4060000F"]);

    bench.write("file.dcf", &concise(&steps)[..20]);
    bench
        .run("configure 5 %/file.dcf")
        .says(1, "write 2 of 5, at byte 13, is cut short");
    assert!(tap.frames().iter().all(|frame| frame.starts_with("t705")));
}

#[test]
fn a_procedure_among_the_outputs_keeps_its_order() {
    let bench = drive("%/own.eds@5");
    bench.write(
        "5.bin",
        concise(&[
            (0x6040, 0, &[6, 0]),
            (0x60FF, 0, &[9, 0, 0, 0]),
            (0x6040, 0, &[15, 0]),
        ]),
    );
    let mut tap = bench.tap();
    bench.run("configure 5 %/5.bin --with-outputs").ok();
    assert_eq!(writes(tap.frames()), ["40600006", "FF600009", "4060000F"]);
}

#[test]
fn a_written_concise_dcf_can_be_replayed_and_has_outputs_only_if_asked() {
    let bench = drive("%/own.eds@5");
    let entries = "1006:0 7 rw ParameterValue=9, 1014:0 7 rw 0x85, 1015:0 6 rw ParameterValue=1, \
        1019:0 5 rw ParameterValue=4, 6040:0 6 rw ParameterValue=15, 60FF:0 4 rw ParameterValue=7";
    bench.write("5.dcf", eds(entries).replace('|', "\n"));
    let all: [(u16, u8, &[u8]); 8] = [
        (0x1006, 0, &[0; 4]),
        (0x1014, 0, &[0x85, 0, 0, 0x80]),
        (0x1015, 0, &[1, 0]),
        (0x1019, 0, &[4]),
        (0x1006, 0, &[9, 0, 0, 0]),
        (0x1014, 0, &[0x85, 0, 0, 0]),
        (0x60FF, 0, &[7, 0, 0, 0]),
        (0x6040, 0, &[15, 0]),
    ];
    let line = "eds concise %/5.dcf --node 5 --out %/5.bin";
    bench.run(line).says(0, "6040h:00 is left out");
    assert_eq!(bench.read("5.bin"), concise(&all[..6]));
    bench.run(&format!("{line} --with-outputs")).says(0, "");
    assert_eq!(bench.read("5.bin"), concise(&all));
}

#[test]
fn a_concise_dcf_with_another_nodes_identifiers_is_doubted() {
    let bench = drive("%/own.eds@5");
    for (cob_id, is_doubted) in [(0x8A_u32, true), (0x85, false), (0x8000_008A, false)] {
        bench.write("file.dcf", concise(&[(0x1014, 0, &cob_id.to_le_bytes())]));
        let run = bench.run("configure 5 %/file.dcf --dry-run");
        let doubt = "1014h:00 gets node 10's identifier 08Ah";
        assert_eq!(run.says(0, "").stderr.contains(doubt), is_doubted);
    }
}

#[test]
fn neither_a_backup_nor_a_concise_dcf_replaces_an_xml_file() {
    let bench = drive("%/own.eds@5");
    bench.write(
        "5.dcf",
        eds("1017:0 6 rw ParameterValue=9").replace('|', "\n"),
    );
    bench.write("5.xdc", "<xml/>");
    for line in ["backup 5 --eds %/own.eds", "eds concise %/5.dcf --node 5"] {
        (bench.run(&format!("{line} --out %/5.xdc"))).says(1, "it is XML");
        assert_eq!(bench.read("5.xdc"), b"<xml/>");
    }
}

#[test]
fn a_node_of_unknown_kind_gets_no_output() {
    let bench = drive("%/own.eds@5");
    bench.write(
        "5.bin",
        concise(&[(0x6410, 1, &[7]), (0x6040, 1, &[15]), (0x2000, 0, &[1])]),
    );
    manager(
        &bench,
        "1F22:5 15 ro UploadFile=5.bin, 1F80:0 7 rw 1, 1F81:1 7 rw 0, 1F81:5 7 rw 5",
    );
    let mut tap = bench.tap();
    until(&mut bench.spawn("up %/master.dcf"), &["node 5: started"]);
    assert_eq!(writes(tap.frames()), ["00200001"]);
}

#[test]
fn a_node_that_is_spared_its_settings_is_heard_on_their_identifiers() {
    let bench = drive("%/own.eds@5");
    bench.write(
        "5.bin",
        concise(&[&DATED[..], &[(0x1014, 0, &[0xF0, 0, 0, 0])]].concat()),
    );
    bench.run("configure 5 %/5.bin").says(0, "node 112");
    bench.run("save 5").ok();
    for (listing, wanted) in [
        (5, ["configured already", "node 5: started"]),
        (0x15, ["left running", "status L"]),
    ] {
        manager(
            &bench,
            &format!(
                "1016:1 7 rw 0x5FFFF, 1F22:5 15 ro UploadFile=5.bin, 1F26:5 7 rw 1, \
            1F27:5 7 rw 2, 1F80:0 7 rw 1, 1F81:1 7 rw 0, 1F81:5 7 rw {listing}"
            ),
        );
        let mut up = bench.spawn("up %/master.dcf");
        until(&mut up, &wanted);
        let mut tap = bench.tap();
        tap.send("t0F080010010000000000");
        let emergency =
            std::iter::repeat_with(|| line(&mut up.stdout)).find(|it| it.contains("generic error"));
        assert!(emergency.unwrap().starts_with("node 5:"));
    }
}

#[test]
fn the_date_is_written_last_and_spares_the_next_boot() {
    let bench = drive("%/own.eds@5");
    bench.write(
        "5.bin",
        concise(&[&DATED[..], &[(0x2222, 0, &[1])]].concat()),
    );
    bench
        .run("configure 5 %/5.bin")
        .says(1, "1020h:01: left as it was");
    assert_eq!(bench.run("read 5 1020:02").ok(), "0");

    bench.write("5.bin", concise(&DATED[2..]));
    manager(
        &bench,
        "1F22:5 15 ro UploadFile=5.bin, 1F26:5 7 rw 1, 1F27:5 7 rw 2, 1F80:0 7 rw 1, 1F81:1 7 rw 0, 1F81:5 7 rw 5",
    );
    let boot = |wanted| {
        let mut tap = bench.tap();
        until(
            &mut bench.spawn("up %/master.dcf"),
            &[wanted, "node 5: started"],
        );
        writes(tap.frames())
    };
    let all = ["20100100", "00200009", "20100101", "20100202"];
    assert_eq!(boot("node 5: configured"), all);
    bench.run("write 5 1010:01 save --type str").ok();
    assert_eq!(boot("configured already"), [""; 0]);
    bench.run("write 5 2000 3 --type u8").ok();
    assert_eq!(boot("node 5: configured"), all);
}

#[test]
fn each_node_gets_its_boot_status() {
    let bench = drive(&Vec::from_iter((2..=10).map(|id| format!("%/own.eds@{id}"))).join(" "));
    bench.write("4.bin", concise(&[(0x2222, 0, &[1])]));
    bench.write("5.bin", concise(&[(0x1017, 0, &[0, 0])]));
    bench.run("nmt start 6").ok();
    manager(
        &bench,
        "1016:1 7 rw 0x50064, 1016:2 7 rw 0x6FFFF, 1F22:4 15 ro UploadFile=4.bin, \
        1F22:5 15 ro UploadFile=5.bin, 1F55:9 7 rw 4, 1F80:0 7 rw 1, 1F81:1 7 rw 0, 1F81:2 7 rw 5, 1F81:3 7 rw 5, \
        1F81:4 7 rw 5, 1F81:5 7 rw 5, 1F81:6 7 rw 0x15, 1F81:7 7 rw 5, 1F81:8 7 rw 5, \
        1F81:9 7 rw 0x25, 1F84:2 7 rw 0x191, 1F85:3 7 rw 8, 1F86:7 7 rw 1, 1F87:8 7 rw 10",
    );
    let mut tap = bench.tap();
    let mut up = bench.spawn("up %/master.dcf");
    until(
        &mut up,
        &[
            "status C",
            "status D",
            "status J",
            "status K",
            "status H",
            "status M",
            "status N",
            "node 6: left running (boot status L",
        ],
    );
    assert!(
        !tap.frames()
            .iter()
            .any(|it| it.starts_with("t0002") && it.ends_with("06"))
    );
    tap.send("t0002810A");
    until(&mut up, &["status A"]);
}

#[test]
fn a_lost_mandatory_node_stops_the_others_if_1f80h_says_so() {
    let bench = drive("%/own.eds@5 %/own.eds@6");
    manager(
        &bench,
        "1016:1 7 rw 0x503E8, 1016:2 7 rw 0x6FFFF, 1F80:0 7 rw 0x41, 1F81:1 7 rw 0, 1F81:5 7 rw 13, 1F81:6 7 rw 5",
    );
    let (mut tap, mut up) = (bench.tap(), bench.spawn("up %/master.dcf"));
    until(&mut up, &["node 5: started", "node 6: started"]);
    tap.send("t60582B17100000000000");
    until(&mut up, &["node 5: lost", "node 6: now stopped"]);
}

#[cfg(unix)]
#[test]
fn a_named_file_is_read_only_in_the_folder_or_where_allowed() {
    let (bench, elsewhere) = (drive("%/own.eds@5"), tempfile::tempdir().unwrap());
    let outside = elsewhere.path().join("5.bin");
    std::fs::write(&outside, concise(&[])).unwrap();
    std::os::unix::fs::symlink(&outside, bench.folder.path().join("link.bin")).unwrap();
    let sibling = format!(
        "../{}/5.bin",
        elsewhere.path().file_name().unwrap().display()
    );
    let mut tap = bench.tap();
    for name in [outside.to_str().unwrap(), &sibling, "link.bin"] {
        manager(
            &bench,
            &format!("1F22:5 15 ro UploadFile={name}, 1F80:0 7 rw 1, 1F81:1 7 rw 0, 1F81:5 7 rw 5"),
        );
        bench
            .run("up %/master.dcf")
            .says(1, "leads out of the DCF's folder");
        bench.write(
            "5.dcf",
            eds(&format!("2001:0 15 rw DownloadFile={name}")).replace('|', "\n"),
        );
        bench
            .run("configure 5 %/5.dcf")
            .says(1, "leads out of the DCF's folder");
    }
    assert!(tap.frames().iter().all(|frame| frame.starts_with("t705")));
    std::fs::write(&outside, "table").unwrap();
    bench
        .run(&format!(
            "configure 5 %/5.dcf --allow-folder {}",
            elsewhere.path().display()
        ))
        .ok();
    assert_eq!(bench.run("read 5 2001 --type str").ok(), "table");
}

#[test]
fn a_simulated_file_starts_itself_and_sends_srdos_and_mpdos_that_decode_explains() {
    let bench = Bench::with_eds(
        "%/own.eds@5",
        &eds(
            "1000:0 7 ro 0, 1301:1 5 rw 1, 1301:2 6 rw 25, 1301:3 5 rw 20, \
        1301:5 7 rw 0x101, 1301:6 7 rw 0x102, 1381:0 5 rw 2, 1381:1 7 rw 0x20000108, 1381:2 7 rw 0x20010108, \
        13FE:0 5 rw 0xA5, 13FF:1 6 rw 0x3BCE, 1800:1 7 rw 0x185, 1800:2 5 rw 255, 1800:5 6 rw 20, \
        1A00:0 5 rw 0xFE, 1F80:0 7 rw 8, 1FA0:1 7 rw 0x200001, 2000:1 5 rw 0x12, 2001:1 5 rw 0xED",
        ),
    );
    let mut tap = bench.tap();
    for frame in ["t101112", "t1021ED", "t18580500200112000000"] {
        tap.until(frame);
    }
    bench.write(
        "log",
        "101#12\n102#EE\n185#0500200112000000\n001#\n109#01\n",
    );
    let text = alone(&format!(
        "decode {0}/log --device 5={0}/own.eds",
        bench.folder.path().display()
    ))
    .stdout;
    for sentence in [
        "node 5 SRDO 1: 2000h:01 E20001 = 18",
        "node 5 SRDO 1 inverted: 2001h:01 E20011 = 238; warning: not the inverse",
        "= 18 (MPDO from node 5)",
        "global fail-safe command",
        "node 5 SRDO 1",
    ] {
        assert!(text.contains(sentence), "{sentence} is not in {text}");
    }
}
