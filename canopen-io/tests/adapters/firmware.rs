//! Models of adapters' firmware on a pseudo-terminal, with a CAN bus behind them.

use std::{
    io::{Read, Write},
    sync::mpsc,
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use canopen_io::{
    HostClock,
    slcan::{Decoder, Line, encode},
};
use canopen_proto::{Frame, load::frame_bits};
use canopen_stack::Endpoint;
use serialport::{SerialPort, TTYPort};

const BELL: &str = "\x07";

#[derive(Clone, Copy)]
pub struct Firmware {
    /// Whether commands and frames are accepted and refused aloud.
    pub answers: bool,
    pub version: Option<&'static str>,
    /// The frames that can wait for the bus.
    pub queue: u32,
    pub has_listen_command: bool,
    pub has_silent_mode: bool,
    pub kbit_of_s7: u32,
    /// How long it is deaf from the host's first byte, and what it prints at that byte.
    pub boot: Duration,
    pub greeting: &'static str,
    /// Each byte makes the boot loader wait anew.
    pub has_patient_loader: bool,
    /// Of lines that come together, only the first is taken.
    pub takes_one_line: bool,
}

/// CANUSB and CAN232.
pub const LAWICEL: Firmware = Firmware {
    answers: true,
    version: Some("V1013\r"),
    queue: 8,
    has_listen_command: true,
    has_silent_mode: false,
    kbit_of_s7: 800,
    boot: Duration::ZERO,
    greeting: "",
    has_patient_loader: false,
    takes_one_line: false,
};

pub const CANABLE: Firmware = Firmware {
    answers: false,
    version: Some("b158aa7 github.com/normaldotcom/canable-fw.git\r"),
    queue: 28,
    has_listen_command: false,
    has_silent_mode: true,
    kbit_of_s7: 750,
    ..LAWICEL
};

/// A sketch that speaks Lawicel's commands, with the three buffers of an MCP2515.
pub const ARDUINO: Firmware = Firmware {
    queue: 3,
    boot: Duration::from_millis(1500),
    ..LAWICEL
};

#[derive(Debug, Default)]
pub struct Log {
    pub commands: Vec<String>,
    pub sent: Vec<String>,
    pub overflows: usize,
    /// The times that the controller was let to send or acknowledge at a wrong rate.
    pub disturbances: usize,
}

pub struct Network {
    pub kbit: u32,
    pub nodes: Vec<Box<dyn Endpoint + Send>>,
}

pub struct Adapter {
    pub address: String,
    stop: mpsc::Sender<()>,
    thread: JoinHandle<Log>,
}

impl Adapter {
    pub fn plug_in(firmware: Firmware, network: Network) -> Self {
        let (mut port, host) = TTYPort::pair().unwrap();
        port.set_timeout(Duration::from_millis(1)).unwrap();
        let (stop, stopped) = mpsc::channel();
        let mut model = Model {
            firmware,
            network,
            clock: HostClock::new(),
            kbit: None,
            channel: Channel::Closed,
            is_silent: false,
            free_at: Instant::now(),
            output: Vec::new(),
            log: Log::default(),
        };
        Self {
            address: format!("slcan:{}", host.name().unwrap()),
            stop,
            thread: thread::spawn(move || {
                model.run(&mut port, &stopped);
                drop(host);
                model.log
            }),
        }
    }

    pub fn unplug(self) -> Log {
        drop(self.stop);
        self.thread.join().unwrap()
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Channel {
    Closed,
    Listening,
    Open,
}

struct Model {
    firmware: Firmware,
    network: Network,
    clock: HostClock,
    kbit: Option<u32>,
    channel: Channel,
    is_silent: bool,
    /// When the queue will be empty.
    free_at: Instant,
    output: Vec<u8>,
    log: Log,
}

impl Model {
    fn run(&mut self, port: &mut TTYPort, stopped: &mpsc::Receiver<()>) {
        let (mut decoder, mut buffer) = (Decoder::new(), [0; 4096]);
        let (mut idle_at, mut awake_at) = (Instant::now(), None);
        loop {
            let is_last = stopped.try_recv() == Err(mpsc::TryRecvError::Disconnected);
            let before = Instant::now();
            let count = port.read(&mut buffer).unwrap_or(0);
            let now = Instant::now();
            if count == 0 {
                if is_last {
                    return;
                }
                idle_at = before;
            } else if awake_at.is_none() {
                self.output.extend(self.firmware.greeting.bytes());
                awake_at = Some(now + self.firmware.boot);
            }
            // If this thread was held up, what came meanwhile gets the benefit of the doubt.
            let is_punctual = now - idle_at < Duration::from_millis(10);
            if count > 0 && awake_at.is_some_and(|at| now < at) {
                if self.firmware.has_patient_loader {
                    awake_at = Some(idle_at + self.firmware.boot);
                }
            } else {
                for &byte in &buffer[..count] {
                    match decoder.push(byte) {
                        None => continue,
                        Some(Line::Frame(frame)) => self.transmit(&frame, idle_at, now),
                        Some(Line::Other(text)) => self.obey(str::from_utf8(text).unwrap()),
                        Some(_) => self.answer("\r"),
                    }
                    if self.firmware.takes_one_line && is_punctual {
                        break;
                    }
                }
            }
            self.receive();
            while let Ok(count @ 1..) = port.write(&self.output) {
                self.output.drain(..count);
            }
        }
    }

    fn answer(&mut self, text: &str) {
        if self.firmware.answers {
            self.output.extend(text.bytes());
        }
    }

    fn is_in_tune(&self) -> bool {
        self.kbit == Some(self.network.kbit)
    }

    fn obey(&mut self, command: &str) {
        self.log.commands.push(command.into());
        let is_closed = self.channel == Channel::Closed;
        let can_open = is_closed && self.kbit.is_some();
        match command.as_bytes() {
            b"V" if let Some(version) = self.firmware.version => {
                return self.output.extend(version.bytes());
            }
            b"C" if !is_closed => self.channel = Channel::Closed,
            b"O" if can_open && !self.is_silent => {
                self.channel = Channel::Open;
                self.log.disturbances += usize::from(!self.is_in_tune());
            }
            b"O" if can_open => self.channel = Channel::Listening,
            b"L" if can_open && self.firmware.has_listen_command => {
                self.channel = Channel::Listening;
            }
            [b'M', mode] if is_closed && self.firmware.has_silent_mode => {
                self.is_silent = *mode == b'1';
            }
            [b'S', code @ b'0'..=b'8'] if is_closed => {
                let rates = [
                    10,
                    20,
                    50,
                    100,
                    125,
                    250,
                    500,
                    self.firmware.kbit_of_s7,
                    1000,
                ];
                self.kbit = Some(rates[usize::from(code - b'0')]);
            }
            _ => return self.answer(BELL),
        }
        self.answer("\r");
    }

    /// The frame came at some time from `earliest` to `latest`.
    fn transmit(&mut self, frame: &Frame, earliest: Instant, latest: Instant) {
        if self.channel != Channel::Open || !self.is_in_tune() {
            return self.answer(BELL);
        }
        let length = Duration::from_millis(frame_bits(frame).into()) / self.network.kbit;
        if self.free_at > latest + length * self.firmware.queue {
            self.log.overflows += 1;
            return self.answer(BELL);
        }
        self.free_at = self.free_at.max(earliest) + length;
        self.answer("z\r");
        self.log.sent.push(frame.to_string());
        for node in &mut self.network.nodes {
            node.handle_frame(self.clock.now(), frame);
        }
    }

    fn receive(&mut self) {
        let hears = self.channel != Channel::Closed && self.is_in_tune();
        for node in &mut self.network.nodes {
            while let Some(frame) = node.poll_transmit(self.clock.now()) {
                if hears {
                    encode(&frame, &mut self.output);
                }
            }
        }
    }
}
