//! What the command says of an adapter.

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::TcpListener,
    thread,
};

use crate::{Run, Running, command};

fn run(line: &str) -> Run {
    Running::start(&mut command(line, "")).finish()
}

/// Gives each line the answer that `reply` has for it, until the port fails or ends.
fn play(port: impl Read + Write, mut reply: impl FnMut(&[u8]) -> &'static str) {
    let (mut port, mut line) = (BufReader::new(port), Vec::new());
    while let Ok(1..) = port.read_until(b'\r', &mut line) {
        drop(port.get_mut().write_all(reply(&line).as_bytes()));
        line.clear();
    }
}

/// An adapter on TCP that accepts commands, and gives frames this answer.
fn adapter(answer: &'static str) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = format!("slcan-tcp:{}", listener.local_addr().unwrap());
    let reply = move |line: &[u8]| if line[0] == b't' { answer } else { "\r" };
    thread::spawn(move || {
        (listener.incoming()).for_each(|stream| play(stream.unwrap(), reply));
    });
    address
}

#[test]
fn a_refused_frame_fails_and_names_the_adapter() {
    let bus = adapter("\x07");
    for line in [
        "nmt stop all",
        "read 5 1000 --timeout 20000",
        "scan --timeout 20000",
    ] {
        let cause = format!("{bus}: the adapter refused a frame");
        run(&format!("--bus {bus} {line}")).says(1, &cause);
    }
}

#[test]
fn only_800k_draws_a_warning() {
    let bus = adapter("z\r");
    run(&format!("--bus {bus}@800k nmt stop all")).says(0, "750 kbit/s on a CANable");
    run(&format!("--bus {bus}@500k nmt stop all")).ok();
    run(&format!("--bus {bus}@auto nmt stop all")).says(2, "only a serial adapter");
}

#[cfg(target_os = "linux")]
#[test]
fn a_detected_rate_and_a_port_that_never_answers_are_reported() {
    use serialport::{SerialPort, TTYPort};
    let (mut port, host) = TTYPort::pair().unwrap();
    port.set_timeout(std::time::Duration::from_secs(60))
        .unwrap();
    let mut is_in_tune = false;
    thread::spawn(move || {
        play(port, |line| {
            is_in_tune = line == b"S5\r" || is_in_tune && line[0] != b'S';
            if is_in_tune && line == b"L\r" {
                "\rt705105\r"
            } else {
                "\r"
            }
        })
    });
    run(&format!(
        "--bus slcan:{}@auto nmt stop all",
        host.name().unwrap()
    ))
    .says(0, "detected 250 kbit/s");

    let (_port, host) = TTYPort::pair().unwrap();
    run(&format!(
        "--bus slcan:{}@250k nmt stop all",
        host.name().unwrap()
    ))
    .says(0, "the adapter never answered");
}
