//! Network management: commands, and the states that nodes report.

use core::fmt;

use crate::{DecodeError, NodeId, payload::head};

/// What the manager tells a node to do.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Command {
    /// Enter Operational.
    Start = 0x01,
    /// Enter Stopped.
    Stop = 0x02,
    /// Enter Pre-operational.
    EnterPreOperational = 0x80,
    /// Give every object its power-on value and boot.
    ResetNode = 0x81,
    /// Give 1000h-1FFFh their power-on values and boot.
    ResetCommunication = 0x82,
}

impl fmt::Display for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Start => "start",
            Self::Stop => "stop",
            Self::EnterPreOperational => "enter pre-operational",
            Self::ResetNode => "reset",
            Self::ResetCommunication => "reset communication",
        })
    }
}

/// One node or all.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Target {
    /// Every node: 0 on the wire.
    All,
    /// This node.
    Node(NodeId),
}

impl Target {
    /// The node, unless all are meant.
    #[inline]
    pub const fn node(self) -> Option<NodeId> {
        match self {
            Self::All => None,
            Self::Node(node) => Some(node),
        }
    }

    /// Whether `node` is meant.
    #[inline]
    pub fn includes(self, node: NodeId) -> bool {
        self.node().is_none_or(|target| target == node)
    }

    #[inline]
    pub(crate) fn from_raw(raw: u8) -> Result<Self, DecodeError> {
        match raw {
            0 => Ok(Self::All),
            _ => NodeId::new(raw)
                .map(Self::Node)
                .ok_or(DecodeError::NodeId(raw)),
        }
    }

    #[inline]
    pub(crate) fn raw(self) -> u8 {
        self.node().map_or(0, NodeId::get)
    }
}

impl From<NodeId> for Target {
    fn from(node: NodeId) -> Self {
        Self::Node(node)
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::All => f.write_str("all nodes"),
            Self::Node(node) => write!(f, "node {node}"),
        }
    }
}

/// The payload of identifier 000h.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Request {
    /// What to do.
    pub command: Command,
    /// Who is to do it.
    pub target: Target,
}

impl Request {
    /// `command` for a [`NodeId`] or for [`Target::All`].
    #[inline]
    pub fn new(command: Command, target: impl Into<Target>) -> Self {
        Self {
            command,
            target: target.into(),
        }
    }

    /// Reads a payload.
    #[inline]
    pub fn decode(data: &[u8]) -> Result<Self, DecodeError> {
        let [command, target] = head(data)?;
        let command: Command = match command {
            0x01 => Command::Start,
            0x02 => Command::Stop,
            0x80 => Command::EnterPreOperational,
            0x81 => Command::ResetNode,
            0x82 => Command::ResetCommunication,
            _ => return Err(DecodeError::UnknownCommand(command)),
        };
        Ok(Self::new(command, Target::from_raw(target)?))
    }

    /// The payload.
    #[inline]
    pub fn encode(self) -> [u8; 2] {
        [self.command as u8, self.target.raw()]
    }
}

impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.command, self.target)
    }
}

/// The NMT state of a node.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(from = "u8", into = "u8"))]
#[non_exhaustive]
pub enum State {
    /// Booting. On the bus, this is the boot-up message.
    Initialising,
    /// Only NMT, heartbeat, guarding and LSS run.
    Stopped,
    /// Every service runs.
    Operational,
    /// Every service but PDOs runs.
    PreOperational,
    /// A state that CiA 301 does not define.
    #[non_exhaustive]
    Unknown {
        /// The seven bits reported.
        raw: u8,
    },
}

impl State {
    /// The state with this code. Bit 7, the toggle, is ignored.
    #[inline]
    pub const fn from_raw(raw: u8) -> Self {
        match raw & 0x7F {
            0x00 => Self::Initialising,
            0x04 => Self::Stopped,
            0x05 => Self::Operational,
            0x7F => Self::PreOperational,
            raw => Self::Unknown { raw },
        }
    }

    /// The code on the wire.
    #[inline]
    pub const fn raw(self) -> u8 {
        match self {
            Self::Initialising => 0x00,
            Self::Stopped => 0x04,
            Self::Operational => 0x05,
            Self::PreOperational => 0x7F,
            Self::Unknown { raw } => raw & 0x7F,
        }
    }
}

impl From<u8> for State {
    fn from(raw: u8) -> Self {
        Self::from_raw(raw)
    }
}

impl From<State> for u8 {
    fn from(state: State) -> u8 {
        state.raw()
    }
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Initialising => "initialising",
            Self::Stopped => "stopped",
            Self::Operational => "operational",
            Self::PreOperational => "pre-operational",
            Self::Unknown { raw } => return write!(f, "unknown state {raw:02X}h"),
        })
    }
}

/// The byte on 700h + node: a boot-up, a heartbeat, or a guarding reply with its toggle.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Heartbeat(u8);

impl Heartbeat {
    /// The boot-up message.
    pub const BOOT_UP: Self = Self(0);

    /// A heartbeat, which never has the toggle set.
    #[inline]
    pub const fn new(state: State) -> Self {
        Self(state.raw())
    }

    /// A reply to a guarding request.
    #[inline]
    pub const fn guarding_reply(state: State, toggle: bool) -> Self {
        Self(state.raw() | (toggle as u8) << 7)
    }

    /// The sender's state.
    #[inline]
    pub const fn state(self) -> State {
        State::from_raw(self.0)
    }

    /// Bit 7, which alternates between guarding replies.
    #[inline]
    pub const fn toggle(self) -> bool {
        self.0 & 0x80 != 0
    }

    /// Whether the sender has just booted.
    #[inline]
    pub const fn is_boot_up(self) -> bool {
        self.0 & 0x7F == 0
    }

    /// Reads a payload.
    #[inline]
    pub fn decode(data: &[u8]) -> Result<Self, DecodeError> {
        head(data).map(|[byte]| Self(byte))
    }

    /// The payload.
    #[inline]
    pub const fn encode(self) -> [u8; 1] {
        [self.0]
    }
}

impl fmt::Display for Heartbeat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.is_boot_up(), self.toggle()) {
            (true, _) => f.write_str("boot-up"),
            (false, true) => write!(f, "is {}, toggle set", self.state()),
            (false, false) => write!(f, "is {}", self.state()),
        }
    }
}
