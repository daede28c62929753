//! The slcan server, and endpoints joined to a bus.

mod common;

use std::{
    io::{Read, Write},
    net::{Shutdown, TcpStream},
    sync::atomic::Ordering,
    thread,
};

use canopen_io::bus::BusErrorKind;
use canopen_stack::Transport;
use common::{Echo, Ticker, ms, peer::*};

#[test]
fn commands_are_answered_as_by_an_adapter() {
    let server = Served::new(vec![Echo::new(1)]);
    let client = &mut TcpStream::connect(server.address).unwrap();
    // This is how python-can opens.
    converse(client, "C\rS4\r\rO\rO\r", "\r\r\r\r\r");
    converse(client, "t601101\r", "z\rt581101\r");
    converse(client, "T000001230\r\n", "Z\r");
    converse(client, "V\rF\r", "V0101\rF00\r");
    converse(client, "?\rt6012AA\r", "\x07\x07");
    converse(client, &format!("{}\r", "x".repeat(100_000)), "\x07");
    converse(client, "L\rt601101\rC\rt601101\r", "\r\x07\r\x07");
    converse(client, "O\rt601102\r", "\rz\rt581102\r");
}

#[test]
fn clients_see_each_other_unless_closed() {
    let server = Served::new(vec![Echo::new(1)]);
    let mut clients: Vec<_> = (0..100).map(|_| server.client()).collect();
    let closed = &mut server.client();
    converse(closed, "C\r", "\r");
    converse(&mut clients[0], "L\r", "\r");
    expect(&mut server.bus(), "601#01", "581#01");
    for client in &mut clients {
        read_text(client, "t601101\rt581101\r");
    }
    converse(closed, "O\rV\r", "\rV0101\r");
}

#[test]
fn a_client_that_sends_and_leaves_is_heard() {
    let server = Served::new(vec![Echo::new(1)]);
    let watcher = &mut server.client();
    let mut client = server.client();
    client.write_all(b"t601101\r").unwrap();
    client.shutdown(Shutdown::Write).unwrap();
    let mut text = String::new();
    client.read_to_string(&mut text).unwrap();
    assert_eq!(text, "z\rt581101\r");

    server
        .client()
        .write_all("t0800\r".repeat(2000).as_bytes())
        .unwrap();
    read_text(
        watcher,
        &format!("t601101\rt581101\r{}", "t0800\r".repeat(2000)),
    );
}

#[test]
fn a_stalled_client_misses_frames_and_holds_up_nobody() {
    const LINE: &str = "T1FFFFFFF80102030405060708\r";
    let server = Served::new(vec![Echo::new(1)]);
    let (mut stalled, mut sender) = (server.client(), server.client());
    // More than the server's backlog and both sockets' buffers.
    for _ in 0..100 {
        converse(&mut sender, &LINE.repeat(1000), &"Z\r".repeat(1000));
    }
    converse(&mut sender, "t601101\r", "z\rt581101\r");

    // Once it reads again it finds whole lines, and then the overrun flag.
    let mut asker = stalled.try_clone().unwrap();
    let (mut line, mut frames) = ([0; LINE.len()], 0);
    while stalled.read_exact(&mut line[..1]).is_ok() && line[0] == b'T' {
        read_text(&mut stalled, &LINE[1..]);
        frames += 1;
        if frames % 10_000 == 0 {
            asker.write_all(b"F\r").unwrap();
        }
    }
    assert!((38_000..100_000).contains(&frames), "{frames}");
    assert_eq!(line[0], b'F');
    read_text(&mut stalled, "08\r");
}

#[test]
fn timers_run_and_an_idle_server_sleeps() {
    let server = Served::new(vec![Ticker::new(0x701, ms(50))]);
    let start = std::time::Instant::now();
    drop(TcpStream::connect(server.address).unwrap());
    let mut bus = server.bus();
    let counts = [(); 5].map(|()| bus.receive(bus.now() + PATIENCE).unwrap().unwrap().word());
    assert_eq!(counts.map(|count| count - counts[0]), [0, 1, 2, 3, 4]);
    let wakes = server.wakes.load(Ordering::Relaxed) as u128;
    assert!(wakes < 30 + start.elapsed().as_millis() / 10, "{wakes}");
}

#[test]
fn joined_endpoints_serve_until_told_or_until_the_bus_ends() {
    let server = Served::new(vec![Echo::new(1)]);
    let (mut host, mut joined) = (server.bus(), server.bus());
    expect(&mut joined, "601#", "581#");
    let runner = thread::spawn(move || {
        let mut nodes = [Echo::new(2), Echo::new(3)];
        joined
            .serve(&mut nodes, |nodes| nodes[0].heard < 2)
            .unwrap();
        joined.serve(&mut nodes, |_| true).unwrap_err()
    });
    assert_eq!([next(&mut host), next(&mut host)], ["601#", "581#"]);
    expect(&mut host, "603#03", "583#03");
    expect(&mut host, "602#02", "582#02");
    drop(server);
    assert_eq!(runner.join().unwrap().kind(), BusErrorKind::Closed);
}
