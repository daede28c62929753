//! `watch`, `monitor` and `sim`, which run until they are ended.

use serde_json::json;

use super::{Bench, alone, line};

#[test]
fn watch_reads_every_device_each_round_and_writes_nothing() {
    let bench = Bench::new("pm3133@1 pm3114@2 fenacom@3 DEVICE@5");
    let mut tap = bench.tap();
    let lines = bench
        .run("watch --count 2 --interval 0 --json --timeout 700")
        .json();
    let order: Vec<_> = lines
        .iter()
        .map(|it| json!([it["round"], it["node"]]))
        .collect();
    assert_eq!(
        json!(order),
        json!([[1, 1], [1, 2], [1, 3], [2, 1], [2, 2], [2, 3]])
    );
    let values = lines[0]["values"].as_array().unwrap();
    let voltage = values.iter().find(|it| it["name"] == "Voltage A").unwrap();
    assert_eq!(
        json!([voltage["index"], voltage["sub"], voltage["unit"]]),
        json!([0x3202, 1, "V"])
    );
    assert!((220.0..240.0).contains(&voltage["value"].as_f64().unwrap()));
    assert_eq!(
        (values.len(), &lines[5]["values"][0]["value"]),
        (42, &json!(0))
    );
    for frame in tap.frames() {
        let is_upload = frame.starts_with("t6") && ["40", "60", "70"].contains(&&frame[5..7]);
        assert!(is_upload || frame.starts_with("t5"), "{frame}");
    }
    bench.run("watch 5").says(1, "node 5 is neither");
    bench.run("watch 9 --timeout 20").says(1, "node 9");
}

#[test]
fn the_first_impression_is_a_table_for_each_device() {
    let text = alone("--bus sim watch --count 2 --interval 10 --timeout 700").ok();
    assert_eq!(
        text.lines()
            .filter(|line| line.starts_with("node "))
            .count(),
        6
    );
    let voltage: Vec<_> = text.lines().nth(3).unwrap().split_whitespace().collect();
    assert_eq!((voltage[0], voltage.len(), voltage[5]), ("Voltage", 6, "V"));
}

#[test]
fn watch_goes_on_without_a_silent_node_and_fails_without_any() {
    let bench = Bench::new("fenacom@3 fenacom@4");
    let mut watch = bench.spawn("watch 3 4 --json --interval 100 --timeout 700");
    line(&mut watch.stdout);
    bench.run("nmt stop 3").ok();
    assert!(line(&mut watch.stderr).starts_with("warning: node 3, 6"));
    #[cfg(unix)]
    watch.end_with("TERM").says(1, "readings missed");
    drop(watch);
    bench.run("nmt stop all").ok();
    bench
        .run("watch --timeout 100")
        .says(1, "no meter or encoder answers");
}

#[test]
fn the_shaft_turns_when_asked() {
    let bench = Bench::new("fenacom@3 --rpm -60");
    let lines = bench.run("watch 3 --count 3 --interval 100 --json").json();
    assert!(lines.iter().any(|it| it["values"][0]["value"] != 0));
}

#[cfg(unix)]
#[test]
fn signals_end_each_cleanly() {
    for signal in ["INT", "TERM"] {
        let mut bench = Bench::new("fenacom@3");
        let mut tap = bench.tap();
        let mut monitor =
            bench.spawn("monitor --json --device 3=fenacom --log %/log --bitrate 250k");
        assert!(line(&mut monitor.stderr).starts_with("monitoring slcan-tcp:"));
        bench.run("read 3 6004 --type u32").ok();
        assert!(line(&mut monitor.stdout).contains("\"kind\":\"sdo\""));
        assert!(line(&mut monitor.stdout).contains("Position value"));
        monitor
            .end_with(signal)
            .says(0, "frames: 2 in ")
            .says(0, "% of 250 kbit/s");
        assert_eq!(tap.frames().len(), 2);
        assert!(bench.read("log").ends_with(b" 583#4304600000000000\n"));
        assert_eq!(bench.run("decode %/log").ok().lines().count(), 2);

        let mut watch = bench.spawn("watch 3 --json --interval 3600000");
        line(&mut watch.stdout);
        assert_eq!(watch.end_with(signal).ok(), "");
        assert_eq!(bench.sim.end_with(signal).ok(), "");
    }
}

#[test]
fn a_closed_connection_fails_whatever_is_under_way() {
    let mut bench = Bench::new("fenacom@3");
    bench.write("out", "earlier");
    let mut tap = bench.tap();
    let mut monitor = bench.spawn("monitor --log %/log");
    line(&mut monitor.stderr);
    let mut joined = bench.spawn("sim pm3112@7");
    assert!(line(&mut joined.stdout).starts_with("joined slcan-tcp:"));
    assert!(line(&mut monitor.stdout).ends_with("node 7 boot-up"));
    assert_eq!(bench.run("read 7 1018:01").ok(), "316");
    let mut watch = bench.spawn("watch 3");
    line(&mut watch.stdout);
    let read = bench.spawn("read 9 1000 --out %/out");
    tap.until("t609");
    let backup = bench.spawn("backup 10 --eds DEVICE --out %/out");
    tap.until("t60A");
    bench.sim.kill();
    for mut command in [monitor, joined, watch, read, backup] {
        command
            .finish()
            .says(1, &format!("error: slcan-tcp:{}: ", bench.address));
    }
    assert_eq!(bench.read("out"), b"earlier");
    assert!(bench.read("log").ends_with(b"\n"));
}

#[test]
fn a_save_lasts_for_the_run_and_with_a_folder_beyond() {
    for (state, lasts) in [("", false), ("--state %/state", true)] {
        let bench = Bench::new(&format!("{state} DEVICE@5 fenacom@3 pm3133@1"));
        for node in [1, 3, 5] {
            bench.run(&format!("write {node} 1800:05 77")).ok();
            bench
                .run(&format!("write {node} 1010:01 save --type str"))
                .ok();
            bench.run(&format!("write {node} 1800:05 88")).ok();
            bench.run(&format!("nmt reset {node}")).ok();
            assert_eq!(bench.run(&format!("read {node} 1800:05")).ok(), "77");
        }
        let bench = bench.restart(&format!("{state} pm3133@1 fenacom@3 DEVICE@5"));
        for node in [1, 3, 5] {
            assert_eq!(
                bench.run(&format!("read {node} 1800:05")).ok() == "77",
                lasts
            );
        }
    }
}

#[test]
fn twins_get_different_serial_numbers() {
    let bench = Bench::new("DEVICE@1 DEVICE@2 fenacom@3 fenacom@4 pm3133@5 pm3133@6");
    bench.run("nmt reset all").ok();
    let serial = |node| bench.run(&format!("read {node} 1018:04")).ok();
    assert_eq!(serial(1), "1");
    for node in [1, 3, 5] {
        assert_ne!(serial(node), serial(node + 1));
    }
}

#[test]
fn a_port_or_folder_in_use_is_a_failure() {
    let bench = Bench::new("--state %/state fenacom@3");
    alone(&format!("sim --listen {} fenacom@3", bench.address)).says(1, "cannot listen on");
    bench
        .run("sim --state %/state fenacom@3")
        .says(1, "fenacom@3.a");
}
