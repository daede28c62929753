//! Where a Modbus server is, and the connection to it.

use core::{fmt, str::FromStr, time::Duration};
use std::{
    boxed::Box,
    format,
    io::{self, Read},
    net::{TcpStream, ToSocketAddrs},
    string::String,
    thread,
    time::Instant,
};

use serialport::{ClearBuffer, Parity, SerialPort, StopBits};

use super::ClientError;

/// `tcp:HOST:PORT`, or `rtu:PORT@BAUD` with `,8E1` and the like for another format than 8N1.
/// The port defaults to 502, and the baud rate to the meter's 19,200.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Endpoint {
    text: String,
    place: String,
    serial: Option<(u32, Parity, StopBits)>,
}

impl FromStr for Endpoint {
    type Err = ClientError;

    fn from_str(text: &str) -> Result<Self, ClientError> {
        let parse = || {
            let (kind, rest) = text.split_once(':')?;
            let (place, serial) = match &*kind.to_ascii_lowercase() {
                "tcp" => match rest.rsplit_once(':').filter(|_| !rest.ends_with(']')) {
                    Some((host, port)) => (format!("{host}:{}", port.parse::<u16>().ok()?), None),
                    None => (format!("{rest}:502"), None),
                },
                "rtu" => {
                    let (port, line) = rest.rsplit_once('@').unwrap_or((rest, "19200"));
                    (port.into(), Some(line_settings(line)?))
                }
                _ => return None,
            };
            let text = text.into();
            (!place.is_empty() && !place.starts_with(':')).then_some(Self {
                text,
                place,
                serial,
            })
        };
        parse().ok_or_else(|| ClientError::Endpoint(text.into()))
    }
}

fn line_settings(text: &str) -> Option<(u32, Parity, StopBits)> {
    let (baud, format) = text.split_once(',').unwrap_or((text, "8N1"));
    let (parity, stop) = match *format.to_ascii_uppercase().as_bytes() {
        [b'8', b'N', stop] => (Parity::None, stop),
        [b'8', b'E', stop] => (Parity::Even, stop),
        [b'8', b'O', stop] => (Parity::Odd, stop),
        _ => return None,
    };
    let stop = match stop {
        b'1' => StopBits::One,
        b'2' => StopBits::Two,
        _ => return None,
    };
    Some((baud.parse().ok().filter(|&baud| baud > 0)?, parity, stop))
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.text.fmt(f)
    }
}

impl Endpoint {
    /// The time of one character of eleven bits. It is zero for TCP.
    pub(super) fn character_time(&self) -> Duration {
        (self.serial).map_or(Duration::ZERO, |(baud, ..)| Duration::from_secs(11) / baud)
    }

    pub(super) const fn is_serial(&self) -> bool {
        self.serial.is_some()
    }

    pub(super) fn open(&self, timeout: Duration) -> io::Result<Port> {
        if let Some((baud, parity, stop_bits)) = self.serial {
            let builder = serialport::new(&self.place, baud)
                .parity(parity)
                .stop_bits(stop_bits);
            return Ok(Port::Serial(builder.timeout(timeout).open()?));
        }
        let mut failure = io::Error::from(io::ErrorKind::NotFound);
        for address in self.place.to_socket_addrs()? {
            match TcpStream::connect_timeout(&address, timeout) {
                Ok(stream) => {
                    stream.set_nodelay(true)?;
                    stream.set_write_timeout(Some(timeout))?;
                    return Ok(Port::Tcp(stream));
                }
                Err(error) => failure = error,
            }
        }
        Err(failure)
    }
}

#[derive(Debug)]
pub(super) enum Port {
    Tcp(TcpStream),
    Serial(Box<dyn SerialPort>),
}

impl Port {
    /// On a serial line, silence parts two frames, and what came before a request does not answer it.
    pub fn send(&mut self, request: &[u8], character: Duration) -> io::Result<()> {
        match self {
            Self::Tcp(stream) => io::Write::write_all(stream, request),
            Self::Serial(port) => {
                thread::sleep((4 * character).max(Duration::from_millis(2)));
                port.clear(ClearBuffer::Input)?;
                port.write_all(request)
            }
        }
    }

    pub fn receive(&mut self, mut buffer: &mut [u8], deadline: Instant) -> io::Result<()> {
        while !buffer.is_empty() {
            let left = deadline.saturating_duration_since(Instant::now());
            let read = match self {
                _ if left.is_zero() => Err(io::ErrorKind::TimedOut.into()),
                Self::Tcp(stream) => {
                    (stream.set_read_timeout(Some(left))).and_then(|()| stream.read(buffer))
                }
                Self::Serial(port) => {
                    port.set_timeout(left)?;
                    port.read(buffer)
                }
            };
            match read {
                Ok(0) => return Err(io::Error::other("the connection was closed")),
                Ok(len) => buffer = buffer.get_mut(len..).unwrap_or_default(),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}
