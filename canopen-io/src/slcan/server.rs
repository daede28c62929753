//! Endpoints served as one slcan bus over TCP.

use core::{convert::Infallible, time::Duration};
use std::{
    collections::{BTreeMap, VecDeque},
    io,
    net::{SocketAddr, ToSocketAddrs},
};

use canopen_proto::Frame;
use canopen_stack::Endpoint;
use embedded_can::nb::Can;
use mio::{Events, Interest, Poll, Token, net::TcpListener};
use socket2::SockRef;

use super::connection::Connection;
use crate::{HostClock, group::Group};

const LISTENER: Token = Token(0);

/// Left to itself, the kernel would keep megabytes of stale frames for a stalled client.
const SOCKET_BUFFER: usize = 64 << 10;

/// A bus that clients join over TCP, each as if through an slcan adapter of its own.
///
/// A frame reaches every endpoint and every other client whose channel is not closed. A client that
/// falls 1 MiB (47,000 full frames) behind what its socket holds misses frames until it catches up,
/// and holds up nobody. The only limit on clients is the process's limit on open files. Anyone who
/// can connect can send: there is no authentication.
///
/// ```no_run
/// # fn nodes() -> Vec<Box<dyn canopen_stack::Endpoint>> { Vec::new() }
/// let mut server = canopen_io::slcan::Server::bind("127.0.0.1:0")?;
/// println!("listening on {}", server.local_addr());
/// server.serve(&mut nodes(), |_| true)?;
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Debug)]
pub struct Server {
    listener: TcpListener,
    address: SocketAddr,
    poll: Poll,
    clock: HostClock,
    clients: BTreeMap<Token, Connection>,
    /// What clients have sent, and the bus has not yet carried.
    arrived: VecDeque<(Token, Frame)>,
    last_token: usize,
    may_accept: bool,
}

impl Server {
    /// Listens on `address`; port 0 picks a free one. Clients wait until [`serve`](Self::serve).
    pub fn bind(address: impl ToSocketAddrs) -> io::Result<Self> {
        let listener = std::net::TcpListener::bind(address)?;
        listener.set_nonblocking(true)?;
        let mut listener: TcpListener = TcpListener::from_std(listener);
        let poll: Poll = Poll::new()?;
        (poll.registry()).register(&mut listener, LISTENER, Interest::READABLE)?;
        Ok(Self {
            address: listener.local_addr()?,
            listener,
            poll,
            clock: HostClock::shared(),
            clients: BTreeMap::new(),
            arrived: VecDeque::new(),
            last_token: LISTENER.0,
            may_accept: true,
        })
    }

    /// The address that clients connect to.
    pub fn local_addr(&self) -> SocketAddr {
        self.address
    }

    /// The clock whose time the endpoints are given.
    pub fn clock(&self) -> HostClock {
        self.clock
    }

    /// Runs `endpoints` on this thread until `keep_going` returns `false`. Their timers are met to
    /// about a millisecond, and the thread sleeps in between.
    ///
    /// `keep_going` is called whenever the server wakes, at least every 100 ms: it can check a flag,
    /// feed measurements or take events. Clients stay connected until the server is dropped.
    pub fn serve<E: Endpoint>(
        &mut self,
        endpoints: &mut [E],
        mut keep_going: impl FnMut(&mut [E]) -> bool,
    ) -> io::Result<()> {
        let mut group = Group::new(endpoints);
        let mut events: Events = Events::with_capacity(256);
        while keep_going(group.members()) {
            // What has arrived since the last wait counts before any timer too.
            let now = self.clock.now();
            self.wait(&mut events, Duration::ZERO)?;
            let Ok(mut sleep) = group.run(now, &mut Clients(self));
            self.accept();
            self.clients.retain(|_, client| {
                client.flush();
                if client.readable {
                    sleep = Duration::ZERO;
                }
                !client.is_finished()
            });
            self.wait(&mut events, sleep)?;
        }
        Ok(())
    }

    fn wait(&mut self, events: &mut Events, sleep: Duration) -> io::Result<()> {
        match self.poll.poll(events, Some(sleep)) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => return Ok(()),
            result => result?,
        }
        for event in events.iter() {
            self.may_accept |= event.token() == LISTENER;
            if let Some(client) = self.clients.get_mut(&event.token()) {
                // Trying both also finds an error or a hang-up.
                (client.readable, client.writable) = (!client.ended, true);
            }
        }
        Ok(())
    }

    fn accept(&mut self) {
        while self.may_accept {
            match self.listener.accept() {
                Ok((mut stream, _)) => {
                    self.last_token += 1;
                    let token: Token = Token(self.last_token);
                    let both: Interest = Interest::READABLE | Interest::WRITABLE;
                    if stream.set_nodelay(true).is_ok()
                        && SockRef::from(&stream)
                            .set_send_buffer_size(SOCKET_BUFFER)
                            .is_ok()
                        && (self.poll.registry())
                            .register(&mut stream, token, both)
                            .is_ok()
                    {
                        self.clients.insert(token, Connection::new(stream));
                    }
                }
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => self.may_accept = false,
                // Out of files, or the client has left already: try again at the next wake.
                Err(_) => return,
            }
        }
    }

    /// Gives each client with input one turn.
    fn read_clients(&mut self) {
        let mut frames: Vec<Frame> = Vec::new();
        for (&token, client) in &mut self.clients {
            if client.readable {
                client.read(&mut frames);
                (self.arrived).extend(frames.drain(..).map(|frame| (token, frame)));
            }
        }
    }

    fn broadcast(&mut self, frame: &Frame, sender: Token) {
        for (&token, client) in &mut self.clients {
            if token != sender {
                client.deliver(frame);
            }
        }
    }
}

/// The clients, as the endpoints' driver.
struct Clients<'a>(&'a mut Server);

impl Can for Clients<'_> {
    type Frame = Frame;
    type Error = Infallible;

    fn transmit(&mut self, frame: &Frame) -> nb::Result<Option<Frame>, Infallible> {
        self.0.broadcast(frame, LISTENER);
        Ok(None)
    }

    fn receive(&mut self) -> nb::Result<Frame, Infallible> {
        if self.0.arrived.is_empty() {
            self.0.read_clients();
        }
        let (sender, frame) = self.0.arrived.pop_front().ok_or(nb::Error::WouldBlock)?;
        self.0.broadcast(&frame, sender);
        Ok(frame)
    }
}
