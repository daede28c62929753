//! Carries sessions' lines over streams and TCP. Each has its own threads, so none waits for another.

use std::{
    io::{self, BufRead, BufReader, Read, Write},
    net::{Shutdown, TcpListener, TcpStream},
    sync::{
        Arc, Mutex,
        mpsc::{self, RecvTimeoutError},
    },
    thread,
    time::{Duration, Instant},
};

use socket2::{SockRef, TcpKeepalive};

use super::{
    Gateway,
    refusal::{Code, expected},
    request,
    session::reply,
};
use crate::{block_on, lock::lock};

/// How soon an event is sent, and a new client or the network's end is noticed.
const TICK: Duration = Duration::from_millis(10);
/// How long a client may leave its socket full.
const WRITE_TIMEOUT: Duration = Duration::from_secs(10);
/// The silence after which the system checks that a client is still there.
const KEEPALIVE: Duration = Duration::from_secs(60);
/// The silence after which a client's place may go to a new one, if no other is free.
const IDLE: Duration = Duration::from_secs(60);

/// What a client does with its place.
#[derive(Clone, Copy, PartialEq)]
enum Place {
    /// From this time on, a new client may take it.
    Spare(Instant),
    InUse,
    Taken,
}

struct Connection {
    stream: TcpStream,
    place: Mutex<Place>,
}

/// Takes the place that has been spare for longest, and returns whose it was.
fn take_spare<'a>(connections: impl Iterator<Item = &'a Connection>) -> Option<usize> {
    let now = Instant::now();
    let places = connections.map(|connection| lock(&connection.place));
    let spare = places.enumerate().filter_map(|(at, place)| match *place {
        Place::Spare(since) if since <= now => Some((since, at, place)),
        _ => None,
    });
    let (_, at, mut place) = spare.min_by_key(|(since, ..)| *since)?;
    *place = Place::Taken;
    Some(at)
}

fn full() -> Vec<u8> {
    let cause = format_args!(
        "the gateway serves {} clients at a time",
        Gateway::MAX_CLIENTS
    );
    reply(0, Err(Code::State.because(cause)))
}

#[derive(Clone, Copy, PartialEq)]
enum Carrier {
    Stream,
    Tcp,
}

impl Gateway {
    /// Serves one client until its input ends or the network is closed. It blocks.
    ///
    /// Another thread reads `input`, and stays until its last read returns.
    pub fn serve(&self, input: impl Read + Send + 'static, output: impl Write) -> io::Result<()> {
        self.converse(input, output, Carrier::Stream, &Mutex::new(Place::InUse))
    }

    /// Serves up to [`MAX_CLIENTS`](Self::MAX_CLIENTS) at a time, until the network is closed. It blocks.
    ///
    /// There is no authentication: whoever reaches `listener` controls the bus.
    pub fn listen(&self, listener: TcpListener) -> io::Result<()> {
        listener.set_nonblocking(true)?;
        thread::scope(|scope| {
            let mut clients: Vec<(Arc<Connection>, thread::ScopedJoinHandle<'_, ()>)> = Vec::new();
            while !self.is_closing() {
                let accepted = listener.accept();
                clients.retain(|(_, thread)| !thread.is_finished());
                // A failure is one client's, or passes as others leave.
                let Ok((stream, _)) = accepted else {
                    thread::sleep(TICK);
                    continue;
                };
                if clients.len() >= Self::MAX_CLIENTS {
                    let Some(at) = take_spare(clients.iter().map(|(client, _)| &**client)) else {
                        let _ = (&stream).write_all(&full());
                        continue;
                    };
                    clients.remove(at);
                }
                let place = Mutex::new(Place::Spare(Instant::now()));
                let client = Arc::new(Connection { stream, place });
                let own = Arc::clone(&client);
                let thread = thread::Builder::new().spawn_scoped(scope, move || {
                    // Nobody is left to tell why a connection failed.
                    let _ = self.attend(&own);
                    let _ = own.stream.shutdown(Shutdown::Both);
                });
                clients.extend(Some(client).zip(thread.ok()));
            }
            for (client, _) in &clients {
                let _ = client.stream.shutdown(Shutdown::Both);
            }
        });
        Ok(())
    }

    fn is_closing(&self) -> bool {
        let state = self.network.hub().lock();
        state.is_closing || state.ending.is_some()
    }

    fn attend(&self, Connection { stream, place }: &Connection) -> io::Result<()> {
        stream.set_nonblocking(false)?;
        stream.set_nodelay(true)?;
        stream.set_write_timeout(Some(WRITE_TIMEOUT))?;
        SockRef::from(stream).set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEPALIVE))?;
        self.converse(stream.try_clone()?, stream, Carrier::Tcp, place)
    }

    fn converse(
        &self,
        input: impl Read + Send + 'static,
        mut output: impl Write,
        carrier: Carrier,
        place: &Mutex<Place>,
    ) -> io::Result<()> {
        // No line waits but the next, so a client that floods is held by its own socket.
        let (sender, lines) = mpsc::sync_channel(0);
        thread::Builder::new().spawn(move || {
            let mut input = BufReader::new(input);
            while let Some(line) = read_line(&mut input).transpose()
                && sender.send(line).is_ok()
            {}
        })?;
        let mut session = self.session();
        while !self.is_closing() {
            let next = lines.recv_timeout(TICK);
            let has_line = next.is_ok();
            let is_taken = {
                let mut place = lock(place);
                if has_line && *place != Place::Taken {
                    *place = Place::InUse;
                }
                *place == Place::Taken
            };
            if is_taken {
                return output.write_all(&full());
            }
            let answer = match next {
                Err(RecvTimeoutError::Disconnected) => break,
                Err(RecvTimeoutError::Timeout) => block_on(session.events()),
                Ok(line) => match (line?, carrier) {
                    // Any web page can make a browser post lines to a local port.
                    ((line, _), Carrier::Tcp) if is_http(&line) => break,
                    // A connection that breaks within `1234` must not write 12.
                    ((line, false), Carrier::Tcp) => (request::split(&line))
                        .map(|(sequence, _)| reply(sequence, Err(expected("a line end"))))
                        .unwrap_or_default(),
                    ((line, _), _) => block_on(session.request(line)),
                },
            };
            if !answer.is_empty() {
                output.write_all(&answer)?;
                output.flush()?;
            }
            if has_line && !session.awaits_events() {
                *lock(place) = Place::Spare(Instant::now() + IDLE);
            }
        }
        Ok(())
    }
}

/// A line without its end, and whether it had one. Of an overlong line, only so much as shows that.
/// CR and LF each end one, so CR LF leaves a blank line, which asks for nothing.
fn read_line(input: &mut impl BufRead) -> io::Result<Option<(Vec<u8>, bool)>> {
    let mut line = Vec::new();
    loop {
        let ahead = match input.fill_buf() {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            ahead => ahead?,
        };
        if ahead.is_empty() {
            let is_overlong = line.len() > Gateway::MAX_LINE;
            return Ok((!line.is_empty()).then_some((line, is_overlong)));
        }
        let end = ahead.iter().position(|byte| matches!(byte, b'\r' | b'\n'));
        let len = end.unwrap_or(ahead.len());
        line.extend(&ahead[..len.min(Gateway::MAX_LINE + 1 - line.len())]);
        input.consume(len + usize::from(end.is_some()));
        if end.is_some() {
            return Ok(Some((line, true)));
        }
    }
}

fn is_http(line: &[u8]) -> bool {
    (["GET /", "HEAD /", "OPTIONS /", "POST /", "PUT /"].iter())
        .any(|start| line.starts_with(start.as_bytes()))
}
