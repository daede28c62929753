//! The far ends that the tests put on loopback.

use std::{
    io::{Read, Write},
    net::{SocketAddr, TcpListener, TcpStream},
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering},
    },
    thread::{self, JoinHandle},
    time::Duration,
};

use canopen_io::{bus::Bus, slcan::Server};
use canopen_stack::{Endpoint, Transport};

/// Longer than anything takes, even on a loaded machine.
pub const PATIENCE: Duration = Duration::from_secs(30);

pub fn next(bus: &mut Bus) -> String {
    let frame = bus.receive(bus.now() + PATIENCE).unwrap();
    frame.expect("no frame came").to_string()
}

pub fn expect(bus: &mut Bus, request: &str, reply: &str) {
    assert_eq!(bus.send(&super::frame(request)), Ok(true));
    assert_eq!(next(bus), reply);
}

pub fn read_text(stream: &mut impl Read, expected: &str) {
    let mut bytes = vec![0; expected.len()];
    stream.read_exact(&mut bytes).unwrap();
    assert_eq!(String::from_utf8_lossy(&bytes), expected);
}

pub fn converse(stream: &mut (impl Read + Write), says: &str, hears: &str) {
    stream.write_all(says.as_bytes()).unwrap();
    read_text(stream, hears);
}

/// Plays the far end of one connection. Returns the bus's address.
pub fn tcp_peer<T: Send + 'static>(
    script: impl FnOnce(TcpStream) -> T + Send + 'static,
) -> (String, JoinHandle<T>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = format!("slcan-tcp:{}", listener.local_addr().unwrap());
    (
        address,
        thread::spawn(move || script(listener.accept().unwrap().0)),
    )
}

/// Answers the opening commands as a Lawicel adapter whose channel was closed.
pub fn greet(stream: &mut (impl Read + Write)) {
    read_text(stream, "C\rC\rO\r");
    stream.write_all(b"\x07\x07\r").unwrap();
}

/// A server on a thread, which is stopped when this is dropped.
pub struct Served {
    pub address: SocketAddr,
    pub wakes: Arc<AtomicUsize>,
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Served {
    pub fn new<E: Endpoint + Send + 'static>(mut endpoints: Vec<E>) -> Self {
        let mut server = Server::bind("127.0.0.1:0").unwrap();
        let (wakes, stop) = (Arc::<AtomicUsize>::default(), Arc::<AtomicBool>::default());
        Self {
            address: server.local_addr(),
            wakes: wakes.clone(),
            stop: stop.clone(),
            thread: Some(thread::spawn(move || {
                let keep_going = |_: &mut [E]| {
                    wakes.fetch_add(1, Ordering::Relaxed);
                    !stop.load(Ordering::Relaxed)
                };
                server.serve(&mut endpoints, keep_going).unwrap();
            })),
        }
    }

    pub fn name(&self) -> String {
        format!("slcan-tcp:{}", self.address)
    }

    pub fn bus(&self) -> Bus {
        Bus::open(&self.name()).unwrap()
    }

    /// A bare connection whose channel is open.
    pub fn client(&self) -> TcpStream {
        let mut stream = TcpStream::connect(self.address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        converse(&mut stream, "O\r", "\r");
        stream
    }
}

impl Drop for Served {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
        self.thread.take().unwrap().join().unwrap();
    }
}
