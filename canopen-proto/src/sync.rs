//! The synchronisation object.

use core::fmt;

/// A SYNC, with the counter that its producer adds when 1019h is above 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct SyncMessage {
    /// From 1 to the producer's overflow value, which is at most 240.
    pub counter: Option<u8>,
}

impl SyncMessage {
    /// A SYNC with or without a counter.
    #[inline]
    pub const fn new(counter: Option<u8>) -> Self {
        Self { counter }
    }

    /// Reads a payload. Every payload is a SYNC; its first byte, if any, is the counter.
    #[inline]
    pub const fn decode(data: &[u8]) -> Self {
        Self::new(data.first().copied())
    }

    /// The payload.
    #[inline]
    pub const fn encode(&self) -> &[u8] {
        self.counter.as_slice()
    }
}

impl fmt::Display for SyncMessage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.counter {
            Some(counter) => write!(f, "SYNC {counter}"),
            None => f.write_str("SYNC"),
        }
    }
}
