//! `canopen send` and `canopen sync`.

use std::time::Duration;

use canopen_io::capture::Record;
use canopen_network::record::Traffic;
use canopen_proto::{Frame, Service};
use canopen_stack::Instant;

use crate::{
    Failure, Link, Output,
    device::Devices,
    interrupt::{Interrupt, TICK},
    link::Client,
};

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  canopen send 000#0105 205#0F00
  canopen --bus sim send 701#R --listen 100")]
pub struct Send {
    /// Frames as candump writes them: 123#01AB, 12345678#, or 701#R for a remote frame
    #[arg(value_name = "FRAME", required = true)]
    frames: Vec<Frame>,
    #[command(flatten)]
    repeat: Repeat,
}

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  canopen sync
  canopen sync --interval 10
  canopen sync --count 5 --listen 100 --device 3=fenacom")]
pub struct Sync {
    #[command(flatten)]
    repeat: Repeat,
}

#[derive(Debug, clap::Args)]
struct Repeat {
    /// How many times [default: once, or with --interval until Ctrl-C]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// The time from one to the next [default: 100]
    #[arg(long, value_name = "MS")]
    interval: Option<u32>,
    /// Explain the frames that arrive, until this long after the last was sent
    #[arg(long, value_name = "MS")]
    listen: Option<u32>,
    #[command(flatten)]
    devices: Devices,
}

impl Send {
    pub fn run(self, link: &mut Link, output: &Output) -> Result<(), Failure> {
        self.repeat.send(&self.frames, link, output)
    }
}

impl Sync {
    pub fn run(self, link: &mut Link, output: &Output) -> Result<(), Failure> {
        (self.repeat).send(
            &[Frame::from_array(Service::Sync.cob_id(), [])],
            link,
            output,
        )
    }
}

impl Repeat {
    fn send(&self, frames: &[Frame], link: &mut Link, output: &Output) -> Result<(), Failure> {
        let millis = |millis: u32| Duration::from_millis(millis.into());
        let mut traffic = self
            .listen
            .map(|_| self.devices.traffic(output))
            .transpose()?;
        let (interrupt, client) = (Interrupt::catch()?, link.client()?);
        let count = (self.count).unwrap_or(if self.interval.is_some() { u64::MAX } else { 1 });
        let mut due: Instant = client.now();
        for sent in 0..count {
            wait(client, due, traffic.as_mut(), &interrupt, output)?;
            if interrupt.is_raised() {
                return match self.count {
                    Some(count) => Err(Failure::failed(format_args!(
                        "ended after {sent} of {count}"
                    ))),
                    None => Ok(()),
                };
            }
            for &frame in frames {
                client.send(frame)?;
                // An SDO's answer is explained by its request.
                if let Some(traffic) = &mut traffic {
                    traffic.explain(&Record::new(None, "", frame));
                }
            }
            // A late one is not made up for.
            due = (due + millis(self.interval.unwrap_or(100))).max(client.now());
        }
        let end: Instant = client.now() + millis(self.listen.unwrap_or(0));
        wait(client, end, traffic.as_mut(), &interrupt, output)
    }
}

fn wait(
    client: &mut Client,
    until: Instant,
    mut traffic: Option<&mut Traffic<'_>>,
    interrupt: &Interrupt,
    output: &Output,
) -> Result<(), Failure> {
    while client.now() < until && !interrupt.is_raised() {
        let frame = client.wait_for(TICK.min(until - client.now()), |frame| Some(*frame))?;
        if let (Some(frame), Some(traffic)) = (frame, &mut traffic) {
            output.line(traffic.explain(&Record::new(None, "", frame)).line())?;
            output.flush()?;
        }
    }
    Ok(())
}
