//! How several clients share one bus: those of a join, and those of `canopen-network`.
//!
//! One client owns the transport and the manager. Each other one has a deputy for a manager, hands
//! on what that is told, and asks the owner for each of its turns.

use canopen_proto::{Frame, NodeId, Service};

use super::{AsyncClient, Error};
use crate::{
    AsyncTransport, Instant,
    manager::{AnyManager, Change},
};

/// What a client waits for in a turn, beside a frame and its deadline.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Want {
    /// Nothing else.
    Nothing,
    /// Room for this frame.
    Send(Frame),
    /// Room for this frame, after which no frame that came before it may be shown.
    Request(Frame),
    /// That every queued frame has reached the transport.
    Flush,
}

impl Want {
    /// The frame to send.
    #[inline]
    pub const fn frame(self) -> Option<Frame> {
        match self {
            Self::Send(frame) | Self::Request(frame) => Some(frame),
            Self::Nothing | Self::Flush => None,
        }
    }
}

/// What a turn brought.
#[derive(Debug, Clone, Copy)]
pub enum Turn {
    /// The transport took what was wanted.
    Sent,
    /// A frame, which the manager has already seen.
    Received(Frame),
    /// Only background work.
    Idle,
    /// The deadline has passed in waiting behind other clients. The bus is not stuck.
    Queued,
    /// The deadline has passed, and no frame is waiting.
    Expired,
}

/// How the owner of a bus ends a turn that it was asked for.
#[derive(Debug, Clone, Copy)]
pub enum Answer {
    /// As its own turns end.
    Turn(Turn),
    /// With news for the client's deputy.
    Changed(Change),
    /// With a frame for the deputy alone, as it came before the latest request.
    Overheard(Frame),
}

impl Answer {
    /// The deadline has passed.
    pub const EXPIRED: Self = Self::Turn(Turn::Expired);
}

/// A pair of identifiers that serves one request at a time: a node's SDO server, or LSS.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Channel(Option<NodeId>);

impl Channel {
    /// That of LSS.
    pub const LSS: Self = Self(None);

    /// That of a node's SDO server.
    pub const fn sdo(node: NodeId) -> Self {
        Self(Some(node))
    }

    /// The channel on which a frame is a request.
    pub fn of_request(frame: &Frame) -> Option<Self> {
        match Service::of(frame.cob_id())? {
            Service::SdoRequest(node) => Some(Self::sdo(node)),
            Service::LssRequest => Some(Self::LSS),
            _ => None,
        }
    }

    /// The node, unless this is LSS.
    pub const fn node(self) -> Option<NodeId> {
        self.0
    }

    /// A number below 128.
    pub fn index(self) -> usize {
        self.0.map_or(0, NodeId::get).into()
    }
}

/// A set of channels.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub struct Channels(pub(super) u128);

impl Channels {
    pub(super) const NONE: Self = Self(0);

    /// Whether the channel is in the set.
    pub fn contains(self, channel: Channel) -> bool {
        self.0 & Self::from(channel).0 != 0
    }

    pub(super) const fn or(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub(super) fn remove(&mut self, channel: Channel) {
        self.0 &= !Self::from(channel).0;
    }
}

impl From<Channel> for Channels {
    fn from(channel: Channel) -> Self {
        Self(1 << (channel.index() & 127))
    }
}

/// A client with requests under way. However they end, their channels are given up.
pub(super) struct Requesting<'a, T: AsyncTransport, M: AnyManager>(pub &'a mut AsyncClient<T, M>);

impl<'a, T: AsyncTransport, M: AnyManager> Requesting<'a, T, M> {
    pub fn on(client: &'a mut AsyncClient<T, M>, channels: impl Into<Channels>) -> Self {
        if client.transport.is_shared() {
            client.open = channels.into();
        }
        Self(client)
    }
}

impl<T: AsyncTransport, M: AnyManager> Drop for Requesting<'_, T, M> {
    fn drop(&mut self) {
        if self.0.transport.is_shared() {
            self.0.open = Channels::NONE;
            self.0.hand_on();
        }
    }
}

impl<T: AsyncTransport, M: AnyManager> AsyncClient<T, M> {
    /// Hands the owner of the bus all that this client has left for it, and returns whether there
    /// was room.
    #[doc(hidden)]
    pub fn hand_on(&mut self) -> bool {
        let (now, transport) = (self.now(), &mut self.transport);
        let mut accept = |change| {
            let is_taken = transport.shared_change(change);
            if let Change::Send(frame) = change {
                self.unflushed = Some(frame);
            }
            is_taken
        };
        while let Some(frame) = self.closing.peek() {
            if !accept(Change::Send(frame)) {
                return false;
            }
            self.closing.pop();
        }
        let is_done = self.manager.hand_on(now, accept);
        transport.shared_channels(self.open);
        is_done
    }

    /// A [`step`](Self::step) on a shared transport.
    pub(super) async fn shared_step(
        &mut self,
        want: Want,
        deadline: Instant,
    ) -> Result<Turn, Error<T::Error>> {
        let (mut want, mut wake) = (want, deadline.min(self.manager.timer_deadline()));
        if self.hand_on() {
            wake = wake.min(self.manager.frame_deadline());
        } else {
            want = Want::Nothing;
        }
        let turn = match self
            .transport
            .shared_turn(want, wake)
            .await
            .map_err(Error::Transport)?
        {
            Answer::Turn(turn) => turn,
            Answer::Overheard(frame) => {
                self.manager.handle_frame(self.now(), &frame);
                Turn::Idle
            }
            Answer::Changed(change) => {
                self.manager.follow(change);
                Turn::Idle
            }
        };
        Ok(match turn {
            Turn::Received(frame) => {
                self.manager.handle_frame(self.now(), &frame);
                Turn::Received(frame)
            }
            Turn::Sent => {
                self.unflushed = None;
                Turn::Sent
            }
            lapse @ (Turn::Expired | Turn::Queued) => {
                self.manager.handle_timeout(self.now());
                if wake < deadline { Turn::Idle } else { lapse }
            }
            Turn::Idle => Turn::Idle,
        })
    }
}
