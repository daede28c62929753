//! Endpoints served as one slcan bus over TCP.

use core::time::Duration;
use std::{
    collections::BTreeMap,
    io,
    net::{SocketAddr, ToSocketAddrs},
};

use canopen_proto::Frame;
use canopen_stack::{Endpoint, Instant};
use mio::{Events, Interest, Poll, Token, net::TcpListener};
use socket2::SockRef;

use super::connection::Connection;
use crate::{HostClock, group::Group};

const LISTENER: Token = Token(0);

/// Left to itself, the kernel would keep megabytes of stale frames for a stalled client.
const SOCKET_BUFFER: usize = 64 << 10;

/// The frames that the endpoints may send before the sockets are served again.
const BURST: usize = 1024;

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
        let mut group: Group<'_, E> = Group::new(endpoints);
        let mut events: Events = Events::with_capacity(256);
        while keep_going(group.members) {
            let mut busy: bool = self.transmit(&mut group);
            self.accept();
            busy |= self.receive(&mut group);
            self.clients.retain(|_, client| {
                client.flush();
                busy |= client.readable;
                !client.is_finished()
            });
            let now: Instant = self.clock.now();
            let sleep: Duration = if busy {
                Duration::ZERO
            } else {
                group.wake_time(now) - now
            };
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

    /// Gives each client with input one turn. Returns whether the endpoints have more to send.
    fn receive(&mut self, group: &mut impl Endpoint) -> bool {
        let ready: Vec<Token> = (self.clients.iter())
            .filter_map(|(&token, client)| client.readable.then_some(token))
            .collect();
        let mut frames: Vec<Frame> = Vec::new();
        let mut busy: bool = false;
        for sender in ready {
            if let Some(client) = self.clients.get_mut(&sender) {
                client.read(&mut frames);
            }
            for frame in frames.drain(..) {
                self.broadcast(&frame, sender);
                group.handle_frame(self.clock.now(), &frame);
                busy = self.transmit(group);
            }
        }
        busy
    }

    /// Sends what the endpoints have. Returns whether they may have more.
    fn transmit(&mut self, group: &mut impl Endpoint) -> bool {
        let now: Instant = self.clock.now();
        (0..BURST).all(|_| {
            let frame: Option<Frame> = group.poll_transmit(now);
            frame
                .inspect(|frame| self.broadcast(frame, LISTENER))
                .is_some()
        })
    }

    fn broadcast(&mut self, frame: &Frame, sender: Token) {
        for (&token, client) in &mut self.clients {
            if token != sender {
                client.deliver(frame);
            }
        }
    }
}
