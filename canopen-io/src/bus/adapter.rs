//! slcan adapters, on a serial port or behind TCP.

use core::time::Duration;
use std::{
    io::{self, Read, Write},
    net::{Shutdown, SocketAddr, TcpStream, ToSocketAddrs},
    sync::Arc,
};

use canopen_proto::lss::BitRate;
use serialport::{ClearBuffer, SerialPort};

use super::{BusError, BusErrorKind, pipe::Pipe};
use crate::slcan::{Decoder, Line, RATES, encode};

/// How long opening waits for answers, which some adapters never give.
const ANSWER_TIME: Duration = Duration::from_millis(250);

/// How often a reader looks whether the bus was closed. On Windows a read also holds up writes.
const SERIAL_READ_TIME: Duration = Duration::from_millis(if cfg!(windows) { 1 } else { 100 });

pub(super) fn open_tcp(
    host: &str,
    port: u16,
    rate: Option<BitRate>,
    timeout: Duration,
) -> Result<Arc<Pipe>, BusError> {
    let stream: TcpStream = connect(host, port, timeout).map_err(|error| {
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
    // Closing a socket with unread input resets the connection, which can destroy our last frames.
    // So the reader goes on until the peer has seen our end of the stream and closed its own.
    let finish = |stream: &mut TcpStream, _| drop(stream.shutdown(Shutdown::Write));
    start(reader, stream, finish, true, rate, timeout)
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
    baud: u32,
    rate: Option<BitRate>,
    timeout: Duration,
) -> Result<Arc<Pipe>, BusError> {
    let open = || -> serialport::Result<[Box<dyn SerialPort>; 2]> {
        let writer: Box<dyn SerialPort> = serialport::new(path, baud).timeout(timeout).open()?;
        writer.clear(ClearBuffer::Input)?;
        let mut reader: Box<dyn SerialPort> = writer.try_clone()?;
        reader.set_timeout(SERIAL_READ_TIME)?;
        Ok([reader, writer])
    };
    let [reader, writer] = open().map_err(|error| {
        let kind: BusErrorKind = match error.kind() {
            serialport::ErrorKind::Io(io::ErrorKind::NotFound) => BusErrorKind::NotFound,
            _ => BusErrorKind::Io,
        };
        BusError::new(kind, format_args!("cannot open the serial port: {error}"))
    })?;
    // The channel stays open, because `C` would discard what the adapter has yet to send.
    let finish = |port: &mut Box<dyn SerialPort>, failed: bool| {
        if failed {
            // Closing a port waits for its output.
            drop(port.clear(ClearBuffer::Output));
        }
    };
    start(reader, writer, finish, false, rate, timeout)
}

/// Opens the channel, and leaves a thread on each direction.
fn start<W: Write + Send + 'static>(
    reader: impl Read + Send + 'static,
    mut writer: W,
    finish: fn(&mut W, bool),
    read_to_end: bool,
    rate: Option<BitRate>,
    timeout: Duration,
) -> Result<Arc<Pipe>, BusError> {
    // The first `C` may only end a line that an earlier program left unfinished.
    let mut commands: Vec<u8> = b"C\rC\r".to_vec();
    if let Some(code) = RATES.iter().position(|&entry| Some(entry) == rate) {
        commands.extend([b'S', b'0' + code as u8, b'\r']);
    }
    commands.extend(b"O\r");

    let pipe: Arc<Pipe> = Arc::default();
    pipe.lock().unanswered = 3 + usize::from(rate.is_some());
    write_all(&mut writer, &commands, timeout)?;
    let started: Result<(), BusError> = pipe
        .spawn(move |pipe| read_lines(pipe, reader, read_to_end, rate))
        .and_then(|()| {
            pipe.spawn(move |pipe| {
                let result: Result<(), BusError> = write_frames(pipe, &mut writer, timeout);
                let failed: bool = result.is_err() || pipe.lock().failure.is_some();
                finish(&mut writer, failed);
                result
            })
        })
        .and_then(|()| {
            pipe.wait(ANSWER_TIME, |state| state.unanswered == 0)
                .check_opening()
        });
    match started {
        Ok(()) => Ok(pipe),
        Err(error) => pipe.close(timeout).and(Err(error)),
    }
}

fn write_frames(pipe: &Pipe, writer: &mut impl Write, timeout: Duration) -> Result<(), BusError> {
    let mut bytes: Vec<u8> = Vec::new();
    while let Some(frames) = pipe.take_outgoing(Duration::from_secs(3600)) {
        // A serial port that reports room may have little, and would block on more.
        for batch in frames.chunks(8) {
            bytes.clear();
            batch.iter().for_each(|frame| encode(frame, &mut bytes));
            write_all(writer, &bytes, timeout)?;
            pipe.mark_sent(batch.len());
        }
    }
    Ok(())
}

fn write_all(writer: &mut impl Write, mut bytes: &[u8], timeout: Duration) -> Result<(), BusError> {
    let start = std::time::Instant::now();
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

fn read_lines(
    pipe: &Pipe,
    mut reader: impl Read,
    read_to_end: bool,
    rate: Option<BitRate>,
) -> Result<(), BusError> {
    let mut decoder: Decoder = Decoder::new();
    let mut buffer: [u8; 4096] = [0; 4096];
    loop {
        let count: usize = match reader.read(&mut buffer) {
            Ok(0) => return Err(BusError::new(BusErrorKind::Closed, CLOSED)),
            Ok(count) => count,
            Err(error) if is_timeout(&error) => 0,
            Err(error) => return Err(broken(&error)),
        };
        for &byte in &buffer[..count] {
            if let Some(line) = decoder.push(byte) {
                handle_line(pipe, line, rate)?;
            }
        }
        let state = pipe.lock();
        if state.failure.is_some() || state.closing && state.unsent == 0 && !read_to_end {
            return Ok(());
        }
    }
}

fn handle_line(pipe: &Pipe, line: Line<'_>, rate: Option<BitRate>) -> Result<(), BusError> {
    let protocol = |cause: &str| Err(BusError::new(BusErrorKind::Protocol, cause));
    let unanswered: usize = pipe.lock().unanswered;
    match (line, unanswered, rate) {
        (Line::Frame(frame), ..) => pipe.deliver(frame),
        // A damaged frame, or one of CAN FD.
        (Line::Other([b't' | b'T' | b'r' | b'R' | b'd' | b'D' | b'b' | b'B', ..]), ..) => {
            pipe.lock().lost += 1
        }
        (Line::Other(_), ..) => {}
        (Line::TooLong, ..) => {
            let limit: usize = Decoder::LINE_LIMIT;
            return protocol(&format!(
                "this is not slcan: no line end within {limit} bytes"
            ));
        }
        (Line::Accepted, 0, _) | (Line::Queued, ..) => {}
        (Line::Refused, 0, _) => pipe.lock().lost += 1,
        (Line::Refused, 1, None) => {
            return protocol("the adapter refused to open; it may need a bit rate, such as @250k");
        }
        (Line::Refused, 1, Some(_)) => return protocol("the adapter refused to open"),
        (Line::Refused, 2, Some(rate)) => return protocol(&format!("the adapter refused {rate}")),
        // A closed channel refuses `C`.
        (Line::Accepted | Line::Refused, ..) => pipe.update(|state| state.unanswered -= 1),
    }
    Ok(())
}

const CLOSED: &str = "the other side closed the connection";

fn broken(error: &io::Error) -> BusError {
    BusError::new(BusErrorKind::Closed, format_args!("{CLOSED}: {error}"))
}

/// Whether a call only ran out of time. A connection that timed out has a code from the system.
fn is_timeout(error: &io::Error) -> bool {
    match error.kind() {
        io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted => true,
        io::ErrorKind::TimedOut => cfg!(windows) || error.raw_os_error().is_none(),
        _ => false,
    }
}
