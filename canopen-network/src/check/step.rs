//! How a step of a case ends, and the assertions that cases are made of.

use std::fmt::{Debug, Display};

use canopen_proto::sdo::AbortCode;

/// Why a case goes no further.
#[derive(Debug, Clone)]
pub(super) enum Stop {
    /// The node broke the rule.
    Fail { expected: String, found: String },
    /// The rule cannot be tried on this node.
    Skip(String),
    /// The whole run must end.
    Halt(String),
}

/// How often a step is tried that must not fail for one lost frame.
pub(super) const TRIES: usize = 3;

pub(super) type Step<T = ()> = Result<T, Stop>;

/// What an SDO server made of a transfer.
pub(super) type Reply<T = ()> = Result<T, AbortCode>;

impl Stop {
    pub fn into_cause(self) -> String {
        match self {
            Self::Fail { expected, found } => format!("expected {expected}, found {found}"),
            Self::Skip(cause) | Self::Halt(cause) => cause,
        }
    }
}

pub(super) fn fail<T>(expected: impl Display, found: impl Display) -> Step<T> {
    Err(Stop::Fail {
        expected: expected.to_string(),
        found: found.to_string(),
    })
}

pub(super) fn skip<T>(reason: impl Display) -> Step<T> {
    Err(Stop::Skip(reason.to_string()))
}

pub(super) fn require(holds: bool, expected: impl Display, found: impl Display) -> Step {
    if holds { Ok(()) } else { fail(expected, found) }
}

/// What a case cannot do without.
pub(super) fn needs<T>(thing: Option<T>, reason: &str) -> Step<T> {
    thing.map_or_else(|| skip(reason), Ok)
}

/// `None` where a part of a case does not apply.
pub(super) fn optional<T>(step: Step<T>) -> Step<Option<T>> {
    match step {
        Err(Stop::Skip(_)) => Ok(None),
        step => step.map(Some),
    }
}

/// For a means that has a case of its own, so that one fault is not blamed on many rules.
pub(super) fn or_skip<T>(step: Step<T>, means: &str) -> Step<T> {
    match step {
        Err(stop @ Stop::Fail { .. }) => {
            skip(format_args!("{means} failed: {}", stop.into_cause()))
        }
        step => step,
    }
}

pub(super) fn accepted<T>(reply: Reply<T>) -> Step<T> {
    reply.or_else(|code| fail("no abort", code))
}

/// A general error passes for any of `codes`, and without codes any abort does.
pub(super) fn refused<T>(reply: Reply<T>, codes: &[AbortCode]) -> Step {
    let found = match reply {
        Err(code) if codes.is_empty() || code == AbortCode::GENERAL || codes.contains(&code) => {
            return Ok(());
        }
        Err(code) => code.to_string(),
        Ok(_) => "no abort".into(),
    };
    let codes: Vec<_> = codes
        .iter()
        .map(|it| format!("{:08X}h", it.raw()))
        .collect();
    match codes.is_empty() {
        true => fail("an abort", found),
        false => fail(format_args!("abort {}", codes.join(" or ")), found),
    }
}

pub(super) fn equal<T: PartialEq + Debug>(what: &str, expected: T, found: T) -> Step {
    require(
        expected == found,
        format_args!("{what} {expected:?}"),
        format_args!("{found:?}"),
    )
}

pub(super) fn same_bytes(what: &str, expected: &[u8], found: &[u8]) -> Step {
    match expected == found {
        true => Ok(()),
        false => fail(format_args!("{what} {}", show(expected)), show(found)),
    }
}

/// Up to eight bytes as a number, and more as they travel.
pub(super) fn show(bytes: &[u8]) -> String {
    let hex = |byte: &u8| format!("{byte:02X}");
    match bytes.len() {
        0 => "no bytes".into(),
        1..=8 => bytes.iter().rev().map(hex).collect::<String>() + "h",
        len => {
            let start: Vec<_> = bytes.iter().take(32).map(hex).collect();
            let more = if len > 32 { " …" } else { "" };
            format!("{}{more} ({len} bytes)", start.join(" "))
        }
    }
}

/// The first eight bytes, low byte first.
pub(super) fn number(bytes: &[u8]) -> u64 {
    canopen_proto::__word(bytes)
}

pub(super) fn bytes(number: u64, len: usize) -> Vec<u8> {
    number.to_le_bytes().into_iter().take(len).collect()
}
