//! What one record means.

use std::fmt;

use canopen_proto::{
    Address, DecodeError, Message, NodeId, Service,
    pdo::{Addressing, PackError},
    sdo::{AbortCode, BlockSegment, Request, Response},
    value::ValueError,
};

use super::{MAX_CHANNELS, Reading, json::Json, srdo::Safety};
use crate::capture::{Content, ErrorFrame, FdFrame, Record, Seconds};

/// The service that a frame belongs to. Displays in lower case.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Kind {
    /// An NMT command.
    Nmt,
    /// SYNC.
    Sync,
    /// TIME.
    Time,
    /// An emergency.
    Emcy,
    /// Process data.
    Pdo,
    /// Any frame of an SDO transfer.
    Sdo,
    /// A boot-up, a heartbeat or a guarding reply.
    Heartbeat,
    /// LSS, in either direction.
    Lss,
    /// Any remote frame.
    Remote,
    /// A frame of no known service, a CAN FD frame or an error frame.
    Other,
    /// A frame that its service does not allow.
    Invalid,
    /// Either frame of an SRDO.
    Srdo,
    /// The global fail-safe command.
    Gfc,
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Nmt => "nmt",
            Self::Sync => "sync",
            Self::Time => "time",
            Self::Emcy => "emcy",
            Self::Pdo => "pdo",
            Self::Sdo => "sdo",
            Self::Heartbeat => "heartbeat",
            Self::Lss => "lss",
            Self::Remote => "remote",
            Self::Other => "other",
            Self::Invalid => "invalid",
            Self::Srdo => "srdo",
            Self::Gfc => "gfc",
        })
    }
}

/// What is amiss with a frame that is well formed in itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Problem {
    /// An SDO frame fits no transfer whose start was seen.
    #[error("no such transfer is open")]
    Unexpected,
    /// A segment has the same toggle as the one before.
    #[error("toggle bit not alternated")]
    Toggle,
    /// A block segment does not follow the one before, so its receiver discards it.
    #[error("out of sequence")]
    Sequence,
    /// The receiver confirms segments that the capture lacks.
    #[error("the capture lacks segments of this transfer")]
    MissingSegments,
    /// A transfer is longer or shorter than its sender announced.
    #[error("{announced} bytes were announced and {found} sent")]
    #[non_exhaustive]
    Size {
        /// The size in the initiation.
        announced: u32,
        /// The bytes in the segments.
        found: u64,
    },
    /// A block transfer's checksum is not that of its data.
    #[error("CRC mismatch: the data has {computed:04X}h")]
    #[non_exhaustive]
    Crc {
        /// The checksum of the captured data.
        computed: u16,
    },
    /// A transfer is longer than [`MAX_TRANSFER`](super::MAX_TRANSFER), or the open transfers
    /// together are longer than four times that.
    #[error("{len} bytes are too many to join")]
    #[non_exhaustive]
    TooLong {
        /// The transfer's length.
        len: u64,
    },
    /// A transfer's data is not of its object's type.
    #[error(transparent)]
    Value(ValueError),
    /// A PDO does not fit its mapping.
    #[error(transparent)]
    Mapping(PackError),
    /// A PDO that is mapped as multiplexed is no MPDO.
    #[error("no MPDO: {0}")]
    Mpdo(DecodeError),
    /// A COB-ID or mapping entry was not learned, since 32,768 are known.
    #[error("not remembered: too many parameters")]
    TooManyParameters,
    /// The record's channel is not among the first [`MAX_CHANNELS`].
    #[error("not followed: more than {MAX_CHANNELS} channels")]
    TooManyChannels,
    /// An SRDO's second frame is not the inverse of its first.
    #[error("not the inverse of the frame before")]
    NotInverted,
    /// One of an SRDO's frames has come twice in a row.
    #[error("the other frame of the pair is missing")]
    Unpaired,
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Meaning<'a> {
    Message(Message<'a>),
    BlockSegment(NodeId, BlockSegment),
    Invalid(Service, DecodeError),
    Fd(&'a FdFrame),
    Error(&'a ErrorFrame),
}

/// What a record means. Displays as a sentence.
///
/// Names and units are displayed as their dictionary has them: escape the text before it reaches
/// a terminal.
#[derive(Debug, Clone)]
pub struct Explanation<'a> {
    pub(super) record: &'a Record,
    pub(super) meaning: Meaning<'a>,
    /// The name of the object that an SDO frame addresses.
    pub(super) object: Option<&'a str>,
    pub(super) values: Option<Vec<Reading<'a>>>,
    /// Whether the transfer that gave `values` was a write.
    pub(super) written: bool,
    pub(super) problem: Option<Problem>,
    error_meaning: Option<String>,
    /// What each of `values` says, as far as that was given.
    value_meanings: Vec<Option<String>>,
    /// What a frame of no other service is to CiA 304.
    pub(super) safety: Option<Safety>,
    /// That of a multiplexed PDO.
    pub(super) addressing: Option<Addressing>,
}

impl<'a> Explanation<'a> {
    pub(super) fn new(record: &'a Record, meaning: Meaning<'a>) -> Self {
        Self {
            record,
            meaning,
            object: None,
            values: None,
            written: false,
            problem: None,
            error_meaning: None,
            value_meanings: Vec::new(),
            safety: None,
            addressing: None,
        }
    }

    /// Gives an emergency's code the meaning that its maker gives it, in place of CiA 301's.
    #[must_use]
    #[doc(hidden)]
    pub fn with_error_meaning(mut self, meaning: String) -> Self {
        self.error_meaning = Some(meaning);
        self
    }

    /// The service.
    pub fn kind(&self) -> Kind {
        if matches!(self.record.content(), Content::Frame(frame) if frame.is_remote()) {
            return Kind::Remote;
        }
        match self.meaning {
            _ if let Some(Safety::Gfc) = self.safety => Kind::Gfc,
            _ if self.safety.is_some() => Kind::Srdo,
            Meaning::Message(message) => message.service().map_or(Kind::Other, kind_of),
            Meaning::BlockSegment(..) => Kind::Sdo,
            Meaning::Invalid(..) => Kind::Invalid,
            Meaning::Fd(_) | Meaning::Error(_) => Kind::Other,
        }
    }

    /// The one node that the frame is from or for.
    pub fn node(&self) -> Option<NodeId> {
        match self.meaning {
            _ if let Some(Safety::Srdo { node, .. }) = self.safety => Some(node),
            Meaning::Message(message) => message.node(),
            Meaning::BlockSegment(node, _) => Some(node),
            Meaning::Invalid(service, _) => service.node(),
            Meaning::Fd(_) | Meaning::Error(_) => None,
        }
    }

    /// The typed message; `None` for a block segment and for invalid, CAN FD and error frames.
    pub fn message(&self) -> Option<Message<'a>> {
        match self.meaning {
            Meaning::Message(message) => Some(message),
            _ => None,
        }
    }

    /// The code of an SDO abort.
    pub fn abort(&self) -> Option<AbortCode> {
        match self.message()? {
            Message::SdoRequest {
                request: Request::Abort { code, .. },
                ..
            }
            | Message::SdoResponse {
                response: Response::Abort { code, .. },
                ..
            } => Some(code),
            _ => None,
        }
    }

    /// The values of a PDO whose mapping is known, or the one of the SDO transfer that this frame
    /// completes. Otherwise empty.
    pub fn values(&self) -> &[Reading<'a>] {
        self.values.as_deref().unwrap_or_default()
    }

    /// What is amiss in view of earlier frames.
    pub fn problem(&self) -> Option<Problem> {
        self.problem
    }

    /// Displays the record's time, channel and frame, and then the sentence.
    pub fn line(&self) -> impl fmt::Display {
        fmt::from_fn(move |f| {
            if let Some(time) = self.record.time() {
                fmt::Display::fmt(&Seconds(time), f)?;
                f.write_str(" ")?;
            }
            if !self.record.channel().is_empty() {
                f.write_str(self.record.channel())?;
                f.write_str(" ")?;
            }
            match self.record.content() {
                // The usual frame: its length is known, and `{:20}` counts and pads by the character.
                Content::Frame(frame) if !frame.is_remote() && !frame.cob_id().is_extended() => {
                    write!(f, "{frame}")?;
                    f.write_str(&"                  "[2 * frame.dlc()..])
                }
                Content::Frame(frame) => write!(f, "{frame:20}  "),
                content => write!(f, "{content}  "),
            }?;
            fmt::Display::fmt(self, f)
        })
    }

    /// Has the text say what whole numbers mean, as `meaning` tells of an entry and its raw value.
    #[must_use]
    #[doc(hidden)]
    pub fn with_value_meanings(mut self, meaning: impl Fn(Address, u64) -> Option<String>) -> Self {
        use canopen_proto::value::Value;
        let of = |reading: &Reading<'_>| match reading.value {
            Value::Unsigned(raw) => meaning(reading.address, raw),
            Value::Signed(number) => meaning(reading.address, number as u64),
            _ => None,
        };
        self.value_meanings = self.values().iter().map(of).collect();
        self
    }

    fn fmt_value_meaning(&self, f: &mut fmt::Formatter<'_>, position: usize) -> fmt::Result {
        match self.value_meanings.get(position) {
            Some(Some(meaning)) => write!(f, " ({meaning})"),
            _ => Ok(()),
        }
    }

    /// Displays one JSON object, in ASCII and on one line.
    ///
    /// It has `time`, `channel`, `id`, `frame`, `kind`, `node` and `text`, and where they apply
    /// `abort`, `problem` and `values`. A real is exact, or `null` if it is not finite.
    pub fn json(&self) -> impl fmt::Display {
        Json(self)
    }

    fn fmt_meaning(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(safety) = self.safety {
            fmt::Display::fmt(&safety, f)?;
            return match (safety, self.record.content(), self.values()) {
                (Safety::Srdo { .. }, Content::Frame(frame), []) => {
                    let bytes =
                        Vec::from_iter(frame.data().iter().map(|byte| format!("{byte:02X}")));
                    write!(f, " [{}]", bytes.join(" "))
                }
                (.., values) => (values.iter().enumerate()).try_for_each(|(place, value)| {
                    write!(f, "{} {value}", if place == 0 { ':' } else { ',' })
                }),
            };
        }
        match (self.meaning, self.values()) {
            (Meaning::Message(message @ Message::Emcy { emcy, .. }), _)
                if let Some(meaning) = &self.error_meaning =>
            {
                let own: String = format!("{:04X}h ({meaning})", emcy.code.raw());
                f.write_str(
                    &message
                        .to_string()
                        .replacen(&emcy.code.to_string(), &own, 1),
                )
            }
            (Meaning::Message(message), []) => fmt::Display::fmt(&message, f),
            (Meaning::Message(message), [first, rest @ ..]) => {
                match message.service() {
                    Some(Service::SdoRequest(node) | Service::SdoResponse(node)) => {
                        let verb: &str = if self.written { "wrote" } else { "read" };
                        write!(f, "node {node} SDO {verb} {first}")
                    }
                    Some(service) => match self.addressing {
                        Some(Addressing::Source(node)) => {
                            write!(f, "{}: {first} (MPDO from node {node})", Label(service))
                        }
                        Some(Addressing::Destination(to)) => {
                            write!(f, "{}: {first} (MPDO to {to})", Label(service))
                        }
                        None => write!(f, "{}: {first}", Label(service)),
                    },
                    None => fmt::Display::fmt(first, f),
                }?;
                self.fmt_value_meaning(f, 0)?;
                (1..).zip(rest).try_for_each(|(position, value)| {
                    write!(f, ", {value}")?;
                    self.fmt_value_meaning(f, position)
                })
            }
            (Meaning::BlockSegment(node, segment), _) => write!(f, "node {node} SDO {segment}"),
            (Meaning::Invalid(service, error), _) => {
                write!(f, "{} invalid: {error}", Label(service))
            }
            (Meaning::Fd(frame), _) => write!(f, "CAN FD frame of {} bytes", frame.data().len()),
            (Meaning::Error(frame), _) => fmt::Display::fmt(frame, f),
        }
    }
}

impl fmt::Display for Explanation<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.fmt_meaning(f)?;
        if let Some(name) = self.object {
            write!(f, " ({name})")?;
        }
        (self.problem).map_or(Ok(()), |problem| write!(f, "; warning: {problem}"))
    }
}

/// The entry that an SDO frame names.
pub(super) fn address_in(message: Message<'_>) -> Option<Address> {
    match message {
        Message::SdoRequest {
            request:
                Request::Download { address, .. }
                | Request::Upload { address }
                | Request::Abort { address, .. }
                | Request::BlockDownload { address, .. }
                | Request::BlockUpload { address, .. },
            ..
        }
        | Message::SdoResponse {
            response:
                Response::Download { address }
                | Response::Upload { address, .. }
                | Response::Abort { address, .. }
                | Response::BlockDownload { address, .. }
                | Response::BlockUpload { address, .. },
            ..
        } => Some(address),
        _ => None,
    }
}

fn kind_of(service: Service) -> Kind {
    match service {
        Service::Nmt => Kind::Nmt,
        Service::Sync => Kind::Sync,
        Service::Time => Kind::Time,
        Service::Emcy(_) => Kind::Emcy,
        Service::Tpdo(..) | Service::Rpdo(..) => Kind::Pdo,
        Service::SdoRequest(_) | Service::SdoResponse(_) => Kind::Sdo,
        Service::Heartbeat(_) => Kind::Heartbeat,
        Service::LssRequest | Service::LssResponse => Kind::Lss,
        _ => Kind::Other,
    }
}

/// Displays a service as its messages begin: `node 5 TPDO 1`.
struct Label(Service);

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Service::Tpdo(node, number) => write!(f, "node {node} TPDO {number}"),
            Service::Rpdo(node, number) => write!(f, "node {node} RPDO {number}"),
            Service::SdoRequest(node) => write!(f, "node {node} SDO request"),
            Service::SdoResponse(node) => write!(f, "node {node} SDO response"),
            Service::Emcy(node) => write!(f, "node {node} EMCY"),
            Service::Heartbeat(node) => write!(f, "node {node} heartbeat"),
            service => f.write_str(&kind_of(service).to_string().to_uppercase()),
        }
    }
}
