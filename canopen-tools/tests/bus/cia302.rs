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

const DRIVE: &str = "1000:0 7 ro 0x192, 1010:1 7 rw 1, 1017:0 6 rw 50, 1018:1 7 ro 7, 1020:1 7 rw 0, \
    1020:2 7 rw 0, 2000:0 5 rw 0, 2001:0 15 rw 00, 6040:0 6 rw 0";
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
        let is_surprise = line.contains("failed") && !wanted.iter().any(|it| line.contains(it));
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
    let bench = drive("%/own.eds@2 %/own.eds@3 %/own.eds@4 %/own.eds@5 %/own.eds@6");
    bench.write("4.bin", concise(&[(0x2222, 0, &[1])]));
    bench.write("5.bin", concise(&[(0x1017, 0, &[0, 0])]));
    bench.run("nmt start 6").ok();
    manager(
        &bench,
        "1016:1 7 rw 0x50064, 1016:2 7 rw 0x6FFFF, 1F22:4 15 ro UploadFile=4.bin, \
        1F22:5 15 ro UploadFile=5.bin, 1F80:0 7 rw 1, 1F81:1 7 rw 0, 1F81:2 7 rw 5, 1F81:3 7 rw 5, \
        1F81:4 7 rw 5, 1F81:5 7 rw 5, 1F81:6 7 rw 0x15, 1F84:2 7 rw 0x191, 1F85:3 7 rw 8",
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
            "node 6: left running (boot status L",
        ],
    );
    assert!(
        !tap.frames()
            .iter()
            .any(|it| it.starts_with("t0002") && it.ends_with("06"))
    );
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
