//! Following nodes' TPDOs, whose mappings may change meanwhile.

use std::time::Duration;

use canopen_proto::{Frame, NodeId, Service, pdo::Direction, sdo::Response};
use canopen_stack::{
    Instant,
    manager::{Event, ReceivedPdo, RemotePdo},
};

use super::{Client, Device};
use crate::{Error, Warning, profile::Reading};

/// How long a node's SDO channel must be quiet before its changed PDOs are read again.
const QUIET: Duration = Duration::from_millis(300);
/// How soon a node that did not tell its PDOs is asked again.
const RETRY: Duration = Duration::from_secs(5);

/// What a [`PdoListener`] has heard.
#[derive(Debug)]
#[non_exhaustive]
pub enum PdoEvent {
    /// The values of one TPDO.
    #[non_exhaustive]
    Values {
        /// The sender.
        node: NodeId,
        /// When they came, on the client's clock.
        at: Instant,
        /// The values.
        values: Vec<Reading>,
    },
    /// Values were lost for this reason. Listening goes on.
    Missed(Warning),
}

#[derive(Debug)]
struct Followed<'d> {
    device: &'d Device<'d>,
    pdos: Vec<RemotePdo>,
    /// When to read the PDOs again. Until then, their frames are passed over.
    stale: Option<Instant>,
}

/// Decodes the TPDOs that nodes send anyway. It only reads: their parameters, at the start and
/// again after a boot-up or another client's write to them.
#[derive(Debug)]
pub struct PdoListener<'d>(Vec<Followed<'d>>);

impl<'d> PdoListener<'d> {
    /// Reads the devices' TPDOs.
    pub fn new(
        client: &mut Client,
        devices: impl IntoIterator<Item = &'d Device<'d>>,
    ) -> Result<Self, Error> {
        let follow = |device: &'d Device<'d>| {
            Ok(Followed {
                device,
                pdos: device.pdos(client, Direction::Transmit)?,
                stale: None,
            })
        };
        Ok(Self(
            devices
                .into_iter()
                .map(follow)
                .collect::<Result<_, Error>>()?,
        ))
    }

    /// The TPDOs that are on.
    pub fn pdos(&self) -> impl Iterator<Item = &RemotePdo> {
        (self.0.iter().flat_map(|it| &it.pdos)).filter(|pdo| pdo.cob_id.is_enabled())
    }

    /// Has all PDOs read again, as they must be for a new client.
    pub fn refresh(&mut self) {
        for followed in &mut self.0 {
            followed.stale = Some(Instant::ZERO);
        }
    }

    /// What comes next, or `None` after `timeout`. Only the bus's failure is an error.
    pub fn next(
        &mut self,
        client: &mut Client,
        timeout: Duration,
    ) -> Result<Option<PdoEvent>, Error> {
        let deadline = client.now() + timeout;
        loop {
            while let Some(event) = client.manager_mut().poll_event() {
                if let Some(heard) = self.take(event, client.now()) {
                    return Ok(Some(heard));
                }
            }
            let now = client.now();
            if let Some(it) = (self.0.iter_mut()).find(|it| it.stale.is_some_and(|due| due <= now))
            {
                match it.device.pdos(client, Direction::Transmit) {
                    Ok(pdos) => (it.pdos, it.stale) = (pdos, None),
                    Err(error @ Error::Bus(_)) => return Err(error),
                    Err(error) => {
                        it.stale = Some(client.now() + RETRY);
                        return Ok(Some(PdoEvent::Missed(Warning(error.to_string()))));
                    }
                }
            }
            if now >= deadline {
                return Ok(None);
            }
            if let Some(frame) = client.wait_for((deadline - now).min(QUIET), |it| Some(*it))? {
                self.notice(&frame, client.now());
            }
        }
    }

    fn followed(&mut self, node: NodeId) -> Option<&mut Followed<'d>> {
        self.0.iter_mut().find(|it| it.device.node == node)
    }

    fn notice(&mut self, frame: &Frame, now: Instant) {
        if let Some(Service::SdoResponse(node)) = Service::of(frame.id())
            && let Some(followed) = self.followed(node)
            && let Ok(response) = Response::decode(frame.data())
        {
            let is_change = matches!(response, Response::Download { address } if (0x1800..0x1C00).contains(&address.index()));
            if is_change || followed.stale.is_some() {
                followed.stale = Some(now + QUIET);
            }
        }
    }

    fn take(&mut self, event: Event, now: Instant) -> Option<PdoEvent> {
        match event {
            Event::Booted { node } | Event::Rebooted { node } => {
                self.followed(node)?.stale = Some(now + QUIET);
                None
            }
            Event::Overflow { data: 1.., .. } => Some(PdoEvent::Missed(Warning(event.to_string()))),
            Event::Pdo(ReceivedPdo {
                node,
                number,
                frame,
                at,
                ..
            }) => {
                let Followed {
                    device,
                    pdos,
                    stale,
                } = self.followed(node)?;
                let pdo = pdos
                    .iter()
                    .find(|pdo| pdo.number == number && stale.is_none())?;
                Some(match pdo.decode(&frame) {
                    Ok(values) => PdoEvent::Values {
                        node,
                        at,
                        values: device.pdo_readings(&values),
                    },
                    Err(error) => PdoEvent::Missed(Warning(error.to_string())),
                })
            }
            _ => None,
        }
    }
}
