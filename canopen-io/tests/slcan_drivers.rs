//! The slcan drivers and the simulated bus, against scripted peers.

mod common;

use std::{
    io::{Read, Write},
    net::TcpListener,
    sync::mpsc,
    time::SystemTime,
};

use canopen_io::bus::{Bus, BusError, BusErrorKind, BusOptions};
use canopen_proto::Frame;
use canopen_stack::{Endpoint, Instant, Transport};
use common::{Echo, Ticker, frame, ms, peer::*};
use embedded_can::{blocking, nb as nonblocking};

/// The failure that comes at or after opening.
fn failure(address: &str) -> BusError {
    Bus::open(address)
        .and_then(|mut bus| bus.receive(bus.now() + PATIENCE))
        .unwrap_err()
}

fn open_impatiently(address: &str) -> Bus {
    let options = BusOptions::new().with_timeout(ms(300));
    options.open(&address.parse().unwrap()).unwrap()
}

fn send_until_it_fails(bus: &mut Bus) -> BusError {
    let frame = frame("1FFFFFFF#0102030405060708");
    (0..10_000_000)
        .find_map(|_| blocking::Can::transmit(bus, &frame).err())
        .expect("everything was accepted")
}

#[test]
fn every_trait_carries_frames() {
    let (address, peer) = tcp_peer(|mut stream| {
        read_text(&mut stream, "C\rC\rS5\rO\r");
        // The `z` is left over from an earlier program, and answers no command.
        converse(&mut stream, "z\r\r\x07\r\r", "t601101\r");
        converse(&mut stream, "z\rt581101\r", "t601102\r");
        converse(&mut stream, "z\rt58", "");
        converse(&mut stream, "1102\r", "r7010\r");
        converse(&mut stream, "V1013\rt70\r\x07t70117F\r", "");
    });
    let mut bus = Bus::open(&format!("{address}@250k")).unwrap();
    assert_eq!(
        nonblocking::Can::receive(&mut bus),
        Err(nb::Error::WouldBlock)
    );
    let deadline = bus.now() + ms(20);
    assert_eq!(bus.receive(deadline), Ok(None));
    assert!(bus.now() >= deadline);

    expect(&mut bus, "601#01", "581#01");
    blocking::Can::transmit(&mut bus, &frame("601#02")).unwrap();
    assert_eq!(blocking::Can::receive(&mut bus), Ok(frame("581#02")));
    assert_eq!(
        nonblocking::Can::transmit(&mut bus, &frame("701#R")),
        Ok(None)
    );
    assert_eq!(
        nb::block!(nonblocking::Can::receive(&mut bus)),
        Ok(frame("701#7F"))
    );
    assert_eq!(bus.lost_frames(), 2, "one damaged, one refused");
    peer.join().unwrap();
}

#[test]
fn a_refused_connection_is_named() {
    // The port stays ours, through a connection, after its listener is gone.
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap();
    let _kept = (
        std::net::TcpStream::connect(port).unwrap(),
        listener.accept().unwrap(),
    );
    drop(listener);
    let error = Bus::open(&format!("slcan-tcp:{port}")).unwrap_err();
    assert_eq!(error.kind(), BusErrorKind::Unreachable);
    assert!(
        error
            .to_string()
            .starts_with(&format!("slcan-tcp:{port}: cannot connect: "))
    );
}

#[test]
fn a_closed_connection_fails_after_its_last_frame() {
    let (address, _) = tcp_peer(|mut stream| {
        greet(&mut stream);
        converse(&mut stream, "t701100\r", "");
    });
    let mut bus = Bus::open(&address).unwrap();
    assert_eq!(next(&mut bus), "701#00");
    let error = blocking::Can::receive(&mut bus).unwrap_err();
    assert_eq!(
        error.to_string(),
        format!("{address}: the other side closed the connection")
    );
    assert_eq!(bus.send(&frame("080#")), Err(error));
}

#[test]
fn a_line_without_end_fails() {
    let (address, _) = tcp_peer(|mut stream| while stream.write_all(&[b'x'; 100]).is_ok() {});
    assert_eq!(failure(&address).kind(), BusErrorKind::Protocol);
}

#[test]
fn an_adapter_that_refuses_says_why() {
    for (rate, answers, cause) in [
        ("", "\x07\x07\x07", "it may need a bit rate"),
        ("@800k", "\x07\x07\x07\r", "refused 800 kbit/s"),
    ] {
        let (address, _) = tcp_peer(|mut stream| {
            converse(&mut stream, answers, "C\r");
            stream.read_to_end(&mut Vec::new())
        });
        let error = failure(&format!("{address}{rate}"));
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn a_peer_that_never_reads_stalls() {
    let (address, peer) = tcp_peer(|stream| stream);
    let mut bus = open_impatiently(&address);
    let _stream = peer.join().unwrap();
    assert_eq!(send_until_it_fails(&mut bus).kind(), BusErrorKind::Stalled);
}

#[test]
fn accepted_frames_outlive_the_bus() {
    let (address, peer) = tcp_peer(|mut stream| {
        greet(&mut stream);
        // Input that the bus never takes must not reset the connection.
        converse(&mut stream, &"t701105\r".repeat(1000), "");
        let mut text = String::new();
        stream.read_to_string(&mut text).unwrap();
        text
    });
    let mut bus = Bus::open(&address).unwrap();
    for _ in 0..1000 {
        blocking::Can::transmit(&mut bus, &frame("000#0100")).unwrap();
    }
    drop(bus);
    assert_eq!(peer.join().unwrap(), "t00020100\r".repeat(1000));
}

#[test]
fn a_passive_bus_observes_and_sends_nothing() {
    let (address, peer) = tcp_peer(|mut stream| {
        greet(&mut stream);
        converse(&mut stream, "t701105\r", "");
        stream.read_to_end(&mut Vec::new()).unwrap()
    });
    let options = BusOptions::new().with_passive(true);
    let before = SystemTime::UNIX_EPOCH.elapsed().unwrap();
    let mut bus = options.open(&address.parse().unwrap()).unwrap();
    assert_eq!(
        bus.send(&frame("080#")).unwrap_err().kind(),
        BusErrorKind::Passive
    );
    let record = bus.observe(bus.now() + PATIENCE).unwrap().unwrap();
    assert_eq!(
        (record.channel(), &*record.content().to_string()),
        ("slcan0", "701#05")
    );
    assert!(record.time().unwrap() >= before);
    assert_eq!(bus.close(), Ok(()));
    assert_eq!(peer.join().unwrap(), 0);
}

#[test]
fn simulated_endpoints_answer_hear_each_other_and_keep_time() {
    let endpoints: [Box<dyn Endpoint + Send>; 2] =
        [Box::new(Echo::new(1)), Box::new(Ticker::new(0x601, ms(20)))];
    let mut bus = Bus::simulate(endpoints).unwrap();
    let frames = [(); 4].map(|()| next(&mut bus));
    assert_eq!(
        frames,
        [
            "601#00000000",
            "581#00000000",
            "601#01000000",
            "581#01000000"
        ]
    );
    assert!(bus.now() >= Instant::from_millis(20));

    expect(
        &mut Bus::simulate([Echo::new(2)]).unwrap(),
        "602#2A",
        "582#2A",
    );
}

#[test]
fn a_simulation_ends_with_its_bus_and_reports_a_panic() {
    struct Fragile(mpsc::Sender<Frame>);
    impl Endpoint for Fragile {
        fn handle_frame(&mut self, _: Instant, frame: &Frame) {
            self.0.send(*frame).unwrap();
        }
        fn poll_transmit(&mut self, _: Instant) -> Option<Frame> {
            None
        }
        fn deadline(&self) -> Option<Instant> {
            None
        }
    }
    let (sender, heard) = mpsc::channel();
    Bus::simulate([Fragile(sender)])
        .unwrap()
        .send(&frame("080#"))
        .unwrap();
    assert_eq!(heard.iter().collect::<Vec<_>>(), [frame("080#")]);

    let mut bus = Bus::simulate([Fragile(mpsc::channel().0)]).unwrap();
    bus.send(&frame("080#")).unwrap();
    assert_eq!(
        bus.close().unwrap_err().to_string(),
        "sim: the bus's thread panicked"
    );
}

#[cfg(target_os = "linux")]
mod serial {
    use serialport::{SerialPort, TTYPort};

    use super::*;

    /// The adapter's end of a pseudo-terminal, a handle that keeps the other open, and its address.
    fn pty() -> (TTYPort, TTYPort, String) {
        let (mut adapter, host) = TTYPort::pair().unwrap();
        adapter.set_timeout(PATIENCE).unwrap();
        let address = format!("slcan:{}", host.name().unwrap());
        (adapter, host, address)
    }

    #[test]
    fn an_unplugged_adapter_fails() {
        let (mut adapter, _host, address) = pty();
        std::thread::spawn(move || read_text(&mut adapter, "C\r"));
        assert_eq!(failure(&address).kind(), BusErrorKind::Closed);
    }

    #[test]
    fn an_adapter_that_never_reads_stalls() {
        let (_adapter, _host, address) = pty();
        let mut bus = open_impatiently(&address);
        assert_eq!(send_until_it_fails(&mut bus).kind(), BusErrorKind::Stalled);
        assert_eq!(bus.close().unwrap_err().kind(), BusErrorKind::Stalled);
    }

    #[test]
    fn a_missing_port_and_a_plain_file_are_refused() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("tty");
        let address = format!("slcan:{}", path.display());
        assert_eq!(failure(&address).kind(), BusErrorKind::NotFound);
        std::fs::write(&path, "kept").unwrap();
        assert!(
            failure(&address)
                .to_string()
                .contains("cannot open the serial port")
        );
        assert_eq!(std::fs::read(&path).unwrap(), b"kept");
    }
}
