//! `canopen monitor`.

use std::{
    fs::File,
    io::{self, BufWriter},
    path::PathBuf,
    time::Duration,
};

use canopen_io::{
    bus::{Bus, BusError, BusOptions},
    capture::{Content, Record, Writer},
};
use canopen_network::record::Traffic;
use canopen_proto::{load, lss::BitRate};
use canopen_stack::{Instant, Transport};

use crate::{
    Failure, Link, Output, device::Devices, interrupt::Interrupt, output::diagnose, values::View,
    whole_lines::WholeLines,
};

/// How soon a signal is noticed, and how long the frames that came before it may then take.
const TICK: Duration = Duration::from_millis(100);

const PASSIVE: BusOptions = BusOptions::new().with_passive(true);

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  canopen --bus socketcan:can0 monitor --bitrate 250k
  canopen monitor --device 1=pm3114 --device 5=drive.eds --log today.log
  canopen monitor --device 1=pm3114 --kind pdo --csv > values.csv
  canopen monitor --json | jq 'select(.kind == \"emcy\")'")]
pub struct Monitor {
    #[command(flatten)]
    view: View,
    #[command(flatten)]
    devices: Devices,
    /// Also write a candump log, replacing this file
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
    /// The bit rate that the bus load refers to. It does not set the bus's
    #[arg(long, value_name = "RATE", default_value = "125k")]
    bitrate: BitRate,
    /// Go on after the bus is lost, as soon as it opens again. --csv implies it
    #[arg(long)]
    reconnect: bool,
}

struct Session<'a> {
    options: &'a Monitor,
    output: &'a Output,
    traffic: Traffic<'static>,
    log: Option<Writer<BufWriter<WholeLines>>>,
    frames: u64,
    bits: u64,
}

impl Monitor {
    pub fn run(self, link: &Link, output: &Output) -> Result<(), Failure> {
        let traffic = self.devices.traffic(output)?;
        let interrupt = Interrupt::catch()?;
        let mut bus: Bus = link.open(&PASSIVE)?;
        let log = (self.log.as_ref().map(File::create).transpose())
            .map_err(|error| self.log_failure(error))?
            .map(|file| Writer::new(BufWriter::new(WholeLines::new(file))));
        diagnose(format_args!("monitoring {}; Ctrl-C ends it", link.name()?));
        self.view.begin(output)?;
        let start: Instant = bus.now();
        let mut session = Session {
            options: &self,
            output,
            traffic,
            log,
            frames: 0,
            bits: 0,
        };
        let (clock, mut lost_frames): (_, u64) = (bus.clock(), 0);
        let outcome: Result<(), Failure> = loop {
            let outcome = session.follow(&mut bus, &interrupt);
            lost_frames += bus.lost_frames();
            drop(bus);
            match session.flush().and(outcome) {
                Ok(Some(loss)) if self.reconnect || self.view.csv => {
                    match link.reopen(&loss, &PASSIVE, &interrupt) {
                        Some(reopened) => bus = reopened,
                        None => break Err(loss.into()),
                    }
                }
                Ok(Some(loss)) => break Err(loss.into()),
                outcome => break outcome.map(drop),
            }
        };
        session.summarise(clock.now() - start);
        if lost_frames > 0 {
            diagnose(format_args!(
                "warning: frames lost or damaged: {lost_frames}"
            ));
        }
        outcome
    }

    fn log_failure(&self, error: io::Error) -> Failure {
        Failure::in_file(&self.log.clone().unwrap_or_default(), error)
    }
}

impl Session<'_> {
    /// Ends at a signal, or with the cause when the bus is lost.
    fn follow(
        &mut self,
        bus: &mut Bus,
        interrupt: &Interrupt,
    ) -> Result<Option<BusError>, Failure> {
        while !interrupt.is_raised() {
            let mut record = bus.observe(Instant::ZERO);
            if matches!(record, Ok(None)) {
                self.flush()?;
                record = bus.observe(bus.now() + TICK);
            }
            match record {
                Ok(record) => record.map_or(Ok(()), |record| self.take(&record))?,
                Err(loss) => return Ok(Some(loss)),
            }
        }
        let end: Instant = bus.now() + TICK;
        // Whoever sent the signal may have ended the bus too.
        while bus.now() < end
            && let Ok(Some(record)) = bus.observe(Instant::ZERO)
        {
            self.take(&record)?;
        }
        Ok(None)
    }

    fn take(&mut self, record: &Record) -> Result<(), Failure> {
        self.frames += 1;
        if let Content::Frame(frame) = record.content() {
            self.bits += u64::from(load::frame_bits(frame));
        }
        if let Some(log) = &mut self.log {
            log.write(record)
                .map_err(|error| self.options.log_failure(error))?;
        }
        (self.options.view).show(record, &self.traffic.explain(record), self.output)
    }

    fn flush(&mut self) -> Result<(), Failure> {
        if let Some(log) = &mut self.log {
            log.flush()
                .map_err(|error| self.options.log_failure(error))?;
        }
        self.output.flush()
    }

    fn summarise(&self, period: Duration) {
        let rate: BitRate = self.options.bitrate;
        let share: f64 = (rate.bits_per_second())
            .and_then(|rate| load::bus_load(self.bits, period, rate))
            .unwrap_or(0.0);
        diagnose(format_args!(
            "frames: {} in {:.1} s; bus load: {:.1} % of {rate}",
            self.frames,
            period.as_secs_f64(),
            share * 100.0
        ));
    }
}
