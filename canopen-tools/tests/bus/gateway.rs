//! `canopen gateway`.

use std::{
    io::{BufRead, BufReader, Write},
    net::TcpStream,
    process::Stdio,
};

use crate::{Running, command, line};

fn replies(bus: &str, script: &str) -> String {
    let mut gateway =
        Running::start(command(&format!("--bus {bus} gateway"), "").stdin(Stdio::piped()));
    (gateway
        .child
        .stdin
        .take()
        .unwrap()
        .write_all(script.as_bytes()))
    .unwrap();
    gateway.finish().ok().replace('\r', "")
}

#[test]
fn the_guides_script_gives_its_replies() {
    let guide = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/gateway.md"))
        .unwrap();
    let between = |start, end| {
        guide
            .split_once(start)
            .unwrap()
            .1
            .split_once(end)
            .unwrap()
            .0
    };
    assert_eq!(
        replies("sim", between("<<'END'\n", "\nEND")),
        between("```text\n", "\n```")
    );
}

#[test]
fn lss_numbers_a_device_and_names_a_refusal() {
    let bench = crate::Bench::new("fenacom@255");
    let script = "lss_switch_glob 1\nlss_inquire_addr\nlss_conf_bitrate 0 77\nlss_set_node 9\nlss_switch_glob 0";
    let script = format!("set command_timeout 20000\n{script}");
    assert_eq!(
        replies(&format!("slcan-tcp:{}", bench.address), &script).replace("[0] ", ""),
        "OK\nOK\n0x00000400 0x00000001 0x00010001 0x00000000\nERROR:503 #LSS set bit rate not supported\nOK\nOK"
    );
    bench.run("read 9 1000").ok();
}

#[cfg(unix)]
#[test]
fn a_bare_port_is_on_loopback_and_draws_a_warning() {
    let mut gateway = Running::start(&mut command("--bus sim gateway --listen 0", ""));
    let said = line(&mut gateway.stderr);
    let port = said.strip_prefix("listening on 127.0.0.1:").unwrap();
    let mut client = TcpStream::connect(format!("127.0.0.1:{port}")).unwrap();
    client.write_all(b"[1] 3 r 0x1018 0 u8\n").unwrap();
    assert_eq!(
        BufReader::new(&client).lines().next().unwrap().unwrap(),
        "[1] 4"
    );
    gateway.end_with("INT").says(0, "no authentication");
}
