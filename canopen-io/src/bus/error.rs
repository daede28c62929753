//! Why a host's bus failed.

use core::fmt;

/// The kinds of [`BusError`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum BusErrorKind {
    /// The text names no bus. For a command this is wrong usage.
    Address,
    /// The interface or serial port does not exist, or no longer does.
    NotFound,
    /// The interface exists, and its link is down.
    Down,
    /// The system has no such kind of bus.
    Unsupported,
    /// The host could not be found, did not answer, or refused the connection.
    Unreachable,
    /// The other side closed the connection, or the adapter was unplugged.
    Closed,
    /// No frame could be handed on within the timeout.
    Stalled,
    /// The other side does not speak slcan, or refused to open its channel.
    Protocol,
    /// A frame was to be sent on a bus that was opened passively.
    Passive,
    /// Any other failure of the operating system.
    Io,
    /// The adapter refused a frame that the bus had accepted. The bus stays usable.
    Refused,
    /// The controller has left the bus after too many errors. It is usable again once restarted.
    BusOff,
    /// `@auto` heard no frame at any bit rate.
    NoBitRate,
}

/// A doubt about a bus that works, as far as can be told.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BusWarning {
    /// The adapter was set to 800 kbit/s, on which firmwares disagree.
    #[error("800 kbit/s is slcan's S7, which is 750 kbit/s on a CANable and some other adapters")]
    AmbiguousBitRate,
    /// The adapter has not answered its opening, and has neither passed on nor confirmed a frame.
    #[error(
        "the adapter never answered, so frames may not have been sent; check port and baud, and add \
         ,wait=MS to the address if it starts slowly, or ,mute if its firmware answers nothing"
    )]
    Mute,
}

/// A failure that names the bus and the cause: `socketcan:can0: the link is down`.
#[derive(Clone, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct BusError {
    kind: BusErrorKind,
    message: String,
}

impl BusError {
    pub(super) fn new(kind: BusErrorKind, cause: impl fmt::Display) -> Self {
        Self {
            kind,
            message: cause.to_string(),
        }
    }

    /// A bus that has ended for a cause outside this crate.
    #[doc(hidden)]
    pub fn closed(cause: impl fmt::Display) -> Self {
        Self::new(BusErrorKind::Closed, cause)
    }

    pub(super) fn io(error: impl fmt::Display) -> Self {
        Self::new(BusErrorKind::Io, error)
    }

    pub(super) fn stalled(timeout: core::time::Duration) -> Self {
        let cause: String = format!("frames are not being taken: gave up after {timeout:?}");
        Self::new(BusErrorKind::Stalled, cause)
    }

    /// Puts the bus's name in front.
    pub(super) fn on(self, bus: impl fmt::Display) -> Self {
        Self::new(self.kind, format_args!("{bus}: {}", self.message))
    }

    /// What went wrong, for a program.
    pub fn kind(&self) -> BusErrorKind {
        self.kind
    }
}

/// The message, because generic code can show a driver's error only through `Debug`.
impl fmt::Debug for BusError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl embedded_can::Error for BusError {
    fn kind(&self) -> embedded_can::ErrorKind {
        embedded_can::ErrorKind::Other
    }
}
