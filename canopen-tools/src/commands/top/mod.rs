//! `canopen top`.

mod screen;
mod view;

use std::time::Duration;

use canopen_io::{
    HostClock,
    bus::{Bus, BusError, BusOptions},
    capture::{Content, Record},
};
use canopen_network::{
    device::{Asking, Device, Survey, survey},
    record::{Overview, Poller, Traffic},
};
use canopen_proto::lss::BitRate;
use canopen_stack::{Instant, Transport, manager::NodeSet};

use super::scan::or_warn;
use crate::{Failure, Link, Output, device::Devices, profile::PROFILES};
use screen::Screen;
use view::View;

/// The time from one picture to the next.
const FRAME: Duration = Duration::from_millis(100);
/// How soon a lost bus is tried again.
const RETRY: Duration = Duration::from_secs(1);

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  canopen --bus sim top --poll 500
  canopen --bus socketcan:can0 top --bitrate 250k --device 5=drive.eds

The arrow keys choose a node and a value, and q ends it.")]
pub struct Top {
    /// Scan once, and then read the nodes' values by SDO at this interval [default: send nothing]
    #[arg(long, value_name = "MS", num_args = 0..=1, default_missing_value = "1000")]
    poll: Option<u32>,
    /// The bit rate that the bus load refers to [default: an adapter's own, or else 125k]
    #[arg(long, value_name = "RATE")]
    bitrate: Option<BitRate>,
    #[command(flatten)]
    devices: Devices,
}

struct Dashboard {
    traffic: Traffic<'static>,
    overview: Overview,
    poller: Option<Poller>,
}

impl Top {
    pub fn run(self, link: &mut Link, output: &Output) -> Result<(), Failure> {
        Screen::require_terminal()?;
        let mut dashboard = Dashboard {
            traffic: self.devices.traffic(output)?,
            overview: Overview::default(),
            poller: None,
        };
        let options = BusOptions::new().with_passive(self.poll.is_none());
        let bus: Bus = match self.poll {
            Some(millis) => {
                dashboard.discover(link, Duration::from_millis(millis.into()), output)?;
                link.take_bus()?
            }
            None => link.open(&options)?,
        };
        let rate = self.bitrate.or(bus.bit_rate()).unwrap_or(BitRate::Kbit125);
        let (clock, mut view): (HostClock, _) = (
            bus.clock(),
            View::new(link.name()?, rate, self.poll.is_some()),
        );
        let (mut bus, mut retry): (Result<Bus, String>, _) = (Ok(bus), Instant::ZERO);
        let mut screen = Screen::enter()?;
        while let Some(keys) = screen.keys() {
            keys.into_iter()
                .for_each(|key| view.press(key, &dashboard.overview));
            dashboard.overview.advance(clock.now());
            let loss = bus.as_ref().err().map(String::as_str);
            screen.draw(|frame| view.draw(frame, &dashboard, loss, clock.now()))?;
            match &mut bus {
                Ok(open) => {
                    if let Err(error) = dashboard.follow(open, clock.now() + FRAME) {
                        bus = Err(error.to_string());
                    }
                }
                Err(_) if clock.now() < retry => std::thread::sleep(FRAME),
                Err(_) => {
                    bus = (link.open_quietly(&options.clone().with_timeout(RETRY)))
                        .map_err(|it| it.to_string());
                    retry = clock.now() + RETRY;
                }
            }
        }
        Ok(())
    }
}

impl Dashboard {
    /// Recognises the nodes that nothing describes.
    fn discover(
        &mut self,
        link: &mut Link,
        period: Duration,
        output: &Output,
    ) -> Result<(), Failure> {
        let client = link.client()?;
        let described: NodeSet = self.traffic.devices().map(Device::node).collect();
        let Survey {
            running, states, ..
        } = survey(client, Asking::Harmless)?;
        for (node, state) in states {
            self.overview.nodes.entry(node).or_default().state = Some(state);
        }
        for node in running {
            self.overview.nodes.entry(node).or_default().heard = Some(client.now());
            if !described.contains(node)
                && let Some(profile) = or_warn(PROFILES.recognise(client, node), output)?
            {
                self.traffic.add(Device::new(node, None, profile));
            }
        }
        self.poller = Some(Poller::new(self.traffic.devices(), period));
        Ok(())
    }

    fn follow(&mut self, bus: &mut Bus, until: Instant) -> Result<(), BusError> {
        while bus.now() < until {
            // A request that finds no room is as one that gets no answer.
            if let Some(request) = self.poller.as_mut().and_then(|it| it.poll(bus.now()))
                && bus.send(&request)?
            {
                self.take(bus.now(), request.into());
            }
            if let Some(record) = bus.observe(until)? {
                if let (Some(poller), Content::Frame(frame)) = (&mut self.poller, record.content())
                {
                    poller.handle_frame(frame);
                }
                self.take(bus.now(), *record.content());
            }
        }
        Ok(())
    }

    fn take(&mut self, now: Instant, content: Content) {
        // On one channel, so that a request of ours explains its answer.
        let record = Record::new(None, "", content);
        self.overview
            .add(now, &record, &self.traffic.explain(&record));
    }
}
