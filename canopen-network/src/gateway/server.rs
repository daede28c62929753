//! Carries sessions' lines over streams and TCP. Each has its own threads, so none waits for another.

use std::{
    io::{self, BufRead, BufReader, Read, Write},
    net::{Shutdown, TcpListener, TcpStream},
    sync::{
        Arc,
        mpsc::{self, RecvTimeoutError},
    },
    thread,
    time::Duration,
};

use socket2::{SockRef, TcpKeepalive};

use super::{
    Gateway,
    refusal::{Code, expected},
    request,
    session::reply,
};
use crate::block_on;

/// How soon an event is sent, and a new client or the network's end is noticed.
const TICK: Duration = Duration::from_millis(10);
/// How long a client may leave its socket full.
const WRITE_TIMEOUT: Duration = Duration::from_secs(10);
/// The silence after which the system checks that a client is still there.
const KEEPALIVE: Duration = Duration::from_secs(60);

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
        self.converse(input, output, Carrier::Stream)
    }

    /// Serves up to [`MAX_CLIENTS`](Self::MAX_CLIENTS) at a time, until the network is closed. It blocks.
    ///
    /// There is no authentication: whoever reaches `listener` controls the bus.
    pub fn listen(&self, listener: TcpListener) -> io::Result<()> {
        listener.set_nonblocking(true)?;
        thread::scope(|scope| {
            let mut clients: Vec<(Arc<TcpStream>, thread::ScopedJoinHandle<'_, ()>)> = Vec::new();
            while !self.is_closing() {
                let accepted = listener.accept();
                clients.retain(|(_, thread)| !thread.is_finished());
                // A failure is one client's, or passes as others leave.
                let Ok((stream, _)) = accepted else {
                    thread::sleep(TICK);
                    continue;
                };
                if clients.len() >= Self::MAX_CLIENTS {
                    let cause =
                        format_args!("the gateway serves {} clients at a time", Self::MAX_CLIENTS);
                    let _ = (&stream).write_all(&reply(0, Err(Code::State.because(cause))));
                    continue;
                }
                let stream = Arc::new(stream);
                let own = Arc::clone(&stream);
                let thread = thread::Builder::new().spawn_scoped(scope, move || {
                    // Nobody is left to tell why a connection failed.
                    let _ = self.attend(&own);
                    let _ = own.shutdown(Shutdown::Both);
                });
                clients.extend(Some(stream).zip(thread.ok()));
            }
            for (stream, _) in &clients {
                let _ = stream.shutdown(Shutdown::Both);
            }
        });
        Ok(())
    }

    fn is_closing(&self) -> bool {
        let state = self.network.hub().lock();
        state.is_closing || state.ending.is_some()
    }

    fn attend(&self, stream: &TcpStream) -> io::Result<()> {
        stream.set_nonblocking(false)?;
        stream.set_nodelay(true)?;
        stream.set_write_timeout(Some(WRITE_TIMEOUT))?;
        SockRef::from(stream).set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEPALIVE))?;
        self.converse(stream.try_clone()?, stream, Carrier::Tcp)
    }

    fn converse(
        &self,
        input: impl Read + Send + 'static,
        mut output: impl Write,
        carrier: Carrier,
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
            let answer = match lines.recv_timeout(TICK) {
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
        }
        Ok(())
    }
}

/// A line without its end, and whether it had one. Of an overlong line, only so much as shows that.
fn read_line(input: &mut impl BufRead) -> io::Result<Option<(Vec<u8>, bool)>> {
    let (mut line, most) = (Vec::new(), Gateway::MAX_LINE + b"\r\n".len());
    if input.take(most as u64).read_until(b'\n', &mut line)? == 0 {
        return Ok(None);
    }
    let has_end = line.pop_if(|byte| *byte == b'\n').is_some();
    line.pop_if(|byte| *byte == b'\r');
    let is_overlong = !has_end && line.len() > Gateway::MAX_LINE;
    if is_overlong {
        input.skip_until(b'\n')?;
    }
    Ok(Some((line, has_end || is_overlong)))
}

fn is_http(line: &[u8]) -> bool {
    (["GET /", "HEAD /", "OPTIONS /", "POST /", "PUT /"].iter())
        .any(|start| line.starts_with(start.as_bytes()))
}
