//! One line of a capture.

use std::{fmt, sync::Arc, time::Duration};

use canopen_proto::{CobId, Frame};
use embedded_can::Id;

use super::ErrorFrame;

/// Something seen on a bus, with when and where.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Record {
    time: Option<Duration>,
    channel: Arc<str>,
    content: Content,
}

impl Record {
    /// A record of these parts. Pass a clone of one `Arc<str>` as `channel` to avoid allocating.
    pub fn new(
        time: Option<Duration>,
        channel: impl Into<Arc<str>>,
        content: impl Into<Content>,
    ) -> Self {
        Self {
            time,
            channel: channel.into(),
            content: content.into(),
        }
    }

    /// The timestamp, if there is one. Its origin is the recorder's: 1970, or the capture's start.
    pub fn time(&self) -> Option<Duration> {
        self.time
    }

    /// The interface's name or the channel's number; empty if the capture has neither.
    pub fn channel(&self) -> &str {
        &self.channel
    }

    /// What was seen.
    pub fn content(&self) -> &Content {
        &self.content
    }
}

/// What a [`Record`] holds. Displays as in a candump log.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Content {
    /// A classic data or remote frame.
    Frame(Frame),
    /// A CAN FD frame.
    Fd(FdFrame),
    /// An error on the bus or in the controller.
    Error(ErrorFrame),
}

impl From<Frame> for Content {
    fn from(frame: Frame) -> Self {
        Self::Frame(frame)
    }
}

impl From<FdFrame> for Content {
    fn from(frame: FdFrame) -> Self {
        Self::Fd(frame)
    }
}

impl From<ErrorFrame> for Content {
    fn from(frame: ErrorFrame) -> Self {
        Self::Error(frame)
    }
}

impl fmt::Display for Content {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let data: &[u8] = match self {
            Self::Frame(frame) => return frame.fmt(f),
            Self::Fd(frame) => {
                let width: usize = if frame.id.is_extended() { 8 } else { 3 };
                write!(f, "{:0width$X}##{:X}", frame.id.number(), frame.flags)?;
                frame.data()
            }
            Self::Error(frame) => {
                write!(f, "{:08X}#", frame.id())?;
                frame.data()
            }
        };
        data.iter().try_for_each(|byte| write!(f, "{byte:02X}"))
    }
}

/// A CAN FD frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct FdFrame {
    id: CobId,
    /// As candump numbers them: 1 for the bit-rate switch, 2 for the error state.
    flags: u8,
    len: u8,
    data: [u8; 64],
}

impl FdFrame {
    /// `None` if `data` is longer than 64 bytes.
    pub fn new(id: impl Into<Id>, data: &[u8]) -> Option<Self> {
        let mut padded: [u8; 64] = [0; 64];
        padded.get_mut(..data.len())?.copy_from_slice(data);
        Some(Self {
            id: CobId::new(id),
            flags: 0,
            len: data.len() as u8,
            data: padded,
        })
    }

    /// Sets the BRS and ESI bits.
    #[must_use]
    pub fn with_flags(self, bit_rate_switch: bool, error_passive: bool) -> Self {
        Self {
            flags: u8::from(bit_rate_switch) | u8::from(error_passive) << 1,
            ..self
        }
    }

    /// The identifier.
    pub fn id(&self) -> Id {
        self.id.id()
    }

    /// The payload.
    pub fn data(&self) -> &[u8] {
        &self.data[..self.len.into()]
    }

    /// BRS: whether the payload went at the higher bit rate.
    pub fn bit_rate_switch(&self) -> bool {
        self.flags & 1 != 0
    }

    /// ESI: whether the sender was error passive.
    pub fn error_passive(&self) -> bool {
        self.flags & 2 != 0
    }
}
