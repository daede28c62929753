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
fn a_detected_rate_is_reported() {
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
}

/// Runs a command through an adapter that is deaf at first, and returns the lines that it took.
#[cfg(target_os = "linux")]
fn through(deaf_ms: u64, reply: fn(&[u8]) -> &'static str, rest: &str) -> (Run, Vec<String>) {
    use serialport::{SerialPort, TTYPort};
    use std::time::{Duration, Instant};
    let (mut port, host) = TTYPort::pair().unwrap();
    port.set_timeout(Duration::from_secs(60)).unwrap();
    let adapter = thread::spawn(move || {
        let (start, mut lines) = (Instant::now(), Vec::new());
        play(port, |line| {
            if start.elapsed() < Duration::from_millis(deaf_ms) {
                return "";
            }
            lines.push(String::from_utf8_lossy(line).trim().to_owned());
            reply(line)
        });
        lines
    });
    let run = run(&format!("--bus slcan:{}@1M{rest}", host.name().unwrap()));
    drop(host);
    (run, adapter.join().unwrap())
}

#[cfg(target_os = "linux")]
#[test]
fn a_command_is_done_only_if_the_adapter_shows_life_or_is_said_to_be_mute() {
    let mute = |_: &[u8]| "";
    let with_node = |line: &[u8]| match line.starts_with(b"t605") {
        true => "t58584300100000000000\r",
        false => "",
    };
    let canable = |line: &[u8]| if line == b"V\r" { "canable\r" } else { "" };
    let greeter = |line: &[u8]| if line[0] == b't' { "init OK\r" } else { "" };
    let lawicel = |line: &[u8]| if line[0] == b't' { "z\r" } else { "\r" };
    let done = |(run, lines): (Run, Vec<String>)| {
        run.ok();
        assert_eq!(lines.last().unwrap(), "t00020200");
    };
    let in_doubt = |(run, _): (Run, _)| drop(run.says(1, "the adapter never answered"));
    thread::scope(|scope| {
        scope.spawn(|| done(through(0, canable, " nmt stop all")));
        scope.spawn(|| done(through(0, with_node, " nmt stop all --timeout 2000")));
        scope.spawn(|| done(through(0, mute, ",mute nmt stop all")));
        scope.spawn(|| done(through(3500, lawicel, ",wait=3500 nmt stop all")));
        scope.spawn(|| in_doubt(through(0, mute, " nmt start 5 --timeout 100")));
        scope.spawn(|| in_doubt(through(0, mute, " scan --timeout 100")));
        scope.spawn(|| in_doubt(through(0, greeter, " nmt stop all --timeout 100")));
        scope.spawn(|| {
            let listener = TcpListener::bind("127.0.0.1:0").unwrap();
            let bus = format!("--bus slcan-tcp:{}@1M", listener.local_addr().unwrap());
            run(&format!("{bus} nmt stop 5 --timeout 100")).says(1, "never answered");
            run(&format!("{bus},mute nmt stop 5")).ok();
        });
    });
}
