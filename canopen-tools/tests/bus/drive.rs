//! `canopen drive`, and what the other commands make of drives and I/O modules.

use super::*;

#[test]
fn a_drive_is_enabled_moved_homed_and_stopped() {
    let bench = Bench::with_eds("cia402@2 cia401@3", "");
    let status = |action: &str| {
        bench
            .run(&format!("drive 2 {action} --json"))
            .json()
            .remove(0)
    };
    bench
        .run("drive 2 move 5")
        .says(1, "node 2 is not enabled: switch on disabled");
    bench
        .run("drive 3 enable")
        .says(1, "node 3 is no CiA 402 drive");
    bench
        .run("drive 2 enable --axis 1")
        .says(1, "node 2 has no axis 1");
    bench.run("drive 2 enable --axis 8").says(2, "0 to 7");
    assert_eq!(status("enable")["state"], "operation enabled");
    assert_eq!(status("move -700")["position"], -700);
    assert_eq!(status("home")["position"], 0);
    assert_eq!(status("run -500")["mode"], 3);
    assert_eq!(status("stop")["velocity"], 0);
    assert_eq!(bench.run("drive 2 disable").ok(), "");
    assert!(
        bench
            .run("drive 2 status")
            .ok()
            .starts_with("state     switch on disabled")
    );

    bench.run("write 3 6200:02 5").ok();
    let shown = bench.run("watch 2 3 --count 1").ok();
    for text in [
        "switch on disabled",
        "profile velocity",
        "Digital inputs 9-16",
        "on: 9 11",
    ] {
        assert!(shown.contains(text), "{shown}");
    }
}

#[cfg(unix)]
#[test]
fn ctrl_c_halts_a_move() {
    let bench = Bench::with_eds("cia402@2", "");
    bench.run("drive 2 enable").ok();
    let mut tap = bench.tap();
    let mut moving = bench.spawn("drive 2 move 100000000");
    tap.until("t60282B4060003F00");
    moving.end_with("INT").says(1, "interrupted");
    let status = bench.run("drive 2 status --json").json().remove(0);
    assert!(
        status["velocity"] == 0 && status["state"] == "operation enabled",
        "{status}"
    );
}

#[test]
fn decode_explains_the_words() {
    let bench = Bench::with_eds("cia402@2", "");
    bench.write("drive.eds", alone("eds export cia402").ok());
    bench.write("words.log", "202#0F01\n282#370601\n");
    for device in ["cia402", "%/drive.eds"] {
        let text = bench
            .run(&format!("decode %/words.log --device 2={device}"))
            .ok();
        for meaning in [
            "(enable operation, halt)",
            "(operation enabled, target reached)",
            "(profile position)",
        ] {
            assert!(text.contains(meaning), "{text}");
        }
    }
}

#[test]
fn a_device_type_is_enough_for_decode_and_scan() {
    let [drive, module] = ["cia402", "cia401"].map(|it| alone(&format!("eds export {it}")).ok());
    for (eds, profile) in [(drive, "drive"), (module, "io")] {
        let other_makers = eds.replace("DefaultValue=0x00000192", "DefaultValue=7");
        let other_makers = other_makers.replace("DefaultValue=0x00000191", "DefaultValue=7");
        let bench = Bench::with_eds("%/own.eds@2", &other_makers);
        let nodes = bench.run("scan --json --timeout 700").json();
        assert_eq!(nodes[0]["profile"], profile);
    }
    let bench = Bench::with_eds("cia402@2", "");
    let status = "602#4041600000000000\n582#4B41600037060000\n";
    let of_type = |bytes| format!("602#4000100000000000\n582#43001000{bytes}\n{status}");
    bench.write(
        "words.log",
        [status, &of_type("92010200"), &of_type("96010200")].concat(),
    );
    let text = bench.run("decode %/words.log").ok();
    let is_explained = |line: &str| line.contains("(operation enabled, target reached)");
    let explained: Vec<_> = text.lines().map(is_explained).collect();
    assert_eq!(explained, (0..10).map(|it| it == 5).collect::<Vec<_>>());
}
