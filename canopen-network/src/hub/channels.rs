//! Who may use each node's SDO server, and LSS.

use std::time::Duration;

use canopen_proto::{
    Address, Frame, NodeId, Service,
    sdo::{AbortCode, Request, Response},
};
use canopen_stack::{Instant, client::shared::Channel};

use super::switchboard::LineId;

#[derive(Debug, Clone, Copy, Default)]
struct Usage {
    owner: Option<LineId>,
    /// The owner, or else the last one.
    latest: Option<LineId>,
    /// When the latest request was sent, until its reply comes.
    asked_at: Option<Instant>,
    /// Until when the reply to a cancelled request may still come, and pass for another's.
    closed_until: Instant,
    /// The object of a request that timed out, and until when its reply may pass for a write's.
    overdue: Option<(Address, Instant)>,
    /// Whether the node may be collecting a block, and so take a request for a segment.
    awaits_block: bool,
}

#[derive(Debug)]
pub(super) struct ChannelTable {
    usages: Vec<Usage>,
    timeout: Duration,
}

pub(super) fn abort(frame: &Frame) -> Option<(Address, AbortCode)> {
    match (Service::of(frame.cob_id())?, Request::decode(frame.data())) {
        (Service::SdoRequest(_), Ok(Request::Abort { address, code })) => Some((address, code)),
        _ => None,
    }
}

impl ChannelTable {
    pub fn new(timeout: Duration) -> Self {
        Self {
            usages: vec![Usage::default(); 128],
            timeout,
        }
    }

    pub fn owner(&self, channel: Channel) -> Option<LineId> {
        self.usages[channel.index()].owner
    }

    pub fn latest_owner(&self, channel: Channel) -> Option<LineId> {
        self.usages[channel.index()].latest
    }

    /// From when a line may send a frame on the channel, or `None` while another has it.
    pub fn free_from(&self, channel: Channel, line: LineId, frame: &Frame) -> Option<Instant> {
        let usage = &self.usages[channel.index()];
        match usage.owner {
            Some(owner) => (owner == line).then_some(Instant::ZERO),
            None => Some(match (usage.overdue, Request::decode(frame.data())) {
                (Some((late, until)), Ok(Request::Download { address, .. })) if address == late => {
                    until.max(usage.closed_until)
                }
                _ => usage.closed_until,
            }),
        }
    }

    /// Gives a line the channel for a request, and returns the abort that must go before that.
    pub fn grant(
        &mut self,
        channel: Channel,
        line: LineId,
        request: &Frame,
        now: Instant,
    ) -> Option<Frame> {
        let usage = &mut self.usages[channel.index()];
        (usage.asked_at, usage.latest) = (Some(now), Some(line));
        let is_new = usage.owner.replace(line).is_none();
        let node = channel.node().filter(|_| is_new)?;
        // The node's acceptance may never be heard.
        let opens_block = matches!(
            Request::decode(request.data()),
            Ok(Request::BlockDownload { .. })
        );
        let needs_abort = usage.awaits_block;
        usage.awaits_block |= opens_block;
        let abort = Request::Abort {
            address: Address::new(0, 0),
            code: AbortCode::GENERAL,
        };
        needs_abort.then(|| Frame::from_array(Service::SdoRequest(node).cob_id(), abort.encode()))
    }

    /// Notes that the owner has given its request up.
    pub fn cancel(&mut self, channel: Channel) {
        let usage = &mut self.usages[channel.index()];
        usage.closed_until = usage.asked_at.map_or(Instant::ZERO, |at| at + self.timeout);
    }

    /// Notes that the owner has had no reply in time.
    pub fn time_out(&mut self, channel: Channel, address: Address) {
        let usage = &mut self.usages[channel.index()];
        usage.overdue = usage
            .asked_at
            .map(|at| (address, at + self.timeout + self.timeout));
    }

    /// Frees the line's channels, but for those that it keeps.
    pub fn release(&mut self, line: LineId, is_kept: impl Fn(Channel) -> bool) {
        for channel in NodeId::all().map(Channel::sdo).chain([Channel::LSS]) {
            let owner = &mut self.usages[channel.index()].owner;
            owner.take_if(|owner| *owner == line && !is_kept(channel));
        }
    }

    /// Notes a frame from the bus, and returns the channel on which it is a reply.
    pub fn hear(&mut self, frame: &Frame) -> Option<Channel> {
        let channel = match Service::of(frame.cob_id())? {
            Service::SdoResponse(node) => Channel::sdo(node),
            Service::LssResponse => Channel::LSS,
            _ => return None,
        };
        let usage = &mut self.usages[channel.index()];
        (usage.asked_at, usage.overdue, usage.closed_until) = (None, None, Instant::ZERO);
        match Response::decode(frame.data()) {
            Ok(Response::BlockDownload { .. }) => usage.awaits_block = true,
            // An abort may be left over from an earlier transfer.
            Ok(Response::BlockDownloadAck(_) | Response::Abort { .. }) | Err(_) => {}
            Ok(_) => usage.awaits_block = false,
        }
        Some(channel)
    }

    /// After a lost bus no reply is due, but a node may still be collecting a block.
    pub fn reset(&mut self) {
        for usage in &mut self.usages {
            *usage = Usage {
                awaits_block: usage.awaits_block,
                ..Usage::default()
            };
        }
    }
}
