//! `lss`. A Fastscan waits a timeout for each 1 bit, so these identities have few.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use canopen_io::slcan::Server;
use canopen_network::fenacom::{Emulation, Fenacom, Switches};
use canopen_proto::NodeId;

use super::{Bench, alone};

const BLANK: &str = "[1000]|ParameterName=Device type|DataType=7|AccessType=ro";

#[test]
fn a_scan_finds_each_device_without_a_node_id() {
    let bench = Bench::with_eds("%/own.eds@255 %/own.eds@255 fenacom@3", BLANK);
    let found = bench.run("lss scan --json --timeout 700").json();
    assert_eq!(
        found.iter().map(|it| &it["serial"]).collect::<Vec<_>>(),
        [0, 1]
    );
}

#[test]
fn one_of_several_must_be_chosen() {
    let bench = Bench::with_eds("%/own.eds@255 %/own.eds@255", BLANK);
    let run = bench.run("lss set-bitrate 1M --timeout 700");
    run.says(1, "choose one with --identity")
        .says(1, "00000000:00000000:00000000:00000001");
}

#[test]
fn the_only_device_gets_its_node_id_for_good() {
    let devices = "--state %/state %/own.eds@255";
    let bench = Bench::with_eds(devices, BLANK);
    assert!(
        bench
            .run("lss set-id 9 --timeout 700")
            .ok()
            .ends_with(" is node 9")
    );
    assert_eq!(bench.restart(devices).run("read 9 1000").ok(), "0");
}

#[test]
fn a_device_is_chosen_by_identity_and_a_taken_id_refused() {
    let devices = "--state %/state DEVICE@255 fenacom@3";
    let bench = Bench::new(devices);
    bench
        .run("lss set-id 3 --identity 0:100:0:1")
        .says(1, "node-ID 3 is in use");
    bench
        .run("lss set-id 4 --identity 0:100:0:2 --timeout 50")
        .says(1, "no reply in time");
    bench
        .run("lss set-id 4 --identity 0:100h:0:0x1 --no-store --timeout 700")
        .ok();
    assert_eq!(bench.run("read 4 1008").ok(), "Sample device");
    bench.run("lss set-id 255 --node 4 --no-store").ok();
    bench.run("read 4 1000 --timeout 50").says(1, "no reply");
    bench
        .restart(devices)
        .run("read 4 1000 --timeout 50")
        .says(1, "no reply");
}

#[test]
fn an_encoder_is_stopped_for_lss_and_answers_afterwards() {
    let bench = Bench::new("fenacom@3");
    bench
        .run("lss set-bitrate 500k --node 3 --timeout 700")
        .ok();
    assert_eq!(bench.run("read 3 3001").ok(), "2");
    bench.run("lss set-id 7 --node 3 --timeout 700").ok();
    assert_eq!(bench.run("read 7 1008").ok(), "FMMC");
}

#[test]
fn an_encoder_is_found_by_identity_while_it_runs_and_by_node_id_while_stopped() {
    let bench = Bench::new("fenacom@3");
    let found = &bench.run("scan --json --timeout 700").json()[0];
    let identity = ["vendor", "product", "revision", "serial"]
        .map(|key| format!("{:X}", found[key].as_u64().unwrap()))
        .join(":");
    bench.run("nmt start 3").ok();
    bench
        .run(&format!("lss set-id 7 --identity {identity} --timeout 700"))
        .ok();
    bench.run("nmt stop 7").ok();
    bench.run("lss set-id 8 --node 7 --timeout 700").ok();
    assert_eq!(bench.run("read 8 1008").ok(), "FMMC");
}

#[test]
fn switches_that_override_the_node_id_are_named() {
    let switches = Switches::new(NodeId::new(3), None).unwrap();
    let mut devices = [Emulation::new(
        None,
        Fenacom::default().with_switches(switches),
    )];
    let mut server = Server::bind("127.0.0.1:0").unwrap();
    let (address, is_done) = (server.local_addr(), AtomicBool::new(false));
    let run = std::thread::scope(|scope| {
        let command = scope.spawn(|| {
            let run = alone(&format!(
                "--bus slcan-tcp:{address} lss set-id 7 --node 3 --no-store --timeout 700"
            ));
            is_done.store(true, Relaxed);
            run
        });
        server
            .serve(&mut devices, |_| !is_done.load(Relaxed))
            .unwrap();
        command.join().unwrap()
    });
    run.says(1, "still node 3: either its switches override it");
}

#[test]
fn an_encoder_is_not_stopped_for_a_node_id_that_is_taken() {
    let bench = Bench::new("pm3133@1 fenacom@3");
    let mut tap = bench.tap();
    bench
        .run("lss set-id 1 --node 3")
        .says(1, "node-ID 1 is in use");
    let frames = tap.frames();
    assert!(
        !frames.iter().any(|it| it.starts_with("t000")),
        "{frames:?}"
    );
}

#[test]
fn devices_of_one_identity_are_not_renumbered_together() {
    let bench = Bench::with_eds("%/own.eds@3", BLANK);
    // One simulation would give them serial numbers.
    let mut twin = bench.spawn("sim %/own.eds@4");
    super::line(&mut twin.stdout);
    let mut tap = bench.tap();
    for line in ["set-id 7 --node 4", "set-bitrate 1M --identity 0:0:0:0"] {
        bench
            .run(&format!("lss {line} --timeout 1000"))
            .says(1, "node-IDs {3, 4} have the same identity");
    }
    let frames = tap.frames();
    assert!(
        !frames.iter().any(|it| it.starts_with("t7E581")),
        "{frames:?}"
    );
}

#[test]
fn the_node_id_of_a_stopped_node_is_taken() {
    let bench = Bench::new("fenacom@3 DEVICE@4");
    bench.run("write 3 1017 50").ok();
    bench.run("nmt stop 3").ok();
    bench
        .run("lss set-id 3 --node 4 --timeout 700")
        .says(1, "node-ID 3 is in use");
}

#[test]
fn a_stopped_node_without_a_heartbeat_keeps_its_node_id_to_itself() {
    let bench = Bench::new("fenacom@3 DEVICE@4");
    bench.run("write 4 1017 0").ok();
    bench.run("nmt stop 4").ok();
    bench
        .run("lss set-id 4 --node 3 --timeout 700")
        .says(1, "node-ID 4 is in use");
    bench
        .run("lss set-id 4 --identity 0:100:0:1 --timeout 700")
        .ok();
}

#[test]
fn a_node_that_was_stopped_in_vain_is_named() {
    let run = Bench::new("pm3133@1").run("lss set-bitrate 1M --node 1 --timeout 700");
    run.says(1, "node 1: LSS select")
        .says(1, "sent to Pre-operational");
}
