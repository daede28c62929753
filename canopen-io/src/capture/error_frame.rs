//! Bus errors, in the layout of `linux/can/error.h`.

use std::fmt;

/// Marks an error frame in a candump identifier.
pub(super) const ERROR_FLAG: u32 = 1 << 29;

const CONTROLLER: u32 = 0x004;
const PROTOCOL: u32 = 0x008;
const COUNTERS: u32 = 0x200;

const CLASSES: [&str; 9] = [
    "transmit timeout",
    "arbitration lost",
    "controller problem",
    "protocol violation",
    "transceiver problem",
    "no acknowledgement",
    "bus-off",
    "bus error",
    "restarted",
];
const CONTROLLER_PROBLEMS: [&str; 7] = [
    "receive overflow",
    "transmit overflow",
    "receive warning",
    "transmit warning",
    "receive passive",
    "transmit passive",
    "active again",
];
const VIOLATIONS: [&str; 8] = [
    "bit error",
    "form error",
    "stuff error",
    "cannot send dominant",
    "cannot send recessive",
    "overload",
    "active error flag",
    "while sending",
];

/// An error frame as SocketCAN reports it. Displays its causes in words.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ErrorFrame {
    class: u32,
    data: [u8; 8],
}

impl ErrorFrame {
    /// A bus error with no details, which is how those of `.trc` and `.asc` files are read.
    pub const BUS_ERROR: Self = Self::new(0x080, [0; 8]);

    /// The error with these class bits and details. Bits 29 to 31 of `class` are ignored.
    pub const fn new(class: u32, data: [u8; 8]) -> Self {
        Self {
            class: class & (ERROR_FLAG - 1),
            data,
        }
    }

    /// The class bits with 20000000h, as candump shows them.
    pub const fn id(&self) -> u32 {
        self.class | ERROR_FLAG
    }

    /// The details.
    pub const fn data(&self) -> &[u8] {
        &self.data
    }
}

impl fmt::Display for ErrorFrame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let details = |class: u32, byte: u8| -> u32 {
            if self.class & class == 0 {
                0
            } else {
                byte.into()
            }
        };
        f.write_str("error frame")?;
        let mut separator: &str = ": ";
        for (names, bits) in [
            (&CLASSES[..], self.class),
            (&CONTROLLER_PROBLEMS, details(CONTROLLER, self.data[1])),
            (&VIOLATIONS, details(PROTOCOL, self.data[2])),
        ] {
            for (_, name) in (0..).zip(names).filter(|(bit, _)| bits >> bit & 1 != 0) {
                write!(f, "{separator}{name}")?;
                separator = ", ";
            }
        }
        if self.class & COUNTERS != 0 {
            let [.., transmit, receive] = self.data;
            write!(
                f,
                "{separator}{transmit} transmit and {receive} receive errors"
            )?;
        }
        Ok(())
    }
}
