//! The commands that open an slcan adapter's channel.
//!
//! Lawicel firmware answers every command. CANable's answers only `V`, and CANtact's nothing. An
//! Arduino restarts when its port is opened and is deaf for up to two seconds, or for longer if its
//! boot loader is sent bytes.

use core::time::Duration;
use std::{io::Read, thread, time::Instant};

use canopen_proto::lss::BitRate::{self, *};
use serialport::SerialPort;

use super::{
    BusError, BusErrorKind,
    adapter::{broken, is_timeout, not_slcan, write_all},
    pipe::Pipe,
};
use crate::slcan::{Decoder, Line, RATES};

/// How long an answer may take.
pub(super) const ANSWER_TIME: Duration = Duration::from_millis(250);
/// The pause after a command that is not answered. Some firmware takes one line at a time.
const GAP: Duration = Duration::from_millis(20);
/// How long a silent adapter is left alone, and when it is taken for one that never answers.
const BOOT_TIME: Duration = Duration::from_secs(2);
const PATIENCE: Duration = Duration::from_millis(2500);

/// The commonest first.
const CANDIDATES: [BitRate; 9] = [
    Kbit125, Kbit250, Kbit500, Kbit1000, Kbit50, Kbit20, Kbit100, Kbit800, Kbit10,
];
/// How long each rate is listened to: briefly for a busy bus, then for a heartbeat every second.
const DWELLS: [Duration; 2] = [Duration::from_millis(60), Duration::from_millis(1100)];

#[derive(Debug)]
pub(super) struct Command {
    /// With its line end.
    pub line: String,
    /// What a refusal means, if it is a failure.
    pub refusal: Option<BusError>,
}

impl Command {
    fn optional(text: &str) -> Self {
        Self {
            line: format!("{text}\r"),
            refusal: None,
        }
    }

    fn needed(text: &str, refused: &str) -> Self {
        let cause = format!("the adapter refused {refused}");
        Self {
            refusal: Some(BusError::new(BusErrorKind::Protocol, cause)),
            ..Self::optional(text)
        }
    }

    fn set_rate(rate: BitRate) -> Option<Self> {
        let code = RATES.iter().position(|&entry| entry == rate)?;
        Some(Self::needed(&format!("S{code}"), &rate.to_string()))
    }
}

/// A closed channel refuses `C`, and the first may only end an earlier program's unfinished line.
pub(super) fn commands(rate: Option<BitRate>) -> Vec<Command> {
    let mut commands = vec![Command::optional("C"), Command::optional("C")];
    commands.extend(rate.and_then(Command::set_rate));
    commands.push(match rate {
        Some(_) => Command::needed("O", "to open"),
        None => Command::needed("O", "to open; it may need a bit rate, such as @250k"),
    });
    commands
}

/// The exchange with a serial adapter, before threads take over its port.
pub(super) struct Dialogue<'a> {
    port: &'a mut dyn SerialPort,
    pipe: &'a Pipe,
    timeout: Duration,
    start: Instant,
    pub decoder: Decoder,
    /// Whether each answer so far was an acceptance.
    answers: Vec<bool>,
    /// The lines of any kind so far, and among them the frames and the lines of text.
    lines: usize,
    frames: usize,
    texts: usize,
    is_canable: bool,
    /// A line was too long, as a boot message at another baud rate may be.
    is_garbled: bool,
}

impl<'a> Dialogue<'a> {
    pub fn new(port: &'a mut dyn SerialPort, pipe: &'a Pipe, timeout: Duration) -> Self {
        Self {
            port,
            pipe,
            timeout,
            start: Instant::now(),
            decoder: Decoder::new(),
            answers: Vec::new(),
            lines: 0,
            frames: 0,
            texts: 0,
            is_canable: false,
            is_garbled: false,
        }
    }

    /// Opens the channel, and returns its rate if that was given or detected.
    /// An adapter that `is_mute` is not waited for.
    pub fn open(
        &mut self,
        rate: Option<BitRate>,
        is_mute: bool,
    ) -> Result<Option<BitRate>, BusError> {
        let rate = match rate {
            Some(Auto) => Some(self.detect()?),
            _ if self.open_promptly(rate)? || (is_mute && self.lines == self.frames) => {
                return Ok(rate);
            }
            _ => rate,
        };
        loop {
            let is_awake = self.wake()?;
            let mut commands = commands(rate);
            // Its silent mode outlasts the program that set it.
            if self.is_canable {
                commands[1] = Command::optional("M0");
            }
            let answers = self.answers.len();
            for command in &commands {
                self.order(command)?;
            }
            // What passed for a sign of life may have been the greeting of a boot loader.
            if is_awake && (self.answers.len() >= answers + commands.len() || self.probe()?) {
                return Ok(rate);
            }
            if self.is_overdue() {
                self.pipe.lock().is_unproved = self.frames == 0 && !is_mute;
                return Ok(rate);
            }
        }
    }

    /// Whether the adapter answers commands, and so may be expected to answer frames.
    pub fn is_answered(&self) -> bool {
        !self.answers.is_empty()
    }

    /// Whether the adapter answered each command and refused none that is needed.
    fn open_promptly(&mut self, rate: Option<BitRate>) -> Result<bool, BusError> {
        let commands = commands(rate);
        for (command, count) in commands.iter().zip(1..) {
            self.write(&command.line)?;
            self.listen(GAP, |heard| heard.answers.len() >= count)?;
        }
        let is_complete = |heard: &Self| heard.answers.len() == commands.len();
        Ok(self.listen(self.answer_time(), is_complete)?
            && (commands.iter().zip(&self.answers))
                .all(|(command, &accepted)| accepted || command.refusal.is_none()))
    }

    /// Waits for a sign of life, and then until any greeting and late answers have ended.
    fn wake(&mut self) -> Result<bool, BusError> {
        while !self.probe()? {
            if self.is_overdue() {
                return if self.is_garbled {
                    Err(not_slcan())
                } else {
                    Ok(false)
                };
            }
            let (lines, boot_time) = (self.lines, BOOT_TIME.min(self.timeout));
            let left = boot_time.saturating_sub(self.start.elapsed());
            self.listen(left, |heard| heard.lines > lines)?;
        }
        loop {
            let said = |heard: &Self| heard.lines - heard.frames;
            let before = said(self);
            if !self.listen(self.answer_time(), |heard| said(heard) > before)? || self.is_overdue()
            {
                return Ok(true);
            }
        }
    }

    /// Whether a question that changes nothing draws any line.
    fn probe(&mut self) -> Result<bool, BusError> {
        let lines = self.lines;
        // Firmware that does not know `V` may still answer a bare line end.
        for question in ["V\r", "\r"] {
            self.write(question)?;
            if self.listen(ANSWER_TIME / 4, |heard| heard.lines > lines)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Finds the rate at which a frame arrives whole. The controller is only ever told to listen,
    /// because at a wrong rate it would destroy the frames of others.
    fn detect(&mut self) -> Result<BitRate, BusError> {
        self.wake()?;
        // The sign of life may have been a frame, with the reply to `V` still to come.
        self.listen(ANSWER_TIME, |heard| heard.texts > 0)?;
        let found = self.try_rates();
        self.order(&Command::optional("C"))?;
        if self.is_canable {
            self.order(&Command::optional("M0"))?;
        }
        found
    }

    fn try_rates(&mut self) -> Result<BitRate, BusError> {
        // Firmware that neither knows nor refuses `L` stays closed, which harms nobody.
        let listen: &[&str] = if self.is_canable {
            &["M1", "O"]
        } else {
            &["L"]
        };
        for dwell in DWELLS {
            for rate in CANDIDATES {
                self.order(&Command::optional("C"))?;
                match Command::set_rate(rate).map(|command| self.order(&command)) {
                    Some(Err(error)) if error.kind() == BusErrorKind::Protocol => continue,
                    result => result.transpose()?,
                };
                // Frames of the rate before come ahead of this reply.
                let texts = self.texts;
                if self.is_canable {
                    self.write("V\r")?;
                    self.listen(ANSWER_TIME, |heard| heard.texts > texts)?;
                }
                let frames = self.frames;
                for text in listen {
                    let refused = "to listen only, so it cannot detect the bit rate";
                    self.order(&Command::needed(text, refused))?;
                }
                if self.listen(dwell, |heard| heard.frames > frames)? {
                    return Ok(rate);
                }
            }
        }
        Err(BusError::new(
            BusErrorKind::NoBitRate,
            "no frame was heard at any bit rate; that takes two devices on the bus, one of them \
             sending, and an adapter that can listen only",
        ))
    }

    /// Sends one command, and waits for its answer.
    fn order(&mut self, command: &Command) -> Result<(), BusError> {
        let position = self.answers.len();
        self.write(&command.line)?;
        self.listen(self.answer_time(), |heard| heard.answers.len() > position)?;
        match (self.answers.get(position), &command.refusal) {
            (Some(false), Some(refusal)) => Err(refusal.clone()),
            _ => Ok(()),
        }
    }

    fn answer_time(&self) -> Duration {
        if self.is_answered() { ANSWER_TIME } else { GAP }
    }

    fn is_overdue(&self) -> bool {
        self.start.elapsed() >= PATIENCE.min(self.timeout)
    }

    fn write(&mut self, line: &str) -> Result<(), BusError> {
        write_all(&mut self.port, line.as_bytes(), self.timeout)
    }

    /// Reads until `is_done`, or returns `false` after `time`.
    fn listen(
        &mut self,
        time: Duration,
        is_done: impl Fn(&Self) -> bool,
    ) -> Result<bool, BusError> {
        let end = Instant::now() + time;
        let mut buffer = [0; 4096];
        while !is_done(self) {
            let left = end.saturating_duration_since(Instant::now());
            self.port.set_timeout(left).map_err(BusError::io)?;
            match Read::read(&mut self.port, &mut buffer) {
                Ok(0) => thread::sleep(left.min(GAP)),
                Ok(count) => buffer[..count].iter().for_each(|&byte| self.take(byte)),
                Err(error) if is_timeout(&error) => {}
                Err(error) => return Err(broken(&error)),
            }
            if left.is_zero() {
                return Ok(is_done(self));
            }
        }
        Ok(true)
    }

    fn take(&mut self, byte: u8) {
        let Some(line) = self.decoder.push(byte) else {
            return;
        };
        self.lines += usize::from(line != Line::TooLong);
        match line {
            Line::Accepted | Line::Refused => self.answers.push(line == Line::Accepted),
            Line::Frame(frame) => {
                self.frames += 1;
                self.pipe.deliver(frame);
            }
            // Its reply to `V` names the firmware's repository.
            Line::Other(text) => {
                self.texts += 1;
                let is_name = |word: &[u8]| word.eq_ignore_ascii_case(b"canable");
                self.is_canable |= text.windows(7).any(is_name);
            }
            Line::TooLong => self.is_garbled = true,
            Line::Queued => {}
        }
    }
}
