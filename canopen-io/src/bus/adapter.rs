//! slcan adapters, on a serial port or behind TCP.

use core::time::Duration;
use std::{
    collections::VecDeque,
    io::{self, Read, Write},
    net::{Shutdown, SocketAddr, TcpStream, ToSocketAddrs},
    sync::Arc,
    thread,
    time::Instant,
};

use canopen_proto::{load::frame_bits, lss::BitRate};
use serialport::{ClearBuffer, SerialPort};

use super::{
    BusError, BusErrorKind,
    address::PortOptions,
    controller::REFUSAL,
    opening::{ANSWER_TIME, Command, Dialogue, commands},
    pace::Pace,
    pipe::{Pipe, State},
};
use crate::slcan::{Decoder, Line, encode};

/// The default line speed. A USB adapter ignores it, so only a lower one slows our writes.
pub(super) const USUAL_BAUD: u32 = 115_200;

/// How often a reader looks whether the bus was closed. On Windows a read also holds up writes.
const SERIAL_READ_TIME: Duration = Duration::from_millis(if cfg!(windows) { 1 } else { 100 });

pub(super) fn open_tcp(
    host: &str,
    port: u16,
    rate: Option<BitRate>,
    is_mute: bool,
    timeout: Duration,
) -> Result<Arc<Pipe>, BusError> {
    let mut stream: TcpStream = connect(host, port, timeout).map_err(|error| {
        BusError::new(
            BusErrorKind::Unreachable,
            format_args!("cannot connect: {error}"),
        )
    })?;
    let configure = || -> io::Result<TcpStream> {
        stream.set_nodelay(true)?;
        stream.set_write_timeout(Some(timeout))?;
        stream.set_read_timeout(Some(Duration::from_secs(1)))?;
        stream.try_clone()
    };
    let reader: TcpStream = configure().map_err(BusError::io)?;
    let commands = commands(rate);
    let lines: String = commands.iter().map(|command| &*command.line).collect();
    write_all(&mut stream, lines.as_bytes(), timeout)?;
    let pipe = Arc::<Pipe>::default();
    pipe.lock().rate = rate;
    // Without a rate the server is the bus, and TCP tells whether it took a frame.
    pipe.lock().is_unproved = rate.is_some() && !is_mute;
    let listener = Listener {
        decoder: Decoder::new(),
        unanswered: commands.into(),
        // Closing a socket with unread input resets the connection, which can destroy our last
        // frames. So the reader goes on until the peer has seen our end and closed its own.
        linger: None,
    };
    // Only an adapter has a bit rate. A server of simulated devices takes frames as they come.
    let pace = rate.map(|_| Pace::new(rate, None, Instant::now()));
    let finish = |stream: &mut TcpStream, _| drop(stream.shutdown(Shutdown::Write));
    start(pipe, (reader, listener), (stream, pace), finish, timeout)
}

fn connect(host: &str, port: u16, timeout: Duration) -> io::Result<TcpStream> {
    let addresses: Vec<SocketAddr> = (host, port).to_socket_addrs()?.collect();
    let mut failure: io::Error = io::Error::other("the host has no address");
    for address in &addresses {
        match TcpStream::connect_timeout(address, timeout / addresses.len() as u32) {
            Ok(stream) => return Ok(stream),
            Err(error) => failure = error,
        }
    }
    Err(failure)
}

pub(super) fn open_serial(
    path: &str,
    rate: Option<BitRate>,
    PortOptions {
        baud,
        wait,
        is_mute,
    }: PortOptions,
    timeout: Duration,
) -> Result<Arc<Pipe>, BusError> {
    let open = || -> serialport::Result<[Box<dyn SerialPort>; 2]> {
        let writer: Box<dyn SerialPort> = serialport::new(path, baud).timeout(timeout).open()?;
        writer.clear(ClearBuffer::Input)?;
        Ok([writer.try_clone()?, writer])
    };
    let [mut reader, mut writer] = open().map_err(|error| {
        let kind: BusErrorKind = match error.kind() {
            serialport::ErrorKind::Io(io::ErrorKind::NotFound) => BusErrorKind::NotFound,
            _ => BusErrorKind::Io,
        };
        BusError::new(kind, format_args!("cannot open the serial port: {error}"))
    })?;
    let pipe = Arc::<Pipe>::default();
    thread::sleep(wait);
    let mut dialogue = Dialogue::new(&mut *reader, &pipe, timeout);
    let rate = dialogue.open(rate, is_mute)?;
    pipe.lock().rate = rate;
    let listener = Listener {
        linger: Some(ANSWER_TIME / if dialogue.is_answered() { 1 } else { 4 }),
        decoder: dialogue.decoder,
        unanswered: VecDeque::new(),
    };
    // On Windows the two handles share their timeouts, and the last one counts.
    (writer.set_timeout(timeout))
        .and_then(|()| reader.set_timeout(SERIAL_READ_TIME))
        .map_err(BusError::io)?;
    let pace = Pace::new(rate, (baud < USUAL_BAUD).then_some(baud), Instant::now());
    // The channel stays open, because `C` would discard what the adapter has yet to send.
    let finish = |port: &mut Box<dyn SerialPort>, failed: bool| {
        if failed {
            // Closing a port waits for its output.
            drop(port.clear(ClearBuffer::Output));
        }
    };
    start(
        pipe,
        (reader, listener),
        (writer, Some(pace)),
        finish,
        timeout,
    )
}

/// Leaves a thread on each direction.
fn start<W: Write + Send + 'static>(
    pipe: Arc<Pipe>,
    (reader, listener): (impl Read + Send + 'static, Listener),
    (mut writer, pace): (W, Option<Pace>),
    finish: fn(&mut W, bool),
    timeout: Duration,
) -> Result<Arc<Pipe>, BusError> {
    pipe.update(|state| {
        state.is_opening = !listener.unanswered.is_empty();
        state.backlog = pace.as_ref().map(Pace::backlog);
    });
    let started = pipe
        .spawn(move |pipe| listener.read_lines(pipe, reader))
        .and_then(|()| {
            pipe.spawn(move |pipe| {
                let result = write_frames(pipe, &mut writer, pace, timeout);
                let failed = result.is_err() || pipe.lock().failure.is_some();
                finish(&mut writer, failed);
                result
            })
        })
        .and_then(|()| (pipe.wait(ANSWER_TIME, |state| !state.is_opening)).check_opening());
    match started {
        Ok(()) => Ok(pipe),
        Err(error) => pipe.close(timeout).and(Err(error)),
    }
}

fn write_frames(
    pipe: &Pipe,
    writer: &mut impl Write,
    mut pace: Option<Pace>,
    timeout: Duration,
) -> Result<(), BusError> {
    let mut bytes = Vec::new();
    while let Some(frames) = pipe.take_outgoing(Duration::from_secs(3600)) {
        for batch in frames.chunks(if pace.is_some() { 1 } else { 8 }) {
            if let Some(pace) = &mut pace {
                let heard_bits = core::mem::take(&mut pipe.lock().heard_bits);
                thread::sleep(pace.delay(Instant::now(), &batch[0], heard_bits));
            }
            bytes.clear();
            batch.iter().for_each(|frame| encode(frame, &mut bytes));
            {
                // Before the write, since the answer may come before it returns.
                let mut state = pipe.lock();
                state.unconfirmed += batch.len() as u64;
                state.last_write = Some(Instant::now());
            }
            write_all(writer, &bytes, timeout)?;
            pipe.mark_sent(batch.len());
        }
    }
    Ok(())
}

pub(super) fn write_all(
    writer: &mut impl Write,
    mut bytes: &[u8],
    timeout: Duration,
) -> Result<(), BusError> {
    let start = Instant::now();
    while !bytes.is_empty() {
        match writer.write(bytes) {
            Ok(count) => bytes = &bytes[count..],
            Err(error) if is_timeout(&error) => {}
            Err(error) => return Err(broken(&error)),
        }
        if !bytes.is_empty() && start.elapsed() >= timeout {
            return Err(BusError::stalled(timeout));
        }
    }
    Ok(())
}

/// The reader's side of an adapter.
struct Listener {
    decoder: Decoder,
    /// The opening commands whose answers are still to come.
    unanswered: VecDeque<Command>,
    /// How long a closing bus waits for the answer to its last frame; `None` for the stream's end.
    linger: Option<Duration>,
}

impl Listener {
    fn read_lines(mut self, pipe: &Pipe, mut reader: impl Read) -> Result<(), BusError> {
        let mut buffer = [0; 4096];
        loop {
            match reader.read(&mut buffer) {
                Ok(0) => return Err(BusError::new(BusErrorKind::Closed, CLOSED)),
                Ok(count) => pipe.update(|state| {
                    (buffer[..count].iter()).try_for_each(|&byte| self.take(byte, state))
                })?,
                Err(error) if is_timeout(&error) => {}
                Err(error) => return Err(broken(&error)),
            }
            let state = pipe.lock();
            let is_settled = |linger: Duration| {
                state.unconfirmed == 0 || state.last_write.is_none_or(|at| at.elapsed() >= linger)
            };
            if state.failure.is_some()
                || state.closing && state.unsent == 0 && self.linger.is_some_and(is_settled)
            {
                return Ok(());
            }
        }
    }

    fn take(&mut self, byte: u8, state: &mut State) -> Result<(), BusError> {
        let Some(line) = self.decoder.push(byte) else {
            return Ok(());
        };
        // A greeting or a stray answer may be an adapter's first word, after it has missed ours.
        state.is_unproved &= !matches!(line, Line::Frame(_) | Line::Queued);
        match line {
            Line::Frame(frame) => {
                if state.backlog.is_some() {
                    state.heard_bits = state.heard_bits.saturating_add(frame_bits(&frame));
                }
                state.deliver(frame.into());
            }
            // A damaged frame, or one of CAN FD.
            Line::Other([b't' | b'T' | b'r' | b'R' | b'd' | b'D' | b'b' | b'B', ..]) => {
                state.lost += 1;
            }
            Line::Other(_) => {}
            Line::TooLong => return Err(not_slcan()),
            Line::Accepted | Line::Refused if let Some(command) = self.unanswered.pop_front() => {
                if let (Line::Refused, Some(refusal)) = (line, command.refusal) {
                    return Err(refusal);
                }
                state.is_opening = !self.unanswered.is_empty();
                state.is_unproved &= state.is_opening;
            }
            // With no frame written, this is left over from a command.
            Line::Refused if state.last_write.is_none() => {}
            Line::Accepted | Line::Queued | Line::Refused => {
                state.unconfirmed = state.unconfirmed.saturating_sub(1);
                if line == Line::Refused {
                    state.lost += 1;
                    state.deliver(REFUSAL.into());
                }
            }
        }
        Ok(())
    }
}

pub(super) fn not_slcan() -> BusError {
    let limit = Decoder::LINE_LIMIT;
    let cause = format!("this is not slcan: no line end within {limit} bytes");
    BusError::new(BusErrorKind::Protocol, cause)
}

const CLOSED: &str = "the other side closed the connection";

pub(super) fn broken(error: &io::Error) -> BusError {
    BusError::new(BusErrorKind::Closed, format_args!("{CLOSED}: {error}"))
}

/// Whether a call only ran out of time. A connection that timed out has a code from the system.
pub(super) fn is_timeout(error: &io::Error) -> bool {
    match error.kind() {
        io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted => true,
        io::ErrorKind::TimedOut => cfg!(windows) || error.raw_os_error().is_none(),
        _ => false,
    }
}
